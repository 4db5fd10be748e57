"""What happens when a run arrives at a time, as compiled code: timed and triggered changes fire.

Functions that return a truth value say whether the run goes on.
"""

from __future__ import annotations

import numpy as np

from epicross.model import limits
from epicross.model.codegen import Floats
from epicross.stochastic import plan as at
from epicross.stochastic.course import fail, inspect, record
from epicross.stochastic.draws import Stream, binomial
from epicross.stochastic.jit import helper, pointer
from epicross.stochastic.plan import Job, Plan
from epicross.stochastic.tape import evaluate

MOST_ROUNDS = 1000
"""How many times in a row triggers may fire, or a window fail to open, at one instant."""


@helper
def arrive(plan: Plan, job: Job, lane: Floats, stream: Stream) -> bool:
    """Do all that is due at the lane's time, leaving the rates on the tape and the barrier set."""
    effect = at.NOWHERE
    for ticket in range(1, MOST_ROUNDS + len(job.change_times)):
        change = np.int64(lane[at.CHANGE])
        lane[at.BARRIER] = job.change_times[change]
        if lane[at.BARRIER] <= lane[at.CLOCK]:
            effect = job.change_effects[change]
            lane[at.CHANGE] = change + 1
        else:
            evaluate(plan.tape, at.RATES_PROGRAM, lane)
            effect = _triggered(plan, lane, ticket)
        if effect == at.NOWHERE:
            return (
                inspect(plan, job, lane)
                and record(job, lane, at.COUNTERS, np.nextafter(lane[at.CLOCK], np.inf))
                and rates_are_valid(plan, job, lane)
            )
        evaluate(plan.tape, at.FIRST_EFFECT_PROGRAM + effect, lane)
        if not _fire(plan, job, lane, stream, effect):
            return False
    return fail(job, lane, at.ENDLESS_TRIGGERS, effect)


@helper
def rates_are_valid(plan: Plan, job: Job, lane: Floats) -> bool:
    """Test the rates that the tape holds."""
    for row in plan.rates:
        if not 0.0 <= lane[row] < at.HUGE_RATE:
            return fail(job, lane, at.BAD_RATE, at.NOWHERE)
    return True


@helper
def _triggered(plan: Plan, lane: Floats, ticket: int) -> int:
    """Queue the triggers that have turned true, and take the effect of the first in the queue.

    One that has been queued fires even if it turns false meanwhile.
    """
    triggers, earliest = pointer(plan.triggers), np.inf
    effect, taken = at.NOWHERE, at.NOWHERE
    for entry in range(0, plan.triggers.size, 3):
        holds, held = lane[triggers[entry + 1]], triggers[entry + 2]
        queued = held + 1
        if holds > lane[held] and lane[queued] == 0.0:
            lane[queued] = ticket
        lane[held] = holds
        if 0.0 < lane[queued] < earliest:
            effect, taken, earliest = triggers[entry], queued, lane[queued]
    if effect != at.NOWHERE:
        lane[taken] = 0.0
    return effect


@helper
def _fire(plan: Plan, job: Job, lane: Floats, stream: Stream, effect: int) -> bool:
    """Carry out an effect whose values are on the tape."""
    for action in range(plan.action_starts[effect], plan.action_starts[effect + 1]):
        kind, source, row, target = plan.actions[action]
        value = lane[source]
        if kind == at.PULSE:
            if not 0.0 <= value <= 1.0:
                return fail(job, lane, at.BAD_ACTION, action)
            moved = binomial(stream, lane[row], value)
            value = lane[row] - moved
            if target != at.NOWHERE:
                lane[target] += moved
        elif kind == at.SET_COUNT and 0.0 <= value <= limits.COUNT:
            value = np.floor(value + 0.5)
        elif kind == at.SET_COUNT or not abs(value) < np.inf:
            return fail(job, lane, at.BAD_ACTION, action)
        lane[row] = value
    return True
