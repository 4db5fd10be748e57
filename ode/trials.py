"""Trying many values of a few parameters or initial counts, without a new scenario for each."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Protocol, TypeVar

from epicross.model.codegen import Floats
from epicross.model.errors import InputError, Key, require_known
from epicross.model.scenario import Scenario

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")


class Mapper(Protocol):
    """Applies a function to each item, here or on other workers, keeping their order."""

    def __call__(
        self, function: Callable[[_Item], _Outcome], items: Sequence[_Item], /
    ) -> Iterable[_Outcome]: ...


def adjustable(scenario: Scenario) -> list[str]:
    """Name the parameters that can vary smoothly: all but those that fix a number of stages."""
    model = scenario.model
    shapes = (flow.duration.shape for flow in model.flows if flow.duration)
    fixed = {name for shape in shapes if shape for name in model.scope.resolve(shape).names}
    return [name for name in model.parameters if name not in fixed]


def current_values(scenario: Scenario, names: Collection[str], key: Key) -> list[float]:
    """Return the value of each parameter, or initial count before scaling, refusing other names."""
    counts = {name: count / scenario.scale for name, count in scenario.initial.items()}
    values, free = {**scenario.parameters, **counts}, [*adjustable(scenario), *counts]
    for name in names:
        if require_known(name, values, "parameter or compartment", key) not in free:
            raise InputError(
                f"'{name}' sets a duration's number of stages, so it cannot vary smoothly",
                "Try whole values one at a time with --set.",
                key,
            )
    return [values[name] for name in names]


def with_values(scenario: Scenario, names: Sequence[str], values: Floats) -> tuple[Floats, Floats]:
    """Return the initial state and the arguments that the scenario would have with these values."""
    model, state, arguments = scenario.model, scenario.state, scenario.arguments
    for name, value in zip(names, values, strict=True):
        if name in model.index:
            state[model.index[name]] = value * scenario.scale
        else:
            arguments[model.parameters.index(name)] = value
    return state, arguments
