"""What ``analyze`` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from epicross._blocks import Block
from epicross._critical import CriticalValue
from epicross._result import Result
from epicross._states import States
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.ode.attractors import Attractor
from epicross.ode.integrate import Path
from epicross.ode.lumping import Lumped
from epicross.ode.lyapunov import LyapunovCheck
from epicross.ode.portrait import OUTSIDE, Portrait
from epicross.ode.stability import Kind, Spectrum
from epicross.ode.thresholds import Thresholds

if TYPE_CHECKING:
    import pandas as pd

    from epicross._figures.style import AxesLike


@dataclass(frozen=True)
class Point:
    """An equilibrium, or a set of settled fractions, as it is reported."""

    label: str
    kind: Kind
    stable: bool | None
    state: dict[str, float]
    dimension: int
    eigenvalues: Spectrum
    polynomial: Floats | None
    routh: Floats | None
    invasion_numbers: dict[str, float]
    growth_rates: dict[str, float]


@dataclass(frozen=True)
class Lumping:
    """A lumped model, and by time and group the full model's sums beside its own path."""

    model: Lumped
    at_equilibrium: bool
    sums: Floats
    path: Floats

    @property
    def largest_gap(self) -> float:
        """The largest difference between the two, as a share of the largest total."""
        return float(np.abs(self.sums - self.path).max() / (self.sums.sum(axis=1).max() or 1.0))


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """The thresholds and equilibria of a scenario's ODE. States are in counts.

    Attributes:
        scenario: The scenario.
        R0: The reproduction number of all infections together; None where there is none.
        R0_formula: It in the parameters, where that could be found. A compartment in a formula
            stands for its disease-free count.
        reproduction_numbers: Each infection's own.
        formulas: Each infection's formula.
        growth_rate: The early exponential growth rate of the infected.
        final_size: How many are ever infected, if the epidemic burns out for good.
        completeness: Whether the list of equilibria is proven complete, was found numerically on
            every invariant face, or is partial because there were too many faces.
        critical: The critical values that were asked for, by parameter.
        notes: What the figures leave out or assume, and why there is no R0 if there is none.
    """

    scenario: Scenario
    R0: float | None
    R0_formula: str | None
    reproduction_numbers: dict[str, float | None]
    formulas: dict[str, str | None]
    growth_rate: float | None
    final_size: float | None
    completeness: Literal["proven", "numerical", "partial"]
    critical: dict[str, CriticalValue]
    notes: tuple[str, ...]
    _states: States
    _thresholds: Thresholds
    _points: list[Point]
    _fractions: list[Point]
    _attractor: Attractor
    _path: Path
    _effective: dict[str, Floats]
    _portrait: Portrait | None
    _lyapunov: LyapunovCheck | None
    _lumping: Lumping | None

    @property
    def new_infections(self) -> dict[str, list[str]]:
        """For each infection, the transitions that were counted as new infections."""
        written = self._states.staged.transitions
        return {
            infection: [name for name, copies in written.items() if set(copies) & set(counted)]
            for infection, counted in self._thresholds.new_infections.items()
        }

    @property
    def disease_free(self) -> dict[str, float] | None:
        """The state at which R0 is taken."""
        state = self._thresholds.disease_free
        return None if state is None else self._states.named(self._states.at_rest(state))

    @property
    def equilibria(self) -> pd.DataFrame:
        """A row for each equilibrium: what it is, how stable, and then its counts."""
        return self._table(self._points, "invasion_numbers")

    @property
    def settled_fractions(self) -> pd.DataFrame:
        """The same for the shares of growing or shrinking populations, at their initial totals."""
        return self._table(self._fractions, "growth_rates")

    @property
    def attractor(self) -> dict[str, Any]:
        """What the ODE settles on from the scenario's start, after its last change."""
        found, states = self._attractor, self._states

        def named(state: Floats | None) -> dict[str, float] | None:
            return None if state is None else states.named(state)

        orbit = None if found.orbit is None else states.staged.fold(found.orbit)
        return {
            "kind": found.kind,
            "description": found.description,
            "state": named(None if found.state is None else states.staged.fold(found.state)),
            "relaxation_time": found.relaxation_time,
            "period": found.period,
            "low": named(None if orbit is None else orbit.min(axis=0)),
            "high": named(None if orbit is None else orbit.max(axis=0)),
            "growth_rates": found.growth_rates,
        }

    @property
    def effective_R(self) -> pd.DataFrame:
        """Each infection's effective reproduction number along the path, by time."""
        return self._by_time(self._effective)

    @property
    def lyapunov(self) -> dict[str, Any] | None:
        """How the Lyapunov function fared at the sampled states, and its `path` as a table."""
        if (check := self._lyapunov) is None:
            return None
        path = self._by_time({"value": check.values, "derivative": check.derivatives})
        return {**(self._lyapunov_summary() or {}), "path": path}

    @property
    def lumped(self) -> Scenario | None:
        """The lumped model, as a scenario like any other."""
        return None if self._lumping is None else self._lumping.model.scenario

    @property
    def basins(self) -> pd.DataFrame | None:
        """The portrait's starts, each with the row of `equilibria` that it reaches, or -1."""
        import pandas as pd

        if (portrait := self._portrait) is None:
            return None
        inside = portrait.basins != OUTSIDE
        meshes = np.meshgrid(*portrait.axes, indexing="ij")
        starts = {name: mesh[inside] for name, mesh in zip(portrait.names, meshes, strict=True)}
        return pd.DataFrame(starts | {"reaches equilibrium": portrait.basins[inside]})

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw the portrait, Lyapunov function and lumping asked for; or else an overview."""
        from epicross._figures import analyze as figures

        return (figures.extras if self._has_extras else figures.overview)(self, ax)

    @property
    def _has_extras(self) -> bool:
        return bool(self._portrait or self._lyapunov or self._lumping)

    def _payload(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        del own["scenario"]
        return own | {
            "new_infections": self.new_infections,
            "disease_free": self.disease_free,
            "equilibria": [_without(point, "growth_rates") for point in self._points],
            "settled_fractions": [_without(point, "invasion_numbers") for point in self._fractions],
            "attractor": self.attractor,
            "times": self._path.times,
            "effective_R": self._effective,
            "critical": {name: value._payload() for name, value in self.critical.items()},
            "portrait": self._portrait,
            "lyapunov": self._lyapunov
            and {"value": self._lyapunov.values, "derivative": self._lyapunov.derivatives}
            | (self._lyapunov_summary() or {}),
            "lumping": self._lumping
            and {
                "groups": self._lumping.model.groups,
                "exact": self._lumping.model.exact,
                "largest_gap": self._lumping.largest_gap,
                "scenario": self._lumping.model.scenario.to_dict(),
            },
        }

    def _blocks(self) -> Iterable[Block]:
        from epicross._analyze_text import blocks

        return blocks(self)

    def _lyapunov_summary(self) -> dict[str, Any] | None:
        if (check := self._lyapunov) is None:
            return None
        worst = None if check.worst is None else self._states.staged.fold(check.worst)
        return {
            "samples": check.samples,
            "rising": check.rising,
            "below": check.below,
            "worst_state": None if worst is None else self._states.named(worst),
            "worst_derivative": check.worst_derivative,
        }

    def _by_time(self, columns: dict[str, Floats]) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(columns, index=pd.Index(self._path.times, name="time"))

    def _table(self, points: list[Point], last: str) -> pd.DataFrame:
        fields = (
            "label",
            "kind",
            "stable",
            "dimension",
            "eigenvalues",
            "polynomial",
            "routh",
            last,
        )
        columns = {field: [getattr(point, field) for point in points] for field in fields}
        return self._states.table(columns, [list(point.state.values()) for point in points])


def _without(point: Point, field: str) -> dict[str, Any]:
    return {key: value for key, value in asdict(point).items() if key != field}
