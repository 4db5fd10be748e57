"""What every stochastic engine is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicross.model import limits
from epicross.model.codegen import Floats
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario

_LEAST_CEILING = 1e8
_MOST_GROWTH = 100


@dataclass(frozen=True)
class Request:
    """What to simulate and record. Each run starts from ``scenario.counts`` at time 0.

    Attributes:
        scenario: The scenario.
        times: Rising output times; a run ends at the last. A row at the time of a change shows the
            state after it, except that a row at time 0 is always the initial state.
        seed: With a run's number, fixes that run whatever else is asked for.
        tally: Whether to count each named transition.
        watch: Groups of compartments. The first time at which each is empty is recorded.
        stop: Whether a run ends once every watched group has been empty. Its later rows then
            repeat its last state.
    """

    scenario: Scenario
    times: Floats
    seed: int
    tally: bool = False
    watch: tuple[tuple[str, ...], ...] = ()
    stop: bool = False


@dataclass(frozen=True)
class Batch:
    """Consecutive runs.

    Attributes:
        counts: By run, time and compartment.
        tallies: Cumulative events by run, time and named transition; None unless asked for.
        emptied: By run and watched group, when it was first empty; infinite if it never was.
        events: How many events the runs took in all.
    """

    counts: NDArray[np.int64]
    tallies: NDArray[np.int64] | None
    emptied: Floats
    events: int


Simulate = Callable[[Request, range], Batch]
"""An engine: simulates the runs with the given numbers."""


def ceiling(scenario: Scenario) -> float:
    """Return the total count at which an exact run stops, as one that would never finish."""
    return min(max(_LEAST_CEILING, _MOST_GROWTH * float(scenario.state.sum())), 2 * limits.COUNT)


def explosion(scenario: Scenario, limit: float, time: float) -> InputError:
    """Return the error for a population that has grown past `limit`."""
    return scenario.error(
        f"the population explodes: it passes the limit of {limit:,.0f} by t = {time:.4g}",
        "Check that deaths balance births, or use a shorter --until."
        + (f" The tau engine goes on to {limits.COUNT:.0e}." if limit < limits.COUNT else ""),
        ("transitions",),
    )
