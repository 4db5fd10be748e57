"""Reproduction numbers as formulas.

Sympy cannot be interrupted off the main thread, and a clock would make results depend on the
machine. So the work is bounded by size: elimination never expands a product, and only small
results are factorised. Each formula is checked against the numerical value before it is returned.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from epicross.model.calculus import derivative
from epicross.model.codegen import Floats
from epicross.model.errors import EpicrossError
from epicross.model.expressions import (
    SCALE,
    TIME,
    ZERO,
    Expr,
    Number,
    add,
    apply,
    divide,
    evaluate,
    multiply,
    substitute,
)
from epicross.model.symbolic import from_sympy, symbol, to_sympy
from epicross.ode.disease_free import disease_free
from epicross.ode.system import Mask, System
from epicross.ode.thresholds import carriers_of, new_cases, next_generation, reproduction_number

Symbolic = Any

_MOST_CLASSES = 40
_MOST_NODES = 3000
_MOST_NODES_SHOWN = 400
_MOST_TERMS_FACTORISED = 200
_MOST_SYMBOLS_FACTORISED = 14


class _TooLargeError(Exception):
    """The formula would be too long to read, or has no closed form."""


def formula(system: System, infection: str | None = None) -> Expr | None:
    """Return R0, or one infection's number, in the parameters; None if it is out of reach.

    A compartment that is left in the formula stands for its disease-free count.
    """
    if len(system.start) > _MOST_CLASSES:
        return None
    general = _in_general_position(system)
    try:
        expr = _spectral_radius(general, disease_free(general), infection)
    except (_TooLargeError, EpicrossError, TypeError, np.linalg.LinAlgError):
        return None
    return expr if all(_agrees(expr, each, infection) for each in (system, general)) else None


def _in_general_position(system: System) -> System:
    """Move the parameters off zeros and coincidences, so that the formula holds at any values."""
    factors = np.append(np.linspace(0.9, 0.99, len(system.arguments) - 1), 1.0)
    arguments = system.arguments * factors
    for index in np.flatnonzero(arguments == 0):
        trial = arguments.copy()
        trial[index] = 0.01 * factors[index]
        if np.isfinite(disease_free(system, trial)).all():
            arguments = trial
    moved = system.at(arguments)
    return moved if np.isfinite(disease_free(moved)).all() else system


def _agrees(expr: Expr, system: System, infection: str | None) -> bool:
    state, model = disease_free(system), system.model
    names = (TIME.id, *model.compartments, *model.arguments)
    values = dict(
        zip(names, (system.time, *state.tolist(), *system.arguments.tolist()), strict=True)
    )
    number = float(reproduction_number(system, state, infection=infection))
    return math.isclose(evaluate(expr, values), number, rel_tol=1e-8, abs_tol=1e-12)


def _spectral_radius(system: System, state: Floats, infection: str | None) -> Expr:
    """Take each group of classes that sustain one another alone, and then the largest."""
    classes = carriers_of(system, infection)
    new, moves = next_generation(system, state, classes, infection=infection)
    _, labels = connected_components((new != 0) | (moves != 0), connection="strong")
    at_rest, totals = _disease_free(system, state), _totals_named(system, state)

    def finished(value: Symbolic) -> Expr:
        value = _tidied(_tidied(value).xreplace(at_rest)).xreplace(totals)
        return from_sympy(_bounded(value, _MOST_NODES_SHOWN))

    radii = []
    for group in np.unique(labels):
        block = classes.copy()
        block[classes] = labels == group
        if np.any(new[np.ix_(labels == group, labels == group)]):
            radii.append(
                _largest_root(*map(finished, _invariants(system, state, block, infection)))
            )
    radii = list(dict.fromkeys(radii)) or [ZERO]
    return apply("max", *radii) if len(radii) > 1 else radii[0]


def _largest_root(trace: Expr, gap: Expr = ZERO, cross: Expr = ZERO) -> Expr:
    if cross == ZERO:
        return trace
    if trace == ZERO:
        return apply("sqrt", cross)
    root = apply("sqrt", add(apply("^", gap, Number(2.0)), multiply(Number(4.0), cross)))
    return divide(add(trace, root), Number(2.0))


def _invariants(
    system: System, state: Floats, block: Mask, infection: str | None
) -> tuple[Symbolic, ...]:
    """Return the trace of a next-generation matrix K; for rank 2, also K11 - K22 and K12*K21."""
    model = system.model
    births = new_cases(model, infection)
    numbers = next_generation(system, state, block, infection=infection)
    sizes = np.abs(np.linalg.eigvals(numbers[0] @ np.linalg.inv(numbers[1])))
    entered = np.flatnonzero(numbers[0].any(axis=1)).tolist()
    rank_one = np.sum(sizes > 1e-7 * sizes.max()) == 1
    if not rank_one and len(entered) != 2:
        raise _TooLargeError
    new = _linearised(system, state, births[block], block)
    moves = _linearised(system, state, (births - model.stoichiometry)[block], block)
    stays = {j: _solved(moves, [int(i == j) for i in range(len(moves))]) for j in entered}

    def offspring(i: int, j: int) -> Symbolic:
        return sympy.Add(*(rate * stay for rate, stay in zip(new[i], stays[j], strict=True)))

    trace = sympy.Add(*(offspring(i, i) for i in entered))
    if rank_one:
        return (trace,)
    i, j = entered
    return trace, offspring(i, i) - offspring(j, j), offspring(i, j) * offspring(j, i)


def _linearised(
    system: System, state: Floats, steps: Floats, columns: Mask
) -> list[list[Symbolic]]:
    names = np.array(system.model.compartments)[columns].tolist()
    balances = _balances(system, steps)
    return [[_at(system, state, derivative(row, name)) for name in names] for row in balances]


def _balances(system: System, steps: Floats) -> list[Expr]:
    rates = [flow.rate for flow in system.model.flows]
    return [
        add(*(multiply(Number(float(step)), rate) for step, rate in zip(row, rates, strict=True)))
        for row in steps
    ]


def _at(system: System, state: Floats, expr: Expr) -> Symbolic:
    """Convert to sympy, with the classes that are empty at `state` set to zero."""
    empty = np.array(system.model.compartments)[state == 0].tolist()
    fixed = dict.fromkeys(empty, ZERO) | {SCALE.id: Number(system.scenario.scale)}
    expr = substitute(expr, fixed | {TIME.id: Number(system.time)})
    if expr.size > _MOST_NODES:
        raise _TooLargeError
    value = to_sympy(expr)
    # Such as p*k + (1 - p)*k, where one stage's exit is split in two.
    plain = sympy.expand(value) if _terms(value) <= _MOST_TERMS_FACTORISED else value
    return min(plain, value, key=sympy.count_ops)


def _disease_free(system: System, state: Floats) -> dict[Symbolic, Symbolic]:
    """Solve for the disease-free counts, if their equations are linear."""
    occupied = state > 0
    unknowns = [symbol(name) for name in np.array(system.model.compartments)[occupied].tolist()]
    steps = system.model.stoichiometry[occupied].astype(float)
    equations = [_at(system, state, balance) for balance in _balances(system, steps)]
    for pivot, total in _laws(system, state).items():
        equations[unknowns.index(pivot)] = total - _total_symbol(pivot)
    matrix = [[equation.diff(unknown) for unknown in unknowns] for equation in equations]
    if system.drifts or any(entry.has(*unknowns) for row in matrix for entry in row):
        return {}
    targets = [-equation.xreplace(dict.fromkeys(unknowns, sympy.S.Zero)) for equation in equations]
    return dict(zip(unknowns, map(_tidied, _solved(matrix, targets)), strict=True))


def _laws(system: System, state: Floats) -> dict[Symbolic, Symbolic]:
    """Return each sum that is conserved without infection, by its first class."""
    laws = {}
    for law in system.laws_within(state > 0) * (state > 0):
        terms = [
            (sympy.Rational(f"{law[i]:.12g}"), symbol(system.model.compartments[i]))
            for i in np.flatnonzero(law)
        ]
        if terms:
            laws[terms[0][1]] = sympy.Add(*(weight * name for weight, name in terms))
    return laws


def _total_symbol(pivot: Symbolic) -> Symbolic:
    return symbol(f"$total {pivot.name}")


def _totals_named(system: System, state: Floats) -> dict[Symbolic, Symbolic]:
    return {_total_symbol(pivot): total for pivot, total in _laws(system, state).items()}


def _solved(matrix: Sequence[Sequence[Symbolic]], targets: Sequence[Symbolic]) -> list[Symbolic]:
    """Solve a linear system by elimination, leaving every product as it is."""
    rows = [[*row, sympy.S(target)] for row, target in zip(matrix, targets, strict=True)]
    pivots, unsolved = [], list(range(len(rows)))
    while unsolved:
        choices = [(row, column) for row in rows for column in unsolved if row[column] != 0]
        if not choices:
            raise _TooLargeError
        pivot, column = min(
            choices,
            key=lambda each: (sum(map(bool, each[0][:-1])), sum(bool(r[each[1]]) for r in rows)),
        )
        unsolved.remove(column)
        pivots.append((pivot, column))
        rows = [_cleared(row, pivot, column) for row in rows if row is not pivot]
    solution = [sympy.S.Zero] * len(pivots)
    for pivot, column in reversed(pivots):
        known = sympy.Add(*(entry * value for entry, value in zip(pivot, solution, strict=False)))
        solution[column] = _bounded((pivot[-1] - known) / pivot[column])
    return solution


def _cleared(row: list[Symbolic], pivot: list[Symbolic], column: int) -> list[Symbolic]:
    ratio = row[column] / pivot[column]
    cleared = [_bounded(entry - ratio * above) for entry, above in zip(row, pivot, strict=True)]
    cleared[column] = sympy.S.Zero
    return cleared


def _bounded(value: Symbolic, limit: int = _MOST_NODES) -> Symbolic:
    if any(count > limit for count, _ in enumerate(sympy.preorder_traversal(value))):
        raise _TooLargeError
    return value


def _tidied(value: Symbolic) -> Symbolic:
    """Return the shortest of a few forms, each cheap to reach."""
    forms = [_bounded(value), sympy.factor_terms(value)]
    if sympy.count_ops(value) < _MOST_NODES_SHOWN:
        forms.append(joined := sympy.together(value))
        parts = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(joined)]
        few_symbols = all(len(part.free_symbols) <= _MOST_SYMBOLS_FACTORISED for part in parts)
        if few_symbols and sum(map(_terms, parts)) <= _MOST_TERMS_FACTORISED:
            forms.append(sympy.factor(joined))
    return min(reversed(forms), key=_length)


def _length(value: Symbolic) -> int:
    """Count the operations, and a fraction inside a sum as several more."""
    sums = (node for node in sympy.preorder_traversal(value) if node.is_Add)
    nested = sum(sympy.fraction(term)[1] != 1 for node in sums for term in node.args)
    return int(sympy.count_ops(value)) + 8 * nested


def _terms(value: Symbolic) -> float:
    """Bound the number of terms once multiplied out; infinite for all but a small polynomial."""
    if value.is_Add:
        return sum(map(_terms, value.args))
    if value.is_Mul:
        return math.prod(map(_terms, value.args))
    if value.is_Pow and value.exp.is_Integer and 0 < value.exp < 5:
        return float(_terms(value.base) ** int(value.exp))
    return 1 if value.is_Atom else math.inf
