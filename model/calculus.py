"""Derivatives of expression trees.

These stay trees, and so keep the rule that 0/0 is 0 and compile like any rate. Sympy is kept for
closed forms: it takes seconds over the Jacobian of a model with hundreds of transitions.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from epicross.model.expressions import (
    ONE,
    ZERO,
    Apply,
    Expr,
    Number,
    add,
    apply,
    divide,
    multiply,
    negate,
    subtract,
)

_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "neg": lambda u: Number(-1.0),
    "exp": lambda u: apply("exp", u),
    "log": lambda u: divide(ONE, u),
    "sqrt": lambda u: divide(Number(0.5), apply("sqrt", u)),
    "sin": lambda u: apply("cos", u),
    "cos": lambda u: negate(apply("sin", u)),
    "tan": lambda u: add(ONE, apply("^", apply("tan", u), Number(2.0))),
    "tanh": lambda u: subtract(ONE, apply("^", apply("tanh", u), Number(2.0))),
    "abs": lambda u: apply("if", apply("<", u, ZERO), Number(-1.0), ONE),
}


@lru_cache(maxsize=65536)
def derivative(expr: Expr, name: str) -> Expr:
    """Differentiate with respect to `name`. Steps count as flat; a kink takes one side's slope."""
    if name not in expr.names:
        return ZERO
    if not isinstance(expr, Apply):
        return ONE
    args = expr.args
    slopes = [derivative(arg, name) for arg in args]
    match expr.op:
        case "+":
            return add(*slopes)
        case "*":
            return add(*(multiply(*args[:i], d, *args[i + 1 :]) for i, d in enumerate(slopes)))
        case "/":
            return subtract(divide(slopes[0], args[1]), divide(multiply(expr, slopes[1]), args[1]))
        case "^":
            base, exponent = args
            lowered = apply("^", base, subtract(exponent, ONE))
            # x^p log x tends to 0 with x, where the product would be NaN.
            logarithm = apply("if", apply("==", base, ZERO), ZERO, apply("log", base))
            return add(multiply(exponent, lowered, slopes[0]), multiply(expr, logarithm, slopes[1]))
        case "if":
            return apply("if", args[0], slopes[1], slopes[2])
        case "min" | "max":
            chosen = slopes[-1]
            for arg, slope in zip(args[-2::-1], slopes[-2::-1], strict=True):
                chosen = apply("if", apply("==", arg, expr), slope, chosen)
            return chosen
        case op if op in _SLOPES:
            return multiply(_SLOPES[op](args[0]), slopes[0])
    return ZERO
