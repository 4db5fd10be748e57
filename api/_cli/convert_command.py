"""``epicross convert``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from epicross._cli import shared


def command(
    context: typer.Context,
    source: Annotated[
        str, typer.Argument(metavar="IN", help="Equations, SBML, a scenario file or its name.")
    ],
    target: Annotated[
        Path, typer.Argument(metavar="OUT", help="The file to write: .toml, or .xml for SBML.")
    ],
    population: Annotated[
        float | None, typer.Option("--population", help="The size, for equations in fractions.")
    ] = None,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace OUT if it exists.")] = False,
    json: shared.JsonOption = False,
) -> None:
    """Turn a paper's equations or SBML into a scenario, or a scenario into SBML."""
    from epicross._convert import convert

    result = convert(
        source,
        target,
        population=population,
        set=shared.assignments(set),
        scale=scale,
        until=until,
        force=force,
    )
    shared.Outputs(context, json).deliver(result)
