"""How long the leaps of `tau` may be, and so about how many a run takes."""

from __future__ import annotations

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.model import Model

TOLERANCE = 0.04
"""The share of a class that may enter or leave it in a leap, and by which a rate may move."""
RARE = 30.0
"""A class is rare below this many times the step that a flow gives it."""


def expected_leaps(model: Model, times: Floats, states: Floats, arguments: Floats) -> float:
    """Estimate the leaps along a path, counting each event of a rare class as one."""
    # The first point is left out: a class that starts empty is rare for an instant only.
    states, steps = states[1:], model.stoichiometry
    rates = np.nan_to_num(model.array_function(model.rates)(times[1:], states, arguments[1:]))
    rare = states < RARE * np.abs(steps).max(axis=1)
    exact = (1.0 * rare) @ np.abs(steps) > 0
    leapt = np.where(exact, 0.0, rates)
    turnover = np.maximum(leapt @ np.maximum(steps, 0).T, leapt @ np.maximum(-steps, 0).T)
    fastest = (turnover / np.maximum(states, RARE)).max(axis=1)
    return float(np.diff(times) @ (fastest / TOLERANCE + (rates * exact).sum(axis=1))) + len(times)
