"""A scenario file's top-level keys, and how one file extends another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from epicross.model.actions import Action
from epicross.model.changes import Change
from epicross.model.claims import Claims
from epicross.model.contacts import Layer
from epicross.model.errors import InputError, require_known
from epicross.model.schema import Constant, Formula, Names, NonNegative, Positive, Table
from epicross.model.structure import Individuals
from epicross.model.transitions import Transition

FORMAT = 1
MARKS = ("printed", "inferred", "chosen")


def _mark(text: str) -> str:
    require_known(text.partition(":")[0].strip(), MARKS, "mark")
    return text


class Document(Table):
    """A whole scenario, with anything that it extends merged in."""

    format: int = FORMAT
    title: str = ""
    description: str = ""
    source: str = ""
    time_unit: str = ""
    until: Positive = 100.0
    scale: Positive = 1.0
    initial: dict[str, NonNegative] = Field(min_length=1)
    parameters: dict[str, Constant] = {}
    definitions: dict[str, Formula] = {}
    populations: dict[str, Names] = {}
    infections: dict[str, Names] = {}
    transitions: dict[str, Transition] = Field(min_length=1)
    changes: list[Change] = []
    individuals: Individuals = Field(default_factory=Individuals)
    contacts: dict[str, Layer] = {}
    actions: dict[str, Action] = {}
    claims: Claims = Field(default_factory=Claims)
    marks: dict[str, Annotated[str, AfterValidator(_mark)]] = {}

    @model_validator(mode="before")
    @classmethod
    def _readable_format(cls, data: object) -> object:
        if isinstance(data, Mapping):
            check_format(data)
        return data


def check_format(data: Mapping[str, Any]) -> None:
    """Refuse a format other than this release's, before its keys cause odd errors."""
    if (version := data.get("format", FORMAT)) != FORMAT or isinstance(version, bool):
        raise InputError(
            f"this release reads format {FORMAT}, not {version!r}",
            f"Upgrade epicross if a later release wrote the file, or write format = {FORMAT}.",
            ("format",),
        )


def merged(parent: Mapping[str, Any], child: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `child` over `parent`.

    Tables merge entry by entry. A transition, layer or action, or the list of changes, is replaced
    whole, and ``false`` removes an entry. A value that changes loses its parent's mark.
    """
    stale = {*child, *_keys(child, "parameters"), *_keys(child, "initial")}
    marks = {name: parent["marks"][name] for name in _keys(parent, "marks") if name not in stale}
    result = _overlaid({**parent, "marks": marks}, child, depth=2, path=())
    if isinstance(parent.get("claims"), Mapping) and isinstance(child.get("claims"), Mapping):
        result["claims"] = _overlaid(parent["claims"], child["claims"], depth=2, path=("claims",))
    return result


def _keys(data: Mapping[str, Any], table: str) -> list[str]:
    entries = data.get(table)
    return list(entries) if isinstance(entries, Mapping) else []


def _overlaid(
    parent: Mapping[str, Any], child: Mapping[str, Any], depth: int, path: tuple[str, ...]
) -> dict[str, Any]:
    result = dict(parent)
    for name, value in child.items():
        if value is False:
            require_known(name, parent, "entry to remove,", (*path, name))
            del result[name]
        elif depth > 1 and isinstance(value, Mapping) and isinstance(parent.get(name), Mapping):
            result[name] = _overlaid(parent[name], value, depth - 1, (*path, name))
        else:
            result[name] = value
    return result
