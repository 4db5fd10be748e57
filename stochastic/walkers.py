"""Huber and Kim's weighted ensemble: copies of the exact process, resampled at fixed times.

Each occupied bin gets the same number of walkers, which share that bin's probability. Bins near
extinction so stay populated however unlikely they are, and every expectation is left unbiased.
With a single bin, this is the particle method for the law of the survivors.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.stochastic.draws import STREAM_WORDS, Stream, exponential, seed_stream, uniform
from epicross.stochastic.jit import call_address, helper, pointer
from epicross.stochastic.jumps import Jumps, allocating, dot

_USUAL_BIN = 32
_BINS = 40
_INVALID = -1


@dataclass(frozen=True)
class Guide:
    """How walkers are binned. A poor guide costs precision, and cannot cause bias.

    Attributes:
        worth: What one individual of each compartment adds to the distance from extinction.
        usual: At each time, the distance below which a walker is on its way out.
    """

    worth: Floats
    usual: Floats


@dataclass(frozen=True)
class Swarm:
    """What independent ensembles are to do.

    Attributes:
        scenario: The scenario.
        wanted: The compartments to follow, with those that feed back on them.
        group: A walker is extinct once these are all empty.
        times: From 0, when to resample. They include the time of every parameter step.
        walkers: How many are in each ensemble.
        seed: With an ensemble's number, fixes that ensemble.
        guide: The bins, by compartment of the model; None for a single bin.
    """

    scenario: Scenario
    wanted: Collection[str]
    group: Collection[str]
    times: Floats
    walkers: int
    seed: int
    guide: Guide | None = None


@dataclass(frozen=True)
class Course:
    """What one ensemble found in each interval between resamplings.

    Attributes:
        losses: The share of the surviving probability that went extinct.
        means: The survivors' mean count at its end, by compartment that is followed.
    """

    losses: Floats
    means: Floats

    @property
    def extinct(self) -> Floats:
        """An unbiased estimate of the chance of extinction by each of the swarm's times."""
        with np.errstate(divide="ignore"):
            return np.append(0.0, -np.expm1(np.cumsum(np.log1p(-self.losses))))


def evolve(swarm: Swarm, number: int) -> Course:
    """Run the ensemble with the given number."""
    jumps = Jumps(swarm.scenario, swarm.wanted)
    kept = swarm.scenario.model.indices(jumps.compartments)
    steps = len(swarm.times) - 1
    nothing, level = np.zeros(len(swarm.scenario.model.compartments)), np.ones(steps + 1)
    guide = swarm.guide or Guide(nothing, level)
    starts = [stretch.start for stretch in jumps.stretches]
    stretch_of = np.searchsorted(starts, swarm.times[:-1], side="right") - 1
    states = np.tile(jumps.start, (swarm.walkers, 1))
    losses, means = np.ones(steps), np.zeros((steps, len(kept)))
    faulty = _evolve(
        (jumps.address, jumps.changes, jumps.marking(swarm.group)),
        np.array([stretch.arguments for stretch in jumps.stretches])[stretch_of],
        np.diff(swarm.times),
        (guide.worth[kept], guide.usual.copy()),
        (swarm.seed, number),
        states,
        losses,
        means,
    )
    if faulty >= 0:
        jumps.fail_at(states[faulty])
    return Course(losses, means)


@helper
def _advance(
    process: tuple[int, Floats, Floats],
    arguments: Floats,
    span: float,
    state: Floats,
    rates: Floats,
    stream: Stream,
) -> int:
    """Move one walker exactly through `span`. Return its number of cases, or `_INVALID`."""
    address, changes, watched = process
    cases = dot(state, watched)
    while cases > 0:
        if not call_address(address, (pointer(state), pointer(arguments), pointer(rates))):
            return _INVALID
        total = 0.0
        for flow in range(len(rates)):
            total += rates[flow]
            rates[flow] = total
        span -= exponential(stream) / total
        if span <= 0:
            break
        mark, chosen = uniform(stream) * total, 0
        for flow in range(len(rates) - 1):
            chosen += rates[flow] < mark
        for index in range(len(state)):
            state[index] += changes[chosen, index]
            cases += changes[chosen, index] * watched[index]
    return int(cases)


@helper
def _resample(
    old: tuple[Floats, Floats, NDArray[np.int64]],
    masses: Floats,
    marks: Floats,
    states: Floats,
    weights: Floats,
    stream: Stream,
) -> int:
    """Draw equally many walkers from each bin, systematically by weight. Return how many in all."""
    old_states, old_weights, bins = old
    occupied, alive = 0, 0.0
    for mass in masses:
        occupied += mass > 0
        alive += mass
    quota = len(states) // occupied
    for place in range(len(masses)):
        marks[place] = uniform(stream) if masses[place] > 0 else 0.0
    count = 0
    for walker in range(len(old_weights)):
        if old_weights[walker] == 0:
            continue
        place = bins[walker]
        marks[place] += quota * (old_weights[walker] / masses[place])
        while marks[place] >= 1 and count < len(states):
            marks[place] -= 1
            for index in range(states.shape[1]):
                states[count, index] = old_states[walker, index]
            weights[count] = masses[place] / alive / quota
            count += 1
    return count


@allocating
def _evolve(
    process: tuple[int, Floats, Floats],
    arguments: Floats,
    spans: Floats,
    guide: tuple[Floats, Floats],
    identity: tuple[int, int],
    states: Floats,
    losses: Floats,
    means: Floats,
) -> int:
    """Fill `losses` and `means`. Return the walker at which a rate was invalid, or else -1."""
    stream = np.empty(STREAM_WORDS, np.uint64)
    seed_stream(stream, identity[0], identity[1])
    worth, usual = guide
    count, rates = len(states), np.empty(len(process[1]))
    weights, bins = np.full(count, 1 / count), np.zeros(count, np.int64)
    masses, marks = np.empty(_BINS), np.empty(_BINS)
    for step in range(len(spans)):
        lost, alive = 0.0, 0.0
        masses[:] = 0.0
        for walker in range(count):
            state = states[walker]
            cases = _advance(process, arguments[step], spans[step], state, rates, stream)
            if cases == _INVALID:
                return walker
            if cases == 0:
                lost += weights[walker]
                weights[walker] = 0.0
            # Chance moves a count by about its square root, so the bins are even on that scale.
            level = math.sqrt(dot(state, worth) / usual[step + 1])
            bins[walker] = int(min(_USUAL_BIN * level, _BINS - 1))
            masses[bins[walker]] += weights[walker]
            alive += weights[walker]
            for index in range(len(state)):
                means[step, index] += weights[walker] * state[index]
        if alive == 0:
            break
        losses[step] = lost / (lost + alive)
        for index in range(means.shape[1]):
            means[step, index] /= alive
        old = (states[:count].copy(), weights[:count].copy(), bins)
        count = _resample(old, masses, marks, states, weights, stream)
    return -1
