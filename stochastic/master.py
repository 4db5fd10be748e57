"""The master equation over time, by uniformisation.

Every term is a product of probabilities, so even a tiny result keeps its relative accuracy. An
open population is truncated, and the probability that has passed the edge bounds every error
(Munsky and Khammash's finite state projection).
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special

from epicross.model.codegen import Floats
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.stochastic.cache import Kernel
from epicross.stochastic.jumps import Jumps, OutOfReachError
from epicross.stochastic.states import MOST_STATES, Chain, Rates, chains

WORK = 1e10
"""The default limit, in multiplications: some ten seconds."""
TRUNCATION = 1e-9
"""The probability past the edge at which a truncation is wide enough."""

_MOST_STEPS = 3e7
_CHUNK_WORK = 2e8
_SMALLEST = 1e-290


@dataclass(frozen=True)
class Distribution:
    """The law of the state at some times.

    Attributes:
        compartments: Those that were asked for, and those that feed back on them.
        states: By state and compartment.
        probabilities: By time and state.
        lost: By time, the probability past the truncation, which bounds the error of any other.
    """

    compartments: tuple[str, ...]
    states: Floats
    probabilities: Floats
    lost: Floats

    @property
    def mean(self) -> Floats:
        """The mean count, by time and compartment."""
        return self.probabilities @ self.states


@dataclass(frozen=True)
class Transient:
    """The course of extinction.

    Attributes:
        extinct: By time, the chance of extinction so far; too low by at most `lost`.
        lost: The probability past the truncation at the last time.
        lived: The mean time to extinction or to the last time, whichever is first.
        alive: The probability of each state at the last time.
    """

    extinct: Floats
    lost: float
    lived: float
    alive: Floats


def distribution(
    scenario: Scenario,
    times: ArrayLike,
    compartments: Collection[str] | None = None,
    *,
    limit: int = MOST_STATES,
    work: float = WORK,
) -> Distribution:
    """Return the exact law of `compartments` (by default all) at rising times up to the horizon.

    Raises:
        OutOfReachError: Past `limit` states or `work` multiplications, or if rates vary with time
            other than by parameter steps.
    """
    moments = np.atleast_1d(np.asarray(times, dtype=float))
    jumps = Jumps(scenario, compartments or scenario.model.compartments)
    for chain in chains(jumps, limit=limit):
        now = _start(chain)
        rows = np.tile(now, (len(moments), 1))
        for start, end, steps in _schedule(chain, moments[-1], work):
            for index in np.flatnonzero((start < moments) & (moments <= end)):
                rows[index] = now = steps.advance(now, moments[index] - start)[0]
                start = moments[index]
            now = steps.advance(now, end - start)[0]
        if rows[-1, -1] <= TRUNCATION:
            break
    return Distribution(jumps.compartments, chain.states, rows[:, :-2], rows[:, -1])


def transient(chain: Chain, times: Floats, work: float = WORK) -> Transient:
    """Follow an absorbing chain through rising `times`. Raises `OutOfReachError` past `work`."""
    now, extinct, lived = _start(chain), np.zeros(len(times)), 0.0
    for start, end, steps in _schedule(chain, times[-1], work):
        now, absorbed = steps.advance(now, end - start)
        for index in np.flatnonzero((start < times) & (times <= end)):
            first, weights = _poisson(steps.rate * (times[index] - start))
            extinct[index] = weights @ absorbed[first : first + len(weights)]
        # The mean time spent between steps k and k + 1 is P(more than k steps)/rate.
        beyond = special.gammainc(np.arange(len(absorbed)) + 1, steps.rate * (end - start))
        lived += float((1 - absorbed) @ beyond) / steps.rate
    return Transient(np.minimum(extinct, 1.0), float(now[-1]), lived, now[:-2])


class _Steps:
    """The chain as steps at the ticks of one Poisson clock. Two last states absorb."""

    def __init__(self, rates: Rates) -> None:
        leaving = rates.between.sum(axis=1) + rates.absorbed + rates.beyond
        self.rate = float(leaving.max()) or 1.0
        sinks = sparse.csr_array(np.column_stack([rates.absorbed, rates.beyond]))
        moves = sparse.hstack([rates.between, sinks], format="csr")
        moves.resize((len(leaving) + 2,) * 2)
        stays = sparse.diags_array(np.append(self.rate - leaving, [self.rate] * 2))
        into = sparse.csr_array((moves + stays).T)
        self._matrix = (
            into.indptr.astype(np.uint32),
            into.indices.astype(np.uint32),
            into.data / self.rate,
        )
        self.size = int(into.nnz)

    def advance(self, start: Floats, span: float) -> tuple[Floats, Floats]:
        """Return the distribution after `span`, and the absorbed probability after each step."""
        first, window = _poisson(self.rate * span)
        weights = np.concatenate([np.zeros(first), window])
        now, mixture, absorbed = start.copy(), np.zeros(len(start)), np.empty(len(weights))
        chunk = max(1, int(_CHUNK_WORK / self.size))
        with progress("Master equation", len(weights)) as advance:
            for low in range(0, len(weights), chunk):
                part = slice(low, low + chunk)
                _step(
                    *self._matrix, weights[part], now, np.empty_like(now), mixture, absorbed[part]
                )
                advance(len(weights[part]))
        return mixture, absorbed


def _start(chain: Chain) -> Floats:
    start = np.zeros(len(chain) + 2)
    start[0] = 1.0
    return start


def _schedule(chain: Chain, until: float, work: float) -> list[tuple[float, float, _Steps]]:
    """Return the start, end and steps of each stretch, having checked the work that they need."""
    schedule, known, needed = [], dict[bytes, _Steps](), 0.0
    for stretch in chain.jumps.stretches:
        end, key = min(stretch.end, until), stretch.arguments.tobytes()
        if end <= stretch.start:
            continue
        if key not in known:
            known[key] = _Steps(chain.rates(stretch.arguments))
        ticks = known[key].rate * (end - stretch.start)
        needed += (ticks + _reach(ticks)) * known[key].size
        if needed > work or ticks > _MOST_STEPS:
            raise OutOfReachError(f"following {len(chain):,} states over time would take too long")
        schedule.append((stretch.start, end, known[key]))
    return schedule


def _reach(mean: float) -> float:
    """Return a distance from its mean that a Poisson number passes with chance under 1e-22."""
    return 10 * math.sqrt(mean) + 30


def _poisson(mean: float) -> tuple[int, Floats]:
    """Return the first count that matters, and the Poisson probabilities from there on."""
    if mean == 0:
        return 0, np.ones(1)
    counts = np.arange(max(0, int(mean - _reach(mean))), int(mean + _reach(mean)))
    logs = np.concatenate([[0.0], np.cumsum(np.log(mean / counts[1:]))])
    weights = np.exp(logs - logs.max())
    return int(counts[0]), weights / weights.sum()


@Kernel
def _step(
    starts: NDArray[np.uint32],
    sources: NDArray[np.uint32],
    chances: Floats,
    weights: Floats,
    now: Floats,
    following: Floats,
    mixture: Floats,
    absorbed: Floats,
) -> None:
    """Take one step for each weight, adding that share of the distribution to `mixture`."""
    for step in range(len(weights)):
        absorbed[step] = now[-2]
        for state in range(len(now)):
            total = 0.0
            for entry in range(starts[state], starts[state + 1]):
                total += chances[entry] * now[sources[entry]]
            # Subnormal numbers would slow every product that they entered.
            following[state] = total if total > _SMALLEST else 0.0
        if weights[step] > 0:
            for state in range(len(now)):
                mixture[state] += weights[step] * now[state]
        for state in range(len(now)):
            now[state] = following[state]
