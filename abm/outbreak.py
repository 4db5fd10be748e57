"""The cases of one run, as tables and as a tree."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epicross.abm.layout import NOWHERE, Layout
from epicross.abm.ledger import Case
from epicross.model.scenario import Scenario

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

_TIMES = ("infected", "onset", "ended", "vaccinated")


class Outbreak:
    """Who infected whom in one run. It does not change if the run goes on.

    Attributes:
        line_list: A row for each infection of each individual, by ``case`` number.
    """

    def __init__(self, scenario: Scenario, layout: Layout, cases: Sequence[Case]) -> None:
        self.line_list = _line_list(scenario, layout, cases)

    @cached_property
    def tree(self) -> nx.DiGraph[int]:
        """An edge from each case to each that it caused. Nodes carry their rows of `line_list`."""
        import networkx as nx

        tree: nx.DiGraph[int] = nx.DiGraph()
        tree.add_nodes_from(self.line_list.to_dict("index").items())
        sources = self.line_list["source"].dropna()
        tree.add_edges_from(zip(sources.tolist(), sources.index.tolist(), strict=True))
        return tree

    @cached_property
    def offspring(self) -> pd.DataFrame:
        """How many cases of each infection (columns) caused 0, 1, 2, ... others (rows).

        Cases that have not ended are left out, as they may yet cause more.
        """
        ended = self.line_list.dropna(subset="ended")
        table = ended.groupby(["offspring", "infection"]).size().unstack(fill_value=0)
        most = int(ended["offspring"].to_numpy().max(initial=-1))
        return table.reindex(range(most + 1), fill_value=0)

    @cached_property
    def generation_times(self) -> pd.DataFrame:
        """For each case with a source, the time from the source's infection to its own.

        Sources that were infected from the start are left out, as their time is not known.
        """
        cases = self.line_list.dropna(subset="source")
        sources = self.line_list.loc[cases["source"].astype(int)]
        times = cases["infected"].to_numpy() - sources["infected"].to_numpy()
        table = cases[["infection", "source", "infected"]].assign(generation_time=times)
        return table[sources["transition"].to_numpy() != "start"]

    def __repr__(self) -> str:
        return f"<Outbreak of {len(self.line_list):,} cases>"


def _line_list(scenario: Scenario, layout: Layout, cases: Sequence[Case]) -> pd.DataFrame:
    import pandas as pd

    def column(name: str) -> list[Any]:
        return [getattr(case, name) for case in cases]

    def numbers(values: Any) -> Any:
        return pd.array(list(values), dtype="Int64")

    places = column("place")
    columns: dict[str, Any] = {
        "individual": np.array(column("individual"), np.int64),
        "population": [scenario.model.population_of[case.compartment] for case in cases],
        "infection": column("infection"),
        "transition": column("transition"),
        "source": numbers(case.source and case.source.number for case in cases),
        "infector": numbers(case.source and case.source.individual for case in cases),
        **{name: np.array(column(name), float) for name in _TIMES},
        "outcome": column("outcome"),
        "generation": np.array(column("generation"), np.int64),
        "offspring": np.array([len(case.offspring) for case in cases], np.int64),
        "place": numbers(None if place == NOWHERE else place for place in places),
    }
    if (ids := scenario.structure.ids) is not None:
        # The first occupant of each place is numbered after it.
        founders = (case.individual - 1 for case in cases)
        columns["id"] = [ids[n % len(ids)] if n < len(layout) else None for n in founders]
    for name in scenario.structure.contacts:
        if grouping := layout.groupings.get(name):
            labels = [grouping.label(place) for place in places]
            columns[f"group_{name}"] = labels if grouping.labels else numbers(labels)
    return pd.DataFrame(columns).rename_axis("case")
