"""The value of a parameter at which simulated outbreaks stop growing, on a ladder of sizes."""

from __future__ import annotations

import math

import numpy as np

from epicross.comparison import wording
from epicross.comparison.intervals import ERROR_RATE, quantile
from epicross.comparison.lab import Lab
from epicross.comparison.thresholds.early import Growth
from epicross.comparison.thresholds.invasion import Invasion, sequentially
from epicross.comparison.verdicts import Check, Estimate
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.ode.system import System

_SHARE = 0.04
_POPULATIONS = (1e3, 1e4, 1e5, 1e6, 1e9)
_STEPS = np.linspace(-1, 1, 5)
# Trial values reach as far as changes the growth over one lifetime by this, or the value by that.
_GROWTH_REACH, _VALUE_REACH = 0.2, 0.3


def check_critical(
    lab: Lab, stage: Scenario, invasion: Invasion, parameter: str, expected: float, name: str
) -> Check:
    """Find where growth changes sign, in runs that start from the root of N cases among N.

    So many cases use up a share of the susceptibles that falls as N grows, and the estimate nears
    the analytical value.
    """
    at_threshold = _at(invasion, parameter, expected)
    values = _trial_values(at_threshold, parameter, expected)
    trials = [(stage.replace(set={parameter: v}), _at(invasion, parameter, v)) for v in values]
    margin = lab.tolerance * (abs(expected) or float(np.ptp(values)))

    def estimate_at(population: float) -> Estimate:
        growths = [
            Growth(lab, scenario, each, population, math.sqrt(population), at_threshold.lifetime)
            for scenario, each in trials
        ]

        def measure(runs: list[Floats], error_rate: float) -> list[Estimate]:
            rates, radii = np.transpose(
                [g.rate(r, ERROR_RATE) for g, r in zip(growths, runs, strict=True)]
            )
            root, error = _root(values, rates, radii / quantile(ERROR_RATE, len(runs[0])))
            radius = error * quantile(error_rate, len(runs[0]))
            return [Estimate(f"N = {wording.number(population)}", root, radius, expected, margin)]

        return sequentially(lab, [growth.sample for growth in growths], _SHARE, measure)[0][0]

    estimates = tuple(estimate_at(population) for population in _POPULATIONS)
    first, last = (
        f"{wording.estimate(each.value, each.radius)} with {each.label}"
        for each in (estimates[0], estimates[-1])
    )
    text = (
        f"Simulated outbreaks of {invasion.infection} stop growing at {parameter} = {first} and "
        f"{last}; its reproduction number is 1 at {wording.number(expected, 5)}."
    )
    if estimates[-1].verdict == "inconclusive":
        text += " A larger --budget would narrow the interval."
    details = {"parameter": parameter, "infection": invasion.infection, "populations": _POPULATIONS}
    return Check(name, estimates[-1].verdict, text, (), estimates, details)


def _at(invasion: Invasion, parameter: str, value: float) -> Invasion:
    system: System = invasion.system
    return Invasion.of(system.at(system.varied(parameter, value)), invasion.infection)


def _trial_values(invasion: Invasion, parameter: str, centre: float) -> Floats:
    unit = abs(centre) or 1.0
    slope = (_at(invasion, parameter, centre - 1e-4 * unit).growth[0] - invasion.growth[0]) / 1e-4
    reach = unit * min(_GROWTH_REACH / max(abs(slope) * invasion.lifetime, 1e-9), _VALUE_REACH)
    system = invasion.system
    for _ in range(30):
        if system.is_valid(system.varied(parameter, centre + reach * _STEPS)).all():
            break
        reach /= 2
    values: Floats = centre + reach * _STEPS
    return values


def _root(values: Floats, rates: Floats, errors: Floats) -> tuple[float, float]:
    """Fit a parabola by weighted least squares; return its nearest zero and that zero's error."""
    coefficients, covariance = np.polyfit(_STEPS, rates, 2, w=1 / errors, cov="unscaled")
    curve, slope, level = coefficients
    discriminant = slope**2 - 4 * curve * level
    if discriminant <= 0:
        return float(values.mean()), math.inf
    root = -2 * level / (slope + math.copysign(math.sqrt(discriminant), slope))
    powers = np.array([root**2, root, 1.0])
    reach = float(np.ptp(values)) / 2
    return float(values.mean() + reach * root), reach * math.sqrt(
        powers @ covariance @ powers / discriminant
    )
