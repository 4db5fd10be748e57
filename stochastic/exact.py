"""The compiled driver of `ssa`, which is the same for every model.

An inner loop gives events to the lanes until some need attention: they have passed an output time
or a barrier, drawn a doubtful share or a bad one, or are due for inspection.
"""

from __future__ import annotations

import numpy as np

from epicross.model.codegen import Floats
from epicross.stochastic import plan as at
from epicross.stochastic.course import (
    LONGEST_STRETCH,
    MOST_ROUNDS,
    arrive,
    begin,
    fail,
    inspect,
    move,
    rates_are_valid,
    record,
)
from epicross.stochastic.draws import STREAM_WORDS, Stream, exponential, uniform
from epicross.stochastic.jit import call_address, helper, inlined, leading_zeros, pointer
from epicross.stochastic.plan import Job, Plan
from epicross.stochastic.tape import evaluate

# A window is opened so narrow that about this many events in it are in doubt.
_DOUBTS_PLANNED = 2.0
_DOUBTS_TOLERATED = 8.0


def drive_lanes(
    plan: Plan, job: Job, lanes: Floats, streams: Stream, work: float, advance: int
) -> None:
    """Run a small model for about `work` events, through its generated loop at `advance`."""
    while work > 0.0:
        flagged = 0
        if job.progress[at.BUSY] > 0:
            arguments = pointer(lanes), pointer(streams), job.progress[at.BUSY]
            flagged = call_address(advance, arguments)
        work -= _attend(plan, job, lanes, streams, flagged)


def drive_tree(plan: Plan, job: Job, lanes: Floats, streams: Stream, work: float) -> None:
    """Run a large model for about `work` events, in one lane."""
    while work > 0.0:
        if job.progress[at.BUSY] > 0:
            _advance_by_tree(plan, lanes, streams[:, 0])
        work -= _attend(plan, job, lanes, streams, job.progress[at.BUSY])


@inlined
def _advance_by_tree(plan: Plan, lanes: Floats, stream: Stream) -> None:
    """Do as the generated loop does, but work out only the shares that each event changes."""
    cells, tree, leaves = pointer(lanes), pointer(plan.tree), len(plan.tree) // 2
    first_update = len(plan.tape.starts) - 1 - plan.flows
    if cells[at.STALE]:
        evaluate(plan.tape, at.SHARES_PROGRAM, lanes, 0)
    calm = True
    while calm:
        total = cells[tree[1]]
        wait = exponential(stream) / abs(total) if total < np.inf else np.nan
        pick, node = uniform(stream) * total, 1
        while node < leaves:
            left = cells[tree[2 * node]]
            right = (pick >= left) & (cells[tree[2 * node + 1]] > 0.0)
            pick, node = pick - right * left, 2 * node + right
        flow = node - leaves
        cells[at.PREVIOUS] = cells[at.CLOCK]
        cells[at.CLOCK] += wait
        cells[at.EVENTS] += 1.0
        cells[at.DOUBT] = flow >= plan.flows
        calm = cells[at.CLOCK] < cells[at.HORIZON] and flow < plan.flows
        if not calm:
            for row in range(at.COUNTERS, at.COUNTERS + plan.counters):
                cells[row + plan.counters] = cells[row]
        if flow < plan.flows:
            move(plan, lanes, 0, flow, 1.0)
            evaluate(plan.tape, first_update + flow, lanes, 0)
        calm &= cells[at.EVENTS] < cells[at.DUE]
    cells[at.STALE] = 0.0


@inlined
def _attend(plan: Plan, job: Job, lanes: Floats, streams: Stream, flagged: int) -> float:
    """See to the flagged lanes, and fill the free ones. Return a measure of the work done."""
    cells, stride, work = pointer(lanes), lanes.shape[1], 1.0
    # From the last lane down, so that a lane which fills a gap has already been seen to.
    while flagged != 0:
        lane = 63 - leading_zeros(flagged)
        flagged ^= 1 << lane
        clock = cells[at.CLOCK * stride + lane]
        if clock <= cells[at.BARRIER * stride + lane] and not cells[at.DOUBT * stride + lane]:
            goes_on = record(job, lanes, lane, at.COUNTERS + plan.counters, clock)
            if not goes_on:
                cells[at.EVENTS * stride + lane] -= 1.0
            elif cells[at.EVENTS * stride + lane] >= cells[at.DUE * stride + lane]:
                goes_on = inspect(plan, job, lanes, lane)
                work += cells[at.DUE * stride + lane] - cells[at.EVENTS * stride + lane]
        else:
            goes_on = _reconsider(plan, job, lanes, lane, streams[:, lane])
            work += LONGEST_STRETCH / 16
        if not goes_on:
            work += _retire(job, lanes, lane, streams)
    while job.progress[at.BUSY] < stride and job.progress[at.STARTED] < len(job.recorded):
        lane = job.progress[at.BUSY]
        begin(job, lanes, lane, streams[:, lane])
        job.progress[at.BUSY] += _settle(plan, job, lanes, lane, streams[:, lane])
    return work if job.progress[at.BUSY] > 0 and job.fault[0] == at.NO_FAULT else np.inf


@inlined
def _retire(job: Job, lanes: Floats, lane: int, streams: Stream) -> float:
    """Give a finished run's lane to the last busy one, and return the run's events."""
    events: float = lanes[at.EVENTS, lane]
    job.progress[at.EVENTS_DONE] += int(events)
    job.progress[at.BUSY] -= 1
    last = job.progress[at.BUSY]
    for row in range(len(lanes)):
        lanes[row, lane] = lanes[row, last]
    for word in range(STREAM_WORDS):
        streams[word, lane] = streams[word, last]
    return events


@helper
def _reconsider(plan: Plan, job: Job, lanes: Floats, lane: int, stream: Stream) -> bool:
    """Take back the latest event, which was in doubt, past a barrier, or drawn from bad shares.

    Waiting times have no memory, so a run may start afresh from the barrier.
    """
    clock, barrier = lanes[at.CLOCK, lane], lanes[at.BARRIER, lane]
    for row in range(at.COUNTERS, at.COUNTERS + plan.counters):
        lanes[row, lane] = lanes[row + plan.counters, lane]
    lanes[at.EVENTS, lane] -= 1.0
    lanes[at.CLOCK, lane] = lanes[at.PREVIOUS, lane] if np.isnan(clock) else min(clock, barrier)
    if not record(job, lanes, lane, at.COUNTERS, lanes[at.CLOCK, lane]):
        return False
    if clock <= barrier:
        if not _resolve_doubt(plan, job, lanes, lane, stream):
            return False
        if lanes[at.DOUBTS, lane] <= _DOUBTS_TOLERATED:
            return True
    return _settle(plan, job, lanes, lane, stream)


@inlined
def _resolve_doubt(plan: Plan, job: Job, lanes: Floats, lane: int, stream: Stream) -> bool:
    """Give an event in doubt to a flow whose rate is above its sure share, or to none."""
    evaluate(plan.tape, at.SHARES_PROGRAM, lanes, lane)
    evaluate(plan.tape, at.RATES_PROGRAM, lanes, lane)
    doubtful = 0.0
    for share in range(plan.flows, len(plan.shares)):
        doubtful += lanes[plan.shares[share], lane]
    pick = uniform(stream) * doubtful
    for flow in range(plan.flows):
        pick -= lanes[plan.rates[flow], lane] - lanes[plan.shares[flow], lane]
        if pick < 0.0:
            move(plan, lanes, lane, flow, 1.0)
            lanes[at.EVENTS, lane] += 1.0
            break
    lanes[at.DOUBTS, lane] += 1.0
    lanes[at.STALE, lane] = 1.0
    return rates_are_valid(plan, job, lanes, lane) and inspect(plan, job, lanes, lane)


@helper
def _settle(plan: Plan, job: Job, lanes: Floats, lane: int, stream: Stream) -> bool:
    """Do what is due at the lane's time, and make it ready for the inner loop."""
    for _ in range(MOST_ROUNDS):
        if not arrive(plan, job, lanes, lane, stream):
            return False
        if _open_window(plan, job, lanes, lane):
            lanes[at.HORIZON, lane] = min(lanes[at.HORIZON, lane], lanes[at.BARRIER, lane])
            return True
        # A trigger turns, or a bound is infinite, between this time and the next that a float has.
        lanes[at.CLOCK, lane] = lanes[at.CLOSES, lane]
    return fail(job, at.UNBOUNDED, 0, 0.0, lanes[at.CLOCK, lane])


@inlined
def _open_window(plan: Plan, job: Job, lanes: Floats, lane: int) -> bool:
    """Put the shares on the tape, halving the window until they suit. Say if they are valid."""
    clock, width = lanes[at.CLOCK, lane], lanes[at.WIDTH, lane]
    soonest, latest = np.nextafter(clock, np.inf), min(lanes[at.BARRIER, lane], job.end)
    lanes[at.OPENS, lane], lanes[at.DOUBTS, lane] = clock, 0.0
    while True:
        closes = lanes[at.CLOSES, lane] = max(soonest, min(clock + width, latest))
        evaluate(plan.tape, at.SHARES_PROGRAM, lanes, lane)
        if plan.spread == at.NOWHERE:
            return True
        valid = True
        for share in range(len(plan.shares)):
            valid &= 0.0 <= lanes[plan.shares[share], lane] < np.inf
        doubts = lanes[plan.spread, lane] * (closes - clock)
        if closes == soonest or (valid and doubts <= _DOUBTS_PLANNED):
            break
        width = (closes - clock) / 2.0
    lanes[at.WIDTH, lane] = min(2.0 * width, job.end) if doubts < _DOUBTS_PLANNED / 4 else width
    lanes[at.BARRIER, lane] = closes
    return valid
