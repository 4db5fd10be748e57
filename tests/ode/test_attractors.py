import math

import pytest
from scipy.special import lambertw
from support.flows import DEATHS, WANING, flows, sir

from epicross import load
from epicross.ode.attractors import reached


@pytest.mark.parametrize(
    ("name", "shares"),
    [
        ("prison/bistable", [0.780693, 0, 0, 0.177928, 0, 0.041379, 0]),
        ("prison/bistable_b", [0.552234, 0.415783, 0.031983, 0, 0, 0, 0]),
        ("mdr-tb/bistable_resistant", [0.326244, 0.177604, 0, 0.496152]),
        ("mdr-tb/bistable_resistant_low", [0.130435, 0.869565, 0, 0]),
        ("h1n1/figure_3_5", [0.171451, 0.000077, 0.771282, 0.000039, 0.05715]),
    ],
)
def test_the_start_decides_which_point_is_reached(name, shares):
    end = reached(load(name))
    assert (end.kind, end.state / end.state.sum()) == ("point", pytest.approx(shares, abs=6e-7))


def test_an_infection_that_is_absent_does_not_invade():
    end = reached(sir({"S": 100, "I": 0, "R": 50}, **WANING))
    assert (end.state.tolist(), end.relaxation_time) == (
        pytest.approx([150, 0, 0]),
        pytest.approx(100),
    )


def test_the_two_strain_cycle():
    end = reached(load("mdr-tb/cycle"))
    shares = end.orbit / end.state.sum()
    assert (end.kind, round(end.period, 3)) == ("cycle", 157.124)
    assert [shares[:, 3].min(), shares[:, 3].max()] == pytest.approx([0.220044, 0.673240], abs=6e-7)
    assert shares[:, 2].min() == pytest.approx(8.6e-5, abs=5e-7)


def test_a_neutral_cycle_has_the_equilibrium_for_its_mean():
    scenario = flows(
        {"X": 10, "Y": 5}, a=(None, "X", "X"), b=("X", "Y", "X*Y/10"), c=("Y", None, "Y")
    )
    end = reached(scenario)
    assert (end.kind, end.state) == ("cycle", pytest.approx([10, 10], rel=1e-6))


def test_seasonal_forcing_gives_a_cycle_of_its_own_period():
    end = reached(sir(force="beta*(1 + 0.2*cos(2*pi*t/50))*I/N", **WANING))
    assert end.period == pytest.approx(50, rel=1e-5)


def test_a_closed_epidemic_ends_on_a_continuum():
    end = reached(sir(until=1))
    escaped = -200 * lambertw(-4.95 * math.exp(-5)).real
    assert (end.kind, end.state) == ("continuum", pytest.approx([escaped, 0, 1000 - escaped]))


def test_only_the_fractions_of_a_shrinking_or_growing_population_settle():
    end = reached(load("bovine-tb/fertility_loss"))
    assert end.kind == "fractions"
    assert end.state[[2, 5]] / 1e4 == pytest.approx([0.6854095, 0.02715141], rel=2e-7)
    assert end.growth_rates == pytest.approx({"cow": -0.007017942, "human": 0})
    end = reached(sir(birth=(None, "S", "3*mu*N"), **DEATHS))
    assert (end.state[0], end.growth_rates) == (
        pytest.approx(260),
        pytest.approx({"individual": 0.02}),
    )


def test_the_parameters_after_the_last_change_count():
    end = reached(sir(changes=[{"at": 90, "set": {"beta": 0.2}}], **WANING))
    assert (end.state[0], end.arguments[0]) == (pytest.approx(500), 0.2)


def test_a_threshold_rule_is_a_resting_place():
    end = reached(sir(force="if(I > 30, 0.05, beta)*I/N", **WANING))
    assert (end.kind, end.state) == ("point", pytest.approx([670, 30, 300], rel=1e-5))


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (sir(birth=(None, "S", "5")), "has not settled"),
        (flows({"X": 1}, until=0.5, growth=(None, "X", "X^2")), "blows up"),
        (sir(changes=[{"at": 1, "every": 9, "set": {"I": 5}}], **WANING), "repeats"),
    ],
)
def test_some_paths_settle_on_nothing(scenario, words):
    end = reached(scenario)
    assert (end.kind, end.state) == ("none", None)
    assert words in end.description
