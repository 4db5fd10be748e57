"""Reproduction numbers, by the next-generation matrix of van den Driessche and Watmough (2002)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from epicross.model.codegen import ArrayFunction, Floats
from epicross.model.errors import require_known
from epicross.model.model import Model
from epicross.model.transitions import Flow
from epicross.ode.disease_free import disease_free, imports
from epicross.ode.system import Mask, System

_ENDLESS = 1e14


@dataclass(frozen=True)
class Thresholds:
    """What the linearisation at the disease-free state says.

    Attributes:
        disease_free: That state, in counts; None if there is none.
        R0: The number for all infections together; None where there is none, and infinite if a
            case stays infectious for ever.
        numbers: Each infection's own number.
        growth_rate: The early exponential growth rate of the infected.
        new_infections: For each infection, the transitions counted as new infections.
        reason: Why there is no R0; empty if there is one.
    """

    disease_free: Floats | None
    R0: float | None
    numbers: dict[str, float | None]
    growth_rate: float | None
    new_infections: dict[str, tuple[str, ...]]
    reason: str


def thresholds(system: System) -> Thresholds:
    """Work out the disease-free state and the reproduction numbers."""
    model = system.model
    counted = {
        infection: tuple(dict.fromkeys(f.name for f in model.flows if _is_new(f, infection, model)))
        for infection in model.infections
    }
    state = disease_free(system)
    if reason := _obstacle(system, state):
        found = None if np.isnan(state).any() else state
        return Thresholds(found, None, dict.fromkeys(model.infections), None, counted, reason)
    numbers: dict[str, float | None] = {
        infection: float(reproduction_number(system, state, infection=infection))
        for infection in model.infections
    }
    new, moves = next_generation(system, state, system.carrying)
    growth = float(np.linalg.eigvals(new - moves).real.max())
    return Thresholds(state, float(_radius(new, moves)), numbers, growth, counted, "")


def basic_numbers(
    system: System, arguments: ArrayLike | None = None, infection: str | None = None
) -> Floats:
    """Return R0, or one infection's number, for each row of arguments; NaN where there is none."""
    return reproduction_number(system, disease_free(system, arguments), arguments, infection)


def reproduction_number(
    system: System,
    states: ArrayLike,
    arguments: ArrayLike | None = None,
    infection: str | None = None,
) -> Floats:
    """Return the number of an infection, or of all together, at states from which it is absent."""
    classes = carriers_of(system, infection)
    return _radius(*next_generation(system, states, classes, arguments, infection))


def invasion_numbers(system: System, state: Floats) -> dict[str, float]:
    """Return, at an equilibrium, each infection's number in those of its classes that are empty.

    It can spread to them if and only if the number is above 1.
    """
    numbers = {}
    for name in system.model.infections:
        carriers = carriers_of(system, name)
        new, moves = next_generation(system, state, carriers & (state == 0), infection=name)
        # A resident's classes may be empty only for want of another infection.
        if new.any() or not state[carriers].any():
            numbers[name] = float(_radius(new, moves))
    return numbers


def next_generation(
    system: System,
    states: ArrayLike,
    classes: Mask,
    arguments: ArrayLike | None = None,
    infection: str | None = None,
) -> tuple[Floats, Floats]:
    """Return F and V among `classes`: the rates of new infections, and of all other moves."""
    model = system.model
    slopes = system.slopes(states, arguments, guarded=False)[..., : len(model.flows), classes]
    births = new_cases(model, infection)[classes]
    return births @ slopes, (births - model.stoichiometry[classes]) @ slopes


def effective_numbers(
    system: System, times: Floats, states: Floats, arguments: Floats, infection: str | None = None
) -> Floats:
    """Return the cases that one case would cause if every hazard stayed as it is at each point."""
    model, classes = system.model, carriers_of(system, infection)
    states = np.maximum(states, system.lifted(np.zeros(len(classes))))
    births = new_cases(model, infection)
    flows, infectors, parts = _infector_parts(model)
    caused = np.zeros((len(times), *model.stoichiometry.T.shape))
    caused[:, flows, infectors] = parts(times, states, arguments) / states[:, infectors]
    leaving = np.zeros(model.stoichiometry.T.shape)
    for row, flow in enumerate(model.flows):
        leaving[row, [i for i in model.indices(flow.takes) if classes[i]][:1]] = 1.0
    rates = system.terms.rates(times, states, arguments)[:, : len(model.flows), None]
    hazards = leaving * rates / states[:, None, :]
    moves = (births - model.stoichiometry)[classes] @ hazards[..., classes]
    return _radius(births[classes] @ caused[..., classes], moves)


def carriers_of(system: System, infection: str | None) -> Mask:
    """Mark the carriers of one infection, or of any."""
    if infection is None:
        return system.carrying
    require_known(infection, system.model.infections, "infection")
    return system.mask(system.model.infections[infection])


@lru_cache(maxsize=64)
def new_cases(model: Model, infection: str | None) -> Floats:
    """Return the part of the stoichiometry that counts as new infections."""
    counted = [_is_new(flow, infection, model) for flow in model.flows]
    return np.asarray(model.stoichiometry.clip(min=0) * np.array(counted, dtype=float))


def _is_new(flow: Flow, infection: str | None, model: Model) -> bool:
    caught = (name for name in flow.infections if infection in (None, name))
    return any(flow.gives.keys() & set(model.infections[name]) for name in caught)


@lru_cache(maxsize=64)
def _infector_parts(model: Model) -> tuple[list[int], list[int], ArrayFunction]:
    pairs = [(row, name) for row, flow in enumerate(model.flows) for name in flow.infectors]
    parts = model.array_function(model.flows[row].infectors[name] for row, name in pairs)
    return [row for row, _ in pairs], model.indices(name for _, name in pairs), parts


def _radius(new: Floats, moves: Floats) -> Floats:
    """Return the spectral radius of F V^-1; NaN where either is undefined."""
    radii = np.full(new.shape[:-2], np.nan)
    defined = np.isfinite(new + moves).all(axis=(-2, -1)) & (new.shape[-1] > 0)
    if defined.any():
        offspring = new[defined] @ _inverse(moves[defined])
        radii[defined] = np.abs(np.linalg.eigvals(offspring)).max(axis=-1)
    return np.where(radii > _ENDLESS, np.inf, radii)


def _inverse(moves: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.inv(moves))
    except np.linalg.LinAlgError:
        # Some carriers have no way out. A trace of death makes their stay long but finite.
        trace = np.eye(moves.shape[-1]) * (1e-15 * np.abs(moves) + 1e-30)
        return np.asarray(np.linalg.inv(moves + trace))


def _obstacle(system: System, state: Floats) -> str:
    if not system.model.infections:
        return "The scenario names no infections. List their carriers under [infections]."
    if arriving := imports(system):
        return (
            f"Infection arrives from outside ({', '.join(arriving)}), so there is no disease-free "
            "state and no threshold."
        )
    if np.isnan(state).any():
        return (
            "Without infection the population does not settle, so there is no disease-free state."
        )
    if not np.isfinite(system.jacobian(state)).all():
        return "The rates have no derivative at the disease-free state."
    return ""
