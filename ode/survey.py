"""Reproduction numbers and equilibria over a grid of parameter values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.progress import progress
from epicross.ode.disease_free import disease_free
from epicross.ode.equilibria import Equilibrium, without_ends
from epicross.ode.search import search
from epicross.ode.system import System
from epicross.ode.thresholds import reproduction_number
from epicross.ode.trials import Mapper

_TILE = 625
"""Points in one task. It is fixed, so that no result depends on the number of workers."""
_STARTS_PER_TILE = 800


@dataclass(frozen=True)
class Survey:
    """What holds at each point of a grid.

    Attributes:
        numbers: By point, R0 and then each infection's number; NaN where there is none.
        equilibria: By point in flat order, the equilibria. They are of the fractions if the
            population has no scale of its own.
    """

    numbers: Floats
    equilibria: list[list[Equilibrium]]


def grid_of(system: System, axes: Mapping[str, Floats]) -> Floats:
    """Return the arguments at every combination of values, with an axis for each parameter."""
    meshes = np.meshgrid(*axes.values(), indexing="ij")
    grid = np.tile(system.arguments, (*meshes[0].shape, 1))
    for name, mesh in zip(axes, meshes, strict=True):
        grid[..., system.model.parameters.index(name)] = mesh
    return grid


def survey(system: System, grid: Floats, mapper: Mapper = map) -> Survey:
    """Search a grid of arguments, tile by tile."""
    shape = grid.shape[:-1]
    cells = np.arange(np.prod(shape)).reshape(shape)
    tiles = list(_tiles(shape))
    numbers = np.empty((*shape, 1 + len(system.model.infections)))
    found: list[list[Equilibrium]] = [[] for _ in range(cells.size)]
    with progress("Finding equilibria", cells.size) as advance:
        parts = mapper(partial(_surveyed, system), [grid[tile] for tile in tiles])
        for tile, part in zip(tiles, parts, strict=True):
            numbers[tile] = part.numbers
            for cell, points in zip(cells[tile].ravel(), part.equilibria, strict=True):
                found[int(cell)] = points
            advance(cells[tile].size)
    return Survey(numbers, found)


def _tiles(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    side = round(_TILE ** (1 / len(shape)))
    return product(*([slice(at, at + side) for at in range(0, size, side)] for size in shape))


def _surveyed(system: System, grid: Floats) -> Survey:
    rows = grid.reshape(-1, grid.shape[-1])
    found: list[list[Equilibrium]] = [[] for _ in rows]
    starts = int(np.clip(_STARTS_PER_TILE * min(1, 12 / len(system.start)) / len(rows), 1, 60))
    for roots in search(system.fractional or system, grid, starts=starts):
        states, face = roots.states, roots.balance.face
        spectra = roots.balance.system.eigenvalues(states, rows[roots.cells])
        for root in np.argsort(states[:, system.carrying].sum(axis=1), kind="stable"):
            point = Equilibrium(states[root], spectra[root], face, int(roots.dimensions[root]))
            found[roots.cells[root]].append(point)
    free = disease_free(system, grid)
    infections = (None, *system.model.infections)
    numbers = [reproduction_number(system, free, grid, infection) for infection in infections]
    return Survey(np.stack(numbers, axis=-1), [without_ends(each, system.start) for each in found])
