"""What ``extinction`` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from epicross._blocks import Block
from epicross._extinction_text import blocks
from epicross._result import Result
from epicross.comparison.extinction.assessment import FIGURES, Assessment
from epicross.comparison.extinction.findings import Estimate, known
from epicross.comparison.extinction.studies import Study
from epicross.model.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

    from epicross._figures.style import AxesLike

_Rows = list[dict[str, Any]]
_ESTIMATE = ("value", "low", "high")
_COLUMNS = {
    "methods": ("name", "used", "detail"),
    "estimates": ("quantity", "method", *_ESTIMATE),
    "index_cases": ("infection", "compartment", "resident", "ultimately", "by_horizon"),
    "phases": ("phase", *_ESTIMATE),
    "infections": ("infection", "quantity", *_ESTIMATE),
    "structure": ("quantity", "effect", *_ESTIMATE),
    "study": ("at", "quantity", "method", *_ESTIMATE),
}
_QUANTITIES = {"early": "early_probability", "persistence": "quasi_stationary_time"}


@dataclass(frozen=True, repr=False, eq=False)
class Extinction(Result):
    """How likely and how soon an infection dies out.

    A figure is None where it is not defined or out of reach. In the tables, ``low`` and ``high``
    are a 95% interval, or the master equation's bounds; a value is NaN where only a bound is known.

    Attributes:
        scenario: The scenario, from the start that was used.
        seed: Replays the result.
        start: Whether that start is the scenario's own or the endemic equilibrium.
    """

    scenario: Scenario
    seed: int
    start: Literal["initial", "endemic"]
    _assessment: Assessment
    _study: Study | None

    @property
    def early_probability(self) -> float | None:
        """The chance that the initial cases start no outbreak."""
        return _value(self._assessment.best("early"))

    @property
    def probability(self) -> float | None:
        """The chance of extinction by the horizon; None if too rare to have been seen."""
        best = self._assessment.best("probability")
        return None if best and best.value == 0 < best.high else _value(best)

    @property
    def mean_time(self) -> float | None:
        """The mean time to extinction from the start; infinite if it may never come."""
        return _value(self._assessment.best("mean_time"))

    @property
    def quasi_stationary_mean(self) -> dict[str, float | None] | None:
        """Each compartment's mean count, given that the infection has long survived."""
        means = {name: mean.value for name, (_, mean) in self._assessment.quasi_stationary.items()}
        return {name: means.get(name) for name in self.scenario.initial} if means else None

    @property
    def critical(self) -> tuple[float, float, float] | None:
        """The critical size or control that was sought, and the ends of its interval."""
        found = self._study.crossing if self._study else None
        return None if found is None else (found.value, found.low, found.high)

    @property
    def methods(self) -> pd.DataFrame:
        """Each method that was considered: whether it was used, and how or why not."""
        return self._table("methods")

    @property
    def estimates(self) -> pd.DataFrame:
        """Every figure by every method that gave it."""
        return self._table("estimates")

    @property
    def index_cases(self) -> pd.DataFrame:
        """The chance that one case's line ends, in a large population at equilibrium."""
        return self._table("index_cases")

    @property
    def phases(self) -> pd.DataFrame:
        """The share of runs that lose the infection in each phase of the epidemic."""
        return self._table("phases")

    @property
    def infections(self) -> pd.DataFrame:
        """For each of several infections, the chances of being lost at all and of being first."""
        return self._table("infections")

    @property
    def structure(self) -> pd.DataFrame:
        """Figures for the well-mixed twin (``size``), and what individuals add (``structure``)."""
        return self._table("structure")

    @property
    def study(self) -> pd.DataFrame:
        """The figures at each size, or each value of the control, that a study tried."""
        return self._table("study")

    @property
    def curve(self) -> pd.DataFrame:
        """The chance of extinction by each time, from the most accurate method."""
        import pandas as pd

        return pd.DataFrame(self._curve() or {}, columns=["time", *_ESTIMATE])

    @property
    def final_size(self) -> pd.Series | None:
        """The chance of each total of new infections."""
        return self._series("final_size", "infections")

    @property
    def quasi_stationary_distribution(self) -> pd.Series | None:
        """The chance of each number of carriers, given that the infection has long survived."""
        return self._series("cases", "carriers")

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw the study, or without one the course of extinction, and return the axes."""
        from epicross._figures import extinction as figures

        if self._study:
            return figures.study(self._assessment, self._study, ax)
        return figures.course(self._assessment, ax)

    def _blocks(self) -> Iterable[Block]:
        return blocks(self._assessment, self._study, self.start, self.plot)

    def _payload(self) -> dict[str, Any]:
        question, study, rows = self._assessment.question, self._study, self._rows()
        points = rows.pop("study")
        return {
            "early_probability": self.early_probability,
            "probability": self.probability,
            "mean_time": self.mean_time,
            "quasi_stationary_mean": self.quasi_stationary_mean,
            **rows,
            "curve": self._curve(),
            "final_size": self._assessment.law("final_size"),
            "quasi_stationary_distribution": self._assessment.law("cases"),
            "study": study
            and {
                "kind": study.kind,
                "varied": study.varied,
                "target": study.target,
                "critical": study.crossing,
                "ode_critical": study.ode_value,
                "points": points,
            },
            "infection": question.infection,
            "compartments": question.group,
            "reintroduced_by": question.reintroduced_by,
            "start": self.start,
            "seed": self.seed,
        }

    def _curve(self) -> dict[str, Any] | None:
        curve = self._assessment.curve
        if curve is None:
            return None
        return {"time": curve.times, "value": curve.values, "low": curve.low, "high": curve.high}

    def _rows(self) -> dict[str, _Rows]:
        found, points = self._assessment, self._study.points if self._study else ()
        estimates = [
            (_QUANTITIES.get(figure, figure), method, estimate)
            for figure in FIGURES
            for method, estimate in found.estimates(figure).items()
        ]
        estimates += [
            (f"quasi_stationary_mean.{name}", each.method, estimate)
            for each in found.findings
            for name, estimate in each.quasi_stationary.items()
        ]
        tables: dict[str, Iterable[tuple[Any, ...]]] = {
            "methods": ((each.method, each.used, each.detail) for each in found.findings),
            "estimates": estimates,
            "index_cases": (tuple(asdict(case).values()) for case in found.index_cases),
            "phases": found.phases.items(),
            "infections": (
                (name, *pair)
                for name, rival in found.rivals.items()
                for pair in (("probability", rival.curve.last), ("first", rival.first))
            ),
            "structure": (
                (_QUANTITIES.get(figure, figure), *pair)
                for figure, effects in found.effects().items()
                for pair in zip(("size", "structure"), effects, strict=True)
            ),
            "study": (
                (point.at, figure, method, estimate)
                for point in points
                for figure, (method, estimate) in point.figures.items()
            ),
        }
        return {name: [_row(name, cells) for cells in rows] for name, rows in tables.items()}

    def _table(self, name: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._rows()[name], columns=list(_COLUMNS[name]))

    def _series(self, law: Literal["cases", "final_size"], index: str) -> pd.Series | None:
        import pandas as pd

        chances = self._assessment.law(law)
        return None if chances is None else pd.Series(chances, name="chance").rename_axis(index)


def _value(estimate: Estimate | None) -> float | None:
    return estimate.value if estimate and known(estimate) else None


def _row(table: str, cells: tuple[Any, ...]) -> dict[str, Any]:
    *labels, last = cells
    flat = (*labels, *asdict(last).values()) if isinstance(last, Estimate) else cells
    return dict(zip(_COLUMNS[table], flat, strict=True))
