"""What eigenvalues say about an equilibrium."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats

Spectrum = NDArray[np.complex128]
Kind = Literal["node", "focus", "saddle", "saddle-focus", "non-hyperbolic", "continuum"]


def signs(eigenvalues: Spectrum) -> Floats:
    """Return the sign of each real part, along the last axis; 0 within rounding error."""
    if not eigenvalues.shape[-1]:
        return eigenvalues.real
    sizes = np.abs(eigenvalues)
    middle = np.sort(sizes)[..., (sizes.shape[-1] - 1) // 2, None]
    noise = 1e-11 * middle + 1e-13 * sizes.max(axis=-1, keepdims=True).clip(
        max=1e10 * (middle + 1e-3)
    )
    return np.where(np.abs(eigenvalues.real) <= noise + 1e-15, 0.0, np.sign(eigenvalues.real))


def is_stable(eigenvalues: Spectrum) -> bool | None:
    """Say whether small disturbances die away; None if the linearisation cannot tell."""
    leading = signs(eigenvalues).max(initial=-1.0)
    return None if leading == 0 else bool(leading < 0)


def is_complex(eigenvalues: Spectrum) -> NDArray[np.bool_]:
    """Say which eigenvalues turn. A repeated real one can split by the root of rounding error."""
    return np.abs(eigenvalues.imag) > 1e-6 * np.abs(eigenvalues)


def kind_of(eigenvalues: Spectrum) -> Kind:
    """Name an isolated equilibrium. It is a focus if any of its modes oscillates."""
    directions, turning = signs(eigenvalues), is_complex(eigenvalues)
    if np.any(directions == 0):
        return "non-hyperbolic"
    if len(set(directions)) > 1:
        return "saddle-focus" if np.any(turning & (directions > 0)) else "saddle"
    return "focus" if turning.any() else "node"


def characteristic_polynomial(eigenvalues: Spectrum) -> Floats:
    """Return its coefficients, from the leading 1 down."""
    return np.atleast_1d(np.poly(eigenvalues)).real


def routh_column(polynomial: Floats) -> Floats:
    """Return the first column of Routh's array, cut short at a zero.

    All its entries are positive if and only if every root has a negative real part, and each
    change of sign marks a root with a positive one.
    """
    upper, lower = polynomial[::2], polynomial[1::2]
    column = [upper[0]]
    while lower.size:
        column.append(lower[0])
        if lower[0] == 0:
            break
        padded = np.append(lower, 0.0)[1 : len(upper)]
        upper, lower = lower, upper[1:] - upper[0] / lower[0] * padded
    return np.array(column)
