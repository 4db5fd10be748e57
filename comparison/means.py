"""Judges a mean of our own runs: within tolerance, or not, and if not whether size explains it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from epicross.comparison import wording
from epicross.comparison.diagnosis import Diagnosis, diagnose
from epicross.comparison.fates import FLUCTUATIONS, fates
from epicross.comparison.lab import FEWEST_RUNS, Lab, Sample
from epicross.comparison.questions import Question
from epicross.comparison.trial import Trial
from epicross.comparison.verdicts import Check, Verdict
from epicross.model import limits
from epicross.model.codegen import Floats

_ENOUGH_RUNS = 64
# A gap that falls at least as N^-1/2 keeps at most half of itself over a fourfold step.
_STEP, _NOT_FALLING = 4, 0.6
_MUCH_CHEAPER, _WORTH_A_SECOND_SAMPLE = 4, 2
_OWN_SIZE_SHARE, _LARGER_SHARE = 0.45, 0.4
# This much of the budget is spent before the first look, to measure the runs' fates well.
_CHEAP_SHARE = 0.01


def judge(lab: Lab, question: Question) -> tuple[Check, Trial]:
    """Answer a question at its own size, or as near as the budget allows, then at a larger one."""
    trial = _tried(lab, *_planned(lab, question), _OWN_SIZE_SHARE)
    closer = _closer_look(lab, trial)
    return _concluded(lab, closer or trial, _caveat(question, trial)), trial


def _closer_look(lab: Lab, trial: Trial) -> Trial | None:
    """If only the start of the path is in doubt, draw many more runs that end there."""
    question, gap = trial.question, trial.gap
    if question.window is not None or gap.outcome != "undecided" or gap.differs.any():
        return None
    bounds = (np.abs(gap.centre) + gap.radius).max(axis=1)
    rows = int(np.flatnonzero(bounds > 1)[-1]) + 1
    if not 1 < rows < len(bounds):
        return None
    start = question.setting.cut(rows)
    sample = lab.runs_of(start, trial.label)
    if lab.affordable(sample, _OWN_SIZE_SHARE) < _WORTH_A_SECOND_SAMPLE * len(trial.runs):
        return None
    asked = replace(
        question,
        setting=start,
        subject=f"Up to t = {wording.number(start.times[-1])}, the mean",
        remark=f"After that, the mean of {len(trial.runs):,} runs over the whole horizon is "
        f"within {wording.tolerances(bounds[rows:].max())}.",
    )
    return _tried(lab, asked, sample, _OWN_SIZE_SHARE)


def _concluded(lab: Lab, trial: Trial, caveat: str) -> Check:
    question = trial.question
    diagnosis = diagnose(question, trial.runs, trial.gap, lab.tolerance)
    if trial.gap.outcome == "within":
        return trial.check("agrees", trial.agreement + caveat, diagnosis)
    # Scatter is no finding if it is the user's limit on runs that leaves the mean unknown.
    if diagnosis.names and not (lab.most_runs and diagnosis.names == (FLUCTUATIONS,)):
        verdict, text, larger = _at_a_larger_size(lab, trial, diagnosis)
        return trial.check(verdict, text + caveat, diagnosis, larger=larger.details)
    if quieter := _agreement_with_less_noise(lab, trial):
        predicted = (question.predicted_bias / question.span).max() / lab.tolerance
        text = (
            f"{quieter.agreement} That size was used because the budget cannot pin down the mean "
            f"of {wording.number(question.setting.population)}, where {len(trial.runs):,} "
            f"{trial.label} runs show no material difference (up to "
            f"{wording.number(trial.gap.most, 2)} "
            f"tolerances) and theory gives {wording.number(predicted, 2)}."
        )
        return trial.check("agrees", text + caveat, diagnosis, larger=quieter.details)
    text = (
        f"{trial.difference}. About {trial.gap.runs_to_decide():,} runs would settle it: "
        f"{_remedy(lab)}."
    )
    return trial.check("inconclusive", text + caveat, diagnosis)


def _agreement_with_less_noise(lab: Lab, trial: Trial) -> Trial | None:
    """Where neither the runs nor theory hint at a difference, settle it in a larger population."""
    question = trial.question
    expected = question.setting.expansion and np.isfinite(question.runs_needed(lab.tolerance)).all()
    if lab.most_runs or not expected or fates(question.setting, trial.runs).any():
        return None
    factor, engine = _larger_size(lab, question)
    asked = question.on(question.setting.larger(factor))
    sample = lab.runs_of(asked.setting, engine)
    if lab.affordable(sample, 1.0) < FEWEST_RUNS:
        return None
    larger = _tried(lab, asked, sample, _LARGER_SHARE)
    return larger if larger.gap.outcome == "within" else None


def _at_a_larger_size(lab: Lab, trial: Trial, diagnosis: Diagnosis) -> tuple[Verdict, str, Trial]:
    """Size explains a gap that closes, but for what theory leaves, in a larger population."""
    question = trial.question
    factor, engine = _larger_size(lab, question)

    def tried(multiple: int) -> Trial:
        asked = question.on(question.setting.larger(multiple))
        sample = lab.runs_of(asked.setting, engine)
        return _tried(lab, asked, sample, _LARGER_SHARE, slack=2 * asked.predicted_bias)

    larger = tried(factor)
    size = (
        f"{wording.number(larger.question.setting.population)} individuals ({len(larger.runs):,} "
        f"{engine} runs)"
    )
    if larger.gap.outcome == "within":
        text = f"{trial.difference}, because of {diagnosis.text}. {_closing(lab, larger, size)}"
        return "finite_size", text, larger
    trusted = engine != "tau" or lab.engine == "tau"
    if larger.gap.outcome == "beyond" and trusted:
        middle = tried(factor // _STEP)
        if larger.gap.least > _NOT_FALLING * abs(middle.gap.centre[larger.gap.worst]):
            text = (
                f"{trial.difference}. Size does not explain it: with {size} the gap is still "
                f"{wording.tolerances(larger.gap.least)} or more {larger.widest}."
            )
            return "disagrees", text, larger
    text = (
        f"{trial.difference}, and with {size} the gap is not yet shown to close {larger.widest}. "
        f"To settle it, {_remedy(lab)}."
    )
    return "inconclusive", text, larger


def _closing(lab: Lab, larger: Trial, size: str) -> str:
    question = larger.question
    if (plain := question.gap(larger.mean, lab.tolerance)).outcome == "within":
        return f"With {size} it is within {wording.tolerances(plain.most)}."
    void = np.flatnonzero(~np.isfinite(question.predicted_bias).all(axis=1))
    if not void.size:
        return f"With {size} it is within tolerance but for the 1/N term that theory predicts."
    time = wording.number(question.setting.times[void[0]])
    return (
        f"With {size} it matches theory until t = {time}, when chance takes over even at that size."
    )


def _tried(
    lab: Lab, question: Question, sample: Sample, share: float, slack: Floats | float = 0.0
) -> Trial:
    """Draw runs until the test is decided or the allowance is spent."""
    # By the rule of three, fewer runs could miss a rare fate that moves the mean by a tolerance.
    first = max(math.ceil(3 / lab.tolerance), int(lab.budget * _CHEAP_SHARE / sample.cost))
    for count, error_rate in lab.schedule(lab.most(sample, share), first):
        mean = question.mean(sample.first(count), error_rate)
        gap = mean.minus(question.target).per(lab.tolerance * question.span + slack)
        # If no run has kept the ODE's course, more will hardly help.
        if gap.outcome != "undecided" or not mean.runs:
            break
    return Trial(question, sample.label, sample.first(count), mean, gap, lab.tolerance)


def _planned(lab: Lab, question: Question) -> tuple[Question, Sample]:
    """Prefer the size asked for, then a smaller one that is still quiet enough, then leaps."""
    own = lab.runs_of(question.setting, lab.engine)
    affordable = len(own.runs) + lab.allowance(_OWN_SIZE_SHARE) / own.cost
    if affordable >= max(question.runs_needed(lab.tolerance).max(), _ENOUGH_RUNS):
        return question, own
    if affordable < _ENOUGH_RUNS:
        factor = max(affordable / _ENOUGH_RUNS, FEWEST_RUNS / question.setting.population)
        smaller = question.on(question.setting.resized(float(f"{min(factor, 1):.1g}")))
        if (
            lab.engine in ("mesa", "agents")
            or smaller.runs_needed(lab.tolerance).max() <= _ENOUGH_RUNS
        ):
            return smaller, lab.runs_of(smaller.setting, lab.engine)
    if lab.engine == "ssa":
        leaping = lab.runs_of(question.setting, "tau")
        if leaping.cost * _MUCH_CHEAPER < own.cost and affordable < own.limit:
            return question, leaping
    return question, own


def _larger_size(lab: Lab, question: Question) -> tuple[int, str]:
    """Choose the least multiple at which theory expects agreement, wherever that is possible."""
    setting = question.setting
    room = limits.COUNT / 100 / max(setting.path.max(), 1.0)
    factors = [_STEP**power for power in range(1, 13) if power == 1 or _STEP**power <= room]
    needs = [question.on(setting.larger(factor)).runs_needed(lab.tolerance) for factor in factors]
    # Leaps cost the same at any size, so theirs is chosen to need very few runs.
    quiet = [int((need <= FEWEST_RUNS / 2).sum()) for need in needs]
    best = quiet.index(max(quiet))
    for factor, need in zip(factors[: best + 1], needs, strict=False):
        exact = lab.runs_of(setting.larger(factor), "ssa")
        affordable = min(lab.affordable(exact, _LARGER_SHARE), 4 * _ENOUGH_RUNS)
        enough = affordable >= FEWEST_RUNS and (need <= affordable).sum() >= max(quiet)
        if enough and lab.engine != "tau":
            return factor, "ssa"
    return factors[best], "tau"


def _caveat(asked: Question, trial: Trial) -> str:
    population = wording.number(asked.setting.population)
    if trial.question.setting is not asked.setting:
        return f" The budget does not reach the scenario's {population} individuals."
    return " The tau engine is approximate." if trial.label == "tau" else ""


def _remedy(lab: Lab) -> str:
    return "raise --runs" if lab.most_runs else "raise --budget"
