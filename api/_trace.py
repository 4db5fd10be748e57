"""``trace``: who infected whom in one run of individuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from epicross._blocks import Block, Figure, Heading, Table, Text
from epicross._load import ScenarioLike, Values, load
from epicross._result import Result
from epicross.abm.outbreak import Outbreak
from epicross.abm.tracing import check_traceable, outbreak_of
from epicross.comparison.engines import affordable_load
from epicross.model.batch import Request
from epicross.model.errors import InputError
from epicross.model.output import check_writable, write_text
from epicross.model.scenario import Scenario
from epicross.stochastic.streams import chosen_seed

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from epicross._figures.style import AxesLike
    from epicross.abm.mesa_model import EpidemicModel


@dataclass(frozen=True, repr=False, eq=False)
class Trace(Result):
    """The cases of one run.

    Attributes:
        scenario: The scenario.
        engine: ``agents`` or ``mesa``.
        seed: The seed.
        run: The run's number.
    """

    scenario: Scenario
    engine: str
    seed: int
    run: int
    _outbreak: Outbreak

    @property
    def line_list(self) -> pd.DataFrame:
        """A row for each infection of each individual."""
        return self._outbreak.line_list

    @property
    def tree(self) -> nx.DiGraph[int]:
        """An edge from each case to each that it caused. Nodes carry their rows of `line_list`."""
        return self._outbreak.tree

    @property
    def offspring(self) -> pd.DataFrame:
        """How many ended cases of each infection (columns) caused 0, 1, 2, ... others (rows)."""
        return self._outbreak.offspring

    @property
    def generation_times(self) -> pd.DataFrame:
        """For each case with a source, the time from the source's infection to its own."""
        return self._outbreak.generation_times

    def plot(self, ax: AxesLike | None = None) -> AxesLike:
        """Draw new cases over time, offspring and generation times, on three axes."""
        from epicross._figures.trace import draw_trace

        return draw_trace(self, ax)

    def _summary(self) -> Iterator[tuple[str, int, int, float, float]]:
        times = self.generation_times.groupby("infection")["generation_time"].mean()
        for infection, cases in self.line_list.groupby("infection", sort=False):
            ended = cases["offspring"][cases["ended"].notna()]
            yield infection, len(cases), len(ended), ended.mean(), times.get(infection, np.nan)

    def _payload(self) -> dict[str, Any]:
        cases = self.line_list.reset_index().astype(object)
        line_list = cases.where(cases.notna(), None).to_dict("list")
        return {"engine": self.engine, "seed": self.seed, "run": self.run, "line_list": line_list}

    def _blocks(self) -> Iterator[Block]:
        yield Heading(self.scenario.title)
        yield Text(f"Run {self.run} of {self.engine}, seed {self.seed}.")
        columns = ("infection", "cases", "ended", "mean offspring", "mean generation time")
        yield Table(columns, list(self._summary()))
        yield Figure(self.plot, "New cases, offspring of ended cases, and generation times.")


def trace(
    scenario: ScenarioLike,
    *,
    engine: str | None = None,
    model: type[EpidemicModel] | None = None,
    run: int = 0,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    seed: int | None = None,
) -> Trace:
    """Simulate one run of individuals, and return its line list and infection tree.

    Example:
        >>> result = trace("textbook/sir", scale=0.1, engine="mesa", seed=1)
        >>> result.tree.number_of_edges() == len(result.line_list) - 1
        True

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        engine: ``agents`` or ``mesa``. By default ``agents``, or ``mesa`` if `model` is given.
        model: A subclass of `EpidemicModel` to run.
        run: Which run: the one that `run` numbers so, with the same engine and seed.
        out: A CSV file for the line list.
        force: Run even a job that would take hours or fill the memory.
        set: New values of parameters, or of initial counts before scaling.
        scale: Multiplies the population, leaving the ODE per head as it was.
        until: A new horizon.
        seed: Fixes the run. One is drawn and recorded if none is given.

    Raises:
        InputError: If the input is not valid, the job is too large, or `model` needs Mesa.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    if isinstance(run, bool) or not isinstance(run, Integral) or run < 0:
        raise InputError(f"there is no run {run!r}", "Runs are numbered from 0.")
    engine = engine or ("agents" if model is None else "mesa")
    request = Request(scenario, np.array([0.0, scenario.until]), chosen_seed(seed))
    check_traceable(request, engine)
    if out is not None:
        check_writable(out)
    affordable_load(scenario, engine, 1, force=force)
    scenario.rounded()  # For its warning about a class that rounds to nobody.
    outbreak = outbreak_of(request, engine, int(run), model)
    if out is not None:
        write_text(out, outbreak.line_list.map(_inert).to_csv(lineterminator="\n"))
    return Trace(scenario, engine, request.seed, int(run), outbreak)


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
