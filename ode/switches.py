"""Where rates jump or kink: at known times, or as the state crosses a threshold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from functools import lru_cache

import numpy as np

from epicross.model.codegen import ArrayFunction, Floats, array_function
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
    subtract,
    walk,
)
from epicross.model.intervals import bounds

RAMP = Name("$ramp")
"""The relative width over which `ramped` spreads a jump."""
RESOLUTION = 1e-13
"""How closely a switch is located, as a share of the horizon."""

_START, _END = Name("$start"), Name("$end")
_SPLIT = 16
_MOST_WINDOWS = 1_000_000
# A bell such as exp(-(t - 500)^2) is smooth, yet a solver at rest would stride over it.
_BELL_FOOT = Number(-9.0)


def time_switches(exprs: Iterable[Expr], compartments: Set[str]) -> tuple[Expr, ...]:
    """Return step functions of time alone that jump wherever one of `exprs` changes its form."""
    nodes = (node for expr in exprs if TIME.id in expr.names for node in walk(expr))
    steps = (step for node in nodes if isinstance(node, Apply) for step in _steps(node))
    timed = (step for step in steps if TIME.id in step.names and not step.names & compartments)
    return tuple(dict.fromkeys(timed))


def switching_times(
    switches: Iterable[Expr], names: Sequence[str], values: Sequence[float], horizon: float
) -> Floats:
    """Return, in order, the times up to `horizon` at which any of `switches` jumps."""
    given = dict(zip(names, values, strict=True))
    times = [
        _jumps(switch, tuple(given[name] for name in _parameters(switch)), horizon)
        for switch in switches
    ]
    return np.unique(np.concatenate([np.empty(0), *times]))


def ramped(expr: Expr, compartments: Set[str]) -> Expr:
    """Turn each jump at a threshold of the state into a steep ramp.

    A rule such as ``if(I > 100, low, high)`` can hold I at 100. A solver chatters about the jump
    for ever, but rests on the ramp, which gives Filippov's solution as it narrows.
    """
    if not isinstance(expr, Apply) or not expr.names & compartments:
        return expr
    args = tuple(ramped(arg, compartments) for arg in expr.args)
    if expr.op in ("<", "<=", ">", ">="):
        return _ramp(expr.op, *args)
    if args == expr.args:
        return expr
    conditions = expr.args[:1] if expr.op == "if" else expr.args
    if not all(map(_is_condition, conditions)):
        return Apply(expr.op, args)
    match expr.op:
        case "and" | "or":
            return apply("min" if expr.op == "and" else "max", *args)
        case "not":
            return subtract(ONE, args[0])
        case "if":
            weight, then, otherwise = args
            mixed = add(multiply(weight, then), multiply(subtract(ONE, weight), otherwise))
            return apply(
                "if", apply("==", weight, ONE), then, apply("if", weight, mixed, otherwise)
            )
    return Apply(expr.op, args)


def _is_condition(expr: Expr) -> bool:
    return isinstance(expr, Apply) and expr.op in (*COMPARISONS, "and", "or", "not")


def _ramp(op: str, left: Expr, right: Expr) -> Expr:
    excess = subtract(left, right) if op.startswith(">") else subtract(right, left)
    terms = [
        term
        for side in (left, right)
        for term in (side.args if isinstance(side, Apply) and side.op == "+" else (side,))
    ]
    share = divide(excess, add(*(apply("abs", term) for term in terms)))
    slope = apply("min", ONE, apply("max", ZERO, add(Number(0.5), divide(share, RAMP))))
    return apply("if", apply("==", left, right), Number(float("=" in op)), slope)


def _steps(node: Apply) -> Iterator[Expr]:
    args = node.args
    match node.op:
        case "floor" | "ceil" | "<" | "<=" | ">" | ">=":
            yield node
        case "==" | "!=":
            yield apply("<", *args)
        case "abs":
            yield apply("<", args[0], ZERO)
        case "exp":
            yield apply("<", args[0], _BELL_FOOT)
        case "min" | "max":
            yield from (apply("<", a, b) for i, a in enumerate(args) for b in args[:i])


def _parameters(switch: Expr) -> list[str]:
    return sorted(switch.names - {TIME.id})


@lru_cache(maxsize=256)
def _range_over_windows(switch: Expr) -> ArrayFunction:
    return array_function(bounds(switch, _START, _END), (_START.id, _END.id), _parameters(switch))


@lru_cache(maxsize=256)
def _jumps(switch: Expr, values: tuple[float, ...], horizon: float) -> Floats:
    """Split each window in which interval arithmetic cannot show the switch to be constant."""
    extremes = _range_over_windows(switch)
    windows, width = np.array([[0.0, horizon]]), horizon
    while width > RESOLUTION * horizon and 0 < len(windows) * _SPLIT <= _MOST_WINDOWS:
        edges = np.linspace(windows[:, 0], windows[:, 1], _SPLIT + 1, axis=-1)
        windows = np.stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()], axis=-1)
        low, high = extremes(0.0, windows, values).T
        windows, width = windows[low < high], width / _SPLIT
    if not len(windows):
        return np.empty(0)
    apart = windows[1:, 0] > windows[:-1, 1]
    return np.concatenate([windows[np.r_[True, apart], 0], windows[np.r_[apart, True], 1]])
