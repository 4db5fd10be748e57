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
    return Equilibria(tuple(_without_ends(points, system.start)), proven, every_face)


def infections_at(system: System, face: Mask) -> tuple[str, ...]:
    """Name the infections that have a carrier among the occupied classes."""
    infections = system.model.infections.items()
    return tuple(name for name, carriers in infections if np.any(face & system.mask(carriers)))


def _described(system: System, roots: Roots) -> list[Equilibrium]:
    points = [
        Equilibrium(state, system.eigenvalues(state), roots.balance.face, int(dimension))
        for state, dimension in zip(roots.states, roots.dimensions, strict=True)
    ]
    return sorted(points, key=lambda point: point.state[system.carrying].sum())


def _without_ends(points: list[Equilibrium], start: Floats) -> list[Equilibrium]:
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
