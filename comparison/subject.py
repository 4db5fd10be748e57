"""The scenario under comparison, and all that the deterministic side says of it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epicross.comparison.setting import Setting
from epicross.model.codegen import Floats
from epicross.model.departures import departures, well_mixed
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.ode.attractors import Attractor, reached
from epicross.ode.equilibria import Equilibrium, equilibria
from epicross.ode.system import System
from epicross.ode.thresholds import Thresholds, thresholds


class Subject:
    """A scenario with its analysis, which does not depend on the seed and is worked out once.

    Attributes:
        scenario: As it was written.
        twin: What the ODE stands for: well mixed, and starting from whole individuals.
        staged: The twin with its durations as stages.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.structured = bool(departures(scenario))
        self.twin = well_mixed(scenario).rounded()
        self.staged = markovian(self.twin)

    @cached_property
    def system(self) -> System:
        """The ODE before any change."""
        return System(self.staged.scenario)

    @cached_property
    def thresholds(self) -> Thresholds:
        return thresholds(self.system)

    @cached_property
    def attractor(self) -> Attractor:
        return reached(self.twin)

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """Those of the ODE after its last change; none if it never stops changing."""
        changing = self.twin.model.depends_on_time or self.twin.effects
        if self.attractor.kind == "none" and changing:
            return ()
        return equilibria(self.system.at(self.last_arguments)).points

    @property
    def last_arguments(self) -> Floats:
        """The parameters that the changes leave in force, and the scale."""
        arguments = self.attractor.arguments
        return self.twin.arguments if arguments is None else arguments

    @cached_property
    def setting(self) -> Setting:
        """The twin at its own size, over its own horizon."""
        return self.setting_at(None)

    def setting_at(self, times: Floats | None) -> Setting:
        """Return the twin at its own size, at given times."""
        twin = self.twin if times is None else self.twin.replace(until=float(times[-1]))
        state = self.attractor.state
        if state is None or self.attractor.kind == "none" or not np.isfinite(state).all():
            return Setting.of(twin, times)
        stable = (self.staged.fold(point.state) for point in self.equilibria if point.stable)
        apart = 1e-4 * self.system.size
        rivals = tuple(point for point in stable if np.abs(point - state).max() > apart)
        return Setting.of(twin, times, state, rivals if self.attractor.kind != "fractions" else ())
