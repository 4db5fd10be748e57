"""Local sensitivity: the normalised index (dy/dp)(p/y) of R0 and of an equilibrium."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from epicross.model.codegen import Floats
from epicross.ode.equilibria import Equilibrium
from epicross.ode.roots import Balance
from epicross.ode.system import System
from epicross.ode.thresholds import basic_numbers

_STEP = 1e-3
_NOISE = 1e-9
# Fourth-order differences: central, and one-sided for a share that is already at 1.
_OFFSETS = np.array([[-2.0, -1, 0, 1, 2], [-4, -3, -2, -1, 0], [0, 1, 2, 3, 4]])
_WEIGHTS = np.array([[1.0, -8, 0, 8, -1], [3, -16, 36, -48, 25], [-25, 48, -36, 16, -3]]) / 12


def threshold_indices(system: System, names: Sequence[str], infection: str | None = None) -> Floats:
    """Return the index of R0, or of one infection's number, for each named parameter.

    It is NaN where the number is 0 or infinite, or where a change leaves no disease-free state.
    """

    def log_numbers(rows: Floats) -> Floats:
        return np.log(basic_numbers(system, rows, infection))[:, None]

    return _denoised(_log_slopes(system, names, log_numbers)[0])


def equilibrium_shifts(system: System, point: Equilibrium, names: Sequence[str]) -> Floats:
    """Return p*dx/dp at an isolated equilibrium, by compartment and named parameter.

    This is -p*inv(J)*df/dp with the conserved totals held. It is NaN for a parameter that cannot
    change alone without destroying the equilibrium, such as a birth rate that balances deaths.
    """
    shifts = np.zeros((len(point.state), len(names)))
    if not point.face.any():
        return shifts
    balance, logs = Balance(system, point.face), np.log(point.state[point.face])

    def residuals(rows: Floats) -> Floats:
        return balance.linearised(np.tile(logs, (len(rows), 1)), rows)[0]

    jacobian = balance.linearised(logs[None], system.arguments[None])[1][0]
    pushes = _log_slopes(system, names, residuals)
    indices = -np.linalg.pinv(jacobian) @ pushes
    shifts[point.face] = _denoised(indices) * point.state[point.face, None]
    unbalanced = np.abs(jacobian @ indices + pushes).max(axis=0)
    shifts[:, ~(unbalanced <= 1e-6 * np.abs(pushes).max(axis=0) + _NOISE)] = np.nan
    return shifts


def _log_slopes(
    system: System, names: Sequence[str], function: Callable[[Floats], Floats]
) -> Floats:
    """Differentiate a function of rows of arguments by each parameter's logarithm (columns)."""
    rows, weights = [], []
    for name in names:
        value = system.arguments[system.model.parameters.index(name)]
        stencils = system.varied(name, value * np.exp(_STEP * _OFFSETS))
        chosen = int(system.is_valid(stencils).all(axis=-1).argmax())
        rows.append(stencils[chosen])
        weights.append(_WEIGHTS[chosen] / _STEP)
    with np.errstate(all="ignore"):
        values = function(np.concatenate(rows)).reshape(len(names), _OFFSETS.shape[1], -1)
        return np.asarray(np.einsum("ps,psv->vp", np.array(weights), values))


def _denoised(indices: Floats) -> Floats:
    return np.where(np.abs(indices) < _NOISE, 0.0, indices)
