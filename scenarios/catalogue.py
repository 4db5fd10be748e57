"""Finds the catalogue's scenarios by name. It imports little, so that listing them is quick."""

from __future__ import annotations

import difflib
import tomllib
from pathlib import Path

from epicross.model.errors import InputError

ROOT = Path(__file__).parent


def names() -> list[str]:
    """Return every name, such as ``textbook/sir``. Files that start with ``_`` are left out."""
    return sorted(f"{path.parent.name}/{path.stem}" for path in ROOT.glob("*/[!_]*.toml"))


def titles() -> dict[str, str]:
    """Return each scenario's title by name. Only that line is parsed, for speed."""
    texts = {name: (ROOT / f"{name}.toml").read_text(encoding="utf-8") for name in names()}
    lines = {name: text[text.index("\ntitle") :].split("\n")[1] for name, text in texts.items()}
    return {name: tomllib.loads(line)["title"] for name, line in lines.items()}


def find(name: str) -> Path:
    """Return the file of a catalogue scenario."""
    known = names()
    if name in known:
        return ROOT / f"{name}.toml"
    near = [each for each in known if each.endswith(f"/{name.casefold()}")]
    near = near or difflib.get_close_matches(name, known, n=1)
    fix = f"Did you mean '{near[0]}'?" if near else "Check the path, or see `epicross list`."
    raise InputError(f"there is no file or catalogue scenario called '{name}'", fix)


def data_sets() -> dict[str, str]:
    """Return the credit for each data set, by its name, such as ``tb-vaccine/brazil.csv``."""
    return tomllib.loads((ROOT / "credits.toml").read_text(encoding="utf-8"))


def find_data(name: str) -> tuple[Path, str] | None:
    """Return the file and credit of a data set, named with or without ``.csv``; else None."""
    file = name.removesuffix(".csv") + ".csv"
    credit = data_sets().get(file)
    return None if credit is None else (ROOT / file, credit)
