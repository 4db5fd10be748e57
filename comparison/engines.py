"""The stochastic engines: how to run any of them in batches, and what that will cost.

Costs are modelled from the ODE's count of events, never measured, so whatever is planned from them
depends on the input alone. They are seconds on one core of a modest server, good to a factor of 4.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import TypeVar

import numpy as np

from epicross.model import limits
from epicross.model.batch import Batch, Request, Simulate, ceiling, explosion
from epicross.model.codegen import Floats
from epicross.model.departures import departures
from epicross.model.errors import InputError, require_known
from epicross.model.expressions import TIME, evaluate
from epicross.model.model import Model
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.stochastic.executor import Scheduler, ordered_map
from epicross.stochastic.leap_sizes import expected_leaps
from epicross.stochastic.shares import LARGEST_LOOP, operations

Digest = TypeVar("Digest")

LONGEST_JOB = 3600.0
"""A job that would take more core-seconds than this is refused, unless the user insists."""
_LARGEST_MEMORY = 8e9
_SUGGESTED_JOB = 300.0
_BATCH_SECONDS = 0.1
_BATCH_VALUES = 2**22
_SECONDS_A_VALUE = 4e-9


@dataclass(frozen=True)
class Engine:
    """One way to simulate a scenario.

    Attributes:
        name: What users call it.
        module: Where its ``simulate`` is.
        exact: Whether its runs have the jump process's own law.
        individuals: Whether it honours contacts, differences and actions.
        compiled: Whether it releases the GIL, and so runs on threads.
        lanes: How many runs it advances together.
        per_event: Seconds an event, or for `tau` a leap.
        per_operation: Further seconds an event, for each operation in the rates.
        per_head: Seconds to set up an individual.
        bytes_per_head: Memory for an individual.
    """

    name: str
    module: str
    exact: bool
    individuals: bool
    compiled: bool
    lanes: int
    per_event: float
    per_operation: float
    per_head: float = 0.0
    bytes_per_head: float = 0.0

    @property
    def simulate(self) -> Simulate:
        """The engine itself, imported on first use."""
        simulate: Simulate = import_module(f"epicross.{self.module}").simulate
        return simulate


ENGINES = {
    engine.name: engine
    for engine in (
        Engine("ssa", "stochastic.ssa", True, False, True, 32, 4e-9, 7e-11),
        Engine("tau", "stochastic.tau", False, False, True, 1, 3e-7, 3e-8),
        Engine("mesa", "abm.mesa_engine", True, True, False, 1, 5e-6, 6e-8, 6e-6, 700),
        Engine("agents", "abm.agents_engine", True, True, True, 1, 8e-8, 1e-9, 3e-8, 80),
    )
}


@dataclass(frozen=True)
class Load:
    """What one run involves, by the ODE.

    Attributes:
        events: How many events it takes.
        heads: The largest that its population gets.
        operations: The arithmetic in its rates.
        leaps: How many leaps `tau` takes, which hardly depends on the size.
    """

    events: float
    heads: float
    operations: int
    leaps: float = math.inf

    def seconds(self, engine: str) -> float:
        """Estimate the core-seconds of one run among many."""
        kind = ENGINES[engine]
        steps = self.events if kind.exact else min(self.events, self.leaps)
        per_step = kind.per_event + kind.per_operation * self.operations
        return (steps + 50) * per_step + self.heads * kind.per_head

    def scaled(self, factor: float) -> Load:
        """Return the load of a population so many times the size."""
        return replace(self, events=self.events * factor, heads=self.heads * factor)


def engine_named(name: str) -> Engine:
    """Return an engine, or raise an `InputError` that offers the nearest name."""
    return ENGINES[require_known(name, ENGINES, "engine")]


def load_of(scenario: Scenario) -> Load:
    """Work out one run's load from the ODE.

    Raises:
        InputError: If the ODE's population explodes.
    """
    from epicross.ode.integrate import integrate

    counted = markovian(scenario).scenario
    try:
        path = integrate(counted, np.linspace(0, scenario.until, 201), tally=True, rtol=1e-4)
    except InputError as error:
        # A blow-up names a compartment. Whatever else stops the ODE, such as a chattering trigger,
        # may never happen to whole counts.
        if error.key[:1] != ("initial",):
            return _initial_load(scenario)
        raise
    totals = path.states.sum(axis=1)
    if (past := totals > limits.COUNT * len(counted.model.compartments)).any():
        raise explosion(scenario, limits.COUNT, float(path.times[past.argmax()]))
    assert path.tallies is not None
    leaps = expected_leaps(counted.model, path.times, path.states, path.arguments)
    return Load(
        float(path.tallies[-1].sum()), float(totals.max()), operations(counted.model), leaps
    )


def rough_load(scenario: Scenario) -> Load | None:
    """Return a generous load without solving the ODE; None if the population or rates may grow."""
    model = scenario.model
    if scenario.effects or model.depends_on_time or scenario.structure.timers or _breeds(model):
        return None
    gains, size = np.maximum(model.stoichiometry.sum(axis=0), 0), len(model.compartments)
    inflow = float(gains @ _rates(scenario, scenario.state)) if gains.any() else 0.0
    heads = float(scenario.state.sum()) + inflow * scenario.until
    events = sum(_rates(scenario, np.full(size, heads / size))) * scenario.until
    return Load(events, heads, operations(model)) if 0 < events < math.inf else None


def affordable_load(scenario: Scenario, engine: str, runs: int, *, force: bool = False) -> Load:
    """Return a load to plan with, refusing a job that would take hours or fill the memory.

    Raises:
        InputError: Naming the scale or the engine that would do, unless `force` is set.
    """
    kind = engine_named(engine)
    rough = rough_load(scenario)
    if rough and runs * rough.seconds(engine) < LONGEST_JOB / 100:
        return rough
    if force:
        return _any_load(scenario)
    load = load_of(scenario)
    seconds, memory = runs * load.seconds(engine), load.heads * kind.bytes_per_head
    if seconds <= LONGEST_JOB and memory <= _LARGEST_MEMORY:
        return load
    if seconds > LONGEST_JOB:
        cause = f"would take about {_duration(seconds)} on one core"
    else:
        cause = f"would need about {memory / 1e9:,.0f} GB of memory"
    fixes = [*_cheaper(scenario, load, kind, runs), "--force to run it all the same"]
    if load.heads > ceiling(scenario):
        cause += f", since the population explodes from {scenario.state.sum():,.0f}"
        fixes.insert(0, "a shorter --until")
    raise InputError(
        f"{runs:,} {'run' if runs == 1 else 'runs'} of {engine} on {load.heads:,.0f} individuals "
        f"({load.events:.2g} events a run) {cause}",
        f"Use {', or '.join(fixes)}.",
    )


def split(request: Request, engine: str, runs: range, load: Load | None = None) -> list[range]:
    """Cut runs into batches of about a tenth of a second, whatever the number of workers."""
    kind, scenario = engine_named(engine), request.scenario
    load = load or (rough_load(scenario) if kind.exact else None) or _any_load(scenario)
    model = scenario.model
    values = len(request.times) * (len(model.compartments) + request.tally * len(model.transitions))
    # Lanes are filled in fours, but a few long runs are better shared among cores.
    side_by_side = load.operations <= LARGEST_LOOP and len(runs) >= 8
    lanes = min(kind.lanes, 4 * math.ceil(len(runs) / 8)) if side_by_side else 1
    wanted = _BATCH_SECONDS / (load.seconds(engine) + values * _SECONDS_A_VALUE)
    # A short job is cut finer, to be shared among a few cores all the same.
    size = lanes * math.ceil(min(wanted, max(wanted, len(runs)) / 8) / lanes)
    size = max(1, min(size, _BATCH_VALUES // values))
    return [runs[start : start + size] for start in range(0, len(runs), size)]


def digests(
    digest: Callable[[Simulate, range], Digest],
    engine: str,
    parts: list[range],
    *,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Generator[Digest, None, None]:
    """Yield ``digest(simulate, part)`` for each part in order, worked out where the runs are."""
    return ordered_map(
        partial(_digest, digest, engine),
        parts,
        workers=workers,
        scheduler=scheduler,
        processes=not engine_named(engine).compiled,
    )


def batches(
    request: Request,
    engine: str,
    runs: range,
    *,
    workers: int | None = None,
    scheduler: Scheduler = None,
    load: Load | None = None,
) -> Iterator[Batch]:
    """Simulate runs in parallel, and yield them in order. Pass `load` if it is already known."""
    parts = split(request, engine, runs, load)
    return digests(partial(_batch, request), engine, parts, workers=workers, scheduler=scheduler)


def _any_load(scenario: Scenario) -> Load:
    try:
        return load_of(scenario)
    except InputError:
        return _initial_load(scenario)


def _initial_load(scenario: Scenario) -> Load:
    """Return the load if the rates stayed as they start, and everyone had one event besides."""
    model, heads = scenario.model, float(scenario.state.sum())
    events = sum(_rates(scenario, scenario.state)) * scenario.until
    return Load(events + heads, heads, operations(model))


def _rates(scenario: Scenario, state: Floats) -> list[float]:
    model = scenario.model
    names = TIME.id, *model.compartments, *model.arguments
    values = dict(zip(names, (0.0, *state.tolist(), *scenario.arguments.tolist()), strict=True))
    return [evaluate(rate, values) for rate in model.rates]


def _digest(digest: Callable[[Simulate, range], Digest], engine: str, runs: range) -> Digest:
    return digest(ENGINES[engine].simulate, runs)


def _batch(request: Request, simulate: Simulate, runs: range) -> Batch:
    return simulate(request, runs)


def _breeds(model: Model) -> bool:
    """Say whether any flow that adds to the population depends on the counts."""
    growing = (flow for flow in model.flows if sum(flow.change.values()) > 0)
    return any(not flow.rate.names.isdisjoint(model.index) for flow in growing)


def _cheaper(scenario: Scenario, load: Load, kind: Engine, runs: int) -> Iterator[str]:
    """Yield the options that would bring a job down to minutes."""

    def fits(engine: Engine, load: Load) -> bool:
        quick = runs * load.seconds(engine.name) <= _SUGGESTED_JOB
        return quick and load.heads * engine.bytes_per_head <= _LARGEST_MEMORY

    factors = (digit * 10.0**-power for power in range(1, 16) for digit in (5, 2, 1))
    factor = next((factor for factor in factors if fits(kind, load.scaled(factor))), 0.0)
    if factor * scenario.state.sum() >= 10 and scenario.structure.written_sizes is None:
        yield f"--scale {factor * scenario.scale:.3g}"
    able = (e for e in ENGINES.values() if e.individuals or not departures(scenario))
    for engine in sorted(able, key=lambda engine: not engine.exact):
        if fits(engine, load):
            yield f"--engine {engine.name}" + ("" if engine.exact else " (approximate)")
            return
    if runs > 1:
        yield "fewer --runs"


def _duration(seconds: float) -> str:
    for unit, length in (("years", 365 * 86400), ("days", 86400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
