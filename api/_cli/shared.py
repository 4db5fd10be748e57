"""The options that commands share, and how a result reaches the user."""

from __future__ import annotations

import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epicross.model.errors import InputError
from epicross.model.output import check_writable

if TYPE_CHECKING:
    from epicross._result import Result

DISAGREES, BAD_INPUT, INCONCLUSIVE = 1, 2, 3

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `epicross list`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="A parameter or an initial count. Repeatable."
    ),
]
ScaleOption = Annotated[
    float | None, typer.Option("--scale", help="Multiply the population, keeping the ODE per head.")
]
UntilOption = Annotated[float | None, typer.Option("--until", help="The time horizon.")]
SeedOption = Annotated[
    int | None, typer.Option("--seed", help="Fixes the runs. Drawn and reported if not given.")
]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", help="How many cores to use. All by default.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
BudgetOption = Annotated[
    float,
    typer.Option("--budget", metavar="SECONDS", help="Roughly how much of one core to spend."),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Run even if it would take hours.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Save the figure: .png, .svg or .pdf.")
]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Save a self-contained HTML page.")
]


def assignments(texts: list[str] | None, option: str = "--set") -> dict[str, str]:
    """Split repeated ``NAME=VALUE`` options."""
    pairs = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(
                f"{option} {text} is not NAME=VALUE", "Join the two with = and no spaces."
            )
        pairs[name] = value
    return pairs


@dataclass(frozen=True)
class Outputs:
    """Where a command's result goes. Build it before the work, so that a bad path fails early."""

    context: typer.Context
    json: bool = False
    plot: Path | None = None
    report: Path | None = None

    def __post_init__(self) -> None:
        if self.plot or self.report:
            os.environ.setdefault("MPLBACKEND", "agg")
        if self.plot:
            from epicross._figures.style import check_format

            check_format(check_writable(self.plot))
        if self.report:
            check_writable(self.report)

    def deliver(self, result: Result, text: str | None = None) -> None:
        """Print the result, or `text` in its place, and write the files that were asked for."""
        try:
            self._print(result, text)
        finally:  # A closed pipe must not lose the files.
            self._write(result)

    def _print(self, result: Result, text: str | None) -> None:
        if self.json:
            print(result.to_json())
        elif text is not None:
            print(text)
        else:
            from epicross._console import print_blocks

            print_blocks(result._blocks())

    def _write(self, result: Result) -> None:
        if self.plot:
            from epicross._figures.style import save

            save(result.plot(), self.plot)
        if self.report:
            result.report(self.report, command=self._command(result))

    def _command(self, result: Result) -> str:
        arguments = list(self.context.obj)
        seed = getattr(result, "seed", None)
        if seed is not None and self.context.params.get("seed") is None:
            arguments += ["--seed", str(seed)]
        return shlex.join(["epicross", *arguments])
