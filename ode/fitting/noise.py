"""How data scatter about the curve. Each kind turns its objective into a sum of squares."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from epicross.model.codegen import Floats

_LEAST_MEAN = 1e-100
_SOLVER_ERROR = 1e-6
"""Scatter below this share of the data's size cannot be told from the solver's own error."""
_DISPERSIONS = (1e-3, 1e7)


@dataclass(frozen=True)
class Noise(ABC):
    """A law for the data, given the curve."""

    counts: ClassVar[bool] = True
    """Whether the data must be counts."""
    unknowns: ClassVar[int] = 0
    """How many values of its own it estimates."""

    @abstractmethod
    def residuals(self, observed: Floats, fitted: Floats) -> Floats:
        """Return values whose sum of squares is least where the objective is."""

    @abstractmethod
    def objective(self, observed: Floats, fitted: Floats) -> float:
        """Return what is minimised: the negative log-likelihood, or the sum of squares."""

    def tuned(self, observed: Floats, fitted: Floats) -> Noise:
        """Return this law with any dispersion set to suit the curve."""
        return self

    def allowance(self, observed: Floats, least: float, freedom: int, level: float) -> float:
        """Return how far the objective may rise above `least` within an interval at `level`."""
        return float(special.chdtri(1, 1 - level)) / 2

    def surprise(self, least: float, points: int) -> float:
        """Return the negative log-likelihood that goes with an objective."""
        return least


class LeastSquares(Noise):
    """Independent normal errors with one variance."""

    counts = False
    unknowns = 1

    def residuals(self, observed: Floats, fitted: Floats) -> Floats:
        return (fitted - observed) / _size(observed)

    def objective(self, observed: Floats, fitted: Floats) -> float:
        return float(np.sum((fitted - observed) ** 2))

    def allowance(self, observed: Floats, least: float, freedom: int, level: float) -> float:
        if freedom < 1:
            return math.nan
        variance = max(least / freedom, (_SOLVER_ERROR * _size(observed)) ** 2)
        return variance * float(special.fdtri(1, freedom, level))

    def surprise(self, least: float, points: int) -> float:
        return points / 2 * (math.log(2 * math.pi * least / points) + 1) if least else -math.inf


class Poisson(Noise):
    """Counts whose variance is their mean."""

    def residuals(self, observed: Floats, fitted: Floats) -> Floats:
        mean = np.maximum(fitted, _LEAST_MEAN)
        return _signed_root(special.kl_div(observed, mean), mean - observed)

    def objective(self, observed: Floats, fitted: Floats) -> float:
        mean = np.maximum(fitted, _LEAST_MEAN)
        return float(np.sum(mean - observed * np.log(mean) + special.gammaln(observed + 1)))


@dataclass(frozen=True)
class NegativeBinomial(Noise):
    """Counts with variance ``mean + mean^2/dispersion``."""

    unknowns = 1

    dispersion: float = 10.0

    def residuals(self, observed: Floats, fitted: Floats) -> Floats:
        mean, k = np.maximum(fitted, _LEAST_MEAN), self.dispersion
        shared = (observed + k) * np.log1p((observed - mean) / (mean + k))
        return _signed_root(special.rel_entr(observed, mean) - shared, mean - observed)

    def objective(self, observed: Floats, fitted: Floats) -> float:
        mean, k = np.maximum(fitted, _LEAST_MEAN), self.dispersion
        ways = -special.betaln(observed + 1, k) - np.log(observed + k)
        return float(np.sum(k * np.log1p(mean / k) + observed * np.log1p(k / mean) - ways))

    def tuned(self, observed: Floats, fitted: Floats) -> Noise:
        best = optimize.minimize_scalar(
            lambda log: NegativeBinomial(math.exp(log)).objective(observed, fitted),
            bounds=(math.log(_DISPERSIONS[0]), math.log(_DISPERSIONS[1])),
            method="bounded",
        )
        return NegativeBinomial(math.exp(best.x))


METHODS: dict[str, Noise] = {
    "least-squares": LeastSquares(),
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
}


def overdispersion(observed: Floats, fitted: Floats, estimated: int) -> tuple[float, float]:
    """Return the scatter of counts as a multiple of Poisson's, and its chance if they are Poisson.

    Points with a mean below 1 are left out: their Pearson residuals are far from normal.
    """
    usable = fitted >= 1
    freedom = int(usable.sum()) - estimated
    if freedom < 1:
        return 1.0, 1.0
    pearson = float(np.sum((observed - fitted)[usable] ** 2 / fitted[usable]))
    return pearson / freedom, float(special.chdtrc(freedom, pearson))


def _signed_root(half_deviances: Floats, signs: Floats) -> Floats:
    return np.asarray(np.copysign(np.sqrt(2 * np.maximum(half_deviances, 0.0)), signs))


def _size(observed: Floats) -> float:
    return float(np.sqrt(np.mean(observed**2))) or 1.0
