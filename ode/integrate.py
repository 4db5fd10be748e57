"""The ODE's path, through every change of a scenario."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epicross.model.changes import Effect
from epicross.model.codegen import ArrayFunction, Floats
from epicross.model.expressions import TIME, Expr, evaluate
from epicross.model.model import Model
from epicross.model.scenario import Scenario, check_share
from epicross.model.stages import Markovian, markovian
from epicross.ode.chart import Point
from epicross.ode.stepper import Stepper
from epicross.ode.switches import RESOLUTION, switching_times, time_switches

RTOL = 1e-10
_MOST_STEPS = 1_000_000
_MOST_FIRINGS = 100
"""How many changes may fire in what is next to one instant."""


@dataclass(frozen=True)
class Path:
    """The ODE's solution at the times asked for.

    A row at the time of a change shows the state after it, except that a row at time 0 is always
    the initial state.

    Attributes:
        times: The times.
        states: Counts, by time and compartment. They are never negative.
        tallies: Cumulative events by time and named transition; None unless asked for.
        logs: The natural logarithms of `states`, which hold where a count underflows to 0.
        arguments: By time, the parameters in force and then the scale.
        steps: The work that it took.
    """

    times: Floats
    states: Floats
    tallies: Floats | None
    logs: Floats
    arguments: Floats
    steps: int = 0


def integrate(
    scenario: Scenario,
    times: ArrayLike,
    *,
    tally: bool = False,
    rtol: float = RTOL,
    state: ArrayLike | None = None,
    arguments: ArrayLike | None = None,
) -> Path:
    """Solve the scenario's ODE from time 0. Durations run as stages, which are summed again.

    Args:
        scenario: The scenario.
        times: Times from 0 up, in order. They may go past the scenario's horizon.
        tally: Whether to count each named transition.
        rtol: The error allowed in each step, relative to each class's own size.
        state: Stands in for ``scenario.state``, which saves building a scenario for each trial.
        arguments: Stands in for ``scenario.arguments`` likewise.

    Raises:
        InputError: If a rate turns negative or undefined, or the solution blows up.
    """
    times = np.asarray(times, dtype=float)
    if scenario.structure.timers:
        return _by_stages(_staged(scenario), times, tally, rtol, state, arguments)
    if times[-1] > scenario.until and scenario.effects:
        scenario = scenario.replace(until=float(times[-1]))
    counts = scenario.state if state is None else np.asarray(state, dtype=float)
    values = np.concatenate([counts, np.zeros(len(scenario.model.transitions) if tally else 0)])
    given = scenario.arguments if arguments is None else np.asarray(arguments, dtype=float)
    return _follow(scenario, Point(0.0, values, _logs(counts), given.tolist()), times, rtol)


def resume(
    scenario: Scenario,
    path: Path,
    times: ArrayLike,
    *,
    rtol: float = RTOL,
    most_steps: int = _MOST_STEPS,
) -> Path:
    """Go on from the end of `path` to later `times`, with no more timed changes and no stages."""
    start = Point(
        float(path.times[-1]), path.states[-1], path.logs[-1], path.arguments[-1].tolist()
    )
    return _follow(scenario, start, np.asarray(times, dtype=float), rtol, most_steps, timed=False)


_staged = lru_cache(maxsize=8)(markovian)


def _by_stages(
    staged: Markovian,
    times: Floats,
    tally: bool,
    rtol: float,
    state: ArrayLike | None,
    arguments: ArrayLike | None,
) -> Path:
    model = staged.scenario.model
    groups = [model.indices(stages) for stages in staged.stages.values()]
    start = staged.scenario.state
    if state is not None:
        start[[group[0] for group in groups]] = state
    path = integrate(
        staged.scenario, times, tally=tally, rtol=rtol, state=start, arguments=arguments
    )
    tallies = None if path.tallies is None else staged.fold_tallies(path.tallies)
    logs = np.stack([np.logaddexp.reduce(path.logs[:, group], axis=1) for group in groups], axis=1)
    return Path(times, staged.fold(path.states), tallies, logs, path.arguments, path.steps)


def _follow(
    scenario: Scenario,
    point: Point,
    times: Floats,
    rtol: float,
    most_steps: int = _MOST_STEPS,
    *,
    timed: bool = True,
) -> Path:
    horizon, size = float(times[-1]), len(point.logs)
    stepper = Stepper(scenario, point, times, rtol, most_steps)
    triggers = _Triggers(scenario, point, fresh=timed)
    waiting = deque(scenario.timetable if timed else ())
    switches = _switches(scenario.model, triggers.conditions)
    arguments = np.empty((len(times), len(point.arguments)))
    arguments[:] = point.arguments
    stepper.record(point)
    while True:
        before = point.arguments
        while waiting and waiting[0][0] <= point.time:
            point = _changed(scenario, scenario.effects[waiting.popleft()[1]], point)
        point = triggers.fire(point)
        if point.arguments != before:
            arguments[stepper.filled :] = point.arguments
        stepper.record(point)
        if point.time >= horizon:
            break
        end = min(waiting[0][0], horizon) if waiting else horizon
        if switches:
            jumps = switching_times(switches, scenario.model.arguments, point.arguments, horizon)
            end = _next_stop(jumps, point.time, end, 2 * RESOLUTION * horizon)
        point = stepper.advance(point, end, triggers.turned if triggers.conditions else None)
    tallies = stepper.values[:, size:] if len(point.values) > size else None
    return Path(times, stepper.values[:, :size], tallies, stepper.logs, arguments, stepper.steps)


def _next_stop(jumps: Floats, time: float, end: float, blur: float) -> float:
    """Return the first jump clear of both `time` and `end`, or else `end`."""
    following = int(jumps.searchsorted(time + blur))
    return float(jumps[following]) if (jumps[following:][:1] < end - blur).any() else end


class _Triggers:
    """The changes that wait on a condition, and whether each held when last seen."""

    def __init__(self, scenario: Scenario, start: Point, *, fresh: bool) -> None:
        self._scenario = scenario
        self._effects = [effect for effect in scenario.effects if effect.when is not None]
        self.conditions = tuple(effect.when for effect in self._effects if effect.when is not None)
        self._truths = _compiled(scenario.model, self.conditions)
        self._arguments = start.arguments
        # A condition that holds from the very start fires then.
        unseen = np.zeros(len(self._effects), dtype=bool)
        self._held = unseen if fresh else self._holding(start.time, start.state)
        self._firings: deque[float] = deque(maxlen=_MOST_FIRINGS + len(self._effects))

    def turned(self, times: Floats, states: Floats) -> NDArray[np.bool_]:
        """Say at which points some condition is no longer as it was."""
        return np.asarray(np.any(self._holding(times, states) != self._held, axis=-1))

    def fire(self, point: Point) -> Point:
        """Apply each change whose condition has turned true, and any that this sets off."""
        due: deque[int] = deque()
        while self._effects:
            self._arguments = point.arguments
            holding = self._holding(point.time, point.state)
            due.extend(np.flatnonzero(holding & ~self._held).tolist())
            self._held = holding
            if not due:
                break
            effect = self._effects[due.popleft()]
            self._firings.append(point.time)
            full = len(self._firings) == self._firings.maxlen
            if full and self._firings[0] >= point.time * (1 - 1e-6):
                raise self._scenario.error(
                    f"changes have fired {_MOST_FIRINGS} times at t = {point.time:.6g}",
                    "Leave a gap between the condition that starts a measure and the one that "
                    "ends it, or write the rule into a rate with if(...).",
                    (*effect.key, "when"),
                )
            point = _changed(self._scenario, effect, point)
        return point

    def _holding(self, times: ArrayLike, states: Floats) -> NDArray[np.bool_]:
        return np.asarray(self._truths(times, states, self._arguments) != 0)


def _changed(scenario: Scenario, effect: Effect, point: Point) -> Point:
    """Return the point just after a change."""
    model = scenario.model
    names = (TIME.id, *model.compartments, *model.arguments)
    known = dict(zip(names, (point.time, *point.state.tolist(), *point.arguments), strict=True))

    def value(expr: Expr, name: str, least: float) -> float:
        if not least <= (result := evaluate(expr, known)) < math.inf:
            raise scenario.error(
                f"{name} would be set to {result:.6g} at t = {point.time:.6g}",
                "A value must be finite, and a count cannot be negative.",
                (*effect.key, "set", name),
            )
        return result

    after = Point(point.time, point.values.copy(), point.logs.copy(), list(point.arguments))
    for index, expr in effect.parameters:
        after.arguments[index] = value(expr, model.parameters[index], -np.finfo(float).max)
    for index, expr in effect.counts:
        after.values[index] = value(expr, model.compartments[index], 0.0)
        after.logs[index] = _logs(after.values[index])
    with scenario.locating():
        shares = [check_share(evaluate(pulse.share, known), effect) for pulse in effect.pulses]
    _move(after, effect, shares)
    return after


def _move(point: Point, effect: Effect, shares: Sequence[float]) -> None:
    counts, logs = point.values.copy(), point.logs.copy()
    for pulse, share in zip(effect.pulses, shares, strict=True):
        point.values[pulse.source] *= 1 - share
        point.logs[pulse.source] += _logs(1 - share)
        if (target := pulse.target) is not None:
            point.values[target] += share * counts[pulse.source]
            point.logs[target] = np.logaddexp(point.logs[target], _logs(share) + logs[pulse.source])


def _logs(counts: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(counts), dtype=float)


@lru_cache(maxsize=64)
def _switches(model: Model, conditions: tuple[Expr, ...]) -> tuple[Expr, ...]:
    return time_switches([*(flow.rate for flow in model.flows), *conditions], model.index.keys())


@lru_cache(maxsize=64)
def _compiled(model: Model, conditions: tuple[Expr, ...]) -> ArrayFunction:
    return model.array_function(conditions)
