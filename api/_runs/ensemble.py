"""Simulating the runs of ``run``, and boiling each batch down where it was made."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epicross._runs import tables
from epicross._runs.outputs import Outputs
from epicross.model.batch import Request, Simulate
from epicross.stochastic.statistics import Statistics

if TYPE_CHECKING:
    from epicross.stochastic.summary import Summary

Counters = NDArray[np.int64]
"""By run, time and counter."""
Summaries = tuple["Summary", "Summary"]
"""Of the counters, and of the definitions that vary."""

_KEPT_VALUES = 2**20
_KEPT_RUNS = 8
_BLOCK_VALUES = 2**18
_WORTH_SUMMARISING = 2048  # Fewer runs than this are smaller than their summary, or hardly larger.


@dataclass(frozen=True)
class Digest:
    """What a batch sends back: its counters or their summaries, and its rows for any file."""

    runs: int
    events: int
    content: Counters | Summaries
    chunks: list[bytes]


@dataclass(frozen=True)
class Ensemble:
    """The runs so far: all their counters if they are few, and otherwise summaries.

    It is replaced and never altered, so an interruption always finds it whole.
    """

    runs: int = 0
    events: int = 0
    kept: tuple[Counters, ...] = ()
    summaries: Summaries | None = None

    def plus(self, digest: Digest, outputs: Outputs) -> Ensemble:
        """Return the ensemble with the next batch."""
        totals = self.runs + digest.runs, self.events + digest.events
        new = digest.content
        if not isinstance(new, tuple) and is_kept(outputs):
            return Ensemble(*totals, kept=(*self.kept, new))
        if self.summaries is None:
            return Ensemble(
                *totals, (), new if isinstance(new, tuple) else _summaries([new], outputs)
            )
        whole, real = self.summaries
        if isinstance(new, tuple):
            return Ensemble(*totals, (), (whole.merged(new[0]), real.merged(new[1])))
        counters, defined = _cells(new, outputs)
        return Ensemble(
            *totals, (), (whole.copy().absorbing(counters), real.copy().absorbing(defined))
        )

    def statistics(self, outputs: Outputs) -> Statistics:
        """Return the statistics of every output."""
        options = outputs.options
        if self.summaries is None:
            counters = np.concatenate(self.kept)
            parts = [*map(Statistics.of, (counters, outputs.defined(outputs.varying, counters)))]
        else:
            kinds = zip(self.summaries, (True, False), strict=True)
            parts = [each.statistics(options.points, whole=whole) for each, whole in kinds]
        fixed = tuple(name for name in outputs.definitions if name not in outputs.varying)
        start = np.tile(options.scenario.counts, (options.points, 1))
        parts.append(Statistics.certain(outputs.defined(fixed, start)))
        place = {name: n for n, name in enumerate((*outputs.counters, *outputs.varying, *fixed))}
        return reduce(Statistics.beside, parts).taking([place[name] for name in outputs.names])

    def to_arrays(self) -> dict[str, Any]:
        """Return the ensemble as named arrays, which `from_arrays` reads."""
        arrays: dict[str, Any] = {"runs": self.runs, "events": self.events}
        if self.summaries is None:
            return arrays | {"kept": np.concatenate(self.kept)}
        for number, summary in enumerate(self.summaries):
            arrays |= {f"{name}{number}": value for name, value in vars(summary).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Ensemble:
        """Rebuild an ensemble from `to_arrays`."""
        from epicross.stochastic.summary import Summary

        runs, events = int(arrays["runs"]), int(arrays["events"])
        if "kept" in arrays:
            return cls(runs, events, kept=(arrays["kept"],))
        names = [field.name for field in fields(Summary)[1:]]
        counters, defined = (Summary(runs, *(arrays[f"{n}{k}"] for n in names)) for k in (0, 1))
        return cls(runs, events, summaries=(counters, defined))


def request_for(outputs: Outputs) -> Request:
    """Return what an engine is asked."""
    options = outputs.options
    assert options.seed is not None
    return Request(options.scenario, options.times, options.seed, tally=options.tally)


def is_kept(outputs: Outputs) -> bool:
    """Say whether the runs are few enough to be held in memory."""
    runs, outputs_varying = outputs.options.runs, len(outputs.counters) + len(outputs.varying)
    return runs <= _KEPT_RUNS or runs * outputs.options.points * outputs_varying <= _KEPT_VALUES


def digest(outputs: Outputs, kind: str | None, simulate: Simulate, runs: range) -> Digest:
    """Simulate a batch, with rows for a file of this `kind` if there is one."""
    events, chunks = 0, []

    def blocks() -> Iterator[Counters]:
        nonlocal events
        for block, counters, count in _blocks(outputs, simulate, runs):
            events += count
            if kind is not None:
                chunks.append(tables.encoded(path_columns(outputs, block, counters), kind))
            yield counters

    few = is_kept(outputs) or len(runs) < _WORTH_SUMMARISING
    content = np.concatenate(list(blocks())) if few else _summaries(blocks(), outputs)
    return Digest(len(runs), events, content, chunks)


def counters_of(outputs: Outputs, simulate: Simulate, runs: range) -> Counters:
    """Simulate a batch, and return all that it recorded."""
    return np.concatenate([counters for _, counters, _ in _blocks(outputs, simulate, runs)])


def path_columns(outputs: Outputs, runs: range, counters: Counters) -> tables.Columns:
    """Return the rows of some runs in a table of paths."""
    defined = outputs.defined(outputs.columns[len(outputs.counters) :], counters)
    return tables.long_form(runs, outputs.options.times, outputs.columns, counters, defined)


def _blocks(
    outputs: Outputs, simulate: Simulate, runs: range
) -> Iterator[tuple[range, Counters, int]]:
    """Yield runs, their counters and their events, so few at a time that they stay in cache."""
    request = request_for(outputs)
    size = max(32, _BLOCK_VALUES // (len(request.times) * len(outputs.counters)))
    for start in range(0, len(runs), size):
        batch = simulate(request, block := runs[start : start + size])
        if batch.tallies is None:
            yield block, batch.counts, batch.events
        else:
            yield block, np.concatenate([batch.counts, batch.tallies], axis=-1), batch.events


def _summaries(blocks: Iterable[Counters], outputs: Outputs) -> Summaries:
    from epicross.stochastic.summary import Summariser

    points = outputs.options.points
    whole = Summariser(points * len(outputs.counters), whole=True)
    real = Summariser(points * len(outputs.varying), whole=False)
    for block in blocks:
        counters, defined = _cells(block, outputs)
        whole.add(counters)
        real.add(defined)
    return whole.summary(), real.summary()


def _cells(counters: Counters, outputs: Outputs) -> tuple[Counters, NDArray[np.float64]]:
    """Return the counters and the definitions that vary, each by run and cell."""
    defined = outputs.defined(outputs.varying, counters)
    return counters.reshape(len(counters), -1), defined.reshape(len(counters), -1)
