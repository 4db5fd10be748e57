"""What the explorer shows, apart from how: a scenario, its sliders, and the model that they set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

from epicross._blocks import cell_text
from epicross.abm.mesa_model import EpidemicModel
from epicross.comparison.setting import shrunk
from epicross.model.codegen import Floats
from epicross.model.departures import departures
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.ode.integrate import integrate
from epicross.ode.system import System
from epicross.ode.thresholds import thresholds

_MOST_DRAWN, _COMFORTABLE = 10_000, 2_000
_SIZES = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
_MULTIPLES = tuple(step / 20 for step in range(61))
_TIMES = 401


@dataclass(frozen=True)
class Exhibit:
    """A scenario at a size that can be drawn.

    Attributes:
        scenario: What the sliders start from.
        seed: The first seed.
        note: Says so if it was scaled down.
    """

    scenario: Scenario
    seed: int
    note: str = ""

    @classmethod
    def of(cls, scenario: Scenario, seed: int) -> Exhibit:
        """Scale a large population down, and check that it can run as individuals."""
        total, note = scenario.state.sum(), ""
        if total > _MOST_DRAWN and scenario.structure.written_sizes is None:
            scenario = shrunk(scenario, float(f"{_COMFORTABLE / total:.1g}"))
            note = f"Scaled down from {total:,.0f} individuals."
        EpidemicModel(scenario, rng=seed, history=False)
        return cls(scenario, seed, note)

    @property
    def sizes(self) -> dict[int, float]:
        """The populations on the slider, each with its scale."""
        total, copies_only = self.scenario.state.sum(), self.scenario.structure.written_sizes
        usable = (f for f in _SIZES if f == 1 or 10 <= f * total <= 2 * _MOST_DRAWN)
        return {round(f * total): f for f in usable if f >= 1 or copies_only is None}

    def choices(self, parameter: str) -> list[float]:
        """Return a slider's values: up to three times the scenario's, or to 1 if that is 0."""
        value = self.scenario.parameters[parameter]
        steps = {float(f"{(value or 1 / 3) * each:.3g}") for each in _MULTIPLES if each != 1}
        return sorted(steps | {value})

    def model(self, values: Mapping[str, float], scale: float) -> ShownModel:
        """Return a model at the sliders' values, of a class that Mesa's Reset can call again."""
        scenario = self.scenario.replace(set=values, scale=scale)
        if not np.array_equal(scenario.state, scenario.counts):
            scenario = shrunk(self.scenario.replace(set=values), scale)
        times = np.linspace(0, scenario.until, _TIMES)
        ode, first_seed = integrate(scenario, times, rtol=1e-6).states, self.seed
        resets = count()

        class Bound(ShownModel):
            reproduction = _reproduction_text(scenario)
            ode_times, ode_states = times, ode

            def __init__(self) -> None:
                super().__init__(scenario, rng=first_seed, run=next(resets), history=False)

        return Bound()


class ShownModel(EpidemicModel):
    """A run, with the ODE and the reproduction numbers to show beside it."""

    reproduction: str
    ode_times: Floats
    ode_states: Floats


def _reproduction_text(scenario: Scenario) -> str:
    found = thresholds(System(markovian(scenario).scenario))
    if found.R0 is None:
        return "No R0"
    each = ", ".join(f"{name} {cell_text(value, 3)}" for name, value in found.numbers.items())
    mixed = " if well mixed" * bool(departures(scenario))
    return f"R0 = {cell_text(found.R0, 3)}{mixed}" + f" ({each})" * (len(found.numbers) > 1)
