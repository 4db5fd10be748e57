"""Drawing agents in proportion to a weight, in constant time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, TypeVar

from epicross.abm.plan import LIGHTEST

T = TypeVar("T")


class Urn(Generic[T]):
    """Keeps items in classes by the power of two above their weights.

    Attributes:
        total: The sum of those powers. Draws at this rate give each item at the rate of its weight.
    """

    def __init__(self) -> None:
        self.total = 0.0
        self._classes: dict[float, list[tuple[T, float]]] = {}
        self._homes: dict[T, tuple[float, int]] = {}

    def add(self, item: T, weight: float) -> None:
        """Put an item in, unless it weighs nothing."""
        if weight > 0:
            fraction, exponent = math.frexp(weight)
            ceiling = math.ldexp(1.0, max(exponent - (fraction == 0.5), LIGHTEST))
            members = self._classes.setdefault(ceiling, [])
            self._homes[item] = ceiling, len(members)
            members.append((item, weight))
            self.total += ceiling

    def discard(self, item: T) -> None:
        """Take an item out, if it is in."""
        if home := self._homes.pop(item, None):
            ceiling, position = home
            members = self._classes[ceiling]
            last = members.pop()
            if position < len(members):
                members[position] = last
                self._homes[last[0]] = home
            self.total = self.total - ceiling if self._homes else 0.0

    def draw(self, random: Callable[[], float]) -> T | None:
        """Return an item with chance ``weight/total``, and otherwise None."""
        spot = random() * self.total
        for ceiling, members in self._classes.items():
            if spot < (width := ceiling * len(members)):
                item, weight = members[int(spot / ceiling)]
                return item if random() * ceiling < weight else None
            spot -= width
        return None
