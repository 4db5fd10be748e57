"""From a request to the arrays that compiled code works on, and from those to a batch."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from epicross.model.batch import Batch, Request, Simulate, explosion
from epicross.model.codegen import Floats
from epicross.model.departures import departures
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario, check_share
from epicross.model.stages import markovian
from epicross.stochastic import plan as at
from epicross.stochastic.draws import STREAM_WORDS, Stream
from epicross.stochastic.executor import checkpoint
from epicross.stochastic.plan import Job, Layout

Drive = Callable[[Job, Floats, Stream], None]
"""Works on a job for a fraction of a second."""

_markovian = lru_cache(maxsize=8)(markovian)


def through_stages(simulate: Simulate, request: Request, runs: range) -> Batch:
    """Run an engine of counts on the scenario's `markovian` form, and sum the stages again."""
    scenario = request.scenario
    if not scenario.structure.timers and not departures(scenario):
        return simulate(request, runs)
    staged = _markovian(scenario)
    watch = tuple(map(staged.widen, request.watch))
    batch = simulate(replace(request, scenario=staged.scenario, watch=watch), runs)
    tallies = None if batch.tallies is None else staged.fold_tallies(batch.tallies)
    return replace(batch, counts=staged.fold(batch.counts), tallies=tallies)


def carry_out(
    request: Request, runs: range, layout: Layout, drive: Drive, *, width: int, ceiling: float
) -> Batch:
    """Simulate the runs, `width` at a time, coming back to Python often enough to be interrupted.

    Raises:
        InputError: If a rate, a change or the population's size goes out of bounds.
    """
    job = _job(request, runs, layout, ceiling)
    lanes = np.zeros((len(job.start), width))
    streams = np.zeros((STREAM_WORDS, width), dtype=np.uint64)
    while job.progress[at.BUSY] or job.progress[at.STARTED] < len(runs):
        checkpoint()
        drive(job, lanes, streams)
        if job.fault[0] != at.NO_FAULT:
            raise _error(request.scenario, layout, job)
    compartments = layout.plan.compartments
    counts, tallies = job.recorded[..., :compartments], job.recorded[..., compartments:]
    if request.times[0] == 0:
        counts[:, 0] = request.scenario.counts
        tallies[:, 0] = 0
    events = int(job.progress[at.EVENTS_DONE])
    return Batch(counts, tallies if request.tally else None, job.emptied, events)


def _job(request: Request, runs: range, layout: Layout, ceiling: float) -> Job:
    scenario, model = request.scenario, request.scenario.model
    end = max(scenario.until, float(request.times[-1]))
    timetable = (
        scenario.timetable if end == scenario.until else scenario.replace(until=end).timetable
    )
    start = layout.blank.copy()
    start[at.COUNTERS :][: len(model.compartments)] = scenario.counts
    start[layout.first_argument :][: len(model.arguments)] = scenario.arguments
    start[at.WIDTH] = end
    start[at.OUTPUT] = request.times[0] == 0
    groups = [model.indices(group) for group in request.watch]
    emptied = np.full((len(runs), len(groups)), np.inf)
    emptied[:, [not scenario.counts[group].any() for group in groups]] = 0.0
    losses = (-model.stoichiometry[group].sum(axis=0).min() for group in groups)
    return Job(
        seed=int(request.seed),
        first_run=runs.start,
        start=start,
        times=np.array([*request.times, math.inf]),
        end=end,
        change_times=np.array([*(time for time, _ in timetable), math.inf]),
        change_effects=np.array([effect for _, effect in timetable], dtype=np.int64),
        members=np.array([at.COUNTERS + place for g in groups for place in g], dtype=np.int64),
        member_starts=np.cumsum([0, *map(len, groups)], dtype=np.int64),
        stride=float(max([1, *losses])),
        stop=bool(request.stop and groups),
        ceiling=float(ceiling),
        progress=np.zeros(3, dtype=np.int64),
        fault=np.zeros(4),
        recorded=np.empty((len(runs), len(request.times), len(layout.steps)), dtype=np.int64),
        emptied=emptied,
    )


def _error(scenario: Scenario, layout: Layout, job: Job) -> InputError:
    kind, subject = map(int, job.fault[:2])
    value, time = map(float, job.fault[2:])
    if kind == at.BAD_RATE:
        return scenario.rate_error(scenario.model.flows[subject], value, time)
    if kind == at.EXPLODED:
        return explosion(scenario, job.ceiling, time)
    if kind == at.ENDLESS_TRIGGERS:
        return scenario.error(
            f"changes keep triggering one another at t = {time:.6g}",
            "Make sure that no change turns its own 'when' back on.",
            scenario.effects[subject].key,
        )
    if kind == at.UNBOUNDED:
        return scenario.error(
            f"a rate or a 'when' that uses t cannot be bounded after t = {time:.6g}",
            "Look for a division by zero, or for terms in t that cancel.",
            ("transitions",),
        )
    number, _, _, row, _ = layout.plan.actions[subject]
    effect = scenario.effects[number]
    if kind == at.BAD_SHARE:
        with scenario.locating():
            check_share(value, effect)
    return scenario.error(
        f"the count would be {value:.6g} at t = {time:.6g}",
        "Give a count of 0 or more, or wrap it in max(0, ...).",
        (*effect.key, "set", scenario.model.compartments[row - at.COUNTERS]),
    )
