"""Finds the table among a sheet's rows: past titles and empty rows, and short of footnotes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple

from epicross.model.errors import InputError, Place
from epicross.model.tables import dates, numerals
from epicross.model.text import folded

SAMPLE_ROWS = 200

Cell = str | float


class Row(NamedTuple):
    """A line's number, and its cells up to the last that is filled."""

    line: int
    cells: list[Cell]

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return isinstance(first, str) and first[:1] == "#" and not numerals.is_missing(first)


@dataclass(frozen=True)
class Wanted:
    """What the caller knows of the table: folded names of columns, and if it may lack a header."""

    names: Set[str]
    headerless: bool

    def matches(self, row: Row) -> int:
        """Count the wanted names in a row."""
        return len(self.names & {folded(cell) for cell in row.cells if isinstance(cell, str)})


def trimmed(line: int, cells: list[Cell]) -> Row:
    """Return a row without its trailing empty cells."""
    while cells and cells[-1] == "":
        cells.pop()
    return Row(line, cells)


def usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """Return the commonest number of cells above one, and how many rows have it."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1 and not row.is_comment)
    return max(widths.items(), key=lambda entry: entry[::-1], default=(1, 0))


def find_header(rows: Sequence[Row], wanted: Wanted) -> tuple[list[str], int]:
    """Return the names of the columns, and the position of the first row of data."""
    sample = rows[:SAMPLE_ROWS]
    width = usual_width(sample)[0]
    full = [n for n, row in enumerate(sample) if _filled(row) >= min(width, max(2, width - 1))]
    named = max(full or [0], key=lambda n: wanted.matches(sample[n]))
    if wanted.matches(sample[named]):
        return _names(sample[named]), named + 1
    commented, full = full, [n for n in full if not sample[n].is_comment] or [0]
    first_data = next((n for n in full if any(map(_is_value, sample[n].cells))), full[0])
    above = [n for n in full if n < first_data and (n == full[0] or not _is_units(sample[n]))]
    # Text above a row that has text too may itself be data, such as a pair of names.
    if wanted.headerless and not (above and _heads_numbers(sample[above[-1]], sample[first_data:])):
        widest = max(len(sample[n].cells) for n in full)
        return [str(number + 1) for number in range(widest)], full[0]
    # numpy writes the header as a comment.
    above = above or [
        n for n in commented if n < first_data and any(map(_is_value, sample[first_data].cells))
    ]
    header = above[-1] if above else full[0]
    return _names(sample[header]), header + 1


def body(rows: Sequence[Row], columns: Sequence[str], label: str) -> list[Row]:
    """Return the rows of data, without comments, repeats of the header, units, totals and notes."""
    header = list(columns)
    kept = [row for row in rows if not _is_remark(row, len(header))]
    if not all(map(_is_value, header)):
        kept = [row for row in kept if row.cells != header]
    if len(kept) > 1 and _is_units(kept[0]) and any(map(_is_value, kept[1].cells)):
        del kept[0]
    while len(header) > 1 and kept and _is_footer(kept[-1]):
        kept.pop()
    for row in kept:
        if len(row.cells) > len(header):
            raise InputError(
                f"the row has {len(row.cells)} cells, but there are {len(header)} columns",
                "Name every column. Where commas separate cells, decimals need a point or quotes.",
                place=Place(label, row.line),
            )
    return kept


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _names(row: Row) -> list[str]:
    names = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in row.cells]
    return [names[0].removeprefix("#").strip() or names[0], *names[1:]]


def _is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or numerals.is_number(cell) or dates.is_date(cell)


def _heads_numbers(header: Row, rows: Sequence[Row]) -> bool:
    """Say whether some column is all numbers, below names that no row repeats."""
    return not any(cell and cell in header.cells for row in rows for cell in row.cells) and any(
        all(_is_value(row.cells[column]) for row in rows if len(row.cells) >= len(header.cells))
        for column in range(len(header.cells))
    )


def _is_remark(row: Row, width: int) -> bool:
    # "#12" may be an id, and "#REF!" a fault to report.
    return row.is_comment and (len(row.cells) < width or str(row.cells[0])[1:2] in ("", " "))


def _is_units(row: Row) -> bool:
    texts = [str(cell) for cell in row.cells if not _is_value(cell)]
    looks_so = any(text[:1] in ("(", "[") for text in texts) or all(
        map(numerals.is_missing, texts[:1])
    )
    return len(texts) == len(row.cells) and looks_so


def _is_footer(row: Row) -> bool:
    first = row.cells[0]
    if _is_value(first):
        return False
    words = folded(str(first)).split()
    is_note = len(row.cells) == 1 and (len(words) != 1 or str(first).endswith(":"))
    return is_note or words[:1] in (["total"], ["fonte"]) or str(first).startswith("Source:")
