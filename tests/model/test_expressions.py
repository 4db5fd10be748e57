import math
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.expressions import ANY, NAMES, POINTS, trees

from epicross import InputError
from epicross.model import limits
from epicross.model.calculus import derivative
from epicross.model.codegen import Emitter, array_function, scalar_function
from epicross.model.expressions import evaluate, substitute, walk
from epicross.model.parser import parse
from epicross.model.printing import to_text
from epicross.model.symbolic import from_sympy, symbol, to_sympy

SMOOTH = trees(("neg", "sin", "cos", "tanh", "exp", "log", "sqrt", "tan"), "+*/^")
AT = {"S": 1.3, "I": 0.7, "beta": 2.1, "t": 0.4}


def is_tame(expr, point):
    return all(abs(evaluate(part, point)) < 1e6 for part in walk(expr))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3*4", 14),
        ("8/4/2", 1),
        ("8/4*2", 4),
        ("1 - 2 - 3", -4),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1/2", 0.5),
        ("1.5e-3 + .5 + 2.", 2.5015),
        ("0/0", 0),
        ("1 < 2 <= 2", 1),
        ("3 > 2 > 2", 0),
        ("not 1 > 2 and 0 or 1", 1),
        ("4 if 0 else 5 if 1 else 6", 5),
        ("if(2 > 1, 7, 8)", 7),
        ("min(3, 1, 2) + max(3, 4) + abs(-1)", 6),
        ("floor(2.5) + ceil(2.5) + sqrt(9) + log(exp(2))", 10),
        ("3 \u2212 2\u00d74 \u00f7 2", -1),
        ("3\u00b2 + 10\u207b\u00b9", 9.1),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(parse(text), {}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9^9", "not a finite number"),
        ("1e999", "'1e999' is not a finite number"),
        (math.nan, "not a finite number"),
        pytest.param(10**400, "too large", id="huge"),
        ("log(0)", "not a finite number"),
        ("(-1)^0.5", "not a finite number"),
        ("0,5*S", "with a point, not a comma"),
        ("beta S", "multiplication is written with"),
        ("mu(1 - S)", r"write mu\*\(...\)"),
        ("epx(1)", "Did you mean 'exp'"),
        ("exp(1, 2)", "takes 1 argument"),
        ("(S + I", r"Add the missing '\)'"),
        ("S +", "ends too soon"),
        ("", "ends too soon"),
        ("S.real", "unexpected '.'"),
        ("x[0]", "unexpected"),
        ("open('file')", "unknown function 'open'"),
        pytest.param("S+" * limits.EXPRESSION_LENGTH, "longer than", id="long"),
        pytest.param("(" * 60 + "S" + ")" * 60, "nested more than", id="deep"),
        pytest.param("-" * 5000 + "S", "nested more than", id="signs"),
        pytest.param("0<(" * 40 + "1" + ")<2" * 40, "more than 100,000 terms", id="chains"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_expressions_at_the_limits_compile():
    deepest = "exp(" * 49 + "S" + ")" * 49
    longest = "+".join(["S"] * 2000)
    function = scalar_function([parse(deepest), parse(longest)], ["S"], [])
    assert function(0.0, [1.0], []) == [math.inf, 2000]


WORDS = [*NAMES, *"+-*/^(),<>=.e19 ", "**", "if", "else", "not", "and", "exp", "min", "1e308", "²"]


@settings(max_examples=600)
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=14).map("".join))
def test_any_text_parses_or_is_explained(text):
    try:
        expr = parse(text)
    except InputError as error:
        explained = bool(error.cause and error.fix)
    else:
        explained = parse(to_text(expr)).names == expr.names
    assert explained


@settings(max_examples=200)
@given(ANY, POINTS)
def test_printing_keeps_the_value(expr, point):
    assume(is_tame(expr, point))
    assert evaluate(parse(to_text(expr)), point) == pytest.approx(evaluate(expr, point))


@settings(max_examples=200)
@given(ANY, POINTS)
def test_compiled_and_simplified_forms_keep_the_value(expr, point):
    assume(is_tame(expr, point))
    expected = pytest.approx(evaluate(expr, point))
    arguments = point["t"], [point["S"], point["I"]], [point["beta"]]
    assert scalar_function([expr], ["S", "I"], ["beta"])(*arguments)[0] == expected
    assert array_function([expr], ["S", "I"], ["beta"])(*arguments)[0] == expected
    assert evaluate(substitute(expr, {}), point) == expected


def test_array_functions_broadcast():
    function = array_function([parse("beta*S/(S + I)"), parse("2")], ["S", "I"], ["beta"])
    values = function(0.0, [[1, 3], [0, 0]], [[[2.0]], [[4.0]]])
    np.testing.assert_array_equal(values, [[[0.5, 2], [0, 2]], [[1, 2], [0, 2]]])


def test_no_name_reaches_the_source():
    emitter = Emitter({"import_os": "x[0]", "β": "p[0]"})
    emitter.emit(parse("β*exp(import_os) + exp(import_os)"))
    assert emitter.lines == ["v0 = exp(x[0])", "v1 = p[0] * v0", "v2 = v1 + v0"]


@settings(max_examples=60)
@given(SMOOTH)
def test_derivatives_match_sympy(expr):
    parts = [evaluate(part, AT) for part in walk(expr)]
    assume("S" in expr.names and all(1e-4 < abs(part) < 1e3 for part in parts))
    slope = sympy.diff(to_sympy(expr), symbol("S")).evalf(subs={symbol(n): AT[n] for n in AT})
    assume(slope.is_real)
    assert evaluate(derivative(expr, "S"), AT) == pytest.approx(float(slope), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "slope"),
    [("min(S, I)", 0), ("max(2*S, I)", 2), ("abs(I - S)", 1), ("if(t > 1, S, 3*S)", 3)],
)
def test_derivatives_of_kinks(text, slope):
    assert evaluate(derivative(parse(text), "S"), AT) == slope


@pytest.mark.parametrize(
    "text", ["beta*S*I/(S + I)", "sqrt(S) - I^-2", "if(t < 1 and S > I, S, 0.1)", "max(S, I)/3"]
)
def test_sympy_round_trip(text):
    expr = parse(text)
    assert evaluate(from_sympy(to_sympy(expr)), AT) == pytest.approx(evaluate(expr, AT))


def test_pickled_trees_are_equal():
    expr = parse("beta*S*I/(S + I)")
    assert {pickle.loads(pickle.dumps(expr))} == {expr}
