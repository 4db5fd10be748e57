"""What ``sensitivity`` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from epicross._blocks import Block, Figure, Heading, Table, Text, cell_text
from epicross._result import Result
from epicross.model.scenario import Scenario
from epicross.ode.sobol import Range

if TYPE_CHECKING:
    from epicross._figures.style import AxesLike

EQUILIBRIUM_COLUMNS = ("equilibrium", "compartment", "value", "parameter", "index", "variance")
SOBOL_COLUMNS = (
    "output", "parameter", "first", "first_low", "first_high", "total", "total_low", "total_high",
)  # fmt: skip
_RANKS_SHOWN = 4


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """Local indices of R0 and of the stable equilibria, and any Sobol indices.

    An index is (dy/dp)(p/y): the per cent change in y for one per cent in p.

    Attributes:
        indices: By parameter, the index of ``R0`` and, if there are several infections, of each
            ``R0(infection)``. It has no columns where there is no R0.
        equilibria: A row for each stable ``equilibrium`` (from 1), ``compartment`` and
            ``parameter``, with the compartment's ``value``, its ``index``, and the ``variance``
            that the parameter adds.
        sobol: A row for each ``output`` and varied ``parameter``, with the ``first``-order and
            ``total`` indices and the ends of their 95% intervals. Empty if nothing was varied.
        spread: Each parameter's standard deviation, as a share of its value.
        samples: The base number of Sobol samples; None if nothing was varied.
        seed: What fixed the samples.
        notes: What was left out, and why.
    """

    scenario: Scenario
    indices: pd.DataFrame
    equilibria: pd.DataFrame
    sobol: pd.DataFrame
    spread: float
    samples: int | None
    seed: int | None
    notes: list[str]
    _numbers: dict[str, float | None]
    _ranges: dict[str, Range]
    _moments: dict[str, tuple[float, float]]

    @cached_property
    def uncertainty(self) -> pd.DataFrame:
        """Each equilibrium's compartments, with ``value``, ``sd`` and a ``ranking`` of parameters.

        The ranking is by the variance that each adds, and leaves out those that add none.
        """
        rows = [
            (*place, group["value"].iloc[0], math.sqrt(group["variance"].sum()), _ranking(group))
            for place, group in self.equilibria.groupby(["equilibrium", "compartment"], sort=False)
        ]
        return pd.DataFrame(rows, columns=["equilibrium", "compartment", "value", "sd", "ranking"])

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw a panel for R0, one for each equilibrium, and one for each Sobol output."""
        from epicross._figures.sensitivity import draw

        return draw(self, ax)

    def _payload(self) -> dict[str, Any]:
        points = []
        for number, table in self.uncertainty.groupby("equilibrium"):
            summary = table.set_index("compartment")
            rows = self.equilibria[self.equilibria["equilibrium"] == number]
            indices = rows.set_index("parameter").groupby("compartment", sort=False)["index"]
            points.append(
                {
                    "state": summary["value"].to_dict(),
                    "sd": summary["sd"].to_dict(),
                    "ranking": summary["ranking"].to_dict(),
                    "indices": {name: column.to_dict() for name, column in indices},
                }
            )
        return {
            "R0": self._numbers.get("R0"),
            "indices": self.indices.to_dict(),
            "spread": self.spread,
            "equilibria": points,
            "sobol": self.sobol.to_dict("records"),
            "ranges": self._ranges,
            "outputs": {name: {"mean": m, "sd": sd} for name, (m, sd) in self._moments.items()},
            "samples": self.samples,
            "seed": self.seed,
            "notes": self.notes,
        }

    def _blocks(self) -> Iterator[Block]:
        yield Heading(self.scenario.title)
        yield Text("An index is the per cent change in a quantity for one per cent in a parameter.")
        yield from map(Text, self.notes)
        if self._numbers:
            numbers = (f"{name} = {cell_text(value)}" for name, value in self._numbers.items())
            yield Heading(f"Indices of {', '.join(numbers)}")
            ordered = self.indices.sort_values("R0", key=abs, ascending=False, kind="stable")
            yield Table(
                ["parameter", *ordered.columns, "impact on R0"],
                [[*row, _impact(row[1])] for row in ordered.itertuples()],
            )
        for number, table in self.uncertainty.groupby("equilibrium"):
            yield Heading(f"Stable equilibrium {number}")
            yield Text(f"With an independent sd of {100 * self.spread:g}% in each parameter:")
            yield Table(
                ["class", "value", "sd", "largest shares of its variance"],
                [
                    [name, value, sd, self._shares(number, name, ranking)]
                    for _, name, value, sd, ranking in table.itertuples(index=False)
                ],
            )
            if (table["sd"] > table["value"]).any():
                yield Text("Where the sd exceeds the value, this linear estimate only ranks.")
        yield from self._sobol_blocks()
        yield Figure(self.plot, "The indices, by parameter.")

    def _shares(self, number: int, name: str, ranking: list[str]) -> str:
        table = self.equilibria
        rows = table[(table["equilibrium"] == number) & (table["compartment"] == name)]
        shares = rows.set_index("parameter")["variance"] / rows["variance"].sum()
        return ", ".join(f"{each} {shares[each]:.0%}" for each in ranking[:_RANKS_SHOWN])

    def _sobol_blocks(self) -> Iterator[Block]:
        for output, table in self.sobol.groupby("output", sort=False):
            mean, sd = (cell_text(moment, 4) for moment in self._moments[output])
            yield Heading(f"Sobol indices of {output} (mean {mean}, sd {sd})")
            if table["total"].isna().all():
                yield Text("It does not vary over these ranges.")
                continue
            ordered = table.sort_values("total", ascending=False, kind="stable")
            yield Table(
                ["varied", "range", "first order (95%)", "total (95%)"],
                [
                    [name, _range(self._ranges[name]), _share(*numbers[:3]), _share(*numbers[3:])]
                    for _, name, *numbers in ordered.itertuples(index=False)
                ],
            )
        if self.samples:
            yield Text(f"From {self.samples:,} base samples, with seed {self.seed}.")


def _ranking(rows: pd.DataFrame) -> list[str]:
    """Order parameters by variance. Those that tie but for rounding keep the scenario's order."""
    shares = (rows["variance"] / rows["variance"].sum()).map(lambda share: float(f"{share:.7g}"))
    ordered = shares[shares > 0].sort_values(ascending=False, kind="stable")
    return list(rows["parameter"][ordered.index])


def _impact(index: float) -> str | None:
    size = round(abs(index), 8)
    if math.isnan(size):
        return None
    return "high" if size > 0.5 else "medium" if size >= 0.4 else "low" if size else "none"


def _range(each: Range) -> str:
    return f"{cell_text(each.low, 4)} to {cell_text(each.high, 4)}" + " (log)" * each.log


def _share(value: float, low: float, high: float) -> str:
    return f"{value:z.3f} ({low:z.2f} to {high:z.2f})"
