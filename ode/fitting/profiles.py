"""Profile intervals: how far each value can go, with the others refitted, before the fit suffers.

Unlike intervals from the curvature at the optimum, they follow bent ridges and stop at bounds,
and they stay open where the data do not identify a value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.progress import progress
from epicross.ode.fitting.descent import Coordinates, Trial, descend, slopes_at
from epicross.ode.fitting.problem import Problem
from epicross.ode.fitting.search import polished
from epicross.ode.trials import Mapper

_REACH = 1000.0
"""A profile is followed until its value has grown by this factor."""
_ACCURACY = 2e-3
_MOST_POINTS = 25
_RESTARTS = 3
_LONGEST_STEP = 1.0
_TRADE_OFF = 0.9


@dataclass(frozen=True)
class End:
    """One end of an interval.

    Attributes:
        value: Where it is: a bound or infinity, unless `closed`.
        closed: Whether the data set it, and not a bound or the limit of the search.
        best: The best fit that was met on the way.
    """

    value: float
    closed: bool
    best: Trial


@dataclass(frozen=True)
class Interval:
    """The two ends, and the position of a value that trades off against this one, if any."""

    low: End
    high: End
    partner: int | None


def intervals(
    problem: Problem, best: Trial, typical: Floats, level: float, mapper: Mapper
) -> tuple[Trial, list[Interval]]:
    """Return the best fit, which a profile may have improved, and each value's interval.

    There are no intervals if the data are too few to estimate their own scatter.
    """
    sides = [(index, sign) for index in range(len(best.values)) for sign in (-1, 1)]
    for restarts_left in reversed(range(_RESTARTS)):
        freedom = problem.freedom(best.fitted)
        allowance = problem.noise.allowance(problem.observed, best.objective, freedom, level)
        if math.isnan(allowance):
            return best, []
        coordinates = Coordinates.around(best.values, typical)
        covariance = _covariance(problem, best, coordinates)
        ends = []
        with progress("Finding intervals", len(sides)) as advance:
            for end in mapper(partial(_end, problem, best, coordinates, allowance), sides):
                ends.append(end)
                advance(1)
        met = min((end.best for end in ends), key=lambda trial: trial.objective)
        if met.objective > best.objective - 0.01 * allowance or not restarts_left:
            break
        best = polished(problem, met, typical)
    pairs = enumerate(zip(ends[::2], ends[1::2], strict=True))
    return best, [Interval(low, high, _partner(covariance, index)) for index, (low, high) in pairs]


class _Profile:
    """One value's profile, by distance from the optimum in one direction."""

    def __init__(
        self,
        problem: Problem,
        best: Trial,
        coordinates: Coordinates,
        allowance: float,
        side: tuple[int, int],
    ) -> None:
        self._problem, self._coordinates, self._allowance = problem, coordinates, allowance
        self._index, self._sign = side
        self._least = best.objective
        self._origin = coordinates.of(best.values)
        self._inside = {0.0: self._origin}
        self.best = best
        bounds = problem.upper if self._sign > 0 else problem.lower
        self.bound = float(bounds[self._index])
        self.room = abs(float((coordinates.of(bounds) - self._origin)[self._index]))

    def value(self, distance: float) -> float:
        point = self._origin + self._sign * distance
        return float(self._coordinates.values(point)[self._index])

    def height(self, distance: float) -> float:
        """Return the root of the rise in units of the allowance: near linear, and 1 at the end."""
        problem = self._problem
        starts = (Trial.of(problem, x, problem.predict(x)) for x in self._guesses(distance))
        start = min(starts, key=lambda trial: trial.objective)
        tolerance = np.clip(_ACCURACY * self._allowance / (abs(self._least) or 1), 1e-10, 1e-3)
        trial = descend(problem, start, self._coordinates, float(tolerance), held=self._index)
        self.best = min(self.best, trial, key=lambda each: each.objective)
        height = math.sqrt(max(trial.objective - self._least, 0.0) / self._allowance)
        if height < 1:
            self._inside[distance] = self._coordinates.of(trial.values)
        return height

    def _guesses(self, distance: float) -> list[Floats]:
        """Start from the nearest point of the profile so far, and from its continuation."""
        near, *others = sorted(self._inside, key=lambda known: abs(known - distance))
        points = [self._inside[near]]
        for far in others[:1] if len(self._origin) > 1 else ():
            slope = (self._inside[near] - self._inside[far]) / (near - far)
            points.append(self._inside[near] + slope * (distance - near))
        guesses = self._coordinates.values(np.array(points))
        guesses[:, self._index] = self.value(distance)
        return list(np.clip(guesses, self._problem.lower, self._problem.upper))


def _end(
    problem: Problem, best: Trial, coordinates: Coordinates, allowance: float, side: tuple[int, int]
) -> End:
    """Walk outwards until the profile passes the allowance, then close in on the crossing."""
    profile = _Profile(problem, best, coordinates, allowance, side)
    limit = min(profile.room, math.log(_REACH) + math.asinh(10))
    inner, outer = (0.0, 0.0), (math.inf, math.inf)
    distance = min(0.05, limit)
    for _ in range(_MOST_POINTS):
        if inner[0] >= limit:
            break
        height = profile.height(distance)
        if abs(height - 1) < _ACCURACY:
            return End(profile.value(min(distance / height, limit)), True, profile.best)
        inner, outer = ((distance, height), outer) if height < 1 else (inner, (distance, height))
        distance = min(_next_distance(inner, outer), limit)
    if math.isinf(outer[0]):
        return End(profile.bound, False, profile.best)
    # An infinite height is where the model breaks down, which acts as a bound.
    return End(profile.value(distance), math.isfinite(outer[1]), profile.best)


def _next_distance(inner: tuple[float, float], outer: tuple[float, float]) -> float:
    (near, low), (far, high) = inner, outer
    if math.isinf(far):
        return min(near / max(low, 0.2), near + _LONGEST_STEP)
    share = (1 - low) / (high - low) if math.isfinite(high) else 0.5
    # Once there is a bracket, it must shrink from both sides however bent the profile is.
    return near + (far - near) * (min(max(share, 0.1), 0.9) if near else share)


def _covariance(problem: Problem, best: Trial, coordinates: Coordinates) -> Floats:
    """Return the linearised covariance, up to a factor. The ridge keeps flat directions finite."""
    size = len(best.values)
    slopes = slopes_at(problem, best, coordinates)
    slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    return np.linalg.inv(slopes.T @ slopes + 1e-6 * np.eye(size)).astype(float)


def _partner(covariance: Floats, index: int) -> int | None:
    spreads = np.sqrt(np.diag(covariance))
    correlations = np.abs(covariance[index]) / (spreads * spreads[index])
    correlations[index] = 0.0
    return int(correlations.argmax()) if correlations.max() > _TRADE_OFF else None
