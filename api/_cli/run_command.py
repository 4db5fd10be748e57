"""``epicross run``."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from epicross._cli.shared import (
    ForceOption,
    JsonOption,
    Outputs,
    PlotOption,
    ReportOption,
    ScaleOption,
    ScenarioArgument,
    SchedulerOption,
    SeedOption,
    SetOption,
    UntilOption,
    WorkersOption,
    assignments,
)
from epicross.model.errors import InputError

_INTERRUPTED = 130
_RECORDED = ("engine", "runs", "points", "tally", "definitions", "set", "scale", "until", "seed")


def command(
    context: typer.Context,
    scenario: ScenarioArgument,
    engine: Annotated[
        str | None,
        typer.Option(
            "--engine",
            help="ode, ssa, tau, mesa or agents. By default ssa, or agents if the scenario needs "
            "individuals.",
        ),
    ] = None,
    runs: Annotated[int, typer.Option("--runs", help="How many runs.")] = 100,
    points: Annotated[int, typer.Option("--points", help="How many output times.")] = 201,
    tally: Annotated[
        bool, typer.Option("--tally", help="Also count each transition, as cumulative_NAME.")
    ] = False,
    definitions: Annotated[
        bool, typer.Option("--definitions", help="Put the definitions in --out too.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Save the paths: .csv or .parquet.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish this job from where it was stopped.")
    ] = False,
    replay: Annotated[
        bool, typer.Option("--replay", help="SCENARIO is a stored result: run it again.")
    ] = False,
    force: ForceOption = False,
    set: SetOption = None,
    scale: ScaleOption = None,
    until: UntilOption = None,
    seed: SeedOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    json: JsonOption = False,
    plot: PlotOption = None,
    report: ReportOption = None,
) -> None:
    """Simulate a scenario on one engine, and summarise the runs."""
    outputs = Outputs(context, json, plot, report)
    from epicross._run import open_run, run

    try:
        if replay:
            _refuse_recorded_options(context)
            stored = open_run(scenario)
            result = stored.replay(out=out, resume=resume, workers=workers, scheduler=scheduler)
        else:
            result = run(
                scenario,
                engine=engine,
                runs=runs,
                points=points,
                tally=tally,
                definitions=definitions,
                out=out,
                resume=resume,
                force=force,
                set=assignments(set),
                scale=scale,
                until=until,
                seed=seed,
                workers=workers,
                scheduler=scheduler,
            )
    except KeyboardInterrupt as interrupt:
        print("Interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    outputs.deliver(result)


def _refuse_recorded_options(context: typer.Context) -> None:
    for name in _RECORDED:
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            raise InputError(f"--replay takes --{name} from the stored result", "Leave it out.")
