"""Why the mean of small runs leaves the ODE: what became of each run, and how much that matters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicross.comparison.setting import Setting, peak_to_come
from epicross.model.codegen import Floats
from epicross.ode.linear_noise import Expansion

TYPICAL = "typical"
EARLY_EXTINCTION = "early extinction"
FADE_OUT = "fade-out"
BASIN_CHANGE = "basin change"
TIMING_JITTER = "timing jitter"
BIAS = "O(1/N) bias"
FLUCTUATIONS = "fluctuations"
FATES = (TYPICAL, EARLY_EXTINCTION, FADE_OUT, BASIN_CHANGE)

_PRESENT = 1e-9
# An infection is safe from loss while its carriers' standard deviation is under this share of them.
_SMALL_CARRIER_SPREAD = 0.35
_RUNS_ALIGNED = 1000
_SHIFTS = 81


@dataclass(frozen=True)
class Cause:
    """One effect of size.

    Attributes:
        name: The effect.
        part: Its share of the gap, by projection. The parts of all causes sum to 1.
        measure: The share of runs that met this fate; for timing jitter, the standard deviation
            of their delays; for bias, nothing.
    """

    name: str
    part: float
    measure: float | None = None


def fates(setting: Setting, runs: Floats) -> NDArray[np.int64]:
    """Return each run's position in `FATES`."""
    labels = np.zeros(len(runs), dtype=np.int64)
    for members in setting.lineages.values():
        expected, carriers = setting.path[:, members].sum(axis=1), runs[:, :, members].sum(axis=2)
        lost = peak_to_come(carriers.T).T == 0
        labels[(lost & _still_needed(setting, members)).any(axis=1) & (labels == 0)] = FATES.index(
            FADE_OUT
        )
        if expected[0] > 0 and (peak := _first_peak(expected)) > 2 * expected[0]:
            never_took_off = carriers.max(axis=1) < (expected[0] + peak) / 2
            labels[lost[:, -1] & never_took_off] = FATES.index(EARLY_EXTINCTION)
    labels[_with_a_rival(setting, runs[:, -1])] = FATES.index(BASIN_CHANGE)
    return labels


def shares(labels: NDArray[np.int64]) -> dict[str, float]:
    """Return the share of runs that met each fate."""
    return {name: float(np.mean(labels == number)) for number, name in enumerate(FATES)}


def causes(setting: Setting, runs: Floats, differs: NDArray[np.bool_]) -> list[Cause]:
    """Split the mean's gap from the ODE, at the times and compartments where it `differs`."""
    labels = fates(setting, runs)

    def gap(states: Floats, share: float = 1.0) -> Floats:
        return np.asarray(share * (states.mean(axis=0) - setting.path) / setting.span)[differs]

    whole = gap(runs)

    def part(states: Floats, share: float) -> float:
        return float(gap(states, share) @ whole / (whole @ whole))

    found = []
    for number, (name, share) in enumerate(shares(labels).items()):
        members = runs[labels == number]
        if share and name != TYPICAL:
            found.append(Cause(name, part(members, share), share))
        elif share:
            delays, remaining = _delays(setting, members[:_RUNS_ALIGNED]), part(members, share)
            by_timing = part(_delayed(setting, delays), share)
            if abs(remaining - by_timing) < abs(remaining) / 2:
                found.append(Cause(TIMING_JITTER, remaining, float(delays.std())))
            else:
                found.append(Cause(BIAS, remaining))
    return found


def safe_from_loss(setting: Setting, expansion: Expansion) -> Floats:
    """Return, by time, the multiple at which infections that matter are unlikely to be lost."""
    factors = [
        _unsteadiness(setting, expansion, members) * _still_needed(setting, members)
        for members in setting.lineages.values()
    ]
    return np.asarray(np.max([np.zeros(len(setting.times)), *factors], axis=0))


def dying_out(setting: Setting, expansion: Expansion) -> NDArray[np.bool_]:
    """Mark the times at which some infection is so rare that many runs will have lost it."""
    marks = [_unsteadiness(setting, expansion, each) > 1.5 for each in setting.lineages.values()]
    return np.asarray(np.any([np.zeros(len(setting.times)), *marks], axis=0))


def _unsteadiness(setting: Setting, expansion: Expansion, members: list[int]) -> Floats:
    """Return the multiple that would make the carriers' spread small; 0 until there are any."""
    carriers = setting.path[:, members].sum(axis=1)
    spread = np.sqrt(expansion.variance[:, members]).sum(axis=1)
    relative = np.minimum(spread / np.maximum(carriers, 1e-30), 1e30) / _SMALL_CARRIER_SPREAD
    return np.where(np.logical_or.accumulate(carriers > 0), relative**2, 0.0)


def _first_peak(values: Floats) -> float:
    """Return the top of the first wave, passing over any fall before it."""
    falling = np.flatnonzero((np.diff(values) < 0) & (values[:-1] > values[0]))
    return float(values[falling[0]] if falling.size else values.max())


def _still_needed(setting: Setting, members: list[int]) -> NDArray[np.bool_]:
    """Mark the times at which losing an infection parts a run from the ODE."""
    expected, times = setting.path[:, members].sum(axis=1), setting.times
    late, middle = (expected[times >= share * times[-1]].max() for share in (0.75, 0.5))
    if setting.home is None:
        lasts = late >= middle / 2
    else:
        lasts = setting.home[members].sum() > _PRESENT * setting.population
    to_come = peak_to_come(expected)
    needed: NDArray[np.bool_] = (to_come >= 0.5) & (
        (lasts and late >= 0.5) | (to_come > 2 * expected)
    )
    return needed


def _with_a_rival(setting: Setting, ends: Floats) -> NDArray[np.bool_]:
    """Mark the runs that end nearer another stable point, with the infections that it has."""

    def distance(states: Floats, point: Floats) -> Floats:
        return np.asarray(np.linalg.norm((states - point) / setting.span, axis=-1))

    moved = np.zeros(len(ends), dtype=bool)
    last = setting.path[-1]
    for rival in setting.rivals:
        if setting.home is None or distance(last, rival) < distance(last, setting.home):
            continue
        nearer = distance(ends, rival) < distance(ends, setting.home)
        for members in setting.lineages.values():
            if rival[members].sum() > _PRESENT * setting.population:
                nearer &= ends[:, members].sum(axis=1) > 0
        moved |= nearer
    return moved


def _delayed(setting: Setting, delays: Floats) -> Floats:
    """Return the ODE running late by each delay, by delay, time and compartment."""
    when = setting.times - delays[:, None]
    return np.stack([np.interp(when, setting.times, column) for column in setting.path.T], axis=-1)


def _delays(setting: Setting, runs: Floats) -> Floats:
    """Return the delay of the ODE that best fits each run."""
    # Cubes put most candidates near zero, so that short waves on long horizons are aligned too.
    candidates = np.linspace(-1, 1, _SHIFTS) ** 3 * setting.times[-1] / 4
    templates = (_delayed(setting, candidates) / setting.span).reshape(_SHIFTS, -1)
    observed = (runs / setting.span).reshape(len(runs), -1)
    misfit = np.square(templates).sum(axis=1) - 2 * observed @ templates.T
    best: Floats = candidates[misfit.argmin(axis=1)]
    return best
