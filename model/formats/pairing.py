"""Splits differential equations into events, by pairing each gain with a loss.

Terms are compared in groups that depend on the state in the same way. Within a group, a gain comes
out of a loss if the two are equal, if all the gains add up to the loss, or if the gain is a share
of it. What is left over arrives from outside or leaves. The ODE is the same whatever is paired.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

from epicross.model.errors import shorten
from epicross.model.expressions import TIME, Expr, Name
from epicross.model.formats.probe import Probe
from epicross.model.formats.terms import (
    Expansion,
    Monomial,
    Polynomial,
    divides,
    negated,
    to_expr,
    total,
)
from epicross.model.printing import to_text

Route = tuple[str | None, str | None]
"""The compartments that are left and entered; None is the outside."""


@dataclass(eq=False)
class _Share:
    """A gain or a loss of one compartment, as a rate that is not negative."""

    compartment: str
    rate: Polynomial


@dataclass
class _Group:
    gains: list[_Share] = field(default_factory=list)
    losses: list[_Share] = field(default_factory=list)


class Pairing:
    """The events of a system of equations.

    Attributes:
        routes: The total rate along each route.
        shorthands: The terms of each definition that depends on the state.
        notes: The choices that were made among splits with the same ODE.
    """

    def __init__(
        self, equations: Mapping[str, Expr], definitions: Mapping[str, Expr], probe: Probe
    ) -> None:
        self._parts = defaultdict[Route, list[Polynomial]](list)
        self.notes: list[str] = []
        self._probe = probe
        self._sign_of = cache(probe.sign)
        # A constant such as beta = R0*gamma keeps its name; a sum may hold several events.
        opened = {
            name: expr
            for name, expr in definitions.items()
            if name in probe.varying or getattr(expr, "op", None) == "+"
        }
        self._in_full = Expansion(definitions)
        boldly = Expansion(opened, lambda terms: self._stays_closed(terms, boldly=True))
        warily = Expansion(opened, lambda terms: self._stays_closed(terms, boldly=False))
        groups = defaultdict[Monomial, _Group](_Group)
        for name, equation in equations.items():
            own, drains = self._grouped(name, boldly(equation))
            if drains:  # In a*(1 - S - I), the term a*S is no loss of I.
                own, _ = self._grouped(name, warily(equation))
            for state, group in own.items():
                groups[state].gains += group.gains
                groups[state].losses += group.losses
        for state, group in groups.items():
            self._pair(state, group)
        self.routes = {route: total(parts) for route, parts in self._parts.items()}
        self.shorthands = {name: boldly(Name(name)) for name in opened if name in probe.varying}

    def _stays_closed(self, terms: Polynomial, *, boldly: bool) -> bool:
        """Say whether the terms of a bracket cannot stand as events by themselves."""
        factors = [factor for monomial in terms for factor in monomial]
        plain = all(
            power < 0 or (isinstance(base, Name) and base != TIME) for base, power in factors
        )
        subtracts = any(coefficient < 0 for coefficient in terms.values())
        if any(base.names & self._probe.varying for base, _ in factors):
            opaque = any(
                power > 0 and not isinstance(base, Name) and base.names & self._probe.varying
                for base, power in factors
            )
            return subtracts and (opaque or not boldly)
        return subtracts or not plain

    def _grouped(self, name: str, terms: Polynomial) -> tuple[dict[Monomial, _Group], bool]:
        """Sort one equation's terms, and say whether any would drive its compartment negative."""
        groups = defaultdict[Monomial, _Group](_Group)
        for monomial, coefficient in terms.items():
            state = tuple(factor for factor in monomial if factor[0].names & self._probe.varying)
            sign = math.prod((self._sign_of(base) or 1) ** (power % 2) for base, power in monomial)
            if coefficient * sign > 0:
                groups[state].gains.append(_Share(name, {monomial: coefficient}))
            else:
                groups[state].losses.append(_Share(name, {monomial: -coefficient}))
        drains = False
        for state, group in groups.items():
            if not group.losses or divides(((Name(name), 1),), state):
                continue
            net = _balance(group.gains, group.losses)
            if group.gains and self._probe.sign(to_expr(net)) > 0:  # theta*L - p*theta*L
                groups[state] = _Group([_Share(name, net)])
            else:
                drains |= self._probe.drains(to_expr(negated(net)), name)
        return groups, drains

    def _pair(self, state: Monomial, group: _Group) -> None:
        self._note_rivals(group)
        for loss in group.losses:
            self._pair_equal(loss, group.gains)
        for source in dict.fromkeys(loss.compartment for loss in group.losses):
            losses = [loss for loss in group.losses if loss.compartment == source and loss.rate]
            gains = [gain for gain in group.gains if gain.compartment != source and gain.rate]
            if losses and gains:
                self._pair_together(losses, gains)
            for loss in losses:
                self._pair_shares(state, loss, gains)
        for gain in group.gains:
            self._add((None, gain.compartment), gain.rate)
        for loss in group.losses:
            self._add((loss.compartment, None), loss.rate)

    def _pair_equal(self, loss: _Share, gains: list[_Share]) -> None:
        for gain in gains:
            if len(loss.rate) == 1 and gain.rate.keys() == loss.rate.keys():
                smaller = min(gain.rate, loss.rate, key=_size)
                self._add((loss.compartment, gain.compartment), smaller)
                gain.rate = total([gain.rate, negated(smaller)])
                loss.rate = total([loss.rate, negated(smaller)])

    def _pair_together(self, losses: list[_Share], gains: list[_Share]) -> None:
        """Pair beta with beta_1 and (beta - beta_1)."""
        excess = to_expr(_balance(gains, losses))
        if not self._in_full(excess):
            self._move(losses[0].compartment, gains)
            for loss in losses:
                loss.rate = {}
        elif self._is_negligible(excess, to_expr(losses[0].rate)):
            self.notes.append(
                f"The loss {_text(total(loss.rate for loss in losses))} equals the gain "
                f"{_text(total(gain.rate for gain in gains))} at these values only, so they are "
                "separate events. To pair them, define one parameter in terms of the others."
            )

    def _pair_shares(self, state: Monomial, loss: _Share, gains: list[_Share]) -> None:
        """Pair theta with p*theta, and leave the rest of it to flow out."""
        if len(loss.rate) != 1 or (whole := next(iter(loss.rate))) == state:
            return
        shares = [g for g in gains if g.rate and all(divides(whole, part) for part in g.rate)]
        rest = negated(_balance(shares, [loss]))
        if not self._in_full(to_expr(rest)):
            rest = {}
        if not shares or self._probe.sign(to_expr(rest)) <= 0:
            return
        if rest:
            self.notes.append(
                f"Of the loss {_text(loss.rate)}, a share moves to "
                f"{' and '.join(share.compartment for share in shares)} and the rest leaves."
            )
        self._move(loss.compartment, shares)
        loss.rate = rest

    def _note_rivals(self, group: _Group) -> None:
        losers = defaultdict[Monomial, list[str]](list)
        for loss in group.losses:
            losers[next(iter(loss.rate))].append(loss.compartment)
        self.notes += [
            f"{' and '.join(names)} each lose a term in {_text({monomial: Fraction(1)})}. "
            "They are separate events, paired with gains in the order of the equations."
            for monomial, names in losers.items()
            if len(names) > 1
        ]

    def _is_negligible(self, excess: Expr, beside: Expr) -> bool:
        largest = abs(self._probe.values(beside)).max(initial=0.0)
        return bool(abs(self._probe.values(excess)).max(initial=0.0) < 1e-9 * largest)

    def _move(self, source: str, gains: list[_Share]) -> None:
        for gain in gains:
            self._add((source, gain.compartment), gain.rate)
            gain.rate = {}

    def _add(self, route: Route, rate: Polynomial) -> None:
        if rate:
            self._parts[route].append(rate)


def _balance(gains: list[_Share], losses: list[_Share]) -> Polynomial:
    return total([*(gain.rate for gain in gains), *(negated(loss.rate) for loss in losses)])


def _size(rate: Polynomial) -> Fraction:
    return max(map(abs, rate.values()))


def _text(rate: Polynomial) -> str:
    return shorten(to_text(to_expr(rate)), 80)
