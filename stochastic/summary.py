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
from epicross.stochastic.functions import maximum, minimum
from epicross.stochastic.jit import pointer
from epicross.stochastic.statistics import LEVELS, Statistics, deviation, ranks
from epicross.stochastic.tape import Integers

Bins = NDArray[np.uint32]

_MOST_BINS, _FEWEST_BINS, _BINS_IN_ALL = 1024, 32, 2**22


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
        bins: How many values there are, by bin and cell.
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
        return cls(0, zeros, zeros, far, -far, exponents, np.zeros((count, cells), np.uint32))

    def copy(self) -> Summary:
        """Return the same summary with bins of its own."""
        return replace(self, bins=self.bins.copy())

    def absorbing(self, values: NDArray[Any]) -> Summary:
        """Return the summary with more runs, by run and cell. This one's bins are used up."""
        if not values.size:
            return replace(self, runs=self.runs + len(values))
        whole, finite = values.dtype == np.int64, np.ones(values.shape[1], dtype=bool)
        if not whole:
            finite &= np.isfinite(values).all(axis=0)
            values = np.where(finite, values, 0.0)
        values = np.ascontiguousarray(values)
        first = values[0].astype(float)
        moments = np.stack([0 * first, 0 * first, first, first], axis=1)
        sums, squares, least, most = moments.T
        if whole:
            # Only unsigned numbers turn to floats in vectors, on processors before AVX-512.
            _whole_moments(values.view(np.uint64), first, moments)
        else:
            _real_moments(values, first, moments)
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
        pooled, bins = self._pooled(other), self.bins
        if (pooled.exponents > self.exponents).any():
            self._coarsen(bins := bins.copy(), pooled.exponents)
        other._coarsen(other.bins, pooled.exponents)
        return replace(pooled, bins=np.add(bins, other.bins, out=other.bins))

    def statistics(self, times: int, *, whole: bool) -> Statistics:
        """Return what is reported, for cells that run through the outputs at each of `times`.

        A quantile is the middle of its bin, and so exact for whole numbers in bins of width 1.
        """
        if not self.mean.size:
            return Statistics.certain(np.empty((times, 0)))
        keys = np.tile(self._lowest_keys(), (len(LEVELS), 1))
        _climb(self.bins, np.array(ranks(self.runs)), keys)
        middles = np.ldexp(keys + 0.5, self.exponents) - 0.5 * whole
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
        count = len(self.bins)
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

    def _lowest_keys(self) -> Integers:
        """Return the number of the bin that holds each cell's least value."""
        keys: Integers = np.floor(np.ldexp(self.least, -self.exponents)).astype(np.int64)
        return keys

    def _coarsen(self, bins: Bins, exponents: Integers) -> None:
        """Widen `bins`, which hold this summary's counts, to new exponents."""
        if self.runs and (exponents > self.exponents).any():
            shifts = np.minimum(exponents - self.exponents, 63)
            _widen(bins, self._lowest_keys(), shifts, np.empty(len(bins), dtype=bins.dtype))


class Summariser:
    """Builds a summary from blocks of runs, each by run and cell.

    Small populations have few events, so summarising would be much of their cost. But their counts
    each have a bin of their own, and so need only be counted: the moments follow at the end.
    """

    def __init__(self, cells: int, *, whole: bool) -> None:
        self._large = Summary.empty(cells, whole=whole)
        self._small = Summary.empty(cells, whole=whole)
        self._whole, self._largest_small = whole, 0

    def add(self, values: NDArray[Any]) -> None:
        """Take in some runs."""
        small = self._small
        if self._whole and (largest := int(values.max())) < len(small.bins):
            _count(np.ascontiguousarray(values), small.exponents, small.bins)
            self._small = replace(small, runs=small.runs + len(values))
            self._largest_small = max(self._largest_small, largest)
        else:
            self._large = self._large.absorbing(values)

    def summary(self) -> Summary:
        """Return the summary of all the runs. No more can be added."""
        if not self._small.runs:
            return self._large
        bins = self._small.bins[: self._largest_small + 1]
        values, taken = np.arange(len(bins)), bins > 0
        sums, squares = (np.einsum("v,vc", values**power, bins) for power in (1, 2))
        mean = sums / self._small.runs
        least, most = taken.argmax(axis=0), self._largest_small - taken[::-1].argmax(axis=0)
        small = replace(
            self._small,
            mean=mean,
            squares=squares - mean * sums,
            least=least.astype(float),
            most=most.astype(float),
        )
        return small.merged(self._large) if self._large.runs else small


def _moments(values: NDArray[Any], first: Floats, moments: Floats) -> None:
    """Add each cell's values, less `first`, to its sum and its squares, and widen its range."""
    runs, cells = values.shape
    value, origin, held = pointer(values), pointer(first), pointer(moments)
    for run in range(runs):
        for cell in range(cells):
            this = np.float64(value[run * cells + cell])
            excess = this - origin[cell]
            held[4 * cell] += excess
            held[4 * cell + 1] += excess * excess
            held[4 * cell + 2] = minimum(this, held[4 * cell + 2])
            held[4 * cell + 3] = maximum(this, held[4 * cell + 3])


_whole_moments, _real_moments = Kernel(_moments), Kernel(_moments)


@Kernel
def _count(values: Integers, shifts: Integers, bins: Bins) -> None:
    (runs, cells), last = values.shape, len(bins) - 1
    value, shift, held = pointer(values), pointer(shifts), pointer(bins)
    for run in range(runs):
        for cell in range(cells):
            held[((value[run * cells + cell] >> shift[cell]) & last) * cells + cell] += 1


@Kernel
def _widen(bins: Bins, lowest: Integers, shifts: Integers, spare: Bins) -> None:
    last = len(bins) - 1
    for cell in range(len(shifts)):
        if shifts[cell] > 0:
            for place in range(last + 1):
                spare[place], bins[place, cell] = bins[place, cell], 0
            for key in range(lowest[cell], lowest[cell] + last + 1):
                bins[(key >> shifts[cell]) & last, cell] += spare[key & last]


@Kernel
def _climb(bins: Bins, wanted: Integers, keys: Integers) -> None:
    """Raise `keys`, by level and cell, from the lowest bin to the one with the wanted rank."""
    for cell in range(keys.shape[1]):
        key, passed = keys[0, cell] - 1, 0
        for level in range(len(wanted)):
            while passed <= wanted[level]:
                key += 1
                passed += bins[key & (len(bins) - 1), cell]
            keys[level, cell] = key
