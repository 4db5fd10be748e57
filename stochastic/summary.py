"""Means, deviations and quantiles of any number of runs, in memory that does not grow with it.

Each cell (an output at a time) has a histogram whose bins are a power of two wide, and no wider
than its range demands. Bin k is kept at k modulo their number, so a range may drift freely.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.stochastic.cache import Kernel
from epicross.stochastic.jit import pointer
from epicross.stochastic.statistics import Statistics, deviation, ranks
from epicross.stochastic.tape import Integers

Bins = NDArray[np.uint32]

_MOST_BINS, _FEWEST_BINS, _BINS_IN_ALL = 1024, 32, 2**22
_TILE = 16


@dataclass(frozen=True)
class Summary:
    """Some runs, summarised cell by cell. The mean is NaN where any value was not finite.

    Attributes:
        runs: How many.
        mean: Their mean.
        squares: Their sum of squares about it.
        least: Their least value.
        most: Their greatest.
        exponents: The base-2 logarithm of the bins' width.
        bins: How many values fell in each bin, by cell.
    """

    runs: int
    mean: Floats
    squares: Floats
    least: Floats
    most: Floats
    exponents: Integers
    bins: Bins

    @classmethod
    def empty(cls, cells: int, *, whole: bool) -> Summary:
        """Return the summary of no runs, for `whole` numbers or for any."""
        count = min(max(_BINS_IN_ALL >> cells.bit_length(), _FEWEST_BINS), _MOST_BINS)
        zeros, far = np.zeros(cells), np.full(cells, np.inf)
        exponents = np.full(cells, 0 if whole else -1000)
        return cls(0, zeros, zeros, far, -far, exponents, np.zeros((cells, count), np.uint32))

    def absorbing(self, values: NDArray[Any]) -> Summary:
        """Return the summary with more runs, by run and cell. This one's bins are used up."""
        if not values.size:
            return replace(self, runs=self.runs + len(values))
        whole, finite = values.dtype == np.int64, np.True_
        if not whole:
            finite = np.isfinite(values).all(axis=0)
            values = np.where(finite, values, 0.0)
        values = np.ascontiguousarray(values)
        first = values[0].astype(float)
        sums, squares, least, most = moments = np.array([0 * first, 0 * first, first, first])
        (_whole_moments if whole else _real_moments)(values, first, moments)
        mean = np.where(finite, first + sums / len(values), np.nan)
        squares = np.maximum(squares - sums**2 / len(values), 0.0)
        pooled = self._pooled(
            Summary(len(values), mean, squares, least, most, self.exponents, self.bins)
        )
        self._coarsen(self.bins, pooled.exponents)
        if whole:
            _count(values, pooled.exponents, self.bins)
        else:
            keys = np.floor(np.ldexp(values, -pooled.exponents)).astype(np.int64)
            _count(keys, 0 * pooled.exponents, self.bins)
        return pooled

    def merged(self, other: Summary) -> Summary:
        """Return the summary of both, leaving this one as it is and using up the other's bins."""
        pooled, bins = self._pooled(other), self.bins.copy()
        self._coarsen(bins, pooled.exponents)
        other._coarsen(other.bins, pooled.exponents)
        bins += other.bins
        return replace(pooled, bins=bins)

    def statistics(self, times: int, *, whole: bool) -> Statistics:
        """Return what is reported, for cells that run through the outputs at each of `times`.

        A quantile is the middle of its bin, and so exact for whole numbers in bins of width 1.
        """
        keys = self._keys(slice(None))
        below = np.take_along_axis(self.bins, keys % self.bins.shape[1], axis=1).cumsum(axis=1)
        places = [(below <= rank).sum(axis=1) for rank in ranks(self.runs)]
        middles = np.ldexp(keys[:, 0] + np.array(places) + 0.5, self.exponents) - 0.5 * whole
        quantiles = np.where(np.isnan(self.mean), np.nan, np.clip(middles, self.least, self.most))
        return Statistics(
            self.mean.reshape(times, -1),
            deviation(self.squares, self.runs).reshape(times, -1),
            quantiles.reshape(len(quantiles), times, -1),
        )

    def _pooled(self, other: Summary) -> Summary:
        """Return the joint moments and widths, with this one's bins as they are."""
        runs, gap = self.runs + other.runs, other.mean - self.mean
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        count = self.bins.shape[1]
        # The first bound keeps the bins' numbers whole, and the second is at most 1 or 2 short.
        finest = np.maximum(np.maximum(-least, most) * 2.0**-52, (most - least) / count / 2)
        exponents = np.maximum(self.exponents, other.exponents)
        exponents = np.where(finest > 0, np.maximum(exponents, np.frexp(finest)[1]), exponents)
        for _ in range(2):
            ends = np.floor(np.ldexp([least, most], -exponents))
            exponents = exponents + (ends[1] - ends[0] >= count)
        mean = self.mean + gap * (other.runs / runs)
        squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)
        return Summary(runs, mean, squares, least, most, exponents, self.bins)

    def _keys(self, cells: slice | Integers) -> Integers:
        """Return the numbers of some cells' bins, from that of the least value up."""
        lowest = np.floor(np.ldexp(self.least[cells], -self.exponents[cells])).astype(np.int64)
        keys: Integers = lowest[:, None] + np.arange(self.bins.shape[1])
        return keys

    def _coarsen(self, bins: Bins, exponents: Integers) -> None:
        """Widen `bins`, which hold this summary's counts, to new exponents."""
        cells = np.flatnonzero(exponents > self.exponents)
        if self.runs and len(cells):
            keys, count = self._keys(cells), bins.shape[1]
            counts = np.take_along_axis(bins[cells], keys % count, axis=1)
            shifts = np.minimum(exponents[cells] - self.exponents[cells], 63)
            bins[cells] = 0
            np.add.at(bins, (cells[:, None], (keys >> shifts[:, None]) % count), counts)


def _moments(values: NDArray[Any], first: Floats, moments: Floats) -> None:
    """Add each cell's values, less `first`, to its sum and its squares, and widen its range."""
    sums, squares, least, most = moments[0], moments[1], moments[2], moments[3]
    for run in range(len(values)):
        row = values[run]
        for cell in range(len(row)):
            value = np.float64(row[cell])
            excess = value - first[cell]
            sums[cell] += excess
            squares[cell] += excess * excess
            least[cell] = min(least[cell], value)
            most[cell] = max(most[cell], value)


_whole_moments, _real_moments = Kernel(_moments), Kernel(_moments)


@Kernel
def _count(values: Integers, shifts: Integers, bins: Bins) -> None:
    (runs, cells), count = values.shape, bins.shape[1]
    value, shift, held = pointer(values), pointer(shifts), pointer(bins)
    # A few cells at a time, so that their bins stay in the fastest cache.
    for tile in range(0, cells, _TILE):
        for run in range(runs):
            for cell in range(tile, min(tile + _TILE, cells)):
                held[cell * count + ((value[run * cells + cell] >> shift[cell]) & (count - 1))] += 1
