"""Expressions as instructions for a compiled interpreter, which serves every model.

Values live in the rows of an array with one column, or lane, for each run in progress. Whatever is
needed only now and then is interpreted, so a new model has little or nothing to compile.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicross.model.codegen import Floats
from epicross.model.expressions import ZERO, Apply, Expr, Name, Number
from epicross.stochastic.functions import divide, maximum, minimum
from epicross.stochastic.jit import helper, inlined, pointer

Integers = NDArray[np.int64]

_LONG_SUM = 20
_OPERATIONS = (
    "+", "*", "/", "checked", "if", "neg", "min", "max", "<", "<=", "==", "!=", "^",
    "exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "floor", "ceil",
)  # fmt: skip
(
    _ADD, _MULTIPLY, _DIVIDE, _CHECKED, _IF, _NEGATE, _MIN, _MAX, _LESS, _AT_MOST, _EQUAL, _UNEQUAL,
    _POWER, _EXP, _LOG, _SQRT, _SIN, _COS, _TAN, _TANH, _ABS, _FLOOR, _CEIL,
) = range(len(_OPERATIONS))  # fmt: skip


class Tape(NamedTuple):
    """Programs over shared instructions.

    Attributes:
        code: Instructions, each an operation, the result's row, a count, and that many rows.
        steps: The programs one after another, as positions in `code`.
        starts: Where each program begins in `steps`, and where the last ends.
    """

    code: NDArray[np.uint32]
    steps: NDArray[np.int32]
    starts: Integers


def starts_of(parts: Iterable[Sized]) -> Integers:
    """Return where each part begins when they are laid end to end, and where the last ends."""
    return np.cumsum([0, *map(len, parts)], dtype=np.int64)


def checked(expr: Expr) -> Expr:
    """Return an expression, for tapes only, that is NaN where `expr` is negative."""
    return Apply("checked", (expr,))


def copied(expr: Expr) -> Expr:
    """Return `expr` with a row of its own, which stays as it is when a variable is set."""
    return Apply("+", (expr,))


class Assembler:
    """Gives each distinct subexpression a row, and lists the instructions that fill them.

    Args:
        variables: The row of each name.
        reserved: How many rows are taken, those of the variables included.
        piecemeal: Whether long sums are made of partial ones, so that an update redoes few terms.
    """

    def __init__(
        self, variables: Mapping[str, int], reserved: int, *, piecemeal: bool = False
    ) -> None:
        self._piecemeal = piecemeal
        self._rows: dict[Expr, int] = {Name(name): row for name, row in variables.items()}
        self._values = [0.0] * reserved
        self._code: list[int] = []
        self._instructions: dict[int, tuple[int, list[int]]] = {}
        self._readers: dict[int, list[int]] = {}

    def row(self, expr: Expr) -> int:
        """Return the row that holds `expr`."""
        if expr not in self._rows:
            self._rows[expr] = self._place(_primitive(_in_parts(expr) if self._piecemeal else expr))
        return self._rows[expr]

    def rows(self, exprs: Iterable[Expr]) -> Integers:
        """Return the rows that hold `exprs`."""
        return np.array([self.row(expr) for expr in exprs], dtype=np.int64)

    def program(self, exprs: Iterable[Expr]) -> list[int]:
        """Return the steps that work out `exprs` from the variables."""
        needed, waiting = set(), [self.row(expr) for expr in exprs]
        while waiting:
            if (row := waiting.pop()) in self._instructions and row not in needed:
                needed.add(row)
                waiting += self._instructions[row][1]
        return self._steps(needed)

    def update(self, change: Mapping[int, float]) -> list[int]:
        """Return the steps that bring every row up to date, when some variables change by so much.

        A sum of variables whose changes cancel, such as a total population, is left alone.
        """
        stale, waiting = set(), list(change)
        while waiting:
            for row in self._readers.get(waiting.pop(), ()):
                if row not in stale and not self._cancels(row, change):
                    stale.add(row)
                    waiting.append(row)
        return self._steps(stale)

    def tape(self, programs: Sequence[Sequence[int]]) -> Tape:
        """Pack programs, which `evaluate` then knows by their positions."""
        steps = np.concatenate([np.array(program, dtype=np.int32) for program in programs])
        return Tape(np.array(self._code, dtype=np.uint32), steps, starts_of(programs))

    def column(self) -> Floats:
        """Return a lane that holds the constants, and zero elsewhere."""
        return np.array(self._values)

    def _place(self, expr: Expr) -> int:
        if not isinstance(expr, Apply):
            assert isinstance(expr, Number), f"{expr} is not a variable"
            self._values.append(expr.value)
            return len(self._values) - 1
        operands = [self.row(arg) for arg in expr.args]
        row = len(self._values)
        self._values.append(0.0)
        self._instructions[row] = len(self._code), operands
        self._code += [_OPERATIONS.index(expr.op), row, len(operands), *operands]
        for operand in set(operands):
            self._readers.setdefault(operand, []).append(row)
        return row

    def _cancels(self, row: int, change: Mapping[int, float]) -> bool:
        position, operands = self._instructions[row]
        return (
            self._code[position] == _ADD
            and self._instructions.keys().isdisjoint(operands)
            and sum(step * operands.count(variable) for variable, step in change.items()) == 0
        )

    def _steps(self, rows: Iterable[int]) -> list[int]:
        # An instruction comes after those of its operands.
        return sorted(self._instructions[row][0] for row in rows)


def _in_parts(expr: Expr) -> Expr:
    """Split a long sum. One of plain variables stays whole, since its changes may cancel."""
    if not (isinstance(expr, Apply) and expr.op == "+" and len(expr.args) > _LONG_SUM):
        return expr
    if all(isinstance(arg, Name) for arg in expr.args):
        return expr
    size = math.isqrt(len(expr.args))
    starts = range(0, len(expr.args), size)
    return Apply("+", tuple(Apply("+", expr.args[start : start + size]) for start in starts))


def _primitive(expr: Expr) -> Expr:
    """Rewrite the top of `expr` in the operations that the interpreter has."""
    match expr:
        case Apply(">" | ">=" as op, (left, right)):
            return Apply(op.replace(">", "<"), (right, left))
        case Apply("not", (condition,)):
            return Apply("==", (condition, ZERO))
        case Apply("and" | "or" as op, conditions):
            truths = tuple(Apply("!=", (condition, ZERO)) for condition in conditions)
            return Apply("!=", (Apply("*" if op == "and" else "+", truths), ZERO))
        case Apply("min" | "max" as op, (*others, last)) if len(others) > 1:
            return Apply(op, (Apply(op, tuple(others)), last))
    return expr


@helper
def evaluate(tape: Tape, program: int, lane: Floats) -> None:
    """Run a program on one lane."""
    code, steps, starts = pointer(tape.code), pointer(tape.steps), pointer(tape.starts)
    for step in range(starts[program], starts[program + 1]):
        at = steps[step]
        op, last = code[at], at + 2 + code[at + 2]
        value = lane[code[at + 3]]
        if op == _ADD:
            for operand in range(at + 4, last + 1):
                value += lane[code[operand]]
        elif op == _MULTIPLY:
            for operand in range(at + 4, last + 1):
                value *= lane[code[operand]]
        elif op == _IF:
            value = lane[code[last - (value != 0.0)]]
        else:
            value = _operate(op, value, lane[code[last]])
        lane[code[at + 1]] = value


@inlined
def _operate(op: int, a: float, b: float) -> float:  # noqa: C901
    # LLVM turns this chain into one jump.
    if op == _DIVIDE:
        return divide(a, b)
    if op == _CHECKED:
        return a if a >= 0.0 else np.nan
    if op == _NEGATE:
        return -a
    if op == _MIN:
        return minimum(a, b)
    if op == _MAX:
        return maximum(a, b)
    if op == _LESS:
        return 1.0 * (a < b)
    if op == _AT_MOST:
        return 1.0 * (a <= b)
    if op == _EQUAL:
        return 1.0 * (a == b)
    if op == _UNEQUAL:
        return 1.0 * (a != b)
    if op == _POWER:
        return float(a**b)
    if op == _EXP:
        return math.exp(a)
    if op == _LOG:
        return math.log(a)
    if op == _SQRT:
        return math.sqrt(a)
    if op == _SIN:
        return math.sin(a)
    if op == _COS:
        return math.cos(a)
    if op == _TAN:
        return math.tan(a)
    if op == _TANH:
        return math.tanh(a)
    if op == _ABS:
        return abs(a)
    return float(np.floor(a) if op == _FLOOR else np.ceil(a))
