"""From a user's table to the series that a fit needs: its clock, its columns and its inputs."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known, shorten
from epicross.model.printing import number_text
from epicross.model.scenario import Scenario
from epicross.model.tables import TableLike, TableOptions, UserTable, dates, read_table
from epicross.ode.fitting.problem import LARGEST, Series
from epicross.ode.observables import Observable
from epicross.scenarios import catalogue

TIME_COLUMNS = ("time", "t", "date", "day", "week", "month", "year")
PERIODS = ("ending", "starting")
_YEAR = 365.25


@dataclass(frozen=True)
class Clock:
    """The rows' times in the scenario's unit, and what they stand for.

    Attributes:
        origin: The year or the date that is time 0, if the table is in calendar time.
        unit_days: The scenario's unit of time, in days.
        note: How the column was read, where that is not plain.
    """

    times: Floats
    origin: float | datetime | None = None
    unit_days: float = _YEAR
    note: str = ""

    def calendar(self, times: Floats) -> NDArray[Any]:
        """Return times as years or dates, or as they are where there is no calendar."""
        if isinstance(self.origin, datetime):
            days = (times * self.unit_days).tolist()
            return np.array([self.origin + timedelta(days=each) for each in days], "datetime64[s]")
        return times if self.origin is None else self.origin + times * self.unit_days / _YEAR


def open_data(
    data: TableLike, options: TableOptions, expect: Iterable[str]
) -> tuple[UserTable, str]:
    """Read a table or a data set of the catalogue. Return it with its credit, if it has one."""
    credit = ""
    if isinstance(data, str) and not os.path.lexists(data):
        if found := catalogue.find_data(data):
            data, credit = found
        elif near := difflib.get_close_matches(data, catalogue.data_sets(), n=1):
            cause = f"there is no file or data set called '{shorten(data)}'"
            raise InputError(cause, f"Did you mean '{near[0]}'?")
    return read_table(data, options, expect=[*expect, *TIME_COLUMNS]), credit


def clock_of(
    table: UserTable,
    scenario: Scenario,
    column: str | None,
    unit: str | None,
    origin: str | float | None,
) -> Clock:
    """Read the time column. `unit` is that of plain times, and `origin` is the entry at time 0."""
    own = scenario.time_unit
    column = column or table.find(*TIME_COLUMNS, *(f"{name}s" for name in TIME_COLUMNS[3:]))
    if column is None:
        raise table.error("no column is evidently the time", "Name it with --time COLUMN.")
    read = table.times(column, own)
    if read.origin is None:
        factor = _conversion(unit, column, own)
        zero = 0.0 if origin is None else _number(origin, "a time")
        note = f"Times in '{column}' were converted to {own}s." if factor != 1 else ""
        return Clock(_tidy((read.values - zero) * factor), note=note)
    days = dates.days_in(own) or _YEAR
    start: float | datetime
    if read.origin.replace(".", "").isdigit():
        start = _number(read.origin if origin is None else origin, "a year")
        shift, label = (float(read.origin) - start) * _YEAR / days, number_text(start)
    else:
        start = _date(read.origin if origin is None else origin, table.options)
        (shift,) = dates.elapsed([datetime.fromisoformat(read.origin)], start, days)
        label = start.isoformat(" ").removesuffix(" 00:00:00")
    note = f"Time 0 is {label}" + (", the first row; --origin moves it." if origin is None else ".")
    return Clock(_tidy(read.values + shift), start, days, note)


def series_of(
    table: UserTable, clock: Clock, column: str, observable: Observable, periods: str, end: float
) -> tuple[Series, int]:
    """Return the points from time 0 to `end`, and how many lie before time 0."""
    require_known(periods, PERIODS, "kind of period", ("periods",))
    column, times = table.column(column), clock.times
    values = table.numbers(column, missing=True)
    for row in np.flatnonzero(np.abs(values) > LARGEST)[:1].tolist():
        fix = "Correct it, or leave the cell empty if the value is missing."
        raise table.error(f"{values[row]:.3g} is too large to fit", fix, row, column)
    spans = _spans(table, times, periods) if observable.periodic else np.array([times, times])
    early = ~np.isnan(values) & (spans[0] < 0)
    rows = np.flatnonzero(~np.isnan(values) & ~early & (times <= end))
    if not rows.size:
        raise table.error(
            "there are no values between time 0 and the end",
            "Check --time, --origin and --until.",
            column=column,
        )
    rows = rows[np.argsort(times[rows], kind="stable")]
    return Series(column, observable, times[rows], spans[:, rows], values[rows]), int(early.sum())


def require_counts(table: UserTable, column: str) -> None:
    """Refuse a column that a likelihood for counts cannot describe."""
    values = np.nan_to_num(table.numbers(column, missing=True))
    if (faulty := (values < 0) | (values != np.rint(values))).any():
        row = int(faulty.argmax())
        raise table.error(
            f"{number_text(values[row])} is not a count",
            "Give whole numbers from 0 up, or use --method least-squares.",
            row,
            column,
        )


def with_inputs(
    scenario: Scenario, table: UserTable, clock: Clock, inputs: Mapping[str, str]
) -> Scenario:
    """Return the scenario with each parameter following a column: a value holds until the next."""
    first: dict[str, float] = {}
    steps: dict[float, dict[str, float]] = {}
    for name, column in inputs.items():
        require_known(name, scenario.parameters, "parameter", ("input",))
        values = table.numbers(column, missing=True)
        for row in np.argsort(clock.times, kind="stable"):
            if not np.isnan(value := float(values[row])):
                time = float(clock.times[row])
                (first if time <= 0 else steps.setdefault(time, {}))[name] = value
    if not steps:
        return scenario.replace(set=first)
    data = scenario.replace(set=first).tables()
    changes = [{"at": time, "set": values} for time, values in sorted(steps.items())]
    return Scenario.from_dict(data | {"changes": [*data.get("changes", ()), *changes]})


def _spans(table: UserTable, times: Floats, periods: str) -> Floats:
    """Return each row's period. The one at the open end is as long as its neighbour."""
    edges, position = np.unique(times, return_inverse=True)
    if len(edges) < 2:
        raise table.error(
            "incidence needs rows at two times or more",
            "Use cumulative(...) for a single total since time 0.",
        )
    edges = np.concatenate([[2 * edges[0] - edges[1]], edges, [2 * edges[-1] - edges[-2]]])
    opens = position + (periods == "starting")
    return _tidy(np.array([edges[opens], edges[opens + 1]]))


def _conversion(unit: str | None, column: str, own: str) -> float:
    """Return the scenario's units in one of the column's, which its name may give."""
    given, wanted = dates.days_in(unit or column), dates.days_in(own)
    if given and wanted:
        return given / wanted
    if unit is None:
        return 1.0
    raise InputError(
        f"cannot convert '{shorten(unit)}' to the scenario's time_unit, '{own}'",
        "Each must be hour, day, week, month or year.",
        ("time_unit",),
    )


def _tidy(times: Floats) -> Floats:
    """Remove rounding error, so that a row falls exactly on time 0 or on a change."""
    return np.where(np.abs(times - times.round(9)) < 1e-13 * np.ptp(times), times.round(9), times)


def _number(origin: str | float, what: str) -> float:
    try:
        if np.isfinite(number := float(origin)):
            return number
    except ValueError:
        pass
    raise InputError(
        f"'{shorten(str(origin))}' is not {what}", "Write it as the time column does.", ("origin",)
    )


def _date(origin: str | float, options: TableOptions) -> datetime:
    if day := dates.date(str(origin), options.date_order or "ymd"):
        return day
    raise InputError(
        f"'{shorten(str(origin))}' is not a date", "Write it as 2009-04-03.", ("origin",)
    )
