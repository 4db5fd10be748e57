"""The four verdicts, and the record of one check."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Verdict = Literal["agrees", "finite_size", "inconclusive", "disagrees"]
"""From best to worst."""


@dataclass(frozen=True)
class Estimate:
    """A quantity measured from runs, beside what it should be.

    Attributes:
        label: What it is.
        value: The estimate.
        radius: Half the width of its interval.
        expected: The analytical value.
        margin: How far from that it may be.
    """

    label: str
    value: float
    radius: float
    expected: float
    margin: float

    @property
    def verdict(self) -> Verdict:
        """Whether the whole interval is within the margin, beyond it, or neither."""
        distance = abs(self.value - self.expected)
        if distance + self.radius <= self.margin:
            return "agrees"
        return "disagrees" if distance - self.radius > self.margin else "inconclusive"


@dataclass(frozen=True)
class Check:
    """One question put to the model, and its answer.

    Attributes:
        name: What was checked, such as ``"path"`` or ``"claim:R0"``.
        verdict: ``"agrees"``, ``"finite_size"``, ``"inconclusive"`` or ``"disagrees"``.
        explanation: Why, in plain sentences with numbers.
        causes: For ``"finite_size"``, the effects of size that were measured, largest first.
        estimates: The intervals on which the verdict rests.
        details: Other numbers behind the explanation.
    """

    name: str
    verdict: Verdict
    explanation: str
    causes: tuple[str, ...] = ()
    estimates: tuple[Estimate, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)


class NotApplicable(Exception):
    """A check has no meaning for this scenario. The message says why."""


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the worst of some verdicts."""
    return max(verdicts, key=get_args(Verdict).index)
