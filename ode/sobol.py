"""Global sensitivity: the share of an output's variance that each uncertain value accounts for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy import stats

from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.ode.integrate import Path, integrate
from epicross.ode.observables import Observable, peak
from epicross.ode.system import System
from epicross.ode.thresholds import basic_numbers, thresholds
from epicross.ode.trials import Mapper, with_values

_THRESHOLD = re.compile(r"R0(?:\((.*)\))?")
_PEAK = re.compile(r"(peak|peak_time)\((.*)\)")
# Even, with more points early on, so that a first wave is resolved within a long horizon.
_GRID = np.union1d(np.linspace(0, 1, 401), np.geomspace(1e-4, 0.09, 200))
_RTOL = 1e-7
_ROWS_PER_TASK = 128
_RESAMPLES = 200
_CONSTANT = 1e-6


@dataclass(frozen=True)
class Range:
    """A value drawn uniformly between two ends, or uniformly in its logarithm."""

    low: float
    high: float
    log: bool = False

    def at(self, shares: Floats) -> Floats:
        if self.log:
            return np.asarray(self.low * (self.high / self.low) ** shares)
        return self.low + (self.high - self.low) * shares


@dataclass(frozen=True)
class Threshold:
    """R0, or one infection's number."""

    infection: str | None


@dataclass(frozen=True)
class Summary:
    """One number from a path: an observable's value at the horizon, its peak, or when that is."""

    observable: Observable
    kind: Literal["final", "peak", "peak_time"] = "final"

    def of(self, path: Path) -> float:
        values = self.observable.on(path)
        if self.kind == "final":
            return float(values[-1])
        return peak(path.times, values)[self.kind == "peak"]


Output = Threshold | Summary


@dataclass(frozen=True)
class Indices:
    """Sobol indices. They are NaN for an output that does not vary.

    Attributes:
        values: By order (first, total), output and varied name.
        low: The lower end of each one's 95% bootstrap interval.
        high: The upper end.
        mean: Each output's mean over the ranges.
        sd: Its standard deviation.
    """

    values: Floats
    low: Floats
    high: Floats
    mean: Floats
    sd: Floats


def output_from(text: str, scenario: Scenario) -> Output:
    """Read ``R0``, ``R0(infection)``, ``peak(...)``, ``peak_time(...)`` or an expression."""
    model, key, text = scenario.model, ("output",), text.strip()
    if (call := _THRESHOLD.fullmatch(text)) and text not in model.scope.names:
        if reason := thresholds(System(scenario)).reason:
            raise InputError("there is no R0", reason, key)
        return Threshold(call[1] and require_known(call[1], model.infections, "infection", key))
    call = _PEAK.fullmatch(text)
    observable = Observable.parse(call[2] if call else text, model, key)
    if observable.periodic:
        raise InputError(
            "incidence needs the periods of a table of data",
            "Use cumulative(...) for the total, or write out the transition's rate.",
            key,
        )
    if call is None:
        return Summary(observable)
    return Summary(observable, "peak" if call[1] == "peak" else "peak_time")


def sobol_indices(
    scenario: Scenario,
    ranges: Mapping[str, Range],
    outputs: Mapping[str, Output],
    samples: int,
    seed: int,
    mapper: Mapper,
) -> Indices:
    """Estimate first-order and total indices from ``samples*(len(ranges) + 2)`` runs of the ODE."""
    names, generator = tuple(ranges), np.random.default_rng(seed)
    rows = _design(list(ranges.values()), samples, generator)
    tasks = np.array_split(rows, -(-len(rows) // _ROWS_PER_TASK))
    parts = []
    with progress("Sampling the ranges", len(rows)) as advance:
        for part in mapper(partial(_evaluated, scenario, names, outputs), tasks):
            parts.append(part)
            advance(len(part))
    results = np.concatenate(parts).reshape(len(names) + 2, samples, -1).swapaxes(1, 2)
    mean, sd = results[:2].mean(axis=(0, 2)), results[:2].std(axis=(0, 2))
    resamples = [
        _estimate(results[..., generator.integers(samples, size=samples)])
        for _ in range(_RESAMPLES)
    ]
    estimates = np.array([_estimate(results), *np.quantile(resamples, [0.025, 0.975], axis=0)])
    estimates[:, :, sd <= _CONSTANT * np.abs(mean)] = np.nan
    return Indices(estimates[0], estimates[1], estimates[2], mean, sd)


def _design(ranges: Sequence[Range], samples: int, generator: np.random.Generator) -> Floats:
    """Return Saltelli's rows: A, B, and then A with each column in turn taken from B."""
    count = len(ranges)
    a, b = np.hsplit(stats.qmc.Sobol(2 * count, rng=generator).random(samples), 2)
    shares = np.concatenate([a, b, *(np.where(swap, b, a) for swap in np.eye(count, dtype=bool))])
    return np.column_stack([each.at(column) for each, column in zip(ranges, shares.T, strict=True)])


def _estimate(results: Floats) -> Floats:
    blocks = {"f_A": results[0], "f_B": results[1], "f_AB": results[2:]}
    found = stats.sobol_indices(func=blocks, n=results.shape[-1])  # type: ignore[arg-type]
    return np.reshape([found.first_order, found.total_order], (2, results.shape[1], -1))


def _evaluated(
    scenario: Scenario, names: Sequence[str], outputs: Mapping[str, Output], rows: Floats
) -> Floats:
    """Return each output (columns) at each row of values."""

    def refusal(row: Floats, cause: str) -> InputError:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, row, strict=True))
        return InputError(f"at {values}, {cause}", "Narrow the ranges.", ("vary",))

    arguments = np.array([with_values(scenario, names, row)[1] for row in rows])
    if not (valid := System(scenario).is_valid(arguments)).all():
        raise refusal(rows[valid.argmin()], "a rate is negative or undefined")
    results = np.empty((len(rows), len(outputs)))
    summaries = {}
    for column, output in enumerate(outputs.values()):
        if isinstance(output, Summary):
            summaries[column] = output
        else:
            results[:, column] = _numbers(scenario, names, rows, arguments, output.infection)
    for row, values in enumerate(rows if summaries else ()):
        try:
            path = _path(scenario, names, values, list(summaries.values()))
        except InputError as error:
            raise refusal(values, error.cause) from None
        results[row, list(summaries)] = [summary.of(path) for summary in summaries.values()]
    for row, column in np.argwhere(~np.isfinite(results))[:1]:
        raise refusal(rows[row], f"'{list(outputs)[column]}' is not a finite number")
    return results


def _numbers(
    scenario: Scenario, names: Sequence[str], rows: Floats, arguments: Floats, infection: str | None
) -> Floats:
    if scenario.initial.keys().isdisjoint(names):
        return basic_numbers(System(scenario), arguments, infection)
    # The start fixes the conserved totals, and with them the disease-free state.
    each = (scenario.replace(set=dict(zip(names, row, strict=True))) for row in rows.tolist())
    return np.array([basic_numbers(System(one), infection=infection) for one in each])


def _path(
    scenario: Scenario, names: Sequence[str], values: Floats, summaries: Sequence[Summary]
) -> Path:
    state, arguments = with_values(scenario, names, values)
    times = scenario.until * (_GRID if any(s.kind != "final" for s in summaries) else _GRID[-1:])
    tally = any(summary.observable.counters for summary in summaries)
    return integrate(scenario, times, tally=tally, rtol=_RTOL, state=state, arguments=arguments)
