"""The time that an absorbing chain spends in each state, by elimination without subtraction.

A plain solver forms each pivot as a difference, and so loses a rate of extinction that is under
1e-16 of the other rates. Here a pivot is the sum of the rates that leave (Grassmann, Taksar and
Heyman), so every result keeps its relative accuracy however long the infection lasts.

Only states that can return to one another are eliminated together, in nested-dissection order.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from epicross.model.codegen import Floats
from epicross.stochastic.jit import helper
from epicross.stochastic.jumps import OutOfReachError, allocating

WORK = 1e10
"""The default limit, in multiplications: some ten seconds."""
LONGEST = 1e270
"""Mean times past this are out of the range of the arithmetic."""

_FLOOR = 1e-290
_MOST_ENTRIES = 1e8
_LEAF = 48
_SETTLED = 1e-12

Integers = NDArray[np.int64]
Sparse = tuple[Integers, NDArray[np.int32], Floats]


class Elimination:
    """A factorised absorbing chain.

    Args:
        between: The rate from each state to each other.
        absorbed: The rate from each state to extinction.
        states: Each state's counts, which guide the order of elimination.
        work: The most multiplications to spend.

    Attributes:
        trapped: Marks the states of sets that, once entered, are never left.

    Raises:
        OutOfReachError: If it would need more than `work`, or too much memory.
    """

    def __init__(
        self, between: csr_array[np.float64], absorbed: Floats, states: Floats, work: float = WORK
    ) -> None:
        too_long = OutOfReachError(f"eliminating {len(states):,} states would take too long")
        labels = _ranked_components(between)
        self._order = order = np.argsort(labels, kind="stable")
        self._blocks = np.concatenate([[0], np.cumsum(np.bincount(labels))])
        edges = between.tocoo()
        inner = labels[edges.row] == labels[edges.col]
        reach = [np.abs(x[edges.row] - x[edges.col]).max(initial=1) for x in states.T]
        for block in np.flatnonzero(np.diff(self._blocks) > _LEAF):
            members = order[self._blocks[block] : self._blocks[block + 1]]
            parts = []
            for part in _dissected(members.copy(), states, np.array(reach)):
                if len(part) ** 3 / 3 > work:
                    raise too_long
                parts.append(part)
            members[:] = np.concatenate(parts[::-1])
        place = np.argsort(order)
        within, onward = (
            csr_array((edges.data[m], (place[edges.row[m]], place[edges.col[m]])), between.shape)
            for m in (inner, ~inner)
        )
        leaks = absorbed[order] + onward.sum(axis=1)
        self.trapped = (np.add.reduceat(leaks, self._blocks[:-1]) == 0)[labels]
        pattern = _arrays(csr_array(within + within.T))
        parents, counts = _analyse(pattern, work)
        if len(counts) == 0:
            raise too_long
        self._sweeps = int(np.clip(work / (8 * (counts.sum() + 20 * len(counts))), 60, 2000))
        self._onward = _arrays(onward)
        # The floor keeps times finite where extinction is impossible or past any float.
        self._factors = _factorise(_arrays(within), pattern, parents, counts, leaks + _FLOOR)

    def occupation(self, start: Floats) -> Floats:
        """Return the mean time spent in each state before extinction, from a distribution."""
        times = np.empty(len(start))
        times[self._order] = _solve(*self._factors, self._blocks, self._onward, start[self._order])
        return times

    def quasi_stationary(self, start: Floats) -> tuple[Floats, float] | None:
        """Return the limiting law given survival, and its mean time, if it settles in time."""
        change = 2.0
        for sweep in range(self._sweeps):
            times = self.occupation(start)
            previous, start = start, times / times.sum()
            before, change = change, float(np.abs(start - previous).sum())
            if change < _SETTLED:
                return start, float(times.sum())
            # Convergence is geometric, so it is soon plain whether the sweeps left will do.
            at_this_pace = min(change / before, 1) ** (2 * (self._sweeps - sweep))
            if sweep > self._sweeps // 8 and change * at_this_pace > _SETTLED:
                break
        return None


def _arrays(matrix: csr_array[np.float64]) -> Sparse:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data


def _ranked_components(between: csr_array[np.float64]) -> Integers:
    """Number the sets of states that can return to one another, so that no jump lowers it."""
    count, labels = connected_components(between, connection="strong")
    edges = between.tocoo()
    sources, targets = labels[edges.row], labels[edges.col]
    across = sources != targets
    links = csr_array((edges.data[across], (sources[across], targets[across])), (count, count))
    ranks: Integers = _topological_ranks(_arrays(links))
    return ranks[labels]


def _dissected(members: Integers, states: Floats, reach: Floats) -> Iterator[Integers]:
    """Yield slices of the lattice, each before the two halves that it separates."""
    waiting = [members]
    while waiting:
        members = waiting.pop()
        if len(members) <= _LEAF:
            yield members
            continue
        counts = states[members]
        offsets = counts - np.partition(counts, len(counts) // 2, axis=0)[len(counts) // 2]
        cut = (offsets >= 0) & (offsets < reach)
        axis = cut.sum(axis=0).argmin()
        yield members[cut[:, axis]]
        waiting += [members[offsets[:, axis] < 0], members[offsets[:, axis] >= reach[axis]]]


@allocating
def _topological_ranks(links: Sparse) -> Integers:
    starts, targets, _ = links
    count = len(starts) - 1
    entering = np.zeros(count, dtype=np.int64)
    for target in targets:
        entering[target] += 1
    queue, ranks, end = np.empty_like(entering), np.empty_like(entering), 0
    for node in range(count):
        if entering[node] == 0:
            queue[end] = node
            end += 1
    for rank in range(count):
        ranks[queue[rank]] = rank
        for target in targets[starts[queue[rank]] : starts[queue[rank] + 1]]:
            entering[target] -= 1
            if entering[target] == 0:
                queue[end] = target
                end += 1
    return ranks


@allocating
def _analyse(pattern: Sparse, work: float) -> tuple[Integers, Integers]:
    """Return the elimination tree and each pivot's number of entries, if within limits."""
    starts, neighbours, _ = pattern
    size = len(starts) - 1
    parents, seen = np.full(size, -1), np.full(size, -1)
    counts = np.zeros(size, dtype=np.int64)
    entries = needed = 0
    for row in range(size):
        seen[row] = row
        for neighbour in neighbours[starts[row] : starts[row + 1]]:
            node = np.int64(neighbour)
            while node < row and seen[node] != row:
                if parents[node] < 0:
                    parents[node] = row
                seen[node] = row
                needed += 2 * counts[node] + 1
                counts[node] += 1
                entries += 1
                node = parents[node]
        if needed > work or entries > _MOST_ENTRIES:
            return parents, counts[:0]
    return parents, counts


@helper
def _earlier(pattern: Sparse, parents: Integers, row: int, seen: Integers, stack: Integers) -> int:
    """Put the pivots that touch `row` at the top of `stack`, in order; return where they begin."""
    starts, neighbours, _ = pattern
    top = len(stack)
    seen[row] = row
    for neighbour in neighbours[starts[row] : starts[row + 1]]:
        node, length = int(neighbour), 0
        while node < row and seen[node] != row:
            stack[length], seen[node] = node, row
            node, length = parents[node], length + 1
        for step in range(length - 1, -1, -1):
            top -= 1
            stack[top] = stack[step]
    return top


@allocating
def _factorise(
    rates: Sparse, pattern: Sparse, parents: Integers, counts: Integers, leaks: Floats
) -> tuple[Integers, NDArray[np.uint32], Floats, Floats, Floats]:
    """Return, for each pivot: the later states that it touches, rates to and shares from them."""
    size = len(counts)
    starts = np.zeros(size + 1, dtype=np.int64)
    for pivot in range(size):
        starts[pivot + 1] = starts[pivot] + counts[pivot]
    later = np.empty(starts[-1], dtype=np.uint32)
    seen, stack, filled = np.full(size, -1), np.empty(size, dtype=np.int64), starts.copy()
    for row in range(size):
        for pivot in stack[_earlier(pattern, parents, row, seen, stack) :]:
            later[filled[pivot]] = row
            filled[pivot] += 1
    upper, lower = np.empty(len(later)), np.empty(len(later))
    pivots, out = np.empty(size), np.zeros(size)
    seen, filled = np.full(size, -1), starts.copy()
    for row in range(size):
        for entry in range(rates[0][row], rates[0][row + 1]):
            out[rates[1][entry]] = rates[2][entry]
        for pivot in stack[_earlier(pattern, parents, row, seen, stack) :]:
            share = lower[filled[pivot]] = out[pivot] / pivots[pivot]
            filled[pivot] += 1
            out[pivot] = 0.0
            if share > 0:
                leaks[row] += share * leaks[pivot]
                for entry in range(np.uint64(starts[pivot]), np.uint64(starts[pivot + 1])):
                    out[later[entry]] += share * upper[entry]
        # A return to the same state is no way out of it, so it is dropped and never subtracted.
        out[row], pivots[row] = 0.0, leaks[row]
        for entry in range(starts[row], starts[row + 1]):
            upper[entry], out[later[entry]] = out[later[entry]], 0.0
            pivots[row] += upper[entry]
    return starts, later, upper, lower, pivots


@allocating
def _solve(
    starts: Integers,
    later: NDArray[np.uint32],
    upper: Floats,
    lower: Floats,
    pivots: Floats,
    blocks: Integers,
    onward: Sparse,
    times: Floats,
) -> Floats:
    """Turn the probability that enters each state into the time spent there, block by block."""
    for block in range(len(blocks) - 1):
        for state in range(blocks[block], blocks[block + 1]):
            times[state] /= pivots[state]
            for entry in range(starts[state], starts[state + 1]):
                times[later[entry]] += times[state] * upper[entry]
        for state in range(blocks[block + 1] - 1, blocks[block] - 1, -1):
            for entry in range(starts[state], starts[state + 1]):
                times[state] += lower[entry] * times[later[entry]]
            for entry in range(onward[0][state], onward[0][state + 1]):
                times[onward[1][entry]] += times[state] * onward[2][entry]
    return times
