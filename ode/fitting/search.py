"""The search for the best fit: find each value's order of magnitude, then try several starts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.stats import qmc

from epicross.model.codegen import Floats
from epicross.model.progress import progress
from epicross.ode.fitting.descent import Coordinates, Trial, descend, slopes_at
from epicross.ode.fitting.problem import Problem
from epicross.ode.trials import Mapper

_SCREENING_RTOL = 1e-6
_DECADES = 13
_SPREAD = 30.0
"""Starts are drawn within this factor of the guess, unless bounds say where to look."""
_DRAWS_PER_START = 16
_ROUGH, _FINE = 1e-6, 1e-11
_POLISHES = 6
_FLAT = 1e-6


@dataclass(frozen=True)
class Search:
    """The best fit, the objective that each start led to, and each value's typical size."""

    best: Trial
    objectives: list[float]
    typical: Floats


def search(problem: Problem, guess: Floats, starts: int, seed: int, mapper: Mapper) -> Search:
    """Minimise the objective from `guess`, and from the best of many other candidates."""
    typical = np.array([_typical_size(problem, guess, index) for index in range(len(guess))])
    candidates = [guess]
    if starts > 1:
        centre = _best_decades(problem, guess, typical)
        drawn = _draws(problem, centre, typical, _DRAWS_PER_START * starts, seed)
        scores = list(mapper(partial(_screened, problem), drawn))
        candidates += [] if np.array_equal(centre, guess) else [centre]
        candidates += [drawn[index] for index in np.argsort(scores, kind="stable")]
    ends = []
    with progress("Fitting", starts) as advance:
        for end in mapper(partial(_from_start, problem, typical), candidates[:starts]):
            ends.append(end)
            advance(1)
    best = polished(problem, min(ends, key=lambda end: end.objective), typical)
    if starts > 1:
        best = _off_plateau(problem, best, typical)
    return Search(best, [end.objective for end in ends], typical)


def polished(problem: Problem, trial: Trial, typical: Floats, tolerance: float = _FINE) -> Trial:
    """Descend again and again, recentring the coordinates and any dispersion, until it is done."""
    for _ in range(_POLISHES):
        before = trial
        trial = descend(problem, trial, Coordinates.around(trial.values, typical), tolerance)
        trial = _onto_bounds(problem, trial) if tolerance == _FINE else trial
        if not trial.objective < before.objective - 100 * tolerance * abs(before.objective):
            return replace(trial, converged=True)
    return trial


def _from_start(problem: Problem, typical: Floats, values: Floats) -> Trial:
    return polished(problem, Trial.of(problem, values, problem.predict(values)), typical, _ROUGH)


def _onto_bounds(problem: Problem, trial: Trial) -> Trial:
    """Move a value onto a bound if that fits better: the search itself only approaches one."""
    for index in range(len(trial.values)):
        bounds = problem.lower[index], problem.upper[index]
        nearest = min(bounds, key=lambda bound: abs(bound - trial.values[index]))
        if math.isfinite(nearest) and nearest != trial.values[index]:
            values = _with(trial.values, index, nearest)
            moved = Trial.of(problem, values, problem.predict(values), trial.converged)
            touching = np.allclose(moved.fitted, trial.fitted, rtol=1e-7, atol=0)
            idle = np.array_equal(moved.fitted, trial.fitted)
            if not idle and (moved.objective < trial.objective or touching):
                trial = moved
    return trial


def _typical_size(problem: Problem, guess: Floats, index: int) -> float:
    """Return the value's size or, if it is 0, the least power of ten that moves the curve."""
    if guess[index]:
        return abs(float(guess[index]))
    base = problem.predict(guess, _SCREENING_RTOL)
    for size in np.logspace(-_DECADES, _DECADES, 2 * _DECADES + 1):
        if size > problem.upper[index]:
            return float(problem.upper[index]) or 1.0
        moved = problem.predict(_with(guess, index, size), _SCREENING_RTOL)
        if not np.linalg.norm(moved - base) <= 0.01 * np.linalg.norm(problem.observed):
            return float(size)
    return 1.0


def _best_decades(problem: Problem, guess: Floats, typical: Floats) -> Floats:
    """Move each value in turn to its best power of ten."""
    best = guess
    for index, direction in enumerate(np.eye(len(guess))):
        origin = _with(best, index, best[index] or typical[index])
        best = _walked(problem, best, origin, direction)
    return best


def _off_plateau(problem: Problem, best: Trial, typical: Floats) -> Trial:
    """Look far along the flattest direction, where a local search sees no slope to follow."""
    slopes = slopes_at(problem, best, Coordinates.around(best.values, typical))
    curvatures, directions = np.linalg.eigh(slopes.T @ slopes)
    if curvatures[0] > _FLAT * curvatures[-1]:
        return best
    direction = directions[:, 0] / np.abs(directions[:, 0]).max()
    values = _walked(problem, best.values, best.values, direction)
    if values is best.values:
        return best
    moved = polished(problem, _from_start(problem, typical, values), typical)
    return min(best, moved, key=lambda trial: trial.objective)


def _walked(problem: Problem, best: Floats, origin: Floats, direction: Floats) -> Floats:
    """Step by powers of ten both ways, until the fit worsens. Return `best` unless it is beaten."""
    least = _screened(problem, best)
    for sign in (-1, 1):
        previous = math.inf
        for decades in range(1, _DECADES + 1):
            values = origin * 10 ** (sign * decades * direction)
            if (values < problem.lower).any() or (values > problem.upper).any():
                break
            score = _screened(problem, values)
            if not score <= previous + 1e-3 * abs(previous):
                break
            if score < least - 1e-2 * abs(least):
                best, least = values, score
            previous = score
    return best


def _draws(
    problem: Problem, centre: Floats, typical: Floats, count: int, seed: int
) -> list[Floats]:
    """Spread candidates evenly over the orders of magnitude that are worth a look."""
    coordinates = Coordinates.around(centre / _SPREAD, typical / _SPREAD)
    middle = coordinates.of(np.where(centre == 0, typical, centre))
    lowest, highest = coordinates.of(problem.lower), coordinates.of(problem.upper)
    bounded = np.isfinite(lowest) & np.isfinite(highest)
    low = np.where(bounded, lowest, np.maximum(lowest, middle - math.log(_SPREAD)))
    high = np.where(bounded, highest, np.minimum(highest, middle + math.log(_SPREAD)))
    unit = qmc.Halton(len(centre), rng=seed).random(count)
    return list(
        np.clip(coordinates.values(low + unit * (high - low)), problem.lower, problem.upper)
    )


def _screened(problem: Problem, values: Floats) -> float:
    return Trial.of(problem, values, problem.predict(values, _SCREENING_RTOL)).objective


def _with(values: Floats, index: int, value: float) -> Floats:
    changed = values.copy()
    changed[index] = value
    return changed
