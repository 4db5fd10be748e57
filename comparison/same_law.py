"""Two exact engines have the same law at every size, so a plain two-sample test applies."""

from __future__ import annotations

import numpy as np

from epicross.comparison import wording
from epicross.comparison.engines import load_of
from epicross.comparison.lab import Lab
from epicross.comparison.setting import shrunk, telling_times
from epicross.comparison.verdicts import Check, Estimate, NotApplicable
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.stochastic.streams import subseed

FALSE_ALARM_RATE = 0.001

_SHARE = 0.1
_POPULATION = 200
_PLANNED_RUNS, _MOST_RUNS, _REFERENCE_RUNS_EACH = 200, 800, 4
_TIMES = 10
_PERMUTATIONS = 1999
_POWER_QUANTILE = 0.84  # The normal quantile for a power of 80%.


def check_same_law(lab: Lab, scenario: Scenario, engine: str) -> Check:
    """Compare an engine of individuals with ``ssa``, in a small population where both are cheap."""
    if not all(flow.single for flow in scenario.model.flows):
        raise NotApplicable("some transitions move several at once, which individuals cannot do")
    small = shrunk(scenario, min(1.0, _POPULATION / max(int(scenario.counts.sum()), 1)))
    cost = _PLANNED_RUNS * load_of(small).seconds(engine)
    reach = float(np.clip(lab.allowance(_SHARE) / cost, 1e-3, 1))
    small = small.replace(until=small.until * reach)
    fine = telling_times(small)
    times = fine[np.linspace(0, len(fine) - 1, _TIMES + 1).astype(int)[1:]]

    tested, reference = lab.sample(small, times, engine), lab.sample(small, times, "ssa")
    count = min(lab.most(tested, _SHARE), _MOST_RUNS)
    first, second = tested.first(count), reference.first(_REFERENCE_RUNS_EACH * count)
    chance = np.random.default_rng(subseed(lab.seed, "permutations"))
    scores, null = _permuted(first, second, chance)
    p_value = float((1 + (null >= scores.max() - 1e-6).sum()) / (1 + len(null)))
    critical = np.quantile(null, 1 - FALSE_ALARM_RATE)
    detectable = float((critical + _POWER_QUANTILE) * np.sqrt(1 / len(first) + 1 / len(second)))

    sample = (
        f"{count:,} {engine} runs and {len(second):,} ssa runs of {small.counts.sum():,} "
        f"individuals, to t = {wording.number(small.until)},"
    )
    details = {
        "runs": count,
        "population": int(small.counts.sum()),
        "until": small.until,
        "p_value": p_value,
        "detectable_difference": detectable,
    }
    estimates = tuple(
        _contrast(name, times, first[..., column], second[..., column], critical)
        for column, name in enumerate(small.model.compartments)
    )
    if p_value > FALSE_ALARM_RATE:
        text = (
            f"{sample} do not differ in mean or spread (p = {p_value:.2g}). A shift of "
            f"{detectable:.2g} standard deviations would have been seen."
        )
        return Check(f"{engine}_vs_ssa", "agrees", text, (), estimates, details)
    kind, time, column = np.unravel_index(scores.argmax(), (2, *first.shape[1:]))
    one, other = (
        float((np.std if kind else np.mean)(runs[:, time, column])) for runs in (first, second)
    )
    text = (
        f"{sample} differ (p = {p_value:.2g}), most in the {'spread' if kind else 'mean'} of "
        f"{small.model.compartments[column]} at t = {wording.number(times[time])}: "
        f"{wording.number(one)} against {wording.number(other)}."
    )
    return Check(f"{engine}_vs_ssa", "disagrees", text, (), estimates, details)


def _contrast(name: str, times: Floats, first: Floats, second: Floats, critical: float) -> Estimate:
    """Return a compartment's mean where it differs most, with the gap that chance allows."""
    errors = np.concatenate([first, second]).std(axis=0) * np.sqrt(1 / len(first) + 1 / len(second))
    errors = np.maximum(errors, 1 / len(first))
    at = (np.abs(first.mean(axis=0) - second.mean(axis=0)) / errors).argmax()
    label = f"{name} at t = {wording.number(times[at])}"
    return Estimate(label, first[:, at].mean(), 0.0, second[:, at].mean(), critical * errors[at])


def _permuted(first: Floats, second: Floats, chance: np.random.Generator) -> tuple[Floats, Floats]:
    """Return each feature's standard score, and the largest score under each relabelling.

    The features are the counts and their distances from the pooled mean. Relabelling makes the
    test exact however skewed and correlated they are.
    """
    pooled = np.concatenate([first, second]).reshape(len(first) + len(second), -1)
    features = np.hstack([pooled, np.abs(pooled - pooled.mean(axis=0))])
    features -= features.mean(axis=0)
    features /= np.maximum(features.std(axis=0), 1e-9) * np.sqrt(
        len(first) * len(second) / len(pooled)
    )
    labels = np.tile(np.arange(len(pooled)) < len(first), (_PERMUTATIONS, 1))
    relabelled = chance.permuted(labels, axis=1) @ features
    return np.abs(features[: len(first)].sum(axis=0)), np.abs(relabelled).max(axis=1)
