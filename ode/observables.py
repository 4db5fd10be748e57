"""Quantities read off a path: any expression, which may also count a transition's events."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from epicross.model import codegen
from epicross.model.codegen import Floats
from epicross.model.errors import InputError, Key, require_known
from epicross.model.expressions import Expr
from epicross.model.model import Model
from epicross.model.parser import parse
from epicross.ode.integrate import Path

Rows = NDArray[np.intp] | slice

_COUNTER = re.compile(r"\b(incidence|cumulative)\s*\(([^()]*)\)")


@dataclass(frozen=True)
class Counter:
    """The events of some transitions, by position: within a period, or else since time 0."""

    transitions: tuple[int, ...]
    periodic: bool


@dataclass(frozen=True)
class Observable:
    """An expression in which ``incidence(name)`` and ``cumulative(name)`` count events.

    Attributes:
        text: As it was written.
        expr: The expression, with a variable in place of each count.
        variables: The compartments, and then a name for each of `counters`.
        arguments: The model's arguments.
    """

    text: str
    expr: Expr
    variables: tuple[str, ...]
    arguments: tuple[str, ...]
    counters: tuple[Counter, ...]

    @classmethod
    def parse(cls, text: str, model: Model, key: Key) -> Observable:
        """Check `text` against the model. Errors are reported at `key`."""
        counters: dict[str, Counter] = {}

        def stand_in(call: re.Match[str]) -> str:
            known = list(model.transitions)
            names = [require_known(n.strip(), known, "transition", key) for n in call[2].split("+")]
            variable = f"{call[1]}_{len(counters) + 1}"
            while variable in model.scope.names or variable in text:
                variable += "_"
            counters[variable] = Counter(tuple(map(known.index, names)), call[1] == "incidence")
            return variable

        formula = _COUNTER.sub(stand_in, text)
        try:
            bare = parse(formula).names & (model.transitions.keys() - model.scope.names.keys())
        except InputError as error:
            raise error.at(key) from None
        if bare:
            name = min(bare)
            raise InputError(
                f"'{name}' is a transition, so say how its events are counted",
                f"Write incidence({name}) for each period, or cumulative({name}) since time 0.",
                key,
            )
        expr = model.scope.declaring(counters, key).resolve(formula, key)
        variables = (*model.compartments, *counters)
        return cls(text, expr, variables, model.arguments, tuple(counters.values()))

    @property
    def periodic(self) -> bool:
        """Whether it counts events within periods, and so has no value at an instant."""
        return any(counter.periodic for counter in self.counters)

    def on(
        self, path: Path, rows: Rows = slice(None), periods: tuple[Rows, Rows] | None = None
    ) -> Floats:
        """Return its values at `rows` of a path, which must have tallies if it has counters.

        `periods` gives the rows at which each period opens and closes.
        """
        columns = [path.states[rows]]
        for counter in self.counters:
            assert path.tallies is not None
            events = path.tallies[:, counter.transitions].sum(axis=1, keepdims=True)
            if counter.periodic and periods is not None:
                columns.append(events[periods[1]] - events[periods[0]])
            else:
                columns.append(events[rows])
        function = _compiled(self.expr, self.variables, self.arguments)
        return function(path.times[rows], np.hstack(columns), path.arguments[rows])[:, 0]


def peak(times: Floats, values: Floats) -> tuple[float, float]:
    """Return the time and height of the maximum, by a parabola through the points around it."""
    top = int(values.argmax())
    if 0 < top < len(values) - 1:
        offsets, near = times[top - 1 : top + 2] - times[top], values[top - 1 : top + 2]
        left, right = np.diff(near) / np.diff(offsets)
        bend = (right - left) / (offsets[2] - offsets[0])
        if bend < 0:
            slope = left - bend * offsets[0]
            return float(times[top] - slope / (2 * bend)), float(near[1] - slope**2 / (4 * bend))
    return float(times[top]), float(values[top])


@lru_cache(maxsize=256)
def _compiled(
    expr: Expr, variables: tuple[str, ...], arguments: tuple[str, ...]
) -> codegen.ArrayFunction:
    return codegen.array_function([expr], variables, arguments)
