"""Transitions as users write them, and the elementary flows that engines run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from epicross.model import limits
from epicross.model.errors import InputError, Key, require_known, shorten
from epicross.model.expressions import ONE, Expr, Name, divide, multiply
from epicross.model.names import Scope
from epicross.model.scaling import scaled
from epicross.model.schema import Formula, Table

Kind = Literal["infection", "onset", "vaccination", "other"]
_Side = str | list[str] | dict[str, int]


def _side(value: object) -> _Side:
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
        if len(set(value)) < len(value):
            raise InputError("a compartment is listed twice", "List each once.")
        return list(value)
    if (
        isinstance(value, Mapping)
        and value
        and all(type(n) is int and n > 0 for n in value.values())
    ):
        if max(value.values()) > limits.INDIVIDUALS_AN_EVENT:
            raise InputError(
                f"one event cannot move more than {limits.INDIVIDUALS_AN_EVENT:,} individuals",
                "Move fewer at a higher rate, or use a change.",
            )
        return dict(value)
    raise InputError(
        f"{shorten(repr(value))} cannot stand here",
        'Write a compartment ("S"), a list (["S", "I"]) or whole numbers of each ({ S = 2 }).',
    )


class Duration(Table):
    """How long a stage lasts, where that is not exponential."""

    distribution: Literal["gamma", "weibull", "lognormal", "fixed"]
    mean: Formula
    shape: Formula | None = None

    @model_validator(mode="after")
    def _shape_matches(self) -> Self:
        if self.distribution == "fixed" and self.shape is not None:
            raise InputError("a fixed duration has no shape", "Give its mean alone.")
        if self.distribution != "fixed" and self.shape is None:
            raise InputError(f"a {self.distribution} duration needs a shape", "Add shape = ...")
        return self


class Transition(Table):
    """One entry of ``[transitions]``. The file's ``from`` and ``to`` are `source` and `target`."""

    source: Annotated[_Side, PlainValidator(_side)] | None = Field(None, alias="from")
    target: Annotated[_Side, PlainValidator(_side)] | None = Field(None, alias="to")
    hazard: Formula | None = None
    rate: Formula | None = None
    duration: Duration | None = None
    replaced_by: str | None = None
    kind: Kind | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        speeds = sum(speed is not None for speed in (self.hazard, self.rate, self.duration))
        one_at_a_time = isinstance(self.source, str | list)
        rules = (
            (self.source or self.target, "it has neither 'from' nor 'to'", "Add one or both."),
            (
                speeds == 1,
                "it needs exactly one of 'hazard', 'rate' and 'duration'",
                "A hazard is per individual in 'from'; a rate is the total per unit time.",
            ),
            (
                one_at_a_time or self.rate is not None,
                "a hazard or a duration needs individuals in 'from'",
                "Use 'rate' for an inflow, or for an event that takes several at once.",
            ),
            (
                not isinstance(self.source, list) or self.rate is None or len(self.source) == 1,
                "a total rate cannot be shared among several compartments",
                "Use 'hazard', or write one transition for each.",
            ),
            (not isinstance(self.target, list), "'to' cannot be a list", "Name one compartment."),
            (
                self.replaced_by is None or (one_at_a_time and self.target is None),
                "'replaced_by' goes with 'from' and without 'to'",
                "Use 'to' if the individual moves, 'replaced_by' if a new one takes its place.",
            ),
        )
        for holds, cause, fix in rules:
            if not holds:
                raise InputError(cause, fix)
        return self


@dataclass(frozen=True)
class Flow:
    """One kind of event. A transition from a list of compartments has one flow for each.

    Attributes:
        name: The transition's name.
        takes: How many leave each compartment.
        gives: How many enter each compartment.
        replaces: Whether the one who enters is a newcomer, and the one who leaves is gone.
        written: The total rate at scale 1, with definitions inlined.
        rate: The total rate at any scale. It is not guarded against an empty source.
        hazard: The rate per individual in the source, at any scale; None without a single source.
        duration: The stage's distribution, if not exponential. `hazard` is then 1/mean.
        kind: What the event means in an individual's history.
        infections: For kind ``"infection"``, the infections that are caught.
        infectors: The part of `rate` due to each infectious compartment. The parts are exact when
            the force of infection is a sum over them, and otherwise serve as weights.
        external: The part of an infection's `rate` that needs no infector, if there is one.
    """

    name: str
    takes: Mapping[str, int]
    gives: Mapping[str, int]
    replaces: bool
    written: Expr
    rate: Expr
    hazard: Expr | None
    duration: Duration | None
    kind: Kind = "other"
    infections: tuple[str, ...] = ()
    infectors: Mapping[str, Expr] = field(default_factory=dict)
    external: Expr | None = None

    @property
    def key(self) -> Key:
        """Where the scenario defines this flow."""
        return ("transitions", self.name)

    @property
    def single(self) -> bool:
        """Whether at most one individual leaves and at most one enters."""
        return sum(self.takes.values()) <= 1 and sum(self.gives.values()) <= 1

    @property
    def source(self) -> str | None:
        """The compartment that is left, if there is just one."""
        return next(iter(self.takes)) if len(self.takes) == 1 else None

    @property
    def target(self) -> str | None:
        """The compartment that is entered, if there is just one."""
        return next(iter(self.gives)) if len(self.gives) == 1 else None

    @property
    def change(self) -> dict[str, int]:
        """The net change of each count that changes."""
        net = Counter(self.gives)
        net.subtract(self.takes)
        return {name: step for name, step in net.items() if step}


def flows_of(
    name: str, transition: Transition, compartments: Sequence[str], scope: Scope
) -> Iterator[Flow]:
    """Expand a transition into flows, checking every name in it."""
    key = ("transitions", name)
    counted = frozenset(compartments)

    def side(value: _Side | None, field: str) -> dict[str, int]:
        numbers = {value: 1} if isinstance(value, str) else value if isinstance(value, dict) else {}
        for compartment in numbers.keys() - counted:
            require_known(compartment, compartments, "compartment", (*key, field))
        return numbers

    replaces = transition.replaced_by is not None
    gives = side(transition.replaced_by, "replaced_by") or side(transition.target, "to")
    speed = _speed(transition, scope, key)
    sources = transition.source if isinstance(transition.source, list) else [transition.source]
    for source in sources:
        takes = side(source, "from")
        pool = Name(next(iter(takes))) if sum(takes.values()) == 1 else None
        hazard: Expr | None
        if pool is not None and transition.rate is None:
            written, hazard = multiply(speed, pool), speed
        else:
            written, hazard = speed, None if pool is None else divide(speed, pool)
        yield Flow(
            name,
            takes,
            gives,
            replaces,
            written,
            rate=scaled(written, counted, extensive=True),
            hazard=None if hazard is None else scaled(hazard, counted, extensive=False),
            duration=transition.duration,
        )


def _speed(transition: Transition, scope: Scope, key: Key) -> Expr:
    if transition.duration is not None:
        return divide(ONE, scope.resolve(transition.duration.mean, (*key, "duration", "mean")))
    field = "hazard" if transition.rate is None else "rate"
    return scope.resolve(getattr(transition, field), (*key, field))
