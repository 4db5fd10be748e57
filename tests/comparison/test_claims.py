import pytest
import sympy

import epicross
from epicross.model.parser import parse
from epicross.model.symbolic import to_sympy


def checked(name, claims, **options):
    scenario = epicross.load(name, **options).extended(claims=False).extended(claims=claims)
    return epicross.compare(scenario, checks="claims", seed=1)


def one_for_each_set_of_claims():
    """Formulas are tested at random values, so scenarios that share them need not all be."""
    tables = {name: epicross.load(name).to_dict() for name in epicross.list().index}
    keys = ("claims", "transitions", "definitions")
    return sorted(
        {repr([each.get(key) for key in keys]): name for name, each in tables.items()}.values()
    )


@pytest.mark.parametrize("name", one_for_each_set_of_claims())
def test_every_claim_in_the_catalogue_holds(name):
    result = epicross.compare(name, checks="claims", seed=1)
    assert [check.explanation for check in result.checks if check.verdict != "agrees"] == []


def test_a_mistyped_equation_is_caught_with_its_differing_term():
    equations = {"S": "-beta*S*I/N", "E": "beta*S*I/N - sigma*E", "I": "sigma*E - gamma*E"}
    check = checked("textbook/seir", {"equations": equations})["claim:equations"]
    assert check.verdict == "disagrees"
    ((name, term),) = check.details["differences"].items()
    assert name == "I"
    assert sympy.expand(to_sympy(parse(f"{term} - gamma*(I - E)"))) == 0


def test_equations_may_use_conservation_and_fractions():
    equations = {"I": "beta*(1 - I - R)*I - gamma*I"}
    check = checked("textbook/sir", {"units": "fractions", "equations": equations}, scale=3)
    assert (check.verdict, check["claim:equations"].details["symbolic"]) == ("agrees", True)


def test_a_right_formula_for_R0_is_proven():
    check = checked("bovine-tb/endemic", {"R0": "beta_B/b_B/(1 + b_B/alpha_B)"})["claim:R0"]
    assert (check.verdict, "by algebra" in check.explanation) == ("agrees", True)


def test_equations_beyond_algebra_get_a_counterexample():
    check = checked("textbook/sir", {"equations": {"R": "gamma*I*exp(-t/1000)"}})["claim:equations"]
    assert check.verdict == "disagrees"
    assert "with S = " in check.explanation


def test_a_formula_that_is_right_only_by_coincidence_gets_a_counterexample():
    check = checked("textbook/sir", {"R0": "30*gamma"})["claim:R0"]
    assert check.verdict == "disagrees"
    values = check.details["parameters"]
    assert check.details["computed"] == pytest.approx(values["beta"] / values["gamma"])


@pytest.mark.parametrize(
    ("number", "verdict"),
    [
        (1.45682, "agrees"),
        (1.46, "agrees"),
        (1.456, "agrees"),
        (1.459, "disagrees"),
        (1, "disagrees"),
    ],
)
def test_a_number_must_be_right_to_its_last_digit(number, verdict):
    assert checked("bovine-tb/small_herd", {"R0": number}).verdict == verdict


def test_a_parameter_that_is_the_population_keeps_its_value():
    scenario = epicross.load("textbook/sir").extended(definitions=False, parameters={"N": 10_000})
    assert epicross.compare(scenario, checks="claims").verdict == "agrees"


@pytest.mark.parametrize(
    ("value", "verdict"),
    [("gamma", "agrees"), (0.1, "agrees"), ("2*gamma", "disagrees"), ("-gamma", "disagrees")],
)
def test_critical_values(value, verdict):
    assert checked("textbook/sir", {"critical": {"beta": value}}).verdict == verdict


@pytest.mark.parametrize(
    ("stable", "verdict"),
    [
        (False, "agrees"),
        (True, "disagrees"),
        ("beta < gamma", "agrees"),
        ("beta < 2*gamma", "disagrees"),
    ],
)
def test_stability(stable, verdict):
    claims = {"equilibria": {"free": {"state": {"I": 0}, "stable": stable}}}
    assert checked("textbook/sis", claims, set={"beta": 0.15, "gamma": 0.1}).verdict == verdict


def test_a_model_with_infected_arrivals_has_no_R0_to_claim():
    assert checked("prison/women_open", {"R0": "lam/mu"}).verdict == "disagrees"


def test_wrong_claims_are_ruled_out_by_the_runs_too():
    claims = {
        "R0": "beta_B/b_B",
        "equations": {"I_B": "alpha_B*L_B - 2*b_B*I_B"},
        "equilibria": {"endemic": {"state": {"S_B": 1863.2, "I_B": 6732.1}}},
    }
    scenario = epicross.load("bovine-tb/endemic", until=60).extended(claims=False)
    groups = "path,equilibrium,thresholds,claims"
    result = epicross.compare(scenario.extended(claims=claims), checks=groups, budget=8, seed=1)
    for name in ("claim:R0", "claim:equations", "claim:equilibrium:endemic"):
        assert (result[name].verdict, result[name].details["ensemble_supports"]) == (
            "disagrees",
            False,
        )


class TestPrintedForms:
    """Slips in the sources' printed formulas, each beside its correction."""

    def test_the_mdr_tb_thresholds_do_not_follow_from_the_printed_system(self):
        poster = {
            "reproduction_numbers": {
                "resistant": "beta_R/(mu + alpha + delta)*(mu + q*nu)/(mu + nu)"
            }
        }
        assert checked("mdr-tb/elimination", poster).verdict == "agrees"
        (check,) = checked("mdr-tb/elimination_printed", poster).checks
        assert check.verdict == "disagrees"
        assert check.details["claimed"] == pytest.approx(0.494875, abs=1e-6)
        assert check.details["computed"] == pytest.approx(1.060445, abs=1e-6)

    @pytest.mark.parametrize(("factor", "verdict"), [("lam", "agrees"), ("delta", "disagrees")])
    def test_the_tb_vaccines_endemic_point(self, factor, verdict):
        # k5 written as the rate at which people leave: by death, or into lifelong latency.
        definitions = {
            "k1": "mu + eps + theta",
            "k2": "mu + lam + omega",
            "A": "(1 - p)*q*lam + p*k2",
            "c1": "(k2*(mu + alpha + sigma + delta) - q*lam*delta)/(theta*A)",
            "c2": "((1 - p)*(mu + alpha + sigma) + delta)/A",
            "ch": "(eps*c1 + omega*c2 + sigma)/(mu + rho)",
            "k5": f"mu*(c1 + c2 + ch + 1) + alpha + {factor}*(1 - q)*c2 + mu*rho*ch/(mu + gamma)",
            "Rvac": "beta*Pi/mu*(mu + gamma)/(mu + gamma + nu)/(k1*c1)",
        }
        point = {"state": {"B": "Pi*(1 - 1/Rvac)/k5"}, "when": "Rvac > 1"}
        claims = {"definitions": definitions, "equilibria": {"endemic": point}}
        assert checked("tb-vaccine/brazil_fit", claims).verdict == verdict

    @pytest.mark.parametrize(
        ("name", "a", "b", "q", "printed"),
        [
            ("Tb", "lam*lam_l", "lam*(g1 + g2) - mu*lam_l", "mu*g2", None),
            ("Tb", "lam*lam_l", "lam*g2 - mu*lam_l", "mu*g2 + lam*g1", "4.19"),
            ("Atb", "lam*d", "lam*(xi*Y2 + omega*Y1) - d*(mu + alpha)", "xi*Y2*(mu + alpha)", None),
            ("Atb", "lam*d", "xi*Y2 + omega*Y1", "xi*Y2*(mu + alpha)", "10.30"),
        ],
    )
    def test_the_open_prisons_quadratics(self, name, a, b, q, printed):
        definitions = {
            "lam_l": "(mu*(rho + mu + theta) + sigma*(mu + theta))/sigma",
            "d": "mu + alpha + theta",
        }
        root = f"(({b}) + sqrt(({b})^2 + 4*({a})*({q})))/(2*({a}))"
        claims = {"definitions": definitions, "equilibria": {"open": {"state": {name: root}}}}
        (check,) = checked("prison/women_open", claims).checks
        assert check.verdict == ("disagrees" if printed else "agrees")
        assert (printed or "is an equilibrium") in check.explanation

    @pytest.mark.parametrize(
        ("term", "verdict"),
        [("+ (delta_H + b_H)*(gamma_H + b_H)", "agrees"), ("- (delta_H + b_H)", "disagrees")],
    )
    def test_the_bovine_recovered_fraction(self, term, verdict):
        definitions = {
            "force": "beta_H*b_B*(alpha_B*beta_B/(b_B*(alpha_B + b_B)) - 1)/beta_B",
            "free": "(alpha_H + b_H)*(delta_H + b_H)*(gamma_H + b_H)",
        }
        fraction = (
            f"force*alpha_H*delta_H/(free + force*(alpha_H*(delta_H + gamma_H + b_H) {term}))"
        )
        point = {"state": {"R_H": fraction}, "when": "force > 0"}
        claims = {
            "units": "fractions",
            "definitions": definitions,
            "equilibria": {"endemic": point},
        }
        (check,) = checked("bovine-tb/endemic", claims).checks
        assert check.verdict == verdict
        assert ("0.102332" in check.explanation) == (verdict == "disagrees")
