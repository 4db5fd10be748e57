"""``epicross sensitivity``."""

from __future__ import annotations

from typing import Annotated

import typer

from epicross._cli import shared


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    spread: Annotated[
        float, typer.Option(help="Each parameter's uncertainty, as a share of its value.")
    ] = 0.2,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH[:log]", help="A range for Sobol indices. Repeatable."),
    ] = None,
    sobol: Annotated[
        bool, typer.Option("--sobol", help="Vary every parameter, by the spread either way.")
    ] = False,
    outputs: Annotated[
        list[str] | None,
        typer.Option(
            "--output",
            help="What Sobol indices are of: R0, R0(infection), peak(I), peak_time(I), or an "
            "expression at the horizon such as cumulative(infection). Repeatable.",
        ),
    ] = None,
    samples: Annotated[int, typer.Option(help="Base samples, a power of 2.")] = 512,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    seed: shared.SeedOption = None,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
    json: shared.JsonOption = False,
    plot: shared.PlotOption = None,
    report: shared.ReportOption = None,
) -> None:
    """Rank parameters by their effect on R0, on equilibria, and over ranges."""
    destinations = shared.Outputs(context, json, plot, report)
    from epicross._sensitivity import sensitivity

    result = sensitivity(
        scenario,
        spread=spread,
        vary=shared.assignments(vary, "--vary"),
        sobol=sobol,
        outputs=outputs,
        samples=samples,
        set=shared.assignments(set),
        scale=scale,
        until=until,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    destinations.deliver(result)
