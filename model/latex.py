"""A model's equations as a paper would set them: definitions by name, in text and in LaTeX."""

from __future__ import annotations

import re
import unicodedata

from epicross.model.expressions import (
    COMPARISONS,
    Apply,
    Expr,
    Name,
    Number,
    divide,
    multiply,
    substitute,
)
from epicross.model.model import Model
from epicross.model.parser import parse
from epicross.model.printing import number_text

_GREEK = frozenset(
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split()
)
_JOINTS = {"<=": r"\le", ">=": r"\ge", "!=": r"\ne", "==": "=", "and": r"\land", "or": r"\lor"}
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)


def named_equations(model: Model) -> dict[str, Expr]:
    """Return each compartment's rate of change at scale 1, with definitions left as names."""
    rates = []
    for flow in model.flows:
        transition = model.transitions[flow.name]
        pool = Name(flow.source or "")
        if transition.rate is not None:
            rates.append(substitute(parse(transition.rate), {}))
        elif transition.duration is not None:
            rates.append(divide(pool, substitute(parse(transition.duration.mean), {})))
        else:
            rates.append(multiply(substitute(parse(transition.hazard), {}), pool))
    return model.balance(rates)


def typeset(model: Model) -> list[list[str]]:
    """Set each equation and definition in pieces, between which a long line may break."""
    sides = [(_rate_of_change(name), expr) for name, expr in named_equations(model).items()]
    sides += [(name_latex(name), parse(formula)) for name, formula in model.formulas.items()]
    return [_pieces(left, expr) for left, expr in sides]


def aligned(model: Model) -> str:
    """Return the equations and definitions as an ``aligned`` environment."""
    lines = [" ".join([left.removesuffix("=") + "&=", *rest]) for left, *rest in typeset(model)]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _pieces(left: str, expr: Expr) -> list[str]:
    first, *rest = expr.args if isinstance(expr, Apply) and expr.op == "+" else (expr,)
    return [f"{left} =", _operand(first, _LOGIC), *map(_next_term, rest)]


def _rate_of_change(compartment: str) -> str:
    return rf"\frac{{\mathrm{{d}}{name_latex(compartment)}}}{{\mathrm{{d}}t}}"


def name_latex(name: str) -> str:
    """Set a name: ``beta_S`` and ``X1`` get subscripts, and Greek letters their symbols."""
    found = re.fullmatch(r"([^\W\d_]+)_?(\w*)", name)
    if not found:
        return _word(name)
    return _word(found[1]) + (f"_{{{_word(found[2])}}}" if found[2] else "")


def _word(text: str) -> str:
    if len(text) == 1 and not text.isascii():
        *_, case, _, letter = ["", "", *unicodedata.name(text, "").split()]
        spelt = letter.lower().replace("lamda", "lambda")
        spelt = spelt.capitalize() if case == "CAPITAL" else spelt
        text = spelt if spelt in _GREEK else text
    if text in _GREEK:
        return "\\" + text
    if text.isdigit() or (len(text) == 1 and text.isalpha()):
        return text
    return r"\mathrm{" + text.replace("_", r"\_") + "}"


def _set(expr: Expr) -> tuple[str, int]:
    """Return the LaTeX and how tightly it binds."""
    match expr:
        case Number(value):
            digits, _, exponent = number_text(value).partition("e")
            text = rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits
            return text, _SUM if value < 0 else _PRODUCT if exponent else _ATOM
        case Name(name):
            return name_latex(name), _ATOM
        case Apply("+", (first, *rest)):
            return " ".join([_operand(first, _SUM), *map(_next_term, rest)]), _SUM
        case Apply("neg", (value,)):
            return f"-{_operand(value, _PRODUCT)}", _SUM
        case Apply("*", factors):
            first_text, *others = (_operand(factor, _PRODUCT) for factor in factors)
            joined = (rf" \cdot {text}" if text[0].isdigit() else rf"\,{text}" for text in others)
            return first_text + "".join(joined), _PRODUCT
        case Apply("/", (top, low)):
            return rf"\frac{{{_set(top)[0]}}}{{{_set(low)[0]}}}", _PRODUCT
        case Apply("^", (base, power)):
            return f"{{{_operand(base, _ATOM)}}}^{{{_set(power)[0]}}}", _POWER
    return _call(expr)


def _call(expr: Apply) -> tuple[str, int]:
    op, args = expr.op, [_set(arg)[0] for arg in expr.args]
    if op in (*COMPARISONS, "and", "or"):
        level = _SUM if op in COMPARISONS else _LOGIC
        return f" {_JOINTS.get(op, op)} ".join(_operand(arg, level) for arg in expr.args), _LOGIC
    if op == "sqrt":
        return rf"\sqrt{{{args[0]}}}", _ATOM
    if op in _FENCES:
        return rf"\left{_FENCES[op][0]} {args[0]} \right{_FENCES[op][1]}", _ATOM
    return rf"\mathrm{{{op}}}\left({', '.join(args)}\right)", _POWER


def _operand(expr: Expr, level: int) -> str:
    text, binding = _set(expr)
    return text if binding >= level else rf"\left({text}\right)"


def _next_term(term: Expr) -> str:
    text = _operand(term, _SUM)
    return f"- {text[1:]}" if text.startswith("-") else f"+ {text}"
