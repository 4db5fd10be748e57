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
from epicross.stochastic.draws import STREAM_WORDS
from epicross.stochastic.executor import checkpoint
from epicross.stochastic.plan import Job, Layout
from epicross.stochastic.tape import starts_of

_CACHE_LINE = 64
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


def job_for(request: Request, runs: range, layout: Layout, *, width: int, ceiling: float) -> Job:
    """Set up a batch whose runs are advanced `width` at a time."""
    scenario, model = request.scenario, request.scenario.model
    if request.times[-1] > scenario.until:
        scenario = scenario.replace(until=float(request.times[-1]))
    start = layout.blank.copy()
    for first_row in (at.COUNTERS, at.COUNTERS + layout.plan.counters):
        start[first_row:][: len(model.compartments)] = scenario.counts
    start[layout.first_argument :][: len(model.arguments)] = scenario.arguments
    start[[at.BARRIER, at.WIDTH, at.STALE]] = math.inf, scenario.until, 1.0
    start[at.OUTPUT] = request.times[0] == 0
    groups = [model.indices(group) for group in request.watch]
    emptied = np.full((len(runs), len(groups)), np.inf)
    emptied[:, [not scenario.counts[group].any() for group in groups]] = 0.0
    losses = (-int(model.stoichiometry[group].sum(axis=0).min()) for group in groups)
    recorded = np.empty((len(runs), len(request.times), layout.plan.counters), dtype=np.int64)
    recorded[:, 0] = start[at.COUNTERS :][: layout.plan.counters]
    return Job(
        seed=int(request.seed),
        first_run=runs.start,
        start=start,
        times=np.append(request.times, math.inf),
        end=float(scenario.until),
        change_times=np.array([*(time for time, _ in scenario.timetable), math.inf]),
        change_effects=np.array([effect for _, effect in scenario.timetable], dtype=np.int64),
        members=np.array([at.COUNTERS + place for g in groups for place in g], dtype=np.int64),
        member_starts=starts_of(groups),
        stride=float(max([1, *losses])),
        stop=bool(request.stop and groups),
        ceiling=float(ceiling),
        lanes=_aligned_zeros(len(start), width),
        streams=_aligned_zeros(STREAM_WORDS, width).view(np.uint64),
        progress=np.zeros(len(at.PROGRESS), dtype=np.int64),
        faulty=np.zeros(len(start)),
        recorded=recorded,
        emptied=emptied,
    )


def carry_out(request: Request, layout: Layout, job: Job, drive: Callable[[], None]) -> Batch:
    """Call `drive`, which works for a fraction of a second, until the job is done.

    Raises:
        InputError: If a rate, a change or the population's size goes out of bounds.
    """
    while job.progress[at.BUSY] or job.progress[at.STARTED] < len(job.recorded):
        checkpoint()
        drive()
        if job.progress[at.FAULT] != at.NO_FAULT:
            raise _error(request.scenario, layout, job)
    counts, tallies = np.split(job.recorded, [layout.plan.compartments], axis=-1)
    events = max(0, int(job.progress[at.EVENTS_DONE]))
    return Batch(counts, tallies if request.tally else None, job.emptied, events)


def _aligned_zeros(rows: int, width: int) -> Floats:
    """Return an array that starts on a cache line, so that no vector straddles two."""
    spare = np.zeros(rows * width + _CACHE_LINE // 8)
    return spare[-spare.ctypes.data % _CACHE_LINE // 8 :][: rows * width].reshape(rows, width)


def _error(scenario: Scenario, layout: Layout, job: Job) -> InputError:
    kind, subject = job.progress[[at.FAULT, at.SUBJECT]].tolist()
    time = float(job.faulty[at.CLOCK])
    if kind == at.BAD_RATE:
        return _rate_error(scenario, layout, job.faulty)
    if kind == at.BAD_ACTION:
        return _action_error(scenario, layout, job.faulty, subject)
    if kind == at.EXPLODED:
        return explosion(scenario, job.ceiling, time)
    if kind == at.ENDLESS_TRIGGERS:
        return scenario.error(
            f"changes keep triggering one another at t = {time:.6g}",
            "Make sure that no change turns its own 'when' back on.",
            (*scenario.effects[subject].key, "when"),
        )
    return scenario.error(
        f"a rate or a 'when' that uses t cannot be bounded after t = {time:.6g}",
        "Look for a division by zero, or for terms in t that cancel.",
        ("transitions",),
    )


def _rate_error(scenario: Scenario, layout: Layout, lane: Floats) -> InputError:
    model, time = scenario.model, float(lane[at.CLOCK])
    counts, arguments = lane[at.COUNTERS :].tolist(), lane[layout.first_argument :].tolist()
    rates = np.array(model.scalar_function(layout.shares.rates)(time, counts, arguments))
    flow = int(np.where(rates >= 0, rates, np.inf).argmax())
    value = math.inf if rates[flow] > 0 else float(rates[flow])
    return scenario.rate_error(model.flows[flow], value, time)


def _action_error(scenario: Scenario, layout: Layout, lane: Floats, action: int) -> InputError:
    kind, source, row, _ = layout.plan.actions[action].tolist()
    effect = scenario.effects[layout.plan.action_starts.searchsorted(action, side="right") - 1]
    if kind == at.PULSE:
        with scenario.locating():
            check_share(lane[source], effect)
    if kind == at.SET_COUNT:
        name = scenario.model.compartments[row - at.COUNTERS]
    else:
        name = scenario.model.parameters[row - layout.first_argument]
    return scenario.error(
        f"{name} would be set to {lane[source]:.6g} at t = {lane[at.CLOCK]:.6g}",
        "A value must be finite, and a count cannot be negative.",
        (*effect.key, "set", name),
    )
