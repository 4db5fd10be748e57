"""Expression trees: what rates, definitions and claims are once parsed.

A condition is worth 1 when true and 0 when false, and 0/0 is 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from epicross.model.arithmetic import OPERATIONS

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
UNARY_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "floor", "ceil")


@dataclass(frozen=True)
class Number:
    """A constant."""

    value: float

    names = frozenset[str]()
    size = depth = 1


@dataclass(frozen=True)
class Name:
    """A compartment, a parameter, a definition, the time or the scale."""

    id: str

    size = depth = 1

    @property
    def names(self) -> frozenset[str]:
        return frozenset((self.id,))


@dataclass(frozen=True)
class Apply:
    """An operation on arguments. ``+ * and or min max`` take any number of them."""

    op: str
    args: tuple[Expr, ...]

    # Inlined definitions share subtrees, so whatever walks a whole tree is cached.
    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset[str]().union(*(arg.names for arg in self.args))

    @cached_property
    def size(self) -> int:
        return 1 + sum(arg.size for arg in self.args)

    @cached_property
    def depth(self) -> int:
        return 1 + max(arg.depth for arg in self.args)

    @cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # Strings hash differently in another process, so the cached hash must not travel.
        return Apply, (self.op, self.args)


Expr = Number | Name | Apply

ZERO = Number(0.0)
ONE = Number(1.0)
TIME = Name("t")
SCALE = Name("$scale")
"""The size factor. Its name is one that no user can write."""


def add(*terms: Expr) -> Expr:
    """Sum, dropping zeros."""
    kept = tuple(term for term in terms if term != ZERO)
    if len(kept) <= 1:
        return kept[0] if kept else ZERO
    return _folded("+", kept)


def negate(value: Expr) -> Expr:
    """Change the sign."""
    match value:
        case Number(number):
            return Number(0.0 - number)
        case Apply("neg", (inner,)):
            return inner
    return Apply("neg", (value,))


def subtract(left: Expr, right: Expr) -> Expr:
    """Subtract `right` from `left`."""
    return ZERO if left == right else add(left, negate(right))


def multiply(*factors: Expr) -> Expr:
    """Multiply, keeping one division at the top so that ``beta/N*I`` is 0/0 when N is 0."""
    if ZERO in factors:
        return ZERO
    parts = [_as_fraction(factor) for factor in factors]
    return _quotient([f for top, _ in parts for f in top], [f for _, low in parts for f in low])


def divide(numerator: Expr, denominator: Expr) -> Expr:
    """Divide, with 0/0 = 0."""
    if numerator == ZERO:
        return ZERO
    top, low = _as_fraction(numerator)
    return _quotient(top, [*low, denominator])


def apply(op: str, *args: Expr) -> Expr:
    """Build any operation, simplifying where a zero or a one decides it."""
    match op, args:
        case "+", _:
            return add(*args)
        case "*", _:
            return multiply(*args)
        case "/", (numerator, denominator):
            return divide(numerator, denominator)
        case "neg", (value,):
            return negate(value)
        case "^", (base, Number(1.0)):
            return base
        case "^", (_, Number(0.0)):
            return ONE
        case "if", (Number(condition), then, otherwise):
            return then if condition else otherwise
        case "if", (_, then, otherwise) if then == otherwise:
            return then
    return _folded(op, args)


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """Replace names by expressions, and simplify."""
    if isinstance(expr, Apply):
        return apply(expr.op, *(substitute(arg, values) for arg in expr.args))
    return values.get(expr.id, expr) if isinstance(expr, Name) else expr


def evaluate(expr: Expr, values: Mapping[str, float]) -> float:
    """Work out one value. For many, compile the expression with `codegen`."""
    if isinstance(expr, Apply):
        return float(OPERATIONS[expr.op](*(evaluate(arg, values) for arg in expr.args)))
    return values[expr.id] if isinstance(expr, Name) else expr.value


def walk(expr: Expr) -> Iterator[Expr]:
    """Yield each distinct subexpression once."""
    seen, waiting = {expr}, [expr]
    while waiting:
        node = waiting.pop()
        yield node
        for arg in node.args if isinstance(node, Apply) else ():
            if arg not in seen:
                seen.add(arg)
                waiting.append(arg)


def _folded(op: str, args: tuple[Expr, ...]) -> Expr:
    # Only whole results fold: 1/3650 stays exact for algebra and readable in equations.
    node = Apply(op, args)
    if all(isinstance(arg, Number) for arg in args):
        value = evaluate(node, {})
        if value.is_integer():
            return Number(value)
    return node


def _as_fraction(expr: Expr) -> tuple[list[Expr], list[Expr]]:
    match expr:
        case Apply("/", (numerator, denominator)):
            return _as_fraction(numerator)[0], [*_as_fraction(numerator)[1], denominator]
        case Apply("*", factors):
            return list(factors), []
    return [expr], []


def _product(factors: list[Expr]) -> Expr:
    kept = tuple(factor for factor in factors if factor != ONE)
    if len(kept) <= 1:
        return kept[0] if kept else ONE
    return _folded("*", kept)


def _quotient(top: list[Expr], low: list[Expr]) -> Expr:
    numerator, denominator = _product(top), _product(low)
    return numerator if denominator == ONE else _folded("/", (numerator, denominator))
