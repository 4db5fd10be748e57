"""What each operation of an expression means on plain floats.

Nothing here raises: like compiled code, these give inf or NaN, and the caller names the rate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any


def divide(numerator: float, denominator: float) -> float:
    """Divide, with 0/0 = 0 so that an empty population exerts no force of infection."""
    if denominator:
        return numerator / denominator
    return numerator * math.inf if numerator else 0.0


def _power(base: float, exponent: float) -> float:
    return math.inf if base == 0 and exponent < 0 else math.pow(base, exponent)


def _total(function: Callable[..., float]) -> Callable[..., float]:
    def never_raising(*arguments: float) -> float:
        try:
            return float(function(*arguments))
        except OverflowError:
            return math.inf
        except ValueError:
            return math.nan

    return never_raising


SCALAR_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "divide": divide,
    "power": _total(_power),
    "where": lambda condition, then, otherwise: then if condition else otherwise,
    "minimum": min,
    "maximum": max,
    "absolute": abs,
    "log": _total(lambda value: math.log(value) if value else -math.inf),
    **{
        name: _total(getattr(math, name))
        for name in ("exp", "sqrt", "sin", "cos", "tan", "tanh", "floor", "ceil")
    },
}
"""The functions that generated source calls, under numpy's names."""

OPERATIONS: dict[str, Callable[..., float]] = {
    **SCALAR_FUNCTIONS,
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "neg": lambda value: -value,
    "/": divide,
    "^": SCALAR_FUNCTIONS["power"],
    "<": lambda left, right: left < right,
    "<=": lambda left, right: left <= right,
    ">": lambda left, right: left > right,
    ">=": lambda left, right: left >= right,
    "==": lambda left, right: left == right,
    "!=": lambda left, right: left != right,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "not": lambda condition: not condition,
    "if": SCALAR_FUNCTIONS["where"],
    "min": min,
    "max": max,
    "abs": abs,
}
"""Each operation by the name that it has in an expression tree."""
