"""Claimed equilibria, and their stability."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epicross.comparison import wording
from epicross.comparison.claims.bench import Bench
from epicross.comparison.setting import fractions, totals
from epicross.comparison.trial import Trial
from epicross.comparison.verdicts import Check, NotApplicable
from epicross.model.claims import EquilibriumClaim
from epicross.model.codegen import Floats
from epicross.ode.equilibria import equilibria
from epicross.ode.stability import is_stable
from epicross.ode.system import Mask

_BALANCE = 1e-9
_SEARCHED_DRAWS = 4


@dataclass(frozen=True)
class _Match:
    """An equilibrium beside what is claimed of it, in the claim's units."""

    state: Floats
    true: Floats
    claimed: Floats
    misfits: Floats

    @property
    def fits(self) -> bool:
        return bool(np.all(self.misfits <= 1))


def check_point(bench: Bench, claim: EquilibriumClaim, long_run: Trial | None, name: str) -> Check:
    """Check that the model has the claimed equilibrium, wherever it is said to exist."""
    tester = _Tester(bench, claim)
    rows = bench.draws([*tester.exprs, *tester.conditions], tester.exists)
    if not len(rows):
        raise NotApplicable("it is not claimed to exist at these parameters, nor near them")
    if not tester.is_explicit:
        rows = rows[: _SEARCHED_DRAWS + 1]
    evidence, details = "", dict[str, object]()
    for row in rows:
        match = tester.nearest(row)
        if match and long_run and bench.is_own(row):
            evidence, details = tester.evidence(match, long_run)
        if fault := tester.fault(match, row):
            details["parameters"] = bench.named(row)
            return Check(
                name, "disagrees", f"{fault}, {bench.where(row)}.{evidence}", details=details
            )
    stability = "" if claim.stable is None else ", with the claimed stability,"
    text = f"The point is an equilibrium{stability} {bench.extent(rows)}.{evidence}"
    return Check(name, "agrees", text, details=details)


class _Tester:
    def __init__(self, bench: Bench, claim: EquilibriumClaim) -> None:
        self.bench, self.claim = bench, claim
        self.names = list(claim.state)
        self.positions = bench.model.indices(self.names)
        self.exprs = [bench.scope.resolve(formula) for formula in claim.state.values()]
        written = (claim.when, claim.stable)
        self.conditions = [bench.scope.resolve(text) for text in written if isinstance(text, str)]
        self.per_head = (claim.units or bench.claims.units) == "fractions"
        self.system = (self.per_head and bench.system.fractional) or bench.system
        self.is_explicit = len(self.names) == len(self.system.start) and any(
            e.names for e in self.exprs
        )

    def in_units(self, states: Floats) -> Floats:
        return fractions(states, self.bench.model) if self.per_head else states

    def holds(self, condition: str | float, state: Floats, rows: Floats) -> Mask:
        expr = self.bench.scope.resolve(condition)
        return np.abs(self.bench.values([expr], self.in_units(state), rows)[..., 0]) > 0

    def exists(self, rows: Floats) -> Mask:
        """Mark the rows that meet the claim's condition or, without one, give no negative count."""
        start = self.bench.scenario.state
        if self.claim.when is not None:
            return self.holds(self.claim.when, start, rows)
        claimed = self.bench.values(self.exprs, self.in_units(start), rows)
        feasible: Mask = np.all(claimed >= 0, axis=-1)
        # A formula that is never feasible is wrong, and must not escape the test that way.
        return feasible if feasible.any() else ~feasible

    def nearest(self, row: Floats) -> _Match | None:
        """Return the equilibrium that is most like the claimed one."""
        guess = self.guess(row)
        if self.is_explicit and self.balances(guess, row) and (own := self.match(guess, row)).fits:
            return own
        seeds = [guess] if len(guess) == len(self.system.start) and np.all(guess >= 0) else []
        points = equilibria(self.system.at(row), seeds=seeds).points
        states = [point.state for point in points] + [s for s in seeds if self.balances(s, row)]
        matches = [self.match(state, row) for state in states]
        return min(matches, key=self.distance, default=None)

    def distance(self, match: _Match) -> tuple[bool, float]:
        sizes = np.maximum(np.abs(match.claimed) + np.abs(match.true), 1e-300)
        return not match.fits, float(np.nansum(np.abs(match.claimed - match.true) / sizes))

    def guess(self, row: Floats) -> Floats:
        """Return the claimed point in counts, taking from the start whatever it leaves unsaid."""
        start = self.bench.scenario.state
        state = self.in_units(start).copy()
        state[self.positions] = self.bench.values(self.exprs, state, row)
        return state * totals(start, self.bench.model) if self.per_head else state

    def balances(self, state: Floats, row: Floats) -> bool:
        system = self.system.at(row)
        gross = np.abs(system.terms.stoichiometry) @ np.abs(system.rates(state))
        conserved = np.abs(system.laws @ (state - system.start)) <= _BALANCE * system.size
        return bool(np.all(np.abs(system.change(state)) <= _BALANCE * gross) and conserved.all())

    def match(self, state: Floats, row: Floats) -> _Match:
        viewed = self.in_units(self.bench.staged.fold(state))
        true, claimed = viewed[self.positions], self.bench.values(self.exprs, viewed, row)
        allowed = np.array(
            [self.bench.allowed(e, t, viewed.sum()) for e, t in zip(self.exprs, true, strict=True)]
        )
        if not self.per_head:
            whole = [not expr.names for expr in self.exprs] & (claimed % 1 == 0)
            allowed = np.where(whole, np.maximum(allowed, 0.5), allowed)
        return _Match(state, true, claimed, np.abs(claimed - true) / np.maximum(allowed, 1e-300))

    def fault(self, match: _Match | None, row: Floats) -> str:
        """Say what is wrong with the claim at one row of arguments, if anything is."""
        if match is None:
            return "The model has no equilibrium"
        if not match.fits:
            wrong = [
                f"{name} is {wording.number(true, 6)}, not {wording.number(claimed, 6)}"
                for name, true, claimed, misfit in zip(
                    self.names, match.true, match.claimed, match.misfits, strict=True
                )
                if not misfit <= 1
            ]
            return f"This is not an equilibrium. At the nearest one, {'; '.join(wrong[:3])}"
        claimed = self.claim.stable
        if isinstance(claimed, str):
            claimed = bool(self.holds(claimed, self.bench.staged.fold(match.state), row))
        elif self.claim.when is None and not self.bench.is_own(row):
            return ""
        eigenvalues = self.system.at(row).eigenvalues(match.state)
        stable = is_stable(eigenvalues)
        if claimed is None or stable is None or stable == claimed:
            return ""
        leading = wording.number(eigenvalues[0].real, 4)
        return (
            f"The point is an equilibrium but it is {'' if stable else 'un'}stable: an eigenvalue "
            f"has the real part {leading}"
        )

    def evidence(self, match: _Match, trial: Trial) -> tuple[str, dict[str, object]]:
        """Set the claim beside the long-run mean, if that is the point on which the runs settle."""
        question, model = trial.question, self.bench.model
        home, size = question.setting.home, question.setting.scenario.scale
        point = self.bench.staged.fold(match.state) * size
        if (
            not question.to_home
            or home is None
            or not np.allclose(point, home, atol=1e-3 * home.sum())
        ):
            return "", {}
        unit = (totals(home, model) if self.per_head else np.full(len(home), size))[self.positions]
        mean, radius = (part[0, self.positions] for part in (trial.mean.centre, trial.mean.radius))
        excess = (np.abs(match.claimed * unit - mean) - radius) / question.span[self.positions]
        at, supported = int(excess.argmax()), bool(excess.max() <= trial.tolerance)
        observed = wording.estimate(mean[at] / unit[at], radius[at] / unit[at])
        return f" The runs settle at {self.names[at]} = {observed}.", {
            "ensemble_supports": supported
        }
