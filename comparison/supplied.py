"""Judges a user's runs. They come at one size, so our exact runs say what that size explains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epicross.comparison import wording
from epicross.comparison.diagnosis import diagnose
from epicross.comparison.ensembles import Ensemble
from epicross.comparison.intervals import ERROR_RATE, Band, band
from epicross.comparison.lab import FEWEST_RUNS, Lab, Sample
from epicross.comparison.questions import Question
from epicross.comparison.setting import Setting
from epicross.comparison.subject import Subject
from epicross.comparison.trial import Trial
from epicross.comparison.verdicts import Check, NotApplicable, Verdict
from epicross.model.codegen import Floats

_SHARE = 0.6
_REFERENCE_RUNS_EACH, _FEWEST_REFERENCE_RUNS = 4, 512
# The exact process explains a wide gap if it accounts for all but this share of it.
_UNEXPLAINED = 0.25
_SPREAD_FACTOR = 1.5
_SPREAD_ERROR_RATE = 0.001


@dataclass(frozen=True)
class Supplied:
    """A user's runs, and ours of the same scenario.

    Attributes:
        lab: The source of our runs.
        ensemble: Theirs.
        reference: Ours.
        structured: Whether the scenario departs from the ODE on purpose, so that matching our runs
            is all that can be asked.
    """

    lab: Lab
    ensemble: Ensemble
    reference: Sample
    structured: bool

    @classmethod
    def of(cls, lab: Lab, ensemble: Ensemble, subject: Subject, setting: Setting) -> Supplied:
        """Choose the reference: individuals for structure, leaps if exact runs cost too much."""
        if subject.structured:
            scenario = subject.scenario.replace(until=float(setting.times[-1]))
            return cls(lab, ensemble, lab.sample(scenario, setting.times, "agents"), True)
        exact = lab.runs_of(setting, "ssa")
        affordable = lab.allowance(_SHARE) >= FEWEST_RUNS * exact.cost
        return cls(lab, ensemble, exact if affordable else lab.runs_of(setting, "tau"), False)

    def judge(self, question: Question) -> tuple[Check, Trial]:
        """Answer a question with the user's runs, asking for more until it is decided."""
        tolerance, sample = self.lab.tolerance, self.ensemble.sample
        most_exact = self.lab.most(self.reference, _SHARE)
        for count, error_rate in self._looks():
            mean = question.mean(sample.first(count), error_rate)
            trial = Trial(
                question,
                sample.label,
                sample.first(count),
                mean,
                question.gap(mean, tolerance),
                tolerance,
            )
            if trial.gap.outcome == "within" and not self.structured:
                diagnosis = diagnose(question, trial.runs, trial.gap, tolerance)
                return trial.check("agrees", trial.agreement, diagnosis), trial
            wanted = max(_REFERENCE_RUNS_EACH * count, _FEWEST_REFERENCE_RUNS)
            ours = self.reference.first(min(wanted, most_exact))
            exact = question.mean(ours, error_rate)
            apart = mean.minus(exact).per(tolerance * question.span)
            if apart.outcome == "beyond" or (
                apart.outcome == "within" and (self.structured or trial.gap.outcome == "beyond")
            ):
                break
        size_effect = question.gap(exact, tolerance)
        diagnosis = diagnose(question, ours, size_effect, tolerance)
        verdict = self._verdict(trial.gap, apart, size_effect)
        details = {"reference_runs": len(ours), "gap_from_reference": [apart.least, apart.most]}
        reference = f"{len(ours):,} {self.reference.label} runs of the scenario"
        contrast = question.contrast(mean, apart.worst, exact.centre)
        match verdict:
            case "disagrees":
                text = (
                    f"{trial.opening} is {wording.tolerances(apart.least)} or more from "
                    f"that of {reference} ({contrast}). Size does not explain this, since both "
                    "have the same size."
                )
            case "finite_size":
                text = (
                    f"{trial.difference}, because of {diagnosis.text}. It is within "
                    f"{wording.tolerances(apart.most)} of {reference}, which differ in "
                    "the same way."
                )
            case "agrees":
                text = (
                    f"{trial.opening} is within {wording.tolerances(apart.most)} of "
                    f"that of {reference} ({contrast})."
                )
            case _:
                text = (
                    f"{trial.difference}. About {apart.runs_to_decide():,} runs would show "
                    f"whether it matches {reference}."
                )
        return trial.check(verdict, text, diagnosis, **details), trial

    def check_spread(self, span: Floats) -> Check:
        """Catch runs that scatter far more or less than they should, as when all share one seed."""
        theirs = self.ensemble.sample.runs
        wanted = max(len(theirs), len(self.reference.runs), _FEWEST_REFERENCE_RUNS)
        ours = self.reference.first(min(wanted, self.lab.most(self.reference, _SHARE)))
        (low, high), (least, most) = _scatter(theirs, span), _scatter(ours, span)
        if least <= 0 or not math.isfinite(high):
            raise NotApplicable(
                "there are too few runs, or they vary too little, to compare spreads"
            )
        low, high = max(low, 0.0) / most, high / least
        differs = low > _SPREAD_FACTOR or high < 1 / _SPREAD_FACTOR
        text = (
            f"The {len(theirs):,} supplied runs scatter {low:.2f} to {high:.2f} times as widely "
            f"as {len(ours):,} {self.reference.label} runs of the scenario."
        )
        if differs:
            text += (
                " Check that each has a seed of its own, and that individuals act independently."
            )
        return Check(
            "spread",
            "disagrees" if differs else "agrees",
            text,
            details={"ratio_interval": [low, high]},
        )

    def _looks(self) -> Iterator[tuple[int, float]]:
        limit = self.ensemble.sample.limit
        if self.ensemble.complete:
            return iter([(limit, ERROR_RATE)])
        return self.lab.schedule(limit, 2 * FEWEST_RUNS)

    def _verdict(self, gap: Band, apart: Band, size_effect: Band) -> Verdict:
        if apart.outcome == "beyond":
            return "disagrees"
        if self.structured:
            return "agrees" if apart.outcome == "within" else "inconclusive"
        explained = apart.outcome == "within" or apart.most <= _UNEXPLAINED * gap.least
        return "finite_size" if explained and size_effect.differs.any() else "inconclusive"


def _scatter(runs: Floats, span: Floats) -> tuple[float, float]:
    """Return an interval for the mean distance from the median, which rare fates do not swamp."""
    distances = (np.abs(runs - np.median(runs, axis=0)) / span).mean(axis=(1, 2), keepdims=True)
    mean = band(distances, _SPREAD_ERROR_RATE)
    return (mean.centre - mean.radius).item(), (mean.centre + mean.radius).item()
