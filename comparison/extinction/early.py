"""Early extinction in a large population, from the branching process."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from epicross.comparison.extinction.findings import Curve, Estimate, Finding
from epicross.comparison.extinction.question import Question
from epicross.comparison.extinction.steady import backgrounds, disease_free, endemic
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.ode.integrate import integrate
from epicross.stochastic.branching import Branching, Linearisation, ending_chances
from epicross.stochastic.jumps import OutOfReachError

_KNOTS = 256
_MOST_PIECES = 200
_LEAST_GROWTH = 100
_AMPLE_GROWTH = 1e8
_MANY = 0.05


@dataclass(frozen=True)
class IndexCase:
    """The fate of one case in a large population at equilibrium.

    Attributes:
        infection: What it carries.
        compartment: The class that it is in.
        resident: The other infections that are endemic; empty if the population is free of them.
        ultimately: The chance that its line of cases ends.
        by_horizon: The chance that it has ended by the horizon.
    """

    infection: str
    compartment: str
    resident: tuple[str, ...]
    ultimately: float
    by_horizon: float


def early(question: Question) -> Finding:
    """Return the chance that the initial cases start no outbreak, or raise `OutOfReachError`."""
    finding, scenario = _from_start(question), question.staged.scenario
    if finding.early == Estimate.exactly(1.0) and question.recurs:
        point = endemic(scenario, question.staged_group)
        columns = scenario.model.indices(question.staged_group)
        if point and abs(question.carriers[-1] / point.state[columns].sum() - 1) < 0.1:
            raise OutOfReachError("a few cases would die out, but the ODE keeps as many as these")
    if question.cases > _MANY * question.size:
        share = question.cases / question.size
        return replace(finding, detail=f"{finding.detail} It is rough here: {share:.0%} are cases.")
    return finding


def _from_start(question: Question) -> Finding:
    scenario = question.staged.scenario
    derived = Linearisation(scenario, question.infection)
    background = _background(question)
    path = integrate(scenario, question.times, state=background)
    still = np.allclose(path.states, background, rtol=1e-8, atol=1e-8)
    detail = "The limit of a large population, in which cases do not compete"
    if still and not scenario.model.depends_on_time and not scenario.timetable:
        process = _required(derived.around(background))
        by = process.from_state(scenario.counts, process.by(question.times))
        return Finding(
            "branching",
            f"{detail}.",
            early=Estimate.exactly(float(process.from_state(scenario.counts))),
            curve=Curve(question.times, by, by, by),
        )
    # The question is settled once the survivors would have become an outbreak.
    processes = [
        _required(derived.around(state, arguments, time))
        for state, arguments, time in zip(path.states, path.arguments, path.times, strict=True)
    ]
    growth = cumulative_trapezoid([each.growth_rate for each in processes], path.times, initial=0)
    last = horizon = len(growth) - 1
    if growth.max() >= math.log(max(background.sum() / question.cases, _LEAST_GROWTH)):
        last = int(np.argmax(growth >= min(growth.max(), math.log(_AMPLE_GROWTH))))
    pieces = list(_pieces(scenario, derived, background, float(path.times[last])))
    chances = ending_chances(pieces, processes[last].ultimate * (last == horizon))
    return Finding(
        "branching",
        f"{detail}, following the ODE without cases up to t = {path.times[last]:.3g}.",
        early=Estimate.exactly(float(processes[0].from_state(scenario.counts, chances))),
    )


def index_cases(question: Question) -> Iterator[IndexCase]:
    """Yield each kind of index case: without disease, and where other infections are endemic."""
    scenario, infections = question.staged.scenario, question.scenario.model.infections
    for infection in [question.infection] if question.infection else infections:
        derived = Linearisation(scenario, infection)
        for resident, state in backgrounds(scenario, derived.types):
            process = derived.around(state)
            if process is None or process.arrivals.any():
                continue
            by_horizon = process.by(scenario.until)[0]
            for name in infections[infection]:
                first = process.types.index(question.staged.stages[name][0])
                chances = float(process.ultimate[first]), float(by_horizon[first])
                yield IndexCase(infection, name, resident, *chances)


def _required(process: Branching | None) -> Branching:
    if process is None:
        raise OutOfReachError("a rate is not proportional to the number of cases when they are few")
    return process


def _background(question: Question) -> Floats:
    """Return the start with its cases replaced by others of their own population."""
    scenario = question.staged.scenario
    model, state = scenario.model, scenario.counts.astype(float)
    state[model.indices(question.staged_group)] = 0.0
    # A start that is the disease-free state, but for its cases and rounding, is meant as that.
    free = disease_free(scenario)
    if free is not None and np.abs(free - state).max() <= question.cases + 0.5:
        return free
    for members in map(model.indices, model.populations.values()):
        if state[members].any():
            state[members] *= scenario.counts[members].sum() / state[members].sum()
    return state


def _pieces(
    scenario: Scenario, derived: Linearisation, background: Floats, until: float
) -> Iterator[tuple[float, float, Callable[[float], Branching]]]:
    """Yield the process along the path without cases, between one change and the next."""
    changes = [(time, number) for time, number in scenario.timetable if time < until]
    types = set(scenario.model.indices(derived.types))
    for effect in (scenario.effects[number] for _, number in changes):
        if types & {*(pulse.source for pulse in effect.pulses), *dict(effect.counts)}:
            raise OutOfReachError("a change moves cases before an outbreak could have grown")
    if len(changes) > _MOST_PIECES:
        raise OutOfReachError("there are too many changes to follow")
    edges = list(pairwise(sorted({0.0, until, *(time for time, _ in changes)})))
    shares = np.linspace(1e-9, 1 - 1e-9, max(8, _KNOTS // len(edges)))
    knots = np.array([start + shares * (end - start) for start, end in edges])
    path = integrate(scenario, knots.ravel(), state=background)
    for number, (start, end) in enumerate(edges):
        rows = slice(number * len(shares), (number + 1) * len(shares))
        yield start, end, _along(derived, knots[number], path.states[rows], path.arguments[rows][0])


def _along(
    derived: Linearisation, times: Floats, states: Floats, arguments: Floats
) -> Callable[[float], Branching]:
    spline = CubicSpline(times, states)
    return lambda time: _required(derived.around(np.maximum(spline(time), 0), arguments, time))
