"""Where a scenario departs from the ODE's assumptions, and its twin that does not."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from epicross.model.scenario import Scenario

APPROXIMATING_STAGES = 20
"""The most stages that stand in for a duration that is not a whole-number gamma."""
STAGED_COMPARTMENTS = 400
"""Past this many compartments, durations get fewer stages than they ask for."""


@dataclass(frozen=True)
class Departure:
    """One thing that individuals have and counts cannot.

    Attributes:
        key: Where the scenario defines it, such as ``("actions", "screening")``.
        description: What it is, as a clause.
        instead: What the twin and every engine of counts do in its place, as a clause.
    """

    key: tuple[str, ...]
    description: str
    instead: str


def departures(scenario: Scenario) -> tuple[Departure, ...]:
    """List the departures; none if the ODE is the scenario's own large-population limit."""
    return (*_inexact_durations(scenario), *_of_individuals(scenario))


def well_mixed(scenario: Scenario, *, keep: Iterable[Departure] = ()) -> Scenario:
    """Return the twin, on which every engine has the same law; the scenario itself if it is one.

    The twin has the same compartments and transitions. Its durations are whole-number gammas.
    Departures in `keep` stay, so that the effect of each can be measured alone.
    """
    kept = {departure.key for departure in keep}
    dropped = [departure.key for departure in departures(scenario) if departure.key not in kept]
    if not dropped:
        return scenario
    tables = scenario.tables()
    for table, *entry in dropped:
        if table == "transitions":
            duration = tables[table][entry[0]]["duration"]
            duration.update(distribution="gamma", shape=stage_counts(scenario)[entry[0]])
        elif entry:
            del tables[table][entry[0]]
        else:
            del tables[table]
    if not kept:
        tables = {k: v for k, v in tables.items() if k not in ("individuals", "contacts")}
    elif ("contacts",) not in kept:
        _keep_groups_only(scenario, tables)
    return scenario.rebuilt(tables)


def stage_counts(scenario: Scenario) -> dict[str, int]:
    """Return, for each timer, the number of exponential stages that best matches its variance."""
    counts = {}
    for timer in scenario.structure.timers:
        variation = timer.law.variation(scenario.parameters)
        wanted = max(1, round(1 / max(variation, 1 / STAGED_COMPARTMENTS)))
        exact = timer.law.distribution == "gamma" and math.isclose(wanted * variation, 1)
        counts[timer.name] = wanted if exact else min(wanted, APPROXIMATING_STAGES)

    def size() -> int:
        timers = scenario.structure.timers
        return sum(
            math.prod(counts[timer.name] for timer in timers if name in timer.compartments)
            for name in scenario.model.compartments
        )

    while counts and max(counts.values()) > 1 and size() > STAGED_COMPARTMENTS:
        counts[max(counts, key=counts.__getitem__)] -= 1
    return counts


def _inexact_durations(scenario: Scenario) -> Iterator[Departure]:
    for timer, count in zip(
        scenario.structure.timers, stage_counts(scenario).values(), strict=True
    ):
        law = timer.law
        shape = law.shape.value(scenario.parameters)
        exponential = law.distribution == "weibull" and shape == 1
        if not (exponential or (law.distribution == "gamma" and math.isclose(shape, count))):
            stages = "one exponential stage" if count == 1 else f"{count} exponential stages"
            yield Departure(
                ("transitions", timer.name),
                f"the time to '{timer.name}' is {law.describe(scenario.parameters)}",
                f"it is approximated by {stages} with the same mean (coefficient of variation "
                f"{count**-0.5:.2f}, for {law.variation(scenario.parameters) ** 0.5:.2f})",
            )


def _of_individuals(scenario: Scenario) -> Iterator[Departure]:
    structure = scenario.structure
    for name, trait in structure.traits.items():
        how = (
            f"read from the column '{trait}'"
            if isinstance(trait, str)
            else trait.describe(scenario.parameters)
        )
        yield Departure(("individuals", name), f"{name} is {how}", "it is 1 for everyone")
    if any(layer.structured for layer in structure.contacts.values()):
        layers = ", ".join(layer.describe(name) for name, layer in structure.contacts.items())
        yield Departure(("contacts",), f"contacts are in {layers}", "everyone mixes at random")
    for action in structure.actions:
        description = f"the action '{action.name}' {action.written.describe()}"
        yield Departure(("actions", action.name), description, "it is left out")


def _keep_groups_only(scenario: Scenario, tables: dict[str, Any]) -> None:
    """Keep layers, at no weight, for the actions that choose individuals by them."""
    if "contacts" not in tables and tables.get("actions") and scenario.structure.contacts:
        layers = scenario.tables()["contacts"]
        tables["contacts"] = {name: layer | {"weight": 0} for name, layer in layers.items()}
