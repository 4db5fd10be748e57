"""From a paper's equations to a scenario, which keeps them as its claims."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from epicross.model.errors import InputError, Place
from epicross.model.expressions import (
    Apply,
    Expr,
    Name,
    add,
    divide,
    multiply,
    negate,
    substitute,
)
from epicross.model.formats.draft import Draft, formula, listed, unused
from epicross.model.formats.events import add_events
from epicross.model.formats.probe import Probe
from epicross.model.formats.system import System, read_system
from epicross.model.formats.terms import Expansion
from epicross.model.names import Scope

# Printed fractions are rounded, so they seldom sum to exactly 1.
_ROUNDING = 0.01


def read_equations(
    text: str, label: str, given: Mapping[str, str | float], population: float | None = None
) -> Draft:
    """Convert an equations file.

    Args:
        text: The file's content.
        label: Its name.
        given: Values of parameters and initial values, which supply or replace the file's.
        population: The size for a system in fractions, in place of the file's.
    """
    draft = Draft()
    system = read_system(text, label, given, draft)
    try:
        _convert(system, population, draft)
    except InputError as error:
        place = system.places.get(str(error.key[-1])) if error.key else None
        raise InputError(
            error.cause, error.fix, place=error.place or place or Place(label)
        ) from None
    return draft


def _convert(system: System, population: float | None, draft: Draft) -> None:
    _scope(
        system, {name: f for name, f in system.definitions.items() if name not in system.equations}
    )
    _drop_totals(system, draft)
    if unstated := [name for name in system.equations if name not in system.initial]:
        draft.notes.append(f"No initial value is given for {listed(unstated)}, so it is 0.")
    system.initial = {name: system.initial.get(name, 0.0) for name in system.equations}
    stated = system.settings.pop("population", None)
    size = stated if population is None else population
    claims: dict[str, Any] = {"equations": _formulas(system.equations)}
    if size is not None:
        claims = _to_counts(system, float(size), draft)
    elif system.totals or 0 < max(system.initial.values()) < 1:
        draft.cautions.append(
            "The initial values look like fractions, but are taken as numbers of individuals. "
            "Add a line such as population = 10000, or pass --population."
        )
    if "until" not in system.settings:
        draft.notes.append("The file gives no horizon, so it is 100 unless --until gives another.")
    definitions = _formulas(system.definitions)
    draft.tables |= system.settings | {
        "initial": system.initial,
        "parameters": system.parameters,
        "definitions": definitions,
        "claims": claims,
    }
    probe = Probe(system.initial, system.parameters, definitions)
    add_events(draft, system.equations, system.definitions, probe)
    if "transitions" not in draft.tables:
        raise InputError("every derivative is 0", "Give the terms of at least one equation.")


def _drop_totals(system: System, draft: Draft) -> None:
    """Turn a variable whose equation is the sum of others' into a definition."""
    equations = system.equations
    for name in list(equations):
        others = [other for other in equations if other != name and other not in system.definitions]
        stated = system.definitions.get(name)
        if stated is None and (len(others) < 2 or not _could_be_total(system, name, others)):
            continue
        total = stated or add(*map(Name, others))
        parts = [Name(part) for part in sorted(total.names & {*others})]
        expand = Expansion(system.definitions | {name: total})
        is_sum = not expand(add(total, *map(negate, parts)))
        if is_sum and not expand(add(negate(equations[name]), *(equations[p.id] for p in parts))):
            del equations[name]
            system.definitions[name] = total
            draft.notes.append(f"{name} is no class of its own: it is {formula(total)}.")
        elif stated is not None:
            raise InputError(
                f"the equation of {name} is not the sum of those of its parts",
                "Check the terms, or keep either its equation or its definition.",
                ("initial", name),
            )


def _could_be_total(system: System, name: str, others: list[str]) -> bool:
    total = sum(system.initial.get(other, 0.0) for other in others)
    if name not in system.initial:
        return name[0] in "NnPT"
    return total > 0 and math.isclose(system.initial[name], total, rel_tol=_ROUNDING)


def _to_counts(system: System, size: float, draft: Draft) -> dict[str, Any]:
    """Rewrite a system in fractions for `size` individuals, and return its claims."""
    if not 0 < size < math.inf:
        raise InputError(f"the population is {size:g}", "Give a positive number.")
    if (largest := max(system.initial.values())) > 1:
        raise InputError(
            f"a population size is for systems in fractions, but a class starts at {largest:g}",
            "Give fractions. For a system in counts, leave the size out or pass --scale.",
        )
    scope = _scope(system, system.definitions)
    varying = {n: f for n, f in system.definitions.items() if scope[n].names & {*system.initial}}
    fractions, written_out = system.equations, {name: scope[name] for name in varying}
    system.definitions = {n: f for n, f in system.definitions.items() if n not in varying}
    taken = {*scope}
    groups = system.totals or [list(fractions)]
    inlined = {name: substitute(expr, written_out) for name, expr in fractions.items()}
    totals = {}
    for group in groups:
        taken.add(name := unused("N", taken))
        totals[name] = group
    sums = {name: add(*map(Name, group)) for name, group in totals.items()}
    if counts := _closed(system, inlined, totals, sums):
        system.equations, system.definitions = counts, sums | system.definitions
        for group in groups:
            total = sum(system.initial[name] for name in group)
            if abs(total - 1) > 1e-9:
                draft.notes.append(f"{listed(group)} sum to {total:.6g}, and were rescaled to 1.")
            system.initial |= {name: _tidy(size * system.initial[name] / total) for name in group}
        if len(groups) > 1:
            draft.tables["populations"] = {f"population_{n}": g for n, g in enumerate(groups, 1)}
        draft.notes.append(
            f"The fractions keep their sum of 1, so they became {size:,g} individuals, and each "
            "who leaves is replaced at once."
        )
        definitions = _formulas(varying)
        return {"units": "fractions", "definitions": definitions, "equations": _formulas(fractions)}
    name = next(iter(totals))
    system.equations = _in_counts(inlined, {name: list(fractions)})
    system.parameters[name] = size
    system.initial = {name: _tidy(size * value) for name, value in system.initial.items()}
    draft.notes.append(
        f"The fractions do not form a closed population, so each became a count out of a fixed "
        f"{name} = {size:,g}."
    )
    return {"equations": _formulas(system.equations)}


def _closed(
    system: System,
    fractions: Mapping[str, Expr],
    totals: Mapping[str, list[str]],
    sums: Mapping[str, Expr],
) -> dict[str, Expr] | None:
    """Return the equations in counts, if each group starts at a sum of 1 and keeps it."""
    if sorted(name for group in totals.values() for name in group) != sorted(fractions):
        return None
    counts = _in_counts(fractions, totals)
    expand = Expansion({**system.definitions, **sums})
    for group in totals.values():
        if abs(sum(system.initial[name] for name in group) - 1) > _ROUNDING:
            return None
        if expand(add(*(counts[name] for name in group))):
            return None
    return counts


def _in_counts(fractions: Mapping[str, Expr], totals: Mapping[str, list[str]]) -> dict[str, Expr]:
    total_of = {name: Name(total) for total, group in totals.items() for name in group}
    shares = {name: divide(Name(name), total) for name, total in total_of.items()}

    def times(total: Expr, expr: Expr) -> Expr:
        match expr:
            case Apply("+", terms):
                return add(*(times(total, term) for term in terms))
            case Apply("neg", (term,)):
                return negate(times(total, term))
        return multiply(total, expr)

    return {name: times(total_of[name], substitute(f, shares)) for name, f in fractions.items()}


def _scope(system: System, definitions: Mapping[str, Expr]) -> Mapping[str, Expr]:
    """Check the names and the sizes of what they stand for, and return the latter."""
    scope = Scope().declaring(system.equations, ("initial",))
    scope = scope.declaring(system.parameters, ("parameters",))
    scope = scope.extended(_formulas(definitions), ("definitions",))
    for name, equation in system.equations.items():
        scope.resolve(formula(equation), ("initial", name))
    return scope.names


def _formulas(exprs: Mapping[str, Expr]) -> dict[str, str | float]:
    return {name: formula(expr) for name, expr in exprs.items()}


def _tidy(count: float) -> float:
    return float(f"{count:.14g}")
