"""Studies: how extinction changes with the size of the population, or with a control."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import special

from epicross.comparison.extinction.assessment import assess
from epicross.comparison.extinction.exact import exact_probability
from epicross.comparison.extinction.findings import Estimate
from epicross.comparison.extinction.question import Question
from epicross.comparison.extinction.simulated import Simulator
from epicross.comparison.extinction.steady import critical
from epicross.model.departures import departures
from epicross.model.errors import InputError
from epicross.model.progress import progress
from epicross.model.scenario import Scenario
from epicross.stochastic.jumps import OutOfReachError
from epicross.stochastic.streams import subseed

_SAMPLING_EFFORT = 0.5
_EXACT_EFFORT = 0.03
_POINT_SECONDS = 4.0
_FIRST_RUNS = 64
_MOST_RUNS = 4096
_LOOK_ERROR = 0.005
_STRIDE = 4
_LARGEST = 1e10
_HALVINGS = 14
_TIGHTENINGS = 2
_WIDENINGS = 5


@dataclass(frozen=True)
class Point:
    """Extinction at one size or value of a control: for each figure, its method and estimate."""

    at: float
    figures: Mapping[str, tuple[str, Estimate]]

    @property
    def probability(self) -> Estimate:
        """The chance of extinction by the horizon."""
        return self.figures["probability"][1]


@dataclass(frozen=True)
class Study:
    """A curve of the chance of extinction by the horizon, and where it crosses a target.

    Attributes:
        kind: What was studied.
        varied: The control's name, or ``"size"``.
        points: Every value that was tried, in rising order.
        target: The chance of extinction that was sought, if any.
        crossing: Where that is reached. The interval's ends were each seen to be on their side.
        outcome: Why there is no crossing, if there is none.
        ode_value: The ODE's critical value of the control.
    """

    kind: Literal["sizes", "critical_size", "control"]
    varied: str
    points: tuple[Point, ...]
    target: float | None = None
    crossing: Estimate | None = None
    outcome: str = ""
    ode_value: float | None = None


def resized(question: Question, size: float) -> Scenario:
    """Return the scenario at another size, in whole individuals, with at least one case."""
    scenario, group = question.scenario, question.group
    if scenario.structure.written_sizes is not None:
        raise InputError(
            "the individuals or their contacts come from a file, so their number is fixed",
            "Generate the contacts in the scenario to study other sizes.",
        )
    scaled = scenario.replace(scale=size / question.size)
    model, counts = scenario.model, scaled.counts.copy()
    carriers = model.indices(group)
    if not counts[carriers].any():
        case = max(group, key=scaled.initial.__getitem__)
        others = model.indices(model.populations[model.population_of[case]])
        counts[others[counts[others].argmax()]] -= 1
        counts[model.index[case]] += 1
    return scaled.starting_at(counts)


def against_size(question: Question, sizes: Iterable[float]) -> Study:
    """Find the chance of extinction, and the mean time to it, at each size."""
    points, ordered = [], sorted(set(sizes))
    with progress("Sizes", len(ordered)) as advance:
        for size in ordered:
            sized = _varied(question, resized(question, size), size)
            points.append(_fully(sized, size))
            advance(1)
    return Study("sizes", "size", tuple(points))


def critical_size(question: Question, target: float) -> Study:
    """Find the size at which the chance of extinction by the horizon falls to `target`."""
    search = _Search(question, target, partial(resized, question))
    study = Study("critical_size", "size", (), target)
    # From below, where runs are cheap; but contacts may make no sense among very few.
    size = float(round(question.size)) if departures(question.scenario) else 2.0
    while search.side(size) <= 0:
        if size <= 2:
            return search.result(study, outcome="Even 2 individuals keep it with that chance.")
        size = max(2.0, size // _STRIDE)
    while search.side(size * _STRIDE) > 0:
        size *= _STRIDE
        if size * _STRIDE > _LARGEST or not search.affordable:
            outcome = f"Extinction is still likelier than that at {size:,.0f} individuals."
            return search.result(study, outcome=outcome)
    larger = size * _STRIDE
    for _ in range(2):
        larger *= 1 if search.side(larger) else 2
    crossing = search.crossing(size, larger, lambda a, b: float(round(math.sqrt(a * b))))
    return search.result(study, crossing=crossing)


def control(
    question: Question, name: str, bounds: tuple[float, float] | None, target: float
) -> Study:
    """Find the value of a parameter at which extinction by the horizon has chance `target`."""
    scenario = question.scenario
    search = _Search(question, target, lambda value: scenario.replace(set={name: value}).rounded())
    threshold = critical(question, name)
    study = Study("control", name, (), target, ode_value=threshold)
    low, high = bounds or (0.0, max(scenario.parameters[name], threshold or 0.0) or 1.0)
    try:
        search.side(low)
    except InputError:
        if bounds:
            raise
        low = high / _STRIDE**_WIDENINGS  # A period, for one, cannot be 0.
    # A value past what the model allows, such as a share above 1, ends the widening.
    with suppress(InputError):
        for _ in range(0 if bounds else _WIDENINGS):
            if search.side(low) * search.side(high) < 0:
                break
            search.side(high * _STRIDE)
            high *= _STRIDE
    sides = search.side(low), search.side(high)
    if sides[0] == sides[1] != 0:
        how = "reached" if sides[0] > 0 else "not reached"
        outcome = f"It is {how} at both {low:.6g} and {high:.6g}. Try another range."
        return search.result(study, outcome=outcome)
    return search.result(study, crossing=search.crossing(low, high, lambda a, b: (a + b) / 2))


def _varied(question: Question, scenario: Scenario, at: float) -> Question:
    return replace(question, scenario=scenario, seed=subseed(question.seed, "study", float(at)))


def _fully(question: Question, size: float) -> Point:
    """Use the master equation if it gives both figures, and otherwise sample as well."""
    found = assess(question, ("master_equation",), all_of=False)
    if not (found.best("probability") and found.best("mean_time")):
        lighter = replace(question, effort=question.effort * _SAMPLING_EFFORT)
        sampled = assess(lighter, ("simulation", "splitting"), all_of=False)
        found = replace(found, findings=found.findings + sampled.findings)
    figures = {
        figure: (method, estimate)
        for figure in ("probability", "mean_time")
        for method, estimate in found.estimates(figure).items()
        if estimate is found.best(figure)
    }
    return Point(size, figures)


class _Search:
    """Bisection on a chance that is monotone, and may be known only by sampling."""

    def __init__(
        self, question: Question, target: float, build: Callable[[float], Scenario]
    ) -> None:
        self._question, self._target, self._build = question, target, build
        self._points: dict[float, Point] = {}
        self._sides: dict[float, int] = {}
        self.affordable = True

    def side(self, at: float) -> int:
        """Return 1 if the chance is surely above the target, -1 if below, and 0 if unsure."""
        if at not in self._sides:
            self._measure(at)
        return self._sides[at]

    def crossing(
        self, low: float, high: float, middle: Callable[[float, float], float]
    ) -> Estimate:
        """Close in on the crossing from two values on either side of it."""
        below = self.side(low) or -self.side(high)
        for _ in range(_HALVINGS):
            centre = middle(low, high)
            if centre in (low, high) or not self.side(centre):
                break
            low, high = (centre, high) if self.side(centre) == below else (low, centre)
        # Where sampling cannot tell, move each end as near as it can while still being sure.
        inner = [middle(low, high)] * 2
        for _ in range(_TIGHTENINGS if not self.side(inner[0]) else 0):
            left, right = middle(low, inner[0]), middle(inner[1], high)
            low, inner[0] = (left, inner[0]) if self.side(left) == below else (low, left)
            high, inner[1] = (right, inner[1]) if self.side(right) == -below else (high, right)
        value = self._interpolated(low, high)
        return Estimate(
            value, low if self.side(low) else 0.0, high if self.side(high) else math.inf
        )

    def result(self, study: Study, crossing: Estimate | None = None, outcome: str = "") -> Study:
        """Return `study` with the points that were tried."""
        points = tuple(self._points[at] for at in sorted(self._points))
        return replace(study, points=points, crossing=crossing, outcome=outcome)

    def _measure(self, at: float) -> None:
        question = _varied(self._question, self._build(at), at)
        if not departures(question.scenario) and not question.engine:
            with suppress(OutOfReachError):
                chance = exact_probability(
                    replace(question, effort=question.effort * _EXACT_EFFORT)
                )
                self._points[at] = Point(at, {"probability": ("master_equation", chance)})
                self._sides[at] = 1 if chance.value >= self._target else -1
                return
        simulator = Simulator(question, _POINT_SECONDS)
        runs = simulator.run(range(min(_FIRST_RUNS, question.runs or _FIRST_RUNS)))
        affordable = simulator.affordable(runs.events / len(runs))
        self.affordable = affordable >= _FIRST_RUNS
        # A target near 0 or 1 needs more runs before any of them can show it passed.
        needed = _MOST_RUNS * question.effort + 40 / min(self._target, 1 - self._target)
        most = question.runs or min(affordable, int(needed))
        while True:
            strict = Estimate.share(runs.extinct, len(runs), _LOOK_ERROR)
            side = (strict.low > self._target) - (strict.high < self._target)
            if side or len(runs) >= most:
                break
            runs += simulator.run(range(len(runs), min(4 * len(runs), most)))
        chance = Estimate.share(runs.extinct, len(runs))
        self._points[at] = Point(at, {"probability": ("simulation", chance)})
        self._sides[at] = side

    def _interpolated(self, low: float, high: float) -> float:
        """Fit a line to the log odds of the points from `low` to `high`, and solve it."""
        near = [point for point in self._points.values() if low <= point.at <= high]
        chances = np.clip([point.probability.value for point in near], 1e-9, 1 - 1e-9)
        widths = np.array([p.probability.high - p.probability.low for p in near]) + 1e-6
        places = [(point.at - low) / (high - low) for point in near]
        odds = special.logit(chances) - special.logit(self._target)
        slope, offset = np.polyfit(places, odds, 1, w=(chances * (1 - chances) + 1e-6) / widths)
        share = float(np.clip(-offset / slope, 0, 1)) if slope else 0.5
        return low + share * (high - low)
