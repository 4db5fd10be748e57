"""The first generations of an outbreak: how fast it grows, and how often it takes off."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from epicross.comparison import wording
from epicross.comparison.lab import Lab, Sample
from epicross.comparison.thresholds.invasion import (
    LARGE_POPULATION,
    MARGIN,
    Invasion,
    mean_of,
    seeded,
    sequentially,
)
from epicross.comparison.verdicts import Check, Estimate, NotApplicable, worst
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.stochastic.branching import branching

_GROWTH_SHARE, _OUTBREAK_SHARE = 0.02, 0.2
_CASES = 1000
_GROWTH_OF_AN_OUTBREAK, _MOST_LIFETIMES = 100.0, 10.0
_MOST_INDEX_CLASSES = 4


class Growth:
    """Runs that start from many cases, in the mix that theory says will keep its proportions."""

    def __init__(
        self,
        lab: Lab,
        stage: Scenario,
        invasion: Invasion,
        population: float,
        cases: float,
        time: float,
    ) -> None:
        scenario = seeded(stage, invasion.free, population, cases * invasion.growth[1])
        self.time = time
        self.sample: Sample = lab.sample(scenario.replace(until=time), np.array([time]), "ssa")
        self._carriers = invasion.carriers
        self._cases = max(int(scenario.counts[invasion.carriers].sum()), 1)

    def rate(self, runs: Floats, error_rate: float) -> tuple[float, float]:
        """Return the exponential growth rate of the mean, and the half-width of its interval."""
        ratios = runs[:, 0, self._carriers].sum(axis=1) / self._cases
        mean, radius = mean_of(ratios, error_rate, 1 / self._cases)
        mean = max(mean, 1 / (self._cases * len(runs)))
        return math.log(mean) / self.time, radius / mean / self.time


def check_growth(lab: Lab, stage: Scenario, invasion: Invasion) -> Check:
    """Compare the early growth rate with the leading eigenvalue."""
    expected = invasion.growth[0]
    pace = max(abs(expected), 0.5 / invasion.lifetime)
    growth = Growth(lab, stage, invasion, LARGE_POPULATION, _CASES, 1 / pace)
    label, margin = f"growth rate of {invasion.infection}", MARGIN * lab.tolerance * pace

    def measure(runs: list[Floats], error_rate: float) -> list[Estimate]:
        return [Estimate(label, *growth.rate(runs[0], error_rate), expected, margin)]

    (estimate,), count = sequentially(lab, [growth.sample], _GROWTH_SHARE, measure)
    text = (
        f"In {count:,} ssa runs from {_CASES:,} cases in a vast population, cases change at the "
        f"rate {wording.estimate(estimate.value, estimate.radius)}; the leading eigenvalue is "
        f"{wording.number(expected, 4)}."
    )
    return Check(f"growth_rate:{invasion.infection}", estimate.verdict, text, (), (estimate,))


def check_outbreaks(lab: Lab, stage: Scenario, invasions: Sequence[Invasion]) -> Check:
    """Compare the share of single cases whose line lasts with the multitype branching process."""
    system, free = invasions[0].system, invasions[0].free
    process = branching(system.scenario, free)
    if process is None:
        raise NotApplicable(
            "a few cases do not act independently, so they are no branching process"
        )
    longest = _MOST_LIFETIMES * max(invasion.lifetime for invasion in invasions)
    time = min(math.log(_GROWTH_OF_AN_OUTBREAK) / max(abs(process.growth_rate), 1e-300), longest)
    classes = _index_classes(invasions)
    types = [process.positions.index(position) for position in classes]
    lasting, ever = 1 - process.by(time)[0, types], 1 - process.ultimate[types]
    one_case = np.eye(len(free))
    samples = [
        lab.sample(
            seeded(stage, free, LARGE_POPULATION, one_case[at]).replace(until=time),
            np.array([time]),
            "ssa",
        )
        for at in classes
    ]

    def measure(runs: list[Floats], error_rate: float) -> list[Estimate]:
        return [
            Estimate(
                f"outbreak from one {system.model.compartments[at]}",
                *mean_of(np.sign(each[:, 0] @ system.carrying), error_rate / len(runs), 1.0),
                float(expected),
                MARGIN * lab.tolerance / 2,
            )
            for at, each, expected in zip(classes, runs, lasting, strict=True)
        ]

    estimates, count = sequentially(lab, samples, _OUTBREAK_SHARE, measure)
    parts = [
        f"{wording.estimate(each.value, each.radius)} from one {system.model.compartments[at]} "
        f"({each.expected:.3f}; {final:.3f} for ever)"
        for at, each, final in zip(classes, estimates, ever, strict=True)
    ]
    text = (
        f"Over {count:,} ssa runs each, the chance that an outbreak lasts to t = "
        f"{wording.number(time)} is, with the branching process in brackets: "
        f"{wording.listed(parts)}."
    )
    verdict = worst(each.verdict for each in estimates)
    names = [system.model.compartments[at] for at in classes]
    details = {"major_outbreak_probability": dict(zip(names, ever, strict=True))}
    return Check("outbreak_probability", verdict, text, (), tuple(estimates), details)


def _index_classes(invasions: Sequence[Invasion]) -> list[int]:
    """Return where new cases appear, and then the classes that they pass through."""
    births = [each.carriers[at] for each in invasions for at in each.births]
    later = [
        each.carriers[at]
        for each in invasions
        for at in each.reached
        if each.matrices[0][:, at].any()
    ]
    return sorted(list(dict.fromkeys(births + later))[:_MOST_INDEX_CLASSES])
