from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.flows import WANING, flows, sir

from epicross import InputError, Scenario, analyze, critical_value, load
from epicross.model.expressions import evaluate
from epicross.model.parser import parse
from epicross.ode.integrate import integrate


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_json_has_the_numbers_and_the_equilibria_in_counts(cli):
    result = cli("analyze", "textbook/sirs", "--scale", 2, "--json").json
    assert result["R0"] == result["reproduction_numbers"]["disease"] == pytest.approx(3)
    assert (result["R0_formula"], result["completeness"]) == ("beta/gamma", "proven")
    assert result["new_infections"] == {"disease": ["infection"]}
    free, endemic = result["equilibria"]
    total = sum(load("textbook/sirs").initial.values()) * 2
    assert (free["stable"], free["invasion_numbers"]) == (False, {"disease": pytest.approx(3)})
    assert (endemic["stable"], endemic["state"]["S"]) == (True, pytest.approx(total / 3))
    (real, imaginary), conjugate = endemic["eigenvalues"]
    assert conjugate == [real, -imaginary]
    assert endemic["polynomial"] == pytest.approx([1, -2 * real, real**2 + imaginary**2])
    assert result["attractor"]["state"] == pytest.approx(endemic["state"])


def test_a_closed_epidemic_has_a_continuum_an_R0_and_a_final_size(cli):
    text = " ".join(cli("analyze", "textbook/sir").out.split())
    assert "form a continuum" in text
    assert "R0 = 3." in text
    assert "final size is 9,405.52" in text


def test_infected_arrivals_leave_no_R0_and_it_says_why(cli):
    result = cli("analyze", "prison/women_open", "--json").json
    assert (result["R0"], result["disease_free"]) == (None, None)
    assert result["reproduction_numbers"] == {"hiv": None, "tb": None}
    assert "arrival_with_tb" in result["notes"][0]
    assert [point["stable"] for point in result["equilibria"]] == [True]
    refusal = cli("analyze", "prison/women_open", "--critical", "lam")
    assert refusal.status == 2
    assert "arrives from outside" in refusal.err


def test_names_that_sympy_reserves_are_ordinary_in_R0():
    scenario = Scenario(
        initial={"S": 99, "E": 0, "I": 1, "Q": 0, "O": 0},
        parameters={"beta": 2, "gamma": 0.3, "lambda": 0.7, "Lambda": 5, "S0": 0.05},
        definitions={"N": "S + E + I + Q + O"},
        infections={"x": ["E", "I"]},
        transitions={
            "in": {"to": "S", "rate": "Lambda"},
            "out": {"from": ["S", "E", "I", "Q", "O"], "hazard": "S0"},
            "catch": {"from": "S", "to": "E", "hazard": "beta*I/N"},
            "onset": {"from": "E", "to": "I", "hazard": "lambda"},
            "leave": {"from": "I", "to": "Q", "hazard": "gamma"},
        },
    )
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(analyze, scenario).result()
    assert result.R0_formula == "beta*lambda/((S0 + gamma)*(S0 + lambda))"
    assert pytest.approx(2 * 0.7 / (0.35 * 0.75)) == result.R0


def test_a_vector_borne_formula_is_a_square_root_in_the_disease_free_counts():
    scenario = flows(
        {"S": 99, "I": 1, "U": 1000, "V": 0},
        parameters={"a": 0.5, "r": 0.1, "m": 0.3},
        carriers="IV",
        bite=("S", "I", "a*S*V/(S + I)"),
        recovery=("I", "S", "r*I"),
        feed=("U", "V", "a*U*I/(S + I)"),
        death=("V", "U", "m*V"),
    )
    result = analyze(scenario)
    values = {**scenario.parameters, **result.disease_free}
    assert evaluate(parse(result.R0_formula), values) == pytest.approx((2.5 / 0.03) ** 0.5)


def test_a_large_model_gets_a_number_but_no_formula():
    groups = range(21)
    force = " + ".join(f"I{k}" for k in groups)
    scenario = flows(
        {f"{name}{k}": count for k in groups for name, count in (("S", 99), ("I", 1))},
        carriers=[f"I{k}" for k in groups],
        **{f"catch{k}": (f"S{k}", f"I{k}", f"2*S{k}*({force})/N") for k in groups},
        **{f"lose{k}": (f"I{k}", f"S{k}", f"I{k}") for k in groups},
    )
    result = analyze(scenario)
    assert (result.R0, result.R0_formula) == (pytest.approx(2), None)
    assert result.equilibria.S7.tolist() == pytest.approx([100, 50])


def test_a_case_that_never_ends_has_an_infinite_R0():
    result = analyze(flows({"S": 9, "I": 1}, carriers="I", infection=("S", "I", "S*I")))
    assert (result.R0, result.to_dict()["R0"]) == (np.inf, None)


def test_stages_are_summed_under_the_written_names():
    duration = {"distribution": "gamma", "mean": 4, "shape": 3}
    scenario = Scenario(
        initial={"S": 99, "I": 1},
        infections={"x": ["I"]},
        transitions={
            "catch": {"from": "S", "to": "I", "hazard": "I/100"},
            "lose": {"from": "I", "to": "S", "duration": duration},
        },
    )
    result = analyze(scenario)
    assert (result.R0, result.new_infections) == (pytest.approx(4), {"x": ["catch"]})
    assert result.equilibria.I.tolist() == pytest.approx([0, 75])
    assert len(result.equilibria.eigenvalues[1]) == 3


def test_the_equilibrium_that_a_threshold_rule_makes_is_listed():
    result = analyze(sir(force="if(I > 30, 0.05, beta)*I/N", **WANING))
    assert result.equilibria.I.tolist() == pytest.approx([0, 30], rel=1e-5)


def test_settled_fractions_are_apart_from_equilibria():
    table = analyze("bovine-tb/fertility_bistable").settled_fractions
    assert table.stable.tolist() == [True, False, True]
    assert (table.I_B / 1e4).tolist() == pytest.approx([0, 0.0138862, 0.925416], abs=5e-7)


def test_a_backward_bifurcation_has_two_critical_values(cli):
    found = cli("analyze", "mdr-tb/forward_printed", "--critical", "nu", "--json").json["critical"]
    assert [found["nu"]["value"], found["nu"]["elimination"]] == pytest.approx(
        [0.00309524, 0.00336268], abs=5e-9
    )
    result = critical_value("mdr-tb/coexistence", "nu")
    assert (round(result.value, 6), round(result.elimination, 5)) == (0.171408, 1.18202)
    assert "backward" in str(result)
    assert len(result.plot().get_legend().texts) == 3


def test_a_forward_bifurcation_has_one():
    result = critical_value("mdr-tb/forward", "nu")
    assert result.value == result.elimination == pytest.approx(0.00203549, abs=5e-9)
    assert result.safe_side == "above"


@pytest.mark.parametrize(
    ("name", "parameter", "status"),
    [("tb-vaccine/brazil_fit", "omega", "unreachable"), ("h1n1/figure_3_9", "kappa", "found"),
     ("h1n1/figure_3_4", "alpha", "not needed")],
)  # fmt: skip
def test_a_control_may_be_unreachable_or_not_needed(name, parameter, status):
    result = critical_value(name, parameter)
    assert (result.status, result.elimination_status) == (status, status)
    assert (result.value is None) == (status != "found")
    assert status == "found" or status in str(result).lower()


def test_a_share_is_searched_up_to_one_and_no_further():
    scenario = flows(
        {"S": 99, "I": 1, "V": 0},
        parameters={"cover": 0.1, "beta": 100},
        carriers="I",
        born=(None, "S", "100*(1 - cover)"),
        protected=(None, "V", "100*cover"),
        infection=("S", "I", "beta*(S*I)/N"),
        **{f"death_{name}": (name, None, name) for name in "SIV"},
    )
    assert critical_value(scenario, "cover").value == pytest.approx(0.99)


def test_basins_agree_with_integrating_each_start():
    scenario = load("mdr-tb/bistable_resistant")
    result = analyze(scenario, portrait="V,TBR")
    basins = result.basins
    assert set(basins.iloc[:, 2]) == {0, 2}
    border = basins[basins.iloc[:, 2].diff().ne(0) | basins.iloc[:, 2].diff(-1).ne(0)]
    for V, TBR, row in border.iloc[::5].itertuples(index=False):
        end = integrate(scenario, [3000], state=[1e4 - V - TBR, V, 0, TBR], rtol=1e-7).states[0]
        assert end[3] == pytest.approx(result.equilibria.TBR[row], abs=1)


def test_an_exact_lumping_is_recognised():
    scenario = flows(
        {"S": 90, "I": 4, "J": 6},
        carriers="IJ",
        catch=("S", "I", "0.5*S*(I + J)/N"),
        age=("I", "J", "I"),
        lose_I=("I", "S", "0.1*I"),
        lose_J=("J", "S", "0.1*J"),
    )
    result = analyze(scenario, lump={"Y": ["I", "J"]})
    assert dict(result.lumped.parameters) == pytest.approx({"k_S_to_Y": 0.5, "k_Y_to_S": 0.1})
    lumping = result.to_dict()["lumping"]
    assert lumping["exact"]
    assert lumping["largest_gap"] < 1e-8
    assert pytest.approx(5) == analyze(result.lumped).R0


def test_every_extra_reaches_the_terminal_the_figure_and_the_report(cli, tmp_path):
    figure, page = tmp_path / "all.png", tmp_path / "all.html"
    outcome = cli(
        "analyze", "textbook/sirs", "--portrait", "S,I", "--lyapunov", "I", "--lump", "U=S+R",
        "--plot", figure, "--report", page,
    )  # fmt: skip
    assert outcome.status == 0
    assert all(words in outcome.out for words in ("Basins", "It is not one", "k_U_to_I"))
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert "Lumped model" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"critical": "bta"}, "Did you mean 'beta'"),
        ({"critical": "beta", "infection": "flu"}, "unknown infection 'flu'"),
        ({"infection": "disease"}, "Add --critical"),
        ({"region": "S > 0"}, "Add --lyapunov"),
        ({"portrait": "S"}, "two compartments"),
        ({"portrait": "S,X"}, "unknown compartment 'X'"),
        ({"portrait": "S,I"}, "cannot vary apart"),
        ({"lyapunov": "I - I_sta"}, "Did you mean 'I_star'"),
        ({"lyapunov": "log(I/I_free)"}, "not a number at any"),
        ({"lyapunov": "I", "region": "S < 0"}, "no sampled state"),
        ({"lump": {"A": "S", "B": "S+I"}}, "already in the group"),
        ({"lump": {"S": "I"}}, "another name"),
        ({"lump": {"A": "S+Z"}}, "unknown compartment 'Z'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        analyze("textbook/sis", **options)
