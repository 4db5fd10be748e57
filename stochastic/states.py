"""Every state that a jump process can reach, and the rates between them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from epicross.model.codegen import Floats
from epicross.stochastic.jit import call_address, helper, pointer
from epicross.stochastic.jumps import Jumps, OutOfReachError, allocating, dot

MOST_STATES = 4_000_000
_MOST_CELLS = 60_000_000
_NEVER, _ABSORBED, _BEYOND = -1, -2, -3
_FULL = -1
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)

Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Rates:
    """The rates out of each state: to each other, to extinction, and past the truncation."""

    between: csr_array[np.float64]
    absorbed: Floats
    beyond: Floats


@dataclass(frozen=True)
class Chain:
    """The states that are reached before a group of compartments empties. The start is first.

    Attributes:
        jumps: The process.
        states: By state, the count of each of ``jumps.compartments``.
        tallies: By state, the number of counted events so far.
        targets: By state and flow, the state that follows, or a negative code.
    """

    jumps: Jumps
    states: Floats
    tallies: Floats
    targets: Indices

    def __len__(self) -> int:
        return len(self.states)

    @property
    def truncated(self) -> bool:
        """Whether some event leads past the largest population that is kept."""
        return bool((self.targets == _BEYOND).any())

    def restricted(self, kept: NDArray[np.bool_]) -> Chain:
        """Return the chain with every state that is not `kept` put past the truncation."""
        places = np.where(kept, np.cumsum(kept) - 1, _BEYOND).astype(np.int32)
        targets = self.targets[kept]
        targets[targets >= 0] = places[targets[targets >= 0]]
        return Chain(self.jumps, self.states[kept], self.tallies[kept], targets)

    def rates(self, arguments: Floats) -> Rates:
        """Return the rates at some values of the parameters."""
        values = self.jumps.rates(self.states, arguments)
        inside = (self.targets >= 0) & (values > 0)
        starts = np.concatenate([[0], np.cumsum(inside.sum(axis=1))]).astype(np.int32)
        between = csr_array((values[inside], self.targets[inside], starts), shape=(len(self),) * 2)
        between.sum_duplicates()
        absorbed, beyond = (values.sum(1, where=self.targets == to) for to in (_ABSORBED, _BEYOND))
        return Rates(between, absorbed, beyond)


def chains(
    jumps: Jumps,
    absorbing: Collection[str] = (),
    *,
    counted: Floats | None = None,
    limit: int = MOST_STATES,
) -> Iterator[Chain]:
    """Yield the state space; if a population is open, ever wider truncations of it.

    Args:
        jumps: The process.
        absorbing: The process ends when all of these compartments are empty.
        counted: 1 for each flow whose events are to be tallied as part of the state.
        limit: The most states to list.

    Raises:
        OutOfReachError: When the next would pass the limit.
    """
    populations = jumps.scenario.model.populations.values()
    members = np.array([[*jumps.marking(names), 0.0] for names in populations])
    changes = np.column_stack([jumps.changes, np.zeros(len(jumps.flows))])
    if counted is not None:
        changes[:, -1] = counted
    start = np.append(jumps.start, 0.0)
    watched = np.append(jumps.marking(absorbing), 0.0)
    arguments = np.unique([stretch.arguments for stretch in jumps.stretches], axis=0)
    limit = max(1, min(limit, _MOST_CELLS // sum(changes.shape)))
    margins = 4 * np.sqrt(members @ start) + 8
    while True:
        states = np.empty((limit, len(start)))
        states[0] = start
        targets = np.empty((limit, len(changes)), dtype=np.int32)
        caps = members @ start + margins
        count, valid = _explore(
            jumps.address, arguments, changes, watched, members, caps, states, targets
        )
        if not valid:
            jumps.fail_at(states[count, :-1])
        if count == _FULL:
            raise OutOfReachError(f"there are more than {limit:,} states")
        chain = Chain(jumps, states[:count, :-1], states[:count, -1], targets[:count])
        yield chain
        if not chain.truncated:
            return
        margins *= 1.6


@helper
def _slot(table: Indices, states: Floats, state: Floats) -> int:
    """Return where `state` is in an open-addressed table, or the free slot where it belongs."""
    key = np.uint64(0)
    for count in state:
        key = (key ^ (key >> np.uint64(29)) ^ np.uint64(count)) * _MULTIPLIER
    slot = int(key >> np.uint64(33)) % len(table)
    while table[slot] >= 0:
        same = True
        for index in range(len(state)):
            same &= states[table[slot], index] == state[index]
        if same:
            break
        slot = (slot + 1) % len(table)
    return slot


@helper
def _outside(state: Floats, watched: Floats, members: Floats, caps: Floats) -> int:
    """Return the code of a state that is not kept, or 0."""
    if dot(state, watched) == 0 and dot(watched, watched) > 0:
        return _ABSORBED
    for population in range(len(caps)):
        if dot(state, members[population]) > caps[population]:
            return _BEYOND
    return 0


@allocating
def _explore(
    address: int,
    arguments: Floats,
    changes: Floats,
    watched: Floats,
    members: Floats,
    caps: Floats,
    states: Floats,
    targets: Indices,
) -> tuple[int, bool]:
    """Search breadth first. Return how many states there are, or which has an invalid rate."""
    table = np.full(2 * len(states) + 1, -1, dtype=np.int32)
    table[_slot(table, states, states[0])] = 0
    rates, following = np.empty(len(changes)), np.empty(states.shape[1])
    count, current = 1, 0
    while current < count:
        targets[current] = _NEVER
        for values in arguments:
            pointers = (pointer(states[current]), pointer(values), pointer(rates))
            if not call_address(address, pointers):
                return current, False
            for flow in range(len(changes)):
                if rates[flow] == 0:
                    continue
                for index in range(len(following)):
                    following[index] = states[current, index] + changes[flow, index]
                target = _outside(following, watched, members, caps)
                if target == 0:
                    slot = _slot(table, states, following)
                    if table[slot] < 0:
                        if count == len(states):
                            return _FULL, True
                        for index in range(len(following)):
                            states[count, index] = following[index]
                        table[slot] = count
                        count += 1
                    target = table[slot]
                targets[current, flow] = target
        current += 1
    return count, True
