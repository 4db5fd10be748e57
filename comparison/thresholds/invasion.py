"""Scenarios in which a few cases enter a population that is free of disease."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epicross.comparison import wording
from epicross.comparison.intervals import band
from epicross.comparison.lab import Lab, Sample
from epicross.comparison.subject import Subject
from epicross.comparison.verdicts import Estimate, NotApplicable, worst
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.model.transitions import Flow
from epicross.ode.disease_free import disease_free
from epicross.ode.system import System
from epicross.ode.thresholds import carriers_of, next_generation

LARGE_POPULATION = 1e11
MARGIN = 5.0
"""A threshold may be off by this many tolerances: single cases vary far more than classes do."""

Measure = Callable[[list[Floats], float], list[Estimate]]
"""Turns the runs of some samples, and an error rate, into estimates."""


@dataclass(frozen=True, eq=False)
class Invasion:
    """One infection in the disease-free population, to first order.

    Attributes:
        system: The ODE.
        free: Its disease-free state.
        infection: The infection's name.
    """

    system: System
    free: Floats
    infection: str

    @classmethod
    def of(cls, system: System, infection: str) -> Invasion:
        return cls(system, disease_free(system), infection)

    @cached_property
    def carriers(self) -> list[int]:
        """Where the infection's classes lie in a state."""
        return list(map(int, np.flatnonzero(carriers_of(self.system, self.infection))))

    @cached_property
    def matrices(self) -> tuple[Floats, Floats]:
        """F and V among the carriers: the rates of new infections, and of all other moves."""
        classes = carriers_of(self.system, self.infection)
        return next_generation(self.system, self.free, classes, infection=self.infection)

    @cached_property
    def births(self) -> list[int]:
        """The carrier classes in which new cases appear, by position among `carriers`."""
        return list(map(int, np.flatnonzero(self.matrices[0].any(axis=1))))

    @cached_property
    def stays(self) -> Floats:
        """The mean time in each carrier class (rows) of a case that starts in each of `births`."""
        return np.asarray(np.linalg.inv(self.matrices[1])[:, self.births], dtype=float)

    @cached_property
    def reached(self) -> list[int]:
        """The carrier classes that new cases pass through, by position among `carriers`."""
        return list(map(int, np.flatnonzero(self.stays.sum(axis=1) > 1e-12 * self.lifetime)))

    @cached_property
    def lifetime(self) -> float:
        """The longest mean time for which a new case carries the infection."""
        return float(self.stays.sum(axis=0).max())

    @cached_property
    def growth(self) -> tuple[float, Floats]:
        """The leading eigenvalue, and the mix of classes that grows at that rate, as a state."""
        new, moves = self.matrices
        values, vectors = np.linalg.eig((new - moves)[np.ix_(self.reached, self.reached)])
        leading = values.real.argmax()
        mix = np.zeros(len(self.free))
        mix[np.array(self.carriers)[self.reached]] = np.abs(vectors[:, leading])
        return float(values[leading].real), mix / mix.sum()


def invasions(subject: Subject) -> list[Invasion]:
    """Return the infections that can spread from the disease-free state, for a finite time."""
    found = subject.thresholds
    if found.reason or found.disease_free is None:
        raise NotApplicable(wording.clause(found.reason))
    if subject.twin.model.depends_on_time:
        raise NotApplicable("rates that change with time have no single threshold")
    spreading = [name for name, number in found.numbers.items() if 0 < (number or 0) < np.inf]
    if not spreading:
        raise NotApplicable("no infection has a positive, finite reproduction number")
    return [Invasion(subject.system, found.disease_free, name) for name in spreading]


def arena(scenario: Scenario) -> Scenario:
    """Keep only the flows that change a carrier class.

    The others balance at the disease-free state, and in a large population they would be nearly
    all of the work.
    """
    carriers = set(scenario.model.carriers)
    entries = (entry for flow, entry in flow_entries(scenario) if carriers & flow.change.keys())
    return with_transitions(scenario, {f"flow{n}": entry for n, entry in enumerate(entries)})


def flow_entries(scenario: Scenario) -> Iterator[tuple[Flow, dict[str, Any]]]:
    """Yield each flow with an entry of ``[transitions]`` that stands for it alone."""
    written = scenario.tables()["transitions"]
    for flow in scenario.model.flows:
        entry = written[flow.name] | {"kind": flow.kind}
        yield flow, entry | {"from": flow.source} if isinstance(entry.get("from"), list) else entry


def with_transitions(scenario: Scenario, transitions: dict[str, Any], **tables: Any) -> Scenario:
    """Return the scenario with other transitions, and without its changes or claims."""
    kept = {k: v for k, v in scenario.tables().items() if k not in ("changes", "claims", "marks")}
    return scenario.rebuilt(kept | {"transitions": transitions} | tables)


def seeded(scenario: Scenario, free: Floats, population: float, cases: Floats) -> Scenario:
    """Return `scenario` at the disease-free state of a given size, with some cases added."""
    factor = population / free.sum()
    return scenario.replace(scale=factor).starting_at(np.rint(free * factor) + np.rint(cases))


def mean_of(values: Floats, error_rate: float, grain: float = 0.0) -> tuple[float, float]:
    """Return the mean of one value a run, and the half-width of its interval."""
    mean = band(values[:, None, None], error_rate, grain)
    return mean.centre.item(), mean.radius.item()


def sequentially(
    lab: Lab, samples: Sequence[Sample], share: float, measure: Measure
) -> tuple[list[Estimate], int]:
    """Grow the samples together until every estimate is decided; return them and the runs."""
    most = min(lab.most(sample, share / len(samples)) for sample in samples)
    for count, error_rate in lab.schedule(most, most // 16):
        estimates = measure([sample.first(count) for sample in samples], error_rate)
        if worst(each.verdict for each in estimates) != "inconclusive":
            break
    return estimates, count
