"""``epicross fit``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from epicross._cli import shared
from epicross._cli.table_options import DateOrderOption, DecimalOption, EncodingOption, SheetOption
from epicross.model.output import check_writable

_Texts = list[str] | None


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="A CSV, xlsx or Parquet file; or tb-vaccine/brazil.csv, "
            "prison/women_survey.csv or bovine-tb/rio_grande_do_sul.csv, which ship with epicross.",
        ),
    ],
    estimate: Annotated[
        _Texts, typer.Option(metavar="NAME,...", help="The parameters and initial counts to fit.")
    ] = None,
    observe: Annotated[
        _Texts,
        typer.Option(
            metavar="COLUMN=EXPRESSION",
            help="What a column measures, such as I or 0.3*incidence(infection). Repeatable.",
        ),
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The times, calendar years or dates.")
    ] = None,
    method: Annotated[
        str, typer.Option(help="least-squares, poisson or negative-binomial.")
    ] = "least-squares",
    bounds: Annotated[
        _Texts, typer.Option(metavar="NAME=LOW:HIGH", help="From 0 up by default. Repeatable.")
    ] = None,
    inputs: Annotated[
        _Texts,
        typer.Option(
            "--input",
            metavar="PARAMETER=COLUMN",
            help="Set a parameter from a column, each value holding until the next. Repeatable.",
        ),
    ] = None,
    origin: Annotated[
        str | None, typer.Option(help="The year, date or time in the table that is time 0.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(help="The unit of the table's times, if not the scenario's.")
    ] = None,
    periods: Annotated[
        str,
        typer.Option(metavar="ending|starting", help="Where a row's time lies in its period."),
    ] = "ending",
    starts: Annotated[int, typer.Option(help="How many local searches to make.")] = 5,
    intervals: Annotated[bool, typer.Option(help="Find profile intervals.")] = True,
    level: Annotated[float, typer.Option(help="The intervals' confidence level.")] = 0.95,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the fitted scenario.")
    ] = None,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: Annotated[
        float | None, typer.Option(help="Leave out later rows, and draw the curve up to here.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Varies the starts.")] = None,
    workers: Annotated[int | None, typer.Option(help="How many processes. One by default.")] = None,
    scheduler: shared.SchedulerOption = None,
    decimal: DecimalOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Estimate parameters from data, with intervals and errors."""
    outputs = shared.Outputs(context, json, plot, report)
    if out:
        check_writable(out)
    from epicross._fit import fit

    result = fit(
        scenario,
        data,
        estimate=estimate or (),
        observe=shared.assignments(observe, "--observe"),
        time=time,
        method=method,
        bounds=shared.assignments(bounds, "--bounds"),
        inputs=shared.assignments(inputs, "--input"),
        origin=origin,
        time_unit=time_unit,
        periods=periods,
        starts=starts,
        intervals=intervals,
        level=level,
        set=shared.assignments(set),
        scale=scale,
        until=until,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
    )
    outputs.deliver(result)
    if out:
        result.fitted.save(out)
