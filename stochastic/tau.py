"""The `tau` engine: adaptive leaps for populations too large for `ssa`. It is approximate."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from epicross.model import limits
from epicross.model.batch import Batch, Request
from epicross.stochastic import leaping
from epicross.stochastic import plan as at
from epicross.stochastic.cache import Kernel
from epicross.stochastic.jobs import carry_out, job_for, through_stages
from epicross.stochastic.plan import Layout

_INSTRUCTIONS_A_SLICE = 3_000_000

_drive = Kernel(leaping.drive)
_layout = lru_cache(maxsize=32)(Layout)


def simulate(request: Request, runs: range) -> Batch:
    """Simulate the runs with the given numbers. Leaps stop at the output times.

    Raises:
        InputError: If a rate turns negative or infinite, or the population explodes.
    """
    return through_stages(_simulate, request, runs)


def _simulate(request: Request, runs: range) -> Batch:
    scenario = request.scenario
    layout = _layout(scenario.model, scenario.effects, tally=request.tally, tree=False)
    plan = layout.plan
    job = job_for(
        request, runs, layout, width=1, ceiling=max(limits.COUNT, 2 * scenario.state.sum())
    )
    scratch = np.zeros((len(leaping.SCRATCH), max(plan.flows, at.COUNTERS + plan.counters)))
    leaps = 1 + _INSTRUCTIONS_A_SLICE // (len(plan.tape.code) + 10 * plan.flows)
    return carry_out(request, layout, job, lambda: _drive(plan, job, leaps, scratch))
