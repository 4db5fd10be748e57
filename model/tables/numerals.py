"""Numbers as spreadsheets write them, with either decimal mark and any grouping of thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

MARKS = (".", ",")
DASHES = frozenset({"-", "--", "\u2013", "\u2014"})
"""Missing in most tables, but zero in Brazil's official statistics."""

_MISSING = DASHES | {
    "", ".", "..", "...", "\u2026", "?", "na", "n/a", "n.a.", "nan", "nd", "n/d", "null", "none",
    "<na>", "#n/a", "#n/d",
}  # fmt: skip
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?P<by>[{grouping} '])[0-9]{{3}}(?:(?P=by)[0-9]{{3}})*"
    digits = rf"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"'?(?P<number>[+-]?(?:{digits})(?:[eE][+-]?[0-9]+)?) ?(?P<percent>%)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.casefold() in _MISSING


def number(cell: str, mark: str) -> float | None:
    """Return a cell's value when `mark` is the decimal mark, or None if it then has none."""
    found = _PATTERNS[mark].fullmatch(cell.translate(_TIDY))
    if not found:
        return None
    digits = found["number"].replace(found["by"], "") if found["by"] else found["number"]
    return float(digits.replace(mark, ".")) / (100 if found["percent"] else 1)


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return any(number(cell, mark) is not None for mark in MARKS)


def marks_shown(cells: Iterable[str]) -> dict[str, str]:
    """Return each decimal mark that some cell needs, with the first such cell."""
    shown: dict[str, str] = {}
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in MARKS if number(cell, mark) is not None]
            if len(fitting) == 1:
                shown.setdefault(fitting[0], cell)
    return shown


def is_ambiguous(cell: str) -> bool:
    """Say whether a cell, like 1.234, has one value with a decimal point and another without."""
    if "." not in cell and "," not in cell:
        return False
    return len({number(cell, mark) for mark in MARKS} - {None}) == len(MARKS)
