"""A backward bifurcation: an established infection lasts past where a new one can start."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np

from epicross.comparison import wording
from epicross.comparison.engines import load_of
from epicross.comparison.fates import FADE_OUT
from epicross.comparison.intervals import ERROR_RATE, quantile
from epicross.comparison.lab import FEWEST_RUNS, Lab
from epicross.comparison.thresholds.invasion import Invasion, with_transitions
from epicross.comparison.verdicts import Check, Estimate, NotApplicable
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.ode.disease_free import disease_free
from epicross.ode.equilibria import equilibria
from epicross.ode.integrate import integrate

_SHARE = 0.6
_BISECTIONS = 8
# Positions along the loop: 0 is the fold, and 1 is where the reproduction number is 1.
_LOOP = (-0.3, 0.15, 0.35, 0.55, 0.75, 1.15, 1.4)
_RARE = 0.002
_SMALLER = 10


@dataclass(frozen=True)
class LoopPoint:
    """The mean share of the population that is infected at the end, from each of two starts."""

    value: float
    from_endemic: float
    from_rare: float


def check_hysteresis(
    lab: Lab, invasion: Invasion, parameter: str, threshold: float, fold: float, name: str
) -> Check:
    """Find the fold by bisection at two sizes, and trace the loop between the two thresholds."""
    bench = _Bench(lab, invasion, parameter, threshold, fold)
    work = FEWEST_RUNS * (_BISECTIONS * (1 + 1 / _SMALLER) + 2 * len(_LOOP) / _SMALLER)
    cost = work * load_of(bench.scenario(fold, bench.endemic, 1e4)).seconds("ssa")
    population = float(f"{np.clip(1e4 * lab.allowance(_SHARE) / cost, 1e3, 1e7):.1g}")
    small, large = bench.collapse(population / _SMALLER), bench.collapse(population)
    loop = [bench.loop_point(position, population / _SMALLER) for position in _LOOP]
    between = loop[1]
    text = (
        f"The bifurcation is backward: {invasion.infection} cannot invade past {parameter} = "
        f"{wording.number(threshold, 4)}, but its endemic point lasts to "
        f"{wording.number(fold, 4)}. Established runs collapse at "
        f"{wording.estimate(small.value, small.radius)} with {small.label} and "
        f"{wording.estimate(large.value, large.radius)} with {large.label}; at "
        f"{wording.number(between.value)}, {wording.percent(between.from_endemic)} end infected "
        f"from an endemic start and {wording.percent(between.from_rare)} from a few cases."
    )
    details = {
        "parameter": parameter,
        "threshold": threshold,
        "fold": fold,
        "loop": [asdict(point) for point in loop],
    }
    nearing = abs(large.value - fold) + large.radius < abs(small.value - fold) - small.radius
    if large.verdict != "agrees" and nearing:
        return Check(name, "finite_size", text, (FADE_OUT,), (small, large), details)
    verdict = "inconclusive" if large.verdict == "disagrees" and population < 1e5 else large.verdict
    return Check(name, verdict, text, (), (small, large), details)


def _even_point(positions: Floats, lasting: Floats) -> tuple[float, float]:
    """Fit a logistic curve to the shares that last; return its midpoint's profile interval."""
    centres, widths = np.linspace(-0.5, 1.5, 4001), np.geomspace(1e-4, 0.5, 30)
    odds = (positions - centres[:, None, None]) / widths[:, None]
    deviance = 2 * FEWEST_RUNS * (np.logaddexp(0, odds) - lasting * odds).sum(axis=-1).min(axis=1)
    low, high = centres[deviance <= deviance.min() + quantile(ERROR_RATE / 2) ** 2][[0, -1]]
    return float(low + high) / 2, float(high - low + centres[1] - centres[0]) / 2


class _Bench:
    """Runs of the whole model at values between and around the two thresholds."""

    def __init__(
        self, lab: Lab, invasion: Invasion, parameter: str, threshold: float, fold: float
    ) -> None:
        self.lab, self.system, self.parameter = lab, invasion.system, parameter
        self.carriers, self.fold, self.width = invasion.carriers, fold, threshold - fold
        self.margin = lab.tolerance * abs(fold)
        base = self.system.scenario
        self.base = with_transitions(base, base.tables()["transitions"])
        self.endemic = self._endemic_at(self.value(0.02))
        self.level = self.infected(self.endemic) / 4
        self.until = self._collapse_time(invasion.lifetime)

    def value(self, position: float) -> float:
        """Return the parameter at a position, drawn back towards the loop if it is not valid."""
        for _ in range(30):
            value = self.fold + position * self.width
            if self.system.is_valid(self.system.varied(self.parameter, value)):
                break
            position = (position + float(np.clip(position, 0, 1))) / 2
        return value

    def infected(self, states: Floats) -> Floats:
        return np.asarray(
            states[..., self.carriers].sum(axis=-1) / np.maximum(states.sum(axis=-1), 1e-300)
        )

    def scenario(self, value: float, start: Floats, population: float) -> Scenario:
        factor = population / start.sum()
        sized = self.base.replace(set={self.parameter: value}, scale=factor, until=self.until)
        return sized.starting_at(np.rint(start * factor))

    def ends(self, value: float, start: Floats, population: float) -> Floats:
        """Return the infected share at the end of each run."""
        scenario = self.scenario(value, start, population)
        sample = self.lab.sample(scenario, np.array([self.until]), "ssa")
        return self.infected(sample.first(FEWEST_RUNS)[:, 0])

    def collapse(self, population: float) -> Estimate:
        """Find the value at which half the runs keep the infection."""
        lost, kept, values, lasting = -0.15, 0.85, [], []
        for _ in range(_BISECTIONS):
            middle = (lost + kept) / 2
            values.append(self.value(middle))
            lasting.append(np.mean(self.ends(values[-1], self.endemic, population) > self.level))
            lost, kept = (lost, middle) if lasting[-1] > 0.5 else (middle, kept)
        centre, radius = _even_point((np.array(values) - self.fold) / self.width, np.array(lasting))
        value, label = self.fold + centre * self.width, f"N = {wording.number(population)}"
        return Estimate(label, value, radius * abs(self.width), self.fold, self.margin)

    def loop_point(self, position: float, population: float) -> LoopPoint:
        value = self.value(position)
        free = disease_free(self.system, self.system.varied(self.parameter, value))
        rare = free + max(_RARE, 5 / population) / self.infected(self.endemic) * (
            self.endemic - free
        )
        means = (
            float(self.ends(value, start, population).mean()) for start in (self.endemic, rare)
        )
        return LoopPoint(value, *means)

    def _endemic_at(self, value: float) -> Floats:
        points = equilibria(self.system.at(self.system.varied(self.parameter, value))).points
        stable = [
            point.state for point in points if point.stable and self.infected(point.state) > 0
        ]
        if not stable:
            raise NotApplicable("the endemic points past the threshold are not stable")
        return max(stable, key=lambda state: float(self.infected(state)))

    def _collapse_time(self, lifetime: float) -> float:
        """Return how long the ODE lingers a quarter of a margin past the fold."""
        value = self.value(-self.margin / 4 / abs(self.width))
        times = lifetime * np.geomspace(1, 1e5, 200)
        arguments = self.system.varied(self.parameter, value)
        path = integrate(self.base, times, rtol=1e-6, state=self.endemic, arguments=arguments)
        fallen = self.infected(path.states) < self.level
        if not fallen.any():
            raise NotApplicable("another infection sustains this one past its own fold")
        return float(f"{times[fallen.argmax()]:.2g}")
