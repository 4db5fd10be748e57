"""Exact algebra on claims. Sympy has no time limit, so it gets only small rational expressions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from epicross.model.expressions import Apply, Expr, Number, substitute, subtract, walk
from epicross.model.printing import to_text

_LARGEST = 1500
_RATIONAL = ("+", "*", "/", "neg")


def is_tractable(expr: Expr) -> bool:
    """Say whether an expression is rational, and small enough to multiply out."""
    nodes = (node for node in walk(expr) if isinstance(node, Apply))
    return expr.size <= _LARGEST and all(node.op in _RATIONAL for node in nodes)


def difference(claimed: Expr, true: Expr, pinned: Mapping[str, float]) -> Expr:
    """Return the claim less the truth, with the pinned parameters at their values."""
    return substitute(subtract(claimed, true), {name: Number(v) for name, v in pinned.items()})


def vanishes(expr: Expr) -> bool:
    """Say whether a tractable expression is identically zero."""
    import sympy

    from epicross.model.symbolic import to_sympy

    # A field of rational functions cancels as it goes, so nothing swells on the way.
    return not sympy.polys.fields.sfield(to_sympy(expr), domain=sympy.QQ)[1]


def shortest(forms: Iterable[Expr]) -> str:
    """Simplify equivalent tractable expressions, and write the one that comes out shortest."""
    import sympy

    from epicross.model.symbolic import from_sympy, to_sympy

    best = min((sympy.expand(to_sympy(form)) for form in forms), key=sympy.count_ops)
    return to_text(from_sympy(min(best, sympy.factor(best), key=sympy.count_ops)))
