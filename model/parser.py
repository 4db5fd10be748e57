"""The expression parser. Text becomes a tree from a fixed grammar, and is never run as Python."""

from __future__ import annotations

import math
import re
import sys
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from epicross.model import limits
from epicross.model.errors import InputError, shorten, suggest
from epicross.model.expressions import (
    COMPARISONS,
    UNARY_FUNCTIONS,
    Apply,
    Expr,
    Name,
    Number,
    evaluate,
)
from epicross.model.printing import to_text

KEYWORDS = frozenset({"if", "else", "and", "or", "not"})

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>])"
    r"|(?P<stray>\S)"
)
# Signs as they arrive when pasted from a paper.
_TYPESET_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\u2010\u2011", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | {"\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u00f7": "/"}
)
_ARITY = dict.fromkeys(UNARY_FUNCTIONS, (1, 1)) | {
    "if": (3, 3),
    "min": (2, limits.EXPRESSION_LENGTH),
    "max": (2, limits.EXPRESSION_LENGTH),
}
_FINITE_FIX = "Use a value between -1e308 and 1e308."
FUNCTIONS = frozenset(_ARITY)
_SUPERSCRIPTS = str.maketrans(
    "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207b", "0123456789-"
)
_EXPONENT = re.compile(f"[{''.join(map(chr, _SUPERSCRIPTS))}]+")


class Token(NamedTuple):
    """A number, name, symbol or stray character, or the end of the text."""

    kind: str
    text: str
    column: int


def tokens_of(text: str) -> list[Token]:
    """Split text into tokens."""
    found = (Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text))
    return [*found, Token("end", "", len(text))]


def plain_signs(text: str) -> str:
    """Replace typeset signs and exponents by those of a keyboard."""
    text = _EXPONENT.sub(lambda found: f"^{found[0].translate(_SUPERSCRIPTS)} ", text)
    return unicodedata.normalize("NFC", text).translate(_TYPESET_SIGNS)


def is_name(text: str) -> bool:
    """Say whether `text` can stand as a name in an expression."""
    return bool(re.fullmatch(NAME, text)) and text not in KEYWORDS and plain_signs(text) == text


@lru_cache(maxsize=8192)
def parse(text: str | float) -> Expr:
    """Parse an expression, or wrap a number.

    Raises:
        InputError: If the text is outside the grammar or the limits, or a constant in it is not
            a finite number.
    """
    if not isinstance(text, str):
        if abs(text) > sys.float_info.max and isinstance(text, int):
            raise InputError("the number is too large", _FINITE_FIX)
        return _finite(Number(float(text)))
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression is longer than {limits.EXPRESSION_LENGTH:,} characters",
            "Move parts of it to [definitions].",
        )
    return _Parser(plain_signs(text)).whole()


def _finite(expr: Expr) -> Expr:
    if not expr.names and not math.isfinite(evaluate(expr, {})):
        raise InputError(
            f"'{shorten(to_text(expr))}' is not a finite number",
            _FINITE_FIX,
        )
    return expr


def _node(op: str, *args: Expr) -> Expr:
    node = Apply(op, args)
    # a < b < c holds b twice, so nested chains grow much faster than their text.
    if node.size > limits.EXPANDED_SIZE or node.depth > limits.EXPANDED_DEPTH:
        raise InputError(
            f"the expression has more than {limits.EXPANDED_SIZE:,} terms or "
            f"{limits.EXPANDED_DEPTH} levels",
            "Write it with fewer levels of brackets.",
        )
    return _finite(node)


class _Parser:
    """Recursive descent, one method for each level of precedence, loosest first."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokens_of(text)
        self.position = 0
        self.depth = 0

    def whole(self) -> Expr:
        expr = self.conditional()
        if self.next.kind != "end":
            raise self.unexpected()
        return expr

    def conditional(self) -> Expr:
        value = self.disjunction()
        if not self.take("if"):
            return value
        condition = self.disjunction()
        self.expect("else")
        return _node("if", condition, value, self.nested(self.conditional))

    def disjunction(self) -> Expr:
        return self.joined("or", self.conjunction)

    def conjunction(self) -> Expr:
        return self.joined("and", self.negation)

    def negation(self) -> Expr:
        return _node("not", self.nested(self.negation)) if self.take("not") else self.comparison()

    def comparison(self) -> Expr:
        left, links = self.sum(), []
        while op := self.take(*COMPARISONS):
            right = self.sum()
            links.append(_node(op, left, right))
            left = right
        return _gathered("and", links) if links else left

    def sum(self) -> Expr:
        terms = [self.product()]
        while op := self.take("+", "-"):
            terms.append(self.product() if op == "+" else _node("neg", self.product()))
        return _gathered("+", terms)

    def product(self) -> Expr:
        top, low = [self.signed()], list[Expr]()
        while op := self.take("*", "/"):
            (top if op == "*" else low).append(self.signed())
        numerator = _gathered("*", top)
        return _node("/", numerator, _gathered("*", low)) if low else numerator

    def signed(self) -> Expr:
        if sign := self.take("+", "-"):
            value = self.nested(self.signed)
            return value if sign == "+" else _node("neg", value)
        base = self.atom()
        return _node("^", base, self.nested(self.signed)) if self.take("^", "**") else base

    def atom(self) -> Expr:
        if self.take("("):
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        kind, text, _ = self.next
        if kind not in ("number", "name") or text in KEYWORDS - {"if"}:
            raise self.unexpected()
        self.position += 1
        if kind == "number":
            if math.isinf(float(text)):
                raise InputError(f"'{shorten(text)}' is not a finite number", _FINITE_FIX)
            return Number(float(text))
        return self.call(text) if text == "if" or self.next.text == "(" else Name(text)

    def call(self, function: str) -> Expr:
        if function not in _ARITY:
            raise InputError(
                f"unknown function '{shorten(function)}'",
                f"{suggest(function, _ARITY)} To multiply, write {shorten(function)}*(...).",
            )
        self.expect("(")
        args = [self.nested(self.conditional)]
        while self.take(","):
            args.append(self.nested(self.conditional))
        self.expect(")")
        fewest, most = _ARITY[function]
        if not fewest <= len(args) <= most:
            wanted = str(fewest) if fewest == most else f"{fewest} or more"
            raise InputError(
                f"{function} takes {wanted} argument{'s' * (most > 1)}, not {len(args)}",
                "Commas separate arguments; decimals take a point, as in 0.5.",
            )
        return _node(function, *args)

    def joined(self, op: str, operand: Callable[[], Expr]) -> Expr:
        operands = [operand()]
        while self.take(op):
            operands.append(operand())
        return _gathered(op, operands)

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep",
                "Write it with fewer levels of brackets.",
            )
        expr = rule()
        self.depth -= 1
        return expr

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> str | None:
        text = self.next.text
        if text not in texts:
            return None
        self.position += 1
        return text

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise self.unexpected(f"Add the missing '{text}'.")

    def unexpected(self, fix: str = "Complete the expression.") -> InputError:
        kind, text, column = self.next
        quoted = f"'{shorten(self.text.strip())}'"
        if kind == "end":
            return InputError(f"{quoted} ends too soon", fix)
        if re.fullmatch(r"\d,\d", self.text[max(column - 1, 0) : column + 2]):
            fix = "Write decimals with a point, not a comma: 0.5 for 0,5."
        elif kind in ("name", "number") or text == "(":
            fix = "Put an operator before it: multiplication is written with *."
        else:
            fix = "Expressions are made of numbers, names, + - * / ^, comparisons and functions."
        return InputError(
            f"unexpected '{shorten(text)}' at character {column + 1} of {quoted}", fix
        )


def _gathered(op: str, operands: list[Expr]) -> Expr:
    return operands[0] if len(operands) == 1 else _node(op, *operands)
