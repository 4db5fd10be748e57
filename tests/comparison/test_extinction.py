"""Each method against an independent answer. Doubled 95% intervals miss about once in 10,000."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support.small_populations import birth_death, sirs, sis, sis_mean_time

from epicross import InputError, Scenario, load
from epicross.comparison.extinction.assessment import Assessment
from epicross.comparison.extinction.early import early, index_cases
from epicross.comparison.extinction.exact import exact
from epicross.comparison.extinction.findings import Estimate, Finding
from epicross.comparison.extinction.question import Question
from epicross.comparison.extinction.simulated import simulated
from epicross.comparison.extinction.weighted import particles, splitting
from epicross.stochastic.jumps import OutOfReachError


def ask(scenario, **options):
    return Question(scenario, **{"seed": 1, "workers": 1} | options)


def near(estimate, truth):
    return not estimate.contradicts(Estimate.exactly(truth)) and math.isfinite(estimate.value)


def test_early_extinction_follows_a_changing_background():
    seasonal = birth_death(2, 1, until=40).extended(
        transitions={"birth": {"to": "I", "rate": "birth*(1 + 0.8*sin(t))*I"}}
    )
    # Kendall's formula for rates that vary with time.
    area = integrate.quad(lambda t: math.exp(-t - 1.6 * (1 - math.cos(t))), 0, 40, limit=200)[0]
    assert early(ask(seasonal)).early.value == pytest.approx(area / (1 + area), abs=1e-6)


def test_an_outbreak_is_likely_before_a_slow_control_takes_hold():
    scenario = load("h1n1/outbreak_despite_control", set={"I": 1})
    assert early(ask(scenario)).early.value == pytest.approx(1 / 2.499857, abs=1e-3)
    assert {case.ultimately for case in index_cases(ask(scenario))} == {1}


def test_early_extinction_is_withheld_past_a_backward_bifurcation():
    with pytest.raises(OutOfReachError, match="the ODE keeps"):
        early(ask(load("mdr-tb/bistable_resistant")))


def test_invading_an_endemic_infection():
    scenario = load("prison/small_wing", set={"beta": 0.4, "lam": 8})
    found = {(c.compartment, bool(c.resident)): c.ultimately for c in index_cases(ask(scenario))}
    assert found["Tb", False] == pytest.approx(1.45 / 8, abs=1e-9)
    assert found["Y1", False] == pytest.approx(0.5, abs=1e-9)
    # With HIV endemic, half are free of it. Those who catch HIV no longer spread TB to others.
    tb = 8 * 0.5, 0.4 * 0.405660377
    active = latent = 0.0
    for _ in range(5000):
        active = (tb[0] * active * latent + 0.5 * latent + 0.15 + tb[1]) / (sum(tb) + 0.65)
        latent = (0.05 * active + 0.1 + tb[1]) / (0.15 + tb[1])
    assert 1.45 / 8 < found["Tb", True] <= active + 1e-9
    assert found["Y1", True] > found["Y1", False]


def test_the_final_size_solves_balls_triangular_system():
    size, r0 = 12, 2.5
    law, others = [], size - 1
    for k in range(others + 1):
        escape = 1 / (1 + r0 * (others - k) / size)
        earlier = sum(
            math.comb(others - j, k - j) * p / escape ** (j + 1) for j, p in enumerate(law)
        )
        law.append((math.comb(others, k) - earlier) * escape ** (k + 1))
    finding = exact(ask(sirs(size, r0)))
    assert finding.final_size == pytest.approx(law, abs=1e-9)
    assert not finding.quasi_stationary


def test_an_open_population_is_truncated_until_it_no_longer_matters():
    finding = exact(ask(birth_death(0.9, 1, until=5)))
    assert finding.mean_time.value == pytest.approx(-math.log(0.1) / 0.9, rel=1e-7)
    fall = math.exp(-0.5)
    assert finding.probability.value == pytest.approx((1 - fall) / (1 - 0.9 * fall), abs=1e-9)
    assert "truncated" in finding.detail


def test_unbounded_growth_has_no_mean_time():
    finding = exact(ask(birth_death(2, 1, until=1), effort=0.01))
    assert finding.mean_time is None or math.isnan(finding.mean_time.value)
    assert finding.probability.value == pytest.approx((math.e - 1) / (2 * math.e - 1), abs=1e-9)


def test_mean_times_past_any_float_or_infinite():
    huge = exact(ask(sis(2000, 4, until=0.1)))
    assert math.isnan(huge.mean_time.value)
    assert huge.mean_time.low > 1e250
    assert huge.quasi_stationary["I"].value == pytest.approx(1500 - 1 / 3, abs=0.01)
    assert exact(ask(sis(5, 2).replace(set={"gamma": 0}))).mean_time.value == math.inf


def test_a_step_after_the_horizon_still_counts_towards_the_mean_time():
    scenario = birth_death(0, 1, until=0.5, changes=[{"at": 1, "set": {"death": 4}}])
    truth = 1 - math.exp(-1) + math.exp(-1) / 4
    assert exact(ask(scenario)).mean_time.value == pytest.approx(truth, rel=1e-10)
    assert near(simulated(ask(scenario, runs=8000), follow_on=True).finding.mean_time, truth)


@settings(max_examples=8)
@given(st.integers(2, 40), st.floats(0.3, 2.2), st.floats(0, 1), st.sampled_from([0.5, 5.0, 40.0]))
def test_simulation_agrees_with_the_master_equation(size, r0, waning, until):
    question = ask(sirs(size, r0, waning=round(waning, 1), until=until), runs=3000)
    sampled, solved = simulated(question, follow_on=True).finding, exact(question)
    assert near(sampled.probability, solved.probability.value)
    assert near(sampled.mean_time, solved.mean_time.value)
    # Dvoretzky, Kiefer and Wolfowitz: this bound fails once in 30,000.
    assert np.abs(sampled.curve.values - solved.curve.values).max() < 0.043


def test_censored_runs_give_a_mean_time_only_with_a_measured_tail():
    found = simulated(ask(sis(40, 2, 20, until=200), runs=2000), follow_on=False).finding
    assert found.probability.high < 0.2
    assert near(found.mean_time, sis_mean_time(40, 2, 20))
    hopeless = simulated(ask(sis(200, 3, 100), runs=50), follow_on=True).finding
    assert math.isnan(hopeless.mean_time.value)
    assert hopeless.mean_time.low == pytest.approx(10)


def test_the_three_ways_to_fade_out_are_told_apart():
    def phases(scenario):
        found = simulated(ask(scenario, runs=1500), follow_on=False).phases
        return found["early"], found["after_first_wave"].value, found["endemic"].value

    failed, wave, late = phases(sirs(1000, 4, waning=0.001, until=100))
    assert near(failed, 0.25)
    assert (wave, late) == (pytest.approx(1 - failed.value), 0)
    failed, wave, late = phases(sis(20, 3, until=1000))
    assert wave == 0 < late
    assert failed.value == pytest.approx(1 / 3, abs=0.07)


def test_particles_find_the_quasi_stationary_state():
    question = ask(sirs(60, 3, waning=0.5), effort=0.1)
    found, solved = particles(question), exact(question)
    for name, mean in solved.quasi_stationary.items():
        assert found.quasi_stationary[name].value == pytest.approx(mean.value, rel=0.02)
    assert near(found.persistence, solved.persistence.value)


def test_splitting_measures_one_in_a_billion():
    question = ask(sis(124, 2, 62, until=20), effort=0.3)
    found, solved = splitting(question), exact(question)
    assert 1e-10 < solved.probability.value < 2e-9
    assert found.probability.value == pytest.approx(solved.probability.value, rel=0.2)
    assert near(found.mean_time, sis_mean_time(124, 2, 62))


def test_a_rate_of_loss_that_is_still_rising_gives_no_mean_time():
    # The way to extinction takes most of this horizon. The chance is the master equation's.
    found = splitting(ask(sirs(304, 2, 76, waning=1, immune=76), effort=0.2))
    assert near(found.probability, 9.67e-10)
    assert found.mean_time is None


def test_splitting_intervals_cover():
    scenario = birth_death(0.5, 1, cases=12, until=0.3)
    fall = math.exp(-0.15)
    truth = ((1 - fall) / (1 - 0.5 * fall)) ** 12
    found = [splitting(ask(scenario, seed=seed, effort=0.02)).probability for seed in range(20)]
    covered = sum(each.low <= truth <= each.high for each in found)
    assert covered >= stats.binom.ppf(1e-3, 20, 0.95)


def test_splitting_honours_parameter_steps():
    stepped = sis(60, 3, 40, until=4, changes=[{"at": 2.7, "set": {"beta": 1.2}}])
    question = ask(stepped, effort=0.05)
    assert near(splitting(question).probability, exact(question).probability.value)


def test_walkers_name_a_rate_that_turns_negative():
    scenario = Scenario(
        initial={"I": 1},
        infections={"flu": ["I"]},
        transitions={"up": {"to": "I", "rate": "I*(2.5 - I)"}, "down": {"from": "I", "hazard": 1}},
        until=5,
    )
    with pytest.raises(InputError, match="negative"):
        splitting(ask(scenario, effort=0.05))


def test_methods_that_differ_are_reported():
    def contradictions(count):
        solved = Finding("master_equation", "", probability=Estimate.exactly(0.5))
        sampled = Finding("simulation", "", probability=Estimate.share(count, 1000))
        return list(Assessment(ask(sis(5, 2)), (solved, sampled)).contradictions())

    assert not contradictions(540)
    assert "master_equation gives 0.5 and simulation 0.6" in contradictions(600)[0]
