"""Turns a rate of either sign into transitions, whose rates are never negative."""

from __future__ import annotations

from collections.abc import Mapping

from epicross.model.errors import shorten
from epicross.model.expressions import ZERO, Expr, apply, negate
from epicross.model.formats.draft import Draft, formula
from epicross.model.formats.probe import Probe
from epicross.model.printing import to_text


def add_flow(draft: Draft, probe: Probe, name: str, change: Mapping[str, int], rate: Expr) -> None:
    """Add the event that makes `change`, and its reverse too if `rate` can be negative."""
    reverse = {compartment: -step for compartment, step in change.items()}
    sign = probe.sign(rate)
    if sign:
        _add(draft, probe, name, *((change, rate) if sign > 0 else (reverse, negate(rate))))
        return
    name = _add(draft, probe, name, change, apply("max", ZERO, rate))
    back = _add(draft, probe, f"{name}_back", reverse, apply("max", ZERO, negate(rate)))
    draft.notes.append(f"The rate of '{name}' can change sign, so '{back}' is its reverse.")


def _add(draft: Draft, probe: Probe, name: str, change: Mapping[str, int], rate: Expr) -> str:
    takes = {compartment: -step for compartment, step in change.items() if step < 0}
    gives = {compartment: step for compartment, step in change.items() if step > 0}
    entry = {"from": _side(takes), "to": _side(gives), "rate": formula(rate)}
    name = draft.add_transition(name, entry)
    draft.cautions += [
        f"The term {shorten(to_text(rate), 80)} would drive {compartment} negative: it goes on "
        f"when {compartment} is 0. The transition '{name}' stops there instead."
        for compartment in takes
        if probe.drains(rate, compartment)
    ]
    return name


def _side(numbers: dict[str, int]) -> str | dict[str, int]:
    return next(iter(numbers)) if list(numbers.values()) == [1] else numbers
