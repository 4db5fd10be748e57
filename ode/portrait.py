"""A phase portrait in two compartments, with the basin of each stable equilibrium."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA

from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known
from epicross.model.scenario import Scenario
from epicross.ode.equilibria import Equilibrium, is_caught
from epicross.ode.faces import Faces
from epicross.ode.integrate import integrate
from epicross.ode.sampling import with_conserved_totals
from epicross.ode.stability import is_stable
from epicross.ode.stepper import lsoda_turn
from epicross.ode.system import Mask, System

OUTSIDE, UNSETTLED = -2, -1

_CELLS = 48
_PATHS_PER_SIDE = 4
_MOST_LEGS = 30
_MOST_STEPS = 6000


@dataclass(frozen=True)
class Portrait:
    """Paths and basins in the plane of two compartments.

    With more than two free classes the plane is a slice: the others keep the proportions that they
    have at the scenario's start. Paths are projections, and may cross.

    Attributes:
        names: The two compartments.
        axes: The grid's values of each.
        basins: By grid point, the number of the equilibrium reached from there; `UNSETTLED` if
            none is, and `OUTSIDE` where the conserved totals rule the point out.
        paths: Some paths in the plane, the scenario's own first.
    """

    names: tuple[str, str]
    axes: tuple[Floats, Floats]
    basins: NDArray[np.int64]
    paths: list[Floats]


def portrait(system: System, names: Sequence[str], points: Sequence[Equilibrium]) -> Portrait:
    """Draw up the portrait of a system whose equilibria are `points`.

    Raises:
        InputError: If the names are not two compartments that can vary apart, or rates use `t`.
    """
    scenario, pair = _steady(system.scenario), _pair(system, names)
    times = np.union1d(np.linspace(0, 1, 800), np.geomspace(1e-5, 1, 800)) * scenario.until
    own = integrate(scenario, times, rtol=1e-7).states
    reach = np.vstack([own, *(point.state for point in points)])[:, pair].max(axis=0)
    tops = np.minimum(1.3 * np.where(reach > 0, reach, system.size / 2), _ceilings(system)[pair])
    first, second = ((np.arange(_CELLS) + 0.5) / _CELLS * top for top in tops)
    starts = _starts(system, pair, first, second)
    inside = ~np.isnan(starts[..., 0])
    if inside.sum() <= _CELLS:
        raise InputError(
            f"{names[0]} and {names[1]} cannot vary apart: a conserved total ties them",
            "Choose another pair.",
            ("portrait",),
        )
    basins = np.full(inside.shape, OUTSIDE)
    basins[inside] = _basins(system, starts[inside], points)
    chosen = np.linspace(1, _CELLS - 2, _PATHS_PER_SIDE + 1).astype(int)
    paths = [
        integrate(scenario, times, rtol=1e-6, state=start).states
        for start in starts[np.ix_(chosen, chosen)][inside[np.ix_(chosen, chosen)]]
    ]
    planar = [path[:, pair] for path in (own, *paths)]
    return Portrait((names[0], names[1]), (first, second), basins, planar)


def _steady(scenario: Scenario) -> Scenario:
    if scenario.model.depends_on_time:
        raise scenario.error(
            "a model whose rates use t has no phase portrait", "Replace t by a parameter."
        )
    tables = scenario.tables()
    return scenario.rebuilt(tables) if tables.pop("changes", None) else scenario


def _pair(system: System, names: Sequence[str]) -> list[int]:
    if len(names) != 2:
        raise InputError("a portrait needs two compartments", "Name them as in S,I.", ("portrait",))
    known = system.model.compartments
    return system.model.indices(
        require_known(n, known, "compartment", ("portrait",)) for n in names
    )


def _ceilings(system: System) -> Floats:
    """Return the most that the conserved totals let each class hold."""
    laws = system.laws[np.all(system.laws >= 0, axis=1)]
    with np.errstate(divide="ignore", invalid="ignore"):
        limits = np.where(laws > 0, (laws @ system.start)[:, None] / laws, np.inf)
    return np.asarray(limits.min(axis=0, initial=np.inf))


def _starts(system: System, pair: list[int], first: Floats, second: Floats) -> Floats:
    others = np.ones(len(system.start), dtype=bool)
    others[pair] = False
    base = system.start.copy()
    for law in system.laws != 0:
        # If the rest of a total starts empty, it goes to those who carry no infection.
        if not base[law & others].any():
            takers = law & others & ~system.carrying
            base[takers if takers.any() else law & others] = system.size / 100
    states = np.tile(base, (len(first), len(second), 1))
    states[..., pair] = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1)
    return with_conserved_totals(system, states.reshape(-1, len(base)), others).reshape(
        states.shape
    )


def _basins(system: System, starts: Floats, points: Sequence[Equilibrium]) -> NDArray[np.int64]:
    """Integrate every start at once, in ever longer legs, dropping those that are caught."""
    face = Faces(system).closure(starts[0] > 0)
    attracting = [
        number
        for number, point in enumerate(points)
        if np.all(point.face <= face) and is_stable(system.eigenvalues(point.state, within=face))
    ]
    basins = np.full(len(starts), UNSETTLED)
    rows, states = np.arange(len(starts)), starts
    span, steps = system.scenario.until / 8, _MOST_STEPS
    for _ in range(_MOST_LEGS if attracting else 0):
        states, steps = _advanced(system, face, states, span, steps)
        for number in attracting:
            basins[rows[is_caught(system, states, points[number], points)]] = number
        loose = basins[rows] == UNSETTLED
        rows, states, span = rows[loose], states[loose], 2 * span
        if not (rows.size and steps):
            break
    return basins


def _advanced(
    system: System, face: Mask, states: Floats, span: float, steps: int
) -> tuple[Floats, int]:
    """Return the states after `span` or `steps`, as one banded system, and the steps left."""
    width = int(face.sum())

    def unpacked(y: Floats) -> Floats:
        full = np.zeros_like(states)
        full[:, face] = np.exp(y.reshape(-1, width).clip(-200, 200))
        return full

    def slope(_: float, y: Floats) -> Floats:
        full = unpacked(y)
        return (system.change(full)[:, face] / full[:, face]).ravel()

    logs = np.log(np.maximum(states[:, face], 1e-12 * system.size * (states[:, face] == 0))).ravel()
    with lsoda_turn(), np.errstate(all="ignore"):
        solver = LSODA(slope, 0, logs, span, rtol=1e-9, atol=1e-4, lband=width - 1, uband=width - 1)
        while solver.status == "running" and steps:
            solver.step()
            steps -= 1
    return unpacked(solver.y), 0 if solver.status == "failed" else steps
