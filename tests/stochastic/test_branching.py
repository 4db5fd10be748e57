import math

import numpy as np
import pytest
from hypothesis import given
from support.random_models import epidemics
from support.small_populations import birth_death, sis

from epicross import InputError, Scenario, load
from epicross.stochastic.branching import Linearisation, branching, ending_chances
from epicross.stochastic.carriers import lineage, reintroductions


def chances(scenario, background, infection=None):
    state = [background.get(name, 0) for name in scenario.model.compartments]
    process = branching(scenario, state, infection)
    return dict(zip(process.types, process.ultimate, strict=True))


def test_bovine_tb_from_latent_and_infectious_cattle():
    alpha, death = 1.083, 0.177
    p = death * (alpha + death) / (alpha * 0.3)
    found = chances(load("bovine-tb/small_herd"), {"S_B": 50, "S_H": 10})
    expected = {"I_B": p, "L_B": (death + alpha * p) / (alpha + death)}
    assert found == pytest.approx(expected, abs=1e-12)


def test_prison_tb_and_hiv():
    scenario = load("prison/small_wing", set={"beta": 0.5})
    tb, hiv = (chances(scenario, {"X1": 282}, name) for name in infections_of(scenario, "Tb", "Y1"))
    assert tb["Tb"] == pytest.approx(0.3625, abs=1e-12)
    assert tb["X2"] == pytest.approx((0.1 + 0.05 * 0.3625) / 0.15, abs=1e-12)
    assert hiv["Y1"] == pytest.approx(0.2 / 0.5, abs=1e-12)
    assert hiv["A"] == 1


def infections_of(scenario, *compartments):
    infections = scenario.model.infections
    return [next(name for name in infections if c in infections[name]) for c in compartments]


def test_tb_with_two_latent_stages():
    k1, k2, kb = 0.5133, 0.0633, 0.0366 + 2.1898677
    a, d = 0.95 * 0.05 * 0.05 + 0.05 * k2, k2 * kb - 0.05 * 0.05 * 0.01
    scenario = load("tb-vaccine/village")
    escape = 1 - k1 * d / (scenario.parameters["beta"] / scenario.scale * 2000 * 0.5 * a)
    expected = {
        "B": 1 - escape,
        "L1": 1 - 0.5 * a / (k1 * k2) * escape,
        "L2": 1 - 0.05 * 0.05 / k2 * escape,
    }
    assert chances(scenario, {"S": 2000}) == pytest.approx(expected, abs=1e-10)


def test_the_sensitive_strain_seeds_the_resistant_one():
    scenario = load("mdr-tb/small_village", set={"beta_R": 2.4})
    sensitive, resistant = infections_of(scenario, "TB", "TBR")
    assert lineage(scenario, sensitive) == ("TB",)
    assert lineage(scenario, resistant) == ("TB", "TBR")
    f = 0.035 / 0.115
    z_r, a = 0.615 / (2.4 * f), 8 * f
    z_s = min(np.roots([a, -(a + 2.115), 2.115 - 0.2 * (1 - z_r)]))
    found = chances(scenario, {"S": 15, "V": 100}, resistant)
    assert found == pytest.approx({"TB": z_s, "TBR": z_r}, abs=1e-12)


def test_extinction_by_a_time_is_kendalls_formula():
    scenario = birth_death(3, 1, cases=4)
    process = branching(scenario, [0])
    times = np.array([0, 0.1, 1, 30])
    one = (np.exp(2 * times) - 1) / (3 * np.exp(2 * times) - 1)
    assert process.from_state(scenario.counts, process.by(times)) == pytest.approx(one**4, abs=1e-9)
    assert process.growth_rate == pytest.approx(2)


@pytest.mark.parametrize("r0", [0, 0.5, 1, 1 + 1e-10, 1 + 1e-5, 1e9])
def test_accuracy_holds_at_the_threshold(r0):
    assert branching(sis(100, r0), [100, 0]).ultimate[0] == pytest.approx(1 / max(r0, 1), abs=1e-13)


def test_a_case_that_never_recovers_never_dies_out():
    assert branching(birth_death(0, 0), [0]).ultimate[0] == 0


def test_a_step_in_the_rates():
    derived = Linearisation(birth_death(2, 1))
    before, after = derived.around([0], [0, 1, 0, 1]), derived.around([0])
    found = ending_chances([(0, 0.7, lambda _: before)], after.ultimate)
    assert found[0] == pytest.approx(1 - math.exp(-0.7) / 2, abs=1e-9)


def test_arrivals_are_reported_only_while_their_rate_is_positive():
    assert reintroductions(birth_death(2, 1), ["I"]) == ()
    scenario = birth_death(2, 1, arrivals=0.3)
    assert reintroductions(scenario, ["I"]) == ("arrival",)
    assert branching(scenario, [0]).arrivals == pytest.approx([0.3])
    later = birth_death(
        2, 1, changes=[{"at": 1, "set": {"arrivals": 1}}, {"at": 2, "set": {"I": 3}}]
    )
    assert reintroductions(later, ["I"]) == ("arrival", "change 2")


@pytest.mark.parametrize(
    "transition", [{"to": "I", "rate": "sqrt(I)"}, {"from": "I", "rate": 10}], ids=str
)
def test_rates_that_are_not_linear_in_a_few_cases_have_no_process(transition):
    scenario = Scenario(
        initial={"I": 1}, infections={"flu": ["I"]}, transitions={"it": transition}, until=1
    )
    assert branching(scenario, [0]) is None


def test_an_unknown_infection_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'disease'"):
        lineage(sis(10, 2), "diseas")


@given(epidemics())
def test_one_infectious_case_dies_out_with_chance_one_over_r0(scenario):
    p, stages = scenario.parameters, scenario.model.carriers
    surviving = math.prod(p[f"k_{s}"] / (p[f"k_{s}"] + p["mu"]) for s in stages[:-1])
    r0 = p["beta"] * surviving / (p[f"k_{stages[-1]}"] + p["mu"])
    assert chances(scenario, {"S": 200})[stages[-1]] == pytest.approx(min(1, 1 / r0), abs=1e-10)
