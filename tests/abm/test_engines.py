"""Both engines of individuals against exact answers, on scenarios that counts can also run."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from support.individuals import (
    ENGINES,
    assert_binomial,
    assert_mean,
    assert_same_law,
    finals,
    lasting,
    simulated,
    sir,
)
from support.random_models import epidemics

from epicross import InputError, Scenario, load
from epicross.model.batch import Request
from epicross.stochastic import ssa

pytestmark = pytest.mark.parametrize("engine", ENGINES)

DEATH = {"death": {"from": "X", "hazard": "k"}}
BUSY = sir(
    transitions={
        "infection": {"from": "S", "to": "I", "hazard": "beta*(1 + sin(3*t))*I/N"},
        "recovery": lasting("weibull", shape=2),
        "birth": {"to": "S", "rate": 3},
    },
    individuals={"infectiousness": {"distribution": "gamma", "shape": 1}},
    contacts={"home": {"groups": {"size": 5}}, "town": {}},
    changes=[{"at": 1, "every": 2, "move": {"from": "S", "to": "R", "share": 0.1}}],
)


def single(transitions=DEATH, count=0, k=1, **tables):
    return Scenario(initial={"X": count}, parameters={"k": k}, transitions=transitions, **tables)


def test_a_small_herd_matches_its_master_equation(engine):
    runs = 1500 if engine == "mesa" else 4000
    batch = simulated(
        engine, load("bovine-tb/small_herd"), runs, [10, 50, 200], watch=(("L_B", "I_B"),)
    )
    assert_binomial(batch.emptied <= [10, 50, 200], 1, [0.5416535, 0.7220704, 0.8102754])
    assert_mean(batch.counts[:, :, 2], [1.466483, 2.870966, 2.205503])


def test_a_small_herd_loses_the_infection_after_the_exact_mean_time(engine):
    herd = load("bovine-tb/small_herd", until=1e5, set={"S_H": 0})
    runs = 200 if engine == "mesa" else 1200
    assert_mean(simulated(engine, herd, runs, watch=(("L_B", "I_B"),), stop=True).emptied, 135.7734)


def test_a_run_depends_on_its_seed_and_number_alone(engine):
    def counts(runs, points, seed=3):
        return ENGINES[engine](Request(BUSY, np.linspace(0, 6, points), seed), runs).counts

    ten = counts(range(10), 11)
    assert len({run.tobytes() for run in ten}) == 10
    assert np.array_equal(counts(range(7, 8), 1001)[0, ::100], ten[7])
    assert not np.array_equal(counts(range(7, 8), 11, seed=4)[0], ten[7])


def test_a_run_is_the_same_under_another_hash_seed(engine):
    code = (
        "from support.individuals import simulated; from epicross import load; "
        f"print(simulated('{engine}', load('prison/women_cells', until=1), 1).counts.tolist())"
    )
    here = simulated(engine, load("prison/women_cells", until=1), 1).counts.tolist()
    variables = os.environ | {"PYTHONHASHSEED": "77", "PYTHONPATH": os.pathsep.join(sys.path)}
    there = subprocess.run(
        [sys.executable, "-c", code], env=variables, capture_output=True, text=True
    )
    assert there.stdout.strip() == str(here), there.stderr


def test_pure_death_ends_at_once_with_every_row_filled(engine):
    batch = simulated(engine, single(count=5, until=1e6), 1, np.linspace(0, 1e6, 11))
    assert batch.counts[0, :, 0].tolist() == [5] + [0] * 10
    assert batch.events == 5


def test_a_constant_removal_stops_at_zero(engine):
    removal = single({"removal": {"from": "X", "rate": 10}}, count=5)
    assert finals(engine, removal, 5, "X").tolist() == [0] * 5


def test_a_count_just_under_a_whole_number_is_that_number(engine):
    assert simulated(engine, single(count=24.999999999999996), 1).counts[0, 0, 0] == 25


def test_a_hazard_holds_at_any_output_spacing(engine):
    for points in (2, 50):
        counts = simulated(engine, single(count=5000, k=2), 1, np.linspace(0, 1, points)).counts
        assert_binomial(counts[:, -1, 0], 5000, np.exp(-2))


def test_an_inflow_that_varies_in_time_is_poisson(engine):
    times = np.array([1.0, 4.0, 5.5])
    inflow = single({"inflow": {"to": "X", "rate": "5*(1 + sin(t))"}})
    counts = simulated(engine, inflow, 600, times).counts[:, :, 0]
    mean = 5 * (times + 1 - np.cos(times))
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, mean)


def test_that_inflow_with_death_has_the_mean_of_the_ode(engine):
    times = np.array([1.0, 4.0])
    both = single({"inflow": {"to": "X", "rate": "5*(1 + sin(t))"}} | DEATH)
    mean = 5 + 2.5 * (np.sin(times) - np.cos(times)) - 2.5 * np.exp(-times)
    assert_mean(simulated(engine, both, 500, times).counts[:, :, 0], mean)


def test_a_brief_spike_after_a_long_calm_is_not_missed(engine):
    spike = single(
        {"inflow": {"to": "X", "rate": "400 if t > 500 and t < 500.1 else 0"}}, until=1e3
    )
    assert_mean(finals(engine, spike, 30, "X"), 40, sd=40**0.5)


def test_a_pulse_fires_after_every_rate_has_reached_zero(engine):
    late = sir(
        seeded=0, until=60, changes=[{"at": 50, "move": {"from": "S", "to": "R", "share": 0.3}}]
    )
    counts = simulated(engine, late, 50, [0, 49.9, 50, 60]).counts[:, :, 2]
    assert not counts[:, :2].any()
    assert_binomial(counts[:, 2:], 100, 0.3)


def test_a_short_parameter_step_has_its_full_effect(engine):
    steps = [{"at": 500, "set": {"k": 2}}, {"at": 500.5, "set": {"k": 0}}]
    scenario = single(count=3000, k=0, until=1000, changes=steps)
    assert_binomial(finals(engine, scenario, 1, "X"), 3000, np.exp(-1))


def test_the_first_row_precedes_a_change_at_time_zero_and_counts_can_be_set(engine):
    sets = [{"at": 0, "set": {"X": 9000.5}}, {"at": 2, "set": {"X": "X/3"}}]
    counts = simulated(engine, single(count=4, k=0, changes=sets), 1, [0, 1, 2]).counts
    assert counts[0, :, 0].tolist() == [4, 9001, 3000]


def test_a_condition_on_counts_fires_at_the_very_event(engine):
    scenario = single(count=50, changes=[{"when": "X <= 20", "set": {"k": 0}}])
    assert finals(engine, scenario, 5, "X").tolist() == [20] * 5


def test_a_condition_on_time_fires_between_events(engine):
    scenario = single(count=7, k=0, changes=[{"when": "t^2 >= 2", "set": {"X": 0}}])
    batch = simulated(engine, scenario, 1, watch=(("X",),))
    assert batch.emptied[0, 0] == pytest.approx(2**0.5, rel=1e-9)


def test_changes_that_set_each_other_off_are_reported(engine):
    flips = [{"when": "k > 0", "set": {"k": 0}}, {"when": "k == 0", "set": {"k": 1}}]
    with pytest.raises(InputError, match="without end"):
        simulated(engine, single(count=1, changes=flips), 1)


def test_tallies_account_for_the_counts_and_not_for_the_first_cases(engine):
    batch = simulated(engine, sir(), 5, [0, 1, 6], tally=True)
    assert np.array_equal(batch.tallies[..., 0], 95 - batch.counts[..., 0])
    assert np.array_equal(batch.tallies[..., 1], batch.counts[..., 2])
    assert batch.events == batch.tallies[:, -1].sum()
    assert not simulated(engine, sir(beta=0), 5, tally=True).tallies[..., 0].any()


def test_a_watched_group_empties_at_the_right_time_and_can_stop_the_run(engine):
    births = {"birth": {"to": "S", "rate": 5}}
    scenario = sir(size=3, seeded=3, beta=0, until=40, transitions=births)
    batch = simulated(engine, scenario, 300, [0, 30, 40], watch=(("I",), ("R",)), stop=True)
    assert stats.kstest(batch.emptied[:, 0], lambda t: (1 - np.exp(-t)) ** 3).pvalue > 1e-5
    assert not batch.emptied[:, 1].any()
    assert np.array_equal(batch.counts[:, 1], batch.counts[:, 2])
    assert_mean(batch.counts[:, 2, 0] - 5 * batch.emptied[:, 0], 0)


def test_events_of_several_individuals_match_ssa(engine):
    reactions = Scenario(
        initial={"S": 40, "I": 4, "D": 0},
        infections={"flu": ["I"]},
        transitions={
            "catch": {"from": {"S": 1, "I": 1}, "to": {"I": 2}, "rate": "0.05*S*I"},
            "pair": {"from": {"I": 2}, "to": "D", "rate": "0.04*I*(I - 1)"},
            "twins": {"to": {"S": 2}, "rate": 2},
        },
        until=3,
    )
    assert_same_law(
        simulated(engine, reactions, 300).counts, simulated(ssa.simulate, reactions, 4000).counts
    )


def test_a_nonlinear_force_with_two_sources_and_imports_matches_ssa(engine):
    force = {"from": "S", "to": "I", "hazard": "0.02 + beta*(I + 2*R)^2/N^2"}
    scenario = sir(until=3, infections={"flu": ["I", "R"]}, transitions={"infection": force})
    assert_same_law(
        simulated(engine, scenario, 300).counts, simulated(ssa.simulate, scenario, 4000).counts
    )


@settings(max_examples=6)
@given(epidemics(size=60, until=3.0))
def test_random_models_keep_their_size_and_their_books(engine, scenario):
    batch = simulated(engine, scenario, 3, np.linspace(0, 3, 5), tally=True)
    assert np.all(batch.counts >= 0)
    assert np.all(batch.counts.sum(axis=-1) == 60)
    assert batch.events == batch.tallies[:, -1].sum()


def test_a_rate_that_turns_negative_is_named(engine):
    scenario = single({"leak": {"to": "X", "rate": "2.5 - X"}})
    with pytest.raises(InputError, match=r"transitions\.leak: the rate is negative \(-0\.5\)"):
        simulated(engine, scenario, 1)


def test_a_population_too_large_to_hold_is_refused(engine):
    with pytest.raises(InputError, match=f"the {engine} engine holds up to"):
        simulated(engine, single(count=1e9), 1)


def test_an_exploding_population_is_stopped(engine, monkeypatch):
    monkeypatch.setattr("epicross.abm.process._LEAST_CEILING", 3000)
    with pytest.raises(InputError, match="explodes"):
        simulated(engine, single({"birth": {"to": "X", "rate": "X"}}, count=5), 1)
