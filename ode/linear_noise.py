"""The first corrections to the ODE in a finite population (van Kampen's expansion).

With drift f, its Jacobian J and second derivatives H, flow rates a and stoichiometry V:

    covariance' = J covariance + covariance J^T + V diag(a) V^T
    bias'       = J bias + (H : covariance)/2

In counts, the covariance grows in proportion to the size and the bias does not change with it, so
per head they fall as 1/N.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA

from epicross.model.calculus import derivative
from epicross.model.changes import Effect
from epicross.model.codegen import Floats
from epicross.model.expressions import ZERO, Expr
from epicross.model.model import Model
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian

MOST_COMPARTMENTS = 30
# Once a deviation is this many times the population, the expansion has nothing more to say.
_BREAKDOWN = 1e4
_MOST_EVALUATIONS = 200_000


@dataclass(frozen=True)
class Expansion:
    """The corrections by time and compartment, in counts. They are infinite where unknown.

    Attributes:
        bias: The mean of the runs less the ODE.
        variance: The variance of the runs.
    """

    bias: Floats
    variance: Floats


def expand(scenario: Scenario, times: Floats) -> Expansion | None:
    """Return the corrections at `times`, or None for a model that the expansion does not cover.

    It does not cover changes that depend on the state, nor very many compartments.
    """
    staged = markovian(scenario)
    scenario, model = staged.scenario, staged.scenario.model
    size = len(model.compartments)
    if size > MOST_COMPARTMENTS or not all(_is_fixed(e, model) for e in scenario.effects):
        return None
    moments = _Moments(scenario)
    rows = np.full((len(times), 2 * size + size**2), np.inf)
    now, state = 0.0, np.concatenate([scenario.state, np.zeros(size + size**2)])
    for stop, number in (*scenario.timetable, (float(times[-1]), None)):
        if stop > times[-1]:
            continue
        inside = np.flatnonzero((times >= now) & (times <= stop))
        reached = moments.advance(state, now, np.append(times[inside], stop))
        rows[inside[: len(reached)]] = reached[: len(inside)]
        if len(reached) <= len(inside):
            break
        now, state = stop, reached[-1]
        if number is not None:
            state = moments.jump(state, now, scenario.effects[number])
    rows[times == 0, size:] = 0.0
    covariance = staged.fold(staged.fold(rows[:, 2 * size :].reshape(-1, size, size)).mT)
    variance = np.abs(np.diagonal(covariance, axis1=1, axis2=2))
    return Expansion(staged.fold(rows[:, size : 2 * size]), variance)


def _is_fixed(effect: Effect, model: Model) -> bool:
    exprs = [expr for _, expr in (*effect.parameters, *effect.counts)]
    exprs += [pulse.share for pulse in effect.pulses]
    return effect.when is None and not any(expr.names & model.index.keys() for expr in exprs)


class _Moments:
    """The ODE, the bias and the covariance as one system."""

    def __init__(self, scenario: Scenario) -> None:
        self.model = model = scenario.model
        self.size = len(model.compartments)
        self.arguments = scenario.arguments.tolist()
        self.population = max(float(scenario.state.sum()), 1.0)
        self.evaluations = 0
        self.stoichiometry = model.stoichiometry.astype(float)
        slopes = self._derivatives({(flow,): rate for flow, rate in enumerate(model.rates)})
        curvatures = self._derivatives(slopes)
        self.slope_at = np.array(list(slopes), dtype=int).reshape(-1, 2).T
        self.curvature_at = np.array(list(curvatures), dtype=int).reshape(-1, 3).T
        self.terms = model.scalar_function([*model.rates, *slopes.values(), *curvatures.values()])

    def _derivatives(self, exprs: dict[tuple[int, ...], Expr]) -> dict[tuple[int, ...], Expr]:
        return {
            (*at, position): slope
            for at, expr in exprs.items()
            for position, name in enumerate(self.model.compartments)
            if (slope := derivative(expr, name)) != ZERO
        }

    def split(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        size = self.size
        return state[:size], state[size : 2 * size], state[2 * size :].reshape(size, size)

    def drift(self, time: float, state: Floats) -> Floats:
        self.evaluations += 1
        counts, bias, covariance = self.split(state)
        matrix = self.stoichiometry
        flows, slopes = matrix.shape[1], self.slope_at.shape[1]
        terms = np.array(self.terms(time, np.maximum(counts, 0).tolist(), self.arguments))
        # A root or a power of an empty class has no finite slope, and no noise to act on.
        terms[~np.isfinite(terms)] = 0.0
        rates = terms[:flows]
        gradient = np.zeros((flows, self.size))
        gradient[self.slope_at[0], self.slope_at[1]] = terms[flows : flows + slopes]
        flow, row, column = self.curvature_at
        bending = np.bincount(flow, terms[flows + slopes :] * covariance[row, column], flows)
        jacobian = matrix @ gradient
        spread = jacobian @ covariance
        return np.concatenate(
            [
                matrix @ rates,
                jacobian @ bias + matrix @ bending / 2,
                (spread + spread.T + (matrix * rates) @ matrix.T).ravel(),
            ]
        )

    def advance(self, state: Floats, start: float, times: Floats) -> Floats:
        """Return the state at each of `times`, or at as many as come before a breakdown."""
        if times[-1] == start:
            return np.tile(state, (len(times), 1))
        distinct, back = np.unique(times, return_inverse=True)
        solver = LSODA(
            self.drift,
            start,
            state,
            times[-1],
            rtol=1e-6,
            atol=1e-8,
            max_step=(times[-1] - start) / 200 if self.model.depends_on_time else np.inf,
        )
        rows: list[Floats] = []
        while solver.status == "running" and self._holds(solver.y):
            solver.step()
            due = distinct[len(rows) : np.searchsorted(distinct, solver.t, side="right")]
            if len(due):
                rows += list(solver.dense_output()(due).T)
        return np.reshape(rows, (-1, len(state)))[back[back < len(rows)]]

    def _holds(self, state: Floats) -> bool:
        counts, _, covariance = self.split(state)
        reach = _BREAKDOWN * max(self.population, counts.sum())
        return self.evaluations < _MOST_EVALUATIONS and bool(np.abs(covariance).max() < reach**2)

    def jump(self, state: Floats, time: float, effect: Effect) -> Floats:
        """Apply a change: resets forget the past, and pulses add binomial noise."""
        counts, bias, covariance = (part.copy() for part in self.split(state))

        def value(expr: Expr) -> float:
            return self.model.scalar_function([expr])(time, counts.tolist(), before)[0]

        before = list(self.arguments)
        for position, expr in effect.parameters:
            self.arguments[position] = value(expr)
        for position, expr in effect.counts:
            counts[position] = value(expr)
            bias[position] = covariance[position] = covariance[:, position] = 0.0
        mixing, noise = np.eye(self.size), np.zeros_like(covariance)
        for pulse in effect.pulses:
            step, share = np.zeros(self.size), value(pulse.share)
            step[pulse.source] = -1.0
            if pulse.target is not None:
                step[pulse.target] = 1.0
            mixing[:, pulse.source] += share * step
            noise += share * (1 - share) * counts[pulse.source] * np.outer(step, step)
        covariance = mixing @ covariance @ mixing.T + noise
        return np.concatenate([mixing @ counts, mixing @ bias, covariance.ravel()])
