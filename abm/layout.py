"""The places that individuals occupy, and how often the occupants of any two places meet.

There is a place for each individual at the start. Groups and networks join places, and never
change: individuals come, go and move among them. A pair's rate of infection is its well-mixed rate
times a factor whose mean over all pairs is 1, so one group or a complete graph changes nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from epicross.abm.networks import Places, arrows, by_row, edges_among
from epicross.model.codegen import Floats
from epicross.model.contacts import Groups
from epicross.model.errors import InputError
from epicross.model.scenario import Scenario
from epicross.model.structure import Structure

NOWHERE = -1
"""The place of a newcomer who found none vacant, and the group of a place that is in none."""
SPAN = np.dtype([("start", np.int32), ("size", np.int32), ("strength", np.float64)], align=True)
"""A run of `Layout.contacts`, and the sum of the factors between one place and all of that run."""


@dataclass(frozen=True)
class Grouping:
    """The group of each place, and each group's name where a column gives one."""

    of_place: Places
    count: int
    labels: list[str] | None

    def label(self, place: int) -> str | int | None:
        """Return the name or number of a place's group, or None if it is in none."""
        group = NOWHERE if place == NOWHERE else int(self.of_place[place])
        if group == NOWHERE:
            return None
        return group if self.labels is None else self.labels[group]


class Layout:
    """Places and their contacts, the same in every run.

    Attributes:
        sizes: The number of places in each population.
        population: The population of each place.
        layers: The names of the layers that have groups or a network.
        groupings: The groups of each layer that has them.
        mixing: By the populations of infector and infected, the weight of meeting at random.
        contacts: Places, in the runs that `spans` and `routes` point to.
        cumulative: The sum of the weights before each entry of `contacts`; empty if all are 1.
        spans: By population met, place and layer: whom the place meets.
        routes: By layer with movement and place: one place in each group that it is linked to.
        reach: For each place, the most that its contacts add up to, as a share of a population.
    """

    def __init__(
        self,
        structure: Structure,
        sizes: tuple[int, ...],
        copies: int,
        scale: float,
        weights: tuple[float, ...],
    ) -> None:
        self._scale = scale
        self._structure = structure
        self._copies = copies
        self._runs: list[tuple[Places, Floats | None]] = []
        self.sizes = np.array(sizes)
        if structure.table is None:
            once = np.repeat(np.arange(len(sizes)), self.sizes // copies)
        else:
            once = structure.row_populations
        self.population = np.tile(once.astype(np.int32), copies)
        written = structure.contacts
        self.layers = [name for name, each in written.items() if each.groups or each.network]
        self.groupings: dict[str, Grouping] = {}
        shares = self._shares(dict(zip(written, weights, strict=True)))
        self.mixing = np.ones((len(sizes), len(sizes))) - sum(shares[n] for n in self.layers)
        self.mixing[self.mixing < 1e-12] = 0.0
        self.spans = np.zeros((len(sizes), len(self), len(self.layers)), SPAN)
        for number, name in enumerate(self.layers):
            join = self._join_groups if written[name].groups else self._join_network
            join(name, self.spans[:, :, number], shares[name])
        self.routes = np.zeros((len(structure.movements), len(self)), SPAN)
        for routes, name in zip(self.routes, structure.movements, strict=True):
            self._link_groups(name, routes)
        self.contacts, self.cumulative = self._joined_runs()
        totals = self.spans["strength"].sum(axis=2) / np.maximum(self.sizes, 1)[:, None]
        self.reach: Floats = totals.max(axis=0)

    def __len__(self) -> int:
        return len(self.population)

    @cached_property
    def places_of(self) -> list[NDArray[np.intp]]:
        """The places of each population."""
        return [np.flatnonzero(self.population == number) for number in range(len(self.sizes))]

    @cached_property
    def degrees(self) -> NDArray[np.int64]:
        """How many places each place meets, summed over the layers."""
        grouped = sum(each.of_place != NOWHERE for each in self.groupings.values())
        degrees: NDArray[np.int64] = self.spans["size"].sum(axis=(0, 2)) - grouped
        return degrees

    @cached_property
    def trait_columns(self) -> dict[str, Floats]:
        """For each trait that is read from a column, its value at each place."""
        traits = self._structure.traits.items()
        return {name: self.numbers(column) for name, column in traits if isinstance(column, str)}

    def numbers(self, column: str) -> Floats:
        """Return a column of the table of individuals, by place."""
        return np.tile(self._structure.numbers(column), self._copies)

    def text(self, column: str) -> NDArray[np.object_]:
        """Return a column of the table of individuals as text, by place."""
        return np.tile(self._structure.text(column), self._copies)

    def neighbours(self, place: int, layer: str) -> list[int]:
        """Return the other places that a place meets in one layer."""
        spans = self.spans[:, place, self.layers.index(layer)].tolist()
        runs = (self.contacts[start : start + size].tolist() for start, size, _ in spans)
        return list(dict.fromkeys(other for run in runs for other in run if other != place))

    def _shares(self, weights: dict[str, float]) -> dict[str, Floats]:
        """Return each layer's share of the meetings between each two populations."""
        raw = {}
        for name, weight in weights.items():
            inside = np.isin(np.arange(len(self.sizes)), self._structure.covered(name))
            raw[name] = weight * np.outer(inside, inside)
        total = sum(raw.values())
        return {name: each / np.where(total, total, 1.0) for name, each in raw.items()}

    def _covered(self, layer: str) -> Places:
        inside = np.isin(self.population, self._structure.covered(layer))
        return np.flatnonzero(inside).astype(np.int32)

    def _store(
        self, rows: Places, count: int, values: Places, weights: Floats | None
    ) -> NDArray[np.void]:
        """Add `values` to the contacts by row. Return the rows' spans, with their total weights."""
        spans = np.zeros(count, SPAN)
        spans["size"] = sizes = np.bincount(rows, minlength=count)
        spans["start"] = np.cumsum(sizes) - sizes + sum(len(run) for run, _ in self._runs)
        spans["strength"] = sizes if weights is None else np.bincount(rows, weights, count)
        self._runs.append(by_row(rows, values, weights))
        return spans

    def _joined_runs(self) -> tuple[Places, Floats]:
        runs, self._runs = self._runs, []
        contacts = np.concatenate([np.zeros(0, np.int32), *(run for run, _ in runs)])
        if all(weights is None for _, weights in runs):
            return contacts, np.zeros(0)
        parts = [np.ones(len(run)) if w is None else w / w.mean() for run, w in runs if len(run)]
        return contacts, np.cumsum(np.concatenate([[0.0], *parts]))

    def _join_network(self, name: str, spans: NDArray[np.void], shares: Floats) -> None:
        places, kinds = self._covered(name), len(self.sizes)
        key = ("contacts", name, "network")
        tails, heads, weights = arrows(
            edges_among(self._structure.networks[key], len(places), self._copies, key)
        )
        if len(places) < len(self):
            tails, heads = places[tails], places[heads]
        if kinds > 1:
            tails += self.population[heads] * len(self)
        spans[:] = self._store(tails, kinds * len(self), heads, weights).reshape(kinds, -1)
        for met, strength in enumerate(spans["strength"]):
            pairs = self.sizes * (self.sizes[met] - (np.arange(kinds) == met))
            joined = np.bincount(self.population, strength, kinds)
            strength *= (shares[:, met] * pairs / np.where(joined, joined, 1.0))[self.population]

    def _join_groups(self, name: str, spans: NDArray[np.void], shares: Floats) -> None:
        grouping, kinds = self._grouping(name), len(self.sizes)
        places = np.flatnonzero(grouping.of_place != NOWHERE).astype(np.int32)
        group, own = grouping.of_place[places], self.population[places]
        rows = own * grouping.count + group
        members = self._store(rows, kinds * grouping.count, places, None).reshape(kinds, -1)
        for met in range(kinds):
            # Each sees the share that is infectious among the others in its group.
            others = members["size"][own, group] - (own == met)
            factor = (self.sizes[own] - (own == met)) / np.where(others, others, np.inf)
            mates = members[met, group]
            mates["strength"] *= shares[own, met] * factor
            spans[met, places] = mates

    def _grouping(self, name: str) -> Grouping:
        if name not in self.groupings:
            groups = self._structure.contacts[name].groups or Groups(count=1)
            places = self._covered(name)
            outer = np.zeros(len(self), np.int32)
            if groups.within is not None:
                outer = self._grouping(groups.within).of_place
                places = places[outer[places] != NOWHERE]
            if groups.column is None:
                numbers, labels = self._dealt(groups, places, outer[places]), None
            else:
                places, numbers, labels = self._named(groups.column, places, outer)
            of_place = np.full(len(self), NOWHERE, np.int32)
            of_place[places] = numbers
            self.groupings[name] = Grouping(of_place, int(numbers.max(initial=-1)) + 1, labels)
        return self.groupings[name]

    def _dealt(self, groups: Groups, places: Places, outer: Places) -> NDArray[np.intp]:
        """Deal places like cards, so that each group has an even share of each population."""
        count = groups.count
        if groups.within is None and self._structure.written_sizes is not None:
            outer = self._copy_of(places)
        elif groups.within is None and count:
            count = max(1, round(count * self._scale))
        totals = np.bincount(outer)
        counts = np.minimum(totals, count or -(-totals // (groups.size or 1)))
        order = np.lexsort((self.population[places], outer))
        rank = np.empty(len(places), np.intp)
        rank[order] = np.arange(len(places)) - (np.cumsum(totals) - totals)[outer[order]]
        numbers: NDArray[np.intp] = (np.cumsum(counts) - counts)[outer] + rank % counts[outer]
        return numbers

    def _named(
        self, column: str, places: Places, outer: Places
    ) -> tuple[Places, NDArray[np.intp], list[str]]:
        """Number the groups that a column names, in order of appearance."""
        names = self.text(column)
        places = places[names[places] != ""]
        parts = (self._copy_of(places), outer[places], names[places])
        seen: dict[tuple[int, int, str], int] = {}
        keys = zip(*(part.tolist() for part in parts), strict=True)
        numbers = np.array([seen.setdefault(key, len(seen)) for key in keys], np.intp)
        return places, numbers, [name for _, _, name in seen]

    def _copy_of(self, places: Places) -> Places:
        return places // np.int32(max(1, len(self) // self._copies))

    def _link_groups(self, name: str, routes: NDArray[np.void]) -> None:
        grouping, key = self._grouping(name), ("contacts", name, "movement", "network")
        places = np.flatnonzero(grouping.of_place != NOWHERE)
        count = grouping.count
        doors = np.zeros(count, np.int32)
        doors[grouping.of_place[places]] = places
        if key in self._structure.networks:
            edges = edges_among(self._structure.networks[key], count, self._copies, key)
            if edges.ends.max(initial=-1) >= count:
                raise InputError(f"there are only {count:,} groups", "Link no others.", key)
            tails, heads, weights = arrows(edges)
            links = self._store(tails, count, doors[heads], weights)
        else:
            # With the list written twice, "every other group" is one run for each.
            links = self._store(
                np.arange(2 * count, dtype=np.int32), 2 * count, np.tile(doors, 2), None
            )
            links = links[1 : count + 1]
            links["size"] = count - 1
        routes[places] = links[grouping.of_place[places]]


_cached = lru_cache(maxsize=2)(Layout)


def layout_of(scenario: Scenario) -> Layout:
    """Return the layout for a scenario's counts. Scenarios that differ in rates share one."""
    structure, model = scenario.structure, scenario.model
    sizes = tuple(int(scenario.counts[model.indices(c)].sum()) for c in model.populations.values())
    weights = tuple(weight.value(scenario.parameters) for weight in structure.weights.values())
    with scenario.locating():
        return _cached(structure, sizes, _copies(scenario, sizes), scenario.scale, weights)


def _copies(scenario: Scenario, sizes: tuple[int, ...]) -> int:
    """Return how many times over the scenario's files are needed."""
    written = scenario.structure.written_sizes
    if written is None:
        return 1
    copies = max(1, round(sum(sizes) / max(1, sum(written))))
    if list(sizes) != [copies * size for size in written]:
        raise InputError(
            f"its table or edge list is for {sum(written):,} individuals, not {sum(sizes):,}",
            "Keep each population's total, or use a whole-number --scale, which makes copies.",
            ("initial",),
        )
    return copies
