"""Users' files as text, in whatever encoding an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from epicross.model.errors import InputError, Place, shorten

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 2000
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_WIDE_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


def read_bytes(path: Path, limit: int, label: str | None = None) -> bytes:
    """Return a file's content, refusing one of more than `limit` bytes."""
    place = Place(label or str(path))
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read: {reason}", "Check the path.", place=place) from None
    if data is None or len(data) > limit:
        raise InputError(
            f"the file is larger than the limit of {limit / 1e6:,.0f} MB",
            "Check that it is the right file.",
            place=place,
        )
    return data


def decoded(data: bytes, label: str, encoding: str | None = None) -> str:
    """Return text with plain spaces, one kind of line end and accents in their composed form.

    Without `encoding`, a byte-order mark decides; failing that UTF-16 is known by its zero bytes,
    and whatever is neither UTF-8 nor declared, as XML is, is taken as Windows-1252.
    """
    try:
        text = data.decode(encoding) if encoding else _guessed(data)
    except LookupError:
        raise InputError(
            f"unknown encoding '{shorten(str(encoding))}'", "Try utf-8, cp1252, cp850 or mac-roman."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"this is not {encoding or 'UTF-8, UTF-16 or Windows-1252'} text",
            "Save it as UTF-8.",
            place=Place(label, line),
        ) from None
    if "\0" in text:
        raise InputError("this is not a text file", "Save it as UTF-8 text.", place=Place(label))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for character in _INVISIBLE + _WIDE_SPACES:
        text = text.replace(character, " " if character in _WIDE_SPACES else "")
    return unicodedata.normalize("NFC", text)


def folded(name: str) -> str:
    """Reduce a name to what survives retyping: no case, accents, brackets or spacing."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    kept = "".join(c if c.isalnum() else " " for c in letters if not unicodedata.combining(c))
    return " ".join(kept.split())


def doubtful_count(name: str, written: str) -> str | None:
    """Return a warning if an initial count, like 9.900, may have a point between its thousands."""
    if not re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", written):
        return None
    return (
        f"{name} is {written}, which is read as {float(written):g}. If the point separates "
        f"thousands, write {written.replace('.', '')}."
    )


def _guessed(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    sample = data[:_SAMPLE_BYTES]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if sample[start::2].count(0) > len(sample) / 4:
            return data.decode(encoding)
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    if declared := _XML_ENCODING.match(sample):
        with suppress(UnicodeError, LookupError):
            return data.decode(declared[1].decode())
    # A UTF-8 file that was edited in an older program has a few Windows-1252 letters in it.
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) < 2 * strays:
        return data.decode("cp1252")
    return _STRAY_BYTE.sub(lambda m: m[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)
