"""Lists of names and ranges of values, as Python and the command line give them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from epicross.model.errors import InputError, Key, shorten
from epicross.model.expressions import evaluate
from epicross.model.names import Scope

RangeLike = str | Sequence[float | str | None]
"""``(low, high)`` or ``"low:high"``. An end that is None or left out is open."""


def names_in(names: str | Sequence[str]) -> tuple[str, ...]:
    """Split any commas, and drop repeats."""
    texts = [names] if isinstance(names, str) else names
    parts = (part.strip() for text in texts for part in text.split(","))
    return tuple(dict.fromkeys(filter(None, parts)))


def ends_of(given: RangeLike, key: Key, default: tuple[float, float]) -> tuple[float, float]:
    """Return a range's two ends in order, with those of `default` for any left open."""
    parts = given.split(":") if isinstance(given, str) else given
    try:
        low, high = (_end(part, other) for part, other in zip(parts, default, strict=True))
    except (ValueError, TypeError, KeyError):
        low = high = math.nan
    if not low < high:
        raise InputError(
            f"{shorten(repr(given))} is not a range",
            "Give two numbers, the lower first, as in 0.1:2.",
            key,
        )
    return low, high


def _end(part: str | float | None, default: float) -> float:
    if part is None or part == "":
        return default
    try:
        return float(part)
    except ValueError:
        return evaluate(Scope().resolve(part), {})
