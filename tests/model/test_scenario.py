import pickle
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.random_models import epidemics

import epicross
from epicross import EpicrossWarning, InputError, Scenario
from epicross.model import limits
from epicross.model.expressions import evaluate
from epicross.model.printing import to_text
from epicross.model.scaling import whole_counts
from epicross.ode.integrate import integrate
from epicross.scenarios import catalogue

SEIR = {
    "initial": {"S": 990, "E": 0, "I": 10, "R": 0},
    "parameters": {"beta": 2.0, "sigma": 0.5, "gamma": 1.0, "mu": 0.1},
    "definitions": {"force": "beta*I/N", "N": "S + E + I + R"},
    "infections": {"flu": ["E", "I"]},
    "transitions": {
        "infection": {"from": "S", "to": "E", "hazard": "force"},
        "onset": {"from": "E", "to": "I", "hazard": "sigma"},
        "recovery": {"from": "I", "to": "R", "hazard": "gamma"},
        "vacinação": {"from": "S", "to": "R", "rate": 3},
        "death": {"from": ["S", "E", "I", "R"], "hazard": "mu", "replaced_by": "S"},
    },
}


def seir(**tables):
    return Scenario(**SEIR).extended(**tables)


def rates(scenario, state=None, which="rates"):
    model = scenario.model
    state = scenario.state if state is None else state
    return np.array(model.scalar_function(getattr(model, which))(0.0, state, scenario.arguments))


def test_equations_follow_from_the_transitions():
    equations = {name: to_text(expr) for name, expr in seir().model.equations.items()}
    assert equations["I"] == "sigma*E - gamma*I - mu*I"
    assert equations["S"] == "mu*E + mu*I + mu*R - beta*I*S/(S + E + I + R) - 3"


def test_a_replacement_keeps_the_total_and_is_marked():
    model = seir().model
    assert not model.stoichiometry.sum(axis=0).any()
    assert [flow.source for flow in model.flows if flow.replaces] == ["S", "E", "I", "R"]


def test_roles():
    flows = {flow.name: flow for flow in seir().model.flows}
    kinds = [flow.kind for flow in flows.values()]
    assert kinds == ["infection", "onset", "other", "vaccination", "other"]
    assert list(flows["infection"].infectors) == ["I"]
    assert flows["infection"].external is None


def test_a_force_of_infection_is_shared_among_its_sources():
    scenario = seir(definitions={"force": "beta*(I + E/4)/N + 0.01"})
    flow = scenario.model.flows[0]
    at = {"S": 50, "E": 20, "I": 10, "R": 20, "beta": 2, "$scale": 1}
    assert {name: evaluate(part, at) for name, part in flow.infectors.items()} == pytest.approx(
        {"E": 5, "I": 10}
    )
    assert evaluate(flow.external, at) == pytest.approx(0.5)


def test_nothing_leaves_an_empty_compartment():
    assert not rates(seir(), [0, 0, 0, 0]).any()
    pairs = Scenario(initial={"P": 1}, transitions={"pair": {"from": {"P": 2}, "rate": 5}})
    assert rates(pairs, which="jump_rates") == [0]
    assert rates(pairs, [2], which="jump_rates") == [5]


def test_every_usual_name_is_ordinary():
    names = ["Sa", "S0", "E", "N", "Q", "O", "beta", "gamma", "lambda", "Lambda", "β", "pi", "exp"]
    values = {name: float(number) for number, name in enumerate(names, start=2)}
    scenario = Scenario(
        initial={"S": 3, "I": 1},
        parameters=values,
        transitions={"infection": {"from": "S", "to": "I", "hazard": "*".join(["I", *names])}},
    )
    assert rates(scenario) == [3 * np.prod([*values.values()])]


@pytest.mark.parametrize(
    "rate",
    [
        "7", "beta*S", "beta*S*I", "beta*S*I/(S + I)", "S*I^2", "S*I/(1 + I/40)", "sqrt(S*I)",
        "min(S, 30)", "if(I > 5, S, 2*S)", "if(I > S/100, S, 2*S)", "S*exp(-I/S)", "I^beta", "1/S",
    ],
)  # fmt: skip
@pytest.mark.parametrize("scale", [0.25, 40])
def test_the_scaling_rule(rate, scale):
    scenario = seir(transitions={"infection": {"from": "S", "to": "E", "rate": rate}})
    larger = scenario.replace(scale=scale)
    np.testing.assert_allclose(larger.state, scale * scenario.state)
    np.testing.assert_allclose(rates(larger), scale * rates(scenario))


def test_scaling_leaves_the_ode_per_head_through_changes():
    changes = [{"when": "I > 30", "set": {"beta": 0.5}}, {"at": 9, "set": {"E": "E + 50"}}]
    scenario, times = seir(changes=changes), np.linspace(0, 12, 7)
    small, large = (integrate(scenario.replace(scale=c), times).states for c in (1, 1000))
    np.testing.assert_allclose(large, 1000 * small, rtol=1e-6)


def test_scales_multiply():
    assert seir().replace(scale=10).replace(scale=0.5).initial["S"] == 4950


def test_a_count_a_hair_from_whole_is_whole():
    scenario = seir(initial={"I": 24.999999999999996})
    assert scenario.initial["I"] == 25
    assert scenario.counts[2] == 25


@given(st.lists(st.floats(0, 1000), min_size=4, max_size=4))
def test_rounding_keeps_each_population(values):
    state = np.array(values)
    counts = whole_counts(state, [[0, 2], [1, 3]])
    assert (abs(counts - state) < 1).all()
    for group in ([0, 2], [1, 3]):
        assert abs(counts[group].sum() - state[group].sum()) <= 0.5 + 1e-9


def test_losing_the_seed_to_rounding_warns():
    with pytest.warns(EpicrossWarning, match="I starts at 0.1"):
        assert seir().replace(scale=0.01).rounded().initial["S"] == 10


def test_populations_partition_the_compartments():
    scenario = seir(initial={"D": 0}, populations={"dead": ["D"]})
    assert scenario.model.populations == {"dead": ("D",), "individual": ("S", "E", "I", "R")}


def test_repeated_changes_are_in_order_and_reach_the_end():
    changes = [{"at": 0.1, "every": 0.1, "set": {"mu": 0}}, {"at": 0.2, "set": {"mu": 1}}]
    assert seir(changes=changes, until=0.3).timetable == ((0.1, 0), (0.2, 0), (0.2, 1), (0.3, 0))


def recovery(**entry):
    return {"transitions": {"recovery": entry}}


def doubling(levels):
    return {"d0": "S*I"} | {f"d{n + 1}": f"d{n}*d{n}" for n in range(levels)}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"paramaters": {}}, "unknown key 'paramaters'\nDid you mean 'parameters'"),
        ({"format": 2}, "reads format 1, not 2"),
        ({"until": -1}, "until: -1"),
        ({"initial": {"S": -1}}, "initial.S"),
        ({"initial": {"S": 1e16}}, "initial.S: .* past the limit"),
        ({"initial": {"time": 1}}, "column of every table"),
        ({"initial": {"2S": 1}}, "cannot be used as a name"),
        ({"parameters": {"t": 1}}, "'t' is the time"),
        ({"parameters": {"S": 1}}, "already in use"),
        ({"parameters": {"mu": float("nan")}}, "parameters.mu: .* not a finite number"),
        ({"parameters": {"mu": True}}, "expected a number"),
        ({"parameters": {"mu": "gamma/2"}}, r"go in \[definitions\]"),
        ({"parameters": {"gamma": -1}}, "transitions.recovery: the rate is negative"),
        ({"definitions": {"N": "S + force"}}, "depends on itself"),
        ({"definitions": doubling(40)}, "more than 100,000 terms"),
        ({"definitions": doubling(14) | {"wide": "*".join(["d14"] * 4000)}}, "100,000 terms"),
        ({"infections": {"flu": ["i"]}}, "Did you mean 'I'"),
        ({"populations": {"a": ["S"], "b": ["S"]}}, "already in the population 'a'"),
        ({"populations": {"cattle": ["S"]}}, "cannot move from the population 'cattle'"),
        (recovery(to={"R": 2**63}, rate="1"), "cannot move more than 1,000,000"),
        (recovery(to="R", hazard="gamma"), "needs individuals in 'from'"),
        (recovery(to="R", rate="gama"), "recovery.rate: unknown name 'gama'\nDid you mean 'gamma'"),
        (recovery(to="R", rate="1/E"), "the rate is infinite at t = 0"),
        (recovery(to="R", rate=1, hazard=1), "exactly one of"),
        (recovery(to=["R", "S"], rate=1), "cannot be a list"),
        (recovery(to={"R": 0.5}, rate=1), "whole numbers"),
        ({"changes": [{"at": 1}]}, r"changes\[1\]: the change does nothing"),
        ({"changes": [{"at": 1, "set": {"bta": 1}}]}, "Did you mean 'beta'"),
        ({"changes": [{"at": 1, "move": {"from": "S", "share": 30}}]}, "0.3 for 30%"),
        ({"changes": [{"at": 0, "every": 1e-9, "set": {"mu": 0}}]}, "more than 100,000 changes"),
        ({"claims": {"R0": "beta/gama"}}, "claims.R0: unknown name"),
        ({"marks": {"beta": "guessed"}}, "unknown mark"),
        ({"initial": {f"X{n}": 0 for n in range(limits.COMPARTMENTS)}}, "the limit is 2,000"),
        (
            {"transitions": {f"t{n}": {"to": "S", "rate": 1} for n in range(limits.TRANSITIONS)}},
            "the limit is 10,000",
        ),
    ],
)
def test_what_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        seir(**tables)


def test_a_model_that_is_too_large_as_a_whole_is_refused():
    copies = {f"copy{n}": "d13" for n in range(5000)}
    with pytest.raises(InputError, match="2,000,000 terms"):
        seir(definitions=doubling(13) | copies)


def test_a_rate_that_turns_negative_is_named():
    scenario = seir(**recovery(**{"from": "I", "to": "R", "hazard": "gamma - t/2"}))
    with pytest.raises(InputError, match=r"transitions\.recovery: the rate is negative"):
        integrate(scenario, np.linspace(0, 10, 11))


def test_replacing_values_leaves_the_original():
    scenario = seir()
    changed = scenario.replace(set={"beta": "1/4", "I": np.int64(3)}, until=7)
    assert (changed.parameters["beta"], changed.initial["I"], changed.until) == (0.25, 3, 7)
    assert scenario == seir() != changed
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        scenario.replace(set={"Beta": 1})


@given(epidemics())
def test_random_scenarios_survive_writing_and_pickling(scenario):
    assert Scenario.from_dict(tomllib.loads(scenario.to_toml())) == scenario
    np.testing.assert_array_equal(rates(pickle.loads(pickle.dumps(scenario))), rates(scenario))


def test_the_catalogue_survives_saving(tmp_path):
    for name in catalogue.names()[::6]:
        scenario = epicross.load(name, scale=2)
        scenario.save(tmp_path / "copy.toml")
        assert epicross.load(tmp_path / "copy.toml") == scenario, name


def test_awkward_text_survives_saving(tmp_path):
    scenario = seir(title='“São Paulo” \u2212 "B" \\ # not a comment\nsecond line', until=1e-7)
    scenario.save(tmp_path / "copy.toml")
    assert epicross.load(tmp_path / "copy.toml") == scenario
