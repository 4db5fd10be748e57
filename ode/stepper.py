"""Carries a point forward in time between changes, with LSODA."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import BDF, LSODA, ODEintWarning, odeint

from epicross.model.codegen import Floats
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario
from epicross.ode.chart import SWAMPING, Chart, Point
from epicross.ode.switches import RESOLUTION

Watch = Callable[[Floats, Floats], NDArray[np.bool_]]
"""Says, for times and their states, whether to stop there."""

_FLOOR = 1e-10
"""The share of the initial population below which a class is followed in logarithms."""
_HYSTERESIS = 1e4
_UNBOUNDED = 1e100
_SUDDEN = 1e10
"""A logarithm that falls this many times faster than the stretch is old is on its way to zero."""
_QUICK_CALLS = 50_000
_MOST_STALLS = 1_000
_RESTART_COST = 50
_LOOKS_PER_STEP = 8
_IDLE_STEPS = 200
_FINEST_RTOL = 1e-13

_solver_lock = threading.RLock()


@contextmanager
def lsoda_turn() -> Iterator[None]:
    """Use LSODA alone: before scipy 1.17 its state was global, as warning filters still are."""
    with _solver_lock, warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        warnings.filterwarnings("ignore", "lsoda")
        yield


class _NeedsCareError(Exception):
    """The quick solver met something that has to be watched step by step."""


class Stepper:
    """Integrates a scenario's ODE, and fills in a row for each of `times` that it passes.

    Attributes:
        values: The counts and tallies, by time.
        logs: The logarithms of the counts, by time.
        filled: How many rows are done.
        steps: The work done so far, in steps.
    """

    def __init__(
        self, scenario: Scenario, start: Point, times: Floats, rtol: float, most_steps: int
    ) -> None:
        self._scenario = scenario
        self._times = times
        self._rtol = rtol
        self._size = float(start.state.sum()) or scenario.scale
        self._floor = _FLOOR * self._size
        self._most_steps = most_steps + 10 * _RESTART_COST * len(scenario.timetable)
        self._stalls = self.steps = 0
        self.values = np.empty((len(times), len(start.values)))
        self.logs = np.empty((len(times), len(start.logs)))
        self.filled = 0

    def record(self, point: Point) -> None:
        """Fill with `point` the rows up to and including its time."""
        rows = slice(self.filled, int(self._times.searchsorted(point.time, "right")))
        self.values[rows], self.logs[rows] = point.values, point.logs
        self.filled = max(self.filled, rows.stop)

    def advance(self, point: Point, end: float, watch: Watch | None) -> Point:
        """Go on towards `end`, and return where it stopped. The row there is left to fill."""
        chart = self._seeded(point, end)
        with lsoda_turn():
            if not (watch or chart.logged or chart.pinned):
                try:
                    return replace(self._quickly(chart, end), time=end)
                except (_NeedsCareError, ODEintWarning):
                    pass
            elapsed, reached = self._carefully(chart, end, watch)
        return replace(reached, time=end if elapsed >= chart.span else min(reached.time, end))

    def _chart(self, point: Point, end: float, counted: Sequence[int] = ()) -> Chart:
        margin = 2 * RESOLUTION * self._times[-1]
        ramp = min(1e3 * self._rtol, 1e-2)
        model = self._scenario.model
        return Chart(
            model, point, end, floor=self._floor, ramp=ramp, margin=float(margin), counted=counted
        )

    def _seeded(self, point: Point, end: float) -> Chart:
        """Give each class an instant's inflow, so that one fed by a tiny class has a logarithm."""
        chart = self._chart(point, end)
        for _ in range(chart.size if chart.logged else 0):
            gains = chart.log_gains(1e-16 * chart.span)
            gains[list(chart.pinned)] = -np.inf
            if not (fed := np.flatnonzero(np.isfinite(gains) & (gains > point.logs + 1))).size:
                break
            point = replace(point, values=point.values.copy(), logs=point.logs.copy())
            point.logs[fed], point.values[fed] = gains[fed], np.exp(gains[fed])
            chart = self._chart(point, end)
        counted: list[int] = []
        while chart.logged and (flooded := chart.flooded(0.0, chart.origin)):
            counted += flooded
            chart = self._chart(point, end, counted)
        return chart

    def _quickly(self, chart: Chart, end: float) -> Point:
        """Cross the whole stretch in one compiled loop, unless a class gets near zero."""
        floor, size, calls = self._floor, chart.size, iter(range(_QUICK_CALLS))

        def slope(elapsed: float, y: Floats) -> list[float]:
            x = y.tolist()
            change = chart.change(elapsed, x)
            if change.pop() < 0 or not abs(sum(change)) < _UNBOUNDED or next(calls, None) is None:
                raise _NeedsCareError
            if min(x) < floor and any(x[i] < floor and change[i] < 0 for i in range(size)):
                raise _NeedsCareError
            return change

        inside = self._times[self.filled : self._times.searchsorted(end)] - chart.start
        # LSODA refuses an output time within rounding error of its start.
        inside[inside < 1e-15 * chart.span] = 0.0
        rows: Floats = odeint(
            slope,
            chart.origin,
            np.concatenate([[0.0], inside, [chart.span]]),
            Dfun=chart.jacobian,
            tfirst=True,
            rtol=self._rtol,
            atol=self._rtol * floor,
            tcrit=np.array([chart.span]),
            mxstep=_QUICK_CALLS,
        )
        self._fill(chart, rows[1:-1])
        # Two calls make a step, which here costs a quarter of one that is watched.
        self.steps += next(calls, _QUICK_CALLS) // 8
        return chart.point(chart.span, rows[-1])

    def _carefully(self, chart: Chart, end: float, watch: Watch | None) -> tuple[float, Point]:
        """Step until the stretch ends, the watch calls a halt, or the chart no longer suits."""
        self.steps += _RESTART_COST
        solver: LSODA | BDF = self._solver(chart)
        mark = chart.origin
        counted = [i for i in range(chart.size) if i not in (*chart.logged, *chart.pinned)]
        ceiling = math.log(_HYSTERESIS * self._floor)
        busiest = self._check_rates(chart, 0.0, chart.origin, 0.0)
        while True:
            if self.steps % _IDLE_STEPS == 0 and solver.t > 0:
                solver, mark = self._unstuck(chart, solver, mark), solver.y.copy()
            since, before = solver.t, solver.y
            solver.step()
            self._count_step(chart.start + since)
            now, y = solver.t, solver.y
            if undefined := not math.isfinite(y.sum()):
                guess = before + (now - since) * np.array(chart.slope(since, before))
                self._check_rates(chart, now, guess, busiest)
            if undefined or solver.status == "failed" or now - since <= 1e-15 * now:
                return self._past_stall(chart, since, before)
            sunk = [i for i in counted if y[i] < self._floor and y[i] < before[i]]
            halt = self._first_halt(chart, solver, before, sunk, watch) if sunk or watch else None
            if halt is not None:
                now, y = halt, solver.dense_output()(halt)
            busiest = self._check_rates(chart, now, y, busiest)
            self._fill_from(chart, solver, min(chart.start + now, end))
            steep = _SUDDEN * (now - since) / now
            emptied = [i for i in chart.logged if before[i] - y[i] > steep]
            surging = any(y[i] - before[i] > SWAMPING * (now - since) / end for i in chart.logged)
            if (
                halt is not None
                or solver.status == "finished"
                or emptied
                or (isinstance(solver, BDF) and any(y[i] < mark[i] / 2 for i in counted))
                or (surging and chart.flooded(now, y))
                or any(y[i] > ceiling for i in chart.logged)
                or any(y[i] > 2 * self._floor for i in chart.pinned)
            ):
                point = chart.point(now, y)
                point.values[emptied], point.logs[emptied] = 0.0, -np.inf
                return now, point

    def _solver(self, chart: Chart) -> LSODA:
        rtol = np.full(len(chart.origin), self._rtol)
        atol = rtol * self._floor
        rtol[chart.logged], atol[chart.logged] = _FINEST_RTOL, self._rtol
        # A pinned class's inflow and outflow cancel only to rounding error.
        atol[list(chart.pinned)] = self._floor / 100
        return LSODA(
            chart.slope,  # type: ignore[arg-type]
            0.0,
            chart.origin,
            chart.span,
            rtol=rtol,
            atol=atol,
            jac=chart.jacobian,
        )

    def _unstuck(self, chart: Chart, solver: LSODA | BDF, earlier: Floats) -> LSODA | BDF:
        """Change to BDF if the counts are at rest, where LSODA may never notice stiffness."""
        counts = np.delete(np.arange(chart.size), chart.logged)
        at_rest = np.allclose(solver.y[counts], earlier[counts], rtol=1e3 * self._rtol, atol=0)
        if isinstance(solver, BDF) or not (at_rest and chart.logged):
            return solver
        trends = (np.array(chart.slope(solver.t, y))[chart.logged] for y in (solver.y, earlier))
        if not np.allclose(next(trends), next(trends), rtol=1e-3, atol=self._rtol / solver.t):
            return solver
        atol = self._rtol * np.maximum(solver.y, self._floor)
        atol[chart.logged], atol[list(chart.pinned)] = self._rtol, self._floor / 100
        # The stubs know of no tolerance for each component.
        return BDF(  # type: ignore[call-overload, no-any-return]
            chart.slope,
            solver.t,
            solver.y,
            chart.span,
            rtol=10 * _FINEST_RTOL,
            atol=atol,
            jac=chart.jacobian,
        )

    def _first_halt(
        self,
        chart: Chart,
        solver: LSODA | BDF,
        before: Floats,
        sunk: list[int],
        watch: Watch | None,
    ) -> float | None:
        """Return the first time in the last step at which a class sank or the watch called."""
        curve = solver.dense_output()
        levels = np.where(before[sunk] > self._floor, self._floor, 0.0)

        def halts(times: Floats) -> NDArray[np.bool_]:
            y = curve(times).T
            low: NDArray[np.bool_] = np.any(y[:, sunk] < levels, axis=1)
            if watch is None:
                return low
            return low | watch(chart.start + times, chart.counts_and_logs(y)[0][:, : chart.size])

        low, high, found = curve.t_min, curve.t_max, False
        while not found or high - low > 1e-15 * (chart.start + high) + 1e-30 * chart.span:
            times = np.linspace(low, high, _LOOKS_PER_STEP + 1)
            if not (hits := np.flatnonzero(halts(times[1:]))).size:
                break
            low, high, found = float(times[hits[0]]), float(times[hits[0] + 1]), True
        return float(high) if found or sunk else None

    def _past_stall(self, chart: Chart, elapsed: float, y: Floats) -> tuple[float, Point]:
        """Hop over a kink too sharp to resolve, as when an inflow starts into a tiny class."""
        self._stalls += 1
        hop = min(1e-12 * (chart.start + chart.span), chart.span - elapsed)
        point = chart.point(elapsed, y)
        if point.state.max() > 1e4 * self._size:
            raise self._blow_up(point)
        if self._stalls > _MOST_STALLS:
            raise self._stuck(point.time)
        step = hop * np.array(chart.slope(elapsed, y))
        step[chart.logged] = np.clip(step[chart.logged], -1.0, 1.0)
        self._check_rates(chart, elapsed + hop, y + step, sum(chart.rates(elapsed, y)))
        self.record(point)
        return elapsed + hop, chart.point(elapsed + hop, y + step)

    def _check_rates(self, chart: Chart, elapsed: float, y: Floats, busiest: float) -> float:
        """Refuse a rate that is negative beyond the solver's error. Return the busiest total."""
        if y[: chart.size].max() > _UNBOUNDED:
            raise self._blow_up(chart.point(elapsed, y))
        rates = chart.rates(elapsed, y)
        total = sum(rates)
        if min(rates, default=0.0) >= 0 and total < math.inf:
            return max(busiest, total)
        slack = 1e3 * self._rtol * max(busiest, self._size / self._times[-1])
        for flow, rate in zip(self._scenario.model.flows, rates, strict=True):
            if not -slack <= rate < math.inf:
                raise self._scenario.rate_error(flow, rate, chart.start + elapsed)
        return busiest

    def _count_step(self, time: float) -> None:
        self.steps += 1
        if self.steps > self._most_steps:
            raise self._stuck(time)

    def _fill_from(self, chart: Chart, solver: LSODA | BDF, time: float) -> None:
        if self.filled < len(self._times) and self._times[self.filled] < time:
            times = self._times[self.filled : self._times.searchsorted(time)]
            self._fill(chart, solver.dense_output()(times - chart.start).T)

    def _fill(self, chart: Chart, rows: Floats) -> None:
        span = slice(self.filled, self.filled + len(rows))
        self.values[span], self.logs[span] = chart.counts_and_logs(rows)
        self.filled = span.stop

    def _blow_up(self, point: Point) -> InputError:
        name = self._scenario.model.compartments[int(point.state.argmax())]
        return self._scenario.error(
            f"the ODE blows up: {name} reaches {point.state.max():.3g} by t = {point.time:.6g}",
            "Check the rates that feed it, or stop earlier with a smaller 'until'.",
            ("initial", name),
        )

    def _stuck(self, time: float) -> InputError:
        return self._scenario.error(
            f"the ODE's solver cannot get past t = {time:.6g}",
            "Look for a rate that jumps to and fro or is unbounded there, or lower 'until'.",
        )
