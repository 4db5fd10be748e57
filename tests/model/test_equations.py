import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.random_models import epidemics

from epicross import EpicrossWarning, InputError, convert, load
from epicross.model.expressions import evaluate
from epicross.model.printing import to_text
from epicross.scenarios import catalogue

VALUES = "beta = 0.5\ngamma = 0.1\nN = S + I + R\nS(0) = 990\nI(0) = 10\nR(0) = 0\n"
SIR = "S' = -beta*S*I/N\nI' = beta*S*I/N - gamma*I\nR' = gamma*I\n"
FUZZING = settings(max_examples=250, suppress_health_check=list(HealthCheck))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def converted(text, **options):
    Path("model.txt").write_text(text, encoding="utf-8")
    return convert("model.txt", **options)


def events(text, **options):
    transitions = converted(text, **options).scenario.to_dict()["transitions"]
    return {name: entry.get("hazard", entry.get("rate")) for name, entry in transitions.items()}


def slopes(scenario, state, time=0.3):
    model = scenario.model
    return model.stoichiometry @ model.scalar_function(model.rates)(time, state, scenario.arguments)


def as_text(scenario, equations, initial):
    lines = [f"{name}' = {text}" for name, text in equations.items()]
    lines += [f"{name}(0) = {value!r}" for name, value in initial.items()]
    return "\n".join([*lines, *(f"{n} = {value!r}" for n, value in scenario.parameters.items())])


def assert_same_ode_through_equations(scenario):
    equations = {name: to_text(expr) for name, expr in scenario.model.equations.items()}
    result = converted(as_text(scenario, equations, scenario.initial))
    state = np.random.default_rng(0).dirichlet(np.ones(len(equations))) * scenario.state.sum()
    expected = slopes(scenario, state)
    np.testing.assert_allclose(
        slopes(result.scenario, state), expected, atol=1e-9 * abs(expected).max()
    )
    assert not result.warnings
    return result.scenario


def test_sir():
    scenario = converted(SIR + VALUES).scenario
    assert scenario.to_dict()["transitions"] == {
        "S_to_I": {"from": "S", "to": "I", "hazard": "beta*I/N"},
        "I_to_R": {"from": "I", "to": "R", "hazard": "gamma"},
    }
    assert scenario.model.infections == {"infection": ("I",)}
    assert scenario.claims.equations["I"] == "beta*S*I/N - gamma*I"


WRITTEN = {
    "Leibniz": "dS/dt = -beta*S*I/N\nd(I)/dt = beta*S*I/N - gamma*I\nd/dt R = gamma*I\n",
    "of time": "dS(t)/dt = -beta S(t) I(t)/N\n"
    "I'(t) = beta S(t)I(t)/N(t) - gamma I(t)\nR' = gamma I\n",
    "typeset": "S\u2032 = \u2212beta\u00b7S\u00b7I/N,\n"
    "I\u2019 = [beta S/N \u2013 gamma]I,\n\u1e58 = gamma I.\n",
    "run together": "S' = -betaSI/N; I' = betaSI/N - gammaI; R' = gammaI\n",
    "continued": "S' = -beta*S*I/N\nI' = beta*S*I/N\n   - gamma*I\nR' = (gamma*\nI)\n",
    "remarks": "Equations:\n" + SIR.replace("N\n", "N    (2.1)\n") + "% a comment\n[values]\n",
    "LaTeX": r"""\begin{align}
        \frac{dS}{dt} &= -\frac{\beta S I}{N}, \\
        \dfrac{\mathrm{d}I}{\mathrm{d}t} &= \left(\beta \frac{S}{N} - \gamma\right) I \label{i} \\
        \dot{R} &= \gamma \cdot I
        \end{align}
        """,
}  # fmt: skip


@pytest.mark.parametrize("way", WRITTEN)
def test_every_way_of_writing_gives_the_same_events(way):
    assert events(WRITTEN[way] + VALUES) == events(SIR + VALUES)


@pytest.mark.parametrize(
    "values",
    [
        "beta=0.5, gamma=1/10, S=990, I=10, R=0\nS + I + R = N",
        "beta = 0.5   gamma = 0.1   N = 1000\nS0 = N - I_0; I_0 = 10",
        "beta = 5e-1 gamma = 10^-1 N = 1000\nS(t=0) = N - I(0) - R(0), I(0) = 10, R(0) = 0",
    ],
)
def test_every_way_of_giving_values(values):
    scenario = converted(SIR + values).scenario
    assert dict(scenario.initial) == {"S": 990, "I": 10, "R": 0}
    np.testing.assert_allclose(slopes(scenario, scenario.state), [-4.95, 3.95, 1])


def test_settings_and_given_values():
    text = SIR + "title = Gripe: 50% (São Paulo)\ntime_unit = week\nuntil = 30\nN = S + I + R"
    scenario = converted(text, set={"beta": 1, "gamma": "1/4", "S": 99, "I": 1}).scenario
    assert (scenario.title, scenario.time_unit) == ("Gripe: 50% (São Paulo)", "week")
    assert (scenario.until, dict(scenario.parameters)) == (30, {"beta": 1, "gamma": 0.25})
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        converted(SIR + VALUES, set={"bta": 1})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A' = -k*A; B' = p*k*A; C' = (1 - p)*k*A", {"A_to_B": "k*p", "A_to_C": "k*(1 - p)"}),
        ("A' = -k*A; B' = p*k*A; C' = k*A - p*k*A", {"A_to_B": "k*p", "A_to_C": "k*(1 - p)"}),
        ("A' = -k*A; B' = p*k*A", {"out_of_A": "k*(1 - p)", "A_to_B": "k*p"}),
        ("A' = -k*A; B' = p*A; C' = (k - p)*A", {"A_to_B": "p", "A_to_C": "k - p"}),
        ("A' = -k*A; B' = p*A", {"into_B": "p*A", "out_of_A": "k"}),
        ("A' = -k*A; B' = 3*k*A", {"into_B": "2*k*A", "A_to_B": "k"}),
        ("A' = -h*A; B' = k*A; h = k + p", {"out_of_A": "p", "A_to_B": "k"}),
        ("A' = k*A - p*A", {"into_A": "k*A", "out_of_A": "p"}),
        ("A' = p*A*(1 - A/k)", {"into_A": "p*A", "out_of_A": "p*A/k"}),
        ("A' = -F*A; B' = F*A; F = k*B/(A + B)", {"A_to_B": "F"}),
        (
            "A' = p*N; B' = k*A - k*B; N = A + B",
            {"into_A": "p*N", "into_B": "k*A", "out_of_B": "k"},
        ),
        ("A' = -A/3; B' = A/3", {"A_to_B": "1/3"}),
        ("A' = -(1 + p*cos(t))*A; B' = A*(1 + p*cos(t))", {"A_to_B": "1 + p*cos(t)"}),
    ],
)
def test_how_gains_and_losses_pair(text, expected):
    assert events(f"{text}\nk = 2; p = 0.25; A(0) = 100") == expected


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("A' = k - p*A", "independent events"),
        ("A' = -k*A; B' = p*k*A", "a share moves to B and the rest leaves"),
        ("A' = -k*A*B; B' = -k*A*B; C' = k*A*B", "A and B each lose"),
        ("A' = -k*A; B' = q*A; q = 2", "at these values only"),
        ("A' = p*(B + C) - k*A; B' = k*A - p*B; C' = -p*C + B; B(0) = 1", "replaced by a newcomer"),
        ("A' = sin(t)*A", "can change sign"),
        ("A' = -kA", "kA as k\\*A"),
    ],
)
def test_choices_are_stated(text, note):
    notes = " ".join(converted(f"{text}\nk = 2; p = 0.25; A(0) = 100").notes)
    assert re.search(note, notes)


def test_a_term_that_would_drive_a_class_negative_is_named():
    result = converted(SIR.replace("- gamma*I", "- gamma*R") + VALUES)
    assert len(result.warnings) == 1
    assert "gamma*R would drive I negative" in result.warnings[0]
    with pytest.warns(EpicrossWarning, match="would drive I negative"):
        assert "one individual moving" in load("model.txt").description


FRACTIONS = """
s' = mu*(1 - s) - beta*s*i
i' = beta*s*i - (gamma + mu)*i
r' = gamma*i - mu*r            s + i + r = 1
mu = 0.1, beta = 3, gamma = 1, s(0) = 0.99, i(0) = 0.01
"""


@pytest.mark.parametrize("size", ["population = 500", "N = 500"])
def test_closed_fractions_become_a_closed_population(size):
    scenario = converted(FRACTIONS + size).scenario
    assert dict(scenario.initial) == {"s": 495, "i": 5, "r": 0}
    assert not scenario.model.stoichiometry.sum(axis=0).any()
    assert scenario.model.transitions["mu_turnover"].replaced_by == "s"
    assert scenario.claims.units == "fractions"
    np.testing.assert_allclose(slopes(scenario, [250, 100, 150]) / 500, [-0.25, 0.08, 0.17])


def test_fractions_without_a_size_warn():
    assert "--population" in converted(FRACTIONS).warnings[0]
    with pytest.raises(InputError, match="systems in fractions"):
        converted(SIR + VALUES, population=100)


def test_fractions_with_a_class_left_out_keep_their_ode():
    text = """
    s' = b*(1 - s) - beta*s*i
    i' = alpha*(1 - s) - (alpha + b)*i
    b = 0.2, beta = 0.5, alpha = 1, s(0) = 0.8, i(0) = 0.1
    """
    scenario = converted(text, population=1000).scenario
    np.testing.assert_allclose(slopes(scenario, [700, 200]) / 1000, [-0.01, 0.06])
    at = {"s": 700, "i": 200, **scenario.parameters}
    assert evaluate(
        scenario.model.scope.resolve(scenario.claims.equations["i"]), at
    ) == pytest.approx(60)


def test_two_populations_in_fractions():
    text = """
    s' = g*i - a*s*w;  i' = a*s*w - g*i;  s + i = 1
    v' = m*w - a*v*i;  w' = a*v*i - m*w;  v + w = 1
    a = 1; g = 0.1; m = 0.5; s = 1; v = 0.9; w = 0.1
    """
    model = converted(text, population=200).scenario.model
    assert list(model.populations.values()) == [("s", "i"), ("v", "w")]
    assert model.infections == {"infection": ("i", "w")}


def test_the_equation_of_the_total_is_no_class():
    text = "S' = b - m*S - k*S\nI' = k*S - (m + a)*I\nN' = b - m*N - a*I   (N = sum of all)\n"
    text += "b = 1; m = 0.1; k = 0.2; a = 0.3; S(0) = 10\n"
    assert converted(text).scenario.model.compartments == ("S", "I")
    with pytest.raises(InputError, match=r"line 3: .* not the sum"):
        converted(text.replace("- a*I  ", "") + "N = S + I")


def one_of_each_model():
    scenarios = (load(name) for name in catalogue.names())
    return {
        (s.model.compartments, tuple(s.model.equations.values())): s for s in scenarios
    }.values()


def test_the_published_equations_of_every_catalogue_model():
    for scenario in one_of_each_model():
        model, claims = scenario.model, scenario.claims
        state = np.random.default_rng(1).uniform(1, 2, len(model.compartments)) * 100
        if claims.units == "fractions" and len(model.populations) == 1:
            scope, size = claims.scope(model), state.sum()
            printed = {
                name: to_text(scope.resolve(text)) for name, text in claims.equations.items()
            }
            shares = dict(zip(model.compartments, (state / size).tolist(), strict=True))
            text = as_text(scenario, {name: printed[name] for name in shares}, shares)
            result = converted(text, population=size).scenario
            np.testing.assert_allclose(slopes(result, state), slopes(scenario, state), atol=1e-9)
        again = assert_same_ode_through_equations(scenario)
        assert set(again.model.carriers) <= set(model.carriers), scenario.name


@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(epidemics())
def test_random_models_come_back_whole(scenario):
    again = assert_same_ode_through_equations(scenario)
    assert not again.model.stoichiometry.sum(axis=0).any()
    assert again.model.carriers == scenario.model.carriers


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- gamma*I", "- gama*I", "line 2: gama has no value\n.*\nDid you mean 'gamma'"),
        ("N = S + I + R\n", "", r"line 1: N has no value\n.*\nAdd a line N = S \+ I \+ R"),
        ("0.5", "0,5", "line 4: .*\n.*\nWrite decimals with a point"),
        ("0.5", "9^9^9^9", "line 4: .*not a finite number"),
        ("0.5", "1 000", "line 4: unexpected"),
        ("0.5", "gamma/2 N", "line 4: .*unclear if N is a divisor"),
        ("0.5", "2*beta", "line 4: the value depends on itself"),
        ("R' = gamma*I", "R' = gamma*I(t - 5)", "line 3: I is used at another time"),
        ("R' =", "I' =", "line 3: 'I' is already set, on line 2"),
        ("R(0)", "r(0)", "line 9: 'r' has no equation\n.*\nDid you mean 'R'"),
        ("990", "-1", "line 7: S starts at -1"),
        ("gamma", "t", "line 5: 't' is the time"),
        ("beta = 0.5", "where beta is the contact rate", "line 4: .* neither an equation nor"),
        (SIR, "", "from 1 to 2,000 equations"),
        ("R' = gamma*I", "R' = ((S+I+R+beta+gamma)^6)^6", "multiplied out"),
    ],
)
def test_what_is_refused(old, new, message):
    with pytest.raises(InputError, match=rf"model\.txt.*{message}"):
        converted((SIR + VALUES).replace(old, new))


PIECES = [
    *"SIk+-*/^()=;,' {}\n", "S'", "dI/dt", "(0)", "(t)", "0", "2", "1e308", "exp", "t", "pi", "  ",
    "\\frac", "if", "<", "population", "until",
]  # fmt: skip


@FUZZING
@given(
    st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=10).map("".join), st.data()
)
def test_any_text_converts_or_is_explained(scrap, data):
    text = "S' = -k*S*I\nI' = k*S*I - I\nk = 2\nS(0) = 1\nI = 0\n"
    at = data.draw(st.integers(0, len(text)))
    try:
        name = converted(text[:at] + scrap + text[at:]).scenario.name
    except InputError as error:
        name = error.place.file
    assert name == "model.txt"


def combined(parts):
    forms = st.sampled_from(
        ["{} + {}", "{} - {}", "({})*({})", "({})/(1 + S) + ({})^2", "exp(-S)*({}) - ({})"]
    )
    return st.builds(str.format, forms, parts, parts)


SIDES = st.recursive(
    st.sampled_from(["S", "I", "k", "p", "q", "F", "2", "cos(t)"]), combined, max_leaves=6
)


@settings(FUZZING, max_examples=80)
@given(SIDES, SIDES, SIDES)
def test_any_system_keeps_its_ode(first, second, shared):
    text = f"S' = {first} - ({shared})\nI' = ({shared}) + {second} + k\nF = k*I - p\n"
    scenario = converted(text + "k = 2; p = 0.3; q = -1; S = 3; I = 1.5").scenario
    at = {"S": 3, "I": 1.5, "t": 0.3, **scenario.parameters}
    claimed = map(scenario.model.scope.resolve, scenario.claims.equations.values())
    expected = [evaluate(expr, at) for expr in claimed]
    np.testing.assert_allclose(slopes(scenario, [3, 1.5]), expected, rtol=1e-7, atol=1e-6)
