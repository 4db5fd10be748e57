"""The `ssa` engine: Gillespie's direct method on counts, exact with changes and rates in `t`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from epicross.model.batch import Batch, Request, ceiling
from epicross.model.changes import Effect
from epicross.model.codegen import Floats
from epicross.model.model import Model
from epicross.stochastic import exact, lanes
from epicross.stochastic.cache import Kernel, callback
from epicross.stochastic.draws import Stream
from epicross.stochastic.jobs import carry_out, through_stages
from epicross.stochastic.plan import Job, Layout
from epicross.stochastic.shares import LARGEST_LOOP, operations

_OPERATIONS_A_SLICE = 1e8

_drive_lanes = Kernel(exact.drive_lanes)
_drive_tree = Kernel(exact.drive_tree)


def simulate(request: Request, runs: range) -> Batch:
    """Simulate the runs with the given numbers.

    Raises:
        InputError: If a rate turns negative or infinite, or the population explodes.
    """
    return through_stages(_simulate, request, runs)


def _simulate(request: Request, runs: range) -> Batch:
    scenario = request.scenario
    engine = _engine(scenario.model, scenario.effects, request.tally)
    width = 1 if engine.advance is None else lanes.LANES
    return carry_out(
        request, runs, engine.layout, engine.drive, width=width, ceiling=ceiling(scenario)
    )


@dataclass(frozen=True)
class _Engine:
    """A model made ready: `advance` is its generated loop's address, or None if it is large."""

    layout: Layout
    advance: int | None
    work: float

    def drive(self, job: Job, cells: Floats, streams: Stream) -> None:
        if self.advance is None:
            _drive_tree(self.layout.plan, job, cells, streams, self.work)
        else:
            _drive_lanes(self.layout.plan, job, cells, streams, self.work, self.advance)


@lru_cache(maxsize=32)
def _engine(model: Model, effects: tuple[Effect, ...], tally: bool) -> _Engine:
    size = operations(model)
    layout = Layout(model, effects, tally=tally, tree=size > LARGEST_LOOP)
    work = _OPERATIONS_A_SLICE / (size + 20)
    if size > LARGEST_LOOP:
        return _Engine(layout, None, work)
    advance = callback(lanes.source(layout, model.compartments), "advance", lanes.SIGNATURE)
    return _Engine(layout, advance.address, work)
