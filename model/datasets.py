"""Tables that a scenario names or carries: its individuals, and the edges of its networks."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from epicross.model.errors import InputError, Key, shorten
from epicross.model.schema import Table, validated

if TYPE_CHECKING:
    from epicross.model.tables import UserTable

EDGE_COLUMNS = ("from", "source", "to", "target", "weight")
PERSON_COLUMNS = ("id", "compartment", "population", "susceptibility", "infectiousness")


class Source(Table):
    """Where a table comes from: a file and how to read it, or else its columns in full."""

    file: str | None = None
    columns: dict[str, list[Any]] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    directed: bool = False

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.file is None) == (self.columns is None):
            raise InputError("a table needs either 'file' or 'columns'", 'Write file = "name.csv".')
        if self.columns is not None and len(set(map(len, self.columns.values()))) != 1:
            raise InputError("the columns must be of one length", "Give each a value in every row.")
        return self


class Dataset:
    """A table that has been read. Copies of a scenario share it, and its pickles carry it."""

    def __init__(self, source: Source, table: UserTable) -> None:
        self.source = source
        self.table = table

    @cached_property
    def digest(self) -> str:
        """Identifies the contents, wherever they came from."""
        cells = (
            column.astype(float).tobytes()
            if column.dtype != object
            else repr(column.tolist()).encode()
            for column in self.table.cells
        )
        heading = repr((self.table.columns, self.source.directed)).encode()
        return hashlib.sha256(b"\0".join([heading, *cells])).hexdigest()

    def written(self, folder: Path | None = None) -> dict[str, Any]:
        """Return the entry for a scenario file, with any path relative to `folder` if given."""
        entry = self.source.to_dict()
        if folder is not None and self.source.file is not None:
            file, folder = Path(self.source.file), folder.resolve()
            if file.anchor == folder.anchor:
                entry["file"] = Path(os.path.relpath(file, folder)).as_posix()
        return entry


def with_datasets(data: Mapping[str, Any], folder_of: Callable[[Key], Path]) -> Mapping[str, Any]:
    """Return a scenario's tables with each file, DataFrame and graph in them read."""
    for key, value in list(_mentions(data)):
        if not isinstance(value, Dataset):
            try:
                dataset = _read(value, folder_of(key), key, _named_columns(data))
            except InputError as error:
                raise error.at(key) from None
            data = _with_entry(data, key, dataset)
    return data


def without_datasets(data: Mapping[str, Any], entry: Callable[[Dataset], Any]) -> dict[str, Any]:
    """Return a scenario's tables with each dataset replaced by its `entry`."""
    for key, dataset in list(_mentions(data)):
        data = _with_entry(data, key, entry(dataset))
    return dict(data)


def _mentions(data: Mapping[str, Any]) -> Iterator[tuple[Key, Any]]:
    keys: list[Key] = [("individuals", "table")]
    for name in layers if isinstance(layers := data.get("contacts"), Mapping) else ():
        keys += [("contacts", name, "network"), ("contacts", name, "movement", "network")]
    for key in keys:
        value = _entry(data, key)
        generated = key[-1] == "network" and isinstance(value, Mapping) and "degrees" in value
        if value is not None and not generated:
            yield key, value


def _entry(data: Any, key: Key) -> Any:
    for part in key:
        data = data.get(part) if isinstance(data, Mapping) else None
    return data


def _with_entry(data: Mapping[Any, Any], key: Key, value: object) -> dict[str, Any]:
    return {**data, key[0]: _with_entry(data[key[0]], key[1:], value) if key[1:] else value}


def _named_columns(data: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the columns that the table of individuals may have, by which its header is found."""
    layers = data.get("contacts")
    keys = [("individuals", trait, "column") for trait in ("susceptibility", "infectiousness")]
    named = [_entry(data, key) for key in keys]
    if isinstance(layers, Mapping):
        named += [_entry(layer, ("groups", "column")) for layer in layers.values()]
    return (*PERSON_COLUMNS, *(name for name in named if isinstance(name, str)))


def _read(value: Any, folder: Path, key: Key, person_columns: tuple[str, ...]) -> Dataset:
    import pandas as pd

    from epicross.model.tables import TableOptions, read_table

    edges = key[-1] == "network"
    if isinstance(value, str | os.PathLike):
        value = {"file": os.fspath(value)}
    elif isinstance(value, pd.DataFrame):
        value = {"columns": {str(name): _plain(value[name]) for name in value.columns}}
    elif edges and hasattr(value, "is_directed"):
        value = {"columns": _edge_columns(value), "directed": value.is_directed()}
    elif not isinstance(value, Mapping):
        kinds = "a networkx graph or a DataFrame" if edges else "a DataFrame"
        raise InputError(
            f"{shorten(repr(value))} cannot stand here", f"Name a file; from Python, pass {kinds}."
        )
    source = validated(Source, value, key)
    origin: Any = pd.DataFrame(source.columns)
    if source.file is not None:
        origin = folder / source.file
        if not origin.is_file():
            raise InputError(
                f"there is no file '{shorten(str(origin))}'",
                "Paths start from the folder of the scenario file that names them.",
            )
        source = source.model_copy(update={"file": str(origin.resolve())})
    options = TableOptions(decimal=source.decimal, encoding=source.encoding, sheet=source.sheet)
    expected = EDGE_COLUMNS if edges else person_columns
    return Dataset(source, read_table(origin, options, expect=expected, headerless=edges))


def _plain(column: Any) -> list[Any]:
    """Return a DataFrame's column as numbers and strings, which TOML and JSON can hold."""
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else _label(cell) for cell, missing in cells]


def _edge_columns(graph: Any) -> dict[str, list[Any]]:
    edges = list(graph.edges(data="weight", default=1))
    if not edges:
        raise InputError("the graph has no edges", "Add some, or leave the layer out.")
    columns = {
        name: [_label(edge[position]) for edge in edges]
        for position, name in enumerate(("from", "to", "weight"))
    }
    if set(columns["weight"]) == {1}:
        del columns["weight"]
    return columns


def _label(value: object) -> int | float | str:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float) and not isinstance(value, bool) else str(value)
