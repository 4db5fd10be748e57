"""Sensitivities against closed forms, against re-solved equilibria, and against known variances."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from epicross import InputError, Scenario, load, sensitivity
from epicross.ode.observables import peak

few = settings(max_examples=8, phases=[Phase.generate])
rates = st.floats(0.05, 3)


def indices_at(result, compartment, number=1):
    rows = result.equilibria.query("equilibrium == @number and compartment == @compartment")
    return rows.set_index("parameter")["index"].to_dict()


def holder(**parameters):
    """A model that only holds parameters, for outputs that are formulas of them."""
    return Scenario(
        initial={"X": 1},
        parameters=parameters,
        transitions={"loss": {"from": "X", "hazard": 0}},
        until=1,
    )


@few
@given(rates, rates, rates, st.sampled_from(["morocco", "morocco_open"]))
def test_the_bovine_indices_have_their_closed_form(a, m, beta, name):
    death = "b_B" if name == "morocco" else "mu_B"
    values = {"b_B": m / 2, death: m, "alpha_B": a, "beta_B": beta}
    found = sensitivity(f"bovine-tb/{name}", set=values).indices["R0"].to_dict()
    exact = {"beta_B": 1, "alpha_B": m / (a + m), death: -(a + 2 * m) / (a + m)}
    assert found == pytest.approx(dict.fromkeys(found, 0) | exact, abs=1e-8)


@few
@given(st.floats(1.1, 20), rates, rates, st.sampled_from([1, 1e4]))
def test_the_endemic_point_of_sirs_has_its_closed_form(number, gamma, omega, scale):
    values = {"beta": number * gamma, "gamma": gamma, "omega": omega}
    result = sensitivity("textbook/sirs", set=values, scale=scale, spread=0.1)
    excess, stay = 1 / (number - 1), gamma / (gamma + omega)
    exact = {"beta": excess, "gamma": -excess - stay, "omega": stay}
    assert indices_at(result, "I") == pytest.approx(exact, abs=1e-8)
    assert indices_at(result, "S") == pytest.approx({"beta": -1, "gamma": 1, "omega": 0}, abs=1e-8)
    susceptible = result.uncertainty.iloc[0]
    assert susceptible["sd"] == pytest.approx(1e4 * scale / number * 0.1 * math.sqrt(2))
    assert susceptible["ranking"] == ["beta", "gamma"]


def test_each_infection_has_its_own_indices_and_r0_follows_the_larger():
    indices = sensitivity("prison/coexistence").indices
    assert indices["R0(hiv)"][["beta", "mu", "lam"]].tolist() == pytest.approx([1, -0.5, 0])
    assert indices["R0"].tolist() == pytest.approx(indices["R0(tb)"].tolist())


def test_a_share_of_exactly_1_is_differentiated_from_below():
    scenario = load("tb-vaccine/brazil_fit", set={"p": 1})
    k2, q, lam = 0.0633, 0.05, 0.05
    assert sensitivity(scenario).indices["R0"]["p"] == pytest.approx((k2 - q * lam) / k2, abs=1e-8)


def test_in_the_aids_ward_the_uninfected_do_not_depend_on_hiv_transmission():
    found = indices_at(sensitivity("prison/aids_ward_tb"), "A")
    exact = {"lam": -1, "mu": 0.1 / 0.48, "alpha": 0.33 / 0.48, "theta": 0.05 / 0.48}
    assert found == pytest.approx(dict.fromkeys(found, 0) | exact, abs=1e-8)
    assert found["beta"] == 0


def test_both_stable_points_of_a_bistable_model_are_treated():
    result = sensitivity("prison/bistable")
    assert sorted(indices_at(result, "X1", n)["lam"] for n in (1, 2)) == pytest.approx([-1, 0])
    assert len(result.to_dict()["equilibria"]) == 2


def test_an_open_prison_has_no_r0_but_its_equilibrium_matches_a_resolved_one():
    result = sensitivity("prison/women_open")
    assert result.indices.empty
    assert "arrives from outside" in result.notes[0]
    moved = [sensitivity("prison/women_open", set={"rho": 52 * f}) for f in (1.001, 1 / 1.001)]
    up, down = (each.uncertainty["value"] for each in moved)
    found = result.equilibria.query("parameter == 'rho'")["index"]
    assert found.tolist() == pytest.approx(np.log(up / down) / (2 * math.log(1.001)), abs=1e-5)


def test_stages_are_summed_and_their_number_is_not_varied():
    stay = {"distribution": "gamma", "mean": "days", "shape": "k"}
    scenario = Scenario(
        initial={"X": 0},
        parameters={"arrivals": 4, "days": 5, "k": 3},
        transitions={
            "arrival": {"to": "X", "rate": "arrivals"},
            "exit": {"from": "X", "duration": stay},
        },
    )
    assert indices_at(sensitivity(scenario), "X") == pytest.approx({"arrivals": 1, "days": 1})
    with pytest.raises(InputError, match="number of stages"):
        sensitivity(scenario, vary={"k": (1, 5)})


def test_a_model_with_nothing_to_report_says_so():
    tables = load("textbook/sir").to_dict()
    result = sensitivity(Scenario.from_dict(tables | {"infections": {}, "claims": {}}))
    assert "no isolated stable equilibrium" in str(result)
    assert result.to_dict()["equilibria"] == []
    plt.close(result.plot().figure)


def test_the_ishigami_function_has_its_known_sobol_indices():
    """Quasi-random error at this size is about 0.01, far inside the bootstrap's interval."""
    v1, v2, v13 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    total = v1 + v2 + v13
    table = sensitivity(
        holder(a=0, b=0, c=0),
        vary=dict.fromkeys("abc", "-pi:pi"),
        outputs="sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)",
        samples=1024,
        seed=1,
        workers=1,
    ).sobol
    for order, parts in (("first", [v1, v2, 0]), ("total", [v1 + v13, v2, v13])):
        exact = np.array(parts) / total
        assert table[order].tolist() == pytest.approx(exact, abs=0.03)
        assert all(table[f"{order}_low"] < exact)
        assert all(exact < table[f"{order}_high"])


def test_the_sobol_indices_of_a_ratio_over_log_ranges():
    def moments(decades):
        width = decades * math.log(10)
        return (10**decades - 1) / width, (100**decades - 1) / (2 * width)

    (m1, s1), (m2, s2) = moments(1), moments(0.5)
    parts = np.array([(s1 - m1**2) * m2**2, (s2 - m2**2) * m1**2]) / (s1 * s2 - (m1 * m2) ** 2)
    ranges = {"beta": (1, 10, "log"), "gamma": f"{10**-0.5}:1:log"}
    result = sensitivity("textbook/sir", vary=ranges, outputs="R0", samples=4096, seed=1)
    assert result.sobol["first"].tolist() == pytest.approx(parts, abs=0.005)
    assert result.sobol["total"].tolist() == pytest.approx(1 - parts[::-1], abs=0.005)
    assert result.to_dict()["outputs"]["R0"]["mean"] == pytest.approx(m1 * m2, rel=1e-3)


def test_path_outputs_of_sir_match_its_first_integral():
    outputs = ["peak(I)", "peak_time(I)", "cumulative(infection) + S", "R0"]
    result = sensitivity("textbook/sir", vary={"I": (10, 10.001)}, outputs=outputs, samples=16)
    means = {name: each["mean"] for name, each in result.to_dict()["outputs"].items()}
    assert means["peak(I)"] == pytest.approx(1e4 * (1 - (1 + math.log(2.997)) / 3), rel=1e-5)
    assert 38 < means["peak_time(I)"] < 39
    assert means["cumulative(infection) + S"] == pytest.approx(9990)
    assert means["R0"] == pytest.approx(3)
    assert "It does not vary" in str(result)


def test_a_peak_between_uneven_points_is_found():
    times = np.array([0.0, 1, 1.5, 4, 5])
    assert peak(times, 7 - (times - 1.9) ** 2) == pytest.approx((1.9, 7))
    assert peak(times, times) == (5, 5)


def test_the_command_is_repeatable_whatever_the_workers(cli, tmp_path):
    command = ("sensitivity", "textbook/sirs", "--sobol", "--samples", 32, "--until", 50, "--json")
    first = cli(*command, "--workers", 1, "--plot", tmp_path / "indices.png").json
    assert cli(*command, "--seed", first["seed"], "--workers", 2).json == first
    assert first["indices"]["R0"] == pytest.approx({"beta": 1, "gamma": -1, "omega": 0})
    assert first["ranges"]["beta"] == pytest.approx({"low": 0.24, "high": 0.36, "log": False})
    assert list(first["outputs"]) == ["R0", "peak infected", "total infections"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spread": 20}, "0.2 for 20%"),
        ({"samples": 1000}, "power of 2"),
        ({"outputs": "R0"}, "nothing is varied"),
        ({"vary": {"Nu": "0:1"}}, "Did you mean 'nu'"),
        ({"vary": {"nu": "0:1:40"}}, "not a range"),
        ({"vary": {"nu": "0:"}}, "not a range"),
        ({"vary": {"nu": "0:1:log"}}, "cannot draw values"),
        ({"sobol": True}, "p = 1.0.*a rate is negative"),
        ({"vary": {"nu": "0:1"}, "outputs": "R0(flu)"}, "unknown infection"),
        ({"vary": {"nu": "0:1"}, "outputs": "incidence(cure)"}, "Use cumulative"),
        ({"vary": {"nu": "0:1"}, "outputs": "log(nu - 0.5)"}, "not a finite number"),
    ],
)
def test_bad_input_is_refused_with_a_fix(options, message):
    with pytest.raises(InputError, match=message):
        sensitivity("mdr-tb/coexistence", **{"samples": 16, "seed": 1, "until": 1, **options})
