"""States that a system could be in: those with the same conserved totals as its start."""

from __future__ import annotations

import numpy as np

from epicross.model.codegen import Floats
from epicross.ode.roots import least_squares
from epicross.ode.system import Mask, System

_RESCALINGS = 80


def with_conserved_totals(system: System, states: Floats, adjustable: Mask) -> Floats:
    """Rescale the adjustable classes until the totals are right; NaN where they cannot be."""
    laws, totals = system.laws, system.laws @ system.start
    states = states.copy()
    states[:, list(system.counters)] = system.start[list(system.counters)]
    states[:, np.any(laws[(totals == 0) & np.all(laws >= 0, axis=1)], axis=0) & adjustable] = 0.0
    if not len(laws):
        return states
    weights = laws * adjustable
    for _ in range(_RESCALINGS):
        gaps = (totals - states @ laws.T) / system.size
        if (met := np.abs(gaps).max(axis=1) < 1e-14).all():
            break
        slopes = weights * states[:, None, :] @ weights.T / system.size
        states *= np.exp(np.clip(least_squares(slopes, gaps) @ weights, -3, 1))
    return np.where(met[:, None], states, np.nan)


def random_states(system: System, landmarks: Floats, count: int) -> Floats:
    """Draw states all over the reachable set, near its edges, and near the last of `landmarks`.

    A population whose total is not conserved gets up to twice its largest among the landmarks.
    """
    generator = np.random.default_rng(0)
    shape = (count, len(system.start))
    states = generator.gamma(generator.choice([0.2, 1.0], (count, 1)), size=shape) + 1e-12
    for members in map(system.model.indices, system.model.populations.values()):
        totals = generator.uniform(0, 2 * landmarks[:, members].sum(axis=1).max(), (count, 1))
        states[:, members] *= totals / states[:, members].sum(axis=1, keepdims=True)
    near = slice(count // 3)
    spreads = 10 ** generator.uniform(-2, 0.5, (count, 1))
    centre = np.where(landmarks[-1] > 0, landmarks[-1], states * spreads**2 / 100)
    states[near] = (centre * np.exp(spreads * generator.normal(size=shape)))[near]
    states = with_conserved_totals(system, states, np.ones(shape[1], dtype=bool))
    return states[~np.isnan(states).any(axis=1)]
