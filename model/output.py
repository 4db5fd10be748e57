"""Writing files so that a failure leaves nothing half-written."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from epicross.model.errors import InputError, Place


def check_writable(path: str | PathLike[str]) -> Path:
    """Refuse a path that cannot be written, before long work is done for it."""
    target = Path(path)
    if target.is_dir():
        cause, fix = "this is a folder", "Give the name of a file."
    elif not target.parent.is_dir():
        cause, fix = f"the folder '{target.parent}' does not exist", "Create it first."
    elif not os.access(target.parent, os.W_OK):
        cause, fix = "the folder is read-only", "Choose another folder."
    else:
        return target
    raise InputError(f"cannot write: {cause}", fix, place=Place(str(path)))


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place if the block ends well."""
    target = check_writable(path)
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write: {error.strerror or error}",
            "Check the path, its permissions and the free space.",
            place=Place(str(path)),
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: str | PathLike[str], text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
