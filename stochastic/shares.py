"""The expressions that an event is drawn from.

An event picks one of the shares, each with a chance in proportion to its size. Without `t`, the
shares are the flows' rates. A rate that uses `t` is split, over a window of time, into a share that
it surely reaches and a doubtful one up to its bound. Only an event in doubt needs the rate itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from epicross.model.changes import Effect
from epicross.model.expressions import (
    ONE,
    SCALE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Name,
    Number,
    apply,
    subtract,
    walk,
)
from epicross.model.intervals import bounds
from epicross.model.model import Model

OPENS, CLOSES = Name("$opens"), Name("$closes")
LARGEST_LOOP = 600
"""Past this many `operations`, a generated loop is slow to compile and no faster than a tree."""


@lru_cache(maxsize=64)
def operations(model: Model) -> int:
    """Count the operations that it takes to work out every rate and pick an event."""
    nodes = walk(Apply("+", model.jump_rates))
    return sum(len(node.args) for node in nodes if isinstance(node, Apply)) + 2 * len(model.flows)


def held(trigger: int) -> Name:
    """Return the variable that says whether a ``when`` held when it was last tested."""
    return Name(f"$held{trigger}")


@dataclass(frozen=True)
class Shares:
    """A model's rates, as exact engines use them.

    Attributes:
        rates: Each flow's rate at the time `t`.
        sure: The least that each rate can be in the window.
        doubtful: For each rate that uses `t`, how much more it can be.
        ranges: How far each rate can vary in the window, which says how well its width suits.
        conditions: The ``when`` of each triggered change, as 0 or 1.
        alarms: Negative if any condition may change in the window, which stops the lane as a
            negative rate does; otherwise 0.
    """

    rates: tuple[Expr, ...]
    sure: tuple[Expr, ...]
    doubtful: tuple[Expr, ...]
    ranges: tuple[Expr, ...]
    conditions: tuple[Expr, ...]
    alarms: tuple[Expr, ...]

    @property
    def all(self) -> tuple[Expr, ...]:
        """Every share, in the order of drawing."""
        return (*self.sure, *self.doubtful, *self.alarms)

    @property
    def windowed(self) -> bool:
        """Whether anything depends on the time."""
        return any(TIME.id in expr.names for expr in (*self.rates, *self.conditions))


def shares_of(model: Model, effects: Sequence[Effect]) -> Shares:
    """Split a model's rates, and turn its triggers into alarms."""
    rates = tuple(_grouped(rate, model) for rate in model.jump_rates)
    sure, doubtful, ranges = [], [], []
    for rate in rates:
        if TIME.id in rate.names:
            low, high = (_grouped(bound, model) for bound in bounds(rate, OPENS, CLOSES))
            sure.append(apply("max", low, ZERO))
            doubtful.append(subtract(high, sure[-1]))
            ranges.append(subtract(high, low))
        else:
            sure.append(rate)
            ranges.append(ZERO)
    conditions = tuple(apply("!=", e.when, ZERO) for e in effects if e.when is not None)
    steady = [
        apply("==", bound, held(number))
        for number, condition in enumerate(conditions)
        for bound in dict.fromkeys(bounds(condition, OPENS, CLOSES))
    ]
    alarms = (subtract(apply("and", *steady), ONE),) if steady else ()
    return Shares(rates, tuple(sure), tuple(doubtful), tuple(ranges), conditions, alarms)


def is_fixed(expr: Expr, model: Model) -> bool:
    """Say whether no event changes `expr`: it uses counts only in totals that all flows keep."""
    if expr.names.isdisjoint(model.index):
        return True
    if not isinstance(expr, Apply):
        return False
    return _is_kept_total(expr, model) or all(is_fixed(arg, model) for arg in expr.args)


def _is_kept_total(expr: Expr, model: Model) -> bool:
    if not (isinstance(expr, Apply) and expr.op == "+"):
        return False
    terms = [arg.id for arg in expr.args if isinstance(arg, Name) and arg.id in model.index]
    return len(terms) == len(expr.args) and _is_kept(tuple(terms), model)


@lru_cache(maxsize=1024)
def _is_kept(compartments: tuple[str, ...], model: Model) -> bool:
    return not model.stoichiometry[model.indices(compartments)].sum(axis=0).any()


def _grouped(rate: Expr, model: Model) -> Expr:
    """Gather the factors of a rate that no event changes, so that they are multiplied once.

    Only the outermost product is touched: further in, rounding could change a sign or a step.
    """
    match rate:
        case Apply("if", (condition, *branches)):
            return Apply("if", (condition, *(_grouped(arg, model) for arg in branches)))
        case Apply("/", (top, low)):
            factors = top.args if isinstance(top, Apply) and top.op == "*" else (top,)
            if (reciprocal := _reciprocal(low, factors, model)) is not None:
                return _grouped(Apply("*", (reciprocal, *factors)), model)
            return Apply("/", (_grouped(top, model), low))
        case Apply("*", factors):
            fixed = tuple(factor for factor in factors if is_fixed(factor, model))
            varying = [factor for factor in factors if not is_fixed(factor, model)]
            if len(fixed) > 1 and varying:
                return Apply("*", (Apply("*", fixed), *varying))
    return rate


def _reciprocal(low: Expr, factors: Sequence[Expr], model: Model) -> Expr | None:
    """Return a fixed factor that stands for dividing `factors` by `low`, if there is one."""
    if low == SCALE or (isinstance(low, Number) and low.value):
        return Apply("/", (ONE, low))
    counted = any(isinstance(factor, Name) and factor.id in low.names for factor in factors)
    if counted and _is_kept_total(low, model):
        # If the total is 0, so is a factor, and 0/0 is 0.
        return Apply("/", (ONE, Apply("max", (low, ONE))))
    return None
