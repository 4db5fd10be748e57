"""Each scenario's ODE against figures that were worked out apart from this code."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq
from support.digits import assert_digits

from epicross import load
from epicross.ode.attractors import reached
from epicross.ode.integrate import integrate
from epicross.ode.observables import peak
from epicross.ode.system import System
from epicross.ode.thresholds import thresholds

MDR_FREE = "0.130435 0.869565 0 0"
ISOLATED = "113.333333 38.711584 2.955083 23.589744 6.666667 0.473780 0.270637"
FRACTIONS = {
    "prison/clearance": "1 0 0 0 0 0 0",
    "prison/aids_ward_tb": "0.333333 0 0 0.544828 0 0.080000 0.041839",
    "prison/hiv_only": "0.5 0 0 0.405660 0 0.094340 0",
    "prison/coexistence": "0.386566 0.361399 0.019925 0.061190 0.116591 0.007935 0.046394",
    "prison/base_coexistence": "0.199628 0.706112 0.053568 0.002886 0.025507 0.000551 0.011750",
    "prison/bistable": "0.780693 0 0 0.177928 0 0.041379 0",
    "prison/bistable_b": "0.552234 0.415783 0.031983 0 0 0 0",
    "prison/bistable_strip": "0.401734 0.340099 0.023935 0.069734 0.103053 0.009254 0.052192",
    "prison/small_wing": "0.362500 0.591964 0.045536 0 0 0 0",
    "prison/msaids": "0.5 0.370690 0.129310",
    "prison/msaids_clearance": "1 0 0",
    "prison/mstb": "0.414286 0.543878 0.041837",
    "prison/mstb_clearance": "1 0 0",
    "mdr-tb/elimination": MDR_FREE,
    "mdr-tb/forward": "0.896913 0.037496 0 0.065592",
    "mdr-tb/forward_eliminated": "0.789474 0.210526 0 0",
    "mdr-tb/coexistence": "0.257609 0.033829 0.423856 0.284706",
    "mdr-tb/small_village": "0.257609 0.033829 0.423856 0.284706",
    "mdr-tb/bistable_resistant": "0.326244 0.177604 0 0.496152",
    "mdr-tb/bistable_resistant_low": MDR_FREE,
    "mdr-tb/bistable_coexistence": "0.370927 0.068094 0.468053 0.092926",
    "mdr-tb/bistable_coexistence_low": MDR_FREE,
    "mdr-tb/resistant_only": "0.242211 0.070197 0 0.687592",
    "mdr-tb/two_endemic": "0.577746 0.132701 0.147113 0.142441",
    "mdr-tb/elimination_printed": "0.465000 0.250000 0 0.285000",
    "mdr-tb/forward_printed": "0.894526 0.022408 0 0.083066",
    "mdr-tb/coexistence_printed": "0.259907 0.022340 0.410606 0.307147",
    "mdr-tb/small_village_printed": "0.259907 0.022340 0.410606 0.307147",
    "mdr-tb/bistable_resistant_printed": "0.327643 0.145016 0 0.527341",
    "mdr-tb/bistable_coexistence_printed": "0.372906 0.058195 0.470188 0.098711",
    "textbook/sis": "0.333333 0.666667",
    "textbook/sirs": "0.333333 0.060606 0.606061",
    "textbook/sir": "0.0594 0 0.9406",
    "textbook/seir": "0.0594 0 0 0.9406",
}
COUNTS = {
    "prison/women_open": "22.005720 123.562062 9.432218 6.637604 18.909878 0.132387 0.763931",
    "prison/isolate_hiv": "22.005720 123.562062 9.432218 23.589744 6.666667 0.473780 0.270637",
    "prison/isolate_tb": ISOLATED,
    "prison/isolate_both": ISOLATED,
    "bovine-tb/morocco": "2624134 77102.52 471762.9 33005765 665.6088 356.3470 1362.964",
    "bovine-tb/morocco_open": "3183673.5 0 0 33008150 0 0 0",
    "bovine-tb/fade_out": "10000 0 0 10000 0 0 0",
    "bovine-tb/endemic": "2167.663 1100.257 6732.080 8209.397 499.7406 267.5461 1023.317",
    "bovine-tb/small_herd": "34.32133 2.20248 13.47619 9.196887 0.2241414 0.1199986 0.4589734",
    "bovine-tb/open_endemic": "2675.127 1245.593 6079.280 8354.457 459.2557 245.8717 940.4158",
    "tb-vaccine/brazil_fit": "9.431863e7 6759153 5.074133e7 1.812190e8 6731077 132870.6 6284429",
    "tb-vaccine/weak_vaccine": "94318.63 2691.576 20205.81 72163.60 154331.4 52.91068 2502.535",
    "tb-vaccine/simplified_endemic": (
        "94318.63 6529.535 49017.58 175062.8 15063.23 128.3568 6070.939"
    ),
    "tb-vaccine/simplified": "94318.63e3 6529535 49017.58e3 175062.8e3 15063.23e3 128356.8 6070939",
    "tb-vaccine/village": "544.6916 37.70817 283.0773 1010.990 86.99040 0.7412627 35.05977",
    "tb-vaccine/demography": "346319398",
    "h1n1/endemic_fast_turnover": "1828.629 415.4696 6957.509 188.8498 609.5429",
    "h1n1/endemic_megacity": "17145143 7713.21 77128240 3856 5715048",
}
NUMBERS = {
    "prison/clearance": "0.5 0.689655",
    "prison/msaids": "2",
    "prison/msaids_clearance": "0.5",
    "prison/mstb": "2.413793",
    "prison/mstb_clearance": "0.896552",
    "bovine-tb/morocco": "1.209161",
    "bovine-tb/fade_out": "0.4856067",
    "bovine-tb/small_herd": "1.456820",
    "bovine-tb/open_endemic": "3.738141",
    "bovine-tb/fertility_loss": "4.613263",
    "bovine-tb/fertility_bistable": "0.997922",
    "tb-vaccine/brazil_fit": "3.490444",
    "tb-vaccine/campaign_2007": "2.545224",
    "tb-vaccine/weak_vaccine": "1.428470",
    "tb-vaccine/prophylaxis": "0.525665",
    "tb-vaccine/simplified_endemic": "3.671803",
    "tb-vaccine/village": "3.671803",
    "mdr-tb/elimination": "0.431699 0.494875",
    "mdr-tb/forward": "0.673759 1.050407",
    "mdr-tb/forward_eliminated": "0.589772 0.919469",
    "mdr-tb/coexistence": "1.151197 0.593849",
    "mdr-tb/bistable_resistant": "0.287799 0.841287",
    "mdr-tb/bistable_coexistence": "0.791448 0.185155",
    "mdr-tb/elimination_printed": "0.431699 1.060445",
    "mdr-tb/forward_printed": "0.673759 1.067073",
    "mdr-tb/coexistence_printed": "1.151197 2.516790",
    "mdr-tb/bistable_resistant_printed": "0.287799 0.926122",
    "mdr-tb/bistable_coexistence_printed": "0.791448 0.806745",
    "h1n1/wave_2009": "1.349730",
    "h1n1/outbreak_despite_control": "0.937446",
    "h1n1/herd_immunity": "0.569854",
    "h1n1/endemic_megacity": "4.374417",
    "h1n1/endemic_fast_turnover": "2.982861",
}


@cache
def limit(name):
    return reached(load(name))


def value_at(name, time, compartments, **values):
    scenario = load(name, set=values)
    return integrate(scenario, [time]).states[0, scenario.model.indices(compartments.split())]


@pytest.mark.parametrize("name", FRACTIONS)
def test_the_limit_in_fractions(name):
    assert_digits(limit(name).state / load(name).state.sum(), FRACTIONS[name])


@pytest.mark.parametrize("name", COUNTS)
def test_the_limit_in_counts(name):
    assert_digits(limit(name).state, COUNTS[name])


@pytest.mark.parametrize("name", NUMBERS)
def test_the_reproduction_numbers(name):
    assert_digits(list(thresholds(System(load(name))).numbers.values()), NUMBERS[name])


@pytest.mark.parametrize(
    ("name", "time", "compartments", "figures"),
    [
        ("bovine-tb/morocco", 200, "I_B", "471792.1"),
        ("bovine-tb/morocco_open", 200, "I_B", "10966.8"),
        ("bovine-tb/fade_out", 10, "I_B I_H", "643.8412 34.60552"),
        ("bovine-tb/endemic", 10, "I_B", "6485.182"),
        ("bovine-tb/open_endemic", 300, "I_B", "6077.191"),
        ("bovine-tb/fertility_loss", 200, "S_B L_B I_B", "519.4668 269.9521 1719.935"),
        ("prison/women_survey", 14 / 12, "X2 Y1 Y2", "135.490210 8.008296 25.112884"),
        ("tb-vaccine/brazil_fit", 26, "B", "78087.01"),
        ("tb-vaccine/campaign_2007", 26, "B", "73565.04"),
        ("tb-vaccine/campaign_2007", 56, "B", "28222.62"),
        ("tb-vaccine/weak_vaccine", 64, "B", "46.99"),
        ("tb-vaccine/prophylaxis", 100, "S", "263945.1"),
    ],
)
def test_the_state_on_the_way(name, time, compartments, figures):
    assert time <= load(name).until
    assert_digits(value_at(name, time, compartments), figures)


@pytest.mark.parametrize(
    ("name", "gap"), [("clearance", 3.95e-5), ("coexistence", 2e-5), ("bistable_b", 3e-4)]
)
def test_the_prison_is_near_its_limit_by_the_horizon(name, gap):
    scenario = load(f"prison/{name}")
    end = integrate(scenario, [scenario.until]).states[0]
    assert np.abs(end - limit(f"prison/{name}").state).max() / 5000 < gap


@pytest.mark.parametrize(
    ("beta_b", "figures"),
    [
        (0.001, "0.03091071 2.70751e-5 2.92352e-6 0.001910272"),
        (0.1, "0.06438426 0.002015022 5.34251e-6 0.003460557"),
        (0.3, "0.1940778 0.2633104 1.369641e-5 0.008635425"),
        (0.95, "0.6485189 0.6732080 4.49869e-5 0.02556109"),
    ],
)
def test_the_moroccan_paths(beta_b, figures):
    name = "bovine-tb/morocco"
    cattle = [value_at(name, time, "I_B", beta_B=beta_b) / 3172999 for time in (10, 50)]
    people = [value_at(name, 10, "I_H", beta_B=beta_b, beta_H=b) / 33008150 for b in (1.5e-4, 0.1)]
    assert_digits([*cattle, *people], figures)


def test_only_fractions_settle_when_fertility_is_lost():
    found = limit("bovine-tb/fertility_loss")
    assert_digits(found.state[[2, 5]] / 1e4, "0.6854095 0.02715141")
    assert_digits(found.growth_rates["cow"], "-0.007017942")
    assert_digits(limit("bovine-tb/fertility_bistable").state[2] / 1e4, "0.925416")


def test_the_limit_cycle():
    found = limit("mdr-tb/cycle")
    resistant = found.orbit[:, 3] / 1e4
    assert_digits(found.period, "157.124")
    assert_digits([resistant.min(), resistant.max()], "0.220044 0.673240", slack=1e-5)


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("wave_2009", "7.27675 3767.74 47042.64"),
        ("small_school", "6.23844 19.2092 235.6291"),
        ("outbreak_despite_control", "0.696162 2337.192 8915.055"),
        ("herd_immunity", "0 20 25.9064"),
    ],
)
def test_the_influenza_peak_and_cases(name, figures):
    scenario = load(f"h1n1/{name}")
    path = integrate(scenario, np.linspace(0, scenario.until, 40_001), tally=True)
    cases = path.tallies[-1, list(scenario.model.transitions).index("infection")]
    assert_digits([*peak(path.times, path.states[:, 1]), cases], figures)


def test_the_brazilian_figures_that_the_source_does_not_print():
    assert_digits(value_at("tb-vaccine/prophylaxis", 100, "L1 L2 B").sum(), "0.0325")
    assert_digits(value_at("tb-vaccine/brazil_fit", 56, "B", gamma=0), "94737.28")
    scenario = load("tb-vaccine/brazil_fit")
    rates = System(scenario).rates(scenario.state)
    onsets = [flow.kind == "onset" for flow in scenario.model.flows]
    assert_digits(rates[: len(onsets)][onsets].sum(), "190898")


def test_the_least_share_of_resistant_cases_that_turns_endemic():
    def gain(x):
        start = {"S": 1300, "V": 1e4 * (0.87 - x), "TBR": 1e4 * x}
        return value_at("mdr-tb/bistable_resistant", 500, "TBR", **start)[0] - 391.42

    assert_digits(brentq(gain, 0.04, 0.1, xtol=1e-5), "0.0617")
