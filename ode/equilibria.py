"""Every non-negative equilibrium of a system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epicross.model.codegen import Floats
from epicross.ode.faces import Faces
from epicross.ode.roots import Balance
from epicross.ode.search import Roots, search_face
from epicross.ode.stability import Kind, Spectrum, is_stable, kind_of, signs
from epicross.ode.system import Mask, System

_STARTS = 240
_FEWEST_STARTS = 12
_CAPTURE = 0.02
"""A path this close to a stable point, in every class's own terms, is taken to be caught."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which nothing changes.

    Attributes:
        state: Its counts, following the system's compartments.
        eigenvalues: Leading one first, without the zeros due to conservation laws.
        face: The classes that are occupied at it, or somewhere on its continuum.
        dimension: 0 if it is isolated; otherwise it stands for a continuum of this dimension.
    """

    state: Floats
    eigenvalues: Spectrum
    face: Mask
    dimension: int = 0

    @property
    def stable(self) -> bool | None:
        """Whether it is locally asymptotically stable; None if a leading real part is zero."""
        return is_stable(self.eigenvalues)

    @property
    def kind(self) -> Kind:
        return "continuum" if self.dimension else kind_of(self.eigenvalues)


@dataclass(frozen=True)
class Equilibria:
    """What a search found.

    Attributes:
        points: The equilibria, those with fewest occupied classes first.
        proven: Whether exact algebra showed that there are no others.
        every_face: Whether every invariant face was searched. Some models have too many.
    """

    points: tuple[Equilibrium, ...]
    proven: bool
    every_face: bool


def equilibria(system: System, *, prove: bool = False, seeds: Sequence[Floats] = ()) -> Equilibria:
    """Find the equilibria that share the start's conserved totals.

    Args:
        system: The system.
        prove: Whether to try to show that the list is complete, which imports sympy.
        seeds: States to search from as well, such as the end of a long path.
    """
    faces, every_face = Faces(system).listing
    starts = max(
        _FEWEST_STARTS, int(_STARTS * min(1, 12 / len(system.start), 12 / (len(faces) or 1)))
    )
    proven = prove and every_face
    points: list[Equilibrium] = []
    for face in faces:
        exact = None
        if proven:
            from epicross.ode.elimination import exact_roots

            exact = exact_roots(system, face)
        hints = [*seeds, *(exact.states if exact else ())]
        roots = search_face(
            Balance(system, face), system.arguments[None], np.zeros(1, np.int64), starts, hints
        )
        proven = exact is not None and exact.matches(roots.dimensions.tolist())
        points += _described(system, roots)
    return Equilibria(tuple(without_ends(points, system.start)), proven, every_face)


def is_caught(
    system: System, states: Floats, point: Equilibrium, points: Sequence[Equilibrium]
) -> Mask:
    """Say which states are near `point`, and far nearer than any other of `points` is."""
    units = np.where(point.face, point.state, _CAPTURE * system.size)
    units[list(system.counters)] = np.inf

    def distance(others: Floats) -> Floats:
        return np.asarray(np.max(np.abs(others - point.state) / units, axis=-1))

    gaps = [float(distance(other.state)) for other in points if other is not point]
    return distance(states) < _CAPTURE * min([1.0, *gaps])


def label(system: System, face: Mask) -> str:
    """Name the equilibria on a face by their infections, as in ``hiv + tb (no X2, Tb)``."""
    if not face.any():
        return "empty"
    carriers = {name: system.mask(names) for name, names in system.model.infections.items()}
    present = [name for name, classes in carriers.items() if np.any(face & classes)]
    if not present:
        return "disease-free" if carriers else "equilibrium"
    others = np.any([classes for name, classes in carriers.items() if name not in present], axis=0)
    missing = np.array(system.model.compartments)[system.carrying & ~face & ~others]
    return " + ".join(present) + (f" (no {', '.join(missing)})" if missing.size else "")


def _described(system: System, roots: Roots) -> list[Equilibrium]:
    points = [
        Equilibrium(state, system.eigenvalues(state), roots.balance.face, int(dimension))
        for state, dimension in zip(roots.states, roots.dimensions, strict=True)
    ]
    return sorted(points, key=lambda point: point.state[system.carrying].sum())


def without_ends(points: list[Equilibrium], start: Floats) -> list[Equilibrium]:
    """Merge into each continuum the equilibria on its edge, and show it by one near the start."""
    merged: list[Equilibrium] = []
    for point in points:
        ends = [
            other
            for other in (merged if point.dimension else ())
            if np.all(other.face <= point.face)
            and np.any(other.face != point.face)
            and np.sum(signs(other.eigenvalues) == 0) >= point.dimension
        ]
        nearest = min(
            [*ends, point],
            key=lambda each: np.linalg.norm(each.state - start) * (2 if each is point else 1),
        )
        merged = [other for other in merged if other not in ends]
        merged.append(replace(point, state=nearest.state, eigenvalues=nearest.eigenvalues))
    return merged
