"""``epicross show``."""

from __future__ import annotations

from typing import Annotated

import typer

from epicross._cli import shared


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    latex: Annotated[bool, typer.Option("--latex", help="Print the equations as LaTeX.")] = False,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Show a scenario's transitions, equations and values."""
    outputs = shared.Outputs(context, json, plot, report)
    from epicross._show import show

    result = show(scenario, set=shared.assignments(set), scale=scale, until=until)
    outputs.deliver(result, text=result.to_latex() if latex else None)
