"""``epicross reproduce``."""

from __future__ import annotations

from typing import Annotated

import typer

from epicross._cli import shared


def command(
    context: typer.Context,
    family: Annotated[
        str | None,
        typer.Argument(
            metavar="[FAMILY]",
            help="bovine-tb, h1n1, mdr-tb, prison or tb-vaccine. All by default.",
        ),
    ] = None,
    workers: shared.WorkersOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Recompute the values that the catalogue's sources print."""
    outputs = shared.Outputs(context, json, plot, report)
    from epicross._reproduce import reproduce

    outputs.deliver(reproduce(family, workers=workers))
