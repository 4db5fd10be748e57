"""The inner loop of `ssa` for large models, as compiled code that is the same for them all.

An event is found in a tree of partial sums, and only the shares that it changes are worked out
again. Nothing is updated by differences, so rounding errors do not build up.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from epicross.stochastic import plan as at
from epicross.stochastic.course import move
from epicross.stochastic.draws import exponential, uniform
from epicross.stochastic.jit import pointer
from epicross.stochastic.plan import Plan
from epicross.stochastic.tape import evaluate


def advance(lane: Any, stream: Any, busy: int, plan: Plan) -> int:
    """Give the one lane event after event, until it needs attention."""
    tree, leaves = pointer(plan.tree), len(plan.tree) // 2
    first_update = len(plan.tape.starts) - 1 - plan.flows
    if lane[at.STALE]:
        evaluate(plan.tape, at.SHARES_PROGRAM, lane)
    lane[at.STALE], calm = 0.0, True
    while calm:
        total = lane[tree[1]]
        wait = exponential(stream) / abs(total) if total < np.inf else np.nan
        pick, node = uniform(stream) * total, 1
        while node < leaves:
            left = lane[tree[2 * node]]
            right = (pick >= left) & (lane[tree[2 * node + 1]] > 0.0)
            pick, node = pick - right * left, 2 * node + right
        flow = node - leaves
        lane[at.PREVIOUS] = lane[at.CLOCK]
        lane[at.CLOCK] += wait
        lane[at.EVENTS] += 1.0
        lane[at.DOUBT] = flow >= plan.flows
        calm = lane[at.CLOCK] < lane[at.HORIZON] and flow < plan.flows
        if not calm:
            for row in range(at.COUNTERS, at.COUNTERS + plan.counters):
                lane[row + plan.counters] = lane[row]
        if flow < plan.flows:
            move(plan, lane, flow, 1.0)
            evaluate(plan.tape, first_update + flow, lane)
        calm &= lane[at.EVENTS] < lane[at.DUE]
    return busy
