"""What each family's source prints, as data: its values, and the kinds of figure that it draws."""

from __future__ import annotations

import tomllib
from typing import Any, Literal

from epicross.model.errors import require_known
from epicross.model.schema import Formula, Table, validated
from epicross.scenarios.catalogue import ROOT

_FILE = "_printed.toml"

ValueKind = Literal[
    "threshold", "index", "critical", "bifurcation", "crossing", "path", "halving", "outcome",
    "equilibrium", "attractors", "polynomial", "variance", "ranking", "fit",
]  # fmt: skip
FigureKind = Literal[
    "paths", "fit", "indices", "numbers", "contours", "eigenvalues", "diagram", "map", "analysis"
]


class Setting(Table):
    """A scenario of the family, with overrides.

    Attributes:
        options: What the kind of value or figure needs besides, by the name of its argument.
    """

    scenario: str
    set: dict[str, Formula] = {}
    scale: float | None = None
    until: float | None = None
    options: dict[str, Any] = {}


class Values(Setting):
    """Printed values that one computation gives.

    Attributes:
        where: The place in the source.
        printed: Each value by its label, as text, so that its digits are kept.
        of: What to compute for a label, if not the label itself.
        reason: The key of the reason why any of them does not match.
    """

    where: str
    kind: ValueKind
    printed: dict[str, str]
    of: dict[str, str] = {}
    reason: str | None = None


class Drawing(Setting):
    """A figure in the manner of one in the source, and how many `panels` it fills."""

    title: str
    kind: FigureKind
    panels: int = 1


class Family(Table):
    """A source's printed results.

    Attributes:
        note: What had to be inferred to recompute them.
        reasons: Why values do not match, by key.
    """

    title: str
    note: str
    reasons: dict[str, str]
    values: list[Values]
    figures: list[Drawing]


def families() -> list[str]:
    """Name the families that have printed results."""
    return sorted(path.parent.name for path in ROOT.glob(f"*/{_FILE}"))


def family(name: str) -> Family:
    """Read a family's printed results."""
    path = ROOT / require_known(name, families(), "family") / _FILE
    return validated(Family, tomllib.loads(path.read_text(encoding="utf-8")))
