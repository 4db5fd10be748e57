"""The ``mesa`` engine: runs of `EpidemicModel`, or of a user's subclass."""

from __future__ import annotations

import numpy as np

from epicross.abm.mesa_model import EpidemicModel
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
        process = (model or EpidemicModel)(
            scenario,
            rng=request.seed,
            run=run,
            history=model is not None,
            watch=request.watch,
            stop=request.stop,
        )._process
        for row, time in enumerate(times):
            if time > 0:
                process.advance(time)
            counts[number, row], tallies[number, row] = process.counts, process.tallies
        process.advance(max(process.now, times[-1]))
        emptied[number] = process.emptied
        events += process.events
    return Batch(counts, tallies if request.tally else None, emptied, events)
