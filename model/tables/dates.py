"""Dates as people write them, in English, Portuguese or Spanish, and the time between them."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from epicross.model.tables.options import DATE_ORDERS
from epicross.model.text import folded

_YEAR = 365.25
_UNITS = {
    "hour hora h": 1 / 24,
    "day dia d": 1.0,
    "week semana wk": 7.0,
    "month mes meses": _YEAR / 12,
    "year ano yr": _YEAR,
}
_MONTHS = (
    "january janeiro enero", "february fevereiro febrero", "march marco marzo", "april abril",
    "may maio mayo", "june junho junio", "july julho julio", "august agosto",
    "september setembro septiembre", "october outubro octubre", "november novembro noviembre",
    "december dezembro diciembre",
)  # fmt: skip
_CLOCK = re.compile(r"[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?$", re.IGNORECASE)
_FILLERS = frozenset({"de", "of", "st", "nd", "rd", "th"})
_FIRST_TWO_DIGIT_YEAR = 1950


def days_in(unit: str) -> float | None:
    """Return the length in days of a unit of time such as ``"weeks"``, if it is a known one."""
    spellings = {folded(unit), folded(unit).removesuffix("s")}
    return next((days for names, days in _UNITS.items() if spellings & {*names.split()}), None)


def is_year(unit: str) -> bool:
    """Say whether a unit, or a column's name, is a word for year."""
    return days_in(unit) == _YEAR


def date(cell: str, order: str) -> datetime | None:
    """Return the date in a cell, or None. `order` places the parts that could be either."""
    try:
        return _iso(cell) or _spelt(cell, order)
    except (ValueError, OverflowError):
        return None


def is_date(cell: str) -> bool:
    """Say whether a cell is a date in any order."""
    return any(date(cell, order) for order in DATE_ORDERS)


def elapsed(dates: Sequence[datetime], origin: datetime, unit_days: float) -> list[float]:
    """Return the time from `origin` to each date.

    Monthly or yearly dates, measured in months or years, count calendar months, so that they come
    out evenly spaced.
    """
    every = [origin, *dates]
    same_day = len({(each.day, each.time()) for each in every}) == 1
    month_ends = all(each.day == calendar.monthrange(each.year, each.month)[1] for each in every)
    if unit_days >= _YEAR / 12 and (same_day or month_ends):
        months = (12 * (each.year - origin.year) + each.month - origin.month for each in dates)
        return [count / round(12 * unit_days / _YEAR) for count in months]
    return [(each - origin) / timedelta(days=unit_days) for each in dates]


def _iso(cell: str) -> datetime | None:
    try:
        value = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value


def _spelt(cell: str, order: str) -> datetime | None:
    clock = _CLOCK.search(cell)
    words = re.findall(r"[0-9]+|[^\W0-9]+", folded(cell[: clock.start()] if clock else cell))
    parts = [word for word in words if word not in _FILLERS]
    fields = _fields(parts, order)
    if fields is None or len(fields["y"]) not in (2, 4):
        return None
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year = _FIRST_TWO_DIGIT_YEAR + (year - _FIRST_TWO_DIGIT_YEAR) % 100
    day = datetime(year, _month(fields["m"]), int(fields.get("d", 1)))
    if not clock:
        return day
    hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return day + timedelta(hours=hours, minutes=int(clock[2]), seconds=float(clock[3] or 0))


def _fields(parts: list[str], order: str) -> dict[str, str] | None:
    """Name the parts d, m and y."""
    if len(parts) not in (2, 3):
        return None
    year_first = parts[0].isdigit() and len(parts[0]) == 4
    if len(parts) == 2:
        if not parts[0].isdigit() and len(parts[1]) == 2:  # Apr-09: a year, or a day of April?
            return {"m": parts[0], "y": parts[1]} if order != "mdy" else None
        order = "ym" if year_first else "my"
        fields = dict(zip(order, parts, strict=True))
        return fields if len(fields["y"]) == 4 else None
    if year_first:
        order = "ymd"
    elif not parts[0].isdigit():
        order = "mdy"
    elif not parts[1].isdigit() and order == "mdy":
        order = "dmy"
    return dict(zip(order, parts, strict=True))


def _month(part: str) -> int:
    for number, names in enumerate(_MONTHS, start=1):
        if len(part) >= 3 and any(name.startswith(part) for name in names.split()):
            return number
    return int(part)
