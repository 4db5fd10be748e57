"""The course of a run between events, as compiled code: its start, records, changes and end.

Each function works on one lane. Those that return a truth value say whether the run goes on.
"""

from __future__ import annotations

import numpy as np

from epicross.model import limits
from epicross.model.codegen import Floats
from epicross.stochastic import plan as at
from epicross.stochastic.draws import Stream, binomial, seed_stream
from epicross.stochastic.jit import helper, inlined, pointer
from epicross.stochastic.plan import Job, Plan
from epicross.stochastic.tape import evaluate

LONGEST_STRETCH = 4096.0
"""The most events that a lane takes without being looked at."""
MOST_ROUNDS = 1000
"""How many times in a row triggers may fire, or a window fail to open, at one instant."""
_HUGE_RATE = 1e300


@inlined
def begin(job: Job, lanes: Floats, lane: int, stream: Stream) -> None:
    """Put the batch's next run in a lane, and record its initial state."""
    run = job.progress[at.STARTED]
    job.progress[at.STARTED] += 1
    for row in range(len(job.start)):
        lanes[row, lane] = job.start[row]
    lanes[at.RUN, lane] = run
    seed_stream(stream, job.seed, job.first_run + run)


@inlined
def record(job: Job, lanes: Floats, lane: int, first_row: int, limit: float) -> bool:
    """Record the counters that begin at `first_row`, for every output time before `limit`."""
    cells, times, recorded = pointer(lanes), pointer(job.times), pointer(job.recorded)
    stride, (_, outputs, counters) = lanes.shape[1], job.recorded.shape
    output = int(cells[at.OUTPUT * stride + lane])
    place = (int(cells[at.RUN * stride + lane]) * outputs + output) * counters
    while times[output] < limit:
        for counter in range(counters):
            recorded[place + counter] = int(cells[(first_row + counter) * stride + lane])
        place += counters
        output += 1
    cells[at.OUTPUT * stride + lane] = output
    cells[at.HORIZON * stride + lane] = min(times[output], cells[at.BARRIER * stride + lane])
    return bool(output < outputs)


@inlined
def inspect(plan: Plan, job: Job, lanes: Floats, lane: int) -> bool:
    """Note the groups that have emptied, and work out the soonest that another could."""
    run, stretch, waiting = int(lanes[at.RUN, lane]), LONGEST_STRETCH, False
    for group in range(job.emptied.shape[1]):
        if job.emptied[run, group] == np.inf:
            size = 0.0
            for member in range(job.member_starts[group], job.member_starts[group + 1]):
                size += lanes[job.members[member], lane]
            if size == 0.0:
                job.emptied[run, group] = lanes[at.CLOCK, lane]
            else:
                waiting, stretch = True, min(stretch, size / job.stride)
    lanes[at.DUE, lane] = lanes[at.EVENTS, lane] + stretch
    if job.stop and not waiting:
        return record(job, lanes, lane, at.COUNTERS, np.inf)
    total = 0.0
    for row in range(at.COUNTERS, at.COUNTERS + plan.compartments):
        total += lanes[row, lane]
    return total <= job.ceiling or fail(job, at.EXPLODED, 0, total, lanes[at.CLOCK, lane])


@helper
def fail(job: Job, kind: int, subject: int, value: float, time: float) -> bool:
    """End the batch with a fault."""
    job.fault[0], job.fault[1], job.fault[2], job.fault[3] = kind, subject, value, time
    return False


@inlined
def move(plan: Plan, lanes: Floats, lane: int, flow: int, times: float) -> None:
    """Apply a flow's event so many times."""
    cells, moves = pointer(lanes), pointer(plan.moves)
    for entry in range(plan.move_starts[flow], plan.move_starts[flow + 1]):
        cells[moves[2 * entry] * lanes.shape[1] + lane] += times * moves[2 * entry + 1]


@inlined
def rates_are_valid(plan: Plan, job: Job, lanes: Floats, lane: int) -> bool:
    """Test the rates that the tape holds."""
    for flow in range(plan.flows):
        rate = lanes[plan.rates[flow], lane]
        if not 0.0 <= rate < _HUGE_RATE:
            value = np.inf if rate >= _HUGE_RATE else rate
            return fail(job, at.BAD_RATE, flow, value, lanes[at.CLOCK, lane])
    return True


@inlined
def arrive(plan: Plan, job: Job, lanes: Floats, lane: int, stream: Stream) -> bool:
    """Do all that is due at the lane's time, leaving the rates on the tape and the barrier set."""
    clock = lanes[at.CLOCK, lane]
    for ticket in range(1, MOST_ROUNDS + len(job.change_times)):
        effect = _due_effect(plan, job, lanes, lane, ticket)
        if effect == at.NOWHERE:
            lanes[at.BARRIER, lane] = job.change_times[int(lanes[at.CHANGE, lane])]
            return (
                inspect(plan, job, lanes, lane)
                and record(job, lanes, lane, at.COUNTERS, np.nextafter(clock, np.inf))
                and rates_are_valid(plan, job, lanes, lane)
            )
        if not _fire(plan, job, lanes, lane, stream, effect):
            return False
    return fail(job, at.ENDLESS_TRIGGERS, effect, 0.0, clock)


@inlined
def _due_effect(plan: Plan, job: Job, lanes: Floats, lane: int, ticket: int) -> int:
    """Take the next timed change that is due or, failing that, the trigger that turned first."""
    change = int(lanes[at.CHANGE, lane])
    if job.change_times[change] <= lanes[at.CLOCK, lane]:
        lanes[at.CHANGE, lane] += 1.0
        return int(job.change_effects[change])
    evaluate(plan.tape, at.RATES_PROGRAM, lanes, lane)
    # Triggers queue in the order in which they turn, and fire even if they have turned back since.
    triggers, first, earliest = plan.triggers, at.NOWHERE, np.inf
    for trigger in range(len(triggers)):
        holds, held = lanes[triggers[trigger, 1], lane], triggers[trigger, 2]
        if holds > lanes[held, lane] and not lanes[held + 1, lane]:
            lanes[held + 1, lane] = ticket
        lanes[held, lane] = holds
        if lanes[held + 1, lane] and lanes[held + 1, lane] < earliest:
            first, earliest = trigger, lanes[held + 1, lane]
    if first == at.NOWHERE:
        return at.NOWHERE
    lanes[triggers[first, 2] + 1, lane] = 0.0
    return int(triggers[first, 0])


@inlined
def _fire(plan: Plan, job: Job, lanes: Floats, lane: int, stream: Stream, effect: int) -> bool:
    evaluate(plan.tape, at.FIRST_EFFECT_PROGRAM + effect, lanes, lane)
    actions, clock = plan.actions, lanes[at.CLOCK, lane]
    for action in range(len(actions)):
        if actions[action, 0] != effect:
            continue
        kind, row, target = actions[action, 1], actions[action, 3], actions[action, 4]
        value = lanes[actions[action, 2], lane]
        if kind == at.SET_COUNT:
            if not -0.5 <= value <= limits.COUNT:
                return fail(job, at.BAD_COUNT, action, value, clock)
            value = np.floor(value + 0.5)
        elif kind == at.PULSE:
            if not 0.0 <= value <= 1.0:
                return fail(job, at.BAD_SHARE, action, value, clock)
            moved = binomial(stream, lanes[row, lane], value)
            value = lanes[row, lane] - moved
            if target != at.NOWHERE:
                lanes[target, lane] += moved
        lanes[row, lane] = value
    return True
