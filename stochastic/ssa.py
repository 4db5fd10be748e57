"""The `ssa` engine: Gillespie's direct method on counts, exact with changes and rates in `t`."""

from __future__ import annotations

from functools import lru_cache

from numba import types

from epicross.model.batch import Batch, Request, ceiling
from epicross.model.changes import Effect
from epicross.model.model import Model
from epicross.stochastic import exact, interruptions, lanes, tree
from epicross.stochastic import plan as at
from epicross.stochastic.cache import Kernel, addressable, callback
from epicross.stochastic.jobs import carry_out, job_for, through_stages
from epicross.stochastic.plan import Job, Layout
from epicross.stochastic.references import reference_to
from epicross.stochastic.shares import LARGEST_LOOP, operations

_OPERATIONS_A_SLICE = 1e8

_drive = Kernel(exact.drive)


def simulate(request: Request, runs: range) -> Batch:
    """Simulate the runs with the given numbers.

    Raises:
        InputError: If a rate turns negative or infinite, or the population explodes.
    """
    return through_stages(_simulate, request, runs)


def _simulate(request: Request, runs: range) -> Batch:
    scenario = request.scenario
    negative = frozenset(name for name, value in scenario.parameters.items() if value < 0)
    engine = _engine(scenario.model, scenario.effects, negative, request.tally)
    return engine.simulate(request, runs)


class _Engine:
    """A model made ready to run."""

    def __init__(
        self, model: Model, effects: tuple[Effect, ...], negative: frozenset[str], tally: bool
    ) -> None:
        size = operations(model)
        large = size > LARGEST_LOOP
        self._layout = layout = Layout(model, effects, tally=tally, tree=large)
        self._width = 1 if large else lanes.LANES
        self._work = _OPERATIONS_A_SLICE / (size + 20)
        self._interruptible = bool(effects) or layout.plan.windowed
        fixed = [] if large else [*lanes.fixed_parts(layout.shares.all, model)]
        self._fixed_rows = layout.assembler.rows(fixed)
        self._fixed_values = None if self._interruptible else model.scalar_function(fixed)
        lane_types = types.CPointer(types.float64), types.CPointer(types.uint64), types.int64
        if large:
            signature = types.int64(*lane_types, reference_to(layout.plan))
            self._advance = addressable(tree.advance, signature)
        else:
            settable = {model.parameters[place] for each in effects for place, _ in each.parameters}
            source = lanes.source(layout, model, negative | settable)
            self._advance = callback(source, "advance", types.int64(*lane_types, types.voidptr))

    def simulate(self, request: Request, runs: range) -> Batch:
        scenario, layout = request.scenario, self._layout
        job = job_for(request, runs, layout, width=self._width, ceiling=ceiling(scenario))
        if self._fixed_values is None:
            # A run starts as if its first event had to be taken back.
            job.start[[at.CLOCK, at.EVENTS]] = float("nan"), 1.0
        else:
            start = scenario.counts.astype(float).tolist(), scenario.arguments.tolist()
            job.start[self._fixed_rows] = self._fixed_values(0.0, *start)
        addresses = self._advance.address, self._reconsider(job)
        return carry_out(
            request, layout, job, lambda: _drive(layout.plan, job, self._work, *addresses)
        )

    def _reconsider(self, job: Job) -> int:
        if not self._interruptible:
            return 0
        signature = types.int64(reference_to(self._layout.plan), reference_to(job), types.int64)
        address: int = addressable(interruptions.reconsider, signature).address
        return address


_engine = lru_cache(maxsize=32)(_Engine)
