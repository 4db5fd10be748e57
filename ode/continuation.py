"""The bifurcation diagram in one parameter: every branch, and where stability changes on it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from epicross.model.codegen import Floats
from epicross.ode.faces import Faces
from epicross.ode.roots import Balance
from epicross.ode.search import alike, search
from epicross.ode.stability import Spectrum, is_complex, signs
from epicross.ode.system import Mask, System
from epicross.ode.tracing import LENGTH, Axis, Tracer, distance

_SAME_BRANCH = 0.03
_LOCATED = 1e-10
_MOST_BRANCHES = 200
_OFFSETS = LENGTH * np.array([-1e-3, -1e-5, 1e-5, 1e-3])


@dataclass(frozen=True)
class Branch:
    """A curve of equilibria with the same occupied classes.

    Attributes:
        face: Those classes.
        values: The parameter along the curve. It turns back at a fold.
        states: The equilibrium at each value.
        stable: Whether each is stable.
    """

    face: Mask
    values: Floats
    states: Floats
    stable: Mask


@dataclass(frozen=True)
class Bifurcation:
    """A point at which an eigenvalue crosses the imaginary axis.

    Attributes:
        kind: At a ``"branch point"`` curves cross with the same classes occupied.
        value: The parameter there.
        state: The equilibrium there.
        face: Its occupied classes.
        direction: For a transcritical point, whether the emerging branch lies on the side on which
            its new classes can invade (forward) or on the other (backward).
        period: For a Hopf point, that of the smallest cycles.
    """

    kind: Literal["transcritical", "fold", "hopf", "branch point"]
    value: float
    state: Floats
    face: Mask
    direction: Literal["forward", "backward"] | None = None
    period: float | None = None


@dataclass(frozen=True)
class _Station:
    """A place on a branch, with the eigenvalues along the face and away from it."""

    place: Floats
    along: Spectrum
    away: Spectrum

    @property
    def unstable(self) -> tuple[int, int]:
        return int(np.sum(signs(self.along) > 0)), int(np.sum(signs(self.away) > 0))


@dataclass(frozen=True)
class _Crossing:
    """A bifurcation, with what is needed to tell which branch emerges from it."""

    point: Bifurcation
    position: float
    invasion_side: float
    decides_stability: bool


def diagram(
    system: System, axis: Axis, seeds: Iterable[tuple[float, Floats]]
) -> tuple[list[Branch], list[Bifurcation]]:
    """Follow the branches through the `seeds`, and those that split from them.

    Args:
        system: The system.
        axis: The parameter and its range.
        seeds: Values of the parameter, each with an isolated equilibrium there.
    """
    system = system.at(system.varied(axis.name, axis.value(0.4137 * LENGTH)))
    tracers = {f.tobytes(): Tracer(Balance(system, f), axis) for f in Faces(system).listing[0]}
    traced: list[tuple[Tracer, Floats]] = []
    branches, crossings = [], list[_Crossing]()
    waiting = deque(seeds)
    while waiting and len(traced) < _MOST_BRANCHES:
        value, state = waiting.popleft()
        tracer = tracers.get((state > 0).tobytes())
        if tracer is None or not _is_ordinary(system, system.varied(axis.name, value)):
            continue
        seed = np.append(np.log(state[state > 0]), axis.position(value))
        if any(other is tracer and distance(seed, line) < _SAME_BRANCH for other, line in traced):
            continue
        traced.append((tracer, places := tracer.branch(seed)))
        branch, found = _examined(tracer, places)
        branches.append(branch)
        crossings += found
        for crossing in found:
            waiting += _seeds_beside(system, axis, crossing)
    points = _distinct(_directed(crossings, traced), axis, system.size)
    return sorted(branches, key=lambda branch: int(branch.face.sum())), points


def _is_ordinary(system: System, arguments: Floats) -> bool:
    """Say whether arguments leave on every term that is on elsewhere, as a value of 0 may not."""
    return len(alike(system, np.array([system.arguments, arguments]))) == 1


def _station(tracer: Tracer, place: Floats) -> _Station:
    system, face = tracer.balance.system, tracer.balance.face
    state, arguments = tracer.balance.states(place[:-1]), tracer.arguments(place)
    empty = ~face & (system.laws[~system.laws[:, face].any(axis=1)] == 0).all(axis=0)
    away = np.linalg.eigvals(np.nan_to_num(system.jacobian(state, arguments))[empty][:, empty])
    return _Station(place, system.eigenvalues(state, arguments, face), away.astype(complex))


def _examined(tracer: Tracer, places: Floats) -> tuple[Branch, list[_Crossing]]:
    """Find the bifurcations on a line of places, and add them to it."""
    coarse = [_station(tracer, place) for place in places]
    stations, crossings = coarse[:1], []
    for first, second in pairwise(coarse):
        for before, after in _changes(tracer, first, second):
            stations += [before, after]
            if crossing := _classified(tracer, before, after, first.place, second.place):
                crossings.append(crossing)
        stations.append(second)
    line = np.array([station.place for station in stations])
    branch = Branch(
        tracer.balance.face,
        tracer.axis.value(line[:, -1]),
        tracer.balance.states(line[:, :-1]),
        np.array([station.unstable == (0, 0) for station in stations]),
    )
    return branch, crossings


def _changes(tracer: Tracer, first: _Station, second: _Station) -> Iterator[tuple[_Station, ...]]:
    """Yield the close pairs between which the number of unstable directions changes."""
    if first.unstable == second.unstable:
        return
    chord = second.place - first.place
    length = float(np.linalg.norm(chord))
    place = tracer.corrected(first.place + chord / 2, chord / length) if length > _LOCATED else None
    if place is None or np.linalg.norm(place - first.place - chord / 2) > length / 4:
        yield first, second
        return
    middle = _station(tracer, place)
    yield from _changes(tracer, first, middle)
    yield from _changes(tracer, middle, second)


def _classified(
    tracer: Tracer, before: _Station, after: _Station, start: Floats, end: Floats
) -> _Crossing | None:
    """Name the change between two close stations, which lie on the step from `start` to `end`."""
    place, onward = (before.place + after.place) / 2, end - start
    value, state = float(tracer.axis.value(place[-1])), tracer.balance.states(place[:-1])
    point = Bifurcation("transcritical", value, state, tracer.balance.face)
    along, away = np.subtract(after.unstable, before.unstable)
    if along:
        critical = after.along[[np.abs(after.along.real).argmin()]]
        ends = [tracer.tangent(each, onward)[-1] for each in (start, end)]
        if is_complex(critical)[0] and not along % 2:
            point = replace(point, kind="hopf", period=float(2 * np.pi / abs(critical[0].imag)))
        elif ends[0] * ends[1] < 0:
            point = replace(point, kind="fold")
        elif min(map(abs, ends)) > 1e-4:
            point = replace(point, kind="branch point")
        else:
            return None  # An eigenvalue fades into rounding error where the branch ends.
    decides = (0, 0) in (before.unstable, after.unstable)
    return _Crossing(point, float(place[-1]), float(np.sign(away * onward[-1])), decides)


def _seeds_beside(system: System, axis: Axis, at: _Crossing) -> Iterator[tuple[float, Floats]]:
    """Look for a branch that splits off here: it may end before the next point of any grid."""
    if at.point.kind not in ("transcritical", "branch point"):
        return
    values, state = axis.value(at.position + _OFFSETS), at.point.state
    seeds = [state + share * system.size * ~at.point.face for share in (1e-3, 1e-6)]
    for roots in search(system, system.varied(axis.name, values), starts=4, seeds=seeds):
        isolated = roots.dimensions == 0
        yield from zip(values[roots.cells[isolated]], roots.states[isolated], strict=True)


def _directed(
    crossings: list[_Crossing], traced: list[tuple[Tracer, Floats]]
) -> Iterator[Bifurcation]:
    """Give transcritical points their direction, and drop those with only negative offshoots."""
    for crossing in crossings:
        point = crossing.point
        if not 1e-6 < crossing.position < LENGTH - 1e-6:
            continue
        if point.kind != "transcritical":
            yield point
        elif side := _emerging_side(crossing, traced):
            forward = side == crossing.invasion_side
            yield replace(point, direction="forward" if forward else "backward")
        elif crossing.decides_stability:
            yield point


def _emerging_side(crossing: _Crossing, traced: list[tuple[Tracer, Floats]]) -> float:
    """Return the side, 1 or -1, on which a branch with more classes leaves; 0 if none does."""
    point = crossing.point
    for tracer, places in traced:
        balance = tracer.balance
        if np.all(balance.face >= point.face) and np.any(balance.face > point.face):
            for line in (places, places[::-1]):
                offsets = line[:, -1] - crossing.position
                gap = np.abs(balance.states(line[0, :-1]) - point.state).max()
                clear = offsets[np.abs(offsets) > 1e-7]
                if abs(offsets[0]) < 1e-4 and gap < 1e-3 * balance.system.size and clear.size:
                    return float(np.sign(clear[0]))
    return 0.0


def _distinct(points: Iterable[Bifurcation], axis: Axis, size: float) -> list[Bifurcation]:
    kept: list[Bifurcation] = []
    for point in sorted(points, key=lambda each: each.value):
        if not any(
            abs(axis.position(other.value) - axis.position(point.value)) < 1e-5
            and np.abs(other.state - point.state).max() < 1e-5 * size
            for other in kept
        ):
            kept.append(point)
    return kept
