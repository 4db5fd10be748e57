"""The one rule of size: at scale c, counts are c times as many and a rate a(x) is c*a(x/c)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.model.expressions import (
    SCALE,
    Apply,
    Expr,
    Name,
    Number,
    divide,
    multiply,
    substitute,
)

_ROUNDING_NOISE = 1e-13


def scaled(expr: Expr, compartments: Set[str], *, extensive: bool) -> Expr:
    """Return ``expr(x/c)`` at scale c, times c if it is `extensive` like a rate or a count.

    Most rates are homogeneous in the counts. They then need one constant factor or none, which
    keeps the scale out of the kernels' inner loops.
    """
    degree = _degree(expr, compartments)
    if degree is None:
        per_unit = {name: divide(Name(name), SCALE) for name in expr.names & compartments}
        expr, degree = substitute(expr, per_unit), 0
    excess = degree - extensive
    factor = multiply(*[SCALE] * abs(excess))
    return divide(expr, factor) if excess > 0 else multiply(factor, expr)


def snapped(state: Floats) -> Floats:
    """Turn values such as 24.999999999999996 into the whole numbers that were meant."""
    whole = np.rint(state)
    return np.where(np.abs(state - whole) <= _ROUNDING_NOISE * whole, whole, state)


def whole_counts(state: Floats, groups: Iterable[Sequence[int]]) -> NDArray[np.int64]:
    """Round to whole individuals by largest remainders, keeping each group's total."""
    counts = np.floor(state).astype(np.int64)
    for group in groups:
        members = np.array(group)
        remainders = state[members] - counts[members]
        missing = int(remainders.sum() + 0.5)
        counts[members[np.argsort(-remainders, kind="stable")[:missing]]] += 1
    return counts


def _degree(expr: Expr, compartments: Set[str]) -> int | None:
    """Return d such that ``expr(c*x) = c^d * expr(x)``, or None if none is evident."""
    if not expr.names & compartments:
        return 0
    if not isinstance(expr, Apply):
        return 1
    degrees = [d for arg in expr.args if (d := _degree(arg, compartments)) is not None]
    if len(degrees) < len(expr.args):
        return None
    match expr:
        case Apply("*"):
            return sum(degrees)
        case Apply("/"):
            return degrees[0] - degrees[1]
        case Apply("^", (_, Number(2.0 | 3.0 as exponent))):
            return degrees[0] * int(exponent)
        case Apply("+" | "neg" | "abs" | "min" | "max") if len(set(degrees)) == 1:
            return degrees[0]
        case Apply("if") if degrees[0] == 0 and degrees[1] == degrees[2]:
            return degrees[1]
    return None if any(degrees) else 0
