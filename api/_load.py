"""From whatever names a scenario to the scenario itself."""

from __future__ import annotations

import os
from collections.abc import Mapping

from epicross.model.files import read_scenario
from epicross.model.scenario import Scenario
from epicross.scenarios import catalogue

ScenarioLike = Scenario | str | os.PathLike[str]
Values = Mapping[str, float | str]


def load(
    scenario: ScenarioLike,
    *,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
) -> Scenario:
    """Read a scenario and apply overrides.

    Args:
        scenario: A file, a catalogue name such as ``"textbook/sir"``, or a `Scenario`.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.

    Raises:
        InputError: If it cannot be found or is not a valid scenario.
    """
    if not isinstance(scenario, Scenario):
        scenario = read_scenario(os.fspath(scenario), catalogue.find)
    return scenario.replace(set=set, scale=scale, until=until)
