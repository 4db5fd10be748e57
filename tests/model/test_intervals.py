import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.expressions import ANY, POINTS

from epicross.model.expressions import Name, evaluate, substitute, walk
from epicross.model.intervals import bounds
from epicross.model.parser import parse


def bounded(expr, start, end, point=None):
    ends = {"a": start, "b": end} | (point or {})
    return [evaluate(bound, ends) for bound in bounds(expr, Name("a"), Name("b"))]


@settings(max_examples=300)
@given(ANY, POINTS, st.floats(0, 8), st.sampled_from([1e-3, 0.4, 1.0, 7.0]))
def test_bounds_hold_every_value_in_the_window(tree, point, start, width):
    expr = substitute(tree, {"S": Name("t")})
    low, high = bounded(expr, start, start + width, point)
    assume(not math.isnan(low) and not math.isnan(high))
    for time in np.linspace(start, start + width, 9).tolist():
        values = [evaluate(part, point | {"t": time}) for part in walk(expr)]
        if all(map(math.isfinite, values)):
            slack = 1e-9 * (1 + abs(values[0]))
            assert low - slack <= values[0] <= high + slack


@pytest.mark.parametrize(
    ("text", "window", "expected"),
    [
        ("sin(t)", (1, 2), [math.sin(1), 1]),
        ("cos(t)", (3, 7), [-1, 1]),
        ("(t - 1)^2", (0, 3), [0, 4]),
        ("abs(2 - t)", (1, 5), [0, 3]),
        ("1/(t - 2)", (1, 3), [-math.inf, math.inf]),
        ("0*t/(t - 2)", (1, 3), [0, 0]),
        ("tan(t)", (1, 2), [-math.inf, math.inf]),
        ("if(t < 2, 5, 1)", (0, 1.5), [5, 5]),
        ("if(t < 2, 5, 1)", (1.5, 2), [1, 5]),
        ("if(t < 2, 5, 1)", (2, 3), [1, 1]),
    ],
)
def test_bounds_are_tight_where_t_appears_once(text, window, expected):
    assert bounded(parse(text), *window) == pytest.approx(expected)


def test_bounds_close_in_as_the_window_shrinks():
    expr = parse("t*exp(-t)*(2 + cos(3*t))/(1 + t^2)")
    wide, narrow = (np.ptp(bounded(expr, 1, 1 + width)) for width in (1e-3, 1e-6))
    assert wide / narrow == pytest.approx(1000, rel=0.01)
