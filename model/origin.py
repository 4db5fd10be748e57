"""Finds the line of a scenario file on which an entry stands, so that errors can quote it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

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
    # A file gives the whole of an entry, so a longer match in its parent must not win.
    whole = {"changes": 1, "claims": 3}.get(str(key[0]) if key else "", 2)
    best, longest = Place(files[0].name), 0
    for file in files:
        found = [
            (_shared(path, key), Place(file.name, number, line))
            for path, number, line in entries(file.text)
            if key and _shared(path, key) == min(len(path), len(key))
        ]
        length, place = max(found, key=lambda match: match[0], default=(0, best))
        if length >= min(whole, len(key)) or (place.text and _is_inline(place.text, key[length])):
            return place
        if length > longest:
            best, longest = place, length
    return best


def _shared(path: Key, key: Key) -> int:
    pairs = takewhile(lambda pair: pair[0] == pair[1], zip(path, key, strict=False))
    return sum(1 for _ in pairs)


def _is_inline(line: str, name: str | int) -> bool:
    """Say whether a line such as ``parameters = { beta = 2 }`` sets `name` inside its braces."""
    return bool(re.search(rf"""[{{,]\s*["']?{re.escape(str(name))}["']?\s*=""", line))


def entries(text: str) -> Iterator[tuple[Key, int, str]]:
    """Yield the key, number and text of each line that opens a table or sets a value."""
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
