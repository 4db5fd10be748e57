"""Models for the tests of engines, and a master equation that shares no code with them."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import coo_array

from epicross import Scenario
from epicross.model.batch import Request
from epicross.model.expressions import evaluate


def pool(start=0, inflow=0.0, death=0.0, rate="inflow", until=1.0, **more):
    """Immigration and death. Calls that differ only in their numbers share a compiled loop."""
    return Scenario(
        initial={"X": start},
        parameters={"inflow": inflow, "mu": death},
        transitions={"arrival": {"to": "X", "rate": rate}, "death": {"from": "X", "hazard": "mu"}},
        until=until,
        **more,
    )


def request(scenario, times=None, seed=1, **more):
    times = [0, scenario.until] if times is None else times
    return Request(scenario, np.array(times, dtype=float), seed, **more)


def master_equation(scenario):
    """Return the reachable states, and the chance of each at the horizon."""
    model = scenario.model
    arguments = dict(zip(model.arguments, scenario.arguments, strict=True))
    states, jumps = [tuple(scenario.counts.tolist())], []
    numbers = {states[0]: 0}
    for state in states:
        counts = dict(zip(model.compartments, state, strict=True))
        for flow in model.flows:
            if all(counts[name] >= taken for name, taken in flow.takes.items()):
                after = tuple(count + flow.change.get(name, 0) for name, count in counts.items())
                if after not in numbers:
                    numbers[after] = len(states)
                    states.append(after)
                jumps.append((numbers[state], numbers[after], flow.rate, counts | arguments))
    sources, targets = (np.array([jump[end] for jump in jumps]) for end in (0, 1))

    def generator(t):
        rates = np.array([evaluate(rate, values | {"t": t}) for *_, rate, values in jumps])
        places = np.r_[targets, sources], np.r_[sources, sources]
        return coo_array((np.r_[rates, -rates], places), shape=(len(states),) * 2)

    fixed = None if model.depends_on_time else generator(0.0)
    solution = solve_ivp(
        lambda t, chances: (generator(t) if fixed is None else fixed) @ chances,
        (0, scenario.until),
        np.eye(len(states))[0],
        rtol=1e-7,
        atol=1e-10,
    )
    return states, np.maximum(solution.y[:, -1], 0)
