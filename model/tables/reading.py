"""From a file or a DataFrame to a table: text, Excel workbooks and Parquet."""

from __future__ import annotations

import gzip
import io
import os
import unicodedata
import warnings
import zlib
from collections.abc import Iterable, Sequence
from datetime import date
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epicross.model import limits
from epicross.model.errors import InputError, Place, require_known
from epicross.model.tables import delimited, layout
from epicross.model.tables.layout import Cell, Row, Wanted
from epicross.model.tables.options import TableOptions
from epicross.model.tables.table import UserTable
from epicross.model.text import decoded, folded, read_bytes

if TYPE_CHECKING:
    import pandas as pd

TableLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"


def read_table(
    source: TableLike,
    options: TableOptions | None = None,
    *,
    expect: Iterable[str] = (),
    headerless: bool = False,
) -> UserTable:
    """Read a table, however it was saved.

    Args:
        source: A text, xlsx or Parquet file, known by its content; or a DataFrame.
        options: What the user said to settle ambiguities.
        expect: Names that the header may hold. They help to find it, and none is required.
        headerless: Whether the table may lack a header. Its columns are then ``"1"``, ``"2"``, ...

    Raises:
        InputError: If it cannot be read or has no rows.
    """
    options = options or TableOptions()
    if isinstance(source, str | os.PathLike):
        wanted = Wanted({folded(name) for name in expect} - {""}, headerless)
        table = _from_file(Path(source), options, wanted)
    else:
        table = _from_frame(source, "the DataFrame", options)
    if not len(table):
        raise _empty(table.name)
    return table


def _from_file(path: Path, options: TableOptions, wanted: Wanted) -> UserTable:
    label = str(path)
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(_GZIP):
        data = _unzipped(data, label)
    if data.startswith(_PARQUET):
        return _from_frame(_parquet(data, label), label, options)
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            "this is an old or password-protected Excel file",
            "Save it as .xlsx, without a password, or as CSV.",
            place=Place(label),
        )
    if data.startswith(_ZIP):
        rows = _sheet_rows(data, label, options, wanted)
        columns, start = layout.find_header(rows, wanted)
        return _from_rows(rows[start:], columns, label, options)
    return _from_text(decoded(data, label, options.encoding), label, options, wanted)


def _from_text(text: str, label: str, options: TableOptions, wanted: Wanted) -> UserTable:
    separator = delimited.separator_of(text, label, wanted)
    sample = list(delimited.sample(text, separator, label))
    if not sample:
        raise _empty(label)
    columns, start = layout.find_header(sample, wanted)
    if delimited.has_row_names(text, columns, sample[start:]):
        columns = ["", *columns]
    is_long = len(sample) == layout.SAMPLE_ROWS and options.mark != ","
    if is_long and (
        plain := delimited.plain_numbers(text, separator, len(columns), sample[start:])
    ):
        return UserTable(label, tuple(columns), *plain, options)
    rows = list(delimited.rows_of(text, separator, label))[start:]
    return _from_rows(rows, columns, label, options, "." if separator in ", " else None)


def _from_rows(
    rows: Sequence[Row],
    columns: Sequence[str],
    label: str,
    options: TableOptions,
    usual_mark: str | None = None,
) -> UserTable:
    rows = layout.body(rows, columns, label)
    cells = [
        np.array([cells[n] if n < len(cells) else "" for _, cells in rows], dtype=object)
        for n in range(len(columns))
    ]
    lines = np.array([row.line for row in rows], dtype=np.int64)
    return UserTable(label, tuple(columns), cells, lines, options, usual_mark)


def _from_frame(frame: pd.DataFrame, label: str, options: TableOptions) -> UserTable:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"a {type(frame).__name__} is not a table", "Give a file's path or a pandas DataFrame."
        )
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    columns = tuple(str(name).strip() for name in frame.columns)
    cells = [_series_cells(series) for _, series in frame.items()]
    return UserTable(label, columns, cells, np.arange(1, len(frame) + 1), options, ".")


def _series_cells(series: pd.Series) -> NDArray[Any]:
    values: NDArray[Any] = series.to_numpy()
    if values.dtype.kind in "iuf":
        return values
    codes, distinct = series.factorize()
    # A missing value has the code -1.
    cells: NDArray[Any] = np.array([*map(_cell, distinct), ""], dtype=object)[codes]
    return cells


def _cell(value: object) -> Cell:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, Real):
        return value if isinstance(value, int) else float(value)
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def _sheet_rows(data: bytes, label: str, options: TableOptions, wanted: Wanted) -> list[Row]:
    """Return the rows of the sheet that was named, or of the only one that could be meant."""
    sheets = _workbook(data, label)
    if options.sheet is not None:
        names = {str(number): name for number, name in enumerate(sheets, start=1)}
        names |= {folded(name): name for name in sheets} | {name: name for name in sheets}
        asked = str(options.sheet)
        name = names.get(asked) or names.get(folded(asked)) or asked
        sheets = {name: sheets[require_known(name, sheets, "sheet")]}
    merits = {
        name: max(map(wanted.matches, rows[: layout.SAMPLE_ROWS]))
        for name, rows in sheets.items()
        if rows
    }
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if not best:
        raise _empty(label)
    if len(best) > 1:
        raise InputError(
            f"the table could be on any of the sheets {', '.join(best)}",
            "Pass --sheet with one of them.",
            place=Place(label),
        )
    return sheets[best[0]]


def _workbook(data: bytes, label: str) -> dict[str, list[Row]]:
    import openpyxl

    def rows_of(sheet: Any) -> list[Row]:
        sheet.reset_dimensions()  # Some programs record the wrong extent.
        lines = enumerate(sheet.iter_rows(values_only=True), start=1)
        rows = (layout.trimmed(line, [_cell(value) for value in values]) for line, values in lines)
        return [row for row in rows if row.cells]

    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: rows_of(sheet) for sheet in book.worksheets}
    except Exception:  # A damaged workbook fails in many ways, from zip to XML.
        raise InputError(
            "this is not an Excel workbook that can be read",
            "Save it as .xlsx or as CSV.",
            place=Place(label),
        ) from None


def _parquet(data: bytes, label: str) -> pd.DataFrame:
    import pandas as pd

    try:
        return pd.read_parquet(io.BytesIO(data))
    except ImportError:
        cause, fix = "reading Parquet needs pyarrow", "Run: pip install 'epicross[parquet]'"
    except (OSError, ValueError):
        cause, fix = "the Parquet file is damaged", "Write it again."
    raise InputError(cause, fix, place=Place(label))


def _unzipped(data: bytes, label: str) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(
            "the gzip file is damaged", "Write it again.", place=Place(label)
        ) from None
    if len(content) > limits.TABLE_BYTES:
        raise InputError(
            f"the table is larger than the limit of {limits.TABLE_BYTES / 1e6:,.0f} MB",
            "Keep fewer rows.",
            place=Place(label),
        )
    return content


def _empty(label: str) -> InputError:
    return InputError("the table has no rows of data", "Check the file.", place=Place(label))
