"""Trying many values of a few parameters or initial counts, without a new scenario for each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

from epicross.model.codegen import Floats
from epicross.model.errors import Key, require_known
from epicross.model.scenario import Scenario

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")


class Mapper(Protocol):
    """Applies a function to each item, here or on other workers, keeping their order."""

    def __call__(
        self, function: Callable[[_Item], _Outcome], items: Sequence[_Item], /
    ) -> Iterable[_Outcome]: ...


def current_values(scenario: Scenario, names: Iterable[str], key: Key) -> list[float]:
    """Return the value of each parameter, or initial count before scaling, refusing other names."""
    counts = {name: count / scenario.scale for name, count in scenario.initial.items()}
    values = {**scenario.parameters, **counts}
    return [values[require_known(name, values, "parameter or compartment", key)] for name in names]


def with_values(scenario: Scenario, names: Sequence[str], values: Floats) -> tuple[Floats, Floats]:
    """Return the initial state and the arguments that the scenario would have with these values."""
    model, state, arguments = scenario.model, scenario.state, scenario.arguments
    for name, value in zip(names, values, strict=True):
        if name in model.index:
            state[model.index[name]] = value * scenario.scale
        else:
            arguments[model.parameters.index(name)] = value
    return state, arguments
