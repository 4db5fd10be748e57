"""Whether a computed value is the one that was printed."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Literal

Match = Literal["yes", "nearly", "no"]

NEARLY = 2e-3


def judged(printed: str, computed: float | str) -> tuple[Match, float]:
    """Return the match, and the relative difference where there is one.

    It is ``"yes"`` if the computed value gives the printed digits when rounded or cut short, or
    meets a printed bound such as ``"<25"``.
    """
    if isinstance(computed, str):
        return "yes" if computed == printed else "no", math.nan
    if printed.startswith("<"):
        return "yes" if computed < float(printed[1:]) else "no", math.nan
    figure = float(printed)
    difference = (computed - figure) / abs(figure) if figure else math.nan
    excess = (computed - figure) * math.copysign(1, figure) / 10.0 ** last_place(printed)
    if -0.5 <= excess < 1 - 1e-6:
        return "yes", difference
    return "nearly" if abs(difference) <= NEARLY else "no", difference


def last_place(printed: str) -> int:
    """Return the power of ten of a number's last digit."""
    return int(Decimal(printed).as_tuple().exponent)
