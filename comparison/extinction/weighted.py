"""What ensembles of weighted walkers find: rare extinction, and the quasi-stationary state."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from epicross.comparison.extinction.findings import Curve, Estimate, Finding
from epicross.comparison.extinction.question import Question
from epicross.comparison.extinction.steady import disease_free, endemic, lasting
from epicross.model.codegen import Floats
from epicross.model.progress import progress
from epicross.stochastic.branching import branching
from epicross.stochastic.executor import ordered_map
from epicross.stochastic.jumps import Jumps, OutOfReachError
from epicross.stochastic.streams import subseed
from epicross.stochastic.walkers import Course, Guide, Swarm, evolve

_ENSEMBLES = 32
_SPLITTING_WORK = 3e9
_SPLITTING_WALKERS = (160, 3000)
_STEP_IN_JUMPS = 0.1
_WIDEST = 3.0
"""An interval that spans more than this factor either way is not to be trusted."""
_PARTICLE_ENSEMBLES = 8
_PARTICLE_WORK = 8e8
_ENOUGH_PARTICLES = 32
_MANY_PARTICLES = 128
_MOST_PARTICLES = 1000
_RELAXATIONS = 16
_FEW_CASES = 50
_DRIFT = 1.3
_LATE = np.array([0.5, 0.75])


def splitting(question: Question) -> Finding:
    """Estimate a small chance of extinction by the horizon, or raise `OutOfReachError`."""
    scenario, group = question.staged.scenario, question.staged_group
    jumps = Jumps(scenario, group)
    worth, kept = _worth(question), scenario.model.indices(jumps.compartments)
    states = question.path.states[:, kept]
    rates = jumps.rates(states, question.path.arguments)
    # Walkers are resampled before a typical case has had much chance of an event.
    paces = rates @ (jumps.changes @ worth[kept]) ** 2 / (states @ worth[kept] ** 2 + 1e-300)
    steps = math.ceil(scenario.until * np.median(paces) / _STEP_IN_JUMPS) + len(question.times)
    events = float(np.trapezoid(rates.sum(axis=1), question.times))
    budget = _SPLITTING_WORK * question.effort / _ENSEMBLES
    walkers = _walkers(jumps, events, steps, budget, *_SPLITTING_WALKERS)
    edges = [stretch.start for stretch in jumps.stretches]
    times = np.union1d(np.linspace(0, scenario.until, steps + 1), edges)
    usual = np.maximum(np.interp(times, question.times, question.path.states @ worth), worth.max())
    seed = subseed(question.seed, "splitting")
    swarm = Swarm(scenario, group, group, times, walkers, seed, Guide(worth, usual))
    courses = _evolved(question, swarm, _ENSEMBLES, "Splitting")
    extinct = np.array([np.interp(question.times, times, each.extinct) for each in courses])
    estimates = [Estimate.mean(column) for column in extinct.T]
    if not _precise(estimates[-1]):
        raise OutOfReachError("extinction is too rare to measure on this budget")
    values, low, high = np.minimum([[e.value, e.low, e.high] for e in estimates], 1).T
    curve = Curve(question.times, values, low, high)
    detail = f"{_ENSEMBLES} independent weighted ensembles of {walkers:,} walkers."
    if (tail := _tail(question, times, courses)) is None:
        return Finding("splitting", detail, probability=curve.last, curve=curve)
    detail += " Mean times extend the steady rate of loss in the last quarter of the horizon."
    return Finding("splitting", detail, None, curve.last, *tail, curve=curve)


def particles(question: Question) -> Finding:
    """Estimate the quasi-stationary means around the endemic state, or raise `OutOfReachError`."""
    scenario, group = lasting(question), question.staged_group
    point = endemic(scenario, group)
    if point is None:
        raise OutOfReachError("the ODE has no endemic equilibrium")
    if math.isinf(point.relaxation):
        raise OutOfReachError("the ODE never settles on its endemic equilibrium")
    span, carriers = _RELAXATIONS * point.relaxation, scenario.model.indices(group)
    state = point.state.copy()
    cases = state[carriers].sum()
    state[carriers[state[carriers].argmax()]] += 2 * (cases < 2)
    scenario = scenario.starting_at(state).replace(until=span)
    names = scenario.model.compartments
    jumps = Jumps(scenario, names)
    rates = jumps.rates(state, scenario.arguments)
    # Steps are short enough that only a few walkers can be lost in each.
    pace = rates @ np.abs(jumps.changes @ jumps.marking(group)) / max(cases, 1)
    steps = max(256, math.ceil(2 * span * pace / max(cases, 1)))
    budget = _PARTICLE_WORK * question.effort / _PARTICLE_ENSEMBLES
    # A few particles will do where none is ever lost, for then they are plain runs.
    fewest = 4 if point.stable and cases >= _FEW_CASES else _MANY_PARTICLES
    walkers = _walkers(jumps, rates.sum() * span, steps, budget, fewest, _MOST_PARTICLES)
    times, seed = np.linspace(0, span, steps + 1), subseed(question.seed, "particles")
    swarm = Swarm(scenario, names, group, times, walkers, seed)
    courses = _evolved(question, swarm, _PARTICLE_ENSEMBLES, "Particles")
    losses = np.array([each.losses for each in courses])
    if losses.max() == 1 or (walkers < _ENOUGH_PARTICLES and losses.sum() * walkers > len(courses)):
        raise OutOfReachError(f"{walkers} particles are too few for so many losses")
    settled = slice(steps // 3, None)
    means = question.staged.fold(np.array([each.means[settled].mean(axis=0) for each in courses]))
    hazards = -np.log1p(-losses[:, settled]).mean(axis=1) / times[1]
    hazard = Estimate.mean(hazards)
    return Finding(
        "particles",
        f"{_PARTICLE_ENSEMBLES} independent sets of {walkers:,} particles from the endemic state, "
        f"averaged from t = {times[settled][0]:.3g} to {span:.3g}.",
        persistence=_reciprocal(hazard) if _precise(hazard) else None,
        quasi_stationary=dict(
            zip(question.staged.stages, map(Estimate.mean, means.T), strict=True)
        ),
    )


def _worth(question: Question) -> Floats:
    """Weigh each case by minus the logarithm of the chance that its line would end."""
    scenario = question.staged.scenario
    worth = np.zeros(len(scenario.model.compartments))
    free = disease_free(scenario)
    process = branching(scenario, scenario.state if free is None else free, question.infection)
    values = np.ones(1)
    if process is not None and 0 < process.ultimate.min() < 1:
        values = -np.log(process.ultimate)
    worth[scenario.model.indices(question.staged_group)] = np.maximum(values / values.max(), 0.02)
    return worth


def _walkers(jumps: Jumps, events: float, steps: int, budget: float, fewest: int, most: int) -> int:
    """Return how many walkers an ensemble can afford. Work is counted in rates worked out."""
    walkers = budget / ((events + 2 * steps) * (len(jumps.flows) + 6))
    if walkers < fewest:
        needed = f"{float(f'{1.05 * fewest / walkers:.2g}'):,g} times the budget"
        raise OutOfReachError(f"a run takes {events:.2g} events, so it would need {needed}")
    return min(int(walkers), most)


def _evolved(question: Question, swarm: Swarm, count: int, description: str) -> list[Course]:
    courses = []
    with progress(description, count) as advance:
        for course in ordered_map(
            partial(evolve, swarm),
            range(count),
            workers=question.workers,
            scheduler=question.scheduler,
        ):
            courses.append(course)
            advance(1)
    return courses


def _tail(
    question: Question, times: Floats, courses: list[Course]
) -> tuple[Estimate, Estimate] | None:
    """Return the mean times from the start and from the endemic state, if the loss is steady."""
    carriers, until = question.carriers[question.late], times[-1]
    steady = carriers.min() > 0.95 * carriers.max() and question.last_change < until / 4
    if not (steady and question.recurs) or any(each.losses[-1] == 1 for each in courses):
        return None
    losses = -np.log1p(-np.array([each.losses for each in courses]))
    quarters = [(start <= times[:-1]) & (times[:-1] < start + until / 4) for start in until * _LATE]
    third, fourth = (losses[:, each].sum(axis=1) / np.diff(times)[each].sum() for each in quarters)
    hazard = Estimate.mean(fourth)
    if not (_precise(hazard) and 1 / _DRIFT < third.mean() / hazard.value < _DRIFT):
        return None
    # The rate may have as far again to drift as it has from the quarter before.
    drift = math.exp(abs(math.log(third.mean() / hazard.value)))
    hazard = Estimate(hazard.value, hazard.low / drift, hazard.high * drift)
    alive = 1 - np.mean([each.extinct for each in courses], axis=0)
    left = Estimate.mean(np.array([1 - each.extinct[-1] for each in courses]))
    lived, value = float(np.trapezoid(alive, times)), left.value / hazard.value
    factor = math.exp(math.hypot(*(math.log(e.high / e.value) for e in (left, hazard))))
    mean_time = Estimate(lived + value, lived + value / factor, lived + value * factor)
    return mean_time, _reciprocal(hazard)


def _precise(estimate: Estimate) -> bool:
    return 0 < estimate.high < _WIDEST * estimate.value


def _reciprocal(estimate: Estimate) -> Estimate:
    return Estimate(1 / estimate.value, 1 / estimate.high, 1 / estimate.low)
