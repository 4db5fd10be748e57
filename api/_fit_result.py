"""What ``fit`` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epicross._blocks import Block, Figure, Heading, Table, Text, cell_text
from epicross._fit_data import Clock
from epicross._result import Result
from epicross.model.scenario import Scenario
from epicross.ode.fitting.descent import Trial
from epicross.ode.fitting.noise import NegativeBinomial
from epicross.ode.fitting.problem import Problem, Series

if TYPE_CHECKING:
    from epicross._figures.style import AxesLike

_POINTS_SHOWN = 40


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """Estimates, their intervals, and the data beside the fitted curve.

    Attributes:
        scenario: The scenario before fitting, with any inputs written in as changes.
        method: ``"least-squares"``, ``"poisson"`` or ``"negative-binomial"``.
        estimates: By name: ``guess``, ``estimate``, ``low``, ``high`` and ``identified``.
        start_objectives: The objective that each start led to.
        level: The confidence level of each interval.
        seed: What placed the starts.
        credit: Where the data come from, for a data set of the catalogue.
        notes: How the table was read.
        warnings: Why the estimates need a second look.
    """

    scenario: Scenario
    method: str
    estimates: pd.DataFrame
    start_objectives: list[float]
    level: float
    seed: int
    credit: str
    notes: list[str]
    warnings: list[str]
    _problem: Problem
    _best: Trial
    _clock: Clock
    _periods: str
    _horizon: float

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates by name. Initial counts are before scaling, as ``set`` takes them."""
        return dict(zip(self._problem.names, self._best.values.tolist(), strict=True))

    @cached_property
    def fitted(self) -> Scenario:
        """The scenario at the estimates, ready for any other command."""
        return self.scenario.replace(set=self.parameters)

    @property
    def objective(self) -> float:
        """The sum of squares for least squares, and otherwise the negative log-likelihood."""
        return self._best.objective

    @property
    def rmse(self) -> float:
        """The root mean square error over all points."""
        return math.sqrt(np.mean(self.points["error"] ** 2))

    @property
    def aic(self) -> float:
        """Akaike's criterion. Least squares counts as a normal likelihood with one variance."""
        noise = self._best.noise
        surprise = noise.surprise(self.objective, len(self.points))
        return 2 * (surprise + len(self.parameters) + noise.unknowns)

    @property
    def dispersion(self) -> float | None:
        """For the negative binomial, the k of ``variance = mean + mean^2/k``."""
        noise = self._best.noise
        return noise.dispersion if isinstance(noise, NegativeBinomial) else None

    @cached_property
    def points(self) -> pd.DataFrame:
        """Each point's column, time, observed and fitted values, error and relative error.

        The error is fitted less observed, and the relative error is that over the observed size.
        """
        series, observed = self._problem.series, self._problem.observed
        error = self._best.fitted - observed
        return pd.DataFrame(
            {
                "column": [each.column for each in series for _ in each.times],
                "time": np.concatenate([each.times for each in series]),
                "observed": observed,
                "fitted": self._best.fitted,
                "error": error,
                "relative_error": error / np.where(observed == 0, np.nan, np.abs(observed)),
            }
        )

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw three panels for each column: the data over the curve, and the two errors."""
        from epicross._figures.fit import draw

        return draw(self, ax)

    def _payload(self) -> dict[str, Any]:
        rows = self.estimates.to_dict("index")
        return {
            "parameters": self.parameters,
            "objective": self.objective,
            "method": self.method,
            "intervals": {name: [row["low"], row["high"]] for name, row in rows.items()},
            "identified": {name: row["identified"] for name, row in rows.items()},
            "level": self.level,
            "rmse": self.rmse,
            "aic": self.aic,
            "dispersion": self.dispersion,
            "observe": {each.column: each.observable.text for each in self._problem.series},
            "points": self.points.to_dict("records"),
            "start_objectives": self.start_objectives,
            "seed": self.seed,
            "credit": self.credit or None,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _blocks(self) -> Iterator[Block]:
        yield Heading(self.scenario.title)
        yield Text(" ".join([self._summary(), *self.notes]))
        if self.parameters:
            share = f"{100 * self.level:g}%"
            columns = ["", "guess", "estimate", f"{share} from", "to", "identified"]
            shown = 6 if self.estimates["low"].notna().any() else 3
            yield Table(columns[:shown], [row[:shown] for row in self.estimates.itertuples()])
        yield from map(Text, self.warnings)
        yield Heading("Errors (fitted less observed)")
        yield Table(
            ["column", "is compared with", "points", "RMSE", "largest", "largest relative"],
            [self._errors(series) for series in self._problem.series],
        )
        if len(self.points) <= _POINTS_SHOWN:
            yield self._points_table()
        yield Figure(self.plot, "The data over the curve, with absolute and relative errors.")
        if self.credit:
            yield Text(f"Data: {self.credit}")

    def _summary(self) -> str:
        quantity = "negative log-likelihood" if self._best.noise.counts else "sum of squares"
        text = (
            f"Method: {self.method}. Over {len(self.points):,} points the {quantity} is "
            f"{cell_text(self.objective, 7)}."
        )
        if self.dispersion is not None:
            poisson = self.dispersion > 100 * self._best.fitted.max()
            size = "so large that the scatter is Poisson" if poisson else f"{self.dispersion:.3g}"
            text += f" The dispersion k is {size}."
        if len(self.start_objectives) > 1:
            near = np.isclose(self.start_objectives, self.objective, 1e-3, self._negligible())
            text += f" {near.sum()} of {len(near)} starts reached it."
        return text

    def _negligible(self) -> float:
        problem = self._problem
        return 1e-2 if problem.noise.counts else 1e-10 * float(np.sum(problem.observed**2))

    def _errors(self, series: Series) -> list[object]:
        points = self.points[self.points["column"] == series.column]
        return [
            series.column,
            f"{series.observable.text}, {self._meaning(series)}",
            len(points),
            math.sqrt(np.mean(points["error"] ** 2)),
            points["error"].abs().max(),
            _percent(points["relative_error"].abs().max()),
        ]

    def _meaning(self, series: Series) -> str:
        if series.observable.periodic:
            return f"over the period {self._periods} at each row"
        return "since time 0" if series.observable.counters else "at each row's instant"

    def _points_table(self) -> Table:
        moments = self._clock.calendar(self.points["time"].to_numpy()).tolist()
        return Table(
            ["column", "time", "observed", "fitted", "error", "relative"],
            [
                [column, _moment(moment), observed, fitted, error, _percent(relative)]
                for moment, (column, _, observed, fitted, error, relative) in zip(
                    moments, self.points.itertuples(index=False), strict=True
                )
            ],
        )


def _percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{cell_text(100 * share, 3)}%"


def _moment(moment: object) -> str:
    return f"{moment:.6g}" if isinstance(moment, float) else str(moment).removesuffix(" 00:00:00")
