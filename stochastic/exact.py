"""The compiled driver of `ssa`, which is the same for every model.

An inner loop gives events to the lanes until some need attention. Most often they have passed an
output time or are due for inspection, which is seen to here; the rest is left to `interruptions`.
Both are called by address, so each is compiled once, and only for a model that needs it.
"""

from __future__ import annotations

import numpy as np

from epicross.model.codegen import Floats
from epicross.stochastic import plan as at
from epicross.stochastic.course import begin, fail, inspect, record
from epicross.stochastic.draws import Stream
from epicross.stochastic.jit import call_address, inlined, leading_zeros, pointer
from epicross.stochastic.plan import Job, Plan
from epicross.stochastic.references import referred

_INTERRUPTION_WORK = 50.0


def drive(whole_plan: Plan, whole_job: Job, work: float, advance: int, reconsider: int) -> None:
    """Work on a job for about `work` events.

    Args:
        whole_plan: The model.
        whole_job: The batch.
        work: How long to go on before returning.
        advance: The address of the inner loop.
        reconsider: The address of `interruptions.reconsider`; 0 if the model never needs it.
    """
    plan, job = referred(whole_plan), referred(whole_job)
    lanes, streams, progress = whole_job.lanes, whole_job.streams, pointer(whole_job.progress)
    while work > 0.0 and progress[at.FAULT] == at.NO_FAULT:
        busy = progress[at.BUSY]
        if busy < lanes.shape[1] and progress[at.STARTED] < len(job.recorded):
            begin(job, lanes[:, busy], streams[:, busy])
            progress[at.BUSY], flagged = busy + 1, 1 << busy
        elif busy > 0:
            flagged = call_address(advance, (pointer(lanes), pointer(streams), busy, plan))
        else:
            return
        # From the last lane down, so that a lane which fills a gap has already been seen to.
        while flagged != 0:
            place = 63 - leading_zeros(flagged)
            flagged ^= 1 << place
            lane = lanes[:, place]
            if lane[at.CLOCK] <= lane[at.BARRIER] and lane[at.DOUBT] == 0.0:
                goes_on = record(whole_job, lane, at.COUNTERS + whole_plan.counters, lane[at.CLOCK])
                if not goes_on:
                    lane[at.EVENTS] -= 1.0
                elif lane[at.EVENTS] >= lane[at.DUE]:
                    goes_on = inspect(plan, job, lane)
                    work -= lane[at.DUE] - lane[at.EVENTS]
            elif reconsider != 0:
                goes_on = call_address(reconsider, (plan, job, place)) != 0
                work -= _INTERRUPTION_WORK
            else:
                lane[at.CLOCK] = lane[at.PREVIOUS]
                for row in range(at.COUNTERS, at.COUNTERS + plan.counters):
                    lane[row] = lane[row + plan.counters]
                goes_on = fail(job, lane, at.BAD_RATE, at.NOWHERE)
            if not goes_on:
                work -= lane[at.EVENTS]
                _retire(job, lane, streams[:, place])


@inlined
def _retire(job: Job, lane: Floats, stream: Stream) -> None:
    """Count a finished run's events, and give its lane to the last busy one."""
    job.progress[at.EVENTS_DONE] += np.int64(lane[at.EVENTS])
    last = job.progress[at.BUSY] = job.progress[at.BUSY] - 1
    for row in range(len(lane)):
        lane[row] = job.lanes[row, last]
    for word in range(len(stream)):
        stream[word] = job.streams[word, last]
