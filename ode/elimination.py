"""An exact count of a face's equilibria, where the rates are ratios of polynomials.

Unknowns are eliminated one by one through equations in which they are linear, in whole-number
arithmetic. The real roots of the last polynomial are then isolated. Most epidemic models yield to
this, since they are linear once the forces of infection are given. The sizes below bound the work.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy

from epicross.model.codegen import Floats
from epicross.model.expressions import TIME, ZERO, Apply, Expr, Name, Number, evaluate, substitute
from epicross.ode.system import Mask, System

Polynomial = Any
Ratio = tuple[Polynomial, Polynomial]
_Point = dict[int, Fraction]

_MOST_UNKNOWNS = 24
_MOST_TERMS = 600
_MOST_DEGREE = 40
_MOST_WORK = 400_000
"""Products of one term with another, for each face."""
_ROOT_WIDTH = Fraction(1, 10**80)
_ZERO_WITHIN = Fraction(1, 10**40)
"""At a root known to 80 digits, a sum that cancels to 40 is taken to vanish."""


class _OutOfReachError(Exception):
    """The equations are not polynomial, or are too large, or do not reduce to one unknown."""


@dataclass(frozen=True)
class ExactRoots:
    """All the equilibria whose occupied classes are one face.

    Attributes:
        states: The isolated ones.
        everywhere: Whether instead every state on the face is one.
    """

    states: tuple[Floats, ...]
    everywhere: bool = False

    def matches(self, dimensions: Sequence[int]) -> bool:
        """Say whether a search that found sets of these dimensions found them all."""
        if self.everywhere:
            return len(dimensions) == 1
        return list(dimensions) == [0] * len(self.states)


def exact_roots(system: System, face: Mask) -> ExactRoots | None:
    """Solve a face's equations exactly, if that is within reach."""
    if not face.any():
        return ExactRoots((np.zeros(len(face)),))
    try:
        solver = _Solver(system, face)
        laws, balances = solver.equations()
        if not any(balances):
            return ExactRoots((), everywhere=True)
        points = list(solver.solve([*laws, *balances], frozenset(range(face.sum()))))
    except _OutOfReachError:
        return None
    states = np.zeros((len(points), len(face)))
    for state, point in zip(states, points, strict=True):
        state[face] = [float(point[unknown]) for unknown in sorted(point)]
    return ExactRoots(tuple(states))


class _Solver:
    def __init__(self, system: System, face: Mask) -> None:
        if face.sum() > _MOST_UNKNOWNS:
            raise _OutOfReachError
        self._system, self._face = system, face
        names = np.array(system.model.compartments)
        self._ring, *unknowns = sympy.ring([f"x{i}" for i in range(face.sum())], sympy.ZZ)
        self._unknowns = dict(zip(names[face].tolist(), unknowns, strict=True))
        self._empty = dict.fromkeys(names[~face].tolist(), ZERO)
        self._values = dict(zip(system.model.arguments, system.arguments.tolist(), strict=True))
        self._values[TIME.id] = system.time
        self._totals: dict[Polynomial, Ratio] = {}
        self._work = 0

    def equations(self) -> tuple[list[Polynomial], list[Polynomial]]:
        """Return the conservation laws and the balances, cleared of denominators."""
        system, laws = self._system, []
        for law, total in zip(system.laws, system.laws @ system.start, strict=True):
            weights = zip(law[self._face], self._unknowns.values(), strict=True)
            top, low = self._sum([self._product([self._number(w), (x, 1)]) for w, x in weights])
            if top:
                self._totals[top] = self._product([self._number(total), (low, 1)])
                laws.append(self._sum([(top, low), self._number(-total)])[0])
        flows = len(system.model.flows)
        written = [
            flow.rate if rate == Apply("max", (flow.rate, ZERO)) else rate
            for flow, rate in zip(system.model.flows, system.terms.exprs, strict=False)
        ]
        if system.normalised:
            written += system.terms.exprs[flows:]
        rates = [self._ratio(substitute(rate, self._empty)) for rate in written]
        balances = [
            self._sum([(int(s) * top, low) for s, (top, low) in zip(row, rates, strict=False) if s])
            for row in system.terms.stoichiometry[self._face]
        ]
        return laws, [top for top, _ in balances]

    def solve(self, equations: list[Polynomial], unknowns: frozenset[int]) -> Iterator[_Point]:
        """Yield every solution in which all of `unknowns` are positive."""
        equations = list(dict.fromkeys(self._reduced(each) for each in equations if each))
        if any(map(_has_one_sign, equations)):
            return
        if not unknowns:
            yield {}
        elif not equations:
            raise _OutOfReachError
        elif singles := [each for each in equations if len(_unknowns_in(each)) == 1]:
            yield from self._by_isolation(singles, equations, unknowns)
        else:
            yield from self._by_substitution(equations, unknowns)

    def _by_isolation(
        self, singles: list[Polynomial], equations: list[Polynomial], unknowns: frozenset[int]
    ) -> Iterator[_Point]:
        """Find the positive roots of an equation in one unknown, and solve the rest at each."""
        single = min(singles, key=len)
        (unknown,) = _unknowns_in(single)
        if single.degree(unknown) == 1:
            yield from self._through(single, unknown, equations, unknowns)
            return
        alike = [each for each in singles if each.degree(unknown)]
        others = [each for each in equations if each not in alike]
        if len(others) >= len(unknowns):
            # Rounding the root would make equations that repeat each other inconsistent.
            yield from self._by_substitution(equations, unknowns)
            return
        for root in _positive_roots(alike, unknown):
            rest = [self._fixed(each, unknown, root) for each in others]
            for point in self.solve(rest, unknowns - {unknown}):
                yield point | {unknown: root}

    def _by_substitution(
        self, equations: list[Polynomial], unknowns: frozenset[int]
    ) -> Iterator[_Point]:
        def cost(choice: tuple[Polynomial, int]) -> tuple[bool, int]:
            equation, unknown = choice
            slope, rest = _linear_parts(equation, unknown)
            growth = sum(
                max(len(slope), len(rest)) ** each.degree(unknown) * len(each) for each in equations
            ) - sum(map(len, equations))
            return not (_has_one_sign(slope) or _has_one_sign(rest)), growth + len(equation)

        choices = [(e, u) for e in equations for u in sorted(unknowns) if e.degree(u) == 1]
        if not choices:
            raise _OutOfReachError
        yield from self._through(*min(choices, key=cost), equations, unknowns)

    def _through(
        self, pivot: Polynomial, unknown: int, equations: list[Polynomial], unknowns: frozenset[int]
    ) -> Iterator[_Point]:
        """Solve ``slope*x + rest = 0`` for x; then take the case in which both parts vanish."""
        slope, rest = _linear_parts(pivot, unknown)
        others = [each for each in equations if each != pivot]
        reduced = [self._replaced(each, unknown, -rest, slope) for each in others]
        for point in self.solve(reduced, unknowns - {unknown}):
            top, low = -_value(rest, point), _value(slope, point)
            if top * low > 0:
                yield point | {unknown: top / low}
        if not (_has_one_sign(slope) or _has_one_sign(rest)):
            yield from self.solve([slope, rest, *others], unknowns)

    def _replaced(
        self, polynomial: Polynomial, unknown: int, top: Polynomial, low: Polynomial
    ) -> Polynomial:
        """Put top/low for an unknown by Horner's rule, and clear the denominator."""
        result, power = self._ring.zero, self._ring.one
        for degree in range(polynomial.degree(unknown), -1, -1):
            part = polynomial.coeff_wrt(unknown, degree)
            result = self._times(result, top) + self._times(part, power)
            power = self._times(power, low) if degree else power
        # A factor of the denominator is no solution, and would hide that the rest has few.
        while len(low) > 1 and result:
            self._charge(len(result) * len(low))
            quotient, remainder = divmod(result, low.primitive()[1])
            if remainder:
                break
            result = quotient
        return result

    def _fixed(self, polynomial: Polynomial, unknown: int, root: Fraction) -> Polynomial:
        """Put a root, known to many digits, for an unknown."""
        parts: dict[tuple[int, ...], list[Fraction]] = {}
        for powers, coefficient in polynomial.items():
            others = (*powers[:unknown], 0, *powers[unknown + 1 :])
            parts.setdefault(others, []).append(int(coefficient) * root ** powers[unknown])
        sums = {powers: _total(terms) for powers, terms in parts.items()}
        scale = math.lcm(*(value.denominator for value in sums.values()))
        return self._ring({powers: int(value * scale) for powers, value in sums.items()})

    def _reduced(self, polynomial: Polynomial) -> Polynomial:
        """Divide out what is positive anyway: the common monomial and the content."""
        common = [min(powers) for powers in zip(*polynomial, strict=True)]
        terms = {
            tuple(power - least for power, least in zip(powers, common, strict=True)): coefficient
            for powers, coefficient in polynomial.items()
        }
        primitive = self._ring(terms).primitive()[1]
        return primitive if primitive.LC > 0 else -primitive

    def _ratio(self, expr: Expr) -> Ratio:
        match expr:
            case Number(value):
                return self._number(value)
            case Name(name) if name in self._unknowns:
                return self._unknowns[name], self._ring.one
            case Apply("+", terms):
                top, low = self._sum(list(map(self._ratio, terms)))
                return self._totals.get(top, (top, low)) if low == 1 else (top, low)
            case Apply("*", factors):
                return self._product(list(map(self._ratio, factors)))
            case Apply("neg", (value,)):
                return self._product([self._number(-1.0), self._ratio(value)])
            case Apply("/", (numerator, denominator)) if (below := self._ratio(denominator))[0]:
                if not _has_one_sign(below[0]):
                    raise _OutOfReachError
                return self._product([self._ratio(numerator), below[::-1]])
            case _ if not expr.names & self._unknowns.keys():
                return self._number(evaluate(expr, self._values))
            case Apply("^", (base, power)) if not power.names & self._unknowns.keys():
                if (exponent := evaluate(power, self._values)) in (1, 2, 3, 4):
                    return self._product([self._ratio(base)] * int(exponent))
        raise _OutOfReachError

    def _number(self, value: float) -> Ratio:
        if not math.isfinite(value):
            raise _OutOfReachError
        exact = Fraction(repr(float(value)))
        return self._ring(exact.numerator), self._ring(exact.denominator)

    def _product(self, ratios: list[Ratio]) -> Ratio:
        tops, lows = zip(*ratios, strict=True)
        return reduce(self._times, tops, self._ring.one), reduce(self._times, lows, self._ring.one)

    def _sum(self, ratios: list[Ratio]) -> Ratio:
        """Add, over one copy of each distinct denominator."""
        parts = [(top, *self._ring(low).primitive()) for top, low in ratios if top]
        scale = math.lcm(*(int(content) for _, content, _ in parts))
        grouped: dict[Polynomial, Polynomial] = {}
        for top, content, low in parts:
            grouped[low] = grouped.get(low, 0) + top * (scale // int(content))
        total, common = self._ring.zero, self._ring.one
        for low, top in grouped.items():
            total = self._times(total, low) + self._times(top, common)
            common = self._times(common, low)
        return total, common * scale

    def _times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        left, right = self._ring(left), self._ring(right)
        self._charge(len(left) * len(right))
        product = left * right
        if len(product) > _MOST_TERMS:
            raise _OutOfReachError
        return product

    def _charge(self, work: int) -> None:
        self._work += work + 1
        if self._work > _MOST_WORK:
            raise _OutOfReachError


def _has_one_sign(polynomial: Polynomial) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.values()}) == 1


def _unknowns_in(polynomial: Polynomial) -> list[int]:
    return [unknown for unknown, degree in enumerate(polynomial.degrees()) if degree > 0]


def _linear_parts(polynomial: Polynomial, unknown: int) -> tuple[Polynomial, Polynomial]:
    return polynomial.coeff_wrt(unknown, 1), polynomial.coeff_wrt(unknown, 0)


def _total(terms: list[Fraction]) -> Fraction:
    total = sum(terms, Fraction(0))
    return total if abs(total) > _ZERO_WITHIN * sum(map(abs, terms)) else Fraction(0)


def _value(polynomial: Polynomial, point: _Point) -> Fraction:
    return _total(
        [
            int(coefficient)
            * math.prod((point[u] ** p for u, p in enumerate(powers) if p), start=Fraction(1))
            for powers, coefficient in polynomial.items()
        ]
    )


def _positive_roots(polynomials: list[Polynomial], unknown: int) -> list[Fraction]:
    """Return the positive roots that polynomials in one unknown share."""
    if max(each.degree(unknown) for each in polynomials) > _MOST_DEGREE:
        raise _OutOfReachError
    x = sympy.Dummy()
    tables = ({(powers[unknown],): c for powers, c in each.items()} for each in polynomials)
    common = reduce(sympy.gcd, (sympy.Poly.from_dict(t, x, domain=sympy.ZZ) for t in tables))
    intervals = common.sqf_part().intervals(inf=0, eps=_ROOT_WIDTH, sqf=True, fast=True)
    return [Fraction(int(high.p), int(high.q)) for _, high in intervals if high > 0]
