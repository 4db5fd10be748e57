"""From whatever names a scenario to the scenario itself."""

from __future__ import annotations

import os
from collections.abc import Mapping

from epicross.model.errors import InputError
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
        scenario: A scenario file, an SBML file, an equations file, a catalogue name such as
            ``"textbook/sir"``, or a `Scenario`.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.

    Raises:
        InputError: If it cannot be found or is not a valid scenario.
    """
    if not isinstance(scenario, Scenario):
        if not isinstance(scenario, str | os.PathLike):
            raise InputError(
                f"a {type(scenario).__name__} is not a scenario",
                "Give a path, a catalogue name or a Scenario. Scenario(**tables) takes dicts.",
            )
        scenario, set = read_scenario(os.fspath(scenario), catalogue.find, set or {}), None
    return scenario.replace(set=set, scale=scale, until=until)
