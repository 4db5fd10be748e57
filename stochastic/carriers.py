"""Which compartments must empty for an infection to be gone, and whether it can come back."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from epicross.model.errors import require_known
from epicross.model.expressions import ZERO, Expr, Number, substitute
from epicross.model.roles import emptied
from epicross.model.scenario import Scenario
from epicross.model.transitions import Flow


def lineage(scenario: Scenario, infection: str | None = None) -> tuple[str, ...]:
    """Return the carriers of an infection, with those of any other that can regenerate it.

    A resistant strain that arises from failed treatment is not gone while the sensitive strain
    remains. Without `infection`, return the carriers of all.
    """
    model = scenario.model
    if infection is None:
        return model.carriers
    group = set(model.infections[require_known(infection, model.infections, "infection")])
    while True:
        seeding = [rate for _, rate in _entries(scenario, group)]
        sources = {
            name
            for carriers in model.infections.values()
            if any(_needs(rate, carriers, model.carriers) for rate in seeding)
            for name in carriers
        }
        if sources <= group:
            return tuple(name for name in model.compartments if name in group)
        group |= sources


def reintroductions(scenario: Scenario, group: Collection[str]) -> tuple[str, ...]:
    """Name the transitions and changes that can refill `group` once it is empty."""
    positions = set(scenario.model.indices(group))
    names = [flow.name for flow, _ in _entries(scenario, group)]
    for number, effect in enumerate(scenario.effects):
        sets = any(
            position in positions and emptied(count, set(group)) != ZERO
            for position, count in effect.counts
        )
        moves = any(
            pulse.target in positions and pulse.source not in positions for pulse in effect.pulses
        )
        if sets or moves:
            names.append(f"change {number + 1}")
    return tuple(dict.fromkeys(names))


def live_rates(scenario: Scenario) -> list[Expr]:
    """Return each flow's rate on whole counts, without terms whose parameter is always 0."""
    changed = {position for effect in scenario.effects for position, _ in effect.parameters}
    zeros = {
        name: Number(0.0)
        for position, (name, value) in enumerate(scenario.parameters.items())
        if value == 0 and position not in changed
    }
    return [substitute(rate, zeros) for rate in scenario.model.jump_rates]


def _entries(scenario: Scenario, group: Collection[str]) -> list[tuple[Flow, Expr]]:
    """Return the flows that can enter `group` while it is empty, with their rates then."""
    entering = (
        (flow, emptied(rate, set(group)))
        for flow, rate in zip(scenario.model.flows, live_rates(scenario), strict=True)
        if any(name in group for name in flow.gives)
        and not any(name in group for name in flow.takes)
    )
    return [(flow, rate) for flow, rate in entering if rate != ZERO]


def _needs(rate: Expr, carriers: Iterable[str], all_carriers: Iterable[str]) -> bool:
    """Say whether `carriers` alone give `rate` a part that it lacks without any carriers."""
    everyone = set(all_carriers)
    return emptied(rate, everyone - set(carriers)) != emptied(rate, everyone)
