"""The disease-free state: where the population settles once its carriers are made susceptible."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from epicross.model.codegen import Floats
from epicross.ode.faces import Faces
from epicross.ode.search import alike, typical
from epicross.ode.system import System

_STEPS = 300
_AT_REST = 2e-14
_GONE = 1e-20


def imports(system: System) -> tuple[str, ...]:
    """Name the transitions that make carriers where there are none."""
    flows = system.model.flows
    active = Faces(system).active(~system.carrying)[: len(flows)]
    feeding = np.any(system.model.stoichiometry[system.carrying] > 0, axis=0)
    return tuple(dict.fromkeys(flows[index].name for index in np.flatnonzero(active & feeding)))


def cleared(system: System) -> Floats:
    """Return the start with each carrier put back in the class from which it was infected."""
    model, state = system.model, system.start.copy()
    sources: dict[str, list[str]] = {name: [] for name in model.carriers}
    for flow in model.flows:
        for name in sources.keys() & flow.gives.keys():
            sources[name] += [] if flow.replaces else flow.takes
    for carrier in model.carriers:
        upstream = [carrier]
        for name in upstream:
            upstream += [source for source in sources.get(name, ()) if source not in upstream]
        if origins := model.indices(name for name in upstream if name not in sources):
            state[max(origins, key=system.start.__getitem__)] += state[model.index[carrier]]
        state[model.index[carrier]] = 0.0
    return state


def disease_free(system: System, arguments: ArrayLike | None = None) -> Floats:
    """Return the disease-free state for each row of arguments; NaN where there is none.

    A population that grows or shrinks exponentially is given its settled shares of its first total.
    """
    given = system.arguments if arguments is None else np.asarray(arguments, dtype=float)
    rows = given.reshape(-1, given.shape[-1])
    states = np.full((len(rows), len(system.start)), np.nan)
    for cells in alike(system, rows):
        local = system.at(typical(rows[cells]))
        if not imports(local):
            states[cells] = _settled(local.fractional or local, rows[cells])
    return states.reshape(*given.shape[:-1], -1)


def _settled(system: System, arguments: Floats) -> Floats:
    """Take implicit Euler steps of growing length, which end as Newton's method.

    Unlike a bare root finder, this goes where the ODE goes, even on a continuum of rest points.
    """
    start = cleared(system)
    face = Faces(system).closure(start > 0)
    stoichiometry = system.terms.stoichiometry[face]
    laws = system.laws_within(face)[:, face]
    laws = laws[laws.any(axis=1)]
    states = np.tile(start, (len(arguments), 1))
    rows, haste = np.arange(len(arguments)), np.full(len(arguments), np.inf)
    for _ in range(_STEPS):
        rates = system.rates(states[rows], arguments[rows])
        change, gross = rates @ stoichiometry.T, rates @ np.abs(stoichiometry.T)
        moving = np.any(~(np.abs(change) <= _AT_REST * gross), axis=1)
        rows, haste, change = rows[moving], haste[moving], change[moving]
        if not rows.size:
            return states
        jacobian = np.nan_to_num(system.jacobian(states[rows], arguments[rows])[:, face][..., face])
        speeds = np.linalg.eigvals(jacobian)
        fastest = np.maximum(np.abs(speeds).max(axis=1), np.abs(change).max(axis=1) / system.size)
        # A step longer than the time of an instability would fall back on the unstable point.
        haste = np.maximum(np.minimum(haste / 8, fastest), 2 * speeds.real.max(axis=1))
        haste = np.maximum(haste, 1e-14 * fastest)
        block = rows[:, None], np.flatnonzero(face)
        before = states[block]
        implicit = haste[:, None, None] * np.eye(face.sum()) - jacobian
        implicit += fastest[:, None, None] * _anchors(laws, before)
        steps = np.linalg.solve(implicit, change[..., None])[..., 0]
        after = np.maximum(before + steps, 0.0)
        states[block] = np.where(after < _GONE * system.size, 0.0, after)
        # A rate that is itself a difference never looks small beside the gross flow.
        stuck = np.all(np.abs(steps) <= 1e-12 * before, axis=1) & (haste <= 1e-13 * fastest)
        rows, haste = rows[~stuck], haste[~stuck]
    states[rows] = np.nan
    return states


def _anchors(laws: Floats, states: Floats) -> Floats:
    """Return a term that is zero on any true step, and keeps rounding from moving the totals.

    It lays that rounding on the largest classes, which can bear it.
    """
    weights = laws * states[:, None, :] ** 2
    weights /= np.sum(weights * laws, axis=-1, keepdims=True) + 1e-300
    return np.asarray(weights.transpose(0, 2, 1) @ laws)
