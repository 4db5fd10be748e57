"""Corners of a stability map: parameter values at which several invasion boundaries meet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from epicross.model.codegen import Floats
from epicross.model.errors import EpicrossError
from epicross.ode.disease_free import disease_free
from epicross.ode.system import Mask, System

_SOLVED = 1e-12


@dataclass(frozen=True)
class Invasion:
    """The `invaders` grow at the rate `growth` where only the `resident` carriers are endemic."""

    resident: Sequence[str]
    invaders: Sequence[str]
    growth: float = 0.0


def crossing(
    system: System, invasions: Sequence[Invasion], guess: Mapping[str, float]
) -> dict[str, float]:
    """Return the values near `guess` at which every invasion holds. It needs one for each.

    A resident equilibrium is followed through its own threshold, to negative counts if need be, as
    a boundary drawn from a formula is.
    """
    positions = [system.model.parameters.index(name) for name in guess]

    def excesses(values: Floats) -> list[float]:
        arguments = system.arguments.copy()
        arguments[positions] = values
        return [_growth(system.at(arguments), each) - each.growth for each in invasions]

    found = least_squares(
        excesses, list(guess.values()), x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=None
    )
    if np.abs(found.fun).max() > _SOLVED:
        raise EpicrossError(f"no boundaries cross near {dict(guess)}")
    return dict(zip(guess, found.x.tolist(), strict=True))


def _growth(system: System, invasion: Invasion) -> float:
    state, invaders = disease_free(system), system.mask(invasion.invaders)
    if invasion.resident:
        state = _endemic(system, state, system.mask(invasion.resident))
    return float(np.linalg.eigvals(system.jacobian(state)[invaders][:, invaders]).real.max())


def _endemic(system: System, free: Floats, resident: Mask) -> Floats:
    """Solve for ``free + size*direction``. Dividing by the size removes the root at `free`."""
    face = resident | ~system.carrying

    def parts(unknowns: Floats) -> tuple[float, Floats]:
        direction = np.zeros(len(free))
        direction[face] = unknowns[1:]
        return unknowns[0] * system.size, direction

    def residuals(unknowns: Floats) -> Floats:
        size, direction = parts(unknowns)
        change = system.change(free + size * direction)[face] / size
        return np.concatenate([change, system.laws @ direction, [direction[resident].sum() - 1]])

    start = np.where(resident, 1 / resident.sum(), -free / free.sum())[face]
    found = least_squares(residuals, [0.1, *start], method="lm", xtol=1e-15, ftol=1e-15)
    size, direction = parts(found.x)
    return free + size * direction
