"""Bounds on an expression over a window of time, by interval arithmetic.

Exact engines thin against the upper bound, so a rate may be any function of `t`. The bounds are
themselves expressions, and tighten as the window shrinks. They are infinite where the window may
hold a pole.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce

from epicross.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Number,
    apply,
    divide,
    negate,
    subtract,
)

Bounds = tuple[Expr, Expr]

_INFINITY = Number(math.inf)
_RISING = ("exp", "tanh", "floor", "ceil", "min", "max", "+")


# Inlined definitions share subtrees, and so should their bounds.
@lru_cache(maxsize=4096)
def bounds(expr: Expr, start: Expr, end: Expr) -> Bounds:
    """Return the least and the most that `expr` can be for `t` from `start` to `end`."""
    if TIME.id not in expr.names:
        return expr, expr
    if not isinstance(expr, Apply):
        return start, end
    return _combined(expr.op, [bounds(arg, start, end) for arg in expr.args])


def _combined(op: str, args: list[Bounds]) -> Bounds:
    low, high = args[0]
    match op:
        case _ if op in _RISING:
            return apply(op, *(arg[0] for arg in args)), apply(op, *(arg[1] for arg in args))
        case "log" | "sqrt":
            return apply(op, apply("max", low, ZERO)), apply(op, high)
        case "neg":
            return negate(high), negate(low)
        case "*":
            return reduce(lambda left, right: _corners("*", left, right), args)
        case "/":
            return _unbounded_if(_holds_zero(args[1]), _corners("/", *args), unless=args[0])
        case "^":
            return _power(*args)
        case "abs":
            return apply("max", low, negate(high), ZERO), apply("max", high, negate(low))
        case "sin" | "cos":
            return _wave(op, low, high)
        case "tan":
            pole = _passes(low, high, math.pi / 2, math.pi)
            return _unbounded_if(pole, (apply(op, low), apply(op, high)))
        case "if":
            return _choice(*args)
    return _condition(op, args)


def _condition(op: str, args: list[Bounds]) -> Bounds:
    """Return whether a condition holds throughout the window, and whether it may hold at all."""
    match op:
        case "<" | "<=":
            return apply(op, args[0][1], args[1][0]), apply(op, args[0][0], args[1][1])
        case ">" | ">=":
            return apply(op, args[0][0], args[1][1]), apply(op, args[0][1], args[1][0])
        case "==":
            return _condition("and", [_condition("<=", args), _condition(">=", args)])
        case "!=":
            return _condition("not", [_condition("==", args)])
        case "not":
            surely, possibly = _truth(args[0])
            return apply("not", possibly), apply("not", surely)
    truths = [_truth(arg) for arg in args]
    return apply(op, *(each[0] for each in truths)), apply(op, *(each[1] for each in truths))


def _holds_zero(value: Bounds) -> Expr:
    return apply("and", apply("<=", value[0], ZERO), apply(">=", value[1], ZERO))


def _truth(value: Bounds) -> Bounds:
    return apply("not", _holds_zero(value)), apply("or", *value)


def _choice(condition: Bounds, then: Bounds, otherwise: Bounds) -> Bounds:
    surely, possibly = _truth(condition)

    def pick(extreme: str, yes: Expr, no: Expr) -> Expr:
        return apply("if", surely, yes, apply("if", possibly, apply(extreme, yes, no), no))

    return pick("min", then[0], otherwise[0]), pick("max", then[1], otherwise[1])


def _corners(op: str, left: Bounds, right: Bounds) -> Bounds:
    values = list(dict.fromkeys(apply(op, a, b) for a in left for b in right))
    if len(values) == 1:
        return values[0], values[0]
    return apply("min", *values), apply("max", *values)


def _unbounded_if(pole: Expr, value: Bounds, unless: Bounds = (ONE, ONE)) -> Bounds:
    """Widen to everything at a pole, unless the numerator `unless` is 0 throughout."""
    pole = apply("and", pole, apply("or", *unless))
    return apply("if", pole, negate(_INFINITY), value[0]), apply("if", pole, _INFINITY, value[1])


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    # A fractional power has no negative base, however far below zero the base's bound reaches.
    whole = apply(
        "and", apply("==", *exponent), apply("==", apply("floor", exponent[0]), exponent[0])
    )
    base = apply("if", whole, base[0], apply("max", base[0], ZERO)), base[1]
    low, high = _corners("^", base, exponent)
    through_zero = _holds_zero(base)
    pole = apply("and", through_zero, apply("<", exponent[0], ZERO))
    return _unbounded_if(pole, (apply("if", through_zero, apply("min", low, ZERO), low), high))


def _passes(low: Expr, high: Expr, phase: float, period: float) -> Expr:
    """Say whether the interval holds a point ``phase + k*period``."""

    def turns(value: Expr) -> Expr:
        return apply("floor", divide(subtract(value, Number(phase)), Number(period)))

    return apply(">", turns(high), turns(low))


def _wave(op: str, low: Expr, high: Expr) -> Bounds:
    crest = math.pi / 2 if op == "sin" else 0.0
    ends = apply(op, low), apply(op, high)
    has_trough = _passes(low, high, crest + math.pi, math.tau)
    has_crest = _passes(low, high, crest, math.tau)
    return (
        apply("if", has_trough, negate(ONE), apply("min", *ends)),
        apply("if", has_crest, ONE, apply("max", *ends)),
    )
