"""A user's own runs: from a table, or from a function that returns one run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epicross.comparison.lab import Sample
from epicross.model.codegen import Floats
from epicross.model.errors import InputError
from epicross.model.printing import number_text
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.model.tables import TableLike, TableOptions, UserTable, read_table
from epicross.stochastic.streams import subseed

Simulator = Callable[[int], pd.DataFrame]
"""Takes a seed and returns one run: a column a compartment, and time as a column or the index."""

_RUN = ("run", "run number", "RunId", "replicate", "simulation", "iteration")
_TIME = ("time", "t", "step", "ticks")
_LABEL = "supplied"
_MOST_TIMES = 201
_MOST_CALLS = 4096
_SEEDS = 2**31


@dataclass(frozen=True)
class Ensemble:
    """Runs at common times. A table is `complete`: all its runs are used at once."""

    times: Floats
    sample: Sample
    complete: bool


def ensemble_from(
    source: TableLike | Simulator,
    scenario: Scenario,
    options: TableOptions,
    seed: int,
    most_runs: int | None,
) -> Ensemble:
    """Read a table of runs, or call a simulator for its first run."""
    names = scenario.model.compartments
    if callable(source):
        return _from_simulator(source, names, seed, most_runs or _MOST_CALLS)
    table = read_table(source, options, expect=(*_RUN, *_TIME, *names))
    times, runs = _runs_in(table, names, table.text(table.column(*_other_than(names, _RUN))))
    if len(runs) < 2:
        raise table.error(
            "there is only one run", "Give at least a few dozen, and hundreds to show agreement."
        )
    kept = _thinned(times)
    runs = runs[:most_runs, kept]
    sample = Sample(lambda numbers: runs[numbers.start : numbers.stop], _LABEL, 0.0, len(runs))
    return Ensemble(times[kept], sample, complete=True)


def _from_simulator(simulator: Simulator, names: Sequence[str], seed: int, limit: int) -> Ensemble:
    def call(number: int) -> tuple[Floats, Floats]:
        frame = simulator((subseed(seed, "simulator") + number) % _SEEDS)
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"the simulator returned {type(frame).__name__}, not a DataFrame",
                "Return one run: a column for each compartment, and one for time.",
            )
        timed = any(
            str(column).casefold() in _other_than(names, _TIME) and column not in names
            for column in frame.columns
        )
        table = read_table(frame if timed else frame.rename_axis("time").reset_index())
        times, runs = _runs_in(table, names, np.zeros(len(table)))
        return times, runs[0]

    times, first = call(0)
    kept = _thinned(times)

    def draw(numbers: range) -> Floats:
        runs = []
        with progress("Your simulator", len(numbers)) as advance:
            for number in numbers:
                its_times, run = call(number) if number else (times, first)
                if its_times.shape != times.shape or not np.allclose(its_times, times):
                    raise InputError(
                        f"the simulator's run {number + 1} has other times than its first",
                        "Record every run at the same times, after the infection has gone too.",
                    )
                runs.append(run[kept])
                advance(1)
        return np.array(runs)

    return Ensemble(times[kept], Sample(draw, _LABEL, 0.0, limit), complete=False)


def _runs_in(
    table: UserTable, names: Sequence[str], labels: Sequence[object] | np.ndarray
) -> tuple[Floats, Floats]:
    """Return the times, and the counts by run, time and compartment."""
    clock = table.column(*_other_than(names, _TIME))
    stamps = table.numbers(clock)
    counts = np.column_stack([table.numbers(table.column(name)) for name in names])
    if stamps.min() < 0 or stamps.max() <= 0:
        raise table.error(
            "times must start from 0 and go past it",
            "Count time from the start of the scenario.",
            row=int(stamps.argmin()),
            column=clock,
        )
    run_of, run_names = pd.factorize(np.asarray(labels))
    times, time_of = np.unique(stamps, return_inverse=True)
    cells = run_of * len(times) + time_of
    if (repeated := pd.Index(cells).duplicated()).any():
        row = int(repeated.argmax())
        raise table.error(
            f"this run already has a row at time {number_text(stamps[row])}",
            "Give each run a number of its own, and one row for each time.",
            row=row,
            column=clock,
        )
    if len(cells) < len(run_names) * len(times):
        short = int(np.bincount(run_of).argmin())
        missing = np.setdiff1d(times, stamps[run_of == short])[0]
        raise table.error(
            f"run {run_names[short]} has no row at time {number_text(missing)}",
            "Record every run at the same times, after the infection has gone too.",
        )
    return times, counts[np.argsort(cells)].reshape(len(run_names), len(times), len(names))


def _other_than(names: Sequence[str], headers: Sequence[str]) -> list[str]:
    """Leave out the headers that could be taken for a compartment, as ``t`` for ``T``."""
    taken = {name.casefold() for name in names}
    return [headers[0], *(header for header in headers[1:] if header.casefold() not in taken)]


def _thinned(times: Floats) -> np.ndarray:
    return np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
