"""Expressions multiplied out into terms, so that a gain can be matched with a loss.

Sympy would also open ``(1 - p)*theta`` into two terms, one of them negative and no event at all.
Here the caller says which brackets stay closed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import lru_cache, partial

from epicross.model import limits
from epicross.model.errors import InputError
from epicross.model.expressions import (
    Apply,
    Expr,
    Name,
    Number,
    add,
    apply,
    divide,
    multiply,
    negate,
)
from epicross.model.printing import to_text

Monomial = tuple[tuple[Expr, int], ...]
"""Factors that are not multiplied out, with their powers, in a fixed order."""
Polynomial = dict[Monomial, Fraction]

_HIGHEST_OPENED_POWER = 6
_LARGEST_POWER = 1000
_COEFFICIENT_BITS = 1000


class Expansion:
    """Multiplies out expressions, within one budget of work.

    Args:
        definitions: The names to write out, wherever they are not in a denominator or a function.
        closed: Says whether a sum stays in its brackets when it is a factor.
    """

    def __init__(
        self,
        definitions: Mapping[str, Expr],
        closed: Callable[[Polynomial], bool] = lambda _: False,
    ) -> None:
        self._definitions = definitions
        self._closed = closed
        self._work = 0

    def __call__(self, expr: Expr) -> Polynomial:
        # Definitions are written out last, so that N/N has cancelled first.
        done, waiting = [], [*reversed(self._terms(expr).items())]
        while waiting:
            monomial, coefficient = waiting.pop()
            for base, power in monomial:
                if power > 0 and (inner := self._definition(base)) is not None:
                    rest = {quotient(monomial, ((base, 1),)): coefficient}
                    waiting += reversed(self._product(rest, inner).items())
                    break
            else:
                done.append({monomial: coefficient})
        return total(done)

    def _definition(self, base: Expr) -> Polynomial | None:
        """Return the terms of a name that is to be written out."""
        if not isinstance(base, Name) or base.id not in self._definitions:
            return None
        terms = self._terms(self._definitions[base.id])
        return None if len(terms) > 1 and self._closed(terms) else terms

    def _terms(self, expr: Expr) -> Polynomial:
        match expr:
            case Number(value) if (exact := _exact(value)) is not None:
                return {(): exact} if exact else {}
            case Apply("+", args):
                return total(map(self._terms, args))
            case Apply("neg", (value,)):
                return negated(self._terms(value))
            case Apply("*", args):
                return self._product(*map(self._factor, args))
            case Apply("/", (top, low)):
                return self._product(self._factor(top), self._inverse(low))
            case Apply("^", (base, Number(power))) if power in range(_HIGHEST_OPENED_POWER + 1):
                return self._product(*[self._factor(base)] * int(power))
        return _atom(expr)

    def _factor(self, expr: Expr) -> Polynomial:
        terms = self._terms(expr)
        return _atom(to_expr(terms)) if len(terms) > 1 and self._closed(terms) else terms

    def _inverse(self, expr: Expr) -> Polynomial:
        if isinstance(expr, Apply) and expr.op == "*":
            return self._product(*map(self._inverse, expr.args))
        if isinstance(expr, Apply) and expr.op == "^":
            return _atom(expr, -1)
        terms = self._terms(expr)
        if len(terms) != 1:
            return _atom(to_expr(terms), -1)
        return {quotient((), monomial): 1 / coefficient for monomial, coefficient in terms.items()}

    def _product(self, *factors: Polynomial) -> Polynomial:
        result: Polynomial = {(): Fraction(1)}
        for factor in factors:
            self._work += len(factor) * (len(result) + sum(map(len, result)))
            if self._work > limits.EQUATION_TERMS:
                raise _too_large(f"have more than {limits.EQUATION_TERMS:,} parts")
            result = total(
                {_joined(left, right): a * b}
                for left, a in result.items()
                for right, b in factor.items()
            )
            if not all(map(_is_modest, result.values())):
                raise _too_large("have a number that is too large or too small")
        return result


def total(parts: Iterable[Polynomial]) -> Polynomial:
    """Add, dropping the terms that cancel."""
    result: Polynomial = {}
    for part in parts:
        for monomial, coefficient in part.items():
            earlier = result.get(monomial)
            result[monomial] = coefficient if earlier is None else earlier + coefficient
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


def negated(terms: Polynomial) -> Polynomial:
    """Change the sign."""
    return {monomial: -coefficient for monomial, coefficient in terms.items()}


def quotient(top: Monomial, low: Monomial) -> Monomial:
    """Divide one monomial by another."""
    return _joined(top, tuple((base, -power) for base, power in low))


def divides(factor: Monomial, monomial: Monomial) -> bool:
    """Say whether all of `factor` is in `monomial`."""
    powers = dict(monomial)
    return all(powers.get(base, 0) / power >= 1 for base, power in factor)


def shortened(terms: Polynomial, shorthands: Mapping[str, Polynomial]) -> Polynomial:
    """Put back a definition's name, if `terms` are that definition times a factor."""
    for name, named in shorthands.items():
        first = next(iter(named), ())
        if len(named) != len(terms) or len(named) == len(first) == 1:
            continue
        for monomial in filter(partial(divides, first), terms):
            factor, ratio = quotient(monomial, first), terms[monomial] / named[first]
            if all(terms.get(_joined(factor, each)) == ratio * n for each, n in named.items()):
                return {_joined(factor, ((Name(name), 1),)): ratio}
    return terms


def to_expr(terms: Polynomial) -> Expr:
    """Write terms as an expression, gains first, with any common factor outside the brackets."""
    if len(terms) <= 1:
        return add(*(_term(*entry) for entry in terms.items()))
    first = next(iter(terms))
    common = tuple(factor for factor in first if all(factor in monomial for monomial in terms))
    ordered = sorted(terms.items(), key=lambda entry: (entry[1] < 0, [*map(_order, entry[0])]))
    inner = add(*(_term(quotient(monomial, common), number) for monomial, number in ordered))
    return multiply(_term(common, Fraction(1)), inner)


def _term(monomial: Monomial, coefficient: Fraction) -> Expr:
    top = [apply("^", base, Number(float(power))) for base, power in monomial if power > 0]
    low = [apply("^", base, Number(float(-power))) for base, power in monomial if power < 0]
    size = abs(coefficient)
    if _exact(float(size)) != size and size.denominator < 2**53:  # 1/3 stays a ratio.
        low.insert(0, Number(float(size.denominator)))
        size *= size.denominator
    term = divide(multiply(Number(float(size)), *top), multiply(*low))
    return negate(term) if coefficient < 0 else term


def _atom(expr: Expr, power: int = 1) -> Polynomial:
    return {((expr, power),): Fraction(1)}


def _exact(value: float) -> Fraction | None:
    """Return a number as the decimal that was typed, unless it is too extreme to compute with."""
    return Fraction(repr(value)) if value == 0 or 1e-100 < abs(value) < 1e100 else None


def _is_modest(number: Fraction) -> bool:
    return max(number.numerator.bit_length(), number.denominator.bit_length()) <= _COEFFICIENT_BITS


def _joined(left: Monomial, right: Monomial) -> Monomial:
    powers = dict(left)
    for base, power in right:
        powers[base] = powers.get(base, 0) + power
    if any(abs(power) > _LARGEST_POWER for power in powers.values()):
        raise _too_large(f"have a power above {_LARGEST_POWER:,}")
    return tuple(sorted((factor for factor in powers.items() if factor[1]), key=_order))


@lru_cache(maxsize=4096)
def _order(factor: tuple[Expr, int]) -> tuple[bool, bool, str, int]:
    """Put rates, usually in lower case, before classes, and brackets last."""
    text = to_text(factor[0])
    return not isinstance(factor[0], Name), text[0].isupper(), text, factor[1]


def _too_large(fault: str) -> InputError:
    return InputError(
        f"multiplied out, the equations {fault}", "Write the model as a scenario file."
    )
