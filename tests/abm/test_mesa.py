"""The Mesa model as its users meet it."""

import gc
import runpy
import weakref
from pathlib import Path

import mesa
import networkx as nx
import numpy as np
import pytest
from support.individuals import assert_binomial, simulated, sir

from epicross import InputError, load
from epicross._trace import trace
from epicross.abm import mesa_engine
from epicross.abm.agent import Individual
from epicross.abm.mesa_model import EpidemicModel
from epicross.model.batch import Request

TURNOVER = {"death": {"from": ["S", "I", "R"], "hazard": 0.5, "replaced_by": "S"}}


def model_of(agent_class, scenario):
    return type("Town", (EpidemicModel,), {"agent_class": agent_class})(scenario, rng=1)


def test_stepping_collects_the_engines_own_run():
    scenario = sir(transitions=TURNOVER)
    model = EpidemicModel(scenario, rng=1, run=2, interval=0.6)
    model.run_model()
    table = model.datacollector.get_model_vars_dataframe()
    assert (model.steps, model.now, model.running) == (10, 6, False)
    assert np.array_equal(
        table[["S", "I", "R"]], simulated("mesa", scenario, 3, table["time"]).counts[2]
    )
    assert isinstance(model, mesa.Model)
    assert model.agents.groupby("compartment").count() == {
        k: n for k, n in model.counts.items() if n
    }


def test_a_collector_of_ones_own_sees_the_agents():
    model = EpidemicModel(sir(20), rng=1)
    model.datacollector = mesa.DataCollector(agent_reporters={"state": "compartment"})
    model.step()
    states = model.datacollector.get_agent_vars_dataframe()["state"]
    assert (states == "S").sum() == model.counts["S"]


def test_a_drawn_seed_replays_the_run():
    first = EpidemicModel(sir())
    again = EpidemicModel(sir(), rng=first.seed)
    first.advance()
    again.advance()
    assert [case.infected for case in first.cases] == [case.infected for case in again.cases]


def test_agents_know_their_kind_their_history_and_their_infector():
    model = EpidemicModel(load("bovine-tb/endemic", scale=0.02, until=8), rng=1)
    model.advance()
    caught = [agent for agent in model.agents if agent.infector]
    assert {agent.population for agent in caught} == {"cow", "human"}
    assert any(agent.infector.compartment is None for agent in caught)
    for agent in caught:
        infector, time = agent.infector, agent.infected_at
        assert [event for event in infector.history if event.time < time][-1].target == "I_B"
        assert model.individual(infector.unique_id) is infector
        assert agent.cases[-1] in infector.cases[-1].offspring
        if agent.compartment == "I_B":
            assert time < agent.onset_at < 8


def test_a_vaccination_transition_enters_the_history():
    model = EpidemicModel(
        sir(beta=0, transitions={"vaccination": {"from": "S", "to": "R", "hazard": 9}}), rng=1
    )
    model.advance()
    assert sum(agent.vaccinated_at is not None for agent in model.agents) == 95


def test_pausing_at_an_event_leaves_the_run_as_it_was():
    paused, straight = EpidemicModel(sir(), rng=1), EpidemicModel(sir(), rng=1)
    first = paused.members("I")[0]
    paused.advance(1e9, stop=lambda: not first.infected)
    assert paused.now == first.cases[0].ended
    paused.advance(50)
    straight.advance(50)
    assert [case.ended for case in paused.cases] == [case.ended for case in straight.cases]


def test_a_newcomer_takes_the_place_vacated():
    graph = nx.cycle_graph(12)
    cells = {"cell": {"groups": {"size": 2, "within": "wing"}}, "wing": {"groups": {"count": 2}}}
    model = EpidemicModel(
        sir(12, contacts={"ring": {"network": graph}, **cells}, transitions=TURNOVER), rng=1
    )
    model.advance()
    assert sorted(agent.place for agent in model.agents) == list(range(12))
    assert nx.utils.edges_equal(model.graph("ring").edges, graph.edges)
    for agent in model.agents:
        (mate,) = agent.contacts("cell")
        assert mate.groups == agent.groups
    leaver = next(iter(model.agents))
    place = leaver.place
    leaver.remove()
    assert (model.add("I").place, model.add("I").place) == (place, None)
    assert len(model.agents) == sum(model.counts.values()) == 13


def test_the_chance_hook_multiplies_the_hazard():
    class Hardy(Individual):
        def chance(self, transition, infector):
            return 0.25 if self.unique_id % 2 else 1.0

    model = model_of(Hardy, sir(3000, 3000))
    model.advance(1)
    left = np.bincount([agent.unique_id % 2 for agent in model.members("I")])
    assert_binomial([left], 1500, np.exp([-1, -0.25]))


def test_hooks_act_at_exact_times_and_may_act_on_others():
    class Isolating(Individual):
        def on_event(self, event):
            if event.target == "I":
                self.model.call_at(event.time + 0.5, lambda: self.move_to("R"))
            if event.infector:
                event.infector.infectiousness = 0

    scenario = sir(beta=9, parameters={"gamma": 0}, individuals={"infectiousness": 1})
    model = model_of(Isolating, scenario)
    model.advance(100)
    assert max(len(case.offspring) for case in model.cases) == 1
    assert [case.ended - case.infected for case in model.cases] == pytest.approx(
        [0.5] * len(model.cases)
    )


def test_a_call_that_a_hook_adds_interrupts_a_long_advance():
    class Relapsing(Individual):
        def on_event(self, event):
            if event.transition == "recovery":
                self.model.call_at(event.time + 0.25, self.remove)

    model = model_of(Relapsing, sir(5, 5))
    model.advance(100)
    for number in range(1, 6):
        *_, recovered, left = model.individual(number).history
        assert left.time == recovered.time + 0.25


def test_vaccines_and_parameters_can_be_set_between_steps():
    model = EpidemicModel(sir(beta=0), rng=1)
    model.set({"beta": 500, "gamma": 0})
    for agent in model.members("S")[:40]:
        agent.vaccinate(1, duration=2)
    model.advance(1.9)
    assert [agent.protection for agent in model.members("S")] == [1] * 40
    model.advance(3)
    assert model.counts["S"] == 0


def test_a_subclass_steps_in_the_engine_and_is_refused_by_name_in_the_other():
    class Culling(EpidemicModel):
        def step(self):
            super().step()
            if self.members("S"):
                self.members("S")[0].remove()

    request = Request(sir(300, 0), np.array([0, 3.0, 6.0]), 1)
    assert mesa_engine.simulate(request, range(1), Culling).counts[0, :, 0].tolist() == [
        300,
        200,
        100,
    ]
    with pytest.raises(InputError, match=r'(?s)Culling\.step.*engine="mesa"'):
        trace(sir(), engine="agents", model=Culling)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda model: model.members("s"), "Did you mean 'S'"),
        (lambda model: model.set({"bta": 1}), "Did you mean 'beta'"),
        (lambda model: model.advance(-1), "cannot run to"),
        (lambda model: model.call_at(-1, print), "is past"),
        (lambda model: model.members("S")[0].vaccinate(60), "from 0 to 1"),
        (lambda model: setattr(model.members("S")[0], "susceptibility", 2), r"\[individuals\]"),
        (lambda model: Individual(model).move_to("S"), "not in the model"),
        (lambda model: model.cases, "history=True"),
        (lambda model: EpidemicModel("textbook/sir"), "epicross.load"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(InputError, match=message):
        misuse(EpidemicModel(sir(10), history=False))


def test_finished_models_are_freed():
    models = []
    for run in range(5):
        model = EpidemicModel(sir(transitions=TURNOVER), run=run)
        model.step()
        models.append(weakref.ref(model))
    del model
    gc.collect()
    assert not any(model() for model in models)


def test_the_example_shows_that_tracing_helps(capsys):
    runpy.run_path(
        str(Path(__file__).parents[2] / "examples/contact_tracing.py"), run_name="__main__"
    )
    sizes = [int(line.split()[4]) for line in capsys.readouterr().out.splitlines()]
    assert sizes[0] > sizes[1] > sizes[2]
