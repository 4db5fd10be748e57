"""``reproduce``: what the catalogue's sources print, beside what their models give."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from epicross._blocks import Block, Figure, Heading, Table, Text, cell_text
from epicross._load import load
from epicross._reproduction.matching import NEARLY, judged
from epicross._reproduction.quantities import recomputed
from epicross._result import Result
from epicross._workers import mapper_for
from epicross.model.progress import progress
from epicross.scenarios import printed
from epicross.scenarios.printed import Family, Values

if TYPE_CHECKING:
    from epicross._figures.style import AxesLike


def reproduce(family: str | None = None, *, workers: int | None = None) -> Reproduction:
    """Recompute the values that a published family's source prints.

    Example:
        >>> reproduce("h1n1").values["match"].value_counts().to_dict()
        {'yes': 13, 'nearly': 6}

    Args:
        family: ``"bovine-tb"``, ``"h1n1"``, ``"mdr-tb"``, ``"prison"`` or ``"tb-vaccine"``. All
            five by default.
        workers: How many processes to use. By default all cores for all five, and else one.

    Raises:
        InputError: If there is no such family.
    """
    names = printed.families() if family is None else [family.removesuffix("/")]
    families = {name: printed.family(name) for name in names}
    tasks = [
        (name, entry, each.reasons) for name, each in families.items() for entry in each.values
    ]
    rows = []
    with progress("Recomputing", len(tasks)) as advance:
        for part in mapper_for(workers, None, long=family is None)(_rows, tasks):
            rows += part
            advance(1)
    return Reproduction(pd.DataFrame(rows), families)


def _rows(task: tuple[str, Values, Mapping[str, str]]) -> list[dict[str, Any]]:
    family, entry, reasons = task
    rows = []
    for (label, text), value in zip(entry.printed.items(), recomputed(family, entry), strict=True):
        match, difference = judged(text, value)
        rows.append(
            {
                "family": family,
                "where": entry.where,
                "scenario": f"{family}/{entry.scenario}",
                "set": entry.set,
                "quantity": label,
                "printed": text,
                "computed": value,
                "match": match,
                "relative_difference": difference,
                "reason": reasons[entry.reason] if entry.reason and match != "yes" else "",
            }
        )
    return rows


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Result):
    """Printed values beside computed ones.

    Attributes:
        values: A row for each printed value: its ``family`` and ``where`` it is printed; the
            ``scenario`` and what was ``set`` in it; the ``quantity``; the ``printed`` text; the
            ``computed`` value; the ``match`` (yes, nearly or no); the ``relative_difference``; and
            the ``reason`` for a difference, where one is known.
    """

    values: pd.DataFrame
    _families: dict[str, Family]

    scenario = None

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Redraw the kinds of figure that the sources have, a panel each."""
        return _draw(self._families, ax)

    def _payload(self) -> dict[str, Any]:
        return {
            "values": self.values.to_dict("records"),
            "families": {
                name: {"source": self._source(name), "note": family.note, **self._counts(name)}
                for name, family in self._families.items()
            },
        }

    def _blocks(self) -> Iterator[Block]:
        yield Text(
            "A value matches if it gives the printed digits, rounded or cut short, and nearly "
            f"matches if it is within {NEARLY:.1%}. The sources were read from imperfect scans."
        )
        for name, family in self._families.items():
            rows = self.values[self.values["family"] == name]
            reasons = list(dict.fromkeys(filter(None, rows["reason"])))
            counts = self._counts(name)
            yield Heading(f"{name}: {family.title}")
            yield Text(f"Source: {self._source(name).removesuffix('.')}. {family.note}")
            yield Table(
                ["where", "quantity", "printed", "computed", "match"],
                [
                    [
                        "" if repeated else row.where,
                        row.quantity,
                        row.printed,
                        _shown(row.computed, row.printed),
                        row.match + (f" [{reasons.index(row.reason) + 1}]" if row.reason else ""),
                    ]
                    for row, repeated in zip(
                        rows.itertuples(), rows["where"] == rows["where"].shift(), strict=True
                    )
                ],
            )
            yield Text(
                f"Of {len(rows)} values, {counts['yes']} match, {counts['nearly']} nearly match "
                f"and {counts['no']} do not reproduce from the printed inputs."
            )
            yield from (Text(f"[{number}] {text}") for number, text in enumerate(reasons, start=1))
            yield Figure(partial(_draw, {name: family}, None), "The source's kinds of figure.")

    def _source(self, name: str) -> str:
        return load(f"{name}/{self._families[name].values[0].scenario}").source

    def _counts(self, name: str) -> dict[str, int]:
        matches = self.values["match"][self.values["family"] == name]
        return {match: int((matches == match).sum()) for match in ("yes", "nearly", "no")}


def _draw(families: Mapping[str, Family], ax: AxesLike | None) -> AxesLike:
    from epicross._figures.reproduce import draw

    return draw(families, ax)


def _shown(computed: float | str, text: str) -> str:
    """Write a computed value with a digit or two more than the printed one has."""
    digits = len(text.partition("e")[0].replace(".", "").lstrip("<-0"))
    return cell_text(computed, max(6, digits + 1)).replace(",", "")
