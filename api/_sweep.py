"""``sweep``: equilibria through one parameter, or over two."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from epicross._load import ScenarioLike, Values, load
from epicross._ranges import ends_of
from epicross._states import States
from epicross._sweep_result import Sweep, Threshold
from epicross._workers import mapper_for
from epicross.model.codegen import Floats
from epicross.model.errors import InputError, Key, require_known, shorten
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.ode.continuation import Bifurcation, Branch, diagram
from epicross.ode.critical import crossing
from epicross.ode.survey import Survey, grid_of, survey
from epicross.ode.system import System
from epicross.ode.tracing import Axis
from epicross.stochastic.executor import Scheduler

_POINTS = 40
_MOST_POINTS = 250_000
_WORTH_PROCESSES = 4_000


def sweep(
    scenario: ScenarioLike,
    *,
    vary: Mapping[str, str | ArrayLike],
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Sweep:
    """Follow every branch of equilibria through one parameter, or map what is stable over two.

    Example:
        >>> result = sweep("mdr-tb/bistable_resistant", vary={"nu": "0:0.3:16"})
        >>> result.bifurcations[["kind", "nu"]].round(6).values.tolist()
        [['transcritical', 0.059182], ['fold', 0.183409]]

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        vary: One or two parameters. Each has a range, as ``"0.1:2:40"``, ``"0.1:2:40:log"`` or the
            tuple ``(0.1, 2, 40)``; or else a list or array of rising values.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.
        workers: How many cores to use. The result does not depend on it.
        scheduler: The address of a Dask scheduler, or a client, to use instead.

    Raises:
        InputError: If the scenario or a range cannot be used.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    axes = _axes(scenario, vary)
    states = States(scenario)
    grid = grid_of(states.system, axes)
    _check_rates(states.system, grid, axes)
    long = math.prod(grid.shape[:-1]) >= _WORTH_PROCESSES
    found = survey(states.system, grid, mapper_for(workers, scheduler, long=long))
    branches: list[Branch] = []
    bifurcations: list[Bifurcation] = []
    thresholds: list[Threshold] = []
    if len(axes) == 1:
        ((name, values),) = axes.items()
        with progress("Following branches"):
            branches, bifurcations = _diagram(states.system, name, values, found)
            thresholds = list(_thresholds(states.system, name, values, found))
    notes = tuple(_notes(states))
    return Sweep(scenario, axes, notes, states, found, branches, bifurcations, thresholds)


def _axes(scenario: Scenario, vary: Mapping[str, str | ArrayLike]) -> dict[str, Floats]:
    if not (isinstance(vary, Mapping) and 1 <= len(vary) <= 2):
        raise InputError(
            "a sweep varies one parameter or two", "Give each with its range: beta=0.1:2:40."
        )
    axes = {
        require_known(name, scenario.parameters, "parameter", ("vary",)): _values(
            given, ("vary", name)
        )
        for name, given in vary.items()
    }
    _check_count(math.prod(map(len, axes.values())), ("vary",))
    return axes


def _values(given: str | ArrayLike, key: Key) -> Floats:
    if isinstance(given, str | tuple):
        return _spaced(given.split(":") if isinstance(given, str) else list(map(str, given)), key)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    rising = values.ndim == 1 and len(values) > 1 and np.all(np.diff(values) > 0)
    if not (rising and np.isfinite(values).all()):
        raise InputError(
            f"{shorten(repr(given))} are not values to sweep",
            "Give two or more numbers in rising order, or a range such as '0.1:2:40'.",
            key,
        )
    return values


def _spaced(parts: Sequence[str], key: Key) -> Floats:
    logarithmic = list(parts[-1:]) == ["log"]
    counts = [part.strip() for part in parts[2 : len(parts) - logarithmic]] or [str(_POINTS)]
    low, high = ends_of(":".join(parts[:2]), key, (math.nan, math.nan))
    if len(counts) > 1 or not counts[0].isdecimal() or not math.isfinite(high - low):
        raise InputError(
            f"'{shorten(':'.join(parts))}' is not a range",
            "Write LOW:HIGH:POINTS, as in 0.1:2:40. Add :log for a logarithmic scale.",
            key,
        )
    count = _check_count(int(counts[0][:18]), key)
    if logarithmic and low <= 0:
        raise InputError("a logarithmic range cannot reach 0", "Start it above 0.", key)
    return np.geomspace(low, high, count) if logarithmic else np.linspace(low, high, count)


def _check_count(count: int, key: Key) -> int:
    if not 2 <= count <= _MOST_POINTS:
        cause = f"a sweep cannot have {count:,} point{'s' * (count != 1)}"
        raise InputError(cause, f"Use from 2 to {_MOST_POINTS:,} in all.", key)
    return count


def _check_rates(system: System, grid: Floats, axes: Mapping[str, Floats]) -> None:
    if (faulty := np.argwhere(~system.is_valid(grid))).size:
        at = (
            f"{name} = {values[i]:g}"
            for (name, values), i in zip(axes.items(), faulty[0], strict=True)
        )
        raise InputError(
            f"a rate is negative or undefined at {' and '.join(at)}", "Narrow the range.", ("vary",)
        )


def _diagram(
    system: System, name: str, values: Floats, found: Survey
) -> tuple[list[Branch], list[Bifurcation]]:
    steps = np.diff(np.log(values)) if values[0] > 0 and len(values) > 2 else None
    logarithmic = steps is not None and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    seeds = [
        (value, point.state)
        for value, points in zip(values.tolist(), found.equilibria, strict=True)
        for point in points
        if point.kind not in ("continuum", "non-hyperbolic")
    ]
    axis = Axis(name, float(values[0]), float(values[-1]), logarithmic)
    return diagram(system.fractional or system, axis, seeds)


def _thresholds(system: System, name: str, values: Floats, found: Survey) -> Iterator[Threshold]:
    for infection, numbers in zip(system.model.infections, found.numbers.T[1:], strict=True):
        known = ~np.isnan(numbers)
        for edge in np.flatnonzero(np.diff(numbers > 1) & known[:-1] & known[1:]):
            value = crossing(system, name, values[edge], values[edge + 1], infection)
            yield Threshold(infection, value)


def _notes(states: States) -> Iterator[str]:
    system = states.system
    yield from states.staged.notes
    if system.scenario.effects or system.model.depends_on_time:
        yield "Rates are as at t = 0, before any change."
    if system.drifts:
        yield (
            "A population grows or shrinks exponentially, so these are its settled fractions, at "
            "its initial total."
        )
