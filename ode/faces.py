"""The invariant faces: the sets of classes that can be occupied while all others stay empty.

The occupied classes of any equilibrium form one, so a search of each face misses no equilibrium.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import shortest_path

from epicross.ode.system import Mask, System

_MOST_FACES = 256
_PROBES = 6


class Faces:
    """The invariant faces of a system, at its own arguments."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._gains = system.terms.stoichiometry.T > 0
        self._losses = system.terms.stoichiometry.T < 0
        self._probes = system.samples[:_PROBES]

    def active(self, present: Mask) -> Mask:
        """Say which terms can be non-zero while only the `present` classes are occupied."""
        rates = self._system.rates(self._probes * present[..., None, :])
        return np.asarray(np.any(rates > 0, axis=-2))

    def closure(self, present: Mask) -> Mask:
        """Return the classes that come to be occupied from `present`."""
        while True:
            grown: Mask = (present | (self.active(present) @ self._gains)) @ self._reach
            if np.array_equal(grown, present):
                return present
            present = grown

    def __hash__(self) -> int:
        return hash(self._structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Faces) and self._structure == other._structure

    @cached_property
    def _structure(self) -> tuple[object, ...]:
        """All that the faces depend on. Most changes of a parameter leave it as it was."""
        system = self._system
        patterns = (
            self.active(np.ones_like(system.carrying)),
            self.active(~system.carrying),
            self.active(~np.eye(len(system.start), dtype=bool)),
            self._reach,
            system.laws,
            np.sign(system.laws @ system.start),
            system.start > 0,
        )
        return system.terms, *(pattern.tobytes() for pattern in patterns)

    @property
    def listing(self) -> tuple[list[Mask], bool]:
        """The faces that may hold an equilibrium, smallest first, and whether that is all."""
        return _listing(self)

    def _listed(self) -> tuple[list[Mask], bool]:
        faces, whole = self._explore(only_fed=False)
        if not whole:
            faces, _ = self._explore(only_fed=True)
            system = self._system
            for present in (~system.carrying, system.start > 0, np.ones_like(system.carrying)):
                face = self.closure(present)
                faces[face.tobytes()] = face
        carrying = self._system.carrying
        possible = [face for face in faces.values() if self._can_balance(face)]
        return sorted(possible, key=lambda face: ((face & carrying).sum(), face.sum())), whole

    @cached_property
    def _reach(self) -> Mask:
        """Row i marks the classes that class i fills without help."""
        feeds = self.active(np.eye(len(self._system.start), dtype=bool)) @ self._gains
        return np.asarray(np.isfinite(shortest_path(feeds.astype(float), unweighted=True)))

    def _explore(self, *, only_fed: bool) -> tuple[dict[bytes, Mask], bool]:
        """Grow faces a class at a time, from what the conserved totals alone require."""
        system = self._system
        required = np.zeros_like(system.carrying)
        for law in system.laws[system.laws @ system.start != 0]:
            required |= self._reach[law != 0].all(axis=0)
        waiting = [self.closure(required)]
        faces = {waiting[0].tobytes(): waiting[0]}
        for face in waiting:
            for seed in np.unique(self._reach[~face] | face, axis=0):
                grown = self.closure(seed)
                if grown.tobytes() in faces or (only_fed and not self._is_fed(grown)):
                    continue
                if len(faces) == _MOST_FACES // (8 if only_fed else 1):
                    return faces, False
                faces[grown.tobytes()] = grown
                waiting.append(grown)
        return faces, True

    def _is_fed(self, face: Mask) -> bool:
        """Say whether every class that surely loses can also gain."""
        active = self.active(face)
        losing = (active & ~self._system.terms.may_vanish) @ self._losses
        return not np.any(losing & ~(active @ self._gains))

    def _can_balance(self, face: Mask) -> bool:
        """Say whether the face can hold the conserved totals, and positive rates can cancel."""
        system = self._system
        for law, total in zip(system.laws, system.laws @ system.start, strict=True):
            signs = set(np.sign(law[face & (law != 0)]))
            if len(signs) < 2 and signs != {np.sign(total)} - {0}:
                return False
        active = self.active(face)
        if not self._is_fed(face):
            return False
        if not active.any():
            return True
        outcome = linprog(
            np.zeros(active.sum()),
            A_eq=system.terms.stoichiometry[:, active],
            b_eq=np.zeros(len(face)),
            bounds=[(0 if may else 1, None) for may in system.terms.may_vanish[active]],
        )
        return outcome.status != 2


_listing = lru_cache(maxsize=64)(Faces._listed)
