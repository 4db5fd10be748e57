"""The errors and warnings that users see."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

Key = tuple[str | int, ...]
"""A path into a scenario, such as ``("transitions", "infection", "hazard")``."""

_QUOTE_WIDTH = 160
_CHOICES_SHOWN = 12


@dataclass(frozen=True)
class Place:
    """A file and, where known, a line of it with its text."""

    file: str
    line: int | None = None
    text: str | None = None


class EpicrossError(Exception):
    """The base of every error that epicross raises on purpose."""


class InputError(EpicrossError, ValueError):
    """Input that cannot be used.

    Attributes:
        cause: What is wrong.
        fix: What to do about it.
        key: The path to the entry at fault, if it is part of a scenario.
        place: The file and line at fault, if it came from a file.
    """

    def __init__(
        self, cause: str, fix: str = "", key: Key = (), place: Place | None = None
    ) -> None:
        super().__init__(cause, fix, key, place)
        self.cause = cause
        self.fix = fix
        self.key = key
        self.place = place

    def at(self, key: Key = (), place: Place | None = None) -> InputError:
        """Return this error with whatever it lacked of a key and a place."""
        return type(self)(self.cause, self.fix, self.key or key, self.place or place)

    def __str__(self) -> str:
        place = self.place or Place("")
        where = [place.file, f"line {place.line}" if place.line else "", _dotted(self.key)]
        heading = ", ".join(part for part in where if part)
        lines = [f"{heading}: {self.cause}" if heading else self.cause]
        if place.text:
            lines.append(f"  {place.line} | {shorten(place.text.strip())}")
        if self.fix:
            lines.append(self.fix)
        return "\n".join(lines)


class EpicrossWarning(UserWarning):
    """The work went on, but the result needs a second look."""


def warn(message: str) -> None:
    """Issue an `EpicrossWarning`."""
    warnings.warn(message, EpicrossWarning, stacklevel=3)


def shorten(text: str, width: int = _QUOTE_WIDTH) -> str:
    """Cut a user's text to a length fit for a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid name, or else lists the valid ones."""
    valid = list(choices)
    same_letters = [choice for choice in valid if choice.casefold() == name.casefold()]
    if near := same_letters or difflib.get_close_matches(name, valid, n=1):
        return f"Did you mean '{near[0]}'?"
    if not valid:
        return "There are none to choose from."
    more = ", ..." if len(valid) > _CHOICES_SHOWN else "."
    return f"Choose from: {', '.join(valid[:_CHOICES_SHOWN])}{more}"


def require_known(name: str, choices: Iterable[str], what: str, key: Key = ()) -> str:
    """Return `name` if it is among `choices`; otherwise raise an error with a suggestion."""
    valid = list(choices)
    if name not in valid:
        raise InputError(f"unknown {what} '{shorten(name)}'", suggest(name, valid), key)
    return name


def _dotted(key: Key) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return shorten("".join(parts).removeprefix("."))
