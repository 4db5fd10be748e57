"""What stops a run of `ssa` between events, as compiled code: changes, and rates that use `t`.

Functions that return a truth value say whether the run goes on.
"""

from __future__ import annotations

import numpy as np

from epicross.model.codegen import Floats
from epicross.stochastic import plan as at
from epicross.stochastic.arrivals import MOST_ROUNDS, arrive, rates_are_valid
from epicross.stochastic.course import fail, inspect, move, record
from epicross.stochastic.draws import Stream, uniform
from epicross.stochastic.jit import helper
from epicross.stochastic.plan import Job, Plan
from epicross.stochastic.tape import evaluate

# A window is opened so narrow that about this many events in it are in doubt.
_DOUBTS_PLANNED = 2.0
_DOUBTS_TOLERATED = 8.0


def reconsider(plan: Plan, job: Job, place: int) -> bool:
    """Take back a lane's latest event, which was in doubt, past a barrier, or from bad shares.

    Waiting times have no memory, so a run may start afresh from the barrier.
    """
    lane, stream = job.lanes[:, place], job.streams[:, place]
    clock, barrier = lane[at.CLOCK], lane[at.BARRIER]
    for row in range(at.COUNTERS, at.COUNTERS + plan.counters):
        lane[row] = lane[row + plan.counters]
    lane[at.EVENTS] -= 1.0
    lane[at.CLOCK] = lane[at.PREVIOUS] if np.isnan(clock) else min(clock, barrier)
    if not record(job, lane, at.COUNTERS, lane[at.CLOCK]):
        return False
    if clock <= barrier:
        if not (_resolve_doubt(plan, job, lane, stream) and inspect(plan, job, lane)):
            return False
        if lane[at.DOUBTS] <= _DOUBTS_TOLERATED:
            return True
    for _ in range(MOST_ROUNDS):
        if not arrive(plan, job, lane, stream):
            return False
        if _opens_window(plan, job, lane):
            return True
        # A trigger turns, or a bound is infinite, between this time and the next that a float has.
        lane[at.CLOCK] = lane[at.CLOSES]
    return fail(job, lane, at.UNBOUNDED, at.NOWHERE)


@helper
def _resolve_doubt(plan: Plan, job: Job, lane: Floats, stream: Stream) -> bool:
    """Give an event in doubt to a flow whose rate is above its sure share, or to none."""
    evaluate(plan.tape, at.SHARES_PROGRAM, lane)
    evaluate(plan.tape, at.RATES_PROGRAM, lane)
    if not rates_are_valid(plan, job, lane):
        return False
    lane[at.DOUBTS] += 1.0
    lane[at.STALE] = 1.0
    doubtful = 0.0
    for share in range(plan.flows, len(plan.shares)):
        doubtful += lane[plan.shares[share]]
    pick = uniform(stream) * doubtful
    for flow in range(plan.flows):
        pick -= lane[plan.rates[flow]] - lane[plan.shares[flow]]
        if pick < 0.0:
            move(plan, lane, flow, 1.0)
            lane[at.EVENTS] += 1.0
            break
    return True


@helper
def _opens_window(plan: Plan, job: Job, lane: Floats) -> bool:
    """Put the shares on the tape, halving the window until they suit. Say if they are valid."""
    clock, width = lane[at.CLOCK], lane[at.WIDTH]
    soonest, latest = np.nextafter(clock, np.inf), min(lane[at.BARRIER], job.end)
    lane[at.OPENS], lane[at.DOUBTS] = clock, 0.0
    while True:
        closes = lane[at.CLOSES] = max(soonest, min(clock + width, latest))
        evaluate(plan.tape, at.SHARES_PROGRAM, lane)
        if not plan.windowed:
            return True
        valid, doubts = True, 0.0
        for row in plan.shares:
            valid &= 0.0 <= lane[row] < np.inf
        for row in plan.ranges:
            doubts += lane[row] * (closes - clock)
        if closes == soonest or (valid and doubts <= _DOUBTS_PLANNED):
            break
        width = (closes - clock) / 2.0
    lane[at.WIDTH] = min(2.0 * width, job.end) if doubts < _DOUBTS_PLANNED / 4 else width
    lane[at.BARRIER], lane[at.HORIZON] = closes, min(lane[at.HORIZON], closes)
    return valid
