"""Line lists, trees, offspring and generation times."""

import json

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support.individuals import ENGINES, assert_binomial, assert_mean, lasting, simulated, sir

from epicross import InputError, Scenario
from epicross._trace import trace

on_both = pytest.mark.parametrize("engine", ENGINES)


@on_both
def test_the_cases_are_those_of_the_same_run_and_follow_the_network(engine):
    graph = nx.random_regular_graph(4, 200, seed=0)
    scenario = sir(200, beta=5, contacts={"friends": {"network": graph}})
    result = trace(scenario, engine=engine, seed=1, run=2)
    cases, counts = result.line_list, simulated(engine, scenario, 3).counts[2, -1]
    assert (len(cases), cases["ended"].notna().sum()) == (200 - counts[0], counts[2])
    assert nx.is_branching(result.tree)
    assert nx.number_weakly_connected_components(result.tree) == 5
    assert dict(result.tree.out_degree) == cases["offspring"].to_dict()
    for source, case in result.tree.edges:
        assert graph.has_edge(cases["place"][source], cases["place"][case])
        assert cases["infected"][source] < cases["infected"][case]
        assert not cases["ended"][source] < cases["infected"][case]


@on_both
def test_offspring_and_generation_times_of_a_branching_process(engine):
    scenario = Scenario(
        initial={"E": 800, "I": 0},
        infections={"flu": ["E", "I"]},
        transitions={
            "infection": {"to": "E", "rate": "0.7*I"},
            "onset": lasting("fixed", 2, source="E", target="I"),
            "recovery": {"from": "I", "hazard": 1},
        },
        until=500,
    )
    result = trace(scenario, engine=engine, seed=1)
    cases = result.line_list
    assert np.allclose(cases["onset"] - cases["infected"], 2)
    assert_binomial([result.offspring["flu"][:3]], len(cases), (0.7 / 1.7) ** np.arange(3) / 1.7)
    # Siblings share their source's infectious period, which widens the error by under a factor 2.
    assert_mean(result.generation_times["generation_time"], 3, sd=2)


@on_both
def test_the_line_list_names_individuals_groups_vaccinations_and_outcomes(engine):
    table = pd.DataFrame({"id": ["ana", "bia"], "compartment": ["I", "S"], "cell": ["A1", "A1"]})
    scenario = sir(
        2,
        1,
        parameters={"beta": 100, "gamma": 0},
        individuals={"table": table},
        contacts={"cell": {"groups": {"column": "cell"}}},
        actions={"jab": {"at": 0, "vaccine": {"efficacy": 0.1}}, "cull": {"at": 3, "remove": True}},
    )
    result = trace(scenario, engine=engine, seed=1)
    columns = ["id", "group_cell", "infector", "vaccinated", "ended", "outcome", "generation"]
    assert result.line_list.loc[1, columns].tolist() == ["bia", "A1", 1, 0, 3, "cull", 1]
    assert json.loads(result.to_json())["line_list"]["source"] == [None, 0]


@pytest.mark.parametrize("seeded", [0, 5])
def test_a_result_prints_and_draws_even_without_cases(seeded):
    result = trace(sir(seeded=seeded), engine="mesa")
    assert f"seed {result.seed}" in str(result)
    axes = result.plot()
    assert axes[0].patches[0].get_data().values.sum() == len(result.line_list) - seeded
    plt.close("all")


def test_an_engine_of_counts_and_a_scenario_without_infections_are_refused():
    with pytest.raises(InputError, match="no individuals"):
        trace(sir(), engine="ssa")
    with pytest.raises(InputError, match="names no infection"):
        trace(sir(infections={"flu": False}))
