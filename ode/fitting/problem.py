"""What is fitted to what."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario
from epicross.ode.fitting.noise import Noise
from epicross.ode.integrate import RTOL, integrate
from epicross.ode.observables import Observable
from epicross.ode.trials import with_values

LARGEST = 1e100
"""Past this, a sum of squares comes near to overflowing."""


@dataclass(frozen=True)
class Series:
    """One column of data, and the model's counterpart of it.

    Attributes:
        periods: Two rows: when the period of each point opens, and when it closes. Both are
            `times` unless the observable counts incidence.
    """

    column: str
    observable: Observable
    times: Floats
    periods: Floats
    values: Floats


@dataclass(frozen=True)
class Problem:
    """Estimate `names`, each from `lower` to `upper`, so that the ODE follows the series."""

    scenario: Scenario
    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    series: Sequence[Series]
    noise: Noise

    @cached_property
    def observed(self) -> Floats:
        """Every point of every series."""
        return np.concatenate([series.values for series in self.series])

    @cached_property
    def _times(self) -> Floats:
        needed = [times for series in self.series for times in (series.times, *series.periods)]
        return np.unique(np.concatenate([[0.0], *needed]))

    def freedom(self, fitted: Floats) -> int:
        """Return the degrees of freedom. A point that was copied into the start gives none."""
        at_start = np.concatenate([series.periods[1] == 0 for series in self.series])
        return int(np.sum(~at_start | (fitted != self.observed))) - len(self.names)

    def curves(self, values: Floats, rtol: float = RTOL) -> list[Floats]:
        """Return the model's counterpart of each series, at these values of `names`."""
        state, arguments = with_values(self.scenario, self.names, values)
        tally = any(series.observable.counters for series in self.series)
        path = integrate(
            self.scenario, self._times, tally=tally, rtol=rtol, state=state, arguments=arguments
        )
        row = self._times.searchsorted
        return [
            series.observable.on(
                path, row(series.times), (row(series.periods[0]), row(series.periods[1]))
            )
            for series in self.series
        ]

    def predict(self, values: Floats, rtol: float = RTOL) -> Floats:
        """Return the counterpart of `observed`, or NaN at values where the model breaks down."""
        try:
            fitted = np.concatenate(self.curves(values, rtol))
        except InputError:
            return np.full_like(self.observed, np.nan)
        return np.where(np.abs(fitted) <= LARGEST, fitted, np.nan)
