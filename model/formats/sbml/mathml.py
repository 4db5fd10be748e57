"""SBML's mathematics as expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from epicross.model import limits
from epicross.model.errors import InputError, Place, shorten
from epicross.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Number,
    add,
    apply,
    divide,
    multiply,
    negate,
    subtract,
)
from epicross.model.formats.sbml.library import libsbml, unsupported

OPERATORS = {
    "+": libsbml.AST_PLUS,
    "*": libsbml.AST_TIMES,
    "/": libsbml.AST_DIVIDE,
    "^": libsbml.AST_FUNCTION_POWER,
    "log": libsbml.AST_FUNCTION_LN,
    "ceil": libsbml.AST_FUNCTION_CEILING,
    "<": libsbml.AST_RELATIONAL_LT,
    "<=": libsbml.AST_RELATIONAL_LEQ,
    ">": libsbml.AST_RELATIONAL_GT,
    ">=": libsbml.AST_RELATIONAL_GEQ,
    "==": libsbml.AST_RELATIONAL_EQ,
    "!=": libsbml.AST_RELATIONAL_NEQ,
    **{op: getattr(libsbml, f"AST_LOGICAL_{op.upper()}") for op in ("and", "or", "not")},
    **{
        op: getattr(libsbml, f"AST_FUNCTION_{op.upper()}")
        for op in ("exp", "sin", "cos", "tan", "tanh", "abs", "floor", "min", "max")
    },
}
"""The libsbml node for each operation that SBML has too."""

_OPS = {node: op for op, node in OPERATORS.items()} | {libsbml.AST_POWER: "^"}
_EMPTY = {"+": ZERO, "*": ONE, "and": ONE, "or": ZERO}
_CONSTANTS: dict[int, Expr] = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
    libsbml.AST_CONSTANT_PI: Number(math.pi),
    libsbml.AST_CONSTANT_E: Number(math.e),
    libsbml.AST_NAME_AVOGADRO: Number(6.02214179e23),
}
_TWO = Number(2.0)


def _sinh(x: Expr) -> Expr:
    return divide(subtract(apply("exp", x), apply("exp", negate(x))), _TWO)


def _cosh(x: Expr) -> Expr:
    return divide(add(apply("exp", x), apply("exp", negate(x))), _TWO)


def _root(degree: Expr, x: Expr) -> Expr:
    return apply("sqrt", x) if degree == _TWO else apply("^", x, divide(ONE, degree))


def _quotient(top: Expr, low: Expr) -> Expr:
    ratio = divide(top, low)
    return apply("if", apply("<", ratio, ZERO), apply("ceil", ratio), apply("floor", ratio))


def _xor(*conditions: Expr) -> Expr:
    result: Expr = ZERO
    for condition in conditions:
        result = apply("!=", apply("not", result), apply("not", condition))
    return result


def _piecewise(*args: Expr) -> Expr:
    # With no <otherwise>, SBML leaves the value open. Files that omit it cover every case.
    result = args[-1] if len(args) % 2 else ZERO
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = apply("if", condition, value, result)
    return result


def _minus(*args: Expr) -> Expr:
    return subtract(*args) if len(args) > 1 else negate(*args)


def _logarithm(base: Expr, x: Expr) -> Expr:
    return divide(apply("log", x), apply("log", base))


def _remainder(top: Expr, low: Expr) -> Expr:
    return subtract(top, multiply(low, _quotient(top, low)))


def _implies(premise: Expr, conclusion: Expr) -> Expr:
    return apply("or", apply("not", premise), conclusion)


def _reciprocal(function: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    return lambda x: divide(ONE, function(x))


_DERIVED: dict[int, Callable[..., Expr]] = {
    libsbml.AST_MINUS: _minus,
    libsbml.AST_FUNCTION_PIECEWISE: _piecewise,
    libsbml.AST_FUNCTION_ROOT: _root,
    libsbml.AST_FUNCTION_LOG: _logarithm,
    libsbml.AST_FUNCTION_SINH: _sinh,
    libsbml.AST_FUNCTION_COSH: _cosh,
    libsbml.AST_FUNCTION_SECH: _reciprocal(_cosh),
    libsbml.AST_FUNCTION_CSCH: _reciprocal(_sinh),
    libsbml.AST_FUNCTION_COTH: _reciprocal(partial(apply, "tanh")),
    libsbml.AST_FUNCTION_SEC: _reciprocal(partial(apply, "cos")),
    libsbml.AST_FUNCTION_CSC: _reciprocal(partial(apply, "sin")),
    libsbml.AST_FUNCTION_COT: _reciprocal(partial(apply, "tan")),
    libsbml.AST_FUNCTION_QUOTIENT: _quotient,
    libsbml.AST_FUNCTION_REM: _remainder,
    libsbml.AST_LOGICAL_XOR: _xor,
    libsbml.AST_LOGICAL_IMPLIES: _implies,
}


class Translator:
    """Translates a model's formulas, writing out its function definitions.

    Args:
        model: The libsbml model.
        meaning: Returns what one of the model's ids stands for, or None if it has no such id.
        derivative: Returns the rate of change of an id, given the element that asks for it.
    """

    def __init__(
        self,
        model: Any,
        meaning: Callable[[str], Expr | None],
        derivative: Callable[[str, Any], Expr],
    ) -> None:
        self._model = model
        self._meaning = meaning
        self._derivative = derivative
        self._nodes = 0

    def __call__(self, element: Any, local: Mapping[str, Expr] = {}) -> Expr:
        """Return the formula of a rule, a kinetic law or the like. `local` names hide others."""
        self._nodes = 0
        try:
            if element.getMath() is None:
                raise InputError(f"<{element.getElementName()}> has no formula", "Give it one.")
            return self._translated(element.getMath(), local, element, depth=0)
        except InputError as error:
            raise error.at(place=Place("", element.getLine() or None)) from None

    def _translated(self, node: Any, local: Mapping[str, Expr], owner: Any, depth: int) -> Expr:
        self._nodes += 1
        if self._nodes > limits.EXPANDED_SIZE or depth > limits.EXPANDED_DEPTH:
            raise _too_large()
        kind, name = node.getType(), node.getName()
        if node.isNumber():
            return _number(node)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_NAME:
            if (value := local.get(name) or self._meaning(name)) is None:
                raise InputError(f"'{shorten(name)}' is not defined", "Define it in the model.")
            return value
        # Before Level 3 Version 2, programs mark it with a function that has no real body.
        if name == "rateOf" and node.getNumChildren() == 1 and self._is_id(node.getChild(0), local):
            return self._derivative(node.getChild(0).getName(), owner)
        if kind not in (*_OPS, *_DERIVED, libsbml.AST_FUNCTION):
            label = "delay" if kind == libsbml.AST_FUNCTION_DELAY else name
            raise unsupported(f"the function '{label}'", owner)
        if not node.hasCorrectNumberArguments():
            raise _wrong_arguments(name or _OPS.get(kind, "minus"))
        args = [self._translated(each, local, owner, depth + 1) for each in _operands(node)]
        if sum(arg.size for arg in args) > limits.EXPANDED_SIZE:
            raise _too_large()
        if kind == libsbml.AST_FUNCTION:
            body, names = self._function(name, len(args))
            return self._translated(body, dict(zip(names, args, strict=True)), owner, depth + 1)
        result = _applied(node, args) if kind in _OPS else _DERIVED[kind](*args)
        if result.depth > limits.EXPANDED_DEPTH:
            raise _too_large()
        return result

    @staticmethod
    def _is_id(node: Any, local: Mapping[str, Expr]) -> bool:
        return node.getType() == libsbml.AST_NAME and node.getName() not in local

    def _function(self, name: str, count: int) -> tuple[Any, list[str]]:
        function = self._model.getFunctionDefinition(name)
        if function is None or function.getBody() is None:
            raise InputError(f"the function '{shorten(name)}' is not defined", "Define it.")
        if function.getNumArguments() != count:
            raise _wrong_arguments(name)
        return function.getBody(), [function.getArgument(n).getName() for n in range(count)]


def _number(node: Any) -> Expr:
    value = node.getValue()
    if node.getType() == libsbml.AST_REAL_E:  # libsbml's own product is off in the last digit.
        value = float(f"{node.getMantissa():.17f}e{node.getExponent()}")
    if not math.isfinite(value):
        raise InputError(f"the number {value} is not supported", "Use a finite number.")
    return Number(float(value))


def _operands(node: Any) -> list[Any]:
    """Return a node's children. libsbml nests long sums in pairs, which are undone here."""
    found, waiting = [], [node]
    while waiting:
        each = waiting.pop()
        if each is node or (
            each.getType() == node.getType() and _OPS.get(node.getType()) in _EMPTY
        ):
            waiting += [each.getChild(n) for n in reversed(range(each.getNumChildren()))]
        else:
            found.append(each)
    return found


def _applied(node: Any, args: Sequence[Expr]) -> Expr:
    op = _OPS[node.getType()]
    if node.isRelational():
        op, args = "and", [apply(op, *pair) for pair in pairwise(args)]
    if op in (*_EMPTY, "min", "max") and len(args) < 2:
        return args[0] if args else _EMPTY.get(op, ZERO)
    return apply(op, *args)


def _wrong_arguments(name: str) -> InputError:
    return InputError(f"'{shorten(name)}' has the wrong number of arguments", "Correct the call.")


def _too_large() -> InputError:
    return InputError(
        f"with its functions written out, the formula has more than {limits.EXPANDED_SIZE:,} terms "
        f"or {limits.EXPANDED_DEPTH} levels",
        "Check that no function calls itself.",
    )
