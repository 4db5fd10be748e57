"""Extinction from the master equation, where there are few enough states."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from epicross.comparison.extinction.findings import Curve, Estimate, Finding
from epicross.comparison.extinction.question import Question
from epicross.model.codegen import Floats
from epicross.stochastic.elimination import LONGEST, Elimination
from epicross.stochastic.jumps import Jumps, OutOfReachError
from epicross.stochastic.master import TRUNCATION, Transient, transient
from epicross.stochastic.states import MOST_STATES, Chain, chains

_STATES = 1_500_000
_WORK = 6e9
_SETTLED = 1e-7
_TOLERABLE = 1e-3
_NEGLIGIBLE_VISITS = 1e-17


@dataclass(frozen=True)
class _LongRun:
    """What elimination gives. `visits` is the mean number of visits to each state."""

    mean_time: float
    ultimately: float
    visits: Floats | None
    quasi_stationary: tuple[Floats, float] | None


def exact(question: Question) -> Finding:
    """Solve the master equation. Raises `OutOfReachError` if it can give nothing."""
    scenario = question.staged.scenario
    if scenario.until < question.last_change < math.inf:
        scenario = scenario.replace(until=question.last_change)
    jumps = Jumps(scenario, question.staged_group)
    finding, previous, obstacles = Finding("master_equation", ""), math.nan, list[str]()
    for chain in _truncations(question, jumps):
        long_run = course = None
        obstacles, size = [], len(chain)
        try:
            long_run = _long_run(question, chain)
        except OutOfReachError as reason:
            obstacles.append(f"No mean time: {reason}.")
        try:
            course = _course(question, chain, long_run)
        except OutOfReachError as reason:
            obstacles.append(f"No curve: {reason}.")
        if course and course.lost <= _TOLERABLE:
            high = np.minimum(course.extinct + course.lost, 1)
            curve = Curve(question.times, course.extinct, course.extinct, high)
            finding = replace(finding, curve=curve, probability=curve.last)
        change = 0.0
        if long_run:
            change = abs(long_run.mean_time / previous - 1) if chain.truncated else 0.0
            previous = long_run.mean_time
            if change <= _TOLERABLE:
                finding = _with_long_run(finding, question, chain, long_run, change)
        if change <= _SETTLED and (course is None or course.lost <= TRUNCATION):
            break
    if not finding.used:
        raise OutOfReachError(" ".join(obstacles) or "the population grows past every truncation")
    if long_run and not question.recurs and len(jumps.stretches) == 1:
        finding = replace(finding, final_size=_final_size(question, jumps))
    sentences = [*_described(jumps, size, chain.truncated, finding, long_run), *obstacles]
    if question.recurs and long_run and long_run.visits is not None and not finding.persistence:
        sentences.append("The quasi-stationary state is too slow to settle.")
    return replace(finding, detail=" ".join(sentences))


def exact_probability(question: Question) -> Estimate:
    """Return the chance of extinction by the horizon alone, or raise `OutOfReachError`."""
    jumps = Jumps(question.staged.scenario, question.staged_group)
    for chain in chains(jumps, question.staged_group, limit=_limit(question)):
        course = transient(chain, question.times[-1:], _WORK * question.effort)
        if course.lost <= TRUNCATION:
            break
    chance = float(course.extinct[-1])
    return Estimate(chance, chance, min(chance + course.lost, 1))


def _limit(question: Question) -> int:
    return int(min(_STATES * question.effort, MOST_STATES))


def _truncations(question: Question, jumps: Jumps) -> Iterator[Chain]:
    """Yield each state space that holds the ODE's path, raising only if there is none."""
    columns = jumps.scenario.model.indices(jumps.compartments)
    found = False
    try:
        for chain in chains(jumps, question.staged_group, limit=_limit(question)):
            peak = question.path.states[:, columns].sum(axis=1).max() if chain.truncated else 0
            if chain.states.sum(axis=1).max() >= peak:
                found = True
                yield chain
    except OutOfReachError:
        if not found:
            raise


def _long_run(question: Question, chain: Chain) -> _LongRun:
    """Eliminate, with events past any truncation blocked."""
    if math.isinf(question.last_change):
        raise OutOfReachError("a change repeats for ever")
    work, last = _WORK * question.effort, chain.jumps.stretches[-1]
    rates = chain.rates(last.arguments)
    elimination = Elimination(rates.between, rates.absorbed, chain.states, work)
    before = transient(chain, np.array([last.start]), work)
    times = elimination.occupation(before.alive)
    total = before.lived + float(times.sum())
    if times[elimination.trapped].any():
        return _LongRun(math.inf, float(before.extinct[0] + times @ rates.absorbed), None, None)
    settles = question.recurs and times.any()
    leaving = rates.between.sum(axis=1) + rates.absorbed
    return _LongRun(
        total,
        1.0,
        times * leaving if last.start == 0 else None,
        elimination.quasi_stationary(times / times.sum()) if settles else None,
    )


def _course(question: Question, chain: Chain, long_run: _LongRun | None) -> Transient:
    work = _WORK * question.effort
    if long_run and long_run.visits is not None:
        with suppress(OutOfReachError):
            return transient(chain, question.times, work / 10)
        # The states that are hardly ever visited are most of them, and have the fastest rates.
        chain = chain.restricted(long_run.visits > _NEGLIGIBLE_VISITS)
    return transient(chain, question.times, work)


def _with_long_run(
    finding: Finding, question: Question, chain: Chain, long_run: _LongRun, error: float
) -> Finding:
    def estimate(value: float) -> Estimate:
        if LONGEST < value < math.inf:
            return Estimate(math.nan, LONGEST, math.inf)
        return Estimate(value, value * (1 - error), value * (1 + error))

    finding = replace(finding, mean_time=estimate(long_run.mean_time))
    if long_run.quasi_stationary is None:
        return finding
    law, persistence = long_run.quasi_stationary
    jumps = chain.jumps
    means = {
        name: estimate(float(law @ chain.states @ jumps.marking(stages)))
        for name, stages in question.staged.stages.items()
        if set(stages) <= set(jumps.compartments)
    }
    carriers = (chain.states @ jumps.marking(question.staged_group)).astype(np.int64)
    cases = np.bincount(carriers, law).astype(float)
    return replace(finding, persistence=estimate(persistence), quasi_stationary=means, cases=cases)


def _final_size(question: Question, jumps: Jumps) -> Floats | None:
    group = question.staged_group
    with suppress(OutOfReachError):
        chain = next(chains(jumps, group, counted=jumps.infecting(group), limit=_limit(question)))
        rates = chain.rates(jumps.stretches[0].arguments)
        work = _WORK * question.effort
        elimination = Elimination(rates.between, rates.absorbed, chain.states, work)
        if not (chain.truncated or elimination.trapped.any()):
            endings = elimination.occupation(np.eye(1, len(chain))[0]) * rates.absorbed
            return np.bincount(chain.tallies.astype(np.int64), endings).astype(float)
    return None


def _described(
    jumps: Jumps, size: int, truncated: bool, finding: Finding, long_run: _LongRun | None
) -> Iterator[str]:
    yield f"{size:,} states" + (", truncated." if truncated else "; exact to about 10 digits.")
    if dropped := [n for n in jumps.scenario.model.compartments if n not in jumps.compartments]:
        yield f"Left out, as they do not feed back: {', '.join(dropped)}."
    if (chance := finding.probability) and chance.high > chance.low * (1 + 1e-10):
        yield f"Chances are too low by at most {chance.high - chance.low:.1g}."
    time = finding.mean_time
    if truncated and time and math.isfinite(time.value):
        change = time.high / time.value - 1
        yield f"The last widening changed the mean time by {change:.1g} of itself."
    elif truncated and long_run and not time:
        yield "No mean time: it does not settle as the truncation widens."
    if long_run and math.isinf(long_run.mean_time):
        yield f"The infection can last for ever: it ends with chance {long_run.ultimately:.6g}."
