"""Claimed reproduction numbers and critical values."""

from __future__ import annotations

import numpy as np

from epicross.comparison import wording
from epicross.comparison.claims import algebra
from epicross.comparison.claims.bench import Bench
from epicross.comparison.setting import fractions
from epicross.comparison.verdicts import Check, Estimate, NotApplicable
from epicross.model.claims import CriticalClaim
from epicross.model.codegen import Floats
from epicross.model.expressions import Expr
from epicross.ode.critical import threshold
from epicross.ode.disease_free import disease_free, imports
from epicross.ode.formulas import formula
from epicross.ode.system import Mask
from epicross.ode.thresholds import basic_numbers, thresholds


def check_number(
    bench: Bench, claim: str | float, infection: str | None, measured: Estimate | None, name: str
) -> Check:
    """Check a claimed R0, or one infection's number."""
    expr = bench.scope.resolve(claim)
    if reason := thresholds(bench.system).reason:
        if imports(bench.system):
            return Check(name, "disagrees", f"The model has no such number. {reason}")
        raise NotApplicable(wording.clause(reason))
    rows = bench.draws([expr])
    true = basic_numbers(bench.system, rows, infection)
    rows, true = rows[np.isfinite(true)], true[np.isfinite(true)]
    if not len(rows):
        raise NotApplicable("the number is infinite")
    claimed = _at_disease_free(bench, expr, rows)
    wrong = ~(np.abs(claimed - true) <= bench.allowed(expr, true, 1.0))
    proven = not wrong.any() and _is_proven(bench, expr, infection)
    return _judged(bench, name, rows, claimed, true, wrong, measured, proven=proven)


def _is_proven(bench: Bench, expr: Expr, infection: str | None) -> bool:
    if (
        not expr.names
        or not algebra.is_tractable(expr)
        or (true := formula(bench.system, infection)) is None
    ):
        return False
    gap = algebra.difference(expr, true, bench.pinned)
    return algebra.is_tractable(gap) and algebra.vanishes(gap)


def check_critical_claim(
    bench: Bench, parameter: str, claim: CriticalClaim, measured: Estimate | None, name: str
) -> Check:
    """Check a claimed critical value. A negative one says that no valid value is critical."""
    expr, system = bench.scope.resolve(claim.value), bench.system
    if reason := thresholds(system).reason:
        raise NotApplicable(wording.clause(reason))
    rows = bench.draws([expr])
    rows = rows[np.isfinite(basic_numbers(system, rows))]
    claimed = _at_disease_free(bench, expr, rows)
    around = np.repeat(rows[:, None], 2, axis=1)
    step = bench.allowed(expr, claimed)[:, None] * [-1, 1]
    around[..., bench.model.parameters.index(parameter)] = claimed[:, None] + step
    testable = system.is_valid(around).all(axis=1) & (claimed >= 0)
    wrong = np.isnan(claimed)
    if testable.any():
        excess = basic_numbers(system, around[testable], claim.infection) - 1
        wrong[testable] = excess.prod(axis=1) > 0
    true = claimed.copy()
    # A search is slow, so it is made only to correct a claim, or to confirm that there is no value.
    for index in np.flatnonzero(wrong)[:1] if wrong.any() else np.flatnonzero(~testable[:1]):
        found = threshold(system.at(rows[index]), parameter, claim.infection).value
        true[index] = np.nan if found is None else found
        wrong[index] |= found is not None and abs(found - claimed[index]) > step[index, 1]
    return _judged(bench, name, rows, claimed, true, wrong, measured)


def _at_disease_free(bench: Bench, expr: Expr, rows: Floats) -> Floats:
    states = bench.staged.fold(disease_free(bench.system, rows))
    if bench.claims.units == "fractions":
        states = fractions(states, bench.model)
    return bench.values([expr], states, rows)[:, 0]


def _judged(
    bench: Bench,
    name: str,
    rows: Floats,
    claimed: Floats,
    true: Floats,
    wrong: Mask,
    measured: Estimate | None,
    *,
    proven: bool = False,
) -> Check:
    first = int(wrong.argmax())
    details = {
        "claimed": claimed[first],
        "computed": true[first],
        "parameters": bench.named(rows[first]),
    }
    model_gives = "has none" if np.isnan(true[first]) else f"gives {wording.number(true[first], 7)}"
    if wrong.any():
        text = (
            f"The claim gives {wording.number(claimed[first], 7)} but the model {model_gives}, "
            f"{bench.where(rows[first])}."
        )
    else:
        text = f"The claim holds {'identically, by algebra' if proven else bench.extent(rows)}."
    if bench.is_own(rows[0]) and not wrong.any():
        text += f" Here it is {wording.number(claimed[0], 7)}" + (
            ", which is to say that there is none." if claimed[0] < 0 else "."
        )
    if measured and bench.is_own(rows[0]):
        supported = abs(measured.value - claimed[0]) <= measured.radius + measured.margin
        text += f" The runs give {wording.estimate(measured.value, measured.radius)}" + (
            "." if supported else ", which rules it out too."
        )
        details["ensemble_supports"] = supported
    return Check(name, "disagrees" if wrong.any() else "agrees", text, details=details)
