"""Tables saved as text, with commas, semicolons, tabs, bars or spaces between the cells."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.model.errors import InputError, Place
from epicross.model.tables import numerals
from epicross.model.tables.layout import SAMPLE_ROWS, Row, Wanted, trimmed, usual_width

# In order of preference: a file with semicolons or tabs may well have commas in its numbers.
_SEPARATORS = "\t;,| "
_SAMPLE_CHARACTERS = 1_000_000
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_PLAIN = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?|NA|")


def separator_of(text: str, label: str, wanted: Wanted) -> str:
    """Return the separator that brings out the wanted names, and rows of one width."""
    if declared := _DECLARED.match(text):
        return declared[1]

    def merit(separator: str) -> tuple[int, float]:
        rows: list[Row] = []
        with suppress(InputError):  # The rows above an open quote still tell.
            rows.extend(sample(text, separator, label))
        width, count = usual_width(rows)
        wide = [row for row in rows if len(row.cells) >= width - 1 and len(row.cells) > 1]
        # A title or a few short rows must not hand the choice to a lesser separator.
        share = min(count / max(len(rows), 1), 0.5)
        single = [row for row in rows[:1] if len(row.cells) == 1 and separator == "\t"]
        return max(map(wanted.matches, wide or single), default=0), share

    return max(_SEPARATORS, key=merit)


def sample(text: str, separator: str, label: str) -> Iterator[Row]:
    """Yield the first rows."""
    head = text[: text.find("\n", _SAMPLE_CHARACTERS) + 1 or None]
    return islice(rows_of(head, separator, label), SAMPLE_ROWS)


def rows_of(text: str, separator: str, label: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    lines = io.StringIO(text)
    reader = csv.reader(
        (line.strip().replace("\t", " ") for line in lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
    )
    swallowed = re.compile(
        rf"\n[^\n]*{re.escape(separator)}[0-9][^\n]*\n|{re.escape(separator)}.*\n\Z"
    )
    start = 1
    try:
        for cells in reader:
            # A cell may span lines, but one that has swallowed whole rows lacks its last quote.
            if reader.line_num > start and any(map(swallowed.search, cells)):
                raise _open_quote(label, start)
            row = trimmed(start, [cell.strip() for cell in cells])
            start = reader.line_num + 1
            if row.cells and not (row.line == 1 and _DECLARED.match(text)):
                yield row
    except csv.Error:
        raise _open_quote(label, start) from None


def has_row_names(text: str, columns: Sequence[str], rows: Sequence[Row]) -> bool:
    """Say whether each row begins with a quoted name that has no header, as R writes them."""
    if not rows or any(len(row.cells) != len(columns) + 1 for row in rows):
        return False
    line, cells = rows[0]
    return text.split("\n", line)[line - 1].startswith(f'"{cells[0]}"')


def plain_numbers(
    text: str, separator: str, width: int, rows: Sequence[Row]
) -> tuple[list[NDArray[Any]], NDArray[np.int64]] | None:
    """Return the columns and line numbers of a long table that holds nothing but plain numbers.

    This is the way of large files, at the speed of pandas' own parser. `rows` are the first rows
    of data. Anything doubtful gives None, and is left to the careful reader.
    """
    import pandas as pd

    cells = [str(cell) for row in rows for cell in row.cells]
    if not rows or not all(map(_PLAIN.fullmatch, cells)):
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=separator,
                header=None,
                skiprows=rows[0].line - 1,
                skip_blank_lines=False,
                skipinitialspace=True,
            ).dropna(how="all")
    except ValueError:
        return None
    kinds = {dtype.kind for dtype in frame.dtypes}
    point_is_certain = "f" not in kinds or "." not in text or numerals.marks_shown(cells)
    if frame.shape[1] != width or not kinds <= {"i", "f"} or not point_is_certain:
        return None
    return [frame[column].to_numpy() for column in frame], frame.index.to_numpy() + rows[0].line


def _open_quote(label: str, line: int) -> InputError:
    return InputError(
        "a quotation mark is opened and never closed",
        "Close it or remove it.",
        place=Place(label, line),
    )
