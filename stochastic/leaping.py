"""The compiled driver of `tau`, which is the same for every model.

A leap is Anderson and Mattingly's weak trapezoidal step, as Hu, Li and Min apply it to jumps: half
a leap at the present rates, then half at rates extrapolated from where that led. It is of second
order in means and variances. Flows that touch a rare class fire one at a time, on their own clock.
"""

from __future__ import annotations

import math

import numpy as np

from epicross.model.codegen import Floats
from epicross.stochastic import plan as at
from epicross.stochastic.arrivals import MOST_ROUNDS, arrive, rates_are_valid
from epicross.stochastic.course import begin, fail, move
from epicross.stochastic.draws import Stream, exponential, poisson, uniform
from epicross.stochastic.jit import helper, pointer
from epicross.stochastic.leap_sizes import RARE, TOLERANCE
from epicross.stochastic.plan import Job, Plan
from epicross.stochastic.references import referred
from epicross.stochastic.tape import evaluate

# The rows of the scratch array. By flow: rates now and at the leap's end, and 1 if exact.
# By the row of a counter: what enters and what leaves in unit time.
SCRATCH = _NOW, _AHEAD, _EXACT, _ENTERING, _LEAVING = range(5)
_FEW_EVENTS = 0.01


def drive(whole_plan: Plan, whole_job: Job, leaps: int, scratch: Floats) -> None:
    """Work on a job, in its one lane, for so many leaps."""
    plan, job = referred(whole_plan), referred(whole_job)
    lane, stream, progress = job.lanes[:, 0], job.streams[:, 0], job.progress
    for _ in range(leaps):
        if not progress[at.BUSY]:
            if progress[at.STARTED] == len(job.recorded) or progress[at.FAULT] != at.NO_FAULT:
                return
            begin(job, lane, stream)
        goes_on = arrive(plan, job, lane, stream)
        if goes_on:
            limit = _class_limit(plan, lane, scratch)
            goes_on = _leap(
                plan, job, lane, stream, scratch, _end_of_leap(plan, lane, scratch, limit)
            )
        progress[at.BUSY] = goes_on
        if not goes_on:
            progress[at.EVENTS_DONE] += np.int64(lane[at.EVENTS])


@helper
def _class_limit(plan: Plan, lane: Floats, scratch: Floats) -> float:
    """Mark the exact flows, and return the longest leap that turns over no class too much."""
    moves, starts = pointer(plan.moves), pointer(plan.move_starts)
    last = at.COUNTERS + plan.compartments
    for row in range(at.COUNTERS, at.COUNTERS + plan.counters):
        scratch[_ENTERING, row] = scratch[_LEAVING, row] = 0.0
    for flow in range(plan.flows):
        rate, exact = lane[plan.rates[flow]], False
        for entry in range(2 * starts[flow], 2 * starts[flow + 1], 2):
            exact |= moves[entry] < last and lane[moves[entry]] < RARE * abs(moves[entry + 1])
        scratch[_NOW, flow], scratch[_EXACT, flow] = rate, exact
        for entry in range(2 * starts[flow], 2 * starts[flow + 1] * (not exact), 2):
            side = _ENTERING if moves[entry + 1] > 0 else _LEAVING
            scratch[side, moves[entry]] += abs(moves[entry + 1]) * rate
    limit = np.inf
    for row in range(at.COUNTERS, last):
        turnover = max(scratch[_ENTERING, row], scratch[_LEAVING, row])
        if turnover > 0.0:
            limit = min(limit, TOLERANCE * lane[row] / turnover)
    return limit


@helper
def _end_of_leap(plan: Plan, lane: Floats, scratch: Floats, limit: float) -> float:
    """Halve the leap until the rates at its expected end, which are kept, are near the present.

    Nothing random is looked at, since to reject a leap for its outcome would bias the run.
    """
    clock, last = lane[at.CLOCK], at.COUNTERS + plan.compartments
    soonest, width = np.nextafter(clock, np.inf), min(limit, 2.0 * lane[at.WIDTH])
    for row in range(at.COUNTERS, last):
        lane[row + plan.counters] = lane[row]
    while True:
        closes: float = max(soonest, min(clock + width, lane[at.HORIZON]))
        length = closes - clock
        lane[at.OPENS], lane[at.CLOSES], lane[at.CLOCK] = clock, closes, closes
        suits = not plan.windowed or _steady_in_time(plan, lane, scratch, length)
        for row in range(at.COUNTERS, last):
            lane[row] += length * (scratch[_ENTERING, row] - scratch[_LEAVING, row])
        suits &= _steady_ahead(plan, lane, scratch, length)
        for row in range(at.COUNTERS, last):
            lane[row] = lane[row + plan.counters]
        if suits or closes == soonest:
            lane[at.CLOCK], lane[at.WIDTH] = clock, width
            lane[at.DOUBTS] = 0.0 if closes > soonest else lane[at.DOUBTS] + 1.0
            return closes
        width = length / 2.0


@helper
def _steady_in_time(plan: Plan, lane: Floats, scratch: Floats, length: float) -> bool:
    """Say whether, at the present counts, no rate moves much in the window and no trigger turns."""
    evaluate(plan.tape, at.SHARES_PROGRAM, lane)
    steady = True
    for row in plan.shares:
        steady &= lane[row] >= 0.0
    for flow in range(plan.flows):
        steady &= _slight(lane[plan.ranges[flow]], scratch[_NOW, flow], length)
    return steady


@helper
def _steady_ahead(plan: Plan, lane: Floats, scratch: Floats, length: float) -> bool:
    """Say whether the lane's rates and triggers are much as they were, and keep the rates."""
    evaluate(plan.tape, at.RATES_PROGRAM, lane)
    steady, total = True, 0.0
    for flow in range(plan.flows):
        now, ahead = scratch[_NOW, flow], lane[plan.rates[flow]]
        # The expected counts are not whole, so a rate may be undefined there and nowhere real.
        ahead = scratch[_AHEAD, flow] = ahead if 0.0 <= ahead < at.HUGE_RATE else 0.0
        steady &= _slight(abs(ahead - now), now, length)
        total += now
    for trigger in range(len(plan.triggers)):
        turns = lane[plan.triggers[trigger, 1]] != lane[plan.triggers[trigger, 2]]
        steady &= not turns or total * length <= 1.0
    return steady


@helper
def _slight(change: float, rate: float, length: float) -> bool:
    return change <= TOLERANCE * rate or change * length <= TOLERANCE * _FEW_EVENTS


@helper
def _leap(plan: Plan, job: Job, lane: Floats, stream: Stream, scratch: Floats, end: float) -> bool:
    """Leap to `end`, or to the first event of an exact flow. Say whether the run goes on."""
    if lane[at.DOUBTS] > MOST_ROUNDS:
        return fail(job, lane, at.UNBOUNDED, at.NOWHERE)
    clock = lane[at.CLOCK]
    reached, chosen = _first_exact_event(plan, stream, scratch, end - clock)
    half = reached * (end - clock) / 2.0
    for flow in range(plan.flows):
        if not scratch[_EXACT, flow]:
            _fire(plan, lane, flow, poisson(stream, scratch[_NOW, flow] * half))
    lane[at.CLOCK] = clock + half
    evaluate(plan.tape, at.RATES_PROGRAM, lane)
    if not rates_are_valid(plan, job, lane):
        return False
    for flow in range(plan.flows):
        # A rate may be a counter's own row, so all are read before any flow fires.
        scratch[_AHEAD, flow] = max(2.0 * lane[plan.rates[flow]] - scratch[_NOW, flow], 0.0)
    for flow in range(plan.flows):
        if not scratch[_EXACT, flow]:
            _fire(plan, lane, flow, poisson(stream, scratch[_AHEAD, flow] * half))
    if chosen != at.NOWHERE:
        _fire(plan, lane, chosen, 1.0)
    lane[at.CLOCK] = end if chosen == at.NOWHERE else min(clock + 2.0 * half, end)
    return True


@helper
def _first_exact_event(
    plan: Plan, stream: Stream, scratch: Floats, length: float
) -> tuple[float, int]:
    """Return how far into the leap an exact flow first fires, and which. Rates move linearly."""
    now = ahead = 0.0
    for flow in range(plan.flows):
        now += scratch[_EXACT, flow] * scratch[_NOW, flow]
        ahead += scratch[_EXACT, flow] * scratch[_AHEAD, flow]
    wait = exponential(stream) / length
    if not wait < (now + ahead) / 2.0:
        return 1.0, at.NOWHERE
    then = math.sqrt(max(now * now + 2.0 * (ahead - now) * wait, 0.0))
    reached, pick = 2.0 * wait / (now + then), uniform(stream) * then
    for flow in range(plan.flows):
        rate = (1.0 - reached) * scratch[_NOW, flow] + reached * scratch[_AHEAD, flow]
        pick -= scratch[_EXACT, flow] * rate
        if pick < 0.0:
            return reached, flow
    return reached, at.NOWHERE


@helper
def _fire(plan: Plan, lane: Floats, flow: int, times: float) -> None:
    """Fire a flow so many times, or as many as there are individuals for."""
    moves, starts = pointer(plan.moves), pointer(plan.move_starts)
    for entry in range(2 * starts[flow], 2 * starts[flow + 1], 2):
        if lane[moves[entry]] + times * moves[entry + 1] < 0.0:
            times = np.floor(lane[moves[entry]] / -moves[entry + 1])
    move(plan, lane, flow, times)
    lane[at.EVENTS] += times
