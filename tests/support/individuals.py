"""What the tests of the engines of individuals share.

Every statistical check allows `Z` standard errors, so each has a false-alarm rate of about 7e-6,
and a thousand of them under 1%.
"""

import numpy as np

from epicross import Scenario
from epicross.abm import agents_engine, mesa_engine
from epicross.model.batch import Request

Z = 4.5
ENGINES = {"mesa": mesa_engine.simulate, "agents": agents_engine.simulate}


def sir(size=100, seeded=5, beta=2.0, until=6.0, **tables):
    """Return an SIR model with a mean infectious period of 1, with `tables` laid over it."""
    return Scenario(
        initial={"S": size - seeded, "I": seeded, "R": 0},
        parameters={"beta": beta, "gamma": 1},
        definitions={"N": "S + I + R"},
        infections={"flu": ["I"]},
        transitions={
            "infection": {"from": "S", "to": "I", "hazard": "beta*I/N"},
            "recovery": {"from": "I", "to": "R", "hazard": "gamma"},
        },
        until=until,
    ).extended(**tables)


def lasting(distribution, mean=1, shape=None, source="I", target="R"):
    """Return a transition with a duration."""
    duration = {"distribution": distribution, "mean": mean} | ({"shape": shape} if shape else {})
    return {"from": source, "to": target, "duration": duration}


def simulated(engine, scenario, runs, times=None, seed=1, **options):
    """Return a batch, by default at the start and the end."""
    times = np.array([0, scenario.until] if times is None else times, float)
    simulate = ENGINES.get(engine, engine)
    return simulate(Request(scenario, times, seed, **options), range(runs))


def finals(engine, scenario, runs, name):
    """Return each run's last count of one compartment."""
    return simulated(engine, scenario, runs).counts[:, -1, scenario.model.index[name]]


def assert_mean(samples, expected, *, sd=None, bias=0.0):
    """Check means along the first axis. `bias` allows for theory that holds only at large size."""
    samples = np.asarray(samples, float)
    error = (samples.std(axis=0, ddof=1) if sd is None else sd) / np.sqrt(len(samples))
    gap = np.abs(samples.mean(axis=0) - expected)
    assert np.all(gap <= Z * error + bias + 1e-9), (samples.mean(axis=0), expected, error)


def assert_binomial(successes, trials, chance):
    """Check counts of successes, each out of `trials`."""
    chance = np.asarray(chance)
    assert_mean(
        np.atleast_1d(successes), trials * chance, sd=np.sqrt(trials * chance * (1 - chance))
    )


def assert_same_law(first, second):
    """Check that two ensembles have the same means, and the same mean distances from the mean."""
    centre = np.concatenate([first, second]).mean(axis=0)
    for one, other in ((first, second), (np.abs(first - centre), np.abs(second - centre))):
        pooled = np.concatenate([one, other]).std(axis=0, ddof=1)
        error = pooled * np.sqrt(1 / len(one) + 1 / len(other))
        gap = np.abs(one.mean(axis=0) - other.mean(axis=0))
        assert np.all(gap <= Z * error + 1e-9), (one.mean(axis=0), other.mean(axis=0), error)
