"""The ``mesa`` engine: runs of `EpidemicModel`, or of a user's subclass."""

from __future__ import annotations

import numpy as np

from epicross.abm.mesa_model import ROUNDING, EpidemicModel
from epicross.abm.outbreak import Outbreak
from epicross.model.batch import Batch, Request


def simulate(request: Request, runs: range, model: type[EpidemicModel] | None = None) -> Batch:
    """Simulate the numbered runs. A user's `model` keeps its history, which hooks may read."""
    scenario, times = request.scenario, request.times.tolist()
    shape = (len(runs), len(times))
    counts = np.empty((*shape, len(scenario.counts)), np.int64)
    tallies = np.empty((*shape, len(scenario.model.transitions)), np.int64)
    emptied = np.empty((len(runs), len(request.watch)))
    events = 0
    for number, run in enumerate(runs):
        instance = _started(request, run, model, history=model is not None)
        process = instance._process
        for row, time in enumerate(times):
            if time > 0:
                _run_to(instance, time)
            counts[number, row], tallies[number, row] = process.counts, process.tallies
        _run_to(instance, times[-1])
        emptied[number] = process.emptied
        events += process.events
    return Batch(counts, tallies if request.tally else None, emptied, events)


def outbreak(request: Request, run: int, model: type[EpidemicModel] | None = None) -> Outbreak:
    """Return the cases of one run: the same run that `simulate` gives."""
    instance = _started(request, run, model, history=True)
    _run_to(instance, float(request.times[-1]))
    return instance.outbreak()


def _started(
    request: Request, run: int, model: type[EpidemicModel] | None, *, history: bool
) -> EpidemicModel:
    return (model or EpidemicModel)(
        request.scenario,
        rng=request.seed,
        run=run,
        history=history,
        watch=request.watch,
        stop=request.stop,
    )


def _run_to(model: EpidemicModel, time: float) -> None:
    """Advance, by way of `step` if a subclass has given that something to do."""
    if type(model).step is not EpidemicModel.step:
        while model.running and model._step_end() <= time + ROUNDING * model.interval:
            model.step()
    model._process.advance(max(time, model.now))
