"""A mean of the runs that should equal something known from the ODE."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epicross.comparison import wording
from epicross.comparison.fates import fates, safe_from_loss
from epicross.comparison.intervals import Band, Cell, band
from epicross.comparison.setting import Setting, fractions, span_of, totals
from epicross.comparison.verdicts import Estimate
from epicross.model.codegen import Floats

# About the critical value of a band over a hundred times, a few compartments and a few looks.
_TYPICAL_CRITICAL_VALUE = 3.7


@dataclass(frozen=True, eq=False)
class Question:
    """By default: does the mean of all runs follow the ODE at every time?

    Attributes:
        name: The name of the check.
        setting: The scenario and its ODE.
        subject: What is averaged, as the start of a sentence.
        against: What it should equal, as the end of one.
        window: Weights over the times. If given, each run is averaged with them, and only the
            runs that kept the ODE's infections and basin count.
        to_home: Whether the average should equal the setting's `home`, not the ODE's own average.
        per_head: Whether to compare shares of each population, where its total does not settle.
        remark: A sentence to add to the explanation.
    """

    name: str
    setting: Setting
    subject: str = "The mean"
    against: str = "the ODE"
    window: Floats | None = None
    to_home: bool = False
    per_head: bool = False
    remark: str = ""

    def on(self, setting: Setting) -> Question:
        """Ask the same of another size."""
        return replace(self, setting=setting)

    @cached_property
    def span(self) -> Floats:
        """Each compartment's range, in the units of `values`."""
        if self.per_head:
            return span_of(self.viewed(self.setting.path), self.setting.scenario.model)
        return self.setting.span

    @cached_property
    def target(self) -> Floats:
        """What the mean should be, by row and compartment."""
        if self.to_home and self.setting.home is not None:
            return self.viewed(self.setting.home)[None]
        return self._rows(self.viewed(self.setting.path))

    @cached_property
    def predicted_bias(self) -> Floats:
        """The size of the 1/N term in the mean, by row and compartment; 0 without a theory."""
        expansion = self.setting.expansion
        return np.zeros_like(self.target) if expansion is None else self._bound(expansion.bias)

    @cached_property
    def predicted_sd(self) -> Floats:
        """At most the spread of single runs, by row and compartment."""
        expansion = self.setting.expansion
        return self._bound(np.sqrt(self.setting.path if expansion is None else expansion.variance))

    def viewed(self, states: Floats) -> Floats:
        """Return states as they are or, per head, rescaled to each population's first total."""
        if not self.per_head:
            return states
        model = self.setting.scenario.model
        return fractions(states, model) * totals(self.setting.path[0], model)

    def values(self, runs: Floats) -> Floats:
        """Return the statistic, by run, row and compartment."""
        if self.window is not None:
            runs = runs[fates(self.setting, runs) == 0]
        return self._rows(self.viewed(runs))

    def mean(self, runs: Floats, error_rate: float) -> Band:
        """Return simultaneous intervals for the statistic's mean."""
        return band(self.values(runs), error_rate, grain=1.0)

    def gap(self, mean: Band, tolerance: float) -> Band:
        """Return the mean's distance from the target, in tolerances."""
        return mean.minus(self.target).per(tolerance * self.span)

    def runs_needed(self, tolerance: float) -> Floats:
        """Return, by row, about how many runs would show agreement; infinite if none would."""
        expansion = self.setting.expansion
        # The expansion knows nothing of conditioning on survival, so that must not matter.
        if (
            self.window is not None
            and expansion
            and safe_from_loss(self.setting, expansion).max() > 1
        ):
            return np.array([np.inf])
        allowed = tolerance * self.span
        room = np.where(self.predicted_bias < allowed / 3, allowed / 2, np.nan)
        needed = np.square(_TYPICAL_CRITICAL_VALUE * self.predicted_sd / room)
        most: Floats = np.nan_to_num(needed, nan=np.inf, posinf=np.inf).max(axis=1)
        return most

    def place(self, cell: Cell) -> str:
        """Name a row and compartment."""
        name = self.setting.scenario.model.compartments[cell[1]]
        if self.window is not None:
            return name
        return f"{name} at t = {wording.number(self.setting.times[cell[0]])}"

    def contrast(self, mean: Band, cell: Cell, other: Floats | None = None) -> str:
        """Give the mean at a cell beside the target, or beside `other`."""
        expected = (self.target if other is None else other)[cell]
        observed = wording.estimate(mean.centre[cell], mean.radius[cell])
        return f"{self.place(cell)}: {observed} against {wording.number(expected, 4)}"

    def estimates(self, mean: Band, tolerance: float) -> tuple[Estimate, ...]:
        """Return each compartment's estimate, at the row where it may be furthest off."""
        rows = (np.abs(mean.centre - self.target) + mean.radius).argmax(axis=0)
        return tuple(
            Estimate(
                self.place(cell),
                float(mean.centre[cell]),
                float(mean.radius[cell]),
                float(self.target[cell]),
                float(tolerance * self.span[cell[1]]),
            )
            for cell in zip(rows.tolist(), range(len(rows)), strict=True)
            if mean.runs
        )

    def summary(self, mean: Band, tolerance: float) -> dict[str, Any]:
        """Return the size, and bounds on the widest gap in tolerances, for a check's details."""
        gap = self.gap(mean, tolerance)
        return {
            "population": self.setting.population,
            "scale": self.setting.scenario.scale,
            "gap_interval": [gap.least, gap.most],
        }

    def _rows(self, states: Floats) -> Floats:
        if self.window is None:
            return states
        used = self.window > 0
        return np.asarray(self.window[None, used] @ states[..., used, :])

    def _bound(self, deviations: Floats) -> Floats:
        if self.per_head:
            heads = totals(self.setting.path, self.setting.scenario.model)
            deviations = deviations * heads[0] / np.maximum(heads, 1.0)
        return self._rows(np.abs(deviations))
