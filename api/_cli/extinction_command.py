"""``epicross extinction``."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from epicross._cli import shared
from epicross.model.errors import InputError, shorten

_SIZES_IN_A_RANGE = 7
_MOST_IN_A_RANGE = 1000


def command(
    context: typer.Context,
    scenario: shared.ScenarioArgument,
    infection: Annotated[
        str | None, typer.Option(metavar="NAME", help="One infection. All together by default.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="initial|endemic", help="Where to start. Studies of size prefer endemic."
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Use only branching, master_equation, simulation, particles or splitting. "
            "Repeatable.",
        ),
    ] = None,
    engine: Annotated[
        str | None, typer.Option(metavar="NAME", help="For simulation: ssa, tau, agents or mesa.")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="How many runs. By default, what the budget allows.")
    ] = None,
    budget: shared.BudgetOption = 30.0,
    sizes: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Study these head counts: 50,200,800 or 50:5000[:7]."),
    ] = None,
    critical_size: Annotated[
        bool, typer.Option("--critical-size", help="Find the size that persists to the horizon.")
    ] = False,
    control: Annotated[
        str | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]", help="Find the value that eliminates it by the horizon."
        ),
    ] = None,
    probability: Annotated[
        float | None,
        typer.Option(help="The target: of persisting (0.5), or of elimination (0.95)."),
    ] = None,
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
    """Find how likely an infection is to die out, and how soon."""
    outputs = shared.Outputs(context, json, plot, report)
    options: dict[str, Any] = {
        "start": start,
        "sizes": None if sizes is None else _sizes(sizes),
        "control": None if control is None else _control(control),
        "set": shared.assignments(set),
    }
    from epicross._extinction import extinction

    result = extinction(
        scenario,
        infection=infection,
        method=method,
        engine=engine,
        runs=runs,
        budget=budget,
        critical_size=critical_size,
        probability=probability,
        scale=scale,
        until=until,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        **options,
    )
    outputs.deliver(result)


def _sizes(text: str) -> list[float]:
    """Read a list, or a range that is spaced evenly on a logarithmic scale."""
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, *rest = text.split(":")
        low, high, (count,) = float(first), float(last), [*map(int, rest)] or [_SIZES_IN_A_RANGE]
        if 0 < low < high and 2 <= count <= _MOST_IN_A_RANGE:
            return [low * (high / low) ** (step / (count - 1)) for step in range(count)]
    except ValueError:
        pass
    raise InputError(
        f"cannot read --sizes {shorten(text)}",
        "Write a list (50,200,800), or a rising range with an optional count (50:5000:7).",
    )


def _control(text: str) -> str | dict[str, tuple[float, float]]:
    name, equals, ends = (part.strip() for part in text.partition("="))
    if not equals:
        return name
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(
            f"cannot read --control {shorten(text)}", "Write a name (nu), or add a range (nu=0:2)."
        ) from None
    return {name: (low, high)}
