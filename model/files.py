"""Reading scenario files, and the files that they extend."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epicross.model import limits
from epicross.model.document import check_format, merged
from epicross.model.errors import InputError, Place
from epicross.model.origin import SourceFile, locate
from epicross.model.scenario import Scenario

Lookup = Callable[[str], Path]
"""Finds the file for a name that is not a path, or raises an `InputError` with a suggestion."""


def read_scenario(name: str, lookup: Lookup) -> Scenario:
    """Read the scenario in the file `name`, or else in the one that `lookup` finds for it."""
    layers: list[dict[str, Any]] = []
    origin: list[SourceFile] = []
    seen: list[Path] = []
    link: tuple[str, Path] | None = _find(name, Path(), lookup)
    while link:
        label, path = link
        origin.append(SourceFile(label, _text(path, label)))
        layers.append(_tables(origin[-1]))
        seen.append(path.resolve())
        try:
            check_format(layers[-1])
            link = _parent(layers[-1].pop("extends", None), path, seen, lookup)
        except InputError as error:
            key = error.key or ("extends",)
            raise error.at(key, locate(origin[-1:], key)) from None
    data = layers.pop()
    while layers:
        try:
            data = merged(data, layers.pop())
        except InputError as error:
            raise error.at(place=locate(origin[len(layers) :], error.key)) from None
    return Scenario.from_dict(data, origin)


def _find(name: str, folder: Path, lookup: Lookup) -> tuple[str, Path]:
    path = folder / name
    return (str(path), path) if path.is_file() else (name, lookup(name))


def _parent(name: object, child: Path, seen: list[Path], lookup: Lookup) -> tuple[str, Path] | None:
    if name is None:
        return None
    if not isinstance(name, str):
        raise InputError("a scenario extends one other", 'Write extends = "other.toml".')
    label, path = _find(name, child.parent, lookup)
    if path.resolve() in seen:
        raise InputError(f"'{name}' leads back to this file", "Remove one 'extends' of the cycle.")
    if len(seen) >= limits.EXTENDS_CHAIN:
        raise InputError(
            f"more than {limits.EXTENDS_CHAIN} files extend one another", "Merge some of them."
        )
    return label, path


def _text(path: Path, label: str) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"cannot read: {error}", "Save it as UTF-8.", place=Place(label)) from None


def _tables(file: SourceFile) -> dict[str, Any]:
    try:
        return tomllib.loads(file.text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r" \(at line (\d+)", str(error))
        lines = file.text.split("\n")
        number = int(found[1]) if found else len(lines)
        raise InputError(
            f"this is not valid TOML: {str(error).partition(' (at ')[0]}",
            'Write name = value, with text and expressions in quotes: hazard = "beta*I/N".',
            place=Place(file.name, number, lines[number - 1]),
        ) from None
