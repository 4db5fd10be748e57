"""``epicross explore``."""

from __future__ import annotations

from contextlib import suppress
from typing import Annotated

import typer

from epicross._cli import shared


def command(
    scenario: shared.ScenarioArgument,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="The port; 0 for any that is free.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    set: shared.SetOption = None,
    scale: shared.ScaleOption = None,
    until: shared.UntilOption = None,
    seed: shared.SeedOption = None,
) -> None:
    """Watch the Mesa model run in a browser, with sliders."""
    from epicross._explore import explore

    with suppress(KeyboardInterrupt):
        explore(
            scenario,
            host=host,
            port=port,
            browser=browser,
            set=shared.assignments(set),
            scale=scale,
            until=until,
            seed=seed,
        )
