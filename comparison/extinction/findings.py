"""What a method can find out about extinction."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from epicross.comparison.intervals import ERROR_RATE, quantile
from epicross.model.codegen import Floats

METHODS = ("branching", "master_equation", "simulation", "particles", "splitting")


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval, or with its bounds if it was not sampled.

    The value is NaN where only a bound is known.
    """

    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> Estimate:
        """Return a value whose only error is that of the arithmetic."""
        return cls(value, value, value)

    @classmethod
    def share(cls, count: int, total: int, error_rate: float = ERROR_RATE) -> Estimate:
        """Return a share of independent runs, with Clopper and Pearson's interval."""
        low, high = share_interval(count, total, error_rate)
        return cls(count / total, float(low), float(high))

    @classmethod
    def mean(cls, values: Floats) -> Estimate:
        """Return the mean of independent values that are positive on average.

        Student's interval is taken on the logarithmic scale, which suits a long right tail.
        """
        centre = float(values.mean())
        if centre <= 0 or len(values) < 2:
            return cls(centre, 0.0, 0.0 if len(values) > 1 else math.inf)
        error = float((values / centre).std(ddof=1)) / math.sqrt(len(values))
        factor = math.exp(min(quantile(ERROR_RATE, len(values)) * error, 700))
        return cls(centre, centre / factor, centre * factor)

    def contradicts(self, other: Estimate) -> bool:
        """Say whether the two are apart even at twice their intervals: a chance of about 1e-4."""
        lower, upper = sorted((self, other), key=lambda estimate: estimate.value)
        top, bottom = 2 * lower.high - lower.value, 2 * upper.low - upper.value
        return top < bottom * (1 - 1e-6)


@dataclass(frozen=True)
class Curve:
    """The chance of extinction by each time, with pointwise intervals."""

    times: Floats
    values: Floats
    low: Floats
    high: Floats

    @property
    def last(self) -> Estimate:
        """The chance by the last time."""
        return Estimate(float(self.values[-1]), float(self.low[-1]), float(self.high[-1]))


@dataclass(frozen=True)
class Finding:
    """What one method found; each figure is None where it found none.

    Attributes:
        method: One of `METHODS`.
        detail: What it did and how accurate that is, or why it was not used.
        early: The chance that the initial cases never start an outbreak.
        probability: The chance of extinction by the horizon.
        mean_time: The mean time to extinction from the initial state.
        persistence: The mean time to extinction from the quasi-stationary state.
        quasi_stationary: Each compartment's mean given that the infection has long survived.
        curve: The chance of extinction over time.
        cases: The quasi-stationary chance of each number of carriers, from 0.
        final_size: The chance of each total of new infections, from 0.
    """

    method: str
    detail: str
    early: Estimate | None = None
    probability: Estimate | None = None
    mean_time: Estimate | None = None
    persistence: Estimate | None = None
    quasi_stationary: Mapping[str, Estimate] = field(default_factory=dict)
    curve: Curve | None = None
    cases: Floats | None = None
    final_size: Floats | None = None

    @property
    def used(self) -> bool:
        """Whether the method gave any figure."""
        figures = (self.early, self.probability, self.mean_time, self.persistence)
        return any(figures) or bool(self.quasi_stationary)


def share_interval(
    counts: ArrayLike, total: int, error_rate: float = ERROR_RATE
) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's interval for each count out of `total`."""
    hits = np.asarray(counts, dtype=float)
    low = special.betaincinv(np.maximum(hits, 1), total - hits + 1, error_rate / 2)
    high = special.betaincinv(hits + 1, np.maximum(total - hits, 1), 1 - error_rate / 2)
    return np.where(hits > 0, low, 0.0), np.where(hits < total, high, 1.0)


def known(estimate: Estimate | None) -> bool:
    """Say whether there is a value, and not just a bound."""
    return estimate is not None and not math.isnan(estimate.value)
