"""The functions that `Emitter`'s source calls, for compiled code.

They mean what `model.arithmetic` says. Those that need no library call have no branches.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from epicross.stochastic.jit import inlined, where


@inlined
def divide(numerator: float, denominator: float) -> float:
    """Divide, with 0/0 = 0."""
    empty = (numerator == 0.0) & (denominator == 0.0)
    quotient: float = where(empty, 0.0, numerator / denominator)
    return quotient


@inlined
def minimum(left: float, right: float) -> float:
    """Return the lesser, or `left` if either is NaN."""
    lesser: float = where(right < left, right, left)
    return lesser


@inlined
def maximum(left: float, right: float) -> float:
    """Return the greater, or `left` if either is NaN."""
    greater: float = where(right > left, right, left)
    return greater


_FROM_NUMPY = ("power", "exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "floor", "ceil")

FUNCTIONS: dict[str, Any] = {
    "divide": divide,
    "minimum": minimum,
    "maximum": maximum,
    "where": where,
    "absolute": abs,
    **{name: getattr(np, name) for name in _FROM_NUMPY},
}
