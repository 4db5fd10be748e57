"""``show``: a scenario's transitions, and the equations that follow from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epicross._blocks import Block, Code, Equations, Figure, Heading, Table, Text, cell_text
from epicross._load import ScenarioLike, Values, load
from epicross._result import Result
from epicross.model import latex
from epicross.model.printing import number_text, to_text
from epicross.model.scenario import Scenario
from epicross.model.transitions import Transition
from epicross.model.writing import to_toml

if TYPE_CHECKING:
    import pandas as pd

    from epicross._figures.style import AxesLike

_MOST_DRAWN = 24
_TRANSITION_COLUMNS = ("number", "transition", "from", "to", "speed")
_TABLES_SHOWN_APART = (
    "initial",
    "parameters",
    "definitions",
    "populations",
    "infections",
    "transitions",
    "claims",
    "marks",
)


def show(
    scenario: ScenarioLike,
    *,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
) -> Overview:
    """Lay out a scenario: its transitions, the ODE that they sum to, and its values."""
    return Overview(load(scenario, set=set, scale=scale, until=until))


@dataclass(frozen=True, repr=False, eq=False)
class Overview(Result):
    """A scenario, laid out for reading. `plot` draws its flow diagram."""

    scenario: Scenario

    @property
    def transitions(self) -> pd.DataFrame:
        """One row for each transition."""
        import pandas as pd

        return pd.DataFrame(self._transition_rows(), columns=_TRANSITION_COLUMNS).set_index(
            "number"
        )

    @property
    def equations(self) -> dict[str, str]:
        """The rate of change of each compartment at scale 1, in the syntax of a scenario file."""
        equations = latex.named_equations(self.scenario.model)
        return {name: to_text(expr) for name, expr in equations.items()}

    def to_latex(self) -> str:
        """Return the equations and definitions as an ``aligned`` environment."""
        return latex.aligned(self.scenario.model)

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw the flow diagram on `ax`, or on a new figure, and return the axes."""
        from epicross._figures.diagram import draw_diagram

        return draw_diagram(self.scenario, ax)

    def _payload(self) -> dict[str, Any]:
        return {"equations": self.equations, "latex": self.to_latex()}

    def _blocks(self) -> Iterator[Block]:
        yield Heading(self.scenario.title)
        yield from self._model_blocks()

    def _model_blocks(self) -> Iterator[Block]:
        scenario = self.scenario
        unit = f" Time unit: {scenario.time_unit}." if scenario.time_unit else ""
        yield Text(
            f"{scenario.description.strip()}{unit} Horizon: {cell_text(scenario.until)}.".strip()
        )
        if scenario.source:
            yield Text(f"Source: {scenario.source}")
        if len(scenario.model.compartments) <= _MOST_DRAWN:
            yield Figure(
                self.plot,
                "The flows, numbered as in the table. Bold arrows are infections; "
                "grey ones enter or leave the population.",
            )
        yield Table(_TRANSITION_COLUMNS, self._transition_rows())
        lines = [f"{name}' = {text}" for name, text in self.equations.items()]
        lines += [f"{name} = {formula}" for name, formula in scenario.model.formulas.items()]
        yield Equations("\n".join(lines), latex.typeset(scenario.model))
        if scenario.scale != 1:
            yield Text(
                f"The equations are for scale 1. "
                f"Counts here are {cell_text(scenario.scale)} times as large."
            )
        yield self._compartment_table()
        if scenario.parameters:
            rows = [
                (name, number_text(value), scenario.marks.get(name, ""))
                for name, value in scenario.parameters.items()
            ]
            yield Table(("parameter", "value", "origin"), rows)
        rest = {
            key: value
            for key, value in scenario.to_dict().items()
            if isinstance(value, list | dict) and key not in _TABLES_SHOWN_APART
        }
        if rest:
            yield Code(to_toml(rest).strip())

    def _transition_rows(self) -> list[tuple[object, ...]]:
        return [
            (
                number,
                name,
                _side(transition.source),
                f"replaced by {transition.replaced_by}"
                if transition.replaced_by
                else _side(transition.target),
                _speed(transition),
            )
            for number, (name, transition) in enumerate(self.scenario.model.transitions.items(), 1)
        ]

    def _compartment_table(self) -> Table:
        model = self.scenario.model
        rows = [
            (
                name,
                count,
                model.population_of[name],
                ", ".join(each for each, carriers in model.infections.items() if name in carriers),
            )
            for name, count in self.scenario.initial.items()
        ]
        return Table(("compartment", "initial", "population", "carries"), rows)


def _side(side: str | list[str] | Mapping[str, int] | None) -> str:
    if isinstance(side, Mapping):
        return " + ".join(f"{count} {name}".removeprefix("1 ") for name, count in side.items())
    return ", ".join(side) if isinstance(side, list) else side or "outside"


def _speed(transition: Transition) -> str:
    if duration := transition.duration:
        shape = "" if duration.shape is None else f", shape {duration.shape}"
        return f"{duration.distribution} duration, mean {duration.mean}{shape}"
    return f"hazard {transition.hazard}" if transition.rate is None else f"rate {transition.rate}"
