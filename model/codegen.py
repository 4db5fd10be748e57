"""Expressions as Python source, and as functions of ``(t, x, p)``.

The source holds numbers, operators and the caller's own variable names. No text from a user
reaches it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epicross.model.arithmetic import SCALAR_FUNCTIONS
from epicross.model.expressions import COMPARISONS, TIME, Apply, Expr, Name

Floats = NDArray[np.float64]
ScalarFunction = Callable[[float, Sequence[float], Sequence[float]], list[float]]
ArrayFunction = Callable[[ArrayLike, ArrayLike, ArrayLike], Floats]

_CALLED_AS = {"/": "divide", "^": "power", "abs": "absolute", "min": "minimum", "max": "maximum"}
_ARRAY_FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in SCALAR_FUNCTIONS} | {
    "divide": lambda top, low: np.where((top == 0) & (low == 0), 0.0, np.divide(top, low))
}


class Emitter:
    """Writes expressions as straight-line source, each shared subexpression once.

    The source has no branches. It calls the functions named in `SCALAR_FUNCTIONS`, which whoever
    runs it supplies.

    Args:
        variables: The source that stands for each name, such as ``{"S": "x[0]"}``.
        prefix: Begins the names of the temporaries.
    """

    def __init__(self, variables: Mapping[str, str], prefix: str = "v") -> None:
        self.lines: list[str] = []
        self._sources: dict[Expr, str] = {Name(name): text for name, text in variables.items()}
        self._prefix = prefix

    def bind(self, expr: Expr, source: str) -> None:
        """Use `source` wherever `expr` occurs, as when it was computed outside a loop."""
        self._sources[expr] = source

    def emit(self, expr: Expr) -> str:
        """Add the lines that compute `expr`, and return the source that then stands for it."""
        if isinstance(expr, Name) or expr in self._sources:
            return self._sources[expr]
        if not isinstance(expr, Apply):
            return _literal(expr.value)
        value = _operation(expr.op, [self.emit(arg) for arg in expr.args])
        self._sources[expr] = temporary = f"{self._prefix}{len(self.lines)}"
        self.lines.append(f"{temporary} = {value}")
        return temporary


def scalar_function(
    exprs: Iterable[Expr], compartments: Sequence[str], parameters: Sequence[str]
) -> ScalarFunction:
    """Compile to ``f(t, x, p) -> list`` on plain floats; fastest when `x` and `p` are lists."""
    return _compiled(exprs, compartments, parameters, SCALAR_FUNCTIONS)


def array_function(
    exprs: Iterable[Expr], compartments: Sequence[str], parameters: Sequence[str]
) -> ArrayFunction:
    """Compile to ``f(t, x, p) -> array`` over many points at once.

    Compartments, parameters and the results each lie along the last axis; the other axes of `t`,
    `x` and `p` broadcast.
    """
    function = _compiled(exprs, compartments, parameters, _ARRAY_FUNCTIONS)

    def over_arrays(t: ArrayLike, x: ArrayLike, p: ArrayLike) -> Floats:
        times, states, values = (np.asarray(each, dtype=float) for each in (t, x, p))
        shape = np.broadcast_shapes(times.shape, states.shape[:-1], values.shape[:-1])
        with np.errstate(all="ignore"):
            columns = function(times, np.moveaxis(states, -1, 0), np.moveaxis(values, -1, 0))
        result = np.empty((*shape, len(columns)))
        for index, column in enumerate(columns):
            result[..., index] = column
        return result

    return over_arrays


def _compiled(
    exprs: Iterable[Expr],
    compartments: Sequence[str],
    parameters: Sequence[str],
    functions: Mapping[str, Any],
) -> Callable[..., Any]:
    emitter = Emitter(
        {TIME.id: "t"}
        | {name: f"x[{index}]" for index, name in enumerate(compartments)}
        | {name: f"p[{index}]" for index, name in enumerate(parameters)}
    )
    results = ", ".join([emitter.emit(expr) for expr in exprs])
    source = "\n    ".join(["def function(t, x, p):", *emitter.lines, f"return [{results}]"])
    namespace = dict(functions)
    exec(compile(source, "<epicross>", "exec"), namespace)
    function: Callable[..., Any] = namespace["function"]
    return function


def _literal(value: float) -> str:
    text = "1e999" if math.isinf(value) else repr(abs(float(value)))
    return f"(-{text})" if value < 0 else text


def _operation(op: str, args: list[str]) -> str:
    match op:
        case "+" | "*":
            return f" {op} ".join(args)
        case "neg":
            return f"-{args[0]}"
        case _ if op in COMPARISONS:
            return f"({args[0]} {op} {args[1]}) * 1.0"
        case "and" | "or":
            joint = " & " if op == "and" else " | "
            return f"({joint.join(f'({arg} != 0.0)' for arg in args)}) * 1.0"
        case "not":
            return f"({args[0]} == 0.0) * 1.0"
        case "if":
            return f"where({args[0]} != 0.0, {args[1]}, {args[2]})"
        case "min" | "max":
            return reduce(lambda left, right: f"{_CALLED_AS[op]}({left}, {right})", args)
    return f"{_CALLED_AS.get(op, op)}({', '.join(args)})"
