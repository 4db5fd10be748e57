"""What ``sweep`` returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from epicross._blocks import Block, Figure, Heading, Table, Text, cell_text
from epicross._result import Result
from epicross._states import States
from epicross.model.codegen import Floats
from epicross.model.scenario import Scenario
from epicross.ode.continuation import Bifurcation, Branch
from epicross.ode.equilibria import Equilibrium, label
from epicross.ode.survey import Survey
from epicross.ode.system import Mask
from epicross.ode.thresholds import basic_numbers

if TYPE_CHECKING:
    import pandas as pd

    from epicross._figures.style import AxesLike


@dataclass(frozen=True)
class Threshold:
    """A value of the swept parameter at which an infection's reproduction number is 1."""

    infection: str
    value: float


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    """Equilibria over a range of one parameter or two. States are in counts.

    Attributes:
        scenario: The scenario.
        vary: The values of each parameter.
        notes: What the figures leave out or assume.
    """

    scenario: Scenario
    vary: dict[str, Floats]
    notes: tuple[str, ...]
    _states: States
    _survey: Survey
    _branches: list[Branch]
    _bifurcations: list[Bifurcation]
    _thresholds: list[Threshold]

    @property
    def grid(self) -> pd.DataFrame:
        """A row for each point: the parameters, R0, each infection's R, and what is stable."""
        import pandas as pd

        names = ["R0", *(f"R[{name}]" for name in self.scenario.model.infections)]
        numbers = pd.DataFrame(self._survey.numbers.reshape(-1, len(names)), columns=names)
        outcomes = pd.DataFrame({"stable": self._stable, "outcome": self._outcomes})
        return pd.concat([pd.DataFrame(self._points), numbers, outcomes], axis=1)

    @property
    def equilibria(self) -> pd.DataFrame:
        """A row for each equilibrium at each point of the grid."""
        found = self._survey.equilibria
        cells = np.repeat(np.arange(len(found)), list(map(len, found)))
        points = [point for each in found for point in each]
        columns = {name: values[cells] for name, values in self._points.items()} | {
            "label": [self._label(point.face) for point in points],
            **{key: [getattr(p, key) for p in points] for key in ("kind", "stable", "eigenvalues")},
        }
        return self._table(columns, [point.state for point in points])

    @property
    def branches(self) -> pd.DataFrame:
        """In one parameter, points along each branch, in order and through its folds."""
        lengths = [len(branch.values) for branch in self._branches]
        values = np.concatenate([np.empty(0), *(branch.values for branch in self._branches)])
        columns = {
            "branch": np.repeat(np.arange(len(lengths)), lengths),
            "label": np.repeat([self._label(branch.face) for branch in self._branches], lengths),
            self._first: values,
            "R0": self._R0_at(values),
            "stable": [bool(flag) for branch in self._branches for flag in branch.stable],
        }
        return self._table(columns, [row for branch in self._branches for row in branch.states])

    @property
    def bifurcations(self) -> pd.DataFrame:
        """In one parameter, the transcritical, fold and Hopf points."""
        rows = self._bifurcation_rows
        keys = ("kind", "value", "R0", "label", "direction", "period")
        columns = {self._first if k == "value" else k: [row[k] for row in rows] for k in keys}
        return self._table(columns, [point.state for point in self._bifurcations])

    def plot(self, ax: AxesLike | None = None, *, against_R0: bool = False) -> AxesLike:
        """Draw the bifurcation diagram or the map; `against_R0` puts R0 along a diagram's axis."""
        from epicross._figures import sweep as figures

        if len(self.vary) == 2:
            return figures.stability_map(self, ax)
        return figures.bifurcation_diagram(self, ax, against_R0=against_R0)

    @property
    def _first(self) -> str:
        return next(iter(self.vary))

    @cached_property
    def _points(self) -> dict[str, Floats]:
        meshes = np.meshgrid(*self.vary.values(), indexing="ij")
        return {name: mesh.ravel() for name, mesh in zip(self.vary, meshes, strict=True)}

    @cached_property
    def _labels(self) -> dict[bytes, str]:
        return {}

    def _label(self, face: Mask) -> str:
        if face.tobytes() not in self._labels:
            self._labels[face.tobytes()] = label(self._states.system, face)
        return self._labels[face.tobytes()]

    @cached_property
    def _stable(self) -> list[tuple[str, ...]]:
        return [
            tuple(self._label(point.face) for point in points if point.stable)
            for points in self._survey.equilibria
        ]

    @cached_property
    def _outcomes(self) -> list[str]:
        pairs = zip(self._stable, self._survey.equilibria, strict=True)
        return [" or ".join(stable) or _no_stable_point(points) for stable, points in pairs]

    @cached_property
    def _bifurcation_rows(self) -> list[dict[str, Any]]:
        numbers = self._R0_at(np.array([point.value for point in self._bifurcations]))
        return [
            {key: getattr(point, key) for key in ("kind", "value", "direction", "period")}
            | {"R0": number, "label": self._label(point.face), "state": self._named(point.state)}
            for point, number in zip(self._bifurcations, numbers.tolist(), strict=True)
        ]

    def _R0_at(self, values: Floats) -> Floats:
        system = self._states.system
        return basic_numbers(system, system.varied(self._first, values)) if values.size else values

    def _named(self, state: Floats) -> dict[str, float]:
        return self._states.named(self._states.at_rest(state))

    def _table(self, columns: dict[str, Any], states: list[Floats]) -> pd.DataFrame:
        rows = np.reshape(states, (-1, len(self._states.system.start)))
        return self._states.table(columns, self._states.at_rest(rows))

    def _payload(self) -> dict[str, Any]:
        numbers, names = self._survey.numbers, self._states.names

        def nested(entries: list[Any]) -> list[Any]:
            width = numbers.shape[-2]
            rows = [entries[at : at + width] for at in range(0, len(entries), width)]
            return rows if len(self.vary) == 2 else entries

        def record(point: Equilibrium) -> dict[str, Any]:
            described = {"label": self._label(point.face), "state": self._named(point.state)}
            return described | {k: getattr(point, k) for k in ("kind", "stable", "eigenvalues")}

        infections = enumerate(self.scenario.model.infections, start=1)
        return {
            "vary": self.vary,
            "R0": numbers[..., 0],
            "reproduction_numbers": {name: numbers[..., n] for n, name in infections},
            "stable": nested(self._stable),
            "equilibria": nested([list(map(record, each)) for each in self._survey.equilibria]),
            "thresholds": self._thresholds,
            "bifurcations": self._bifurcation_rows,
            "branches": [
                {
                    "label": self._label(branch.face),
                    "values": branch.values,
                    "stable": branch.stable,
                    "states": dict(zip(names, self._states.at_rest(branch.states).T, strict=True)),
                }
                for branch in self._branches
            ],
            "notes": self.notes,
        }

    def _blocks(self) -> Iterator[Block]:
        yield Heading(self.scenario.title)
        ranges = (
            f"{name} from {cell_text(values[0])} to {cell_text(values[-1])} ({len(values)} points)"
            for name, values in self.vary.items()
        )
        numbers = self._survey.numbers[..., 0]
        span = (
            "There is no R0."
            if np.isnan(numbers).all()
            else f"R0 runs from {cell_text(np.nanmin(numbers))} to {cell_text(np.nanmax(numbers))}."
        )
        yield Text(f"Varying {' and '.join(ranges)}. {span}")
        yield from map(Text, self.notes)
        yield from self._map_blocks() if len(self.vary) == 2 else self._diagram_blocks()

    def _diagram_blocks(self) -> Iterator[Block]:
        name = self._first
        for each in self._thresholds:
            yield Text(f"R = 1 for {each.infection} at {name} = {cell_text(each.value)}.")
        yield Heading("Bifurcations")
        rows = [
            (row["kind"], row["value"], row["R0"], row["label"], _remark(row))
            for row in self._bifurcation_rows
        ]
        yield Table(("kind", name, "R0", "on the branch", ""), rows) if rows else Text("None.")
        yield Heading("What is stable at the points of the grid")
        runs = groupby(zip(self._outcomes, self.vary[name], strict=True), key=lambda pair: pair[0])
        spans = [(outcome, [value for _, value in pairs]) for outcome, pairs in runs]
        yield Table((f"{name} from", "to", "stable"), [(at[0], at[-1], what) for what, at in spans])
        yield Figure(self.plot, "Equilibria: stable where solid, unstable where dashed.")

    def _map_blocks(self) -> Iterator[Block]:
        counts = Counter(self._outcomes).most_common()
        examples = dict(zip(self._outcomes, range(len(self._outcomes)), strict=True))
        yield Table(
            ("stable", "points", *(f"e.g. {name}" for name in self.vary)),
            [
                (outcome, count, *(values[examples[outcome]] for values in self._points.values()))
                for outcome, count in counts
            ],
        )
        if several := sum(len(stable) > 1 for stable in self._stable):
            yield Text(f"At {several:,} points more than one is stable, and the start decides.")
        yield Figure(
            self.plot, "R0, and which equilibria are stable. Strong colours mark bistability."
        )


def _no_stable_point(points: list[Equilibrium]) -> str:
    if any(point.dimension for point in points):
        return "a continuum"
    return "borderline" if any(point.stable is None for point in points) else "no equilibrium"


def _remark(row: dict[str, Any]) -> str:
    return f"period {cell_text(row['period'], 4)}" if row["period"] else row["direction"] or ""
