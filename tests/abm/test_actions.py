"""Screening, testing and vaccinating, against their binomial laws."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support.individuals import (
    ENGINES,
    assert_binomial,
    assert_mean,
    assert_same_law,
    finals,
    simulated,
    sir,
)

from epicross import InputError, load

on_both = pytest.mark.parametrize("engine", ENGINES)
TEST = {"sensitivity": 0.8, "specificity": 0.9}
OUTSIDE = {"infection": {"from": "S", "to": "I", "hazard": 1}}


def still(size=4000, seeded=2000, **tables):
    return sir(size, seeded, until=3, parameters={"beta": 0, "gamma": 0}, **tables)


@on_both
def test_repeated_tests_find_cases_and_false_positives(engine):
    isolate = {"at": 1, "every": 1, "share": 0.5, "test": TEST, "from": ["S", "I"], "to": "R"}
    counts = simulated(engine, still(actions={"isolate": isolate}), 1, [0.9, 1, 3]).counts
    assert_binomial(counts[:, :, 0], 2000, [1, 0.95, 0.95**3])
    assert_binomial(counts[:, :, 1], 2000, [1, 0.6, 0.6**3])


@on_both
def test_culling_removes_or_replaces(engine):
    cull = {"at": 1, "test": {"sensitivity": {"I": 1}}}
    removed = simulated(engine, still(9000, 5000, actions={"cull": cull | {"remove": True}}), 1)
    replaced = simulated(engine, still(actions={"cull": cull | {"replaced_by": "S"}}), 1)
    assert removed.counts[0, -1].tolist() == [4000, 0, 0]
    assert replaced.counts[0, -1].tolist() == [4000, 0, 0]


@on_both
def test_screens_on_entry_act_in_turn_and_follow_changes(engine):
    scenario = still(10, 0).extended(
        parameters={"cover": 0.5},
        transitions={"arrival": {"to": "I", "rate": 2000}},
        actions={
            "treat": {"on_entry": True, "share": "cover", "test": TEST, "to": {"I": "R"}},
            "turn_away": {"on_entry": True, "from": "R", "share": 0.25, "remove": True},
        },
        changes=[{"at": 1, "set": {"cover": 0}}],
    )
    counts = simulated(engine, scenario, 1, [1, 2]).counts
    expected = np.array([[1200, 600], [3200, 600]])
    assert_mean(counts[:, :, 1:], expected, sd=expected**0.5)


@on_both
def test_a_replacement_is_screened_unless_a_screen_made_it(engine):
    actions = {
        "cull": {"at": 1, "from": "I", "replaced_by": "I"},
        "screen": {"on_entry": True, "from": ["I", "R"], "replaced_by": "R"},
    }
    assert simulated(engine, still(10, 4, actions=actions), 1).counts[0, -1].tolist() == [6, 0, 4]


@on_both
@pytest.mark.parametrize(
    ("vaccine", "spared"),
    [
        ({}, np.exp(-0.4 * 2)),
        ({"mode": "all_or_nothing"}, 0.6 + 0.4 * np.exp(-2)),
        ({"duration": {"distribution": "fixed", "mean": 1.5}}, np.exp(-0.4 * 1.5 - 0.5)),
        ({"efficacy": 1, "waning": 1}, 3 * np.exp(-2)),
    ],
    ids=["leaky", "all or nothing", "for a time", "waning"],
)
@pytest.mark.parametrize("on_entry", [False, True])
def test_vaccines_spare_the_share_that_theory_says(engine, vaccine, spared, on_entry):
    when = {"on_entry": True} if on_entry else {"at": 0}
    scenario = still(
        0 if on_entry else 4000,
        0,
        transitions=OUTSIDE,
        changes=[{"at": 0, "set": {"S": 4000}}],
        actions={"jab": when | {"vaccine": {"efficacy": 0.6} | vaccine}},
    )
    assert_binomial(simulated(engine, scenario, 1, [2]).counts[:, 0, 0], 4000, spared)


@on_both
def test_vaccinating_the_best_connected_first_stops_an_epidemic_on_a_star(engine):
    table = pd.DataFrame({"compartment": ["S", "I"] + ["S"] * 28})
    star = sir(
        30, 1, 200, individuals={"table": table}, contacts={"star": {"network": nx.star_graph(29)}}
    )
    dose = {"at": 0, "from": "S", "limit": 1, "vaccine": {"efficacy": 1}}
    targeted = star.extended(actions={"jab": dose | {"first": "contacts"}})
    assert np.all(finals(engine, targeted, 20, "S") == 29)
    assert finals(engine, star.extended(actions={"jab": dose}), 20, "S").mean() < 15


@on_both
def test_columns_choose_and_rank_individuals_and_the_limit_scales(engine):
    table = pd.DataFrame(
        {"compartment": list("SSSIII"), "age": [1, 9, 2, 8, 7, 99], "sex": list("fffffm")}
    )
    oldest = {"at": 1, "where": {"sex": "f"}, "first": "age", "limit": 2, "remove": True}
    scenario = still(6, 3, individuals={"table": table}, actions={"oldest": oldest})
    assert simulated(engine, scenario.replace(scale=3), 1).counts[0, -1].tolist() == [6, 6, 0]


@pytest.mark.parametrize(
    ("name", "overrides", "runs"),
    [
        ("prison/women_cells", {"until": 0.5, "scale": 0.5}, 80),
        ("bovine-tb/linked_herds", {"until": 16, "scale": 0.15, "set": {"trade": 0.2}}, 80),
        ("tb-vaccine/gamma_latency", {"until": 20, "scale": 0.1}, 150),
    ],
)
def test_the_engines_agree_on_the_structured_scenarios_of_the_catalogue(name, overrides, runs):
    scenario = load(name, **overrides)
    first, second = (
        simulated(engine, scenario, count, [scenario.until], tally=True)
        for engine, count in (("mesa", runs), ("agents", 800))
    )
    common = second.tallies.mean(axis=(0, 1)) > 1
    assert_same_law(first.counts, second.counts)
    assert_same_law(first.tallies[..., common], second.tallies[..., common])


def test_the_engines_agree_with_every_feature_at_once():
    wings = {"groups": {"count": 2}, "movement": {"from": ["S", "I"], "hazard": 0.5}}
    scenario = sir(
        40,
        6,
        beta=4,
        transitions={
            "infection": {"from": "S", "to": "I", "hazard": "beta*(1 + cos(2*t))*I/N + 0.02"},
            "waning": {
                "from": "R",
                "to": "S",
                "duration": {"distribution": "lognormal", "mean": 1, "shape": 1},
            },
            "arrival": {"to": "S", "rate": 12},
            "exit": {"from": ["S", "I", "R"], "hazard": 0.3},
        },
        individuals={
            "susceptibility": {"distribution": "weibull", "shape": 1.5},
            "infectiousness": {"distribution": "lognormal", "shape": 1},
        },
        contacts={
            "cell": {"groups": {"size": 3, "within": "wing"}},
            "wing": wings,
            "friends": {"network": {"degrees": "power_law", "mean": 3, "exponent": 2.5}},
            "yard": {"weight": 0.5},
        },
        actions={
            "entry": {"on_entry": True, "share": 0.5, "vaccine": {"efficacy": 0.7, "waning": 1}},
            "sweep": {"at": 1, "every": 1, "where": {"wing": 0}, "test": TEST, "to": {"I": "R"}},
        },
    )
    first, second = (
        simulated(engine, scenario, runs, [1, 3], tally=True)
        for engine, runs in (("mesa", 300), ("agents", 2000))
    )
    assert_same_law(first.counts, second.counts)
    assert_same_law(first.tallies, second.tallies)


def test_an_action_for_a_group_that_is_not_there_is_an_error():
    cull = {"at": 1, "where": {"wing": 2}, "remove": True}
    with pytest.raises(InputError, match="group 2 of 'wing', which has 2"):
        simulated(
            "mesa", sir(contacts={"wing": {"groups": {"count": 2}}}, actions={"cull": cull}), 1
        )
