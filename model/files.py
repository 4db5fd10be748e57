"""Reading a scenario from a file of any of the formats, with the files that it extends."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epicross.model import limits
from epicross.model.document import check_format, merged
from epicross.model.errors import InputError, warn
from epicross.model.formats.draft import Draft
from epicross.model.origin import SourceFile, locate
from epicross.model.scenario import Scenario
from epicross.model.text import decoded, read_bytes
from epicross.model.toml import doubtful_counts, read_toml

Lookup = Callable[[str], Path]
"""Finds the file for a name that is not a path, or raises an `InputError` with a suggestion."""

SBML_SUFFIXES = (".xml", ".sbml")
_SCENARIO_KEYS = re.compile(r"^[ \t]*(?:\[ ?transitions|(?:extends|format) *=)", re.MULTILINE)


@dataclass(frozen=True)
class Reading:
    """A scenario, with what was chosen in reading it and where it may not match its source."""

    scenario: Scenario
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


def read_scenario(name: str, lookup: Lookup, given: Mapping[str, str | float] = {}) -> Scenario:
    """Read the scenario in the file `name`, or else in the one that `lookup` finds for it.

    What was chosen in converting it from another format becomes its description.
    """
    reading = read(name, lookup, given)
    for caution in reading.cautions:
        warn(f"{name}: {caution}")
    scenario = reading.scenario
    if reading.notes and not scenario.description:
        return scenario.rebuilt(scenario.tables() | {"description": " ".join(reading.notes)})
    return scenario


def read(
    name: str, lookup: Lookup, given: Mapping[str, str | float], population: float | None = None
) -> Reading:
    """Read a scenario file, an equations file or SBML.

    Args:
        name: A path, or a name for `lookup`.
        lookup: Finds the catalogue's files.
        given: New values of parameters and initial counts. Equations may leave these out.
        population: The size of a system of equations in fractions.
    """
    drafts: list[Draft] = []
    origin: list[SourceFile] = []
    seen: list[Path] = []
    link: tuple[str, Path] | None = _find(name, Path(), lookup)
    while link:
        label, path = link
        text = decoded(read_bytes(path, limits.FILE_BYTES, label), label)
        kind = _kind(path, text)
        if kind == "equations" and not seen:
            draft, given = _from_equations(text, label, given, population), {}
        elif population is not None:
            raise InputError("--population is for equations in fractions", "Use --scale instead.")
        else:
            draft = _READERS[kind](text, label)
        drafts.append(draft)
        origin.append(SourceFile(label, text if kind == "toml" else ""))
        seen.append(path.resolve())
        try:
            check_format(draft.tables)
            link = _parent(draft.tables.pop("extends", None), path, seen, lookup)
        except InputError as error:
            key = error.key or ("extends",)
            raise error.at(key, locate(origin[-1:], key)) from None
    scenario = Scenario.from_dict(_laid_over([draft.tables for draft in drafts], origin), origin)
    cautions = tuple(caution for draft in drafts for caution in draft.cautions)
    return Reading(scenario.replace(set=given), tuple(drafts[0].notes), cautions)


def _kind(path: Path, text: str) -> str:
    if path.suffix.lower() in SBML_SUFFIXES or text.lstrip().startswith("<"):
        return "sbml"
    if path.suffix.lower() == ".toml":
        return "toml"
    # Notepad saves model.toml as model.toml.txt, so the content decides.
    return "toml" if _SCENARIO_KEYS.search(text) else "equations"


def _from_toml(text: str, label: str) -> Draft:
    file = SourceFile(label, text)
    return Draft(read_toml(file), cautions=doubtful_counts(file))


def _from_equations(
    text: str, label: str, given: Mapping[str, str | float] = {}, population: float | None = None
) -> Draft:
    from epicross.model.formats.equations import read_equations

    return _with_infections(read_equations(text, label, given, population), label)


def _from_sbml(text: str, label: str) -> Draft:
    from epicross.model.formats.sbml.reading import read_sbml

    return _with_infections(read_sbml(text, label), label)


_READERS: dict[str, Callable[[str, str], Draft]] = {
    "toml": _from_toml,
    "equations": _from_equations,
    "sbml": _from_sbml,
}


def _with_infections(draft: Draft, label: str) -> Draft:
    from epicross.model.formats.infections import add_infections

    add_infections(draft, Scenario.from_dict(draft.tables, [SourceFile(label)]).model)
    return draft


def _laid_over(layers: list[dict[str, Any]], origin: list[SourceFile]) -> dict[str, Any]:
    data = layers.pop()
    while layers:
        try:
            data = merged(data, layers.pop())
        except InputError as error:
            raise error.at(place=locate(origin[len(layers) :], error.key)) from None
    return data


def _find(name: str, folder: Path, lookup: Lookup) -> tuple[str, Path]:
    path = folder / name
    # Unlike Path.is_file, this does not raise for a name that is too long to be a path.
    return (str(path), path) if os.path.isfile(path) else (name, lookup(name))  # noqa: PTH113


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
