"""TOML as people type and paste it: harmless slips are mended, and the others explained."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from epicross.model.errors import InputError, Place, shorten
from epicross.model.origin import SourceFile, entries
from epicross.model.text import doubtful_count

# Strings and comments are matched first, so that what is inside them stays as it is. One that is
# never closed is matched too, or it would be scanned again from each quote inside it.
_SLIPS = re.compile(
    r'(?P<kept>"{3}(?:[^\\"]|\\.|"(?!""))*+(?:"{3})?|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}.*?(?:'{3}|\Z)|'[^'\n]*'?|#[^\n]*)"
    r'|[\u201c\u201d\u2018](?P<quoted>[^\u201c\u201d\u2018\u2019"\n]*)[\u201c\u201d\u2019"]'
    r"|(?P<fence>(?<![^\n])```\w*)"
    r"|(?P<minus>[\u2212\u2013\u2014\u2010\u2011])"
    r"|(?P<word>\w[\w-]*)",
    re.DOTALL,
)
_GENERAL_FIX = 'Write name = value, with text and expressions in quotes: hazard = "beta*I/N".'
_FIXES = (
    (
        r"=\s*[-+]?[0-9.]+,[0-9]+(?:[eE][-+]?[0-9]+)?(?:,[0-9]+)*\s*(?:[,}#]|$)",
        "Write decimals with a point, not a comma, and nothing between thousands: 0.5, 10000.",
    ),
    (r"=\s*[0-9]{1,3}(?:[. ][0-9]{3})+\s*(?:[,}#]|$)", "Write nothing between thousands: 1000000."),
    (r"=\s*-?(?:\.[0-9]+|[0-9]+\.)\s*(?:[,}#]|$)", "Put a digit on each side of the point: 0.5."),
    (r"=\s*[0-9.]+\s*%", "Write a share as a fraction of 1: 0.3 for 30%."),
    (r"=\s*\{[^}]*$", "Keep the whole of { ... } on one line."),
    (r'"[A-Za-z]:\\', "Write a path with / in place of \\."),
)


def read_toml(file: SourceFile) -> dict[str, Any]:
    """Return a file's tables. Typeset quotes and minus signs, and accented keys, are accepted."""
    try:
        return tomllib.loads(_SLIPS.sub(_mended, file.text))
    except tomllib.TOMLDecodeError as error:
        raise _explained(str(error), file) from None
    except (RecursionError, ValueError):
        raise InputError(
            "a value is too long or too deeply nested", _GENERAL_FIX, place=Place(file.name)
        ) from None


def doubtful_counts(file: SourceFile) -> list[str]:
    """Return a warning for each initial count that may have a point between its thousands."""
    found = (
        doubtful_count(str(key[1]), line.partition("=")[2].partition("#")[0].strip(" \t\"'"))
        for key, _, line in entries(file.text)
        if key[0] == "initial" and len(key) == 2
    )
    return [warning for warning in found if warning]


def _mended(found: re.Match[str]) -> str:
    if found["quoted"] is not None:
        return f'"{found["quoted"]}"'
    if found["fence"]:
        return ""
    if found["minus"]:
        return "-"
    if found["word"] and not found["word"].isascii():
        is_key = found.string[found.end() : found.end() + 80].lstrip(" \t")[:1] in ("=", ".", "]")
        return f'"{found["word"]}"' if is_key else found["word"]
    return found[0]


def _explained(message: str, file: SourceFile) -> InputError:
    lines = file.text.rstrip("\n").split("\n")
    found = re.search(r" \(at line (\d+)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    cause, line = shorten(message.partition(" (at ")[0]), lines[number - 1]
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        cause, fix = "this is already set above", "Keep one of the two."
    else:
        fix = next(
            (fix for pattern, fix in _FIXES if re.search(pattern, line[:1000])), _GENERAL_FIX
        )
        cause = f"this is not valid TOML: {cause}"
    return InputError(cause, fix, place=Place(file.name, number, line))
