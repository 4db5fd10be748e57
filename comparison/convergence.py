"""A ladder of sizes: do fluctuations fall as N^-1/2, and the mean's bias as 1/N, as theory says?"""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from epicross.comparison import wording
from epicross.comparison.fates import safe_from_loss
from epicross.comparison.lab import Lab
from epicross.comparison.ladder import Meter, Orders
from epicross.comparison.setting import Setting, telling_times
from epicross.comparison.verdicts import Check, NotApplicable, Verdict
from epicross.model.expressions import COMPARISONS, Apply, walk
from epicross.model.model import Model
from epicross.ode.integrate import integrate

_FACTORS = np.array([1, 2, 4, 8, 16])
_SHARE_OF_THE_REST, _SHARE_OF_THE_WHOLE = 0.8, 0.25
# The squared number of standard errors by which the bias should stand out on the bottom rung.
_CLEAR_SIGNAL = 100.0
_FEWEST_PLANNED, _FIRST_RUNS, _MOST_RUNS = 300, 128, 8192
_FEWEST_INDIVIDUALS = 100
# The expansion's first terms lead below these shares of a range.
_SMALL_BIAS, _SMALL_SPREAD = 0.04, 0.2
_KINKS = (*COMPARISONS, "abs", "min", "max", "floor", "ceil")


def check_convergence(lab: Lab, setting: Setting) -> Check:
    """Measure both orders on as much of the horizon as the budget allows."""
    bottom = _bottom_rung(lab, setting)
    meter = Meter(lab, bottom)
    samples = [lab.runs_of(bottom.larger(int(factor)), "ssa") for factor in _FACTORS]
    affordable = int(_allowance(lab) / sum(sample.cost for sample in samples))
    most = min(max(affordable, _FIRST_RUNS), _MOST_RUNS, samples[0].limit)
    for count, error_rate in lab.schedule(most, _FIRST_RUNS):
        rungs = [meter.rung(int(f), s.first(count)) for f, s in zip(_FACTORS, samples, strict=True)]
        fit = Orders(rungs, error_rate)
        if fit.verdict == "disagrees" or (fit.verdict == "agrees" and fit.bias_is_settled):
            break
    if fit.verdict != "agrees" and _has_kinks(setting.scenario.model):
        raise NotApplicable("a rate has a kink or a step, where the theory of fluctuations fails")
    smallest = smallest_population(setting, lab.tolerance)
    details = {
        "runs": count,
        "until": bottom.times[-1],
        "smallest_population": smallest,
        "ladder": [asdict(rung) for rung in rungs],
    }
    text = (
        f"From {wording.number(rungs[0].population)} to {wording.number(rungs[-1].population)} "
        f"individuals ({count:,} runs each, to t = {wording.number(bottom.times[-1])}), "
        f"{fit.text}. {_advice(fit.verdict, smallest)}"
    )
    return Check("convergence", fit.verdict, text, (), fit.estimates, details)


def smallest_population(setting: Setting, tolerance: float) -> float | None:
    """Return about the least size at which the mean keeps within tolerance of the whole path."""
    expansion = setting.formal_expansion
    if expansion is None:
        return None
    by_bias = (np.abs(expansion.bias) / (tolerance * setting.span)).max()
    size = setting.population * max(by_bias, safe_from_loss(setting, expansion).max())
    return max(float(f"{size:.2g}"), 1.0) if size < 1e12 else None


def _bottom_rung(lab: Lab, setting: Setting) -> Setting:
    """Begin where the expansion holds, on the longest horizon that leaves runs to show the bias."""
    expansion = setting.formal_expansion
    if expansion is None:
        raise NotApplicable(
            "there is no theory of fluctuations for so large a model, or for changes that depend "
            "on the state"
        )
    by_time = [
        (np.abs(expansion.bias) / (_SMALL_BIAS * setting.span)).max(axis=1),
        (expansion.variance / (_SMALL_SPREAD * setting.span) ** 2).max(axis=1),
        safe_from_loss(setting, expansion),
        np.full(len(setting.times), _FEWEST_INDIVIDUALS / max(setting.load.heads, 1)),
    ]
    factors = np.maximum.accumulate(np.max(by_time, axis=0))
    tallies = integrate(setting.scenario, setting.times, tally=True, rtol=1e-4).tallies
    assert tallies is not None
    costs = factors * [replace(setting.load, events=n).seconds("ssa") for n in tallies.sum(axis=1)]
    runs = np.minimum(_allowance(lab) / (_FACTORS.sum() * costs), _MOST_RUNS)
    usable = np.flatnonzero((runs >= _FEWEST_PLANNED) & (setting.times > 0))
    if not usable.size:
        raise NotApplicable("the budget is too small for a ladder of sizes")
    visible = np.square(expansion.bias[: usable[-1] + 1]) / np.maximum(
        expansion.variance[: usable[-1] + 1], 1e-9
    )
    signals = np.maximum.accumulate(visible.max(axis=1))[usable] * (runs / factors)[usable]
    end = usable[signals >= min(_CLEAR_SIGNAL, signals.max() / 2)][-1]
    times = telling_times(setting.scenario.replace(until=float(setting.times[end])))[::-3][::-1]
    return setting.resized(float(f"{factors[end]:.2g}"), times)


def _allowance(lab: Lab) -> float:
    return min(lab.allowance(_SHARE_OF_THE_REST), _SHARE_OF_THE_WHOLE * lab.budget)


def _has_kinks(model: Model) -> bool:
    nodes = (node for rate in model.rates for node in walk(rate) if isinstance(node, Apply))
    return any(node.op in _KINKS and node.names & model.index.keys() for node in nodes)


def _advice(verdict: Verdict, smallest: float | None) -> str:
    if verdict == "inconclusive":
        return "A larger --budget would narrow these intervals."
    if smallest is None:
        return "No realistic population keeps the mean on the ODE over the whole horizon."
    return f"The ODE is good to the tolerance from about {wording.number(smallest)} individuals."
