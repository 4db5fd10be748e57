"""What a result has to say, apart from how it is shown: in a terminal, a page or a notebook.

All text here is plain. Each renderer escapes it for its own medium.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


@dataclass(frozen=True)
class Heading:
    """Opens a section. `verdict` colours it where the section is a check."""

    text: str
    verdict: str | None = None


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str


@dataclass(frozen=True)
class Code:
    """Lines to be shown as they are, such as a formula or a command."""

    text: str


@dataclass(frozen=True)
class Equations(Code):
    """Equations: `text` for a terminal, and for a page each one's LaTeX, term by term."""

    latex: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers under named columns."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Figure:
    """A figure, drawn only where pictures can be shown. `draw` returns matplotlib axes."""

    draw: Callable[[], Any]
    caption: str


Block = Heading | Text | Code | Table | Figure


def cell_text(value: object, digits: int = 6) -> str:
    """Write a table's cell, or a number in a sentence."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        return f"{number:,.0f}" if 10**digits <= abs(number) < 1e12 else f"{number:,.{digits}g}"
    return str(value)
