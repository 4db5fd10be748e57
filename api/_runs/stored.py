"""Results on disk: a file of paths, and beside it the JSON that says how they were made."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epicross._result import RESULT_FORMAT
from epicross._runs import tables
from epicross._runs.options import Options
from epicross._runs.outputs import Outputs
from epicross._runs.result import Simulation
from epicross.model.errors import InputError, Place
from epicross.model.output import replacing, write_text
from epicross.model.scenario import Scenario
from epicross.stochastic.statistics import LEVELS, Statistics

if TYPE_CHECKING:
    import pandas as pd


def store(result: Simulation, chunks: Iterable[bytes], out: Path) -> Simulation:
    """Write a result's paths and provenance, and return the result that refers to them."""
    with replacing(out) as temporary:
        tables.join(chunks, Outputs(result._options).columns, temporary)
        checksum = _checksum(temporary)
        record = json.dumps(result.to_dict() | {"sha256": checksum}, allow_nan=False)
        write_text(tables.provenance_of(out), record + "\n")
    return replace(result, out=out, _paths=partial(_read_paths, out.absolute(), checksum))


def open_run(path: str | PathLike[str]) -> Simulation:
    """Open a stored result of `run`, without simulating anything.

    Args:
        path: The file that ``out`` named, the JSON file beside it, or what ``--json`` printed.

    Raises:
        InputError: If the provenance is missing, damaged, or of a later format.
    """
    given = Path(path)
    file = given if given.suffix.lower() == ".json" else Path(f"{given}.json")
    place = Place(str(file))
    try:
        record = json.loads(file.read_text(encoding="utf-8-sig"))
        if record["format"] != RESULT_FORMAT:
            raise InputError(
                f"this release reads results of format {RESULT_FORMAT}, not {record['format']!r}",
                "Upgrade epicross.",
            )
        return _result(record, file)
    except InputError as error:
        raise error.at(place=place) from None
    except OSError as error:
        cause = f"cannot read: {error.strerror}"
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        cause = "this is not a result of `epicross run`, or it is damaged"
    raise InputError(cause, "Name a file that --out wrote, with its .json beside it.", place=place)


def _result(record: Mapping[str, Any], file: Path) -> Simulation:
    scenario, names = Scenario.from_dict(record["scenario"]), tuple(record["mean"])
    given = {key: record[key] for key in ("engine", "runs", "seed", "tally", "definitions")}
    options = Options(scenario, points=len(record["times"]), **given)
    shape = len(names), options.points
    mean, sd = (
        np.array([record[key][name] for name in names], dtype=float).reshape(shape).T
        for key in ("mean", "sd")
    )
    levels = [[record["quantiles"][name][str(level)] for name in names] for level in LEVELS]
    quantiles = np.array(levels, dtype=float).reshape(len(LEVELS), *shape).transpose(0, 2, 1)
    result = Simulation(
        scenario,
        int(record["events"]),
        tuple(map(str, record["notes"])),
        options,
        names,
        Statistics(mean, sd, quantiles),
        lambda: result.replay().paths,
        version=str(record["version"]),
    )
    if "sha256" not in record:
        return result
    out = file.with_suffix("")
    return replace(result, out=out, _paths=partial(_read_paths, out.absolute(), record["sha256"]))


def _read_paths(path: Path, checksum: str) -> pd.DataFrame:
    if not path.is_file() or _checksum(path) != checksum:
        raise InputError(
            "the file is missing, or has changed since it was written",
            "Make it again with replay(out=...).",
            place=Place(str(path)),
        )
    return tables.read(path)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
