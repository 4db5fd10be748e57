"""Statistical assertions each fail by chance once in a million; see `support.chance`."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from support.chance import (
    assert_chance,
    assert_continuous_law,
    assert_frequencies,
    assert_law,
    assert_mean,
)
from support.jump_processes import master_equation, pool, request
from support.random_models import epidemics

from epicross import InputError, Scenario, load
from epicross.model import batch
from epicross.stochastic import ssa
from epicross.stochastic.ssa import simulate


@pytest.fixture(params=["lanes", "tree"])
def either_loop(request, monkeypatch):
    """Run a test on the generated loop, and again on the one that large models use."""
    if request.param == "tree":
        monkeypatch.setattr(ssa, "LARGEST_LOOP", 0)
    ssa._engine.cache_clear()
    yield
    ssa._engine.cache_clear()


def assert_master_equation(scenario, runs=40_000):
    states, chances = master_equation(scenario)
    seen = Counter(map(tuple, simulate(request(scenario), range(runs)).counts[:, -1].tolist()))
    assert set(seen) <= set(states)
    assert_frequencies([seen[state] for state in states], chances)


def test_small_herd_matches_its_master_equation(either_loop):
    times, runs = [0, 10, 50, 200], 30_000
    asked = request(load("bovine-tb/small_herd"), times, watch=(("L_B", "I_B"),))
    result = simulate(asked, range(runs))
    for time, chance in zip(times[1:], (0.5416535, 0.7220704, 0.8102754), strict=True):
        assert_chance((result.emptied <= time).sum(), runs, chance)
    assert_mean(result.counts[:, 1:, 2], [1.466483, 2.870966, 2.205503])
    assert np.array_equal(result.emptied <= times, result.counts[..., 1:3].sum(axis=-1) == 0)


def test_small_herd_has_its_exact_mean_time_to_extinction():
    herd = load("bovine-tb/small_herd", until=1e6)
    result = simulate(request(herd, watch=(("L_B", "I_B"),), stop=True), range(20_000))
    assert_mean(result.emptied[:, 0], 135.7734)


@settings(max_examples=5)
@given(epidemics(size=6, until=1.5))
def test_random_models_match_their_master_equations(scenario):
    assert_master_equation(scenario)


def test_events_that_take_several_match_the_master_equation(either_loop):
    transitions = {
        "pairing": {"from": {"P": 2}, "to": "D", "rate": "0.05*P*(P - 1)"},
        "parting": {"from": "D", "to": {"P": 2}, "hazard": 0.4},
        "culling": {"from": {"P": 3, "D": 1}, "rate": 0.7},
    }
    assert_master_equation(Scenario(initial={"P": 15, "D": 0}, transitions=transitions, until=3))


def test_rates_in_time_and_counts_match_the_master_equation(either_loop):
    transitions = {
        "infection": {"from": "S", "to": "I", "hazard": "(1 + 0.9*cos(5*t))*I/2"},
        "recovery": {"from": "I", "to": "S", "hazard": "exp(-t*S/8) + t/2"},
        "import": {"from": "S", "to": "I", "hazard": 0.1},
    }
    scenario = Scenario(initial={"S": 7, "I": 1}, transitions=transitions, until=2.5)
    assert_master_equation(scenario, runs=100_000)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("if(t > 3 and t < 3.0001, 70000, 0)", 7.0),
        ("50*exp(-((t - 4)/0.01)^2)", 0.5 * np.sqrt(np.pi)),
        ("sqrt(10 - t)", 2 / 3 * 10**1.5),
        ("1 + sin(t)/t", 10 + 1.6583475942),
        ("floor(t)", 45.0),
    ],
)
def test_awkward_functions_of_time_give_poisson_arrivals(rate, integral, monkeypatch):
    monkeypatch.setattr(ssa, "LARGEST_LOOP", 0)
    arrivals = simulate(request(pool(rate=rate, until=10)), range(4000)).counts[:, -1, 0]
    assert_law(arrivals, stats.poisson(integral))


def test_emptying_times_are_exact(either_loop):
    result = simulate(request(pool(40, death=1, until=100), watch=(("X",),)), range(20_000))
    assert_continuous_law(result.emptied[:, 0], lambda t: (1 - np.exp(-t)) ** 40)
    assert result.events == 40 * 20_000


def test_a_group_that_refills_keeps_its_first_emptying(either_loop):
    refilling = pool(1, inflow=0.5, death=1, until=60)
    going, stopped = (
        simulate(request(refilling, watch=(("X",),), stop=stop), range(5000))
        for stop in (False, True)
    )
    assert np.array_equal(going.emptied, stopped.emptied)
    assert_mean(going.emptied[:, 0], (np.exp(0.5) - 1) / 0.5)
    assert going.counts[:, -1].any()
    assert not stopped.counts[:, -1].any()


def test_groups_that_start_empty_or_never_empty():
    sir = load("textbook/sir", until=5)
    result = simulate(request(sir, watch=(("R",), ("S", "R")), stop=True), range(3))
    assert result.emptied.tolist() == [[0, np.inf]] * 3
    at_once = simulate(request(sir, watch=(("R",),), stop=True), range(3))
    assert at_once.events == 0
    assert (at_once.counts == sir.counts).all()


def test_a_run_is_the_same_whatever_else_is_asked(either_loop):
    changes = [
        {"at": 1, "every": 2, "move": {"from": "X", "share": 0.3}},
        {"when": "X > 8", "set": {"X": 2}},
    ]
    scenario = pool(3, death=0.3, rate="5*(1 + sin(t))", until=10, changes=changes)
    plain = simulate(request(scenario, np.arange(11)), range(70))
    finer = request(scenario, np.arange(81) / 8, tally=True, watch=(("X",),))
    assert np.array_equal(simulate(finer, range(70)).counts[:, ::8], plain.counts)
    shorter = simulate(request(scenario, [2, 7]), range(41, 42))
    assert np.array_equal(shorter.counts[0], plain.counts[41, [2, 7]])
    assert not np.array_equal(plain.counts[0], plain.counts[1])


def test_tallies_account_for_every_event(either_loop):
    sir = load("textbook/sir", set={"S": 190})
    result = simulate(request(sir, np.arange(0, 201, 10), tally=True), range(50))
    assert np.array_equal(result.counts, sir.counts + result.tallies @ sir.model.stoichiometry.T)
    assert result.events == result.tallies[:, -1].sum()


def test_durations_run_as_stages():
    stay = {"distribution": "gamma", "mean": 2, "shape": 3}
    transitions = {"onset": {"from": "E", "to": "I", "duration": stay}}
    scenario = Scenario(initial={"E": 1, "I": 0}, transitions=transitions, until=60)
    result = simulate(request(scenario, watch=(("E",),), tally=True), range(10_000))
    assert_continuous_law(result.emptied[:, 0], stats.gamma(3, scale=2 / 3).cdf)
    assert (result.counts[:, -1] == [0, 1]).all()
    assert (result.tallies[:, -1] == 1).all()


def test_a_large_model_matches_its_ode_where_that_is_exact():
    size = 150
    transitions = {
        f"{way}{k}": {"from": f"X{k}", "to": f"X{(k + step) % size}", "hazard": hazard}
        for k in range(size)
        for way, step, hazard in (("east", 1, 2.0), ("west", -1, 0.5))
    }
    initial = {f"X{k}": 200 * (k == 0) for k in range(size)}
    ring = Scenario(initial=initial, transitions=transitions, until=4)
    assert ssa.operations(ring.model) > ssa.LARGEST_LOOP
    walkers = simulate(request(ring), range(200)).counts[:, -1].sum(axis=0)
    assert_frequencies(np.roll(walkers, 75), stats.skellam(8, 2).pmf(np.arange(-75, 75)))


def test_a_rate_that_turns_negative_is_named(either_loop):
    with pytest.raises(InputError, match=r"transitions\.arrival: the rate is negative \(-0\.5\)"):
        simulate(request(pool(rate="2.5 - X", until=1000)), range(40))


def test_a_population_that_explodes_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(batch, "_LEAST_CEILING", 1e5)
    with pytest.raises(InputError, match="explodes: it passes the limit of 100,000 by t = "):
        simulate(request(pool(5, rate="X", until=100)), range(40))


def test_a_total_that_only_a_change_alters_is_kept_up_to_date(either_loop):
    scenario = Scenario(
        initial={"S": 4000, "I": 0, "R": 0},
        transitions={"leave": {"from": "S", "to": "I", "hazard": "1000/(S + I + R)"}},
        changes=[
            {"at": 1, "set": {"R": 4000}},
            {"at": 3, "move": {"from": ["S", "I", "R"], "share": 1}},
        ],
        until=4,
    )
    counts = simulate(request(scenario, [2, 4]), range(10)).counts
    assert_chance(counts[:, 0, 0].sum(), 40_000, np.exp(-1 / 4 - 1 / 8))
    assert not counts[:, 1].any()


def test_a_rate_that_turns_infinite_is_named():
    with pytest.raises(InputError, match=r"transitions\.arrival: the rate is infinite"):
        simulate(request(pool(2, death=1, rate="0.01/X", until=100)), range(40))
