"""The bridge between expression trees and sympy. Importing it costs a third of a second."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import sympy

from epicross.model.errors import EpicrossError
from epicross.model.expressions import (
    COMPARISONS,
    Apply,
    Expr,
    Name,
    Number,
    apply,
    divide,
    negate,
)

# Beyond this, an exact power of a rational is too long to write down.
_LARGEST_EXACT_EXPONENT = 64

_CLASSES: dict[str, Any] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "min": sympy.Min,
    "max": sympy.Max,
    "abs": sympy.Abs,
    "ceil": sympy.ceiling,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos", "tan", "tanh", "floor")},
}
_CONDITIONS: dict[str, Any] = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}
_BUILDERS: dict[str, Callable[..., Any]] = _CLASSES | {
    "neg": lambda value: -value,
    "/": lambda top, low: top / low,
    "sqrt": sympy.sqrt,
    "^": lambda base, exponent: (
        base
        ** (
            exponent.evalf()
            if exponent.is_Number and abs(exponent) > _LARGEST_EXACT_EXPONENT
            else exponent
        )
    ),
}
_OPERATORS = {cls: op for op, cls in (_CLASSES | _CONDITIONS).items()}


def symbol(name: str) -> sympy.Symbol:
    """Return the symbol for a name. ``S``, ``I``, ``E``, ``N`` and ``beta`` are plain symbols."""
    return sympy.Symbol(name, real=True)


def to_sympy(expr: Expr) -> sympy.Expr:
    """Convert to sympy, with decimals as exact rationals."""
    match expr:
        case Number(value):
            return sympy.pi if value == math.pi else sympy.Rational(repr(float(value)))
        case Name(name):
            return symbol(name)
        case Apply("if", (condition, then, otherwise)):
            branches = (to_sympy(then), _condition(condition)), (to_sympy(otherwise), True)
            return sympy.Piecewise(*branches)
        case Apply(op, args) if op in _BUILDERS:
            return _BUILDERS[op](*map(to_sympy, args))
    return sympy.Piecewise((1, _condition(expr)), (0, True))


def from_sympy(value: sympy.Basic) -> Expr:
    """Convert from sympy, so that a derived formula prints and compiles like any other."""
    if value.is_Symbol:
        return Name(value.name)
    if value in (sympy.true, sympy.false):
        return Number(float(bool(value)))
    if value.is_Atom:
        return Number(float(value))
    if value.is_Mul and value.could_extract_minus_sign():
        return negate(from_sympy(-value))
    if value.is_Mul or value.is_Pow:
        top, low = sympy.fraction(value, exact=True)
        if low != 1:
            return divide(from_sympy(top), from_sympy(low))
    return _compound(value)


def _compound(value: sympy.Basic) -> Expr:
    if isinstance(value, sympy.Piecewise):
        result = from_sympy(value.args[-1].expr)
        for branch in value.args[-2::-1]:
            result = apply("if", from_sympy(branch.cond), from_sympy(branch.expr), result)
        return result
    args = [from_sympy(arg) for arg in (value.as_ordered_terms() if value.is_Add else value.args)]
    if value.is_Pow:
        return apply("sqrt", args[0]) if args[1] == Number(0.5) else apply("^", *args)
    if value.is_Relational:
        return apply(value.rel_op, *args)
    if type(value) not in _OPERATORS:
        raise EpicrossError(f"the function {type(value).__name__} has no form in an expression")
    return apply(_OPERATORS[type(value)], *args)


def _condition(expr: Expr) -> sympy.Basic:
    match expr:
        case Apply(op, (left, right)) if op in COMPARISONS:
            return sympy.Rel(to_sympy(left), to_sympy(right), op)
        case Apply(op, args) if op in _CONDITIONS:
            return _CONDITIONS[op](*map(_condition, args))
    return sympy.Ne(to_sympy(expr), 0)
