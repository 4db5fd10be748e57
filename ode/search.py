"""Every equilibrium at each of many parameter values, with neighbours lending each other starts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.ode.faces import Faces
from epicross.ode.roots import SAME_ROOT, Balance
from epicross.ode.system import Mask, System

Indices = NDArray[np.int64]

_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Roots:
    """The equilibria found on one face.

    Attributes:
        balance: The face's equations.
        cells: For each root, the row of arguments at which it is one.
        logs: The logarithms of its occupied classes.
        dimensions: 0 for an isolated root. A continuum has one entry, with its dimension.
    """

    balance: Balance
    cells: Indices
    logs: Floats
    dimensions: Indices

    @property
    def states(self) -> Floats:
        """The roots, as full states."""
        return self.balance.states(self.logs)


def search(
    system: System,
    arguments: Floats,
    *,
    starts: int,
    seeds: Sequence[Floats] = (),
    within: Mask | None = None,
    infected: Mask | None = None,
) -> Iterator[Roots]:
    """Search every face at each point of a grid of arguments.

    Args:
        system: The system.
        arguments: A grid of any shape, with the arguments along its last axis.
        starts: How many random starts to try, for each point and face.
        seeds: States to start from as well.
        within: Keeps to faces inside this one.
        infected: Keeps to faces that have one of these classes.
    """
    rows = arguments.reshape(-1, arguments.shape[-1])
    neighbours = _neighbours(arguments.shape[:-1])
    for cells in alike(system, rows):
        local = system.at(typical(rows[cells]))
        for face in Faces(local).listing[0]:
            if (within is None or not np.any(face & ~within)) and (
                infected is None or np.any(face & infected)
            ):
                yield search_face(Balance(local, face), rows, cells, starts, seeds, neighbours)


def alike(system: System, rows: Floats) -> list[Indices]:
    """Group the valid rows of arguments by which terms they switch off, and so by their faces."""
    valid = np.flatnonzero(system.is_valid(rows))
    switched_on = system.rates(system.samples[0], rows[valid]) > 0
    kinds = np.unique(switched_on | system.terms.may_vanish, axis=0, return_inverse=True)[1].ravel()
    return [valid[kinds == kind] for kind in np.unique(kinds)]


def typical(rows: Floats) -> Floats:
    """Return arguments among `rows` that share none of their coincidences, such as b = mu."""
    middle = len(rows) // 2
    first, second = rows[middle], rows[middle - 1]
    return np.asarray(first + 0.3183 * (second - first))


def search_face(
    balance: Balance,
    rows: Floats,
    cells: Indices,
    starts: int,
    seeds: Sequence[Floats] = (),
    neighbours: Indices | None = None,
) -> Roots:
    """Find the roots on one face, at the `cells` among `rows` of arguments."""
    if not balance.count:
        return Roots(balance, cells, np.empty((len(cells), 0)), np.zeros_like(cells))
    given = balance.near(np.array([balance.system.start, *seeds]))
    drawn = balance.random_starts(starts * len(cells), np.random.default_rng(0))
    logs = np.concatenate([np.tile(given, (len(cells), 1)), drawn])
    owners = np.concatenate([np.repeat(cells, len(given)), np.repeat(cells, starts)])
    found = Roots(balance, cells[:0], logs[:0], cells[:0])
    for _ in range(_MOST_ROUNDS):
        known = len(found.cells)
        found = _with_new(found, owners, balance.solve(logs, rows[owners]), rows)
        if neighbours is None or len(found.cells) == known:
            break
        beside = neighbours[found.cells[known:]]
        fresh, side = np.nonzero(np.isin(beside, cells))
        owners, logs = beside[fresh, side], found.logs[known:][fresh]
    return found


def _with_new(found: Roots, owners: Indices, logs: Floats, rows: Floats) -> Roots:
    """Append the roots that are not yet known, keeping the first met of each continuum."""
    solved = ~np.isnan(logs[:, 0])
    cells = np.concatenate([found.cells, owners[solved]])
    logs = np.concatenate([found.logs, logs[solved]])
    known = len(found.cells)
    kept = _first_of_each(cells, logs)
    new = kept[kept >= known]
    dimensions = np.full(len(cells), -1)
    dimensions[:known] = found.dimensions
    dimensions[new] = found.balance.freedom(logs[new], rows[cells[new]])
    spread = np.flatnonzero(dimensions > 0)
    first_of_continuum = spread[np.unique(cells[spread], return_index=True)[1]]
    kept = np.union1d(np.flatnonzero(dimensions == 0), first_of_continuum)
    return Roots(found.balance, cells[kept], logs[kept], dimensions[kept])


def _first_of_each(cells: Indices, logs: Floats) -> Indices:
    """Return, in order, the positions of the roots that differ from earlier ones of their cell."""
    kept, left = [np.empty(0, dtype=np.int64)], np.arange(len(cells))
    while left.size:
        _, first, owner = np.unique(cells[left], return_index=True, return_inverse=True)
        kept.append(left[first])
        left = left[np.abs(logs[left] - logs[left[first]][owner]).max(axis=1) > SAME_ROOT]
    return np.sort(np.concatenate(kept))


def _neighbours(shape: tuple[int, ...]) -> Indices:
    """Return the flat index of each point's neighbours along each axis, or -1 past the edge."""
    padded = np.pad(np.arange(np.prod(shape)).reshape(shape), 1, constant_values=-1)
    inner = (slice(1, -1),) * len(shape)
    shifted = [np.roll(padded, by, axis)[inner] for axis in range(len(shape)) for by in (1, -1)]
    return np.stack([each.ravel() for each in shifted], axis=-1)
