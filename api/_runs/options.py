"""What fixes a result of ``run``, and so is recorded with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from epicross.comparison.engines import ENGINES
from epicross.model import limits
from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known, shorten
from epicross.model.scenario import Scenario

ODE = "ode"
MOST_RUNS = 1_000_000_000


@dataclass(frozen=True)
class Options:
    """A scenario and how it is run. The attributes are the arguments of ``run``.

    Raises:
        InputError: If the engine is unknown, or there are too few or too many runs or points.
    """

    scenario: Scenario
    engine: str
    runs: int
    points: int
    seed: int | None
    tally: bool
    definitions: bool

    def __post_init__(self) -> None:
        require_known(str(self.engine), (ODE, *ENGINES), "engine")
        _check_whole(self.runs, "runs", 1, MOST_RUNS)
        _check_whole(self.points, "points", 2, limits.OUTPUT_POINTS)

    @cached_property
    def times(self) -> Floats:
        """The output times, rounded as the times of changes are, so that equal ones meet."""
        until = self.scenario.until
        spaced = np.linspace(0, until, self.points)[:-1].tolist()
        return np.array([*(float(f"{time:.15g}") for time in spaced), until])


def _check_whole(value: object, what: str, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"there cannot be {shorten(repr(value))} {what}",
            f"Give --{what} a whole number from {least} to {most:,}.",
        )
