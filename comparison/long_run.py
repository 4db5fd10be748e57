"""Where the runs should end up: at an equilibrium, around a cycle, or at a final size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epicross.comparison import wording
from epicross.comparison.questions import Question
from epicross.comparison.setting import Setting
from epicross.comparison.subject import Subject
from epicross.model.codegen import Floats

_SETTLED = 0.25
"""Within this many tolerances of its limit, the ODE counts as having arrived."""
_LATEST_START = 0.8
_RELAXATIONS, _MOST_HORIZONS, _MOST_DOUBLINGS = 4.0, 4.0, 6
_AVERAGE = "The long-run mean"


def long_run_questions(
    subject: Subject, setting: Setting, tolerance: float, *, movable: bool
) -> Iterator[Question]:
    """Yield the questions that suit what the ODE settles on.

    Args:
        subject: The scenario.
        setting: Its runs' times.
        tolerance: The share of a range within which means agree.
        movable: Whether runs may be made with another start or horizon, as ours may.
    """
    attractor = subject.attractor
    if attractor.kind == "continuum":
        yield _final_size(subject, setting, tolerance, movable=movable)
        return
    if _is_over(setting) and setting.home is not None and _carriers(setting, setting.home) > 0:
        yield _at_the_end(setting, "The ODE has another wave to come, long after the horizon.")
        if not movable:
            return
    if attractor.kind == "cycle" and attractor.period:
        yield _over_cycles(subject, setting, attractor.period, movable=movable)
    elif setting.home is None:
        yield _over_second_half(setting, attractor.description)
    else:
        yield _at_equilibrium(subject, setting, tolerance, movable=movable)


def _at_equilibrium(
    subject: Subject, setting: Setting, tolerance: float, *, movable: bool
) -> Question:
    attractor, until = subject.attractor, setting.times[-1]
    per_head = attractor.kind == "fractions"
    remark = (
        "Only the fractions settle, so each population is rescaled to its first total." * per_head
    )
    question = Question(
        "equilibrium", setting, _AVERAGE, "the equilibrium", None, True, per_head, remark
    )
    if (start := _arrival(question, tolerance)) <= _LATEST_START * until:
        return replace(question, window=_window(setting.times, max(start, until / 2)))
    slow = "The ODE has not settled by the horizon"
    if attractor.relaxation_time:
        slow += f" (its relaxation time is {wording.number(attractor.relaxation_time)})"
    if per_head or not movable or setting.home is None:
        return replace(_over_second_half(setting, f"{slow}. {remark}".strip()), per_head=per_head)
    horizon = np.clip(
        _RELAXATIONS * (attractor.relaxation_time or 0), until, _MOST_HORIZONS * until
    )
    restarted = _restarted(subject, setting, setting.home, float(f"{horizon:.2g}"))
    remark = (
        f"{slow}, so these runs start at the equilibrium and last to t = "
        f"{wording.number(restarted.times[-1])}."
    )
    question = replace(question, setting=restarted, remark=remark)
    halfway = restarted.times[-1] / 2
    return replace(
        question,
        window=_window(restarted.times, halfway),
        to_home=_arrival(question, tolerance) <= halfway,
    )


def _over_cycles(subject: Subject, setting: Setting, period: float, *, movable: bool) -> Question:
    if setting.times[-1] < 2 * period and movable:
        setting = _extended(subject, setting, 2 * period)
    until = setting.times[-1]
    turns = max(1, int(until / 2 / period))
    remark = (
        f"The ODE settles on a cycle of period {wording.number(period, 4)}, so means are over "
        "whole periods."
    )
    window = _window(setting.times, max(until - turns * period, 0.0))
    return Question("equilibrium", setting, _AVERAGE, "the cycle's mean", window, remark=remark)


def _final_size(subject: Subject, setting: Setting, tolerance: float, *, movable: bool) -> Question:
    remark = "There is no endemic point: the ODE ends on a continuum of equilibria."

    def unfinished(candidate: Setting) -> bool:
        return _arrival(Question("", candidate, to_home=True), tolerance) == np.inf

    for _ in range(_MOST_DOUBLINGS if movable and setting.home is not None else 0):
        if unfinished(setting):
            setting = _extended(subject, setting, 2 * setting.times[-1])
    if unfinished(setting):
        remark += " It has not finished by the horizon."
    return _at_the_end(setting, remark)


def _at_the_end(setting: Setting, remark: str) -> Question:
    window = (setting.times == setting.times[-1]).astype(float)
    subject = f"At t = {wording.number(setting.times[-1])}, the mean"
    return Question("final_size", setting, subject, "the ODE's final size", window, remark=remark)


def _over_second_half(setting: Setting, remark: str) -> Question:
    window = _window(setting.times, setting.times[-1] / 2)
    against = "the ODE's own mean over the second half"
    return Question("equilibrium", setting, _AVERAGE, against, window, remark=remark)


def _arrival(question: Question, tolerance: float) -> float:
    """Return the time from which the ODE stays by its limit; infinite if it never arrives."""
    setting = question.setting
    distance = np.abs(question.viewed(setting.path) - question.target) / question.span
    away = np.flatnonzero(distance.max(axis=1) > _SETTLED * tolerance)
    return float(np.append(setting.times, np.inf)[away[-1] + 1 if away.size else 0])


def _window(times: Floats, start: float) -> Floats:
    """Return the trapezoid rule's weights for a mean from `start` on."""
    steps = np.diff(np.maximum(times, start))
    weights = np.append(steps, 0) + np.append(0, steps)
    weights[times < start] = 0.0
    normalised: Floats = weights / weights.sum() if weights.any() else (times == times[-1]) * 1.0
    return normalised


def _carriers(setting: Setting, states: Floats) -> Floats:
    model = setting.scenario.model
    return np.asarray(states[..., model.indices(model.carriers)].sum(axis=-1))


def _is_over(setting: Setting) -> bool:
    carriers = _carriers(setting, setting.path)
    return bool(carriers[-1] < min(0.5, carriers.max() / 100))


def _extended(subject: Subject, setting: Setting, until: float) -> Setting:
    return Setting.of(subject.twin.replace(until=float(until)), None, setting.home, setting.rivals)


def _restarted(subject: Subject, setting: Setting, state: Floats, until: float) -> Setting:
    """Return the setting that starts at `state`, with the parameters that the changes leave."""
    twin = subject.twin
    values = dict(zip(twin.model.parameters, subject.last_arguments.tolist(), strict=False))
    steady = twin.rebuilt(twin.tables() | {"changes": []}).replace(set=values, until=until)
    whole = np.where(state > 1e-6, np.maximum(np.rint(state), 1), 0)
    fresh = Setting.of(steady.starting_at(whole), None, setting.home, setting.rivals)
    return replace(fresh, span=np.maximum(fresh.span, setting.span))
