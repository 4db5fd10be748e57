"""``run``: simulate a scenario on one engine."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epicross._load import ScenarioLike, Values, load
from epicross._runs import tables
from epicross._runs.ensemble import Counters, counters_of, digest, path_columns, request_for
from epicross._runs.journal import Journal
from epicross._runs.options import ODE, Options
from epicross._runs.outputs import Outputs
from epicross._runs.result import Simulation
from epicross._runs.stored import open_run, store
from epicross.comparison import engines
from epicross.model import limits
from epicross.model.departures import departures
from epicross.model.errors import InputError, warn
from epicross.model.progress import progress
from epicross.model.stages import markovian
from epicross.stochastic.executor import Scheduler, worker_count
from epicross.stochastic.statistics import Statistics

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Simulation", "open_run", "run"]


def run(
    scenario: ScenarioLike,
    *,
    engine: str | None = None,
    runs: int = 100,
    points: int = 201,
    tally: bool = False,
    definitions: bool = False,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Simulation:
    """Simulate a scenario, and summarise the runs.

    Example:
        >>> result = run("textbook/sir", runs=200, seed=1)
        >>> bool(9300 < result.mean["R"].iloc[-1] < 9500)
        True

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        engine: ``ode``, ``ssa``, ``tau``, ``mesa`` or ``agents``. By default ``ssa``, or ``agents``
            if the scenario has something that only individuals can have.
        runs: How many runs. The ODE always has one.
        points: How many output times, evenly spaced from 0 to the horizon.
        tally: Also count each named transition, as the output ``cumulative_NAME``.
        definitions: Put the definitions in the paths too. The summaries always have them.
        out: A ``.csv`` or ``.parquet`` file for the paths. Their provenance goes beside it.
        resume: Finish the same job from where it was interrupted or killed, if it was.
        force: Run even a job that would take hours.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.
        seed: Fixes the runs. One is drawn and recorded if none is given.
        workers: How many cores to use. All by default. The result does not depend on it.
        scheduler: The address of a Dask scheduler, or a ``distributed.Client``, to run on.

    Raises:
        InputError: If the input is not valid, the job would take hours, a rate turns negative, or
            the population explodes.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    if engine is None:
        engine = "agents" if departures(scenario) else "ssa"
    options = Options(scenario, engine, runs, points, seed, bool(tally), bool(definitions))
    options = replace(options, runs=int(runs), points=int(points))
    worker_count(workers)
    target = None if out is None else tables.checked_target(out)
    if engine == ODE:
        return _solve(Outputs(replace(options, runs=1, seed=None)), target)
    if target and runs * points > limits.OUTPUT_ROWS and not force:
        raise InputError(
            f"the file would have {runs * points:,} rows",
            "Use fewer --runs or --points, or --force to write it all the same.",
        )
    journal = Journal(options, target, resume=resume)
    outputs = Outputs(replace(options, seed=journal.seed))
    estimate = engines.affordable_load(scenario, engine, runs, force=force)
    scenario.rounded()  # For its warning about a class that rounds to nobody.
    parts = engines.split(request_for(outputs), engine, range(runs), estimate)
    return _simulate(outputs, parts, journal, target, workers, scheduler)


def _solve(outputs: Outputs, out: Path | None) -> Simulation:
    from epicross.ode.integrate import integrate

    options, notes = outputs.options, _notes(outputs)
    path = integrate(options.scenario, options.times, tally=options.tally)
    counters = path.states if path.tallies is None else np.hstack([path.states, path.tallies])
    values = np.hstack([counters, outputs.defined(outputs.definitions, counters, path.arguments)])
    shown = values[None, :, : len(outputs.columns)]
    columns = tables.long_form(range(1), options.times, outputs.columns, shown)
    statistics, paths = Statistics.certain(values), partial(_frame, columns)
    result = Simulation(options.scenario, 0, notes, options, outputs.names, statistics, paths)
    return store(result, [tables.encoded(columns, tables.kind_of(out))], out) if out else result


def _simulate(
    outputs: Outputs,
    parts: list[range],
    journal: Journal,
    out: Path | None,
    workers: int | None,
    scheduler: Scheduler,
) -> Simulation:
    options, notes = outputs.options, _notes(outputs)
    work = partial(digest, outputs, tables.kind_of(out) if out else None)
    waiting = [part for part in parts if part.start >= journal.ensemble.runs]
    digests = engines.digests(work, options.engine, waiting, workers=workers, scheduler=scheduler)
    with journal.kept_if_stopped():
        with closing(digests), progress(f"{options.engine} runs", options.runs) as advance:
            advance(journal.ensemble.runs)
            for each in digests:
                journal.add(journal.ensemble.plus(each, outputs), each.chunks)
                advance(each.runs)
        ensemble = journal.ensemble
        paths = partial(_paths, outputs, ensemble.kept, parts, workers)
        statistics = ensemble.statistics(outputs)
        result = Simulation(
            options.scenario, ensemble.events, notes, options, outputs.names, statistics, paths
        )
        return store(result, journal.chunks(), out) if out else result


def _notes(outputs: Outputs) -> tuple[str, ...]:
    """Say what the result leaves out, and warn if the engine cannot run all that was asked."""
    options = outputs.options
    individuals = options.engine != ODE and engines.ENGINES[options.engine].individuals
    if individuals or not departures(options.scenario):
        return outputs.notes
    warn(
        f"{options.engine} works on counts, so it runs the scenario's well-mixed twin. "
        "Use the agents or mesa engine to run the scenario as written."
    )
    return (*markovian(options.scenario).notes, *outputs.notes)


def _paths(
    outputs: Outputs, kept: tuple[Counters, ...], parts: list[range], workers: int | None
) -> pd.DataFrame:
    options = outputs.options
    again = partial(counters_of, outputs)
    counters = kept or tuple(engines.digests(again, options.engine, parts, workers=workers))
    return _frame(path_columns(outputs, range(options.runs), np.concatenate(counters)))


def _frame(columns: tables.Columns) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns)
