"""Where claims are put to the test: the scenario's own values, and random ones around them."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from epicross.comparison import wording
from epicross.comparison.setting import totals
from epicross.model.codegen import Floats
from epicross.model.departures import well_mixed
from epicross.model.expressions import Expr, evaluate
from epicross.model.parser import parse
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.ode.system import Mask, System

DRAWS = 12
_CANDIDATES = 3000
_SPREADS = (0.3, 1.0, 2.5)
_ROUNDING = 1e-6


class Bench:
    """A scenario at scale 1, for which claims are written.

    Attributes:
        pinned: The parameters that keep their value in every draw.
    """

    def __init__(self, scenario: Scenario, tolerance: float) -> None:
        self.claims = scenario.claims
        self.scale = scenario.scale
        twin = well_mixed(scenario)
        self.scenario = twin.rebuilt(twin.tables() | {"scale": 1.0})
        self.model = self.scenario.model
        self.staged = markovian(self.scenario)
        self.system = System(self.staged.scenario)
        self.scope = self.claims.scope(self.model)
        self.tolerance = tolerance
        self.pinned = self._pinned()

    def _pinned(self) -> dict[str, float]:
        """Keep what is switched off, what stands for a population's size, and numbers of stages."""
        state = self.scenario.state
        sizes = {float(state.sum()), *totals(state, self.model).tolist()} - {1.0}
        durations = (flow.duration for flow in self.model.flows if flow.duration)
        shapes = {name for each in durations if each.shape for name in parse(each.shape).names}
        return {
            name: value
            for name, value in self.scenario.parameters.items()
            if value == 0 or value in sizes or name in shapes
        }

    @cached_property
    def _candidates(self) -> Floats:
        """The scenario's arguments, then valid random ones, ever further from them."""
        chance = np.random.default_rng(0)
        free = [name not in self.pinned for name in self.model.parameters] + [False]
        spreads = np.repeat(_SPREADS, _CANDIDATES // len(_SPREADS))[:, None] * free
        # Half the draws stray little, so that a narrow condition is met somewhere too.
        spreads *= chance.choice([0.2, 1.0], spreads.shape)
        rows = self.scenario.arguments * np.exp(spreads * chance.uniform(-1, 1, spreads.shape))
        return np.vstack([self.scenario.arguments, rows[self.system.is_valid(rows)]])

    def draws(self, exprs: list[Expr], holds: Callable[[Floats], Mask] | None = None) -> Floats:
        """Return rows of arguments at which to test a claim, the scenario's own first.

        A claim without names is about the scenario's own values only.
        """
        rows = self._candidates if any(expr.names for expr in exprs) else self._candidates[:1]
        if holds is not None:
            rows = rows[holds(rows)]
        chosen: Floats = (
            rows[np.unique(np.linspace(0, len(rows) / 2, DRAWS + 1).astype(int))]
            if len(rows) > 2 * DRAWS
            else rows[: DRAWS + 1]
        )
        return chosen

    def values(self, exprs: list[Expr], states: ArrayLike, rows: ArrayLike) -> Floats:
        """Work out claimed formulas, along the last axis."""
        return self.model.array_function(exprs)(0.0, states, rows)

    def allowed(self, expr: Expr, truth: ArrayLike, floor: ArrayLike = 0.0) -> Floats:
        """Return how far a claim may be off: by rounding, or for a number by its last digit."""
        size = np.abs(truth)
        if expr.names:
            return np.asarray(_ROUNDING * size + 1e-3 * _ROUNDING * np.asarray(floor))
        digit = 10.0 ** int(Decimal(repr(evaluate(expr, {}))).normalize().as_tuple().exponent)
        # Tables truncate as often as they round, so a whole unit of the last digit is allowed.
        near = np.maximum(min(digit, 1.0) * (1 + _ROUNDING), _ROUNDING * size)
        return np.asarray(
            np.minimum(near, self.tolerance * np.maximum(size, _ROUNDING * np.asarray(floor)))
        )

    def is_own(self, row: Floats) -> bool:
        return bool(np.array_equal(row, self.scenario.arguments))

    def where(self, row: Floats) -> str:
        """Name the values of a counterexample."""
        if self.is_own(row):
            return "at the scenario's own values"
        values = ", ".join(
            f"{name} = {wording.number(value, 5)}" for name, value in self.named(row).items()
        )
        return f"at {values}"

    def named(self, row: Floats) -> dict[str, float]:
        return dict(zip(self.model.parameters, row.tolist(), strict=False))

    def extent(self, rows: Floats) -> str:
        """Say where a claim was found to hold."""
        own = self.is_own(rows[0])
        places = ["the scenario's own values"] * own
        places += [f"{len(rows) - own} random sets of parameters"] * (len(rows) > own)
        return f"at {wording.listed(places)}"
