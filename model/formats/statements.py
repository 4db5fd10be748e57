"""The lines of an equations file: what each one sets, and its formula in our own notation.

Papers leave out multiplication signs, write S(t) for S, and come as LaTeX. All that ends here.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Set
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from epicross.model import limits
from epicross.model.errors import InputError, Place, shorten
from epicross.model.parser import FUNCTIONS, KEYWORDS, NAME, plain_signs, tokens_of

Kind = Literal["rate", "start", "value", "total"]

_OF_TIME = r"(?:\(t\))?"
_LEFT_SIDES: tuple[tuple[Kind, re.Pattern[str]], ...] = (
    ("rate", re.compile(rf"({NAME}){_OF_TIME}['\u2032\u2019\u00b4\u0307]{_OF_TIME}")),
    ("rate", re.compile(rf"\(*[d\u2202]\(?({NAME}){_OF_TIME}\)*/\(?[d\u2202]t\)*")),
    ("rate", re.compile(rf"\(*d\)?/\(?dt\)*\(?({NAME}){_OF_TIME}\)?")),
    ("start", re.compile(rf"({NAME})\((?:t=)?0\)")),
    ("value", re.compile(rf"({NAME}){_OF_TIME}")),
    ("total", re.compile(rf"({NAME}{_OF_TIME}(?:\+{NAME}{_OF_TIME})+)")),
)
_TEXT_SETTING = re.compile(r"\s*(title|time_unit)\s*=([^#]*)")
_COMMENT = re.compile(r"(?:#|//|(?:^|\s)%).*")
_REMARK = re.compile(
    r"(?<=[\w)])\s{2,}\((?:[0-9]+(?:\.[0-9]+)?[a-z]?|(?=[^()]*\w \w)[^()]*+)\)\s*$"
)
_HEADING = re.compile(r"\[[\w ]+\]|[^=]*:|`{3}\w*|[-=_*]{3,}")
_ASSIGNS = re.compile(r"(?<![<>=!])=(?!=)(?!\s*0\)\s*=)")
_LAYOUT = re.compile(
    r"\\(?:begin|end|label|tag)\{[^{}]*\}|\\(?:left|right|nonumber)\b|\\[,;!]|[&$]"
)
_GROUP = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
_LATEX = (
    (re.compile(r"\\(?:mathrm|mathit|text)\s*\{([^{}]*)\}"), r"\1"),
    (re.compile(r"_\{\s*\\?(\w+)\s*\}"), r"_\1 "),
    (re.compile(r"\\dot\s*\{(\w+)\}(_\w+)?"), r"\1\2'"),
    *[(re.compile(rf"\\[dt]?frac\s*{_GROUP}\s*{_GROUP}"), r"((\1)/(\2))")] * 3,
    (re.compile(r"\\(?:cdot|times)\b"), "*"),
    (re.compile(r"\\q?quad\b|\\\\"), ";"),
    (re.compile(r"(?<!_)\\"), " "),
    (re.compile(r"\\"), ""),
)
_BRACKETS = str.maketrans("[]{}", "()()")
_LONGEST_RUN = 40


@dataclass(frozen=True)
class Statement:
    """One ``left = right`` of the file.

    Attributes:
        kind: A derivative, an initial value, any other value, or a sum of compartments.
        name: What it sets; for a sum, the names joined by ``+``.
        text: The right side.
        place: Where it stands.
    """

    kind: Kind
    name: str
    text: str
    place: Place

    def error(self, cause: str, fix: str) -> InputError:
        """Return an error that quotes this statement's line."""
        return InputError(cause, fix, place=self.place)


def statements_of(text: str, label: str) -> Iterator[Statement]:
    """Yield a file's statements in order."""
    for line, place in _logical_lines(text, label):
        if setting := _TEXT_SETTING.match(line):
            yield Statement("value", setting[1], setting[2].strip(" \t\"'\u201c\u201d"), place)
            continue
        for part in _parts(line):
            *lefts, right = _ASSIGNS.split(part)
            sides = [side for left in lefts if (side := _left_side(left))]
            if not sides or len(sides) < len(lefts):
                raise InputError(
                    f"'{shorten(part.strip(), 60)}' is neither an equation nor a value",
                    "Write S' = ..., dS/dt = ..., S(0) = ... or beta = ...; "
                    "begin a comment with #.",
                    place=place,
                )
            for kind, name in sides:
                yield Statement(kind, name, right.strip().rstrip(",").removesuffix("."), place)


def explicit(text: str, known: Set[str], splits: dict[str, str]) -> str:
    """Write out the multiplications in a formula. Names that were run together go in `splits`."""
    text = re.sub(r"(?<=\w)\s*\(\s*t\s*\)", r"(t)", text)
    text = re.sub(rf"\b({NAME})\(t\)", lambda m: f"{m[1]} " if m[1] in known else m[0], text)
    text = re.sub(r"\bln\b", "ln" if "ln" in known else "log", text)
    words: list[tuple[str, str]] = []
    for kind, word, _ in tokens_of(text)[:-1]:
        parts = [word]
        if kind == "name" and word not in known and word not in {*FUNCTIONS, *KEYWORDS, "t", "pi"}:
            parts = _run_together(word, known) or parts
            if len(parts) > 1:
                splits[word] = "*".join(parts)
        words += [(kind, part) for part in parts]
    return _multiplied(words, known, text)


def _multiplied(words: list[tuple[str, str]], known: Set[str], text: str) -> str:
    pieces: list[str] = []
    dividing = [False]  # For each open bracket, whether the last operator was a division.
    for (kind, word), (next_kind, following) in zip(words, [*words[1:], ("end", "")], strict=False):
        if word == "(":
            dividing.append(False)
        elif word == ")" and len(dividing) > 1:
            dividing.pop()
        elif kind == "symbol" and word not in ("^", "**"):
            dividing[-1] = word == "/"
        spaced = word in KEYWORDS or word in "+-" or (kind == next_kind == "number")
        pieces.append(f" {word} " if spaced else word)
        is_call = following == "(" and kind == "name" and word not in known
        ends = word == ")" or kind == "number" or (kind == "name" and word not in KEYWORDS)
        begins = following == "(" or (next_kind == "name" and following not in KEYWORDS)
        if ends and begins and not is_call:
            if dividing[-1]:
                raise InputError(
                    f"in '{shorten(text.strip(), 60)}', it is unclear if {following} is a divisor",
                    "Add brackets, or a * before it.",
                )
            pieces.append("*")
        elif kind == "name" and next_kind == "number":
            pieces.append(" ")
    return " ".join("".join(pieces).split())


def _run_together(word: str, known: Set[str]) -> list[str] | None:
    """Return the known names that spell `word`, if they do so in just one way."""
    if len(word) > _LONGEST_RUN:
        return None
    ways: list[list[list[str]]] = [[[]]]
    for end in range(1, len(word) + 1):
        starts = (start for start in range(end) if word[start:end] in known)
        ways.append([[*way, word[start:end]] for start in starts for way in ways[start]][:2])
    return ways[-1][0] if len(ways[-1]) == 1 else None


def _logical_lines(text: str, label: str) -> Iterator[tuple[str, Place]]:
    """Yield lines without their comments, each joined with those that continue it."""
    pending, place = "", Place(label)
    if text.count("\n") > limits.EQUATION_LINES:
        raise InputError(
            f"the file has more than {limits.EQUATION_LINES:,} lines",
            "Check that it is the right file.",
            place=place,
        )
    for number, raw in enumerate(text.split("\n"), start=1):
        here = Place(label, number, raw)
        if len(raw) + len(pending) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"the equation is longer than {limits.EXPRESSION_LENGTH:,} characters",
                "Give parts of it names of their own.",
                place=here,
            )
        line = raw if _TEXT_SETTING.match(raw) else _plain(raw)
        if not line.strip(" ;") or _HEADING.fullmatch(_COMMENT.sub("", raw).strip()):
            continue
        unfinished = pending.rstrip(" ;").endswith(tuple("+-*/=")) or _depth(pending) > 0
        if pending and not _ASSIGNS.search(line) and (unfinished or line[0] in "+-*/"):
            pending = f"{pending.rstrip(' ;')} {line}"
            continue
        if pending:
            yield pending, place
        pending, place = line, here
    if pending:
        yield pending, place


def _plain(line: str) -> str:
    line = _LAYOUT.sub("", _COMMENT.sub("", line))
    for pattern, replacement in _LATEX if "\\" in line or "{" in line else ():
        line = pattern.sub(replacement, line)
    line = re.sub(r"[ \t]{2,}|\t", "  ", plain_signs(line).replace(":=", "="))
    return _REMARK.sub("", line).translate(_BRACKETS).strip()


def _parts(line: str) -> Iterator[str]:
    """Split at semicolons, and at commas or wide gaps that come before another statement."""
    for piece in filter(str.strip, line.split(";")):
        start = 0
        for first, second in _neighbours(piece):
            between = piece[first:second].rstrip()
            gaps = [gap.end() for gap in re.finditer(r"(?<=\S)(?:\s*,(?![0-9])\s*|\s{2})", between)]
            gaps = gaps or [
                gap.end() for gap in re.finditer(r"(?<=[\w)]) (?=[^\W\d]\S*$)", between)
            ]
            if gaps:
                yield piece[start : first + gaps[-1]]
                start = first + gaps[-1]
        yield piece[start:]


def _neighbours(piece: str) -> Iterator[tuple[int, int]]:
    """Yield the span between each equals sign and the next."""
    signs = [sign.start() for sign in _ASSIGNS.finditer(piece)]
    for first, second in pairwise(signs):
        yield second - len(piece[first + 1 : second].lstrip()), second


def _left_side(text: str) -> tuple[Kind, str] | None:
    # Only the dot of a derivative is taken off its letter.
    text = "".join(text.split())
    if "\u0307" in (letters := unicodedata.normalize("NFD", text)):
        text = unicodedata.normalize("NFC", letters.replace("\u0307", "")) + "'"
    for kind, pattern in _LEFT_SIDES:
        if found := pattern.fullmatch(text):
            return kind, found[1].replace("(t)", "")
    return None


def _depth(text: str) -> int:
    return text.count("(") - text.count(")")
