"""What a scenario's departures from the ODE do, measured apart from what its size does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epicross.comparison import wording
from epicross.comparison.intervals import ERROR_RATE, Band
from epicross.comparison.lab import Lab, Sample
from epicross.comparison.questions import Question
from epicross.comparison.setting import Setting
from epicross.model.codegen import Floats
from epicross.model.departures import departures, well_mixed
from epicross.model.scenario import Scenario

_SHARE = 0.35
_MOST_RUNS = 2048


@dataclass(frozen=True)
class Effect:
    """How far one thing moves the mean, where it moves it most.

    Attributes:
        name: ``"size"``, ``"structure"`` for all departures together, or one departure's key.
        explanation: The same in a sentence.
        gap_interval: Bounds on the largest shift, in tolerances.
        runs: How many runs it rests on.
    """

    name: str
    explanation: str
    gap_interval: tuple[float, float]
    runs: int


def measure_structure(
    lab: Lab, scenario: Scenario, twin: Setting
) -> tuple[tuple[Effect, ...], Floats]:
    """Return the effects, and the mean path of the scenario as it was written.

    Size is the twin's runs against the ODE. Structure is the scenario's runs against the twin's,
    which have the same size, so that size cancels.
    """
    question, all_departures = Question("structure", twin), departures(scenario)
    variants = {"structure": (scenario, "Structure")}
    for each in all_departures if len(all_departures) > 1 else ():
        alone = well_mixed(scenario, keep=[each])
        variants[".".join(each.key)] = alone, f"On its own, the fact that {each.description}"
    share = _SHARE / (len(variants) + 1)

    def mean_of(sample: Sample) -> Band:
        return question.mean(sample.first(min(lab.most(sample, share), _MOST_RUNS)), ERROR_RATE)

    def effect(name: str, subject: str, mean: Band, baseline: Band | Floats, other: str) -> Effect:
        gap = mean.minus(baseline).per(lab.tolerance * twin.span)
        centre = baseline.centre if isinstance(baseline, Band) else baseline
        sizes = f"{wording.number(gap.least, 2)} to {wording.number(gap.most, 2)} tolerances"
        contrast = question.contrast(mean, gap.worst, centre)
        text = f"{subject} moves the mean by {sizes} from {other} ({contrast})."
        return Effect(name, text, (gap.least, gap.most), mean.runs)

    mixed = mean_of(lab.runs_of(twin, "ssa"))
    means = {
        name: mean_of(lab.sample(variant, twin.times, "agents", load=twin.load))
        for name, (variant, _) in variants.items()
    }
    effects = [effect("size", "Size", mixed, twin.path, "the ODE")]
    effects += [
        effect(name, subject, means[name], mixed, "that of the well-mixed twin")
        for name, (_, subject) in variants.items()
    ]
    return tuple(effects), np.asarray(means["structure"].centre)
