"""``epicross trace``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from epicross._cli import shared


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    engine: Annotated[str, typer.Option(help="agents or mesa.")] = "agents",
    run: Annotated[int, typer.Option(help="Which run of the seed, from 0.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the line list as CSV.")
    ] = None,
    force: shared.ForceOption = False,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    seed: shared.SeedOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Follow one run of individuals: who infected whom, and when."""
    outputs = shared.Outputs(context, json, plot, report)
    from epicross._trace import trace

    values = shared.assignments(set)
    outputs.deliver(
        trace(
            scenario,
            engine=engine,
            run=run,
            out=out,
            force=force,
            set=values,
            scale=scale,
            until=until,
            seed=seed,
        )
    )
