"""Equilibria inside one face, by Newton's method from many starts at once.

The unknowns are the logarithms of the counts, and each equation is log(gains/losses) = 0. A root of
one in a million is then as easy as any other, and roots on the face's edge attract nothing.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.ode.system import Mask, System

SAME_ROOT = 1e-5
"""Roots whose logarithms are all this close are one."""

_SOLVED = 2e-13
_DAMPING = 1e-10
_SINGULAR = 1e-11
_ITERATIONS = 80
_PATIENCE = 12
_LONGEST_STEP = 3.0
_LOG_RANGE = (-120.0, 40.0)
_TRACE = 1e-300
_BATCH_ENTRIES = 2_000_000


class Balance:
    """The equations of an equilibrium whose occupied classes are exactly `face`."""

    def __init__(self, system: System, face: Mask) -> None:
        self.system = system
        self.face = face
        self.count = int(face.sum())
        stoichiometry = system.terms.stoichiometry[face]
        self._sides = np.stack([stoichiometry.clip(min=0), (-stoichiometry).clip(min=0)])
        laws = system.laws[system.laws[:, face].any(axis=1)]
        totals = laws @ system.start
        self._law_sides = np.stack([laws.clip(min=0), (-laws).clip(min=0)])[..., face]
        self._law_totals = np.stack([(-totals).clip(min=0), totals.clip(min=0)])
        # A class whose only term changes sign at the root needs something on both sides.
        vanishing = np.abs(stoichiometry) * system.terms.may_vanish
        samples = system.samples * face
        turnovers = np.nan_to_num(system.rates(samples)) @ vanishing.T / samples[:, face]
        self._cushion = np.quantile(turnovers, 0.25, axis=0)

    def states(self, logs: Floats) -> Floats:
        """Return the full states that have these logarithms on the face."""
        states = np.zeros((*logs.shape[:-1], len(self.face)))
        states[..., self.face] = np.exp(logs)
        return states

    def linearised(self, logs: Floats, arguments: Floats) -> tuple[Floats, Floats]:
        """Return the residuals by point, and their derivatives by the logarithms."""
        states = self.states(logs)
        counts = states[:, self.face]
        rates = self.system.rates(states, arguments)
        slopes = self.system.slopes(states, arguments)[..., self.face]
        cushion = np.diag(self._cushion)
        residuals, jacobians = [], []
        for side, law_side, totals in zip(
            self._sides, self._law_sides, self._law_totals, strict=True
        ):
            flows = rates @ side.T + counts * self._cushion
            sums = np.concatenate([flows, counts @ law_side.T + totals], axis=1) + _TRACE
            weights = np.broadcast_to(law_side, (len(logs), *law_side.shape))
            jacobian = np.concatenate([side @ slopes + cushion, weights], axis=1)
            residuals.append(sums)
            jacobians.append(jacobian * counts[:, None, :] / sums[..., None])
        return np.log(residuals[0] / residuals[1]), jacobians[0] - jacobians[1]

    def random_starts(self, count: int, generator: np.random.Generator) -> Floats:
        """Spread starts over many orders of magnitude, some with all carriers rare together."""
        spread = generator.choice([2.0, 5.0, 12.0], (count, 1))
        rarity = generator.choice([0.0, 0.0, 5.0, 12.0], (count, 1))
        logs = -spread * generator.random((count, self.count))
        logs -= rarity * self.system.carrying[self.face]
        return np.asarray(logs + np.log(self.system.size))

    def near(self, states: Floats) -> Floats:
        """Return starts on the face that are close to `states`."""
        counts = states[..., self.face]
        return np.log(np.where(counts > 0, counts, 1e-4 * self.system.size))

    def solve(self, starts: Floats, arguments: Floats) -> Floats:
        """Return the root that each start leads to, or a row of NaN."""
        arguments = np.broadcast_to(arguments, (len(starts), arguments.shape[-1]))
        batch = max(1, _BATCH_ENTRIES // max(1, self.system.terms.stoichiometry.size))
        roots = np.empty_like(starts)
        with np.errstate(all="ignore"):
            for first in range(0, len(starts), batch):
                rows = slice(first, first + batch)
                roots[rows] = self._newton(starts[rows], arguments[rows])
        return roots

    def freedom(self, roots: Floats, arguments: Floats) -> NDArray[np.int64]:
        """Return the dimension of the set of roots at each one; -1 if it is no true root.

        Exactly at a threshold, the equations also hold in the limit of no infection. And a root
        may need a negative rate.
        """
        with np.errstate(all="ignore"):
            jacobians = np.nan_to_num(self.linearised(roots, arguments)[1])
        dimensions = np.sum(np.linalg.svd(jacobians, compute_uv=False) < _SINGULAR, axis=-1)
        system, states = self.system, self.states(roots)
        on_edge = (dimensions > 0) & np.any(roots < np.log(1e-10 * system.size), axis=-1)
        rates = system.rates(states, arguments)
        noise = 1e-9 * (rates.sum(axis=-1) + np.exp(roots) @ self._cushion)
        backwards = rates[:, system.terms.reversals].sum(axis=-1) > noise
        return np.where(on_edge | backwards, -1, dimensions)

    def _newton(self, starts: Floats, arguments: Floats) -> Floats:
        roots = np.full_like(starts, np.nan)
        rows, logs = np.arange(len(starts)), starts
        best, idle = np.full(len(starts), np.inf), np.zeros(len(starts))
        low, high = np.log(self.system.size) + np.array(_LOG_RANGE)
        for _ in range(_ITERATIONS if self.count else 0):
            residuals, jacobians = self.linearised(logs, arguments[rows])
            error = np.abs(residuals).max(axis=1)
            steps = least_squares(jacobians, -residuals)
            length = np.abs(steps).max(axis=1)
            logs = logs + steps * np.minimum(1, _LONGEST_STEP / length)[:, None]
            # On a steep ramp the residual cannot get small, though the step does.
            solved = ((error < _SOLVED) & (length < 1e-2)) | ((error < 1e-9) & (length < 1e-14))
            roots[rows[solved]] = logs[solved]
            idle = np.where(error < 0.9 * best, 0, idle + 1)
            going = ~solved & (idle < _PATIENCE) & np.all((low < logs) & (logs < high), axis=1)
            if not going.any():
                break
            best = np.minimum(best, error)
            rows, logs, best, idle = rows[going], logs[going], best[going], idle[going]
        return roots


def least_squares(matrices: Floats, targets: Floats) -> Floats:
    """Solve a stack of systems, barely damped, so that a singular one takes its shortest step."""
    count, rows, columns = matrices.shape
    stacked = np.zeros((count, rows + columns, columns + 1))
    stacked[:, :rows, :columns], stacked[:, :rows, columns] = matrices, targets
    broken = ~np.isfinite(stacked).all(axis=(1, 2))
    stacked[broken] = 0.0
    stacked[:, rows:, :columns] = _DAMPING * np.eye(columns)
    upper = np.asarray(np.linalg.qr(stacked, mode="r"))
    steps = np.linalg.solve(upper[:, :columns, :columns], upper[:, :columns, columns:])[..., 0]
    steps[broken] = np.nan
    return steps
