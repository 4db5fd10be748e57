"""``new``: a commented scenario file to start from."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from epicross.model.errors import InputError, Place
from epicross.model.output import write_text


def new(file: str | PathLike[str]) -> Path:
    """Write a commented starter scenario, and return its path.

    Raises:
        InputError: If the file exists. It is never overwritten.
    """
    path = Path(file)
    if path.is_file():
        raise InputError(
            "this file already exists", "Choose another name, or delete it.", place=Place(str(file))
        )
    write_text(path, Path(__file__).with_name("_starter.toml").read_text(encoding="utf-8"))
    return path
