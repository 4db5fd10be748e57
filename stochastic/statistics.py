"""What is reported of an ensemble, and its exact calculation from runs that are all in memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)


@dataclass(frozen=True)
class Statistics:
    """An ensemble's mean and sample deviation by time and output, and its quantiles by level too.

    A quantile is the least value that so large a share of the runs do not pass.
    """

    mean: Floats
    sd: Floats
    quantiles: Floats

    @classmethod
    def of(cls, values: NDArray[Any]) -> Statistics:
        """Work them out from values by run, time and output. They are NaN unless all are finite."""
        runs = len(values)
        ordered = np.moveaxis(values, 0, -1).astype(float, order="C")
        ordered.sort()
        ordered[~np.isfinite(ordered[..., [0, -1]]).all(axis=-1)] = np.nan
        quantiles = np.moveaxis(ordered[..., ranks(runs)], -1, 0)
        median = quantiles[LEVELS.index(0.5)]
        ordered -= median[..., None]
        offset = ordered.mean(axis=-1)
        squares = np.einsum("...i,...i", ordered, ordered) - runs * offset**2
        return cls(median + offset, deviation(squares, runs), quantiles)

    @classmethod
    def certain(cls, values: Floats) -> Statistics:
        """Return those of values, by time and output, that are the same in every run."""
        return cls(values, 0.0 * np.abs(values), np.array([values] * len(LEVELS)))

    def beside(self, other: Statistics) -> Statistics:
        """Return these outputs and then the other's."""
        pairs = (self.mean, other.mean), (self.sd, other.sd), (self.quantiles, other.quantiles)
        return Statistics(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def taking(self, outputs: list[int]) -> Statistics:
        """Return some of the outputs."""
        return Statistics(*(each[..., outputs] for each in (self.mean, self.sd, self.quantiles)))


def ranks(runs: int) -> list[int]:
    """Return the place of each level's quantile among the sorted runs."""
    return [math.ceil(round(level * runs, 6)) - 1 for level in LEVELS]


def deviation(squares: Floats, runs: int) -> Floats:
    """Return the sample deviation for a sum of squares about the mean; NaN for one run."""
    return np.sqrt(np.maximum(squares, 0.0) / (runs - 1 if runs > 1 else np.nan))
