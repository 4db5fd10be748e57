"""Finds the line of a scenario file on which an entry stands, so that errors can quote it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epicross.model.errors import Key, Place

_PART = r"""(?:"[^"]*"|'[^']*'|[\w-]+)"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")


@dataclass(frozen=True)
class SourceFile:
    """A file that a scenario was read from: its name as the user knows it, and its TOML text."""

    name: str
    text: str = ""


def locate(files: Sequence[SourceFile], key: Key) -> Place | None:
    """Return the line that best matches `key`. Earlier files override later ones."""
    if not files:
        return None
    best, longest = Place(files[0].name), 0
    for file in files:
        for path, number, line in _entries(file.text):
            # An entry's parts come from one file, so a longer match in a parent must not win.
            length = len(path) if best.line and best.file == file.name else min(len(path), 2)
            if key[: len(path)] == path and length > longest:
                best, longest = Place(file.name, number, line), len(path)
    return best


def _entries(text: str) -> Iterator[tuple[Key, int, str]]:
    table: Key = ()
    seen = Counter[Key]()
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            table = _split(header[2])
            if header[1] == "[[":
                seen[table] += 1
            if count := seen[table[:1]]:
                table = (table[0], count - 1, *table[1:])
            yield table, number, line
        elif assignment := _ASSIGNMENT.match(line):
            yield (*table, *_split(assignment[1])), number, line


def _split(dotted: str) -> Key:
    return tuple(part.strip("\"'") for part in re.findall(_PART, dotted))
