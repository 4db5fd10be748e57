"""Simultaneous confidence intervals, and the equivalence test built on them.

A statistic is an array by run, time and quantity. Runs are independent, so intervals that are
taken across runs respect any correlation along time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from epicross.model.codegen import Floats

ERROR_RATE = 0.05
"""The chance that any interval of a check, at any of its looks, misses its true value."""
FEWEST_RUNS = 8
_NEGLIGIBLE = 0.1

Outcome = Literal["within", "beyond", "undecided"]
Cell = tuple[int, int]


@dataclass(frozen=True)
class Band:
    """Estimates by time and quantity, with intervals that all hold at once."""

    centre: Floats
    radius: Floats
    runs: int

    def minus(self, other: Band | ArrayLike) -> Band:
        """Return the difference from exact values, or from an independent band."""
        if isinstance(other, Band):
            return Band(self.centre - other.centre, np.hypot(self.radius, other.radius), self.runs)
        return replace(self, centre=self.centre - np.asarray(other))

    def per(self, unit: ArrayLike) -> Band:
        """Return the band in multiples of `unit`. An infinite unit takes a cell out of a test."""
        counted = np.isfinite(unit)
        radius = np.where(counted, self.radius, 0.0) / np.asarray(unit)
        return Band(self.centre / np.asarray(unit), radius, self.runs)

    @property
    def least(self) -> float:
        """The largest size that some cell surely reaches."""
        return max(float((np.abs(self.centre) - self.radius).max()), 0.0)

    @property
    def most(self) -> float:
        """The size that no cell exceeds."""
        return float((np.abs(self.centre) + self.radius).max())

    @property
    def outcome(self) -> Outcome:
        """For a band in tolerances: are all cells within 1, is some cell beyond it, or neither?"""
        return "within" if self.most <= 1 else "beyond" if self.least > 1 else "undecided"

    @property
    def differs(self) -> NDArray[np.bool_]:
        """For a band in tolerances: which cells are surely off by enough to be worth explaining?"""
        return np.abs(self.centre) - self.radius > _NEGLIGIBLE

    @property
    def worst(self) -> Cell:
        """The cell that most surely differs or, if none does, the one that may differ most."""
        sign = -1 if self.differs.any() else 1
        score = np.abs(self.centre) + sign * self.radius
        time, quantity = np.unravel_index(score.argmax(), score.shape)
        return int(time), int(quantity)

    def runs_to_decide(self) -> int:
        """Guess how many runs would decide the test, if the truth is near the estimates."""
        size = np.abs(self.centre)
        room = np.maximum(1 - np.maximum(size - self.radius / 2, 0), 0.25)
        growth = min(float((2 * self.radius / room).max()), 1e4) ** 2
        return int(float(f"{max(self.runs, FEWEST_RUNS) * max(growth, 2):.2g}"))


def band(values: Floats, error_rate: float, grain: ArrayLike = 0.0) -> Band:
    """Return simultaneous intervals for the means of `values`, by run, time and quantity.

    Args:
        values: The statistic.
        error_rate: The chance that any interval misses.
        grain: The smallest step that a value can take. A cell in which every run is alike is
            treated as if one more run had differed by this much.
    """
    runs = len(values)
    if runs < FEWEST_RUNS:
        centre = values.mean(axis=0) if runs else np.zeros(values.shape[1:])
        return Band(centre, np.full_like(centre, np.inf), runs)
    centre = values.mean(axis=0)
    deviations = values - centre
    squares = np.einsum("rtq,rtq->tq", deviations, deviations)
    cubes = np.einsum("rtq,rtq,rtq->tq", deviations, deviations, deviations)
    critical = _critical_value(_path_length(deviations, squares), values.shape[2], runs, error_rate)
    error = np.sqrt((squares + np.square(grain)) / (runs - 1) / runs)
    # Cornish and Fisher's term for skew, on both sides: outbreak sizes are far from normal.
    skew = np.abs(_ratio(cubes, squares)) * (2 * critical**2 + 1) / (6 * runs)
    return Band(centre, critical * error + skew, runs)


def looks(first: int, most: int) -> list[int]:
    """Return the numbers of runs at which to test: doubling from `first`, and ending at `most`.

    The schedule is fixed before any run, so that the error rate can be shared out over it.
    """
    doublings = max(0, round(math.log2(max(most, first) / first)))
    return [first * 2**step for step in range(doublings)] + [max(most, first)]


def quantile(error_rate: float, runs: float = math.inf) -> float:
    """Return the multiple of a standard error that a two-sided interval needs."""
    return -float(special.stdtrit(min(runs - 1, 1e9), error_rate / 2))


def _ratio(top: Floats, low: Floats) -> Floats:
    return np.divide(top, low, out=np.zeros_like(top), where=low > 0)


def _path_length(deviations: Floats, squares: Floats) -> float:
    """Sum the angles between neighbouring times: small where they are nearly the same test."""
    products = np.einsum("rtq,rtq->tq", deviations[:, 1:], deviations[:, :-1])
    correlations = _ratio(products, np.sqrt(squares[1:] * squares[:-1]))
    return float(np.arccos(np.clip(correlations, -1, 1))[squares[1:] > 0].sum())


def _critical_value(length: float, quantities: int, runs: int, error_rate: float) -> float:
    """Solve Hunter and Worsley's bound: a miss is at a first time, or is a crossing after it."""
    freedom = runs - 1

    def excess(value: float) -> float:
        at_first = 2 * quantities * float(special.stdtr(freedom, -value))
        crossings: float = length / math.pi * (1 + value**2 / freedom) ** (-(freedom - 1) / 2)
        return at_first + crossings - error_rate

    return float(optimize.brentq(excess, 0, 1e4, xtol=1e-4))
