"""``epicross new``."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from epicross._new import new


def command(file: Annotated[Path, typer.Argument(metavar="FILE", help="Such as my.toml.")]) -> None:
    """Write a commented scenario file to start from."""
    name = shlex.quote(str(new(file)))
    print(f"Wrote {name}. Edit it, then run: epicross compare {name} --report report.html")
