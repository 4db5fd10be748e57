"""``[[changes]]``: parameter steps, pulses and resets, at set times or when a condition is met."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from epicross.model import limits
from epicross.model.errors import InputError, Key, require_known
from epicross.model.expressions import Expr
from epicross.model.model import Model
from epicross.model.scaling import scaled
from epicross.model.schema import Formula, Names, NonNegative, Positive, Table


class Move(Table):
    """A pulse: each individual in ``from`` moves, or without ``to`` leaves, with chance `share`."""

    source: Names = Field(alias="from")
    target: str | None = Field(None, alias="to")
    share: Formula


class Change(Table):
    """One entry of ``[[changes]]``, as written."""

    at: NonNegative | None = None
    every: Positive | None = None
    when: Formula | None = None
    set: dict[str, Formula] = {}
    move: Move | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.at is None) == (self.when is None):
            raise InputError(
                "a change needs either 'at' or 'when'", "Give its time, as in at = 20."
            )
        if self.every is not None and self.at is None:
            raise InputError("'every' needs a first time", "Use 'at' in place of 'when'.")
        if not self.set and self.move is None:
            raise InputError("the change does nothing", "Add set = { ... } or move = { ... }.")
        return self


@dataclass(frozen=True)
class Pulse:
    """Each individual in compartment number `source` goes to `target` with chance `share`."""

    source: int
    target: int | None
    share: Expr


@dataclass(frozen=True)
class Effect:
    """What a change does, with names turned to positions and the scale applied.

    Every expression is worked out from the state before the change. Then parameters and counts are
    set, and then the pulses move individuals.

    Attributes:
        key: Where the scenario defines the change.
        when: Fires the change each time that it turns from false to true; None for a timed change.
        parameters: New values, by position in ``Model.arguments``.
        counts: New counts, by position in ``Model.compartments``. Stochastic engines round them.
        pulses: The moves, at most one out of each compartment.
    """

    key: Key
    when: Expr | None
    parameters: tuple[tuple[int, Expr], ...]
    counts: tuple[tuple[int, Expr], ...]
    pulses: tuple[Pulse, ...]


def effect_of(change: Change, model: Model, key: Key) -> Effect:
    """Check a change's names against the model, and compile it."""
    counted = frozenset(model.compartments)

    def resolve(formula: str | float, *path: str, extensive: bool = False) -> Expr:
        return scaled(model.scope.resolve(formula, (*key, *path)), counted, extensive=extensive)

    def position(name: str, *path: str) -> int:
        return model.index[require_known(name, model.compartments, "compartment", (*key, *path))]

    parameters, counts = [], []
    for name, formula in change.set.items():
        settable = (*model.parameters, *model.compartments)
        require_known(name, settable, "parameter or compartment", (*key, "set", name))
        if name in counted:
            counts.append((model.index[name], resolve(formula, "set", name, extensive=True)))
        else:
            parameters.append((model.parameters.index(name), resolve(formula, "set", name)))
    pulses = []
    if move := change.move:
        target = None if move.target is None else position(move.target, "move", "to")
        share = resolve(move.share, "move", "share")
        sources = dict.fromkeys(position(name, "move", "from") for name in move.source)
        pulses = [Pulse(source, target, share) for source in sources if source != target]
    when = None if change.when is None else resolve(change.when, "when")
    return Effect(key, when, tuple(parameters), tuple(counts), tuple(pulses))


def timetable(changes: Sequence[Change], until: float) -> list[tuple[float, int]]:
    """Return the time and number of each timed change up to `until`, in the order of firing."""
    entries: list[tuple[float, int]] = []
    for number, change in enumerate(changes):
        if change.at is None or change.at > until:
            continue
        every = change.every or math.inf
        # The small excess keeps a last repeat that rounding puts just past the end.
        repeats = (until - change.at) / every + 1e-9
        if len(entries) + repeats > limits.SCHEDULED_CHANGES:
            raise InputError(
                f"there would be more than {limits.SCHEDULED_CHANGES:,} changes",
                "Repeat it less often, or write it as a transition.",
                ("changes", number),
            )
        later = (float(f"{change.at + k * every:.15g}") for k in range(1, int(repeats) + 1))
        entries += [(min(time, until), number) for time in (change.at, *later)]
    return sorted(entries)
