import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from support.expressions import ANY, NAMES, POINTS

from epicross.model import expressions
from epicross.model.parser import parse
from epicross.stochastic.cache import Kernel
from epicross.stochastic.tape import Assembler, evaluate

interpret = Kernel(evaluate)


def assembler():
    return Assembler({name: row for row, name in enumerate(NAMES)}, len(NAMES))


@settings(max_examples=200)
@given(ANY, POINTS)
def test_the_interpreter_agrees_with_python(expr, point):
    values = [expressions.evaluate(part, point) for part in expressions.walk(expr)]
    assume(all(map(math.isfinite, values)))
    made = assembler()
    tape = made.tape([made.program([expr])])
    lane = made.column()
    lane[: len(NAMES)] = [point[name] for name in NAMES]
    interpret(tape, 0, lane)
    assert lane[made.row(expr)] == pytest.approx(values[0], rel=1e-12)


def test_an_update_does_only_what_is_stale_and_gives_the_same():
    made = assembler()
    exprs = [parse(text) for text in ("beta*S/(S + I)", "beta*I", "exp(beta)/(S + I)")]
    programs = [made.program(exprs), made.update({0: -1, 1: 1}), made.update({1: -1})]
    assert [len(program) for program in programs] == [6, 3, 4]
    tape, lane = made.tape(programs), made.column()
    lane[:3] = 7, 2, 0.5
    interpret(tape, 0, lane)
    for program, change in ((1, [-1, 1]), (2, [0, -1])):
        lane[:2] += change
        afresh = lane.copy()
        interpret(tape, program, lane)
        interpret(tape, 0, afresh)
        assert np.array_equal(lane, afresh)


def test_a_long_sum_is_updated_in_part():
    names = [f"I{group}" for group in range(100)]
    made = Assembler({name: row for row, name in enumerate(names)}, 100, piecemeal=True)
    force = parse(" + ".join(f"{row + 2}*{name}" for row, name in enumerate(names)))
    programs = [made.program([force]), made.update({57: 1})]
    tape, lane = made.tape(programs), made.column()
    assert sum(tape.code[step + 2] for step in programs[1]) == 2 + 10 + 10
    lane[:100] = 1
    interpret(tape, 0, lane)
    lane[57] += 1
    interpret(tape, 1, lane)
    assert lane[made.row(force)] == sum(range(2, 102)) + 59
