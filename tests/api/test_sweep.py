import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.flows import DEATHS, WANING, sir

from epicross import InputError, load, sweep
from epicross.model.expressions import evaluate


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def summary(result):
    return [(row["kind"], row["direction"]) for row in result.to_dict()["bifurcations"]]


def test_closed_sirs_is_continued_through_its_threshold(cli):
    result = cli("sweep", "textbook/sirs", "--vary", "beta=0:0.5:11", "--json").json
    (point,) = result["bifurcations"]
    assert (point["kind"], point["direction"]) == ("transcritical", "forward")
    assert point["value"] == pytest.approx(0.1, rel=1e-9)
    assert result["thresholds"] == [{"infection": "disease", "value": pytest.approx(0.1)}]
    assert result["R0"] == pytest.approx(np.linspace(0, 5, 11))
    free, endemic = result["branches"]
    total = free["states"]["S"][0]
    assert endemic["states"]["S"] == pytest.approx(total * 0.1 / np.array(endemic["values"]))
    assert all(endemic["stable"])
    assert all(
        ok == (beta < 0.1)
        for ok, beta in zip(free["stable"], free["values"], strict=True)
        if abs(beta - 0.1) > 1e-9
    )


@pytest.mark.parametrize(
    ("name", "top", "threshold", "fold"),
    [
        ("bistable_resistant", 0.3, 0.0591818, 0.183409),
        ("forward_printed", 0.01, 0.00309524, 0.00336268),
    ],
)
def test_a_backward_fold_is_found_from_a_coarse_grid(name, top, threshold, fold):
    result = sweep(f"mdr-tb/{name}", vary={"nu": (0, top, 3)})
    assert summary(result) == [("transcritical", "backward"), ("fold", None)]
    assert result.bifurcations.nu.tolist() == pytest.approx([threshold, fold], rel=3e-6)
    endemic = result.branches[result.branches.TBR > 0]
    clear = endemic[(endemic.TBR - result.bifurcations.TBR[1]).abs() > 1e-3]
    assert (clear.stable == (result.bifurcations.TBR[1] < clear.TBR)).all()
    assert {line.get_linestyle() for line in result.plot(against_R0=True)[-1].lines} >= {"-", "--"}


def test_a_hopf_point_is_where_routh_and_hurwitz_say():
    result = sweep(sir(force="beta*I^2/N/20", **WANING), vary={"beta": "0.05:1:5:log"})
    assert summary(result) == [("fold", None), ("hopf", None)]
    (_, fold), (_, hopf) = result.bifurcations.iterrows()
    assert fold.beta == pytest.approx(0.088, rel=1e-8)
    # In (I, R), the trace is gamma - k*I^2 - mu, with k = beta/20000.
    force = hopf.beta / 2e4 * hopf.I**2
    assert force == pytest.approx(0.09, rel=1e-8)
    assert hopf.period == pytest.approx(2 * np.pi / (0.1 * force - 0.01 * 0.01) ** 0.5, rel=1e-7)


def test_a_branch_between_two_points_of_the_grid_is_found():
    scenario = load("prison/bistable")
    result = sweep(scenario, vary={"lam": [2, 9]})
    assert summary(result) == [
        ("fold", None), ("transcritical", "forward"), ("transcritical", "backward"),
    ]  # fmt: skip
    bound = evaluate(
        scenario.claims.scope(scenario.model).resolve("lam_inv_1"), scenario.parameters
    )
    assert result.bifurcations.lam[2] == pytest.approx(bound, rel=1e-8)


def test_a_growing_population_is_swept_in_fractions():
    result = sweep(sir(birth=(None, "S", "3*mu*N"), **DEATHS), vary={"beta": "0.01:1:4"})
    assert result.bifurcations.beta.tolist() == pytest.approx([0.13])
    assert result.to_dict()["thresholds"][0]["value"] == pytest.approx(0.11)
    assert "settled fractions" in result.notes[0]


def test_a_closed_epidemic_has_a_threshold_but_no_branches():
    result = sweep("textbook/sir", vary={"beta": "0:0.5:6"})
    assert result.branches.empty
    assert result.grid.outcome.iloc[-1] == "a continuum"
    assert result.plot().get_ylabel() == "reproduction number"


def test_the_prison_map_follows_the_closed_form_stability_rules(tmp_path):
    scenario = load("prison/bistable")
    result = sweep(scenario, vary={"beta": "0.151:0.42:22", "lam": "1:8:22"})
    scope = scenario.claims.scope(scenario.model)
    names = {"P0": "disease-free", "P1": "hiv", "P3": "hiv + tb (no X2, Tb, Y2)", "P4": "tb"}
    rules = {
        names[key]: scope.resolve(f"({claim.when or 1}) and ({claim.stable})")
        for key, claim in scenario.claims.equilibria.items()
    }
    for row in result.grid.itertuples():
        values = {**scenario.parameters, "beta": row.beta, "lam": row.lam}
        expected = {name for name, rule in rules.items() if evaluate(rule, values)}
        assert set(row.stable) - {"hiv + tb"} == expected
        assert row.stable
        assert pytest.approx(max(row.beta / 0.2, row.lam / 1.45)) == row.R0
    assert {"hiv or tb", "hiv or hiv + tb", f"{names['P3']} or hiv + tb"} <= set(
        result.grid.outcome
    )
    result.report(tmp_path / "map.html")
    assert "hiv or tb" in (tmp_path / "map.html").read_text(encoding="utf-8")


def test_a_map_keeps_its_edge_at_zero_and_is_the_same_on_any_number_of_workers():
    vary = {"nu": (0, 0.3, 27), "beta_R": (0.5, 2, 4)}
    alone, shared = (sweep("mdr-tb/bistable_resistant", vary=vary, workers=n) for n in (1, 2))
    assert alone.to_json() == shared.to_json()
    unvaccinated = alone.equilibria.query("nu == 0 and beta_R == 2 and stable == True")
    assert unvaccinated.S.tolist() == pytest.approx([1e4 * 0.615 / 2])
    assert np.shape(alone.to_dict()["R0"]) == (27, 4)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "one parameter or two"),
        ({"bta_S": "1:2"}, "Did you mean 'beta_S'"),
        ({"nu": "2:1:5"}, "the lower first"),
        ({"nu": "1"}, "not a range"),
        ({"nu": "0:inf"}, "not a range"),
        ({"nu": "1:2:many"}, "LOW:HIGH:POINTS"),
        ({"nu": "1:2:1"}, "cannot have 1 point"),
        ({"nu": "0:1:5:log"}, "cannot reach 0"),
        ({"nu": "0:1:9999", "q": "0:1:9999"}, "250,000 in all"),
        ({"nu": [0.2, 0.1]}, "rising order"),
        ({"p": "0:2:3"}, "negative or undefined at p = 2"),
    ],
)
def test_bad_ranges_are_explained(vary, message):
    with pytest.raises(InputError, match=message):
        sweep("mdr-tb/forward", vary=vary)


def test_a_parameter_cannot_be_varied_twice(cli):
    outcome = cli("sweep", "textbook/sis", "--vary", "beta=0:1", "--vary", "beta=1:2")
    assert (outcome.status, "twice" in outcome.err) == (2, True)
