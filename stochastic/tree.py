"""The inner loop of `ssa` for large models, as compiled code that is the same for them all.

An event is found in a tree of partial sums, and only the shares that it changes are worked out
again. Nothing is updated by differences, so rounding errors do not build up.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from epicross.stochastic import plan as at
from epicross.stochastic.course import move
from epicross.stochastic.draws import STREAM_WORDS, exponential, uniform
from epicross.stochastic.jit import pointer
from epicross.stochastic.plan import Plan
from epicross.stochastic.tape import evaluate


def advance(cells: Any, words: Any, busy: int, plan: Plan) -> int:
    """Give the one lane event after event, until it needs attention."""
    lane, stream = numba.carray(cells, plan.rows), numba.carray(words, STREAM_WORDS)
    tree, leaves = pointer(plan.tree), len(plan.tree) // 2
    first_update = len(plan.tape.starts) - 1 - plan.flows
    if cells[at.STALE]:
        evaluate(plan.tape, at.SHARES_PROGRAM, lane)
    cells[at.STALE], calm = 0.0, True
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
            move(plan, lane, flow, 1.0)
            evaluate(plan.tape, first_update + flow, lane)
        calm &= cells[at.EVENTS] < cells[at.DUE]
    return busy
