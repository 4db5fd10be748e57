"""Durations, differences and contacts against theory, on both engines."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from support.individuals import (
    ENGINES,
    assert_binomial,
    assert_mean,
    assert_same_law,
    finals,
    lasting,
    simulated,
    sir,
)

from epicross import Scenario
from epicross.model.stages import markovian
from epicross.ode.integrate import integrate
from epicross.stochastic import ssa

pytestmark = pytest.mark.parametrize("engine", ENGINES)

PERIODS = {
    ("gamma", 0.5): stats.gamma(0.5, scale=2),
    ("gamma", 4): stats.gamma(4, scale=1 / 4),
    ("weibull", 2): stats.weibull_min(2, scale=1 / math.gamma(1.5)),
    ("lognormal", 0.8): stats.lognorm(0.8, scale=math.exp(-0.32)),
}
LARGE = {"mesa": (4000, 5), "agents": (40_000, 12)}


def root(function):
    return optimize.brentq(lambda x: function(x) - x, 0, 1 - 1e-6)


def assert_attack_rate(engine, scenario, runs, expected):
    """Theory is for infinite size; half a percentage point allows for that and for one graph."""
    size = scenario.counts.sum()
    attack = 1 - finals(engine, scenario, runs, "S") / size
    assert_mean(attack, expected, sd=1.3 / size**0.5, bias=0.005)


@pytest.mark.parametrize("period", PERIODS, ids=str)
def test_a_duration_has_its_distribution_and_competes_with_a_hazard(engine, period):
    times, law = np.array([0.3, 1.0, 2.5]), PERIODS[period]
    exits = {"recovery": lasting(period[0], 1, period[1]), "death": {"from": "I", "hazard": 0.4}}
    counts = simulated(engine, sir(6000, 6000, transitions=exits), 1, times).counts
    assert_binomial(counts[:, :, 1], 6000, law.sf(times) * np.exp(-0.4 * times))
    recovered = [law.expect(lambda t: np.exp(-0.4 * t), ub=time) for time in times]
    assert_binomial(counts[:, :, 2], 6000, recovered)


def test_a_sentence_runs_on_through_infection_and_starts_anew_for_a_newcomer(engine):
    sentence = {"from": ["S", "I", "R"], "replaced_by": "S"}
    sentence["duration"] = {"distribution": "fixed", "mean": 2}
    batch = simulated(engine, sir(transitions={"release": sentence}), 3, [1.99, 2, 5], tally=True)
    assert np.all(batch.tallies[:, :, 2] == [0, 100, 200])
    assert np.all(batch.counts[:, 1] == [100, 0, 0])


def test_a_change_of_mean_speeds_up_stages_under_way(engine):
    scenario = sir(
        beta=0,
        transitions={"recovery": lasting("fixed", "4/gamma")},
        changes=[{"at": 2, "set": {"gamma": 4}}],
    )
    assert simulated(engine, scenario, 1, watch=(("I",),)).emptied[0, 0] == pytest.approx(2.5)


@pytest.mark.parametrize("period", [("fixed", None), ("gamma", 0.5), ("lognormal", 0.8)], ids=str)
def test_the_chance_of_an_outbreak_follows_the_infectious_period(engine, period):
    # With a constant supply of susceptibles, cases form the branching process itself.
    scenario = Scenario(
        initial={"I": 1},
        parameters={"beta": 2},
        transitions={
            "infection": {"to": "I", "rate": "beta*I"},
            "recovery": lasting(period[0], 1, period[1], target=None),
        },
        changes=[{"when": "I >= 25", "set": {"beta": 0}}],
        until=500,
    )

    def generating(z):
        law = PERIODS.get(period)
        return law.expect(lambda t: np.exp(2 * t * (z - 1))) if law else np.exp(2 * (z - 1))

    runs = 500 if engine == "mesa" else 1500
    cases = simulated(engine, scenario, runs, tally=True).tallies[:, -1, 0]
    assert_binomial(cases < 24, 1, root(generating))


def test_gamma_stages_follow_the_staged_ode_and_match_ssa(engine):
    stages = {
        "recovery": lasting("gamma", 1, 3),
        "release": {**lasting("gamma", 4, 2, ["S", "I", "R"], None), "replaced_by": "S"},
    }
    times, (size, runs) = np.array([0, 1.5, 3, 6]), LARGE[engine]
    large = sir(size, size // 20, transitions=stages)
    staged = markovian(large)
    path = staged.fold(integrate(staged.scenario, times).states)
    counts = simulated(engine, large, runs, times).counts
    assert_mean(counts, path, sd=1.5 * size**0.5, bias=10)
    small = sir(40, 3, transitions=stages)
    assert_same_law(
        simulated(engine, small, 300, times).counts,
        simulated(ssa.simulate, small, 4000, times).counts,
    )


def test_susceptibility_multiplies_the_hazard(engine):
    outside = {"infection": {"from": "S", "to": "I", "hazard": 1}}
    scenario = sir(5000, 0, until=1, transitions=outside, individuals={"susceptibility": 3})
    assert_binomial(5000 - finals(engine, scenario, 1, "S"), 5000, 0.950213)


@pytest.mark.parametrize(
    "contacts", [{}, {"all": {"groups": {"count": 1}}}], ids=["mixed", "group"]
)
def test_the_final_size_under_gamma_susceptibility(engine, contacts):
    size, runs = LARGE[engine]
    varied = {"susceptibility": {"distribution": "gamma", "shape": 1.5}}
    scenario = sir(size, size // 20, 2.5, 60, individuals=varied, contacts=contacts)
    escaped = root(lambda s: 0.95 * (1 + 2.5 * (1 - s) / 1.5) ** -1.5)
    assert_attack_rate(engine, scenario, runs, 1 - escaped)


def test_unequal_infectiousness_gives_negative_binomial_offspring(engine):
    scenario = Scenario(
        initial={"I": 1, "S": 60, "R": 0},
        infections={"flu": ["I"]},
        transitions={
            "infection": {"from": "S", "to": "R", "hazard": "2*I/S", "kind": "infection"},
            "recovery": lasting("fixed"),
        },
        individuals={"infectiousness": {"distribution": "gamma", "shape": 0.5}},
    )
    offspring = 60 - finals(engine, scenario, 1000, "S")
    assert_binomial(offspring[:, None] == [0, 1, 2], 1, stats.nbinom(0.5, 0.2).pmf([0, 1, 2]))
    assert_mean(offspring, 2)


@pytest.mark.parametrize("degrees", [[4], [2, 2, 2, 10], [1] * 60 + [3] * 39 + [150]], ids=len)
def test_the_final_size_on_configuration_graphs(engine, degrees):
    size, runs = LARGE[engine]
    k = np.array(degrees)
    stubs = np.random.default_rng(0).permutation(np.repeat(np.arange(size), np.resize(k, size)))
    edges = pd.DataFrame(stubs.reshape(-1, 2), columns=["from", "to"])
    scenario = sir(
        size,
        size // 20,
        beta=0.9 * k.mean(),
        until=80,
        transitions={"recovery": lasting("fixed")},
        contacts={"friends": {"network": edges}},
    )
    passes = 1 - math.exp(-0.9)
    spared = root(lambda u: 1 - passes + passes * 0.95 * np.mean(k * u ** (k - 1)) / k.mean())
    assert_attack_rate(engine, scenario, runs, 1 - 0.95 * np.mean(spared**k))


def test_the_final_size_on_a_drawn_poisson_graph(engine):
    size, runs = LARGE[engine]
    network = {"network": {"degrees": "poisson", "mean": 5}}
    scenario = sir(size, size // 20, 4, 60, contacts={"friends": network})
    passes = 0.8 / 1.8
    assert_attack_rate(
        engine, scenario, runs, 1 - root(lambda s: 0.95 * np.exp(5 * passes * (s - 1)))
    )


@pytest.mark.parametrize(
    "contacts",
    [
        {"all": {"network": nx.complete_graph(6)}},
        {"one": {"groups": {"count": 1}, "weight": 3}, "rest": {}},
    ],
    ids=["complete graph", "one group"],
)
def test_full_contact_is_the_well_mixed_model_even_as_numbers_rise_and_fall(engine, contacts):
    turnover = {"birth": {"to": "S", "rate": 3}, "death": {"from": ["S", "I", "R"], "hazard": 0.4}}
    plain, times = sir(6, 2, 3, transitions=turnover), [0.5, 1.5, 3]
    assert_same_law(
        simulated(engine, plain.extended(contacts=contacts), 1200, times).counts,
        simulated(ssa.simulate, plain, 20_000, times).counts,
    )


def test_layers_weights_and_traits_match_the_master_equation_of_five_individuals(engine):
    people = pd.DataFrame(
        {
            "id": list("abcde"),
            "compartment": list("ISSSS"),
            "home": list("xxyyy"),
            "catches": [1, 0.5, 2, 1, 0.2],
            "sheds": [3, 0.1, 1, 2, 1],
        }
    )
    arrows = [("a", "c", 4), ("a", "e", 1), ("c", "b", 2), ("d", "a", 1)]
    graph = nx.DiGraph((a, b, {"weight": weight}) for a, b, weight in arrows)
    traits = {"susceptibility": {"column": "catches"}, "infectiousness": {"column": "sheds"}}
    scenario = sir(
        5,
        1,
        until=1,
        parameters={"gamma": 0},
        individuals={"table": people, **traits},
        contacts={
            "home": {"groups": {"column": "home"}, "weight": 5},
            "work": {"network": graph, "weight": 4},
            "town": {"weight": 1},
        },
    )
    homes = np.equal.outer(*[people["home"].to_numpy(str)] * 2)
    work = nx.to_numpy_array(graph, list("abcde"))
    factor = 0.5 * homes * 4 / (homes.sum(axis=0) - 1) + 0.4 * work * 20 / work.sum() + 0.1
    pair = 2 / 5 * factor * np.outer(people["sheds"], people["catches"])
    generator = np.zeros((32, 32))
    for state in range(32):
        ill = [i for i in range(5) if state >> i & 1]
        for j in set(range(5)) - set(ill):
            generator[state, state | 1 << j] = pair[ill, j].sum()
    generator -= np.diag(generator.sum(axis=1))
    sizes = np.bincount([state.bit_count() for state in range(32)], linalg.expm(0.4 * generator)[1])
    infected = simulated(engine, scenario, 2500, [0.4]).counts[:, 0, 1]
    assert_binomial(infected[:, None] == np.arange(1, 6), 1, sizes[1:])


def test_keepers_are_exposed_to_their_own_herd_alone(engine):
    herds = Scenario(
        initial={"S_B": 390, "I_B": 10, "S_H": 400, "I_H": 0},
        populations={"cow": ["S_B", "I_B"], "keeper": ["S_H", "I_H"]},
        infections={"tb": ["I_B"]},
        transitions={
            "spillover": {"from": "S_H", "to": "I_H", "hazard": "3*I_B/400", "kind": "infection"}
        },
        contacts={"herd": {"groups": {"count": 400}}},
        until=1,
    )
    assert_binomial(finals(engine, herds, 40, "I_H"), 10, 1 - math.exp(-3))


def test_movement_follows_links_and_their_weights(engine):
    table = pd.DataFrame({"herd": list("abcd"), "compartment": list("ISSS")})
    links = pd.DataFrame({"from": ["a", "a"], "to": ["b", "c"], "weight": [3, 1]})
    movement = {"from": ["S", "I"], "hazard": 2, "network": links}
    scenario = sir(
        4,
        1,
        until=1,
        parameters={"gamma": 0},
        individuals={"table": table},
        contacts={"herd": {"groups": {"column": "herd"}, "movement": movement}},
        actions={
            "look": {"at": 0.3, "where": {"herd": "b"}, "to": {"I": "R"}},
            "never": {"at": 0.3, "where": {"herd": "d"}, "from": "I", "remove": True},
        },
    )
    # a and b exchange at 2*(3/4 + 1), and a and c at 2*(1/4 + 1).
    generator = np.array([[-6, 3.5, 2.5], [3.5, -3.5, 0], [2.5, 0, -2.5]])
    counts = simulated(engine, scenario, 1200, [0.3]).counts[:, 0]
    assert_binomial(counts[:, 2], 1, linalg.expm(0.3 * generator)[0, 1])
    assert np.all(counts.sum(axis=1) == 4)
