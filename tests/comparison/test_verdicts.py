"""Verdicts on our own runs.

All are seeded. A verdict here is wrong by chance less than once in a hundred seeds (see
benchmarks/calibrate.py), and a measured share is held to four standard errors.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from support.random_models import epidemics

import epicross
from epicross.comparison.convergence import smallest_population
from epicross.comparison.lab import Lab
from epicross.comparison.subject import Subject


def compare(name, checks, budget=4, **options):
    return epicross.compare(name, checks=checks, budget=budget, seed=1, workers=1, **options)


@pytest.fixture
def break_engine(monkeypatch):
    """Make one engine run a parameter too high by a factor, as a fault in it would."""

    def breaking(broken, parameter, factor):
        draw = Lab.draw

        def faulty(lab, request, engine, runs, load):
            if engine in broken:
                value = request.scenario.parameters[parameter] * factor
                request = replace(
                    request, scenario=request.scenario.replace(set={parameter: value})
                )
            return draw(lab, request, engine, runs, load)

        monkeypatch.setattr(Lab, "draw", faulty)

    return breaking


def test_a_large_population_agrees_although_its_mean_is_not_the_ode():
    result = compare("textbook/sir", "path,equilibrium", set={"I": 200})
    assert [(c.name, c.verdict) for c in result.checks] == [
        ("path", "agrees"),
        ("final_size", "agrees"),
    ]
    susceptible = result["final_size"].estimates[0]
    escaped = susceptible.expected / 9990
    assert math.log(escaped) == pytest.approx(-3 * (1 - susceptible.expected / 10190), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "chance"),
    [
        ("bovine-tb/small_herd", 0.6864266),
        ("prison/small_wing", 0.3625),
        ("tb-vaccine/village", 0.272346),
        ("mdr-tb/small_village", 0.868661),
        ("h1n1/small_school", 0.740889),
    ],
)
def test_small_populations_lose_the_infection_early(name, chance):
    check = compare(name, "path")["path"]
    assert (check.verdict, check.causes[0]) == ("finite_size", "early extinction")
    assert check.details["branching_probability"] == pytest.approx(chance, abs=0.005)
    # The branching process ignores depletion, which adds up to 0.06 in a herd of 50.
    error = math.sqrt(chance * (1 - chance) / check.details["runs"])
    assert abs(check.details["fates"]["early extinction"] - chance) < 4 * error + 0.06
    assert "early extinction" in check.explanation


def test_a_few_first_cases_jitter_the_wave():
    check = compare("textbook/sir", "path", set={"I": 6})["path"]
    assert (check.verdict, check.causes) == ("finite_size", ("timing jitter",))


def test_an_established_infection_fades_out_of_a_small_herd():
    start = {"S_B": 34, "L_B": 2, "I_B": 14}
    check = compare("bovine-tb/small_herd", "path", set=start)["path"]
    assert (check.verdict, check.causes[0]) == ("finite_size", "fade-out")


def test_runs_that_start_near_a_saddle_change_basin():
    start = {"S": 212, "V": 738, "TBR": 50}
    result = compare("mdr-tb/bistable_resistant", "path,equilibrium", set=start, until=200)
    assert (result.verdict, result["path"].causes[0]) == ("finite_size", "basin change")
    assert 0.1 < result["equilibrium"].details["fates"]["basin change"] < 0.6
    assert result["equilibrium"].estimates[-1].expected == pytest.approx(496.152, rel=1e-5)


def test_survivors_are_compared_with_the_equilibrium():
    check = compare("prison/small_wing", "equilibrium")["equilibrium"]
    latent = check.estimates[1]
    assert latent.expected == pytest.approx(0.591964 * 282, rel=1e-5)
    assert latent.value == pytest.approx(0.583 * 282, abs=latent.radius + 0.5)


def test_a_horizon_too_short_for_the_transient_is_recognised():
    check = compare("bovine-tb/endemic", "equilibrium", until=3)["equilibrium"]
    assert check.verdict == "agrees"
    assert "has not settled by the horizon" in check.explanation
    assert check.estimates[2].expected == pytest.approx(6732.080, rel=1e-6)


def test_a_cycle_is_averaged_over_whole_periods():
    check = compare("mdr-tb/cycle", "equilibrium", until=400)["equilibrium"]
    assert check.verdict in ("agrees", "finite_size")
    assert "period 157.1" in check.explanation


def test_a_shrinking_herd_is_compared_in_fractions():
    check = compare("bovine-tb/fertility_loss", "equilibrium")["equilibrium"]
    assert check.verdict == "agrees"
    assert check.estimates[2].expected == pytest.approx(6854.095, rel=1e-5)


def test_a_trough_far_below_one_person_is_a_fade_out_at_any_size():
    result = compare("h1n1/wave_2009", "path", set={"beta": 17.5}, until=1500, scale=0.02)
    assert (result.verdict, result["path"].causes[0]) == ("finite_size", "fade-out")


def test_a_country_is_scaled_to_the_budget_and_says_so():
    check = compare("bovine-tb/morocco", "path", engine="mesa", budget=2, tolerance=0.5, until=2)[
        "path"
    ]
    assert check.details["population"] < 1e6
    assert "36,181,149" in check.explanation


def test_a_noisy_first_wave_gets_runs_of_its_own():
    check = compare("mdr-tb/coexistence", "path", budget=20)["path"]
    assert check.verdict in ("agrees", "finite_size")
    assert check.explanation.startswith("Up to t = ")
    assert check.details["runs"] > 2000


def test_a_spent_budget_still_gives_intervals_for_a_critical_value():
    result = compare("textbook/sirs", "claims", critical="beta", budget=0.01)
    assert all(0 < each.radius < 1 for each in result["critical:beta"].estimates)


def test_too_few_runs_are_inconclusive_and_say_what_would_settle_it():
    check = compare("textbook/sir", "path", runs=32, set={"I": 40}, tolerance=0.01)["path"]
    assert check.verdict == "inconclusive"
    assert "raise --runs" in check.explanation


@pytest.mark.parametrize(
    ("checks", "name", "engine"),
    [
        ("path", "path", "ssa"),
        ("equilibrium", "final_size", "ssa"),
        ("engines", "mesa_vs_ssa", "mesa"),
        ("convergence", "convergence", "ssa"),
        ("thresholds", "growth_rate:disease", "ssa"),
        ("thresholds", "outbreak_probability", "ssa"),
        ("thresholds", "offspring:disease", "mesa"),
    ],
)
def test_each_check_catches_a_faulty_engine(break_engine, checks, name, engine):
    break_engine([engine], "gamma", 1.4)
    assert compare("textbook/sir", checks)[name].verdict == "disagrees"


def test_mesa_and_ssa_agree_and_say_what_could_have_been_seen():
    check = compare("bovine-tb/small_herd", "engines", budget=10)["mesa_vs_ssa"]
    assert check.verdict == "agrees"
    assert 0.1 < check.details["detectable_difference"] < 1


def test_fluctuations_and_bias_fall_at_their_orders():
    check = compare("textbook/sir", "convergence", budget=12)["convergence"]
    assert check.verdict == "agrees"
    spread_order, _, bias_order, bias_ratio = check.estimates
    assert spread_order.value == pytest.approx(-0.5, abs=0.05)
    assert bias_order.verdict == bias_ratio.verdict == "agrees"


def test_the_smallest_good_population_is_where_the_verdict_turns():
    scenario = epicross.load("textbook/sir")
    scale = smallest_population(Subject(scenario).setting, 0.02) / 10_000
    assert compare(scenario, "path", scale=round(3 * scale), budget=10).verdict == "agrees"
    assert compare(scenario, "path", scale=round(scale / 3, 1)).verdict == "finite_size"


def test_thresholds_from_runs_alone_match_the_closed_forms():
    result = compare("prison/small_wing", "thresholds", budget=10)
    assert result.verdict == "agrees"
    (offspring,) = result["offspring:tb"].estimates
    assert offspring.expected == pytest.approx(4 / 1.45)
    assert result["offspring:hiv"].estimates[0].expected == pytest.approx(0.5)
    assert result["growth_rate:hiv"].estimates[0].expected == pytest.approx(-0.1)
    lasting = result["outbreak_probability"].details["major_outbreak_probability"]
    assert lasting["Tb"] == pytest.approx(1 - 0.3625)
    assert lasting["X2"] == pytest.approx(1 - (0.1 + 0.05 * 0.3625) / 0.15)


def test_a_simulated_critical_value_nears_the_analytical_one_as_the_size_grows():
    check = compare("textbook/sir", "claims", critical="beta", budget=10)["critical:beta"]
    assert check.verdict == "agrees"
    small, *_, large = check.estimates
    assert large.expected == pytest.approx(0.1)
    assert small.value - small.radius > large.value + large.radius


def test_a_backward_bifurcation_shows_both_thresholds_and_the_loop():
    result = compare("mdr-tb/bistable_resistant", "claims", critical="nu", budget=8)
    threshold, loop = result["critical:nu:resistant"], result["hysteresis:nu:resistant"]
    assert threshold.verdict != "disagrees"
    assert threshold.estimates[-1].expected == pytest.approx(0.0591818, rel=1e-5)
    assert loop.details["fold"] == pytest.approx(0.183409, rel=1e-5)
    assert loop.verdict in ("agrees", "finite_size")
    between = loop.details["loop"][2]
    assert between["from_endemic"] > 0.3
    assert between["from_rare"] < 0.05
    assert len(result.plot(check=loop.name).lines) == 4


def test_infected_arrivals_have_no_threshold_to_check():
    result = compare("prison/women_open", "thresholds,claims")
    assert "arrives from outside" in result.skipped["thresholds"]


def test_structure_is_measured_apart_from_size():
    scenario = epicross.load("textbook/sir", set={"S": 1900, "I": 100}, until=100).extended(
        individuals={"susceptibility": {"distribution": "gamma", "shape": 0.5}}
    )
    result = compare(scenario, "path")
    assert result.verdict == "agrees"
    assert result.structure.loc["size", "high"] < 2
    assert result.structure.loc["structure", "low"] > 10
    assert "well-mixed twin" in result.summary


def test_stages_are_checked_under_their_compartments_names():
    latency = {"distribution": "gamma", "mean": "1/sigma", "shape": 3}
    onset = {"from": "E", "to": "I", "duration": latency}
    scenario = epicross.load("textbook/seir", set={"I": 200}).extended(transitions={"onset": onset})
    result = compare(scenario, None)
    assert result.verdict == "agrees"
    assert len(result["path"].estimates) == 4


def test_the_result_does_not_depend_on_the_workers():
    one, two = (
        epicross.compare("bovine-tb/small_herd", checks="path", budget=2, seed=3, workers=workers)
        for workers in (1, 2)
    )
    assert one.to_json() == two.to_json()


@settings(max_examples=4)
@given(epidemics())
def test_no_correct_random_model_disagrees(scenario):
    result = compare(scenario, "path,equilibrium,convergence", budget=2)
    assert result.verdict != "disagrees"
    assert np.isfinite(result["path"].details["gap_interval"]).all()
