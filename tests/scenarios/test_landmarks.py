"""The catalogue's saddles, folds and time scales, against figures worked out elsewhere."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.digits import assert_digits

from epicross import Scenario, critical_value, load
from epicross.ode.crossing import Invasion, crossing
from epicross.ode.equilibria import equilibria
from epicross.ode.integrate import integrate
from epicross.ode.system import System
from epicross.ode.thresholds import basic_numbers


def point_near(name, figures, **values):
    """Return the equilibrium nearest to some fractions, after checking that it has their digits."""
    scenario = load(name, set=values)
    totals = np.ones(len(scenario.state))
    for members in map(scenario.model.indices, scenario.model.populations.values()):
        totals[members] = scenario.state[members].sum()
    wanted = np.array(figures.split(), float)
    points = equilibria(System(scenario)).points
    point = min(points, key=lambda each: np.abs(each.state / totals - wanted).max())
    assert_digits(point.state / totals, figures)
    return point


def leading_eigenvalue(name, **values):
    (point,) = (each for each in equilibria(System(load(name, set=values))).points if each.stable)
    return point, point.eigenvalues[np.abs(point.eigenvalues.imag).argmax()], point.eigenvalues[0]


@pytest.mark.parametrize(
    ("name", "figures", "stable"),
    [
        ("prison/bistable_strip", "0.571429 0 0 0.348006 0 0.077419 0.003146", True),
        ("mdr-tb/bistable_resistant", "0.211991 0.748867 0 0.039142", False),
        ("mdr-tb/bistable_coexistence", "0.235034 0.747555 0.014526 0.002884", False),
        ("mdr-tb/bistable_resistant_printed", "0.169868 0.815561 0 0.014571", False),
        ("mdr-tb/bistable_coexistence_printed", "0.234366 0.750896 0.008861 0.005877", False),
        ("mdr-tb/two_endemic", "0.491395 0.452459 0 0.056147", True),
        ("mdr-tb/two_endemic", "0.522969 0.406585 0.008048 0.062398", False),
    ],
)
def test_equilibria_that_the_scenarios_own_start_does_not_reach(name, figures, stable):
    assert point_near(name, figures).stable is stable


def test_the_rates_of_escape_from_unstable_points():
    saddle = "0.704359 0.162645 0.012062 0.073670 0.020914 0.016126 0.010225"
    assert_digits(point_near("prison/bistable", saddle).eigenvalues[0].real, "0.003023")
    focus = point_near("mdr-tb/cycle", "0.097504 0.381624 0.022493 0.498378")
    assert_digits(focus.eigenvalues[0].real, "0.02106")


@pytest.mark.parametrize(
    ("beta_b", "beta_h", "people"),
    [
        (0.3, 0.00015, "0.9998690 3.655238e-5 1.956905e-5 7.484815e-5"),
        (0.3, 0.1, "0.9196887 0.02241414 0.01199986 0.04589734"),
        (0.95, 0.00015, "0.9996729 9.128147e-5 4.886936e-5 1.869167e-4"),
        (0.95, 0.1, "0.8209397 0.04997406 0.02675461 0.1023317"),
    ],
)
def test_the_moroccan_endemic_points(beta_b, beta_h, people):
    cattle = {0.3: "0.6864266 0.0440496 0.2695238", 0.95: "0.2167663 0.1100257 0.6732080"}[beta_b]
    assert point_near(
        "bovine-tb/morocco", f"{cattle} {people}", beta_B=beta_b, beta_H=beta_h
    ).stable


def test_lost_fertility_allows_a_second_endemic_share():
    points = equilibria(System(load("bovine-tb/fertility_bistable")).fractional).points
    shares = {point.state[2] / 1e4: point.stable for point in points if point.state[3]}
    assert_digits(sorted(share for share in shares if share), "0.0138862 0.925416")
    assert [shares[share] for share in sorted(shares)] == [True, False, True]


@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("prison/base_coexistence", "-0.009555"),
        ("prison/coexistence", "-0.030599"),
        ("bovine-tb/morocco_open", "-0.01286631"),
    ],
)
def test_the_slowest_decay(name, figure):
    assert_digits(leading_eigenvalue(name)[2].real, figure)


@pytest.mark.parametrize(
    ("figure", "values", "figures"),
    [
        (2, {"beta": 17.5}, "1.328338e-4 92.2 762"),
        (2, {}, "3.886084e-5 434 4939"),
        (3, {}, "7.568808e-5 122 762"),
        (5, {}, "7.713210e-5 98.7 1143"),
        (7, {}, "5.358840e-7 1037 1535"),
    ],
)
def test_influenzas_endemic_share_period_and_decay_time(figure, values, figures):
    point, turning, _ = leading_eigenvalue(f"h1n1/figure_3_{figure}", **values)
    assert_digits([point.state[1] / 1e5, 2 * np.pi / abs(turning.imag), -1 / turning.real], figures)


@pytest.mark.parametrize(
    ("figure", "values", "figures"),
    [(2, {}, "2002 -224.5"), (2, {"beta": 17.5}, "406 -172.9"), (5, {}, "640 -392.7")],
)
def test_the_week_and_depth_of_influenzas_first_trough(figure, values, figures):
    weeks = np.arange(0, 1.2 * float(figures.split()[0]), 0.25)
    logs = integrate(load(f"h1n1/figure_3_{figure}", set=values), weeks).logs[:, 1]
    assert_digits([weeks[logs.argmin()], logs.min() / np.log(10) - 5], figures)


@pytest.mark.parametrize(
    ("name", "infection", "figures"),
    [
        ("forward", "resistant", "0.00203549 0.00203549"),
        ("forward_printed", "resistant", "0.00309524 0.00336268"),
        ("bistable_resistant", "resistant", "0.0591818 0.183409"),
        ("coexistence", "sensitive", "0.171408 1.18202"),
    ],
)
def test_vaccination_at_the_threshold_and_at_the_fold(name, infection, figures):
    found = critical_value(f"mdr-tb/{name}", "nu", infection=infection)
    assert_digits([found.value, found.elimination], figures)


@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("bistable_resistant", "0.708644"),
        ("bistable_resistant_printed", "0.732943"),
        ("bistable_coexistence", "0.560719"),
        ("bistable_coexistence_printed", "0.543878"),
    ],
)
def test_the_fold_with_both_transmission_rates_scaled_together(name, figure):
    tables = load(f"mdr-tb/{name}").to_dict()
    tables["parameters"]["factor"] = 1
    for key, transition in tables["transitions"].items():
        if key.endswith(("infection", "breakthrough")):
            transition["hazard"] += "*factor"
    found = critical_value(Scenario.from_dict(tables), "factor")
    system = System(found.scenario)
    strain = "resistant" if "resistant" in name else "sensitive"
    assert_digits(basic_numbers(system, system.varied("factor", found.elimination), strain), figure)


@pytest.mark.parametrize(
    ("name", "values", "figure"),
    [
        ("mdr-tb/forward_printed", {"nu": 0.004}, "0.975610"),
        ("mdr-tb/resistant_only", {}, "1.187699"),
        ("mdr-tb/cycle", {}, "1.053001"),
        ("h1n1/figure_3_2", {"beta": 17.5}, "8.748250"),
        ("h1n1/figure_3_3", {"beta": 2.7}, "0.311476"),
        ("bovine-tb/rio_grande_do_sul", {"alpha_B": 9.4545}, "0.02252318"),
        ("tb-vaccine/brazil_fit", {"omega": 1e9}, "1.993736"),
    ],
)
def test_reproduction_numbers_at_other_values(name, values, figure):
    assert_digits(basic_numbers(System(load(name, set=values))), figure)


def test_tb_invades_the_two_hiv_points_at_different_rates():
    system = System(load("prison/aids_ward_tb", set={"beta": 0.5}))
    without_ward = crossing(system, [Invasion(["Y1", "A"], ["X2", "Tb"])], {"lam": 16})
    assert_digits(without_ward["lam"], "16.322935")

    def growth(lam):
        points = equilibria(system.at(system.varied("lam", lam))).points
        return next(p for p in points if p.face[6] and not p.face[1]).eigenvalues[0].real

    assert_digits(brentq(growth, 16.5, 16.6, xtol=1e-7), "16.557150")
