"""Paths as tables and as files: CSV or Parquet, made in chunks and then joined."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.model.errors import InputError, Place
from epicross.model.output import check_writable

if TYPE_CHECKING:
    import pandas as pd

CSV, PARQUET = ".csv", ".parquet"
Columns = Mapping[str, NDArray[Any]]

_ROW_GROUP = 2**19


def checked_target(path: str | PathLike[str]) -> Path:
    """Refuse a file for paths that could not be written, before any work is done."""
    target = check_writable(path)
    if kind_of(target) not in (CSV, PARQUET):
        raise InputError(
            "cannot tell the table's format from its name",
            f"End the name in {CSV} or {PARQUET}.",
            place=Place(str(path)),
        )
    _require_library(target)
    check_writable(provenance_of(target))
    return target


def kind_of(path: Path) -> str:
    """Return `CSV` or `PARQUET`, for a file that is either."""
    return path.suffix.lower()


def provenance_of(path: Path) -> Path:
    """Return the JSON file that goes beside a table of paths."""
    return path.with_name(f"{path.name}.json")


def long_form(runs: range, times: Floats, names: Sequence[str], *blocks: NDArray[Any]) -> Columns:
    """Lay out values, by run, time and output, in columns with a row for each run and time."""
    values = (block[..., place].ravel() for block in blocks for place in range(block.shape[-1]))
    index = {"run": np.repeat(runs, len(times)), "time": np.tile(times, len(runs))}
    return index | dict(zip(names, values, strict=True))


def encoded(columns: Columns, kind: str) -> bytes:
    """Return a chunk of a file."""
    if kind == PARQUET:
        import pyarrow.parquet

        buffer = io.BytesIO()
        pyarrow.parquet.write_table(pyarrow.table(columns), buffer)
        return buffer.getvalue()
    # Each cell is padded with zero bytes to its column's width, and these are dropped at the end.
    comma = np.full((len(columns["run"]), 1), ord(","), dtype=np.uint8)
    text = np.hstack([part for values in columns.values() for part in (_characters(values), comma)])
    text[:, -1] = ord("\n")
    return bytes(text[text != 0])


def join(chunks: Iterable[bytes], names: Sequence[str], path: Path) -> None:
    """Write the file that is made of `chunks`, whose outputs are `names`."""
    if kind_of(path) == PARQUET:
        _join_parquet(chunks, path)
        return
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["run", "time", *names])
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        file.writelines(chunks)


def read(path: Path) -> pd.DataFrame:
    """Read a file that `join` wrote."""
    import pandas as pd

    _require_library(path)
    if kind_of(path) == PARQUET:
        return pd.read_parquet(path)
    # Before 3.1, pandas may be off in a float's last digit unless it is asked not to be.
    early = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    return pd.read_csv(path, **({"float_precision": "round_trip"} if early else {}))


def _require_library(path: Path) -> None:
    if kind_of(path) == PARQUET and not find_spec("pyarrow"):
        raise InputError(
            "Parquet needs pyarrow",
            "Install it: pip install 'epicross[parquet]'.",
            place=Place(str(path)),
        )


def _join_parquet(chunks: Iterable[bytes], path: Path) -> None:
    import pyarrow.parquet

    tables = (pyarrow.parquet.ParquetFile(io.BytesIO(chunk)).read() for chunk in chunks)
    group = next(tables)
    with pyarrow.parquet.ParquetWriter(path, group.schema) as writer:
        for table in tables:
            if len(group) >= _ROW_GROUP:
                writer.write_table(group)
                group = table
            else:
                group = pyarrow.concat_tables([group, table])
        writer.write_table(group)


def _characters(values: NDArray[Any]) -> NDArray[np.uint8]:
    """Return a column as text, one row of bytes for each value."""
    if values.dtype.kind == "f":
        distinct, places = np.unique(values, return_inverse=True)
        texts = np.array([repr(value) for value in distinct.tolist()], dtype=bytes)
        return texts.view(np.uint8).reshape(len(texts), -1)[places]
    digits = np.empty((len(str(values.max())), len(values)), dtype=np.uint8)
    for power, row in enumerate(digits[::-1]):
        tens = values // 10
        row[:] = (values - 10 * tens + ord("0")) * ((values > 0) | (power == 0))
        values = tens
    return digits.T
