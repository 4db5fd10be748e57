"""The values of a parameter at which R is 1, and at which the last endemic equilibrium goes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from epicross.model.codegen import Floats
from epicross.model.errors import require_known
from epicross.ode.disease_free import cleared
from epicross.ode.faces import Faces
from epicross.ode.search import search
from epicross.ode.system import Mask, System
from epicross.ode.thresholds import basic_numbers, carriers_of, thresholds

Status = Literal["found", "not needed", "unreachable"]

_DECADES = 8
_POINTS_PER_DECADE = 6
_SECTIONS = 16
_STARTS = 6


@dataclass(frozen=True)
class Boundary:
    """Where, along one parameter, an infection's fate changes.

    Attributes:
        status: ``"not needed"`` if it dies out at every valid value, and ``"unreachable"`` if it
            does at none.
        value: The value nearest to the present one, if there is any.
        safe_side: Whether it dies out above or below that value.
        R: The reproduction number there.
    """

    status: Status
    value: float | None = None
    safe_side: Literal["above", "below"] | None = None
    R: float | None = None


def threshold(system: System, parameter: str, infection: str | None = None) -> Boundary:
    """Find where R0, or one infection's number, is 1.

    Values from 0 to 1e8 times the present one are tried, short of any that make a rate negative.

    Raises:
        InputError: If a name is unknown or the model has no threshold.
    """
    present = _checked(system, parameter, infection)
    values = _candidates(system, parameter, present)
    numbers = basic_numbers(system, system.varied(parameter, values), infection)
    values, numbers = values[~np.isnan(numbers)], numbers[~np.isnan(numbers)]
    persists = numbers > 1
    if (edge := _nearest_edge(values, persists, present)) is None:
        return Boundary("unreachable" if persists.all() else "not needed")
    value = crossing(system, parameter, values[edge], values[edge + 1], infection)
    return Boundary("found", value, "above" if persists[edge] else "below", 1.0)


def crossing(
    system: System, parameter: str, low: float, high: float, infection: str | None = None
) -> float:
    """Return the value at which the reproduction number is 1, given one on each side."""

    def excess(value: float) -> float:
        number = float(basic_numbers(system, system.varied(parameter, value), infection))
        return 1 - 2 / (1 + number)

    at_low, at_high = excess(low), excess(high)
    if not at_low * at_high < 0:
        return float(low if abs(at_low) <= abs(at_high) else high)
    return float(brentq(excess, low, high, xtol=1e-15 * (high - low), rtol=1e-14))


def elimination(system: System, parameter: str, infection: str | None = None) -> Boundary:
    """Find where the last endemic equilibrium disappears.

    That is the threshold, unless a backward bifurcation keeps equilibria alive beyond it. For one
    infection, only the equilibria that it sustains by itself count.
    """
    first = threshold(system, parameter, infection)
    if first.status == "unreachable":
        return first
    centre = _checked(system, parameter, infection) if first.value is None else first.value
    values = _candidates(system, parameter, centre)
    values = values[values != first.value]
    persists = _Persistence(system, parameter, infection)
    lasting = persists(values)
    if (edge := _nearest_edge(values, lasting, centre)) is None:
        return Boundary("unreachable" if lasting.all() else "not needed")
    if first.value is not None and values[edge] < first.value < values[edge + 1]:
        return first
    inside, outside = values[[edge, edge + 1] if lasting[edge] else [edge + 1, edge]]
    value = _last_true(persists, inside, outside)
    number = float(basic_numbers(system, system.varied(parameter, value), infection))
    return Boundary("found", value, "above" if lasting[edge] else "below", number)


class _Persistence:
    """Says at which values the infection invades or has an equilibrium, reusing past roots."""

    def __init__(self, system: System, parameter: str, infection: str | None) -> None:
        self._system, self._parameter, self._infection = system, parameter, infection
        self._seeds: list[Floats] = []
        self._infected = carriers_of(system, infection)
        others = [name for name in system.model.infections if infection not in (None, name)]
        shared = np.any([carriers_of(system, name) for name in others], axis=0)
        own = self._infected & ~shared if np.any(self._infected & ~shared) else self._infected
        generic = system.at(np.where(system.arguments == 0, 0.3183, system.arguments))
        self._within = Faces(generic).closure(own | ~system.carrying | (cleared(system) > 0))

    def __call__(self, values: Floats) -> Mask:
        arguments = self._system.varied(self._parameter, values)
        lasting = basic_numbers(self._system, arguments, self._infection) > 1
        doubtful = np.flatnonzero(~lasting)
        seeds = []
        for roots in search(
            self._system.fractional or self._system,
            arguments[doubtful],
            starts=_STARTS,
            seeds=self._seeds,
            within=self._within,
            infected=self._infected,
        ):
            lasting[doubtful[roots.cells]] = True
            if roots.cells.size:
                seeds += list(roots.states[[roots.cells.argmin(), roots.cells.argmax()]])
        self._seeds = seeds or self._seeds
        return lasting


def _checked(system: System, parameter: str, infection: str | None) -> float:
    """Return the parameter's present value, if the question makes sense."""
    require_known(parameter, system.model.parameters, "parameter")
    carriers_of(system, infection)
    if reason := thresholds(system).reason:
        raise system.scenario.error(f"{parameter} has no critical value", reason)
    return float(system.arguments[system.model.parameters.index(parameter)])


def _candidates(system: System, parameter: str, centre: float) -> Floats:
    """Return valid values over many orders of magnitude, closest together around `centre`."""
    steps = np.logspace(-_DECADES, _DECADES, 2 * _DECADES * _POINTS_PER_DECADE + 1)
    offsets = np.geomspace(1e-7, 0.3, 20)
    values = (abs(centre) or 1.0) * np.concatenate([[0.0], steps, 1 + offsets, 1 - offsets])
    values = np.unique(np.concatenate([values, -values]) + 0.0 if centre < 0 else values)

    def valid(trials: Floats) -> Mask:
        return system.is_valid(system.varied(parameter, trials))

    allowed = valid(values)
    limits = [
        _last_true(valid, *values[[edge, edge + 1] if allowed[edge] else [edge + 1, edge]])
        for edge in np.flatnonzero(np.diff(allowed))
        if values[edge] * values[edge + 1]
    ]
    return np.union1d(values[allowed], limits)


def _nearest_edge(values: Floats, flags: Mask, centre: float) -> int | None:
    """Return the position after which `flags` changes, nearest to `centre`."""
    edges = np.flatnonzero(np.diff(flags))
    if not edges.size:
        return None
    return int(edges[np.abs(edges + 0.5 - values.searchsorted(centre)).argmin()])


def _last_true(holds: Callable[[Floats], Mask], inside: float, outside: float) -> float:
    """Narrow down the edge between a value at which a test holds and one at which it does not."""
    tolerance = 1e-11 * max(abs(inside), abs(outside))
    while abs(outside - inside) > tolerance:
        values = np.linspace(inside, outside, _SECTIONS + 1)
        last = int(np.flatnonzero([True, *holds(values[1:-1])])[-1])
        inside, outside = values[last], values[last + 1]
    return float(inside)
