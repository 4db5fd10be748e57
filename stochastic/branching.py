"""The multitype branching process that a few cases follow in a large population.

Each carrier class is a type. An individual of type i sets off flow j at the rate d(a_j)/d(x_i),
taken where there are no cases, and is then replaced by itself plus the flow's change.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components

from epicross.model.calculus import derivative
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.stochastic.carriers import lineage

# Slopes are taken just inside the positive side, so that a rate such as `k*I if I > 0` has its own.
_TRACE = 1e-100
_STEEPEST = 1e25
_CRITICAL = 1e-13
_NEWTON_STEPS = 200


@dataclass(frozen=True)
class Branching:
    """A branching process in continuous time.

    Attributes:
        types: The compartments whose members are the individuals.
        positions: Where each type lies in a full state.
        parents: The type that each kind of event happens to.
        rates: The rate of each kind of event, per individual of that type.
        offspring: By event and type, what takes that individual's place.
        arrivals: The rate at which each type appears without a parent. If any is positive, a line
            of cases can end, but no extinction is final.
    """

    types: tuple[str, ...]
    positions: tuple[int, ...]
    parents: NDArray[np.int64]
    rates: Floats
    offspring: NDArray[np.int64]
    arrivals: Floats

    @cached_property
    def drift(self) -> Floats:
        """The matrix A of the mean counts' equation m' = m A."""
        return self._by_parent(self.offspring) - np.diag(self._leaving)

    @cached_property
    def growth_rate(self) -> float:
        """The exponential rate at which the mean number of cases grows."""
        return _abscissa(self.drift)

    @cached_property
    def ultimate(self) -> Floats:
        """For each type, the chance that the line of one index case ends."""
        mortal = self._mortal()
        surviving = np.where(self._can_persist(~mortal), 1.0, 0.0)
        unknown = np.flatnonzero(mortal & (surviving > 0))
        # From certain survival, Newton's method falls monotonically to the root that is wanted.
        for _ in range(_NEWTON_STEPS if unknown.size else 0):
            slope = self._jacobian(surviving)[np.ix_(unknown, unknown)]
            step = np.linalg.solve(slope, self.survival_slope(surviving)[unknown])
            surviving[unknown] = np.clip(surviving[unknown] - step, 0.0, 1.0)
            if np.all(np.abs(step) <= 1e-15):
                break
        return 1.0 - surviving

    def by(self, times: ArrayLike) -> Floats:
        """Return, by time and type, the chance that one index case's line has ended."""
        moments = np.atleast_1d(np.asarray(times, dtype=float))
        if not moments.any():
            return np.zeros((len(moments), len(self.types)))
        start = np.ones(len(self.types))
        path = _integrated(lambda _, surviving: self.survival_slope(surviving), start, max(moments))
        return np.clip(1.0 - path(moments).T, 0.0, 1.0)

    def from_state(self, state: ArrayLike, chances: Floats | None = None) -> Floats:
        """Return the chance that the lines of all cases in a full `state` end.

        Args:
            state: A count for each of the model's compartments.
            chances: The chance for one case of each type, along the last axis, as from `by`.
                The default is `ultimate`.
        """
        counts = np.asarray(state, dtype=float)[list(self.positions)]
        joint: Floats = np.prod((self.ultimate if chances is None else chances) ** counts, axis=-1)
        return joint

    def survival_slope(self, surviving: Floats) -> Floats:
        """Return the backward equation's right side, for each type's chance of survival."""
        # Working with survival keeps the digits that 1 - q would lose near the threshold.
        logs = np.log1p(-np.minimum(surviving, 1 - 2.0**-53))
        after = -np.expm1(self.offspring @ logs)
        return self._by_parent(after) - self._leaving * surviving

    @cached_property
    def _leaving(self) -> Floats:
        return self._by_parent(np.ones(len(self.rates)))

    def _by_parent(self, values: NDArray[np.float64] | NDArray[np.int64]) -> Floats:
        """Sum a value of each event, weighted by its rate, over each type's events."""
        weights = (self.parents == np.arange(len(self.types))[:, None]) * self.rates
        sums: Floats = weights @ values
        return sums

    def _jacobian(self, surviving: Floats) -> Floats:
        slopes = np.empty(self.offspring.shape)
        for column, unit in enumerate(np.eye(len(self.types), dtype=np.int64)):
            others = (1.0 - surviving) ** np.maximum(self.offspring - unit, 0)
            slopes[:, column] = self.offspring[:, column] * others.prod(axis=1)
        return self._by_parent(slopes) - np.diag(self._leaving)

    def _mortal(self) -> NDArray[np.bool_]:
        """Mark the types whose line can end at all."""
        mortal = np.zeros(len(self.types), dtype=bool)
        for _ in self.types:
            mortal[self.parents[~self.offspring[:, ~mortal].any(axis=1)]] = True
        return mortal

    def _can_persist(self, immortal: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Mark the types that lead to an immortal type, or to a set of types that multiplies."""
        begets = self._by_parent(self.offspring) > 0
        count, labels = connected_components(begets, connection="strong")
        persists = immortal.copy()
        for members in (labels == label for label in range(count)):
            block = self.drift[np.ix_(members, members)]
            persists[members] |= _abscissa(block) > _CRITICAL * self._leaving[members].max()
        for _ in self.types:
            persists |= begets[:, persists].any(axis=1)
        return persists


class Linearisation:
    """Derives the branching process of one infection, or of all, around any background."""

    def __init__(self, scenario: Scenario, infection: str | None = None) -> None:
        model = scenario.model
        self.types = lineage(scenario, infection)
        self._arguments = scenario.arguments
        self._positions = model.indices(self.types)
        changes = model.stoichiometry[self._positions].T
        parents, offspring, slopes, unprompted = [], [], [], []
        for flow, change in zip(model.flows, changes, strict=True):
            taken = [name for name in self.types for _ in range(flow.takes.get(name, 0))]
            # An event that takes two cases at once is too rare to matter while cases are few.
            if not change.any() or len(taken) > 1:
                continue
            unprompted.append((flow.rate, change, bool(taken)))
            for name in taken or [name for name in self.types if name in flow.rate.names]:
                parents.append(self.types.index(name))
                offspring.append(change + (np.array(self.types) == name))
                slopes.append(derivative(flow.rate, name))
        width = len(self.types)
        self._parents = np.array(parents, dtype=np.int64)
        self._offspring = np.array(offspring, dtype=np.int64).reshape(len(parents), width)
        self._slopes = model.scalar_function(slopes)
        self._rates = model.scalar_function(rate for rate, _, _ in unprompted)
        self._changes = np.array([row for _, row, _ in unprompted]).reshape(len(unprompted), width)
        self._takes = np.array([takes for _, _, takes in unprompted], dtype=bool)

    def around(
        self, background: ArrayLike, arguments: ArrayLike | None = None, time: float = 0.0
    ) -> Branching | None:
        """Return the process, or None if cases do not act independently however few they are."""
        state = np.array(background, dtype=float)
        values = np.asarray(self._arguments if arguments is None else arguments).tolist()
        state[self._positions] = 0.0
        unprompted = np.array(self._rates(time, state.tolist(), values))
        state[self._positions] = _TRACE
        slopes = np.array(self._slopes(time, state.tolist(), values))
        if np.any(unprompted[self._takes] > 0) or not np.all(np.abs(slopes) < _STEEPEST):
            return None
        kept = slopes > np.sqrt(_TRACE)
        return Branching(
            self.types,
            tuple(self._positions),
            self._parents[kept],
            slopes[kept],
            self._offspring[kept],
            unprompted[~self._takes] @ self._changes[~self._takes],
        )


def branching(
    scenario: Scenario,
    background: ArrayLike,
    infection: str | None = None,
    *,
    arguments: ArrayLike | None = None,
) -> Branching | None:
    """Derive the branching process that a few cases follow.

    Args:
        scenario: The model and its values.
        background: The state that the cases enter, in counts: free of disease, or holding a
            resident infection. Its counts of the process's own types are ignored.
        infection: One infection, with whatever can regenerate it; by default all together.
        arguments: Other values than ``scenario.arguments``.

    Returns:
        The process, or None where a rate is not proportional to a few cases, as with ``sqrt(I)``.
    """
    return Linearisation(scenario, infection).around(background, arguments)


def ending_chances(
    pieces: Sequence[tuple[float, float, Callable[[float], Branching]]], afterwards: Floats
) -> Floats:
    """Return each type's chance that its line ends, where the process changes with time.

    Args:
        pieces: In order, the start and end of each smooth stretch, and its process at any time.
        afterwards: Each type's chance at the last end. Zeros ask for extinction by then.
    """
    surviving = 1.0 - afterwards
    for start, end, process in reversed(pieces):

        def backward(
            age: float, now: Floats, end: float = end, at: Callable[[float], Branching] = process
        ) -> Floats:
            return at(end - age).survival_slope(now)

        surviving = _integrated(backward, surviving, end - start)(end - start)
    return np.clip(1.0 - surviving, 0.0, 1.0)


def _integrated(
    slope: Callable[[float, Floats], Floats], start: Floats, span: float
) -> Callable[[ArrayLike], Floats]:
    solution = solve_ivp(
        slope, (0.0, span), start, method="LSODA", rtol=1e-11, atol=1e-13, dense_output=True
    )
    path: Callable[[ArrayLike], Floats] = solution.sol  # type: ignore[assignment]
    return path


def _abscissa(matrix: Floats) -> float:
    return float(np.linalg.eigvals(matrix).real.max(initial=-np.inf))
