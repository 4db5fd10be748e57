"""What is asked, and what the ODE says that every method steers by."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.model.stages import Markovian, markovian
from epicross.ode.integrate import Path, integrate
from epicross.stochastic.carriers import lineage, reintroductions
from epicross.stochastic.executor import Scheduler
from epicross.stochastic.jumps import Jumps

_POINTS = 201


@dataclass(frozen=True)
class Question:
    """The extinction of one infection, or of all, and the means to answer it.

    Attributes:
        scenario: The scenario, starting from whole individuals.
        infection: The infection; None for all together.
        seed: Fixes everything that is sampled.
        engine: The engine for plain runs; None to choose one.
        runs: How many plain runs; None for as many as the effort allows.
        effort: Multiplies each method's limit of work.
        workers: How many cores to use.
        scheduler: A Dask cluster to use instead.
    """

    scenario: Scenario
    infection: str | None = None
    seed: int = 0
    engine: str | None = None
    runs: int | None = None
    effort: float = 1.0
    workers: int | None = None
    scheduler: Scheduler = None

    @cached_property
    def group(self) -> tuple[str, ...]:
        """The compartments that must all be empty."""
        return lineage(self.scenario, self.infection)

    @cached_property
    def cases(self) -> int:
        """How many carriers there are at the start."""
        return int(self.scenario.counts[self.scenario.model.indices(self.group)].sum())

    @cached_property
    def size(self) -> float:
        """The initial head count of the populations that carry the infection."""
        model, initial = self.scenario.model, self.scenario.initial
        populations = dict.fromkeys(model.population_of[name] for name in self.group)
        return sum(initial[name] for each in populations for name in model.populations[each])

    @cached_property
    def reintroduced_by(self) -> tuple[str, ...]:
        """What brings the infection back once it is gone."""
        return reintroductions(self.scenario, self.group)

    @cached_property
    def staged(self) -> Markovian:
        """The scenario as the methods that work on counts see it."""
        return markovian(self.scenario)

    @cached_property
    def staged_group(self) -> tuple[str, ...]:
        """`group`, with every stage of each compartment."""
        return self.staged.widen(self.group)

    @cached_property
    def last_change(self) -> float:
        """The time of the last change or action, even past the horizon; infinite if one repeats."""
        tables = self.scenario.tables()
        changes = [*tables.get("changes", ()), *tables.get("actions", {}).values()]
        return max((np.inf if "every" in c else c.get("at", 0.0) for c in changes), default=0.0)

    @cached_property
    def recurs(self) -> bool:
        """Whether new cases can go on for ever."""
        return Jumps(self.staged.scenario, self.staged_group).can_recur(self.staged_group)

    @cached_property
    def times(self) -> Floats:
        """Where curves are given: evenly, and more closely near the start."""
        until = self.scenario.until
        even = np.linspace(0, until, _POINTS)
        return np.concatenate([[0], np.geomspace(until * 1e-4, even[4], 25)[:-1], even[4:]])

    @cached_property
    def path(self) -> Path:
        """The staged ODE at `times`, with tallies."""
        return integrate(self.staged.scenario, self.times, tally=True, rtol=1e-6)

    @cached_property
    def carriers(self) -> Floats:
        """The ODE's number of carriers at `times`."""
        columns = self.staged.scenario.model.indices(self.staged_group)
        total: Floats = self.path.states[:, columns].sum(axis=1)
        return total

    @cached_property
    def late(self) -> slice:
        """The second half of `times`."""
        return slice(int(np.searchsorted(self.times, self.scenario.until / 2)), None)
