"""The course of a run, as compiled code: its start, its records, and what ends it.

Each function works on one lane. Those that return a truth value say whether the run goes on.
"""

from __future__ import annotations

import numpy as np

from epicross.model.codegen import Floats
from epicross.stochastic import plan as at
from epicross.stochastic.draws import Stream, seed_stream
from epicross.stochastic.jit import inlined, pointer
from epicross.stochastic.plan import Job, Plan

LONGEST_STRETCH = 4096.0
"""The most events that a lane takes without being looked at."""


@inlined
def begin(job: Job, lane: Floats, stream: Stream) -> None:
    """Put the batch's next run in a lane."""
    run, start = job.progress[at.STARTED], job.start
    job.progress[at.STARTED] = run + 1
    for row in range(len(start)):
        lane[row] = start[row]
    lane[at.RUN] = run
    seed_stream(stream, job.seed, job.first_run + run)


@inlined
def record(job: Job, lane: Floats, first_row: int, limit: float) -> bool:
    """Record the counters that begin at `first_row`, for every output time before `limit`."""
    times, recorded = pointer(job.times), pointer(job.recorded)
    _, outputs, counters = job.recorded.shape
    output = np.int64(lane[at.OUTPUT])
    place = (np.int64(lane[at.RUN]) * outputs + output) * counters
    while times[output] < limit:
        for counter in range(counters):
            recorded[place + counter] = lane[np.uint64(first_row + counter)]
        place += counters
        output += 1
    lane[at.OUTPUT] = output
    lane[at.HORIZON] = min(times[output], lane[at.BARRIER])
    return bool(output < outputs)


@inlined
def inspect(plan: Plan, job: Job, lane: Floats) -> bool:
    """Note the groups that have emptied, and work out the soonest that another could."""
    members, starts, groups = pointer(job.members), pointer(job.member_starts), job.emptied.shape[1]
    emptied, first = pointer(job.emptied), np.int64(lane[at.RUN]) * groups
    stretch, waiting = LONGEST_STRETCH, False
    for group in range(groups):
        if emptied[first + group] == np.inf:
            size = 0.0
            for member in range(starts[group], starts[group + 1]):
                size += lane[members[member]]
            if size == 0.0:
                emptied[first + group] = lane[at.CLOCK]
            else:
                waiting, stretch = True, min(stretch, size / job.stride)
    lane[at.DUE] = lane[at.EVENTS] + stretch
    if job.stop and not waiting:
        return record(job, lane, at.COUNTERS, np.inf)
    total = 0.0
    for row in range(at.COUNTERS, at.COUNTERS + plan.compartments):
        total += lane[row]
    return total <= job.ceiling or fail(job, lane, at.EXPLODED, at.NOWHERE)


@inlined
def fail(job: Job, lane: Floats, kind: int, subject: int) -> bool:
    """End the batch with a fault, keeping the lane as it is for the message."""
    job.progress[at.FAULT], job.progress[at.SUBJECT] = kind, subject
    for row in range(len(lane)):
        job.faulty[row] = lane[row]
    return False


@inlined
def move(plan: Plan, lane: Floats, flow: int, times: float) -> None:
    """Apply a flow's event so many times."""
    moves, starts = pointer(plan.moves), pointer(plan.move_starts)
    for entry in range(starts[flow], starts[flow + 1]):
        lane[np.uint64(moves[2 * entry])] += times * moves[2 * entry + 1]
