"""Durations, individuals, contacts and actions in the scenario format."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.individuals import lasting, sir
from support.random_models import epidemics

from epicross import InputError, Scenario, load
from epicross.abm.layout import layout_of
from epicross.model.departures import departures, well_mixed
from epicross.model.stages import markovian
from epicross.ode.integrate import integrate

PARENT = """\
format = 1
extends = "textbook/sir"
initial = { S = 3, I = 1 }

[individuals]
table = "people.csv"
susceptibility = { column = "risk" }

[contacts.visits]
network = "visits.txt"
"""
CELLS = {"cell": {"groups": {"size": 4}}}
CULL = {"at": 1, "remove": True}


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    (folder / "parent.toml").write_text(PARENT)
    (folder / "people.csv").write_text("id;risk\nana;0,5\nbia;2\ncris;1\ndora;1\n")
    (folder / "visits.txt").write_text("ana dora\nbia dora\n")
    (tmp_path / "child.toml").write_text('format = 1\nextends = "study/parent.toml"\n')
    return tmp_path / "child.toml"


def test_files_are_found_beside_the_scenario_that_names_them_and_scale_as_copies(study):
    layout = layout_of(load(study, scale=2))
    assert layout.trait_columns["susceptibility"].tolist() == [0.5, 2, 1, 1] * 2
    assert [layout.neighbours(place, "visits") for place in (2, 3, 7)] == [[], [0, 1], [4, 5]]
    with pytest.raises(InputError, match="whole-number --scale"):
        layout_of(load(study, scale=2.5))
    assert well_mixed(load(study, scale=2.5)).counts.sum() == 10


def test_files_survive_saving_elsewhere_and_pickling_without_them(study, tmp_path):
    scenario = load(study)
    scenario.save(tmp_path / "saved.toml")
    assert '"study/people.csv"' in (tmp_path / "saved.toml").read_text()
    assert load(tmp_path / "saved.toml") == Scenario.from_dict(scenario.to_dict()) == scenario
    (tmp_path / "study/people.csv").unlink()
    assert pickle.loads(pickle.dumps(scenario)).replace(until=3) == scenario.replace(until=3)


def test_graphs_and_frames_survive_json_and_saving(tmp_path):
    graph = nx.relabel_nodes(nx.path_graph(150, nx.DiGraph), lambda node: f'"{node}"\\')
    table = pd.DataFrame({"id": list(graph), "risk": np.linspace(0, 1, 150)})
    scenario = sir(150, individuals={"table": table}, contacts={"chain": {"network": graph}})
    scenario.save(tmp_path / "saved.toml")
    assert load(tmp_path / "saved.toml") == scenario
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert scenario.extended(contacts={"chain": {"network": graph.reverse()}}) != scenario
    assert layout_of(scenario).neighbours(7, "chain") == [8]


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("visits.txt", "ana dora\nbia dorra\n", r"(?s)visits\.txt, line 2.*Did you mean 'dora'"),
        ("people.csv", "id,risk\na,1\nb,-1\nc,1\nd,1\n", r"people\.csv, line 3.*negative"),
        ("people.csv", "id,risk\na,1\nb,1\na,1\nd,1\n", r"line 4.*'a' is there twice"),
        ("people.csv", "id,risk\na,1\n", r"parent\.toml, line 6.*1 rows.*has 4"),
        ("parent.toml", PARENT.replace("visits.txt", "x.csv"), r"line 10.*there is no file"),
    ],
)
def test_faults_in_files_are_located(study, file, text, message):
    (study.parent / "study" / file).write_text(text)
    with pytest.raises(InputError, match=message):
        load(study)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"transitions": {"recovery": lasting("fixed", "I")}}, "parameters only"),
        ({"transitions": {"recovery": lasting("gamma", 1, -2)}}, r"duration\.shape"),
        ({"individuals": {"susceptibility": {"column": "x"}}}, "needs a table"),
        ({"individuals": {"infectiousness": {"distribution": "gamma"}}}, "'shape' goes with"),
        ({"individuals": {"susceptibility": -1}}, "0 or more"),
        ({"contacts": {"a": {"groups": {"size": 2, "count": 2}}}}, "exactly one"),
        ({"contacts": {"a": {"groups": {"size": 2, "within": "a"}}}}, "within itself"),
        ({"contacts": {"a": {"network": nx.path_graph(101)}}}, "101 nodes"),
        ({"contacts": {"a": {"network": {"degrees": "poison", "mean": 2}}}}, "poisson"),
        ({"contacts": {"a": {"network": 3}}}, "networkx graph"),
        ({"contacts": {"a": {"movement": {"from": "S", "hazard": 1}}}}, "between groups"),
        ({"contacts": {"a": {"populations": "cow"}}}, "unknown population"),
        ({"contacts": CELLS, "infections": {"flu": False}}, "would do nothing"),
        (
            {"contacts": {"a": {"weight": "beta"}}, "changes": [{"at": 1, "set": {"beta": 1}}]},
            "cannot change",
        ),
        ({"actions": {"a": {"at": 1}}}, "does nothing"),
        ({"actions": {"a": {"to": "R"}}}, "'at' or 'on_entry'"),
        ({"actions": {"a": CULL | {"share": 30}}}, "from 0 to 1"),
        ({"actions": {"a": CULL | {"to": "R"}}}, "more than one outcome"),
        ({"actions": {"a": CULL | {"every": 1e-9}}}, r"actions\.a: there would be more"),
        ({"actions": {"a": CULL | {"test": {"sensitivity": {"i": 1}}}}}, "Did you mean 'I'"),
        ({"actions": {"a": CULL | {"test": {"sensitivity": [1]}}}}, "expected a number"),
        (
            {"actions": {"a": CULL | {"where": {"cel": 1}}}, "contacts": CELLS},
            "Did you mean 'cell'",
        ),
    ],
)
def test_bad_entries_are_explained(tables, message):
    with pytest.raises(InputError, match=message):
        sir(**tables)


def test_groups_nest_and_keep_their_size_at_any_scale():
    nested = {"cell": {"groups": {"size": 4, "within": "wing"}}, "wing": {"groups": {"count": 5}}}
    groups = layout_of(sir(contacts=nested).replace(scale=3)).groupings
    cells, wings = groups["cell"].of_place, groups["wing"].of_place
    assert (np.bincount(cells).tolist(), np.bincount(wings).tolist()) == ([4] * 75, [20] * 15)
    assert len(set(zip(cells, wings, strict=True))) == 75


def test_an_ordinary_scenario_is_its_own_twin():
    scenario = sir()
    assert markovian(scenario).scenario is well_mixed(scenario) is scenario
    assert not markovian(scenario).notes


def test_departures_are_described_and_can_be_kept_one_at_a_time():
    scenario = sir(
        transitions={"recovery": lasting("weibull", 1, 2)},
        individuals={"susceptibility": 2},
        contacts=CELLS,
        actions={"cull": CULL | {"where": {"cell": 0}}},
    )
    found = departures(scenario)
    assert [each.key[0] for each in found] == ["transitions", "individuals", "contacts", "actions"]
    assert "approximated by 4 exponential stages" in markovian(scenario).notes[0]
    assert not departures(well_mixed(scenario))
    for each in found:
        assert departures(well_mixed(scenario, keep=[each])) == (each,)


def test_stages_give_the_gamma_distribution_through_moves_and_pulses():
    sentence = lasting("gamma", 2, 3, ["S", "I"], "R")
    scenario = sir(
        transitions={"recovery": sentence},
        changes=[{"at": 1, "move": {"from": "S", "to": "I", "share": 0.5}}],
    )
    staged, times = markovian(scenario), np.array([0, 0.5, 2, 4])
    path = integrate(staged.scenario, times, tally=True)
    released = 100 * stats.gamma(3, scale=2 / 3).cdf(times)
    assert not staged.notes
    assert staged.widen(["I", "R"]) == ("I_1", "I_2", "I_3", "R")
    assert staged.fold(path.states)[:, 2] == pytest.approx(released, abs=1e-4)
    assert staged.fold_tallies(path.tallies)[:, 1] == pytest.approx(released, abs=1e-4)


@settings(max_examples=10)
@given(epidemics(), st.integers(2, 4))
def test_a_timer_that_does_nothing_leaves_any_models_ode_as_it_was(scenario, shape):
    idle = scenario.extended(transitions={"idle": lasting("gamma", 1, shape, "S", "S")})
    staged, times = markovian(idle), np.array([0.0, 2.0])
    folded = staged.fold(integrate(staged.scenario, times).states)
    assert folded == pytest.approx(integrate(scenario, times).states, abs=1e-3)
