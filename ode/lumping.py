"""A smaller model whose classes are sums of a scenario's, with its ratios frozen at one state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epicross.model.codegen import Floats
from epicross.model.errors import InputError, require_known
from epicross.model.expressions import ONE, Expr, Name, add, divide, multiply, substitute
from epicross.model.printing import to_text
from epicross.model.scenario import Scenario
from epicross.model.transitions import Flow
from epicross.ode.system import System

_Side = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Lumped:
    """The smaller model.

    Attributes:
        scenario: It, from the summed start. Each transition has one parameter, ``k_`` and its name.
        groups: The original compartments in each of its own.
        merged: The original transitions in each of its own.
        exact: Whether the frozen ratios are in fact constant, so that its paths are exact too.
    """

    scenario: Scenario
    groups: dict[str, tuple[str, ...]]
    merged: dict[str, tuple[str, ...]]
    exact: bool


class _Move(NamedTuple):
    """What flows must share to be merged. `shape` is the rate, but for a constant."""

    takes: _Side
    gives: _Side
    replaces: bool
    infects: bool
    shape: Expr


def lumped(system: System, groups: Mapping[str, Sequence[str]], state: Floats) -> Lumped:
    """Merge classes, freezing each group's make-up at `state`. Classes in no group are kept.

    If `state` is an equilibrium, its sums are an equilibrium of the smaller model.

    Raises:
        InputError: If the groups overlap or span populations, or the model changes in time.
    """
    scenario, model = system.scenario, system.model
    if scenario.effects or model.depends_on_time:
        raise scenario.error(
            "ratios cannot be frozen in a model that changes in time",
            "Lump a copy without [[changes]] and without t in its rates.",
        )
    members = _partition(system, groups)
    owner = {name: group for group, names in members.items() for name in names}
    rates: dict[_Move, list[Expr]] = {}
    merged: dict[_Move, list[str]] = {}
    for flow in model.flows:
        for move, rate in _moves(system, flow, owner):
            rates.setdefault(move, []).append(rate)
            merged.setdefault(move, []).append(flow.name)
    sums = {group: add(*map(Name, names)) for group, names in members.items()}
    ratios = [divide(add(*parts), substitute(move.shape, sums)) for move, parts in rates.items()]
    states = np.vstack([system.lifted(state), system.samples[:8]])
    constants = model.array_function(ratios)(system.time, states, system.arguments)
    names = _names(list(rates))
    frozen = np.where(constants[0] < 1e-15 * constants.max(axis=0), 0.0, constants[0])
    smaller = Scenario(
        title=f"{scenario.title}, lumped",
        time_unit=scenario.time_unit or None,
        until=scenario.until,
        initial={
            group: sum(scenario.initial[name] for name in members[group]) for group in members
        },
        parameters={f"k_{name}": float(k) for name, k in zip(names, frozen, strict=True)},
        infections=_whole_groups(model.infections, members),
        populations=_whole_groups(model.populations, members),
        transitions={name: _table(name, move) for name, move in zip(names, rates, strict=True)},
    )
    origins = {
        n: tuple(dict.fromkeys(each)) for n, each in zip(names, merged.values(), strict=True)
    }
    return Lumped(smaller, members, origins, np.allclose(constants[1:], frozen, rtol=1e-9, atol=0))


def _partition(system: System, groups: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, ...]]:
    """Return the groups and the classes that are left alone, in the order of the compartments."""
    model = system.model
    owner: dict[str, str] = {}
    for group, names in groups.items():
        key = ("lump", group)
        for name in names:
            require_known(name, model.compartments, "compartment", key)
            if owner.setdefault(name, group) != group:
                cause = f"'{name}' is already in the group '{owner[name]}'"
                raise InputError(cause, "Put each compartment in one group.", key)
        if len({model.population_of[name] for name in names}) != 1:
            cause = "a group needs compartments, all of one population"
            raise InputError(cause, "Write it as in S=X1+X2.", key)
    for group in (groups.keys() & model.index.keys()) - owner.keys():
        cause = f"'{group}' is also a compartment that is in no group"
        raise InputError(cause, "Give the group another name.", ("lump", group))
    members: dict[str, tuple[str, ...]] = {}
    for name in model.compartments:
        group = owner.get(name, name)
        members[group] = (*members.get(group, ()), name)
    return members


def _moves(system: System, flow: Flow, owner: Mapping[str, str]) -> Iterator[tuple[_Move, Expr]]:
    """Yield the flow's part due to each infector, or else all of it, as a move among groups."""

    def side(counts: Mapping[str, int]) -> _Side:
        return tuple(Counter(owner[n] for n, k in counts.items() for _ in range(k)).items())

    def total(names: Sequence[str]) -> Expr:
        return add(*map(Name, dict.fromkeys(owner[name] for name in names)))

    takes, gives, model = side(flow.takes), side(flow.gives), system.model
    if takes == gives:
        return
    pool = multiply(*(Name(group) for group, count in takes for _ in range(count)))
    if not flow.infectors:
        parents = [name for name in model.compartments if name in flow.rate.names]
        shape = pool if takes else total(parents) if parents else ONE
        yield _Move(takes, gives, flow.replaces, False, shape), flow.rate
        return
    weights = add(*flow.infectors.values(), *filter(None, [flow.external]))
    once, twice = model.array_function([weights])(
        system.time, system.samples[0] * np.array([[1], [2]]), system.arguments
    )[:, 0]
    per_head = bool(takes) and twice < 3 * once
    for name, part in flow.infectors.items():
        everyone = total(model.populations[model.population_of[name]]) if per_head else ONE
        shape = divide(multiply(pool, Name(owner[name])), everyone)
        yield (
            _Move(takes, gives, flow.replaces, True, shape),
            multiply(flow.rate, divide(part, weights)),
        )
    if flow.external:
        share = divide(flow.external, weights)
        yield _Move(takes, gives, flow.replaces, True, pool), multiply(flow.rate, share)


def _names(moves: Sequence[_Move]) -> list[str]:
    names: list[str] = []
    for move in moves:
        source, target = ("_".join(name for name, _ in side) for side in (move.takes, move.gives))
        stem = (
            f"{source}_to_{target}"
            if source and target
            else f"{source}_out"
            if source
            else f"{target}_in"
        )
        taken = sum(name == stem or name.startswith(f"{stem}__") for name in names)
        names.append(f"{stem}__{taken + 1}" if taken else stem)
    return names


def _table(name: str, move: _Move) -> dict[str, Any]:
    def written(side: _Side) -> str | dict[str, int]:
        return side[0][0] if [count for _, count in side] == [1] else dict(side)

    table: dict[str, Any] = {"from": written(move.takes)} if move.takes else {}
    if move.gives:
        table["replaced_by" if move.replaces else "to"] = written(move.gives)
    return table | {"rate": to_text(multiply(Name(f"k_{name}"), move.shape))}


def _whole_groups(
    sets: Mapping[str, Sequence[str]], members: Mapping[str, tuple[str, ...]]
) -> dict[str, list[str]]:
    """Return, for each named set of compartments, the groups that lie wholly inside it."""
    inside = {
        name: [group for group, names in members.items() if set(names) <= set(compartments)]
        for name, compartments in sets.items()
    }
    return {name: groups for name, groups in inside.items() if groups}
