"""States of a system, which may be in stages, under the names that the user wrote."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.ode.system import System

if TYPE_CHECKING:
    import pandas as pd


class States:
    """A scenario's system, and the way from its states back to the scenario's compartments."""

    def __init__(self, scenario: Scenario) -> None:
        self.staged = markovian(scenario)
        self.system = System(self.staged.scenario)
        self.names = scenario.model.compartments

    def at_rest(self, states: Floats) -> Floats:
        """Sum the stages of equilibria. A class that only adds up has no value at one."""
        states = np.array(states, dtype=float)
        states[..., list(self.system.counters)] = np.nan
        return self.staged.fold(states)

    def named(self, state: Floats) -> dict[str, float]:
        """Return counts by name, given one for each of the scenario's own compartments."""
        return dict(zip(self.names, state.tolist(), strict=True))

    def table(self, columns: Mapping[str, Any], states: Any) -> pd.DataFrame:
        """Return `columns` and then a column for each compartment, even if their names clash."""
        import pandas as pd

        counts = pd.DataFrame(np.reshape(states, (-1, len(self.names))), columns=self.names)
        return pd.concat([pd.DataFrame(columns), counts], axis=1)
