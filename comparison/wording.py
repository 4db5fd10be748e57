"""Numbers and lists as they stand in an explanation."""

from __future__ import annotations

import math
from collections.abc import Sequence


def number(value: float, digits: int = 3) -> str:
    """Write a number with few digits, and large ones in full."""
    if 10**digits <= abs(value) + 0.5 < 1e10:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def estimate(value: float, radius: float) -> str:
    """Write a value and the half-width of its interval, to the precision that they deserve."""
    if not 0 < radius < math.inf or not 1e-6 < max(abs(value), radius) < 1e10:
        return number(value) if radius == 0 else f"{number(value)} ± {number(radius, 2)}"
    places = max(0, 1 - math.floor(math.log10(radius)))
    return f"{value:z,.{places}f} ± {radius:,.{places}f}"


def tolerances(value: float) -> str:
    """Write a distance in tolerances."""
    text = number(value, 2)
    return f"{text} tolerance" + "s" * (text != "1")


def percent(share: float) -> str:
    """Write a share, without rounding a rare or a usual thing to never or always."""
    return f"{share:.0%}" if 0.095 <= share <= 0.99 or share in (0, 1) else f"{share:.1%}"


def clause(sentence: str) -> str:
    """Turn a sentence into what can follow "because"."""
    return sentence[:1].lower() + sentence[1:].rstrip(".")


def listed(items: Sequence[str]) -> str:
    """Join as in ``a, b and c``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
