"""``epicross analyze``."""

from __future__ import annotations

from typing import Annotated

import typer

from epicross._cli import shared


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    critical: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Find where this parameter gives R = 1, and where it removes the last endemic "
            "equilibrium. Repeatable.",
        ),
    ] = None,
    infection: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The infection for --critical. All together by default."),
    ] = None,
    portrait: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Find paths and basins in the plane of two compartments."),
    ] = None,
    lyapunov: Annotated[
        str | None,
        typer.Option(
            metavar="FORMULA",
            help="Check a Lyapunov function. X_star and X_free are X at the equilibrium reached "
            "and at the disease-free one.",
        ),
    ] = None,
    region: Annotated[
        str | None,
        typer.Option(metavar="CONDITION", help="Check --lyapunov only where this holds."),
    ] = None,
    lump: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X+Y", help="Merge compartments into one. Repeatable."),
    ] = None,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Find R0, every equilibrium with its stability, and where the ODE ends up."""
    outputs = shared.Outputs(context, json, plot, report)
    values, groups = shared.assignments(set), shared.assignments(lump, "--lump")
    from epicross._analyze import analyze

    result = analyze(
        scenario,
        critical=critical or (),
        infection=infection,
        portrait=portrait,
        lyapunov=lyapunov,
        region=region,
        lump=groups or None,
        set=values,
        scale=scale,
        until=until,
    )
    outputs.deliver(result)
