"""The expressions that an event is drawn from.

An event picks one of the shares, each with a chance in proportion to its size. Without `t`, the
shares are the flows' rates. A rate that uses `t` is split, over a window of time, into a share that
it surely reaches and a doubtful one up to its bound. Only an event in doubt needs the rate itself.
"""

from __future__ import annotations

from collections.abc import Sequence, Set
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
    counted = set(model.compartments)
    rates = tuple(_grouped(rate, counted) for rate in model.jump_rates)
    sure, doubtful, ranges = [], [], []
    for rate in rates:
        if TIME.id in rate.names:
            low, high = (_grouped(bound, counted) for bound in bounds(rate, OPENS, CLOSES))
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


def _grouped(rate: Expr, compartments: Set[str]) -> Expr:
    """Gather the factors of a rate that no event changes, so that they are multiplied once.

    Only the outermost product is touched: further in, rounding could change a sign or a step.
    """
    match rate:
        case Apply("if", (condition, *branches)):
            return Apply("if", (condition, *(_grouped(arg, compartments) for arg in branches)))
        case Apply("/", (top, low)) if low == SCALE or (isinstance(low, Number) and low.value):
            factors = top.args if isinstance(top, Apply) and top.op == "*" else (top,)
            return _grouped(Apply("*", (Apply("/", (ONE, low)), *factors)), compartments)
        case Apply("/", (top, low)):
            return Apply("/", (_grouped(top, compartments), low))
        case Apply("*", factors):
            fixed = tuple(factor for factor in factors if not factor.names & compartments)
            varying = [factor for factor in factors if factor.names & compartments]
            if len(fixed) > 1 and varying:
                return Apply("*", (Apply("*", fixed), *varying))
    return rate
