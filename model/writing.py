"""Scenarios as TOML, laid out as a person would write them: one line for each transition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import Array, Trivia

_LONG = 100


class _LongArray(Array):
    """A column of data, kept as text: tomlkit takes quadratic time to fill an array."""

    def __init__(self, values: Sequence[Any]) -> None:
        super().__init__([], Trivia())
        self._cells = values

    def as_string(self) -> str:
        cells = (_inline(cell) for cell in self._cells)
        texts = (tomlkit.string(c).as_string() if isinstance(c, str) else repr(c) for c in cells)
        return f"[{', '.join(texts)}]"


def to_toml(data: Mapping[str, Any]) -> str:
    """Write a scenario's tables as the text of a file."""
    document = tomlkit.document()
    for key, value in data.items():
        if isinstance(value, Mapping):
            document[key] = _table(value, nested=key not in ("transitions", "individuals"))
        elif isinstance(value, list):
            document[key] = entries = tomlkit.aot()
            for entry in value:
                entries.append(_table(entry, nested=False))
        else:
            document[key] = _inline(value)
    return tomlkit.dumps(document)


def _table(entries: Mapping[str, Any], *, nested: bool) -> Any:
    table = tomlkit.table()
    for key, value in entries.items():
        as_table = nested and isinstance(value, Mapping)
        table[key] = _table(value, nested=False) if as_table else _inline(value)
    return table


def _inline(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _inline(entry) for key, entry in value.items()})
        return table
    if isinstance(value, list | tuple) and len(value) > _LONG:
        return _LongArray(value)
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend([_inline(entry) for entry in value])
        return array
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value
