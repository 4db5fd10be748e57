"""``convert``: between a paper's equations, SBML and scenario files."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epicross._blocks import Block, Heading, Table, Text
from epicross._load import ScenarioLike, Values, load
from epicross._result import Result
from epicross.model.errors import InputError, Place
from epicross.model.files import SBML_SUFFIXES, Reading, read
from epicross.model.output import check_writable, write_text
from epicross.model.scenario import Scenario
from epicross.scenarios import catalogue

if TYPE_CHECKING:
    from epicross._figures.style import AxesLike

_COMMENT_WIDTH = 98


@dataclass(frozen=True, repr=False, eq=False)
class Conversion(Result):
    """A model in another format, and what was decided on the way.

    Attributes:
        scenario: The model.
        path: The file that was written; None if none was asked for.
        notes: What was chosen where the source left it open, and what the target cannot hold.
        warnings: Where the model may not behave as its source does.
    """

    scenario: Scenario
    path: Path | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw the model's ODE, to set beside the source's own figure."""
        from epicross._run import run

        return run(self.scenario, engine="ode").plot(ax)

    def _payload(self) -> dict[str, Any]:
        path = None if self.path is None else str(self.path)
        return {"path": path, "notes": self.notes, "warnings": self.warnings}

    def _blocks(self) -> Iterable[Block]:
        yield Heading(self.scenario.title if self.path is None else f"Wrote {self.path}")
        transitions = self.scenario.to_dict()["transitions"]
        yield Table(
            ("transition", "from", "to", "hazard", "total rate"),
            [_row(name, entry) for name, entry in transitions.items()],
        )
        for heading, sentences in (("Notes", self.notes), ("Warnings", self.warnings)):
            if sentences:
                yield Heading(heading)
                yield from map(Text, sentences)


def convert(
    source: ScenarioLike,
    target: str | os.PathLike[str] | None = None,
    *,
    population: float | None = None,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    force: bool = False,
) -> Conversion:
    """Convert a model, and say what was chosen.

    Args:
        source: An equations file, an SBML file, a scenario file, a catalogue name or a `Scenario`.
        target: The file to write: ``.toml`` for a scenario, ``.xml`` or ``.sbml`` for SBML.
        population: The number of individuals, for equations in fractions.
        set: Values of parameters and initial counts. They may supply what equations lack.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: The horizon.
        force: Whether to replace `target` if it exists.

    Raises:
        InputError: If the source cannot be read, or holds something that the target cannot.
    """
    path = None if target is None else _checked(target, force)
    if isinstance(source, str | os.PathLike):
        reading = read(os.fspath(source), catalogue.find, set or {}, population)
    elif population is None:
        reading = Reading(load(source, set=set), (), ())
    else:
        raise InputError("population is for equations in fractions", "Use scale instead.")
    scenario = reading.scenario.replace(scale=scale, until=until)
    notes = reading.notes
    if path is not None and path.suffix.lower() in SBML_SUFFIXES:
        from epicross.model.formats.sbml.writing import to_sbml

        text, losses = to_sbml(scenario)
        write_text(path, text)
        notes += tuple(losses)
    elif path is not None and (remarks := notes + reading.cautions):
        write_text(path, f"{_comments(remarks)}\n{scenario.to_toml()}")
    elif path is not None:
        scenario.save(path)
    return Conversion(scenario, path, notes, reading.cautions)


def _checked(target: str | os.PathLike[str], force: bool) -> Path:
    path = check_writable(target)
    if path.suffix.lower() not in (".toml", *SBML_SUFFIXES):
        cause, fix = "the format to write is unknown", "End the name in .toml, .xml or .sbml."
    elif path.exists() and not force:
        cause, fix = "the file exists", "Choose another name, or pass --force to replace it."
    else:
        return path
    raise InputError(cause, fix, place=Place(str(path)))


def _comments(sentences: Iterable[str]) -> str:
    printable = ("".join(filter(str.isprintable, sentence)) for sentence in sentences)
    lines = (line for sentence in printable for line in textwrap.wrap(sentence, _COMMENT_WIDTH))
    return "".join(f"# {line}\n" for line in lines)


def _row(name: str, entry: dict[str, Any]) -> tuple[object, ...]:
    target = f"a new {entry['replaced_by']}" if "replaced_by" in entry else _side(entry.get("to"))
    hazard = f"1/({entry['duration']['mean']})" if "duration" in entry else entry.get("hazard")
    return name, _side(entry.get("from")), target, hazard, entry.get("rate")


def _side(side: str | list[str] | dict[str, int] | None) -> str | None:
    if isinstance(side, dict):
        return " + ".join(name if count == 1 else f"{count} {name}" for name, count in side.items())
    return ", ".join(side) if isinstance(side, list) else side
