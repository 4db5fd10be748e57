"""``epicross compare``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from epicross._cli import shared, table_options

_STATUS = {"disagrees": shared.DISAGREES, "inconclusive": shared.INCONCLUSIVE}


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    engine: Annotated[
        str, typer.Option(help="Whose means to check: ssa, tau, mesa or agents.")
    ] = "ssa",
    ensemble: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Check your own runs: run, time and each compartment."),
    ] = None,
    tolerance: Annotated[float, typer.Option(help="As a share of a compartment's range.")] = 0.02,
    budget: shared.BudgetOption = 30.0,
    runs: Annotated[int | None, typer.Option(help="The most runs in any one sample.")] = None,
    checks: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Only some of: path, equilibrium, engines, convergence, thresholds, claims.",
        ),
    ] = None,
    critical: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Find this parameter's critical value by simulation."),
    ] = None,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    seed: shared.SeedOption = None,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
    decimal: table_options.DecimalOption = None,
    encoding: table_options.EncodingOption = None,
    sheet: table_options.SheetOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Check that stochastic runs agree with the ODE, and if not, why."""
    outputs = shared.Outputs(context, json, plot, report)
    from epicross._cli.head_start import compiling_tau
    from epicross._compare import compare

    with compiling_tau(workers):
        result = compare(
            scenario,
            engine=engine,
            ensemble=ensemble,
            tolerance=tolerance,
            budget=budget,
            runs=runs,
            checks=checks,
            critical=critical or (),
            set=shared.assignments(set),
            scale=scale,
            until=until,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
        )
    outputs.deliver(result)
    raise typer.Exit(_STATUS.get(result.verdict, 0))
