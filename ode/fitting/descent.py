"""One local search: a trust-region Gauss-Newton method, in coordinates free of units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from epicross.model.codegen import Floats
from epicross.ode.fitting.noise import Noise
from epicross.ode.fitting.problem import Problem

_STEP = 1e-5
_MOST_STEPS = 60
_FARTHEST = 25.0
"""How far a coordinate may go in one search, which is a factor of 7e10."""


@dataclass(frozen=True)
class Trial:
    """Values, and how well they fit.

    Attributes:
        noise: The problem's, with any dispersion estimated at these values.
        objective: Infinite where the model breaks down.
        converged: False if the search that led here ran out of steps.
    """

    values: Floats
    fitted: Floats
    noise: Noise
    objective: float
    converged: bool = True

    @classmethod
    def of(cls, problem: Problem, values: Floats, fitted: Floats, converged: bool = True) -> Trial:
        """Score the curve that the values gave."""
        if not np.isfinite(fitted).all():
            return cls(values, fitted, problem.noise, math.inf, converged=False)
        noise = problem.noise.tuned(problem.observed, fitted)
        return cls(values, fitted, noise, noise.objective(problem.observed, fitted), converged)


@dataclass(frozen=True)
class Coordinates:
    """``asinh(value/knee)``: like a logarithm above the knee, yet able to reach and leave 0."""

    knees: Floats

    @classmethod
    def around(cls, values: Floats, typical: Floats) -> Coordinates:
        """Put each knee a decade below its value, or below its typical size if the value is 0."""
        return cls(np.where(values == 0, typical, np.abs(values)) / 10)

    def of(self, values: Floats) -> Floats:
        return np.arcsinh(values / self.knees)

    def values(self, point: Floats) -> Floats:
        return self.knees * np.sinh(point)


class _Landscape:
    """The residuals near a trial, as a function of the steps of the `free` coordinates."""

    def __init__(
        self, problem: Problem, start: Trial, coordinates: Coordinates, free: NDArray[np.bool_]
    ) -> None:
        self._problem, self._start, self._coordinates = problem, start, coordinates
        self._free = free
        self._origin = coordinates.of(start.values)
        self._curves = {np.zeros(free.sum()).tobytes(): start.fitted}
        self.lowest = np.maximum(coordinates.of(problem.lower) - self._origin, -_FARTHEST)[free]
        self.highest = np.minimum(coordinates.of(problem.upper) - self._origin, _FARTHEST)[free]

    def values(self, steps: Floats) -> Floats:
        point = self._origin.copy()
        point[self._free] += steps
        moved = np.clip(self._coordinates.values(point), self._problem.lower, self._problem.upper)
        return np.where(point == self._origin, self._start.values, moved)

    def fitted(self, steps: Floats) -> Floats:
        if (key := steps.tobytes()) not in self._curves:
            self._curves[key] = self._problem.predict(self.values(steps))
        return self._curves[key]

    def residuals(self, steps: Floats) -> Floats:
        return self._start.noise.residuals(self._problem.observed, self.fitted(steps))

    def jacobian(self, steps: Floats) -> Floats:
        """Difference forwards, or backwards where a bound or a breakdown is in the way."""
        here = self.residuals(steps)
        slopes = np.zeros((len(here), len(steps)))
        for index, unit in enumerate(np.eye(len(steps))):
            room = self.highest[index] - steps[index], self.lowest[index] - steps[index]
            for step in sorted(np.clip(room, -_STEP, _STEP), key=abs, reverse=True):
                if step and np.isfinite(change := self.residuals(steps + step * unit) - here).all():
                    slopes[:, index] = change / step
                    break
        return slopes


def slopes_at(problem: Problem, trial: Trial, coordinates: Coordinates) -> Floats:
    """Return the slope of each residual (rows) along each coordinate (columns)."""
    size = len(trial.values)
    return _Landscape(problem, trial, coordinates, np.ones(size, bool)).jacobian(np.zeros(size))


def descend(
    problem: Problem, start: Trial, coordinates: Coordinates, tolerance: float, held: int = -1
) -> Trial:
    """Improve on `start` until a step gains less than the share `tolerance`.

    The value at position `held` stays as it is. So does any dispersion, until the end.
    """
    free = np.arange(len(start.values)) != held
    if not free.any() or math.isinf(start.objective):
        return start
    land = _Landscape(problem, start, coordinates, free)

    # scipy's first trust region is as wide as the start is long, so the start is put at 1.
    def residuals(point: Floats) -> Floats:
        return land.residuals(point - 1)

    def jacobian(point: Floats) -> Floats:
        return land.jacobian(point - 1)

    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            residuals,
            np.ones(free.sum()),
            jacobian,
            bounds=(land.lowest + 1, land.highest + 1),
            ftol=tolerance,
            xtol=1e-10,
            gtol=1e-15,
            max_nfev=_MOST_STEPS,
        )
    steps = found.x - 1
    return Trial.of(problem, land.values(steps), land.fitted(steps), converged=found.status > 0)
