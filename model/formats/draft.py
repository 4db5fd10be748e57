"""A scenario on its way in from another format, and what the user should know about it."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from epicross.model.expressions import Expr, Number
from epicross.model.printing import to_text


@dataclass
class Draft:
    """The tables of a scenario file, as they are filled in.

    Attributes:
        tables: The scenario so far.
        notes: What was chosen where the source left it open.
        cautions: Where the scenario may not behave as the source does.
    """

    tables: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def add_transition(self, name: str, entry: Mapping[str, Any]) -> str:
        """Add a transition, leaving out its empty keys, and return the name that it got."""
        transitions = self.tables.setdefault("transitions", {})
        name = unused(name, transitions)
        transitions[name] = {key: value for key, value in entry.items() if value not in (None, {})}
        return name


def unused(name: str, taken: Container[str]) -> str:
    """Return `name`, with a number after it if it is taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def formula(expr: Expr) -> str | float:
    """Return an expression as a scenario file holds it."""
    return expr.value if isinstance(expr, Number) else to_text(expr)


def listed(names: list[str], most: int = 8) -> str:
    """Join names for a sentence, cutting a long list short."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
