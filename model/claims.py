"""The ``[claims]`` table: what a paper or a user asserts about a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from epicross.model.errors import Key, require_known
from epicross.model.model import Model
from epicross.model.names import Scope
from epicross.model.schema import Formula, Table

Units = Literal["counts", "fractions"]


class EquilibriumClaim(Table):
    """A point said to be an equilibrium.

    Attributes:
        state: The value of some or all compartments.
        stable: Whether it is locally stable, or the condition under which it is.
        when: The condition under which the point exists.
        units: Overrides the units of the claims as a whole.
    """

    state: dict[str, Formula] = Field(min_length=1)
    stable: bool | str | None = None
    when: Formula | None = None
    units: Units | None = None


class CriticalClaim(Table):
    """The value of a parameter at which R0, or one infection's reproduction number, is 1."""

    value: Formula
    infection: str | None = None


def _as_table(value: object) -> object:
    return value if isinstance(value, Mapping | CriticalClaim) else {"value": value}


class Claims(Table):
    """Assertions to check. A formula should hold at any parameters, a number at the given ones.

    Attributes:
        units: What a compartment's name stands for: its count, or its share of its population.
        definitions: Shorthands for use in the claims alone.
        equations: The rate of change of each compartment.
    """

    units: Units = "counts"
    definitions: dict[str, Formula] = {}
    equations: dict[str, Formula] = {}
    R0: Formula | None = None
    reproduction_numbers: dict[str, Formula] = {}
    equilibria: dict[str, EquilibriumClaim] = {}
    critical: dict[str, Annotated[CriticalClaim, BeforeValidator(_as_table)]] = {}

    def scope(self, model: Model) -> Scope:
        """Return the names that claims may use: the model's, their own, and ``R0`` as claimed."""
        shorthands, key = dict(self.definitions), ("claims", "definitions")
        if self.R0 is not None and "R0" not in (*shorthands, *model.scope.names):
            model.scope.extended(shorthands | {"R0": 0}, key).resolve(self.R0, ("claims", "R0"))
            shorthands["R0"] = self.R0
        return model.scope.extended(shorthands, key)

    def check_names(self, model: Model) -> None:
        """Raise an error at the first name that the model does not have."""
        scope = self.scope(model)
        for key, formula in self._formulas(model):
            scope.resolve(formula, key)

    def _formulas(self, model: Model) -> Iterator[tuple[Key, str | float]]:
        def entries(
            table: Mapping[str, str | float], known: tuple[str, ...], what: str, *path: str
        ) -> Iterator[tuple[Key, str | float]]:
            for name, formula in table.items():
                require_known(name, known, what, ("claims", *path, name))
                yield ("claims", *path, name), formula

        infections = tuple(model.infections)
        if self.R0 is not None:
            yield ("claims", "R0"), self.R0
        yield from entries(self.equations, model.compartments, "compartment", "equations")
        yield from entries(
            self.reproduction_numbers, infections, "infection", "reproduction_numbers"
        )
        values = {name: claim.value for name, claim in self.critical.items()}
        yield from entries(values, model.parameters, "parameter", "critical")
        for name, claim in self.critical.items():
            if claim.infection is not None:
                require_known(
                    claim.infection, infections, "infection", ("claims", "critical", name)
                )
        for name, point in self.equilibria.items():
            yield from entries(
                point.state, model.compartments, "compartment", "equilibria", name, "state"
            )
            for field, condition in (("stable", point.stable), ("when", point.when)):
                if isinstance(condition, str):
                    yield ("claims", "equilibria", name, field), condition
