"""Finds the sign of a rate by trying it at many states.

Algebra cannot tell that ``P*(P - 1)`` or ``1 + a*cos(t)`` is never negative. A negative value that
the trial misses is not lost: every engine stops at it, and names the transition.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epicross.model.codegen import Floats, array_function
from epicross.model.expressions import TIME, Expr, substitute
from epicross.model.names import Scope

_POINTS = 400
_LONGEST_TIME = 1000.0
# Below this total, whole initial values are more likely concentrations than individuals.
_FEWEST_INDIVIDUALS = 20


class Probe:
    """A fixed set of states and times around a model's start, at its own parameters.

    A parameter takes its first value, and any number that one of `changes` sets it to.
    """

    def __init__(
        self,
        initial: Mapping[str, float],
        parameters: Mapping[str, float],
        definitions: Mapping[str, str | float],
        changes: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self._scope = (
            Scope()
            .declaring(initial, ("initial",))
            .declaring(parameters, ("parameters",))
            .extended(definitions, ("definitions",))
        )
        random = np.random.default_rng(0)
        states = _states(np.array(list(initial.values()), dtype=float), random)
        values = {name: [value] for name, value in parameters.items()}
        for change in changes:
            for name, value in change["set"].items():
                if name in values and not isinstance(value, str):
                    values[name].append(value)
        self._columns = {
            TIME.id: _LONGEST_TIME * random.random(_POINTS) ** 3,
            "pi": np.full(_POINTS, np.pi),
            **dict(zip(initial, states.T, strict=True)),
            **{name: random.choice(each, _POINTS) for name, each in values.items()},
        }
        self.varying = {*initial} | {
            name for name in definitions if self._scope.names[name].names & initial.keys()
        }

    def values(self, expr: Expr, empty: str | None = None) -> Floats:
        """Return an expression's finite values at the points, with one compartment emptied."""
        expr = substitute(expr, self._scope.names)
        names = sorted(expr.names - {TIME.id})
        points = np.zeros((_POINTS, len(names)))
        for position, name in enumerate(names):
            points[:, position] = 0.0 if name == empty else self._columns[name]
        values = array_function([expr], names, [])(self._columns[TIME.id], points, [])[:, 0]
        return values[np.isfinite(values)]

    def sign(self, expr: Expr) -> int:
        """Return 1 if never negative, else -1 if never positive, else 0."""
        values = self.values(expr)
        return 1 if (values >= 0).all() else -1 if (values <= 0).all() else 0

    def drains(self, rate: Expr, compartment: str) -> bool:
        """Say whether a loss at this rate goes on when the compartment is empty."""
        return bool((self.values(rate, empty=compartment) > 0).any())


def _states(start: Floats, random: np.random.Generator) -> Floats:
    """Return the start, states near it, and states in which any class may be the largest."""
    total = start.sum() or 1.0
    shape = (_POINTS, len(start))
    centres = np.where((random.random((_POINTS, 1)) < 0.5) & (start > 0), start, total)
    # A few reach far, since a population may grow to a capacity well above its start.
    decades = random.uniform(-4, random.choice([2, 2, 10], (_POINTS, 1)), shape)
    with np.errstate(over="ignore"):
        states = centres * 10**decades * (random.random(shape) > 0.1)
    states[0] = start
    are_counts = total >= _FEWEST_INDIVIDUALS and (start == np.rint(start)).all()
    return np.rint(states) if are_counts else states
