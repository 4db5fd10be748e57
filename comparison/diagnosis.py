"""Names the effects of size behind a gap, and puts what theory predicts beside each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epicross.comparison import fates, wording
from epicross.comparison.intervals import Band, Cell
from epicross.comparison.questions import Question
from epicross.comparison.setting import Setting
from epicross.model.codegen import Floats
from epicross.stochastic.branching import branching

_MATERIAL_PART = 0.1
# Runs that scatter by this many tolerances say little about the ODE, wherever their mean is.
_WILD_SPREAD = 5.0


@dataclass(frozen=True)
class Diagnosis:
    """The causes of a gap.

    Attributes:
        names: The causes, largest first. There are none if no difference has been shown.
        text: The same with their measurements, to follow "because of".
        left_out: A sentence on the runs that a conditional mean leaves out, if there are any.
        details: The numbers.
    """

    names: tuple[str, ...]
    text: str
    left_out: str
    details: dict[str, Any]


def diagnose(question: Question, runs: Floats, gap: Band, tolerance: float) -> Diagnosis:
    """Explain `gap`, the distance in tolerances of the question's mean from its target."""
    setting = question.setting
    shares = fates.shares(fates.fates(setting, runs))
    lost = [
        fates.Cause(name, 0.0, share)
        for name, share in shares.items()
        if share and name != fates.TYPICAL
    ]
    lost.sort(key=lambda cause: -shares[cause.name])
    details: dict[str, Any] = {"fates": shares}
    if shares[fates.EARLY_EXTINCTION]:
        details["branching_probability"] = early_extinction_chance(setting)
    cell = gap.worst
    found = _found(question, runs, gap, lost)
    phrases = [_phrase(cause, question, cell, details) for cause in found]
    if not found and gap.runs > 1:
        found, phrases = _scatter(question, runs, tolerance)
    left_out = ""
    if lost and question.window is not None:
        left_out = (
            f"Left out: {wording.listed([_phrase(c, question, cell, details) for c in lost])}."
        )
    return Diagnosis(
        tuple(cause.name for cause in found), wording.listed(phrases), left_out, details
    )


def early_extinction_chance(setting: Setting) -> float | None:
    """Return the branching process's chance that the first cases die out, if it applies."""
    scenario = setting.scenario
    if scenario.model.depends_on_time:
        return None
    process = branching(scenario, scenario.state)
    if process is None or process.arrivals.any():
        return None
    return float(process.from_state(scenario.counts))


def _found(
    question: Question, runs: Floats, gap: Band, lost: list[fates.Cause]
) -> list[fates.Cause]:
    if question.window is None:
        parts = fates.causes(question.setting, runs, gap.differs) if gap.differs.any() else []
        material = [cause for cause in parts if cause.part >= _MATERIAL_PART]
        return sorted(material, key=lambda cause: -cause.part)
    if gap.differs.any():
        return [fates.Cause(fates.BIAS, 0.0)]
    return lost if gap.runs < len(runs) / 2 else []


def _scatter(
    question: Question, runs: Floats, tolerance: float
) -> tuple[list[fates.Cause], list[str]]:
    spread = question.values(runs).std(axis=0, ddof=1)
    relative = spread / (tolerance * question.span)
    if relative.max() < _WILD_SPREAD:
        return [], []
    row, compartment = map(int, np.unravel_index(relative.argmax(), relative.shape))
    cell = row, compartment
    phrase = (
        f"fluctuations (single runs have a standard deviation of {wording.number(spread[cell])} "
        f"in {question.place(cell)})"
    )
    return [fates.Cause(fates.FLUCTUATIONS, 0.0)], [phrase]


def _phrase(cause: fates.Cause, question: Question, cell: Cell, details: dict[str, Any]) -> str:
    if cause.measure is None:
        predicted = question.predicted_bias[cell]
        known = 0 < predicted < question.span[cell[1]]
        return cause.name + (
            f" (theory gives {wording.number(predicted, 2)} individuals)" * bool(known)
        )
    if cause.name == fates.TIMING_JITTER:
        return (
            f"{cause.name} (runs are early or late by about {wording.number(cause.measure, 2)} in "
            "time)"
        )
    measured = f"{wording.percent(cause.measure)} of runs"
    if cause.name == fates.EARLY_EXTINCTION and (chance := details["branching_probability"]):
        measured += f"; the branching process gives {wording.percent(chance)}"
    return f"{cause.name} ({measured})"
