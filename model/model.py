"""The model: compartments and the flows between them, apart from any values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.model import codegen, limits
from epicross.model.errors import InputError, require_known
from epicross.model.expressions import (
    SCALE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Name,
    Number,
    add,
    apply,
    multiply,
    negate,
    walk,
)
from epicross.model.names import Scope
from epicross.model.roles import emptied, with_roles
from epicross.model.transitions import Flow, Transition, flows_of

DEFAULT_POPULATION = "individual"
_COLUMN_NAMES = ("run", "time")
_PARTIAL = ("log", "sqrt", "^", "exp", "tan")


class Model:
    """The structure that every engine runs. It is checked when built and never changes.

    Compiled functions take ``(t, x, p)``: `x` follows `compartments`, and `p` follows `arguments`,
    which is the parameters and then the scale.

    Attributes:
        compartments: Their names, in order.
        parameters: Their names, in order.
        formulas: Each named expression, as written.
        definitions: The same, with the others inlined.
        infections: The compartments that carry each infection.
        populations: The compartments of each kind of individual; each is in exactly one.
        transitions: The transitions as written, by name.
        flows: The transitions expanded to one source each.
    """

    def __init__(
        self,
        compartments: Sequence[str],
        parameters: Sequence[str],
        definitions: Mapping[str, str | float],
        transitions: Mapping[str, Transition],
        infections: Mapping[str, Sequence[str]],
        populations: Mapping[str, Sequence[str]],
    ) -> None:
        self._recipe = (compartments, parameters, definitions, transitions, infections, populations)
        _check_size(len(compartments), limits.COMPARTMENTS, "compartments", "initial")
        _check_size(len(transitions), limits.TRANSITIONS, "transitions", "transitions")
        _check_columns(compartments, "initial")
        _check_columns(definitions, "definitions")
        self.compartments = tuple(compartments)
        self.parameters = tuple(parameters)
        self.arguments = (*self.parameters, SCALE.id)
        self.index = {name: position for position, name in enumerate(self.compartments)}
        self.scope = (
            Scope()
            .declaring(compartments, ("initial",))
            .declaring(parameters, ("parameters",))
            .extended(definitions, ("definitions",))
        )
        self.formulas = dict(definitions)
        self.definitions = {name: self.scope.names[name] for name in definitions}
        self.infections = self._groups(infections, "infections")
        self.populations = self._partition(self._groups(populations, "populations"))
        self.population_of = {
            name: population for population, names in self.populations.items() for name in names
        }
        self.transitions = dict(transitions)
        self.flows = with_roles(
            [
                flow
                for name, transition in transitions.items()
                for flow in flows_of(name, transition, self.compartments, self.scope)
            ],
            {name: transition.kind for name, transition in transitions.items()},
            self.infections,
        )
        self._check_moves()

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, self._recipe

    def indices(self, compartments: Iterable[str]) -> list[int]:
        """Return the positions of compartments in a state."""
        return [self.index[name] for name in compartments]

    @cached_property
    def carriers(self) -> tuple[str, ...]:
        """The compartments that carry any infection."""
        carrying = {name for names in self.infections.values() for name in names}
        return tuple(name for name in self.compartments if name in carrying)

    @cached_property
    def stoichiometry(self) -> NDArray[np.int64]:
        """The change of each compartment (rows) at each flow (columns)."""
        matrix = np.zeros((len(self.compartments), len(self.flows)), dtype=np.int64)
        for column, flow in enumerate(self.flows):
            matrix[self.indices(flow.change), column] = list(flow.change.values())
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def depends_on_time(self) -> bool:
        """Whether any rate uses `t`."""
        return any(TIME.id in flow.rate.names for flow in self.flows)

    @cached_property
    def rates(self) -> tuple[Expr, ...]:
        """Each flow's rate on real-valued states: 0 out of an empty compartment."""
        return tuple(_guarded(flow, whole=False) for flow in self.flows)

    @cached_property
    def jump_rates(self) -> tuple[Expr, ...]:
        """Each flow's rate on whole counts: 0 unless there are enough individuals to take."""
        return tuple(_guarded(flow, whole=True) for flow in self.flows)

    @cached_property
    def equations(self) -> dict[str, Expr]:
        """The ODE at scale 1, as a paper would print it."""
        return self.balance([flow.written for flow in self.flows])

    def balance(self, rates: Sequence[Expr]) -> dict[str, Expr]:
        """Return each compartment's gains less its losses, given a rate for each flow."""
        gains: dict[str, list[Expr]] = {name: [] for name in self.compartments}
        losses: dict[str, list[Expr]] = {name: [] for name in self.compartments}
        for flow, rate in zip(self.flows, rates, strict=True):
            for name, step in flow.change.items():
                (gains if step > 0 else losses)[name].append(multiply(Number(abs(step)), rate))
        return {name: add(*gains[name], *map(negate, losses[name])) for name in self.compartments}

    def scalar_function(self, exprs: Iterable[Expr]) -> codegen.ScalarFunction:
        """Compile expressions to ``f(t, x, p) -> list`` for one point."""
        return codegen.scalar_function(exprs, self.compartments, self.arguments)

    def array_function(self, exprs: Iterable[Expr]) -> codegen.ArrayFunction:
        """Compile expressions to ``f(t, x, p) -> array`` for many points, along the last axis."""
        return codegen.array_function(exprs, self.compartments, self.arguments)

    def _groups(
        self, groups: Mapping[str, Sequence[str]], table: str
    ) -> dict[str, tuple[str, ...]]:
        for group, names in groups.items():
            for name in names:
                require_known(name, self.compartments, "compartment", (table, group))
        return {group: tuple(dict.fromkeys(names)) for group, names in groups.items()}

    def _partition(self, populations: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        owners: dict[str, str] = {}
        for population, names in populations.items():
            for name in names:
                if owners.setdefault(name, population) != population:
                    raise InputError(
                        f"'{name}' is already in the population '{owners[name]}'",
                        "List each compartment in one population.",
                        ("populations", population),
                    )
        if rest := tuple(name for name in self.compartments if name not in owners):
            populations[DEFAULT_POPULATION] = populations.get(DEFAULT_POPULATION, ()) + rest
        return populations

    def _check_moves(self) -> None:
        for flow in self.flows:
            if flow.source and flow.target and flow.single and not flow.replaces:
                left, entered = self.population_of[flow.source], self.population_of[flow.target]
                if left != entered:
                    raise InputError(
                        f"an individual cannot move from the population '{left}' to '{entered}'",
                        "List both compartments in one population, or use 'replaced_by'.",
                        flow.key,
                    )


def _guarded(flow: Flow, *, whole: bool) -> Expr:
    rate = flow.rate
    for name, number in flow.takes.items():
        if whole and number > 1:
            rate = apply("if", apply(">=", Name(name), Number(number)), rate, ZERO)
        elif emptied(flow.rate, {name}) != ZERO or (whole and _may_fail(flow.rate, name)):
            rate = apply("if", apply(">", Name(name), ZERO), rate, ZERO)
    return rate


def _may_fail(rate: Expr, compartment: str) -> bool:
    """Say whether a factor such as log(S) may be infinite or NaN just when S is 0."""
    return any(
        isinstance(node, Apply) and node.op in _PARTIAL and compartment in node.names
        for node in walk(rate)
    )


def _check_size(count: int, limit: int, what: str, table: str) -> None:
    if count > limit:
        raise InputError(
            f"there are {count:,} {what}, and the limit is {limit:,}",
            "Merge classes that behave alike.",
            (table,),
        )


def _check_columns(names: Iterable[str], table: str) -> None:
    for name in names:
        if name in _COLUMN_NAMES:
            raise InputError(
                f"'{name}' is a column of every table of runs",
                "Choose another name.",
                (table, name),
            )
