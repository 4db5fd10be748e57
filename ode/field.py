"""A model's right-hand side, compiled for one point at a time."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any

from epicross.model.arithmetic import SCALAR_FUNCTIONS
from epicross.model.calculus import derivative
from epicross.model.codegen import Emitter
from epicross.model.expressions import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Name,
    Number,
    add,
    apply,
    divide,
    multiply,
    negate,
    walk,
)
from epicross.model.model import Model
from epicross.ode.switches import RAMP, ramped

WIDE = decimal.Context(prec=20, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
"""Arithmetic with no underflow, for classes that dip below the range of a double."""

_LOG_TEN = math.log(10)
_LINEAR_BELOW = Decimal("1e-100")
_Function = Callable[[Any, Sequence[Any], Sequence[Any]], list[Any]]


class Compiled:
    """Expressions as ``f(t, x, p) -> list``: `plain` on floats, and `wide` on decimals."""

    def __init__(self, exprs: Sequence[Expr], model: Model) -> None:
        self._exprs = [_without_cancellation(expr) for expr in exprs]
        self._variables = (
            {TIME.id: "t"}
            | {name: f"x[{index}]" for index, name in enumerate(model.compartments)}
            | {name: f"p[{index}]" for index, name in enumerate((*model.arguments, RAMP.id))}
        )

    @cached_property
    def plain(self) -> _Function:
        return _function(self._exprs, Emitter(self._variables), _PLAIN_FUNCTIONS)

    @cached_property
    def wide(self) -> _Function:
        exprs = [_with_numeric_conditions(expr) for expr in self._exprs]
        numbers = {node: None for expr in exprs for node in walk(expr) if isinstance(node, Number)}
        emitter = Emitter(self._variables)
        for position, number in enumerate(numbers):
            emitter.bind(number, f"c[{position}]")
        constants = [WIDE.create_decimal(number.value) for number in numbers]
        return _function(exprs, emitter, _WIDE_FUNCTIONS | {"c": constants})


class Field:
    """The rates of change of the compartments, followed by those of any tallies.

    Args:
        model: The model.
        tally: Whether to add a running total of each named transition.
        pinned: Empty compartments with an outflow that does not vanish with them, such as a fixed
            number treated each day. Such an outflow takes what arrives, up to its full rate.

    Attributes:
        rates: Each flow's rate.
        change: The rates of change, and last the least of the flows' rates.
    """

    def __init__(self, model: Model, tally: bool, pinned: tuple[int, ...]) -> None:
        self._model = model
        rates = [ramped(flow.rate, model.index.keys()) for flow in model.flows]
        rates = _throttled(model, rates, [model.compartments[index] for index in pinned])
        self._equations = list(model.balance(rates).values())
        if tally:
            totals: dict[str, list[Expr]] = {name: [] for name in model.transitions}
            for flow, rate in zip(model.flows, rates, strict=True):
                totals[flow.name].append(rate)
            self._equations += [add(*terms) for terms in totals.values()]
        self.rates = Compiled(rates, model)
        self.change = Compiled([*self._equations, Apply("least", (ZERO, *rates))], model)

    @cached_property
    def jacobian(self) -> tuple[list[int], list[int], Compiled]:
        """The rows, the columns and the values of the entries that are not always zero."""
        entries = [
            (row, column, derivative(equation, name))
            for row, equation in enumerate(self._equations)
            for column, name in enumerate(self._model.compartments)
            if name in equation.names
        ]
        slopes = Compiled([slope for _, _, slope in entries], self._model)
        return [row for row, _, _ in entries], [column for _, column, _ in entries], slopes


@lru_cache(maxsize=64)
def field_of(model: Model, tally: bool, pinned: tuple[int, ...]) -> Field:
    """Return a model's field, compiled once."""
    return Field(model, tally, pinned)


@lru_cache(maxsize=64)
def drained(model: Model) -> tuple[int, ...]:
    """Return the compartments with an outflow that does not vanish as they empty."""
    guarded = (
        name
        for flow, rate in zip(model.flows, model.rates, strict=True)
        if rate != flow.rate
        for name in flow.takes
    )
    return tuple(sorted(set(model.indices(guarded))))


def wide_exp(logarithm: float) -> Decimal:
    """Return e to any power, in the context `WIDE`. It is far quicker than `Decimal.exp`."""
    decades, rest = divmod(min(max(logarithm, -1e15), 1e15), _LOG_TEN)
    return Decimal(math.exp(rest)).scaleb(int(decades))


def wide_log(value: Decimal) -> float:
    """Return the natural logarithm of a decimal of any size."""
    decades = value.adjusted()
    return float(SCALAR_FUNCTIONS["log"](float(value.scaleb(-decades))) + decades * _LOG_TEN)


def _throttled(model: Model, rates: list[Expr], pinned: list[str]) -> list[Expr]:
    """Cut the flows out of each pinned compartment to what flows in."""

    def total(name: str, sign: int, rates: list[Expr]) -> Expr:
        steps = (sign * flow.change.get(name, 0) for flow in model.flows)
        pairs = zip(steps, rates, strict=True)
        return add(*(multiply(Number(step), rate) for step, rate in pairs if step > 0))

    def cut(shares: dict[str, Expr]) -> list[Expr]:
        limits = ([shares[name] for name in flow.takes if name in shares] for flow in model.flows)
        return [
            multiply(rate, apply("min", ONE, *limit)) if limit else rate
            for rate, limit in zip(rates, limits, strict=True)
        ]

    # One pinned compartment may feed another, so supply is passed down the chain a link at a time.
    supplied = cut(dict.fromkeys(pinned, ZERO))
    for _ in pinned:
        supplied = cut({n: divide(total(n, 1, supplied), total(n, -1, rates)) for n in pinned})
    return supplied


@lru_cache(maxsize=65536)
def _without_cancellation(expr: Expr) -> Expr:
    """Rewrite ``1 - exp(-x)`` and ``log(1 + x)``, which would otherwise lose a small x."""
    if not isinstance(expr, Apply):
        return expr
    args = tuple(map(_without_cancellation, expr.args))
    match expr.op, args:
        case "+", (Number(1.0), Apply("neg", (Apply("exp", power),))):
            return negate(Apply("expm1", power))
        case "log", (Apply("+", terms),) if terms.count(ONE) == 1:
            return Apply("log1p", (add(*(term for term in terms if term != ONE)),))
    return Apply(expr.op, args)


@lru_cache(maxsize=65536)
def _with_numeric_conditions(expr: Expr) -> Expr:
    """Make each condition a choice of two constants: floats and decimals do not mix."""
    if isinstance(expr, Name | Number):
        return expr
    node = Apply(expr.op, tuple(map(_with_numeric_conditions, expr.args)))
    return Apply("if", (node, ONE, ZERO)) if expr.op in (*COMPARISONS, "and", "or", "not") else node


def _function(exprs: Sequence[Expr], emitter: Emitter, functions: dict[str, Any]) -> _Function:
    results = ", ".join([emitter.emit(expr) for expr in exprs])
    source = "\n    ".join(["def function(t, x, p):", *emitter.lines, f"return [{results}]"])
    namespace = dict(functions)
    exec(compile(source, "<epicross>", "exec"), namespace)
    function: _Function = namespace["function"]
    return function


def _widened(name: str) -> Callable[[Decimal], Decimal]:
    function = _PLAIN_FUNCTIONS[name]
    odd = name in ("sin", "tan", "tanh", "expm1", "log1p")
    return lambda x: x if odd and abs(x) < _LINEAR_BELOW else Decimal(function(float(x)))


def _wide_power(base: Decimal, exponent: Decimal) -> Decimal:
    if base > 0:
        return wide_exp(float(exponent) * wide_log(base))
    return Decimal(SCALAR_FUNCTIONS["power"](float(base), float(exponent)))


_PLAIN_FUNCTIONS: dict[str, Any] = SCALAR_FUNCTIONS | {
    "least": min,
    "expm1": lambda x: math.expm1(x) if x < 700 else math.inf,
    "log1p": lambda x: math.log1p(x) if x > -1 else math.nan,
}
_WIDE_FUNCTIONS: dict[str, Any] = (
    _PLAIN_FUNCTIONS
    | {n: _widened(n) for n in ("exp", "expm1", "log1p", "sin", "cos", "tan", "tanh")}
    | {
        "divide": lambda top, low: top / low if top else top,
        "power": _wide_power,
        "sqrt": Decimal.sqrt,
        "log": lambda x: Decimal(wide_log(x)),
        "floor": lambda x: x.to_integral_value(decimal.ROUND_FLOOR),
        "ceil": lambda x: x.to_integral_value(decimal.ROUND_CEILING),
    }
)
