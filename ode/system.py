"""A scenario's ODE with time frozen, for work on many states and parameter values at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epicross.model.calculus import derivative
from epicross.model.codegen import ArrayFunction, Floats
from epicross.model.expressions import (
    SCALE,
    ZERO,
    Apply,
    Expr,
    Name,
    Number,
    add,
    apply,
    divide,
    multiply,
    negate,
    substitute,
    walk,
)
from epicross.model.model import Model
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.model.transitions import Flow
from epicross.ode.switches import RAMP, ramped

Mask = NDArray[np.bool_]
Groups = tuple[tuple[int, ...], ...]

_LAST_DROP = multiply(Number(1e-9), SCALE)
"""The count at which an outflow that does not vanish with its source is halved."""
_RAMP_WIDTH = Number(1e-5)
_NEGLIGIBLE = 1e-60
_ROUNDING = 1e-12


class Terms:
    """The rates whose balance is the ODE: the model's flows first, then any that analysis adds.

    Attributes:
        exprs: The rates.
        stoichiometry: The change of each compartment (rows) at each rate (columns).
        may_vanish: Which rates can be zero while every class that they involve is occupied.
    """

    def __init__(
        self, model: Model, normalised: Groups, counters: tuple[int, ...], guarded: bool = True
    ) -> None:
        self._model = model
        guards = zip(model.flows, model.rates, strict=True)
        rates = [_continuous(flow, guard if guarded else None, model) for flow, guard in guards]
        columns = list(model.stoichiometry.T.astype(float))
        unsigned = [_may_vanish(flow.rate, model) for flow in model.flows]
        for index in np.flatnonzero(unsigned):
            # Newton's method needs one sign for each term, even where the model makes no sense.
            rates.append(apply("max", negate(rates[index]), ZERO))
            rates[index] = apply("max", rates[index], ZERO)
            columns.append(-columns[index])
        self.reversals = slice(len(model.flows), len(rates))
        for group in normalised:
            _add_dilution(model, group, rates, columns)
        self.exprs = tuple(rates)
        self.stoichiometry = np.array(columns).reshape(len(rates), len(model.compartments)).T
        self.stoichiometry[list(counters)] = 0.0
        self.may_vanish = np.array([_may_vanish(rate, model) for rate in rates], dtype=bool)
        self.may_vanish[: len(unsigned)] = unsigned
        self.rates = model.array_function(rates)

    @cached_property
    def slopes(self) -> tuple[list[int], list[int], ArrayFunction]:
        """The rate, the compartment and the value of each derivative that is not always zero."""
        index = self._model.index
        pairs = [
            (row, name)
            for row, rate in enumerate(self.exprs)
            for name in sorted(rate.names & index.keys())
        ]
        values = self._model.array_function(derivative(self.exprs[row], n) for row, n in pairs)
        return [row for row, _ in pairs], [index[name] for _, name in pairs], values


_terms = lru_cache(maxsize=64)(Terms)


class System:
    """The right-hand side, its Jacobian and its conservation laws.

    States and arguments lie along the last axis, and other axes broadcast.

    Args:
        scenario: The scenario. Its durations are expanded into stages.
        arguments: Stands in for ``scenario.arguments``.
        start: Stands in for the initial state, which fixes the conserved totals.
        time: The value of `t` in the rates.
        normalised: Groups of compartments whose total is held, so that they stand for fractions.

    Attributes:
        scenario: The scenario, in stages. Every state follows its compartments.
        size: The scale of the counts.
    """

    def __init__(
        self,
        scenario: Scenario,
        arguments: ArrayLike | None = None,
        *,
        start: ArrayLike | None = None,
        time: float = 0.0,
        normalised: Groups = (),
    ) -> None:
        self.scenario = markovian(scenario).scenario if scenario.structure.timers else scenario
        self.model = self.scenario.model
        self.arguments = np.asarray(scenario.arguments if arguments is None else arguments, float)
        self.start = np.asarray(self.scenario.state if start is None else start, float)
        self.time = time
        self.normalised = normalised
        self.size = float(self.start.sum()) or scenario.scale

    def __reduce__(self) -> tuple[Any, ...]:
        rebuild = partial(System, start=self.start, time=self.time, normalised=self.normalised)
        return rebuild, (self.scenario, self.arguments)

    def at(self, arguments: ArrayLike) -> System:
        """Return the system at other arguments."""
        return System(
            self.scenario, arguments, start=self.start, time=self.time, normalised=self.normalised
        )

    def varied(self, name: str, values: ArrayLike) -> Floats:
        """Return a row of arguments for each of a parameter's `values`."""
        values = np.asarray(values, dtype=float)
        rows = np.tile(self.arguments, (*values.shape, 1))
        rows[..., self.model.parameters.index(name)] = values
        return rows

    @cached_property
    def terms(self) -> Terms:
        return _terms(self.model, self.normalised, self.counters)

    @cached_property
    def counters(self) -> tuple[int, ...]:
        """Compartments that only add up, such as the dead of an open population.

        They would forbid every endemic equilibrium, so they are held still.
        """
        read = {name for flow in self.model.flows for name in (*flow.rate.names, *flow.takes)}
        sinks = [index for name, index in self.model.index.items() if name not in read]
        if not sinks:
            return ()
        laws = self._laws(_terms(self.model, (), ()), self.samples)
        return tuple(index for index in sinks if not laws[:, index].any())

    @cached_property
    def carrying(self) -> Mask:
        """Which compartments carry an infection."""
        return self.mask(self.model.carriers)

    def mask(self, names: Sequence[str]) -> Mask:
        """Mark some compartments."""
        return np.isin(self.model.compartments, names)

    def rates(self, states: ArrayLike, arguments: ArrayLike | None = None) -> Floats:
        """Return the value of each of `terms`."""
        return self.terms.rates(self.time, states, self._given(arguments))

    def change(self, states: ArrayLike, arguments: ArrayLike | None = None) -> Floats:
        """Return each compartment's rate of change."""
        return np.asarray(self.rates(states, arguments) @ self.terms.stoichiometry.T)

    def slopes(
        self, states: ArrayLike, arguments: ArrayLike | None = None, *, guarded: bool = True
    ) -> Floats:
        """Return the derivative of each term (rows) by each compartment, from above at zero.

        Unless `guarded`, a fixed outflow is taken as fixed even where its source is empty.
        """
        plain = not guarded and self.model.rates != tuple(flow.rate for flow in self.model.flows)
        terms = _terms(self.model, self.normalised, self.counters, False) if plain else self.terms
        rows, columns, function = terms.slopes
        values = function(self.time, self.lifted(states), self._given(arguments))
        matrix = np.zeros((*values.shape[:-1], *self.terms.stoichiometry.T.shape))
        matrix[..., rows, columns] = np.where(np.abs(values) < _NEGLIGIBLE, 0.0, values)
        return matrix

    def jacobian(self, states: ArrayLike, arguments: ArrayLike | None = None) -> Floats:
        """Return the derivative of `change`."""
        return np.asarray(self.terms.stoichiometry @ self.slopes(states, arguments))

    def lifted(self, states: ArrayLike) -> Floats:
        """Put a trace in each empty class, with carriers rare even in an empty population."""
        return np.where(np.equal(states, 0), np.where(self.carrying, 1e-100, 1e-80), states)

    @cached_property
    def samples(self) -> Floats:
        """A fixed set of states in general position, for telling what holds identically."""
        count = len(self.start)
        generator = np.random.default_rng(0)
        exponents = generator.uniform(-4, 0.5, (2 * count + 8, count))
        return self.size * 10**exponents

    @cached_property
    def laws(self) -> Floats:
        """The conserved sums, a row of weights each, in reduced echelon form.

        They are found from the rates, so births that happen to balance deaths give one too.
        """
        return self.laws_within(np.ones(len(self.start), dtype=bool))

    def laws_within(self, present: Mask) -> Floats:
        """Return the sums that are conserved while only the `present` classes are occupied."""
        return self._laws(self.terms, self.samples * present)

    def eigenvalues(
        self, states: ArrayLike, arguments: ArrayLike | None = None, within: Mask | None = None
    ) -> NDArray[np.complex128]:
        """Return the eigenvalues, leading one first, without the zeros due to conservation.

        `within` keeps to the invariant face on which only those classes are occupied.
        """
        kept = np.ones(len(self.start), dtype=bool) if within is None else within
        laws = echelon(self.laws[:, kept])
        pivots = np.argmax(laws != 0, axis=1) if laws.size else np.empty(0, dtype=int)
        free = np.delete(np.arange(kept.sum()), pivots)
        link = np.eye(kept.sum())[:, free]
        link[pivots] = -laws[:, free]
        jacobian = self.jacobian(states, arguments)[..., kept, :][..., kept]
        values = np.linalg.eigvals(np.nan_to_num(jacobian[..., free, :] @ link))
        return np.sort_complex(values)[..., ::-1]

    @cached_property
    def fractional(self) -> System | None:
        """The system of fractions, if some population grows or shrinks with no scale of its own."""
        if self.normalised:
            return self
        members = [self.model.indices(names) for names in self.model.populations.values()]
        populations = [tuple(i for i in group if i not in self.counters) for group in members]
        groups = [group for group in populations if self._is_scale_free(group)]
        everyone = tuple(sorted(index for group in populations for index in group))
        if not groups and self._is_scale_free(everyone):
            groups = [everyone]
        stoichiometry = self.model.stoichiometry
        groups = [g for g in groups if len(g) > 1 and stoichiometry[list(g)].sum(axis=0).any()]
        if not groups:
            return None
        return System(
            self.scenario, self.arguments, start=self.start, time=self.time, normalised=(*groups,)
        )

    @cached_property
    def drifts(self) -> bool:
        """Whether some population's total changes exponentially, so that only fractions settle."""
        return self.fractional is not None and len(self.fractional.laws) > len(self.laws)

    def growth_rates(self, states: ArrayLike, arguments: ArrayLike | None = None) -> Floats:
        """Return the exponential growth rate of each normalised group's true total."""
        rates = self.rates(states, arguments)[..., : len(self.model.flows)]
        growths = []
        for group in map(list, self.normalised):
            steps = self.model.stoichiometry[group].sum(axis=0)
            net, gross = rates @ steps, rates @ np.abs(steps)
            total = np.asarray(states)[..., group].sum(axis=-1)
            growths.append(np.where(np.abs(net) > 1e-10 * gross, net / total, 0.0))
        return np.stack(growths, axis=-1)

    def named_growth_rates(self, state: Floats) -> dict[str, float]:
        """Return `growth_rates` at one state, by the name of each population."""
        rates = self.growth_rates(state).tolist() if self.normalised else []
        names, population_of = self.model.compartments, self.model.population_of
        pairs = zip(self.normalised, rates, strict=True)
        return {population_of[names[index]]: rate for group, rate in pairs for index in group}

    def is_valid(self, arguments: ArrayLike) -> Mask:
        """Say which rows of arguments make sense: a share above 1 gives a negative rate."""
        flows = len(self.model.flows)
        rates = self.rates(self.samples[0], arguments)[..., :flows]
        backwards = self.rates(self.start, arguments)[..., self.terms.reversals]
        valid = np.all(np.isfinite(rates) & (rates >= 0), axis=-1) & np.all(backwards <= 0, axis=-1)
        return np.asarray(valid)

    def _given(self, arguments: ArrayLike | None) -> ArrayLike:
        return self.arguments if arguments is None else arguments

    def _laws(self, terms: Terms, samples: Floats) -> Floats:
        rates = np.nan_to_num(terms.rates(self.time, samples, self.arguments), posinf=0, neginf=0)
        gross = np.abs(rates).sum(axis=1, keepdims=True)
        changes = rates @ terms.stoichiometry.T / np.where(gross > 0, gross, 1.0)
        _, sizes, directions = np.linalg.svd(changes, full_matrices=False)
        return echelon(directions[sizes < _ROUNDING / 10])

    def _is_scale_free(self, group: tuple[int, ...]) -> bool:
        """Say whether resizing a group resizes its own flows alike, and touches no others."""
        if not self.start[list(group)].sum():
            return False
        factors = np.ones(len(self.start))
        factors[list(group)] = 4.0
        inside = np.abs(self.model.stoichiometry[list(group)]).sum(axis=0) > 0
        before, after = (self.rates(self.samples[:4] * f)[:, : len(inside)] for f in (1.0, factors))
        return np.allclose(after, before * np.where(inside, 4.0, 1.0), rtol=_ROUNDING, atol=0)


def echelon(rows: Floats) -> Floats:
    """Return the reduced row echelon form, without zero rows and with round weights restored."""
    rows, rank = rows.copy(), 0
    for column in range(rows.shape[1]):
        if rank == len(rows):
            break
        best = rank + int(np.abs(rows[rank:, column]).argmax())
        if abs(rows[best, column]) > 1e-6:
            pivot = rows[best] / rows[best, column]
            rows[best] = rows[rank]
            rows -= np.outer(rows[:, column], pivot)
            rows[rank] = pivot
            rank += 1
    rounded = np.round(rows[:rank], 3) + 0.0
    return np.where(np.abs(rows[:rank] - rounded) < 1e-6, rounded, rows[:rank])


def _continuous(flow: Flow, guarded: Expr | None, model: Model) -> Expr:
    """Return a rate with its jumps made steep ramps, among them any stop at an empty source."""
    rate = ramped(flow.rate, model.index.keys())
    rate = substitute(rate, {RAMP.id: _RAMP_WIDTH}) if RAMP.id in rate.names else rate
    if guarded in (None, flow.rate):
        return rate
    return multiply(rate, *(divide(Name(n), add(Name(n), _LAST_DROP)) for n in flow.takes))


def _may_vanish(rate: Expr, model: Model) -> bool:
    """Say whether a rate is more than sums, products and powers, in what varies with the state."""
    return any(
        isinstance(node, Apply) and node.op not in ("+", "*", "/", "^", "exp", "sqrt", "min")
        for node in walk(rate)
        if node.names & model.index.keys()
    )


def _add_dilution(
    model: Model, group: tuple[int, ...], rates: list[Expr], columns: list[Floats]
) -> None:
    """Add the terms that share out a group's gains and losses, so that its total stays put."""
    members = [Name(model.compartments[index]) for index in group]
    steps = [float(column[list(group)].sum()) for column in columns]
    pairs = list(zip(steps, rates, strict=True))
    for sign in (1.0, -1.0):
        total = add(*(multiply(Number(abs(step)), r) for step, r in pairs if sign * step > 0))
        for index, member in zip(group, members, strict=True):
            rates.append(divide(multiply(total, member), add(*members)))
            columns.append(-sign * np.eye(len(model.compartments))[index])
