"""Each scenario's derived ODE against its source's equations, which are typed again here."""

import re
import tomllib
from pathlib import Path

import pytest
import sympy

from epicross import load
from epicross.model.symbolic import symbol, to_sympy
from epicross.scenarios import catalogue, printed

MATB = """
X1 = mu + theta*(Tb + Atb) + alpha*(A + Atb) - beta*X1*(Y1 + Y2) - lam*X1*Tb - mu*X1
X2 = rho*Tb + lam*X1*Tb - beta*X2*(Y1 + Y2) - (sigma + mu)*X2
Tb = sigma*X2 - beta*Tb*(Y1 + Y2) - (rho + mu + theta)*Tb
Y1 = beta*X1*(Y1 + Y2) - lam*Y1*Tb - (mu + omega)*Y1
Y2 = beta*X2*(Y1 + Y2) + lam*Y1*Tb - (xi + mu)*Y2
A = omega*Y1 - lam*A*Atb - (mu + alpha)*A
Atb = xi*Y2 + lam*A*Atb + beta*Tb*(Y1 + Y2) - (mu + alpha + theta)*Atb
"""
# on1 to on5 switch the infections that an isolation policy may delete.
MATBR = """
X1 = g1 - on1*beta*X1*(Y1 + Y2) - on4*lam*X1*Tb - mu*X1
X2 = g2 + rho*Tb + on4*lam*X1*Tb - on2*beta*X2*(Y1 + Y2) - (sigma + mu)*X2
Tb = sigma*X2 - on3*beta*Tb*(Y1 + Y2) - (rho + mu + theta)*Tb
Y1 = g3 + on1*beta*X1*(Y1 + Y2) - on5*lam*Y1*Tb - (mu + omega)*Y1
Y2 = g4 + on2*beta*X2*(Y1 + Y2) + on5*lam*Y1*Tb - (xi + mu)*Y2
A = omega*Y1 - lam*A*Atb - (mu + alpha)*A
Atb = xi*Y2 + lam*A*Atb + on3*beta*Tb*(Y1 + Y2) - (mu + alpha + theta)*Atb
"""
MSAIDS = """
S = mu*(1 - S) + alpha_s*R - beta*S*I
I = beta_s*S*I - (mu + k_s)*I
R = k_s*I + (beta - beta_s)*S*I - (mu + alpha_s)*R
"""
MSTB = """
S = mu*(1 - S) + theta_s*R - (lam1_s + lam2_s)*S*R
I = lam2_s*S*R + rho_s*R - (mu + K_s)*I
R = K_s*I + lam1_s*S*R - (mu + theta_s + rho_s)*R
"""
HUMANS = """
S_H = b_H*(L_H + I_H + R_H) - beta_H*S_H*I_B/(S_B + L_B + I_B) + gamma_H*R_H
L_H = beta_H*S_H*I_B/(S_B + L_B + I_B) - (alpha_H + b_H)*L_H
I_H = alpha_H*L_H - (delta_H + b_H)*I_H
R_H = delta_H*I_H - (gamma_H + b_H)*R_H
"""
BOVINE_CONSTANT = f"""
S_B = b_B*(L_B + I_B) - beta_B*S_B*I_B/(S_B + L_B + I_B)
L_B = beta_B*S_B*I_B/(S_B + L_B + I_B) - (alpha_B + b_B)*L_B
I_B = alpha_B*L_B - b_B*I_B{HUMANS}"""
BOVINE_OPEN = f"""
S_B = xi + b_B*(S_B + L_B + I_B) - beta_B*S_B*I_B/(S_B + L_B + I_B) - mu_B*S_B
L_B = beta_B*S_B*I_B/(S_B + L_B + I_B) - (alpha_B + mu_B)*L_B
I_B = alpha_B*L_B - mu_B*I_B{HUMANS}"""
BOVINE_GENERAL = """
S_B = b_B*S_B + b_B*(1 - q)*(L_B + I_B) - beta_B*S_B*I_B/(S_B + L_B + I_B) - mu_B*S_B
L_B = beta_B*S_B*I_B/(S_B + L_B + I_B) - (alpha_B + mu_B)*L_B
I_B = alpha_B*L_B - mu_B*I_B
S_H = b_H*(S_H + L_H + I_H + R_H) + gamma_H*R_H - beta_H*S_H*I_B/(S_B + L_B + I_B) - mu_H*S_H
L_H = beta_H*S_H*I_B/(S_B + L_B + I_B) - (alpha_H + mu_H)*L_H
I_H = alpha_H*L_H - (delta_H + mu_H)*I_H
R_H = delta_H*I_H - (gamma_H + mu_H)*R_H
"""
TB = """
S = Pi + gamma*V - beta*S*B - (mu + nu)*S
L1 = beta*S*B - (mu + eps + theta)*L1
L2 = (1 - p)*theta*L1 + delta*B - (mu + lam + omega)*L2
L3 = (1 - q)*lam*L2 - mu*L3
V = nu*S + rho*H - (mu + gamma)*V
B = p*theta*L1 + q*lam*L2 - (mu + alpha + sigma + delta)*B
H = eps*L1 + omega*L2 + sigma*B - (mu + rho)*H
"""
MDR = """
S = mu + alpha*(TB + TBR) + p*xi*TB + delta*TBR - beta_S*S*TB - beta_R*S*TBR - (mu + nu)*S
V = nu*S - mu*V - q*beta_S*V*TB - w*V*TBR
TB = TB*(beta_S*S + q*beta_S*V - (mu + alpha + xi))
TBR = TBR*(beta_R*S + w*V - (mu + alpha + delta)) + (1 - p)*xi*TB
"""
H1N1 = """
S = mu + alpha*I + tau*T - beta*S*I - (mu + nu + v)*S
I = beta*S*I - (mu + alpha + gamma + kappa)*I
R = nu*S + gamma*(I + Q) - mu*R
Q = kappa*I - (mu + gamma)*Q
T = v*S - (mu + tau)*T
"""
SIRS = """
S = omega*R - beta*S*I
I = beta*S*I - gamma*I
R = gamma*I - omega*R
"""
SEIR = """
S = -beta*S*I
E = beta*S*I - sigma*E
I = sigma*E - gamma*I
R = gamma*I
"""
FRACTIONS, COUNTS = True, False


def zero(names):
    return dict.fromkeys(names.split(), "0")


def without(*deleted):
    return {f"on{number}": str(int(number not in deleted)) for number in range(1, 6)}


# The first pattern that matches a scenario's name gives its system.
SYSTEMS = [
    ("prison/msaids.*", MSAIDS, FRACTIONS, {}),
    ("prison/mstb.*", MSTB, FRACTIONS, {}),
    ("prison/women_.*", MATBR, COUNTS, without()),
    ("prison/isolate_hiv", MATBR, COUNTS, without(1, 2, 3, 5)),
    ("prison/isolate_tb", MATBR, COUNTS, without(3, 4, 5)),
    ("prison/isolate_both", MATBR, COUNTS, without(1, 2, 3, 4, 5)),
    ("prison/.*", MATB, FRACTIONS, {}),
    ("bovine-tb/.*open.*", BOVINE_OPEN, COUNTS, {}),
    ("bovine-tb/fertility_.*", BOVINE_GENERAL, COUNTS, {}),
    ("bovine-tb/.*", BOVINE_CONSTANT, COUNTS, {}),
    ("tb-vaccine/demography", "N = Pi - mu*N", COUNTS, {}),
    ("tb-vaccine/simplified", TB, COUNTS, zero("nu gamma")),
    ("tb-vaccine/.*", TB, COUNTS, {}),
    ("mdr-tb/(.*_printed|two_endemic)", MDR, FRACTIONS, {"w": "q*beta_S"}),
    ("mdr-tb/.*", MDR, FRACTIONS, {"w": "q*beta_R"}),
    ("h1n1/(figure_3_2|wave_2009|small_school)", H1N1, FRACTIONS, zero("nu v kappa tau Q T")),
    ("h1n1/figure_3_[34]", H1N1, FRACTIONS, zero("v kappa tau Q T")),
    ("h1n1/(figure_3_[56]|outbreak.*|endemic_megacity)", H1N1, FRACTIONS, zero("nu tau")),
    ("h1n1/.*", H1N1, FRACTIONS, {}),
    ("textbook/sis", "S = gamma*I - beta*S*I\nI = beta*S*I - gamma*I", FRACTIONS, {}),
    ("textbook/sir", SIRS, FRACTIONS, zero("omega")),
    ("textbook/sirs", SIRS, FRACTIONS, {}),
    ("textbook/seir", SEIR, FRACTIONS, {}),
]
NAMES = [
    name
    for name in catalogue.names()
    if any(re.fullmatch(pattern, name) for pattern, *_ in SYSTEMS)
]


def parsed(text):
    return sympy.sympify(text, {name: symbol(name) for name in re.findall(r"[A-Za-z]\w*", text)})


def published(name):
    """Return a scenario's equations as its source has them, and whether they are in fractions."""
    text, fractions, fixed = next(rest for pattern, *rest in SYSTEMS if re.fullmatch(pattern, name))
    values = {symbol(key): parsed(value) for key, value in fixed.items()}
    sides = (line.split(" = ") for line in text.strip().splitlines())
    equations = {left: parsed(right).xreplace(values) for left, right in sides if left not in fixed}
    return equations, fractions


def assert_same(equations, expected, fractions):
    assert list(expected) == sorted(equations, key=list(expected).index)
    first, *others = map(symbol, expected)
    on_simplex = {first: 1 - sum(others)} if fractions else {}
    for name, right_side in expected.items():
        difference = (to_sympy(equations[name]) - right_side).xreplace(on_simplex)
        assert sympy.expand(sympy.numer(sympy.together(difference))) == 0, name


@pytest.mark.parametrize("name", NAMES)
def test_the_transitions_sum_to_the_published_equations(name):
    model = load(name).model
    expected, fractions = published(name)
    assert model.compartments == tuple(expected)
    assert_same(model.equations, expected, fractions)


@pytest.mark.parametrize("name", NAMES)
def test_the_claimed_equations_are_the_published_ones(name):
    scenario = load(name)
    scope = scenario.claims.scope(scenario.model)
    claimed = {key: scope.resolve(text) for key, text in scenario.claims.equations.items()}
    assert_same(claimed, *published(name))


@pytest.mark.parametrize("name", NAMES)
def test_each_scenario_describes_itself_cites_a_source_and_marks_its_values(name):
    scenario = load(name)
    own = tomllib.loads(catalogue.find(name).read_text(encoding="utf-8"))
    assert own["title"]
    assert own["description"]
    assert scenario.source
    assert scenario.time_unit
    assert set(scenario.marks) >= {*scenario.parameters, "initial", "until"}
    for mentioned in re.findall(r"\b[\w-]+/[a-z]\w+(?:\.csv)?", own["description"]):
        if (catalogue.ROOT / mentioned).parent.is_dir():
            assert mentioned in catalogue.names() or (catalogue.ROOT / mentioned).is_file()


def test_titles_tell_the_scenarios_apart():
    titles = catalogue.titles()
    assert len(set(titles.values())) == len(titles)


def infections_of(name):
    return {
        flow.name: (flow.infections, tuple(flow.infectors))
        for flow in load(name).model.flows
        if flow.kind == "infection"
    }


def test_in_the_prison_the_ward_infects_only_itself():
    hiv, tb = (("hiv",), ("Y1", "Y2")), (("tb",), ("Tb",))
    for name in ("prison/coexistence", "prison/women_open"):
        assert infections_of(name) == {
            "hiv_infection": hiv,
            "hiv_infection_of_latent": hiv,
            "hiv_infection_of_active": hiv,
            "tb_infection": tb,
            "tb_infection_of_hiv": tb,
            "tb_infection_in_ward": (("tb",), ("Atb",)),
        }


def test_people_catch_bovine_tb_but_do_not_carry_it():
    model = load("bovine-tb/endemic").model
    assert model.carriers == ("L_B", "I_B")
    assert list(model.populations) == ["cow", "human"]
    assert infections_of("bovine-tb/endemic")["human_infection"] == (("tb",), ("I_B",))


def test_failed_treatment_is_not_a_new_infection():
    assert "treatment_failure" not in infections_of("mdr-tb/coexistence")
    assert len(infections_of("mdr-tb/coexistence")) == 4


def test_the_tb_variants_have_21_and_19_flows():
    assert len(load("tb-vaccine/brazil_fit").model.flows) == 21
    assert len(load("tb-vaccine/simplified").model.flows) == 19


@pytest.mark.parametrize("family", printed.families())
def test_each_familys_page_lists_all_its_scenarios(family):
    page = (Path(__file__).parents[2] / "docs" / "models" / f"{family}.md").read_text("utf-8")
    listed = re.findall(rf"^\| `({family}/\w+)` \|", page, flags=re.MULTILINE)
    assert sorted(listed) == [name for name in NAMES if name.startswith(f"{family}/")]
