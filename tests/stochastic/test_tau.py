"""Statistical assertions each fail by chance once in a million; see `support.chance`."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from support.chance import assert_chance, assert_continuous_law, assert_law, assert_mean
from support.jump_processes import pool, request
from support.random_models import epidemics

from epicross import InputError, Scenario, load
from epicross.ode.integrate import integrate
from epicross.stochastic.tau import simulate


def test_a_stationary_pool_has_the_right_variance():
    counts = simulate(request(pool(10_000, 10_000, 1, until=6)), range(6000)).counts[:, -1, 0]
    assert_law(counts, stats.poisson(10_000))


def test_a_millionfold_growth_is_off_by_under_one_per_cent():
    growth = pool(10**6, rate="X", until=np.log(1e6))
    final = simulate(request(growth), range(20)).counts[:, -1, 0]
    assert final.mean() == pytest.approx(1e12, rel=0.01)


@settings(max_examples=15)
@given(epidemics(size=10**9))
def test_huge_random_populations_follow_the_ode(scenario):
    times = np.linspace(0, scenario.until, 6)
    expected = integrate(scenario, times).states
    counts = simulate(request(scenario, times), range(2)).counts
    assert (counts.sum(axis=-1) == 10**9).all()
    assert (np.abs(counts - expected) <= 0.005 * expected.max(axis=0)).all()


def test_morocco_at_full_size_is_within_one_per_cent_of_the_ode():
    morocco = load("bovine-tb/morocco")
    times = np.linspace(0, 200, 201)
    means = simulate(request(morocco, times), range(8)).counts[:, 1:].mean(axis=(0, 1))
    np.testing.assert_allclose(means, integrate(morocco, times).states[1:].mean(axis=0), rtol=0.01)


def test_a_few_cases_among_millions_die_out_as_often_as_they_should():
    sir = load("textbook/sir", set={"S": 1e7, "I": 1}, until=30)
    result = simulate(request(sir, watch=(("I",),), stop=True), range(3000))
    growth = np.exp(0.2 * 30)
    assert_chance(np.isfinite(result.emptied).sum(), 3000, (growth - 1) / (3 * growth - 1))


def test_the_last_of_many_dies_at_the_right_time():
    result = simulate(request(pool(10**5, death=1, until=100), watch=(("X",),)), range(2000))
    assert_continuous_law(result.emptied[:, 0], lambda t: (1 - np.exp(-t)) ** 10**5)


def test_a_rare_flow_sees_the_bulk_move():
    transitions = {
        "decay": {"from": "X", "hazard": 1},
        "spill": {"to": "Y", "rate": "2e-6*X"},
    }
    scenario = Scenario(initial={"X": 10**6, "Y": 0}, transitions=transitions, until=0.5)
    spilt = simulate(request(scenario), range(60_000)).counts[:, -1, 1]
    assert_mean(spilt, 2 * (1 - np.exp(-0.5)))


def test_a_brief_surge_is_not_leapt_over():
    surge = pool(10**6, death=1e-9, rate="if(t > 3 and t < 3.001, 1e6, 0)", until=10)
    assert_mean(simulate(request(surge), range(500)).counts[:, -1, 0], 10**6 + 1000 - 0.01)


def test_a_trigger_fires_near_its_threshold():
    stop = [{"when": "X >= 1e6", "set": {"inflow": 0}}]
    counts = simulate(request(pool(inflow=1e6, until=3, changes=stop)), range(200)).counts[:, -1]
    assert 10**6 <= counts.min() <= counts.max() < 1.001 * 10**6


def test_events_that_take_several_never_overdraw():
    transitions = {
        "cull": {"from": {"X": 7}, "rate": 1e5},
        "pair": {"from": {"X": 1, "Y": 2}, "rate": 3e4},
    }
    scenario = Scenario(initial={"X": 50_000, "Y": 9_001}, transitions=transitions, until=1)
    result = simulate(request(scenario, np.linspace(0, 1, 21), tally=True), range(100))
    assert result.counts.min() >= 0
    steps = scenario.model.stoichiometry.T
    assert np.array_equal(result.counts, scenario.counts + result.tallies @ steps)


def test_a_population_that_explodes_stops_at_the_limit():
    with pytest.raises(InputError, match="explodes: it passes the limit of 1,000,000,000,000,000"):
        simulate(request(pool(5, rate="X", until=100)), range(2))
