"""Claimed equations against those that the transitions sum to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

from epicross.comparison import wording
from epicross.comparison.claims import algebra
from epicross.comparison.claims.bench import Bench
from epicross.comparison.setting import fractions, totals
from epicross.comparison.trial import Trial
from epicross.comparison.verdicts import Check
from epicross.model.codegen import Floats
from epicross.model.expressions import (
    Expr,
    Name,
    Number,
    add,
    divide,
    multiply,
    substitute,
    subtract,
)
from epicross.ode.system import echelon

_ROUNDING = 1e-9
_STATES_A_DRAW = 4
_MOST_PIVOTS = 8


def check_equations(bench: Bench, path: Trial | None, name: str) -> Check:
    """Compare each claimed equation at random states and parameters, and then by algebra."""
    equations = _Equations(bench)
    rows = np.repeat(bench.draws([Name("")]), _STATES_A_DRAW, axis=0)
    times, states = equations.random_points(len(rows))
    claimed, derived = (
        bench.model.array_function(side.values())(times, states, rows)
        for side in (equations.claimed, equations.derived)
    )
    sizes = np.maximum(np.abs(derived), np.median(np.abs(derived), axis=0))
    wrong = ~(np.abs(claimed - derived) <= _ROUNDING * sizes + 1e-14 * sizes.max()) & np.isfinite(
        derived
    )
    names = list(equations.claimed)
    if not wrong.any():
        proven = all(map(equations.is_proven, names))
        how = "by algebra" if proven else f"at {len(rows)} random states and sets of parameters"
        text = (
            f"The claimed equations of {wording.listed(names)} are those of the transitions, {how}."
        )
        return Check(name, "agrees", text, details={"symbolic": proven})
    terms, faults = {}, []
    for column in np.flatnonzero(wrong.any(axis=0)):
        each, row = names[column], int(wrong[:, column].argmax())
        terms[each] = term = equations.differing_term(each)
        if term is None:
            point = ", ".join(
                f"{n} = {wording.number(x)}"
                for n, x in zip(bench.model.compartments, states[row], strict=True)
            )
            faults.append(
                f"{each}' is {wording.number(claimed[row, column], 6)} for the model's "
                f"{wording.number(derived[row, column], 6)} with {point}, {bench.where(rows[row])}"
            )
        else:
            faults.append(f"{each}' exceeds the model's by {term}")
    text = f"As claimed, {'; '.join(faults)}."
    details: dict[str, object] = {"differences": terms}
    if path and (gap := equations.gap_from(path)) is not None:
        text += (
            f" The solution of the claimed equations is at least {wording.number(gap, 2)} "
            "tolerances from the mean of the runs." * (gap > 0)
        )
        details["ensemble_supports"] = gap <= 1
    return Check(name, "disagrees", text, details=details)


class _Equations:
    """Both sets of equations in the claims' units, on the states that conservation allows."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self.model = bench, bench.model
        model, start = bench.model, bench.scenario.state
        self.per_head = bench.claims.units == "fractions"
        self.claimed = {
            name: bench.scope.resolve(text) for name, text in bench.claims.equations.items()
        }
        self.whole = dict(self._per_head()) if self.per_head else model.equations
        self.derived = {name: self.whole[name] for name in self.claimed}
        self.start = fractions(start, model) if self.per_head else start
        if self.per_head:
            self.laws = np.array(
                [np.isin(model.compartments, names) for names in model.populations.values()],
                dtype=float,
            )
        else:
            self.laws = echelon(null_space(model.stoichiometry.T.astype(float)).T)

    def _per_head(self) -> Iterator[tuple[str, Expr]]:
        model = self.model
        sizes = dict(
            zip(model.compartments, totals(self.bench.scenario.state, model).tolist(), strict=True)
        )
        counts = {name: multiply(Number(size), Name(name)) for name, size in sizes.items()}
        rates = [substitute(flow.written, counts) for flow in model.flows]
        changes = model.balance(rates)
        for members in model.populations.values():
            steps = model.stoichiometry[model.indices(members)].sum(axis=0).tolist()
            growth = add(
                *(
                    multiply(Number(float(step)), rate)
                    for step, rate in zip(steps, rates, strict=True)
                )
            )
            for name in members:
                yield (
                    name,
                    divide(
                        subtract(changes[name], multiply(Name(name), growth)), Number(sizes[name])
                    ),
                )

    def random_points(self, count: int) -> tuple[Floats, Floats]:
        """Return times, and positive states that keep the start's conserved totals."""
        chance = np.random.default_rng(0)
        states = max(self.start.sum(), 1.0) * chance.dirichlet(np.ones(len(self.start)), count)
        for law in list(self.laws[np.all(self.laws >= 0, axis=1)]) * 50:
            states[:, law > 0] *= (law @ self.start) / np.maximum(states @ law, 1e-300)[:, None]
        return chance.uniform(0, self.bench.scenario.until, count), states

    def is_proven(self, name: str) -> bool:
        gap = algebra.difference(self.claimed[name], self.derived[name], self.bench.pinned)
        return algebra.is_tractable(gap) and algebra.vanishes(
            substitute(gap, dict(self._eliminations(0)))
        )

    def differing_term(self, name: str) -> str | None:
        """Return the claim less the model's side, at its shortest; None if beyond algebra."""
        gap = algebra.difference(self.claimed[name], self.derived[name], self.bench.pinned)
        if not algebra.is_tractable(gap):
            return None
        forms = {
            substitute(gap, dict(self._eliminations(turn))): None for turn in range(_MOST_PIVOTS)
        }
        return algebra.shortest(forms)

    def _eliminations(self, turn: int) -> Iterator[tuple[str, Expr]]:
        """Solve each conservation law for one of its classes, a different one on each turn."""
        names, alone = self.model.compartments, np.count_nonzero(self.laws, axis=0) == 1
        for law in self.laws.round(9):
            choices = np.flatnonzero((law != 0) & alone)
            pivot = choices[turn % len(choices)]
            others = (
                multiply(Number(float(law[at])), Name(names[at]))
                for at in np.flatnonzero(law)
                if at != pivot
            )
            total = Number(float(f"{law @ self.start:.13g}"))
            yield names[pivot], divide(subtract(total, add(*others)), Number(float(law[pivot])))

    def gap_from(self, trial: Trial) -> float | None:
        """Solve the claimed equations, and return their least distance from the runs' mean."""
        setting = trial.question.setting
        if setting.scenario.effects:
            return None
        change = self.model.scalar_function((self.whole | self.claimed).values())
        units = totals(setting.path, self.model) if self.per_head else setting.scenario.scale
        start = (
            fractions(setting.scenario.state, self.model)
            if self.per_head
            else setting.scenario.state / units
        )
        arguments, limit = self.bench.scenario.arguments.tolist(), 1e6 * max(start.sum(), 1.0)

        def escapes(_: float, state: Floats) -> float:
            return float(limit - np.abs(state).max())

        escapes.terminal = True  # type: ignore[attr-defined]
        solution = solve_ivp(
            lambda time, state: np.nan_to_num(change(time, state.tolist(), arguments)),
            (0, setting.times[-1]),
            start,
            "LSODA",
            setting.times,
            events=escapes,
            rtol=1e-7,
            atol=1e-12 * limit / 1e6,
        )
        if solution.status != 0:
            return None
        return trial.mean.minus(solution.y.T * units).per(trial.tolerance * setting.span).least
