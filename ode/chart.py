"""The coordinates in which one stretch of a path is integrated.

A class is followed as a count while it is of fair size or exactly zero, and as a logarithm while
it is tiny. It then keeps its relative accuracy through any trough, and cannot turn negative.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.model import Model
from epicross.ode.field import WIDE, Compiled, drained, field_of, wide_exp, wide_log

SWAMPING = 1e4
"""An inflow swamps a class if it would refill it this many times by the end of the stretch."""

_PLAIN_ABOVE = -150.0
"""Above this logarithm, a product of a few tiny classes still fits a double."""
_LARGEST_LOG = 300.0
_STEEPEST = 1e100
_ALMOST_EMPTY = 1e-300


@dataclass
class Point:
    """A place on a path.

    Attributes:
        time: Its time.
        values: The counts, followed by any tallies.
        logs: The logarithm of each count, which holds where the count underflows.
        arguments: The parameters in force, and then the scale.
    """

    time: float
    values: Floats
    logs: Floats
    arguments: list[float]

    @property
    def state(self) -> Floats:
        """The counts alone."""
        return self.values[: len(self.logs)]


class Chart:
    """The ODE from `point` up to time `end`, with time counted from `point`.

    Args:
        model: The model.
        point: Where the stretch starts.
        end: Where it ends. No rate may jump in time before then.
        floor: The count below which a class is followed in logarithms.
        ramp: The relative width given to jumps at thresholds of the state.
        margin: Rates are read this far inside the stretch, so as to see one side of each jump.
        counted: Tiny classes to follow as counts all the same.
    """

    def __init__(
        self,
        model: Model,
        point: Point,
        end: float,
        *,
        floor: float,
        ramp: float,
        margin: float,
        counted: Sequence[int] = (),
    ) -> None:
        self.size = len(point.logs)
        self.start = point.time
        self.span = end - point.time
        self._arguments = point.arguments
        self._p = [*point.arguments, ramp]
        margin = min(margin, self.span / 2)
        self._earliest, self._latest = self.start + margin, end - margin
        logs = point.logs.tolist()
        tiny = (i for i, log in enumerate(logs) if -math.inf < log < math.log(2 * floor))
        self.logged = [i for i in tiny if i not in counted]
        self.pinned = tuple(i for i in drained(model) if logs[i] == -math.inf)
        self.field = field_of(model, len(point.values) > self.size, self.pinned)
        # A drain keeps its full rate down to zero, even if written as if(S > 0, 10, 0).
        self._lowest = [_ALMOST_EMPTY if i in drained(model) else 0.0 for i in range(self.size)]
        self.origin = point.values.copy()
        self.origin[self.logged] = point.logs[self.logged]

    def point(self, elapsed: float, y: Floats) -> Point:
        """Return the point with coordinates `y`."""
        return Point(self.start + elapsed, *self.counts_and_logs(y), self._arguments)

    def counts_and_logs(self, y: Floats) -> tuple[Floats, Floats]:
        """Convert coordinates, which lie along the last axis."""
        values = np.maximum(y, 0.0)
        with np.errstate(all="ignore"):
            logs = np.log(values[..., : self.size])
            if self.logged:
                logs[..., self.logged] = y[..., self.logged]
                values[..., self.logged] = np.exp(y[..., self.logged])
        return values, logs

    def change(self, elapsed: float, y: list[float]) -> list[float]:
        """Return the rate of change of each coordinate, and last the least of the flows' rates."""
        if not self.logged:
            x = list(map(max, y, self._lowest))
            return self.field.change.plain(self._clock(elapsed), x, self._p)
        with decimal.localcontext(WIDE):
            x, slopes = self._evaluate(self.field.change, elapsed, y)
            for i in self.logged:
                slopes[i] = min(max(float(slopes[i] / x[i]), -_STEEPEST), _STEEPEST)
        return list(map(float, slopes))

    def slope(self, elapsed: float, y: Floats) -> list[float]:
        """Return the rate of change of each coordinate."""
        return self.change(elapsed, y.tolist())[:-1]

    def jacobian(self, elapsed: float, y: Floats) -> Floats:
        """Return the derivative of `slope`."""
        rows, columns, compiled = self.field.jacobian
        with decimal.localcontext(WIDE):
            x, entries = self._evaluate(compiled, elapsed, y.tolist())
            if self.logged:
                units = dict(zip(self.logged, (x[i] for i in self.logged), strict=True))
                entries = [
                    float(entry * units.get(column, 1) / units.get(row, 1))
                    for row, column, entry in zip(rows, columns, entries, strict=True)
                ]
        matrix = np.zeros((len(y), len(y)))
        matrix[rows, columns] = entries
        if self.logged:
            matrix[self.logged, self.logged] -= np.array(self.slope(elapsed, y))[self.logged]
        # Otherwise pivoting would leak rounding error into an absent infection, and start it.
        matrix[:, y == 0] = 0.0
        return np.where(np.abs(matrix) < _STEEPEST, matrix, 0.0)

    def rates(self, elapsed: float, y: Floats) -> list[float]:
        """Return each flow's rate."""
        with decimal.localcontext(WIDE):
            return list(map(float, self._evaluate(self.field.rates, elapsed, y.tolist())[1]))

    def log_gains(self, duration: float) -> Floats:
        """Return the logarithm of what each class would gain, at its first rate, in `duration`."""
        with decimal.localcontext(WIDE):
            _, slopes = self._evaluate(self.field.change, 0.0, self.origin.tolist(), wide=True)
            logs = [wide_log(slope) if slope > 0 else -math.inf for slope in slopes[: self.size]]
        return np.array([log + math.log(duration) for log in logs])

    def flooded(self, elapsed: float, y: Floats) -> list[int]:
        """Return the tiny classes that an inflow, owing nothing to tiny classes, is swamping.

        Their logarithms rise too steeply to follow, and their past no longer matters.
        """
        sudden = SWAMPING / (self.start + self.span)
        others = y[: self.size].clip(0.0)
        others[self.logged] = 0.0
        inflows = self.field.change.plain(self._clock(elapsed), others.tolist(), self._p)
        slopes = self.slope(elapsed, y)
        return [
            i for i in self.logged if slopes[i] > sudden and inflows[i] > sudden * math.exp(y[i])
        ]

    def _clock(self, elapsed: float) -> float:
        return min(max(self.start + elapsed, self._earliest), self._latest)

    @cached_property
    def _wide_p(self) -> list[Decimal]:
        return [WIDE.create_decimal(value) for value in self._p]

    def _evaluate(
        self, compiled: Compiled, elapsed: float, y: Sequence[float], *, wide: bool = False
    ) -> tuple[list[Any], list[Any]]:
        """Return the counts and the compiled values: decimals if a count is too small for less."""
        x: list[Any] = list(map(max, y, self._lowest))
        if not wide and all(y[i] > _PLAIN_ABOVE for i in self.logged):
            for i in self.logged:
                x[i] = math.exp(min(y[i], _LARGEST_LOG))
            return x, compiled.plain(self._clock(elapsed), x, self._p)
        x = list(map(WIDE.create_decimal, x))
        for i in self.logged:
            x[i] = wide_exp(y[i] if y[i] < _LARGEST_LOG else _LARGEST_LOG)
        return x, compiled.wide(Decimal(self._clock(elapsed)), x, self._wide_p)
