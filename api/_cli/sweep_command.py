"""``epicross sweep``."""

from __future__ import annotations

from typing import Annotated

import typer

from epicross._cli import shared
from epicross.model.errors import InputError


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=LOW:HIGH[:POINTS][:log]",
            help="A parameter and its range. Once for a bifurcation diagram, twice for a map.",
        ),
    ],
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Follow the equilibria through one parameter, or map them over two."""
    outputs = shared.Outputs(context, json, plot, report)
    values, ranges = shared.assignments(set), shared.assignments(vary, "--vary")
    if len(ranges) < len(vary):
        raise InputError("--vary names a parameter twice", "Give each parameter one range.")
    from epicross._sweep import sweep

    result = sweep(
        scenario,
        vary=ranges,
        set=values,
        scale=scale,
        until=until,
        workers=workers,
        scheduler=scheduler,
    )
    outputs.deliver(result)
