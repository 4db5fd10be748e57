"""The ODE's equilibria, as backgrounds and starting points for questions of extinction."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epicross.comparison.extinction.question import Question
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.ode import disease_free as without_disease
from epicross.ode.critical import elimination
from epicross.ode.equilibria import Equilibrium, equilibria
from epicross.ode.integrate import integrate
from epicross.ode.system import System
from epicross.ode.thresholds import thresholds
from epicross.stochastic.jumps import OutOfReachError


@dataclass(frozen=True)
class Endemic:
    """An endemic equilibrium, and the time over which its slowest mode changes."""

    state: Floats
    relaxation: float
    stable: bool


@lru_cache(maxsize=4)
def disease_free(scenario: Scenario) -> Floats | None:
    """Return the disease-free state, if there is one."""
    state = without_disease.disease_free(System(scenario))
    state.flags.writeable = False
    return state if np.isfinite(state).all() else None


def endemic(scenario: Scenario, group: Sequence[str]) -> Endemic | None:
    """Return an isolated equilibrium with carriers: a stable one, and of those the nearest."""
    system = System(scenario)
    points = [p for p in _equilibria(scenario) if p.state[system.mask(group)].any()]
    if not points:
        return None
    end = integrate(scenario, [scenario.until], rtol=1e-6).states[-1]
    point = min(
        points,
        key=lambda p: (not p.stable, -(not p.stable) * p.face.sum(), np.abs(p.state - end).sum()),
    )
    slowest = float(np.abs(np.real(point.eigenvalues)).min())
    return Endemic(point.state, 1 / slowest if slowest else math.inf, bool(point.stable))


def backgrounds(
    scenario: Scenario, invader: Sequence[str]
) -> Iterator[tuple[tuple[str, ...], Floats]]:
    """Yield the states that an infection could enter, each with the infections resident in it."""
    if (free := disease_free(scenario)) is not None:
        yield (), free
    if set(scenario.model.carriers) <= set(invader):
        return
    # Stability is judged with the invader kept out: it may well be able to grow.
    system = System(scenario)
    absent = system.mask(invader)
    for point in _equilibria(scenario):
        residents = tuple(
            name
            for name, carriers in scenario.model.infections.items()
            if point.state[system.mask(carriers)].any()
        )
        if residents and not point.state[absent].any():
            within = system.jacobian(point.state)[np.ix_(~absent, ~absent)]
            if np.linalg.eigvals(within).real.max() <= 1e-9 * np.abs(within).max():
                yield residents, point.state


def lasting(question: Question) -> Scenario:
    """Return the staged scenario as it stands after its last change."""
    scenario = question.staged.scenario
    triggered = any(effect.when is not None for effect in scenario.effects)
    if triggered or math.isinf(question.last_change) or scenario.model.depends_on_time:
        raise OutOfReachError("the rates never stop changing")
    if not scenario.effects:
        return scenario
    arguments = integrate(scenario, [max(scenario.until, question.last_change)]).arguments[-1]
    values = dict(zip(scenario.parameters, arguments.tolist(), strict=False))
    return scenario.rebuilt(scenario.tables() | {"changes": [], "parameters": values, "marks": {}})


def from_endemic(scenario: Scenario, group: Sequence[str]) -> Scenario | None:
    """Return the scenario starting at its endemic equilibrium, if it has one."""
    staged = markovian(scenario)
    point = endemic(staged.scenario, staged.widen(group))
    return None if point is None else scenario.starting_at(staged.fold(point.state))


def critical(question: Question, name: str) -> float | None:
    """Return the value of a parameter at which the ODE's last endemic equilibrium disappears."""
    system = System(question.staged.scenario)
    if thresholds(system).reason:
        return None
    return elimination(system, name, question.infection).value


@lru_cache(maxsize=4)
def _equilibria(scenario: Scenario) -> list[Equilibrium]:
    return [point for point in equilibria(System(scenario)).points if not point.dimension]
