"""Expressions as text that the parser reads back."""

from __future__ import annotations

from epicross.model.expressions import COMPARISONS, Apply, Expr, Name, Number

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(8)


def to_text(expr: Expr) -> str:
    """Write an expression in the scenario file's syntax, with few brackets."""
    return _written(expr)[0]


def number_text(value: float) -> str:
    """Write a number in full, without a needless ``.0``."""
    return repr(float(value)).removesuffix(".0")


def _written(expr: Expr) -> tuple[str, int]:
    """Return the text and how tightly it binds."""
    match expr:
        case Number(value):
            return number_text(value), _SUM if value < 0 else _ATOM
        case Name(name):
            return name, _ATOM
        case Apply("+", (first, *rest)):
            return _operand(first, _SUM) + "".join(map(_next_term, rest)), _SUM
        case Apply("neg", (value,)):
            return f"-{_operand(value, _PRODUCT)}", _SUM
        case Apply("*", factors):
            return "*".join(_operand(factor, _PRODUCT) for factor in factors), _PRODUCT
        case Apply("/", (top, low)):
            return f"{_operand(top, _PRODUCT)}/{_operand(low, _POWER)}", _PRODUCT
        case Apply("^", (base, exponent)):
            return f"{_operand(base, _ATOM)}^{_operand(exponent, _ATOM)}", _POWER
        case Apply("not", (condition,)):
            return f"not {_operand(condition, _NOT)}", _NOT
        case Apply(op, args) if op in ("and", "or", *COMPARISONS):
            level = {"or": _OR, "and": _AND}.get(op, _COMPARISON)
            return f" {op} ".join(_operand(arg, level + 1) for arg in args), level
    return f"{expr.op}({', '.join(map(to_text, expr.args))})", _ATOM


def _operand(expr: Expr, level: int) -> str:
    text, binding = _written(expr)
    return text if binding >= level else f"({text})"


def _next_term(term: Expr) -> str:
    text = _operand(term, _SUM)
    return f" - {text[1:]}" if text.startswith("-") else f" + {text}"
