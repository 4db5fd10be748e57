"""Simulators with a planted fault, of the kinds that people write by mistake."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import epicross
from epicross.comparison.setting import span_of
from epicross.model.batch import Request
from epicross.ode.integrate import integrate
from epicross.stochastic import ssa

TOLERANCE = 0.02
LEAST_SHIFT = 3.0
"""Every fault moves the ODE by at least this many tolerances."""
_POINTS = 51
_BLOCK = 256


@dataclass(frozen=True)
class Simulator:
    """A user's simulator of a catalogue scenario.

    Attributes:
        kind: The fault, or ``"none"``.
        scenario: What it is meant to simulate.
        shift: How far its own deterministic limit is from the ODE, in tolerances.
        block: Takes a seed and returns many runs, by run, time and compartment.
    """

    kind: str
    scenario: epicross.Scenario
    shift: float
    block: Callable[[int], np.ndarray]

    def function(self) -> Callable[[int], pd.DataFrame]:
        """Return what ``compare`` takes. It makes runs in blocks, which is only a saving."""
        waiting: list[np.ndarray] = []
        index = pd.Index(times_of(self.scenario), name="time")

        def one_run(seed: int) -> pd.DataFrame:
            if not waiting:
                waiting.extend(self.block(seed))
            return pd.DataFrame(waiting.pop(), index, self.scenario.model.compartments)

        return one_run


def times_of(scenario):
    return np.linspace(0, scenario.until, _POINTS)


def shift_of(scenario, path):
    true = integrate(scenario, times_of(scenario)).states
    return float((np.abs(path - true) / span_of(true, scenario.model)).max() / TOLERANCE)


def exact(kind, scenario, mistyped):
    """An exact simulator of another model than `scenario`."""
    times = times_of(scenario)
    shift = shift_of(scenario, integrate(mistyped, times).states)
    return Simulator(
        kind,
        scenario,
        shift,
        lambda seed: ssa.simulate(Request(mistyped, times, seed), range(_BLOCK)).counts,
    )


def correct(name):
    scenario = epicross.load(name)
    return exact("none", scenario, scenario)


def changed_rate(name, parameter):
    """The hardest case: a rate that is off by just enough to move the ODE by 3 tolerances."""
    scenario = epicross.load(name)

    def off_by(share):
        value = scenario.parameters[parameter] * (1 + share)
        return exact("a changed rate", scenario, scenario.replace(set={parameter: value}))

    return off_by(brentq(lambda share: off_by(share).shift - LEAST_SHIFT, 0, 0.9) + 1e-6)


def dropped_transition(name, transition):
    """The transition never fires."""
    return rewritten("a dropped transition", name, transition, "0")


def rewritten(kind, name, transition, hazard):
    scenario = epicross.load(name)
    entry = scenario.to_dict()["transitions"][transition] | {"hazard": hazard}
    return exact(kind, scenario, scenario.extended(transitions={transition: entry}))


def daily_steps(name, step=1.0):
    """Each individual moves at most once a step, with the chance that its hazards give."""
    scenario = epicross.load(name)
    model, times = scenario.model, times_of(scenario)
    hazards_at = model.array_function(flow.hazard for flow in model.flows)
    sources = np.array(model.indices(flow.source for flow in model.flows))
    steps = round(times[1] / step)

    def path(states, moved):
        rows = [states]
        for _ in times[1:]:
            for _ in range(steps):
                hazards, change = hazards_at(0.0, states, scenario.arguments), 0
                for source in np.unique(sources):
                    own = hazards[:, sources == source]
                    total = np.maximum(own.sum(axis=1, keepdims=True), 1e-300)
                    chances = -np.expm1(-total * times[1] / steps) * own / total
                    change += (
                        moved(states[:, source], chances) @ model.stoichiometry.T[sources == source]
                    )
                states = states + change
            rows.append(states)
        return np.stack(rows, axis=1)

    def block(seed):
        chance = np.random.default_rng(seed)

        def drawn(counts, chances):
            staying = 1 - chances.sum(axis=1, keepdims=True)
            return chance.multinomial(counts, np.hstack([chances, staying]))[:, :-1]

        return path(np.tile(scenario.counts, (_BLOCK, 1)), drawn)

    limit = path(scenario.state[None], lambda counts, chances: counts[:, None] * chances)[0]
    return Simulator("daily steps", scenario, shift_of(scenario, limit), block)


PLANTED = (
    (changed_rate, "textbook/sir", "beta"),
    (changed_rate, "textbook/seir", "sigma"),
    (changed_rate, "bovine-tb/fade_out", "b_B"),
    (changed_rate, "h1n1/outbreak_despite_control", "kappa"),
    (changed_rate, "prison/small_wing", "mu"),
    (dropped_transition, "mdr-tb/elimination", "vaccination"),
    (dropped_transition, "prison/small_wing", "recovery"),
    (dropped_transition, "bovine-tb/fade_out", "waning"),
    (rewritten, "a wrong denominator", "textbook/sir", "infection", "beta*I/(S + I)"),
    (rewritten, "a wrong denominator", "h1n1/small_school", "infection", "beta*I/(S + I)"),
    (rewritten, "a wrong denominator", "prison/small_wing", "tb_infection", "lam*Tb/(X1 + Tb)"),
    (daily_steps, "textbook/sir"),
    (daily_steps, "textbook/seir"),
    (daily_steps, "h1n1/outbreak_despite_control", 1 / 7),
    (rewritten, "a wrong infector", "textbook/seir", "infection", "beta*(E + I)/N"),
    (rewritten, "a wrong infector", "bovine-tb/small_herd", "cattle_infection", "beta_B*L_B/N_B"),
    (rewritten, "a wrong infector", "h1n1/outbreak_despite_control", "infection", "beta*(I + Q)/N"),
)
"""Each is a function, and then its arguments."""
