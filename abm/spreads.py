"""Distributions with their numbers worked out, and draws from them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.durations import Law

FIXED, GAMMA, WEIBULL, LOGNORMAL = range(4)
_KINDS = {"fixed": FIXED, "gamma": GAMMA, "weibull": WEIBULL, "lognormal": LOGNORMAL}
_BATCH = 256


class Spread(NamedTuple):
    """A distribution of positive values."""

    kind: int = FIXED
    mean: float = 1.0
    shape: float = 1.0

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` values."""
        shape = self.shape
        if self.kind == GAMMA:
            return rng.gamma(shape, self.mean / shape, count)
        if self.kind == WEIBULL:
            return rng.weibull(shape, count) * (self.mean / math.gamma(1 + 1 / shape))
        if self.kind == LOGNORMAL:
            return rng.lognormal(-(shape**2) / 2, shape, count) * self.mean
        return np.full(count, self.mean)

    def endless(self, rng: np.random.Generator) -> Iterator[float]:
        """Yield values one by one, at the cost of drawing them in bulk."""
        while True:
            yield from self.draw(rng, _BATCH).tolist()


def spread_of(law: Law, parameters: Mapping[str, float]) -> Spread:
    """Work out a distribution's numbers."""
    return Spread(_KINDS[law.distribution], law.mean.value(parameters), law.shape.value(parameters))
