"""Choosing among the methods, and setting their answers side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from epicross.comparison.extinction.early import IndexCase, early, index_cases
from epicross.comparison.extinction.exact import exact
from epicross.comparison.extinction.findings import METHODS, Curve, Estimate, Finding, known
from epicross.comparison.extinction.question import Question
from epicross.comparison.extinction.simulated import FEW, Simulated, rivals, simulated
from epicross.comparison.extinction.weighted import particles, splitting
from epicross.model.codegen import Floats
from epicross.model.departures import departures, well_mixed
from epicross.stochastic.jumps import OutOfReachError
from epicross.stochastic.streams import subseed

FIGURES = {
    "early": "early extinction",
    "probability": "extinction by the horizon",
    "mean_time": "mean time to extinction",
    "persistence": "mean time from the quasi-stationary state",
}


@dataclass(frozen=True)
class Rival:
    """One of several infections: when it is lost, and how often it is lost before all others."""

    curve: Curve
    first: Estimate


@dataclass(frozen=True)
class Assessment:
    """All that was found.

    Attributes:
        question: What was asked.
        findings: One for each method that was considered.
        index_cases: The fate of each kind of index case.
        phases: The share of runs that lose the infection in each phase of the epidemic.
        rivals: Each infection apart, where there are several.
        twin: The same for the well-mixed twin, where the scenario has structure.
    """

    question: Question
    findings: tuple[Finding, ...]
    index_cases: tuple[IndexCase, ...] = ()
    phases: Mapping[str, Estimate] = field(default_factory=dict)
    rivals: Mapping[str, Rival] = field(default_factory=dict)
    twin: Assessment | None = None

    def estimates(self, figure: str) -> dict[str, Estimate]:
        """Return what each method gives for one of `FIGURES`."""
        pairs = ((each.method, getattr(each, figure)) for each in self.findings)
        return {method: estimate for method, estimate in pairs if estimate}

    def best(self, figure: str) -> Estimate | None:
        """Return the sharpest estimate of one of `FIGURES`, or failing that the sharpest bound."""
        return _sharpest(self.estimates(figure).values())

    @property
    def quasi_stationary(self) -> dict[str, tuple[str, Estimate]]:
        """For each compartment that has one, the method and its quasi-stationary mean."""
        means = {
            name: (finding.method, estimate)
            for finding in reversed(self.findings)
            for name, estimate in finding.quasi_stationary.items()
        }
        return {name: means[name] for name in self.question.staged.stages if name in means}

    @property
    def curve(self) -> Curve | None:
        """The course of extinction, by the method that is sharpest at the horizon."""
        best = self.best("probability")
        return next(
            (each.curve for each in self.findings if best and each.probability is best), None
        )

    def law(self, name: str) -> Floats | None:
        """Return the distribution ``cases`` or ``final_size``, by the first method that has it."""
        laws = (getattr(each, name) for each in self.findings)
        return next((law for law in laws if law is not None), None)

    def effects(self) -> dict[str, tuple[Estimate, Estimate]]:
        """Return, for each figure that both have, the twin's and what structure adds to it."""
        if self.twin is None:
            return {}
        effects = {}
        for figure in FIGURES:
            # Early failure is compared like with like: as a share of runs at this size.
            mixed = self.twin.phases.get(figure) or self.twin.best(figure)
            own = self.best(figure)
            if own and mixed and math.isfinite(own.value + mixed.value):
                effects[figure] = mixed, _difference(own, mixed)
        return effects

    def contradictions(self) -> Iterator[str]:
        """Yield a sentence for each pair of methods that are too far apart to be chance."""
        for figure, label in FIGURES.items():
            found = {m: e for m, e in self.estimates(figure).items() if known(e)}
            for (one, first), (other, second) in combinations(found.items(), 2):
                if first.contradicts(second):
                    yield (
                        f"The methods differ on the {label}: {one} gives {first.value:.4g} and "
                        f"{other} {second.value:.4g}. Sampling can miss a rare outcome that "
                        "weighs heavily; prefer the master equation where it is given."
                    )


def assess(question: Question, methods: Collection[str] = METHODS, *, all_of: bool) -> Assessment:
    """Apply `methods`: every one if `all_of`, and otherwise the costly ones only where needed."""
    if not question.group:
        return Assessment(question, ())
    if departures(question.scenario):
        return _with_structure(question, methods, all_of)
    findings: dict[str, Finding] = {}

    def attempt(method: str, find: Callable[[Question], Finding], needed: bool = True) -> None:
        if method not in methods or not (needed or all_of):
            return
        try:
            findings[method] = find(question)
        except OutOfReachError as reason:
            findings[method] = Finding(method, f"Not used: {str(reason).rstrip('.')}.")

    def so_far() -> Assessment:
        return Assessment(question, tuple(findings[name] for name in METHODS if name in findings))

    cases = tuple(index_cases(question)) if "branching" in methods else ()
    if not question.cases:
        return replace(_without_cases(question), index_cases=cases)
    final = not question.reintroduced_by
    if final:
        attempt("branching", early)
        attempt("master_equation", exact)
    solved = findings.get("master_equation") or Finding("master_equation", "")
    sampled = None
    if "simulation" in methods:
        sampled = simulated(question, follow_on=all_of or not solved.mean_time)
        findings["simulation"] = sampled.finding
    if final:
        incomplete = len(solved.quasi_stationary) < len(question.staged.stages)
        attempt("particles", particles, incomplete and question.recurs)
        rare = not solved.probability and (not sampled or sampled.runs.extinct < FEW)
        slow = not solved.mean_time and not known(so_far().best("mean_time")) and question.recurs
        attempt("splitting", splitting, rare or slow)
    return _with_runs(replace(so_far(), index_cases=cases), sampled)


def _difference(estimate: Estimate, other: Estimate) -> Estimate:
    """Return one independent estimate less another, with Newcombe's interval."""
    value = estimate.value - other.value
    down = math.hypot(estimate.value - estimate.low, other.high - other.value)
    up = math.hypot(estimate.high - estimate.value, other.value - other.low)
    return Estimate(value, value - down, value + up)


def _sharpest(estimates: Collection[Estimate]) -> Estimate | None:
    def vagueness(estimate: Estimate) -> tuple[bool, float]:
        if not known(estimate):
            return True, -estimate.low
        return False, 0.0 if estimate.high == estimate.low else estimate.high - estimate.low

    return min(estimates, key=vagueness, default=None)


def _without_cases(question: Question) -> Assessment:
    if question.reintroduced_by:
        return Assessment(question, ())
    one, ones = Estimate.exactly(1.0), np.ones(len(question.times))
    curve = Curve(question.times, ones, ones, ones)
    detail = "There are no cases at the start."
    finding = Finding("branching", detail, one, one, Estimate.exactly(0.0), curve=curve)
    return Assessment(question, (finding,))


def _with_structure(question: Question, methods: Collection[str], all_of: bool) -> Assessment:
    """Simulate the individuals, and leave the methods that count to the well-mixed twin."""
    mixed = replace(
        question,
        scenario=well_mixed(question.scenario),
        seed=subseed(question.seed, "twin"),
        engine=None,
    )
    twin = assess(mixed, methods, all_of=all_of)
    if "simulation" not in methods or not question.cases:
        return Assessment(question, (), twin=twin)
    sampled = simulated(question, follow_on=True)
    finding = replace(sampled.finding, early=sampled.phases.get("early"))
    return _with_runs(Assessment(question, (finding,), twin=twin), sampled)


def _with_runs(assessment: Assessment, sampled: Simulated | None) -> Assessment:
    if sampled is None:
        return assessment
    runs, apart = sampled.runs, {}
    # An infection that is absent from the start is in no race.
    times = np.where(runs.emptied[:, 1:] > 0, runs.emptied[:, 1:], np.inf)
    for column, name in enumerate(rivals(assessment.question)):
        first = times[:, column] < np.delete(times, column, axis=1).min(axis=1)
        curve = runs.curve(assessment.question.times, column + 1)
        apart[name] = Rival(curve, Estimate.share(int(first.sum()), len(runs)))
    return replace(assessment, phases=sampled.phases, rivals=apart)
