"""A table that has been read, whose columns are asked for by name."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.model.errors import InputError, Place, shorten, suggest, warn
from epicross.model.printing import number_text
from epicross.model.tables import dates, numerals
from epicross.model.tables.options import TableOptions
from epicross.model.text import folded

_CALENDAR_YEARS = (1500, 2500)
_COMPACT_DATES = (1500_01_01, 2500_12_31)
_SERIAL_DATES = (10_000, 80_000)
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_DATE_NAMES = frozenset({"date", "data", "fecha"})
_DECIMAL_FIX = "Pass --decimal point or --decimal comma."


@dataclass(frozen=True)
class Times:
    """A time column in a scenario's unit.

    Attributes:
        values: The time of each row.
        origin: The year or date that is time 0; None if the column held plain times.
    """

    values: Floats
    origin: str | None


@dataclass(frozen=True, eq=False)
class UserTable:
    """Named columns, each converted when asked for. Names match whatever their case and accents.

    Attributes:
        name: The file as the user knows it.
        columns: The names in the header; ``"1"``, ``"2"``, ... where there was none.
        cells: Each column, as numbers or else as objects, each a trimmed string or a number.
        lines: The line of the file on which each row stands.
        options: What the user said about the table.
        usual_mark: The decimal mark to assume, with a warning, where nothing shows it.
    """

    name: str
    columns: tuple[str, ...]
    cells: Sequence[NDArray[Any]]
    lines: NDArray[np.int64]
    options: TableOptions
    usual_mark: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> str | None:
        """Return the header of the first of `names` that the table has, or None."""
        for name in names:
            exact = [column for column in self.columns if column == name]
            alike = exact or [column for column in self.columns if folded(column) == folded(name)]
            if len(alike) > 1:
                raise self.error(f"{len(alike)} columns are called '{name}'", "Rename all but one.")
            if alike:
                return alike[0]
        return None

    def column(self, *names: str) -> str:
        """Return the header of the first of `names` that the table has, or raise an error."""
        if (found := self.find(*names)) is not None:
            return found
        fix = suggest(names[0], [shorten(column, 40) for column in self.columns if column])
        if self.options.encoding is None and not "".join(self.columns).isascii():
            fix += " If accents look wrong, pass --encoding."
        raise self.error(f"there is no column '{shorten(names[0])}'", fix)

    def numbers(self, name: str, *, missing: bool = False) -> Floats:
        """Return a column of finite numbers. With `missing`, empty cells are allowed, as NaN."""
        name, cells = self._cells(name)
        values = self._parsed(name, cells) if cells.dtype == object else cells.astype(float)
        faulty = np.isinf(values) if missing else ~np.isfinite(values)
        if faulty.any():
            row = int(faulty.argmax())
            cause = "the value is missing" if np.isnan(values[row]) else "the value is infinite"
            raise self.error(cause, "Fill it in, or remove the row.", row, name)
        return values

    def text(self, name: str, *, missing: bool = False) -> NDArray[np.object_]:
        """Return a column as strings, with 7.0 as ``"7"``. With `missing`, ``""`` is allowed."""
        name, cells = self._cells(name)
        distinct, codes = _distinct(cells)
        texts = np.array([_as_text(cell) for cell in distinct], dtype=object)
        if not missing and (texts == "").any():
            row = int((texts == "")[codes].argmax())
            raise self.error("the value is missing", "Fill it in, or remove the row.", row, name)
        return texts[codes]

    def times(self, name: str, unit: str) -> Times:
        """Return a column of times, calendar years or dates, in `unit`.

        Plain times are returned as they are. Years and dates count from the earliest.
        """
        name = self.column(name)
        texts = self.text(name)
        if not numerals.is_number(texts[0]) and dates.is_date(texts[0]):
            return self._from_dates(name, self._dates(name, texts), unit)
        values = self.numbers(name)

        def within(bounds: tuple[int, int]) -> bool:
            return bool(bounds[0] <= values.min() and values.max() <= bounds[1])

        if within(_COMPACT_DATES) and all(map(dates.is_date, texts)):
            return self._from_dates(name, self._dates(name, texts), unit)
        words = folded(name).split()
        if within(_SERIAL_DATES) and _DATE_NAMES.intersection(words):
            days = [_SERIAL_ORIGIN + timedelta(days=value) for value in values.tolist()]
            return self._from_dates(name, days, unit)
        if within(_CALENDAR_YEARS) and any(map(dates.is_year, (unit, *words))):
            per_year = self._unit_days(name, "year") / self._unit_days(name, unit or "year")
            return Times((values - values.min()) * per_year, number_text(values.min()))
        return Times(values, None)

    def error(
        self, cause: str, fix: str, row: int | None = None, column: str | None = None
    ) -> InputError:
        """Return an error that names the file and, if given, the line of a row and a column."""
        line = None if row is None else int(self.lines[row])
        where = "" if column is None else f"in the column '{shorten(column, 40)}', "
        return InputError(where + cause, fix, place=Place(self.name, line))

    def _cells(self, name: str) -> tuple[str, NDArray[Any]]:
        name = self.column(name)
        return name, self.cells[self.columns.index(name)]

    def _parsed(self, name: str, cells: NDArray[np.object_]) -> Floats:
        distinct, codes = _distinct(cells)
        texts = [cell for cell in distinct if isinstance(cell, str)]
        mark = self.options.mark or self._mark(name, cells, texts)
        values = [_as_number(cell, mark) for cell in distinct]
        if None in values:
            cell = distinct[values.index(None)]
            fix = "Correct it, or leave the cell empty if the value is missing."
            if numerals.is_number(cell):
                fix = f"The decimal mark here is '{mark}': use one throughout. {_DECIMAL_FIX}"
            raise self.error(f"'{shorten(cell, 40)}' is not a number", fix, _row(cells, cell), name)
        if numerals.DASHES.intersection(texts):
            warn(f"{self.name}: dashes in '{name}' are read as missing. Write 0 if they mean none.")
        return np.array(values, dtype=float)[codes]

    def _mark(self, name: str, cells: NDArray[np.object_], texts: list[str]) -> str:
        """Return the decimal mark that the column shows, or else the rest of the table."""
        if shown := numerals.marks_shown(texts):
            return next(iter(shown))
        doubtful = next(filter(numerals.is_ambiguous, texts), None)
        if doubtful is None:
            return "."
        if len(self._marks_shown) == 1:
            return next(iter(self._marks_shown))
        readings = (number_text(numerals.number(doubtful, mark) or 0) for mark in numerals.MARKS)
        cause = f"'{doubtful}' is {' with a decimal point, but '.join(readings)} with a comma"
        error = self.error(cause, _DECIMAL_FIX, _row(cells, doubtful), name)
        if self.usual_mark is None or self.usual_mark not in doubtful or self._marks_shown:
            raise error
        warn(f"{error} The point was assumed.".replace("\n", ". "))
        return self.usual_mark

    @cached_property
    def _marks_shown(self) -> set[str]:
        shown = set[str]()
        for cells in self.cells:
            texts = [cell for cell in _distinct(cells)[0] if isinstance(cell, str)]
            if all(numerals.is_missing(cell) or numerals.is_number(cell) for cell in texts):
                shown |= numerals.marks_shown(texts).keys()
        return shown

    def _dates(self, name: str, texts: NDArray[np.object_]) -> list[datetime]:
        orders = [self.options.date_order] if self.options.date_order else ["dmy", "mdy"]
        distinct, codes = _distinct(texts)
        readings = [[dates.date(cell, order) for cell in distinct] for order in orders]
        best, *others = sorted(readings, key=lambda reading: reading.count(None))
        fix = "Pass --date-order dmy or --date-order mdy, or write dates as 2009-04-03."
        if None in best:
            cell = distinct[best.index(None)]
            cause = f"'{shorten(cell, 40)}' is not a date in the same form as the others"
            raise self.error(cause, fix, _row(texts, cell), name)
        for other in others if all(None not in other for other in others) else ():
            for cell, one, another in zip(distinct, best, other, strict=True):
                if one != another:
                    cause = f"'{cell}' may be {one:%d %B %Y} or {another:%d %B %Y}"
                    raise self.error(cause, fix, _row(texts, cell), name)
        known = [day for day in best if day]
        return [known[code] for code in codes]

    def _from_dates(self, name: str, days: list[datetime], unit: str) -> Times:
        origin = min(days)
        values = np.array(dates.elapsed(days, origin, self._unit_days(name, unit)))
        return Times(values, origin.isoformat(" ").removesuffix(" 00:00:00"))

    def _unit_days(self, name: str, unit: str) -> float:
        if (days := dates.days_in(unit)) is None:
            raise self.error(
                "years and dates need the scenario's unit of time",
                'Set time_unit to "hour", "day", "week", "month" or "year" in the scenario.',
                column=name,
            )
        return days


def _distinct(cells: NDArray[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """Return the distinct cells in order of appearance, and which of them each row holds."""
    import pandas as pd

    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return distinct.tolist(), codes


def _row(cells: NDArray[np.object_], cell: str) -> int:
    return int((cells == cell).argmax())


def _as_text(cell: str | float) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else number_text(cell)
    return re.sub(r"^([0-9]+)[.,]0$", r"\1", str(cell))


def _as_number(cell: str | float, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    return math.nan if numerals.is_missing(cell) else numerals.number(cell, mark)
