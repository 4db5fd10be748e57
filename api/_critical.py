"""``critical_value``: how far one parameter must move to stop an infection."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from epicross._blocks import Block, Figure, Heading, Text, cell_text
from epicross._load import ScenarioLike, Values, load
from epicross._result import Result
from epicross.model.scenario import Scenario
from epicross.ode import critical
from epicross.ode.system import System

if TYPE_CHECKING:
    from epicross._figures.style import AxesLike


@dataclass(frozen=True, repr=False, eq=False)
class CriticalValue(Result):
    """Where a parameter brings the reproduction number to 1, and where endemic states end.

    A status is ``"found"``; ``"not needed"`` if the goal is met at every value of the parameter;
    or ``"unreachable"`` if it is met at none. The value is then None.

    Attributes:
        scenario: The scenario.
        parameter: The parameter.
        infection: The infection, or None for all together.
        status: The status of the goal R < 1.
        value: The value at which R = 1, nearest to the present one.
        safe_side: Whether the goal is met above or below the values.
        elimination_status: The status of the goal of having no endemic equilibrium.
        elimination: The value at which the last endemic equilibrium disappears. It differs from
            `value` under a backward bifurcation.
        elimination_R: The reproduction number there.
    """

    scenario: Scenario
    parameter: str
    infection: str | None
    status: critical.Status
    value: float | None
    safe_side: Literal["above", "below"] | None
    elimination_status: critical.Status
    elimination: float | None
    elimination_R: float | None

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw the reproduction number against the parameter, with the critical values marked."""
        from epicross._figures.analyze import critical_curve

        return critical_curve(self, ax)

    def _payload(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "scenario"}

    def _blocks(self) -> Iterator[Block]:
        present = cell_text(self.scenario.parameters[self.parameter])
        subject = f" for {self.infection}" if self.infection else ""
        yield Heading(f"Critical value of {self.parameter}{subject} (now {present})")
        yield Text(" ".join(filter(None, [self._about_threshold(), self._about_elimination()])))
        yield Figure(self.plot, f"The reproduction number against {self.parameter}.")

    def _about_threshold(self) -> str:
        name, number = self.parameter, "R" if self.infection else "R0"
        if self.value is not None:
            met = (self.scenario.parameters[name] > self.value) == (self.safe_side == "above")
            return (
                f"{number} = 1 at {name} = {cell_text(self.value)}, and is less than 1 "
                f"{self.safe_side} that{', as it already is' if met else ''}."
            )
        if self.status == "not needed":
            return f"Not needed: {number} is less than 1 at every value of {name}."
        several = self.infection is None and len(self.scenario.model.infections) > 1
        hint = " To ask about one infection, add --infection." if several else ""
        return f"Unreachable: no value of {name} alone brings {number} below 1.{hint}"

    def _about_elimination(self) -> str:
        if self.elimination is not None and self.elimination != self.value:
            cause = "The bifurcation is backward: an" if self.value is not None else "An"
            return (
                f"{cause} endemic equilibrium lasts until {self.parameter} = "
                f"{cell_text(self.elimination)}, where R = {cell_text(self.elimination_R)}."
            )
        if self.elimination_status == self.status:
            return "No endemic equilibrium lasts beyond it." if self.status == "found" else ""
        return "Yet there is an endemic equilibrium at every value."


def critical_value(
    scenario: ScenarioLike,
    parameter: str,
    *,
    infection: str | None = None,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
) -> CriticalValue:
    """Find the value of a parameter at which R = 1, and at which the last endemic state goes.

    Example:
        >>> nu = critical_value("mdr-tb/bistable_resistant", "nu")
        >>> round(nu.value, 7), round(nu.elimination, 6)
        (0.0591818, 0.183409)

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        parameter: The parameter to move. The others stay as they are before any change.
        infection: One infection, by itself; by default all together.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.

    Raises:
        InputError: If a name is unknown, or the model has no threshold.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    system = System(scenario)
    first = critical.threshold(system, parameter, infection)
    last = critical.elimination(system, parameter, infection)
    return CriticalValue(
        scenario,
        parameter,
        infection,
        first.status,
        first.value,
        first.safe_side or last.safe_side,
        last.status,
        last.value,
        last.R,
    )
