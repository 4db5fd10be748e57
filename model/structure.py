"""All that a scenario says of individuals, checked against its model: both engines read this."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, InstanceOf, model_validator

from epicross.model.actions import Action, rule_of
from epicross.model.codegen import Floats
from epicross.model.contacts import Edges, Layer, RandomNetwork, edges_of, non_negative
from epicross.model.datasets import Dataset
from epicross.model.durations import Law, Setting, law_of, setting, timers_of
from epicross.model.errors import InputError, Key, require_known, shorten, suggest
from epicross.model.expressions import ONE, Expr
from epicross.model.model import Model
from epicross.model.scaling import scaled
from epicross.model.schema import Formula, Table
from epicross.model.transitions import Duration

TRAITS = ("susceptibility", "infectiousness")
RANKINGS = ("contacts", *TRAITS)


class Trait(Table):
    """A factor on an individual's rate of infection: drawn for each, or read from a column."""

    distribution: Literal["gamma", "weibull", "lognormal", "fixed"] | None = None
    mean: Formula = 1
    shape: Formula | None = None
    column: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.distribution is None) == (self.column is None):
            raise InputError(
                "this needs either a 'distribution' or a 'column'",
                'Write, for example, { distribution = "gamma", shape = 2 }.',
            )
        if self.column is not None and self.mean != 1:
            raise InputError("a column is used as it stands", "Remove 'mean'.")
        if (self.distribution in (None, "fixed")) != (self.shape is None):
            raise InputError(
                "'shape' goes with the gamma, weibull and lognormal distributions",
                "Give it for those, and for no other.",
            )
        return self


def _trait(value: object) -> object:
    return value if isinstance(value, Mapping) else {"distribution": "fixed", "mean": value}


class Individuals(Table):
    """``[individuals]``, as written."""

    table: InstanceOf[Dataset] | None = None
    susceptibility: Annotated[Trait, BeforeValidator(_trait)] | None = None
    infectiousness: Annotated[Trait, BeforeValidator(_trait)] | None = None


class Structure:
    """Durations, differences, contacts and actions. It holds whatever the values and the scale.

    Attributes:
        timers: The transitions that have a duration.
        traits: For each trait that is given, its distribution or its column.
        contacts: The layers as written, by name.
        weights: Each layer's weight.
        movements: For each layer with movement, the hazard at any scale.
        networks: Each network, by its key in the scenario.
        actions: The actions, in order.
        table: The table of individuals, if there is one.
        written_sizes: How many each population has in the files, if any file fixes that.
    """

    def __init__(
        self,
        model: Model,
        initial: Mapping[str, float],
        individuals: Individuals,
        contacts: Mapping[str, Layer],
        actions: Mapping[str, Action],
    ) -> None:
        self._model = model
        self._sizes = [
            round(sum(initial[name] for name in names)) for names in model.populations.values()
        ]
        self.table = individuals.table
        self.timers = timers_of(model)
        self.contacts = dict(contacts)
        self.weights: dict[str, Setting] = {}
        self.movements: dict[str, Expr] = {}
        self.networks: dict[Key, Edges | RandomNetwork] = {}
        self._check_table(initial)
        self.traits = {
            name: self._trait(trait, ("individuals", name))
            for name in TRAITS
            if (trait := getattr(individuals, name)) is not None
        }
        for name, layer in contacts.items():
            self._add_layer(name, layer)
        self.actions = tuple(rule_of(name, action, model) for name, action in actions.items())
        for name, action in actions.items():
            self._check_choice(action, ("actions", name))
        from_files = self.table or any(isinstance(n, Edges) for n in self.networks.values())
        self.written_sizes = self._sizes if from_files else None

    def check_values(self, parameters: Mapping[str, float]) -> None:
        """Raise an error if the parameters put any number out of its range."""
        for each in (*self._fixed_settings(), *self._changeable_settings()):
            each.value(parameters)

    def check_unchanging(self, changed: Collection[str]) -> None:
        """Refuse changes to parameters that are read only once, at the start."""
        for each in self._fixed_settings():
            if names := each.expr.names.intersection(changed):
                raise InputError(
                    f"this is fixed for a whole run, so '{min(names)}' cannot change",
                    "Give it a parameter of its own.",
                    each.key,
                )

    def numbers(self, column: str) -> Floats:
        """Return a column of the table of individuals as numbers."""
        return self._dataset(()).table.numbers(column)

    def text(self, column: str) -> NDArray[np.object_]:
        """Return a column of the table of individuals as text."""
        return self._dataset(()).table.text(column, missing=True)

    def covered(self, layer: str) -> list[int]:
        """Return the positions of the populations that meet in a layer."""
        names = self.contacts[layer].populations
        return [n for n, name in enumerate(self._model.populations) if not names or name in names]

    @cached_property
    def row_compartments(self) -> NDArray[np.intp] | None:
        """The position of each row's compartment, if the table says where they start."""
        return self._coded("compartment", self._model.compartments)

    @cached_property
    def row_populations(self) -> NDArray[np.intp]:
        """The position of each row's population."""
        model, names = self._model, list(self._model.populations)
        if self.row_compartments is not None:
            owners = [names.index(model.population_of[name]) for name in model.compartments]
            return np.array(owners)[self.row_compartments]
        table = self._dataset(()).table
        if len(names) == 1:
            return np.zeros(len(table), np.intp)
        if (populations := self._coded("population", names)) is None:
            raise table.error(
                "the table does not say which population each is in",
                "Add a column 'population' or 'compartment'.",
            )
        return populations

    @cached_property
    def ids(self) -> NDArray[np.object_] | None:
        """The ``id`` of each row, if the table has that column."""
        if self.table is None or (column := self.table.table.find("id")) is None:
            return None
        ids, seen = self.table.table.text(column), set()
        for row, name in enumerate(ids):
            if name in seen:
                cause = f"'{shorten(name, 40)}' is there twice"
                raise self.table.table.error(cause, "Give each its own id.", row, column)
            seen.add(name)
        return ids

    def _fixed_settings(self) -> Iterator[Setting]:
        yield from self.weights.values()
        yield from (timer.law.shape for timer in self.timers)
        for law in self.traits.values():
            yield from (law.mean, law.shape) if isinstance(law, Law) else ()

    def _changeable_settings(self) -> Iterator[Setting]:
        yield from (timer.law.mean for timer in self.timers)
        for rule in self.actions:
            yield from rule.settings()

    def _dataset(self, key: Key) -> Dataset:
        if self.table is None:
            raise InputError(
                "a column needs a table of individuals",
                'Add table = "people.csv" under [individuals].',
                key,
            )
        return self.table

    def _coded(self, column: str, names: Sequence[str]) -> NDArray[np.intp] | None:
        if self.table is None or self.table.table.find(column) is None:
            return None
        texts = self.table.table.text(column)
        position = {name: number for number, name in enumerate(names)}
        codes = np.array([position.get(text, -1) for text in texts])
        if (codes < 0).any():
            row = int(codes.argmin())
            cause = f"unknown {column} '{shorten(texts[row], 40)}'"
            raise self.table.table.error(cause, suggest(texts[row], names), row, column)
        return codes

    def _check_table(self, initial: Mapping[str, float]) -> None:
        if self.table is None:
            return
        wanted: Mapping[str, float] = initial
        if (codes := self.row_compartments) is None:
            codes = self.row_populations
            wanted = dict(zip(self._model.populations, self._sizes, strict=True))
        rows = np.bincount(codes, minlength=len(wanted))
        for (name, count), found in zip(wanted.items(), rows, strict=True):
            if round(count) != found:
                raise InputError(
                    f"the table has {found:,} rows for '{name}', but [initial] has {count:,.0f}",
                    "Give the table one row for each individual at the start.",
                    ("individuals", "table"),
                )

    def _trait(self, trait: Trait, key: Key) -> Law | str:
        if not any(flow.kind == "infection" for flow in self._model.flows):
            raise InputError(
                "no transition is an infection, so this would do nothing",
                "List the compartments that carry it under [infections].",
                key,
            )
        if trait.column is not None:
            non_negative(self._dataset(key), trait.column)
            return trait.column
        if trait.shape is None:
            mean = setting(trait.mean, self._model, (*key, "mean"))
            return Law("fixed", mean, Setting(ONE, key))
        written = {"mean": trait.mean} | trait.to_dict()
        return law_of(Duration.model_validate(written), self._model, key)

    def _add_layer(self, name: str, layer: Layer) -> None:
        model, key = self._model, ("contacts", name)
        if not any(flow.infectors for flow in model.flows):
            raise InputError(
                "no transition passes an infection on, so contacts would do nothing",
                "List the compartments that carry it under [infections].",
                key,
            )
        for population in layer.populations or ():
            require_known(population, model.populations, "population", (*key, "populations"))
        self.weights[name] = setting(layer.weight, model, (*key, "weight"))
        size = sum(self._sizes[population] for population in self.covered(name))
        if isinstance(layer.network, Dataset):
            ids = None if self.ids is None else self.ids[self._rows_in(name)].tolist()
            self.networks[*key, "network"] = edges_of(layer.network, ids, size, "individuals")
        elif layer.network is not None:
            self.networks[*key, "network"] = layer.network
        self._check_groups(name, layer)
        self._add_movement(name, layer, size)

    def _rows_in(self, layer: str) -> NDArray[np.bool_]:
        return np.isin(self.row_populations, self.covered(layer))

    def _check_groups(self, name: str, layer: Layer) -> None:
        key = ("contacts", name, "groups")
        if layer.groups and layer.groups.column is not None:
            self._dataset(key).table.column(layer.groups.column)
        inner, seen = name, {name}
        while (groups := self.contacts[inner].groups) and (outer := groups.within):
            grouped = [each for each, other in self.contacts.items() if other.groups]
            require_known(outer, grouped, "layer of groups", (*key, "within"))
            if outer in seen:
                raise InputError(f"'{outer}' lies within itself", "Remove one 'within'.", key)
            inner = outer
            seen.add(outer)

    def _add_movement(self, name: str, layer: Layer, size: int) -> None:
        if (movement := layer.movement) is None or (groups := layer.groups) is None:
            return
        model, key = self._model, ("contacts", name, "movement")
        populations = layer.populations or model.populations
        inside = [each for population in populations for each in model.populations[population]]
        for source in movement.source:
            require_known(source, inside, "compartment", (*key, "from"))
        hazard = model.scope.resolve(movement.hazard, (*key, "hazard"))
        self.movements[name] = scaled(hazard, frozenset(model.compartments), extensive=False)
        if isinstance(movement.network, RandomNetwork):
            self.networks[*key, "network"] = movement.network
        elif movement.network is not None:
            if groups.within is not None:
                raise InputError(
                    "an edge list cannot name groups that lie within others",
                    "Remove 'within', and give each group a name of its own in a column.",
                    key,
                )
            names, count = None, groups.count or -(-size // (groups.size or 1))
            if groups.column is not None:
                labels = self.text(groups.column)[self._rows_in(name)]
                names = [label for label in dict.fromkeys(labels) if label]
            self.networks[*key, "network"] = edges_of(movement.network, names, count, "groups")

    def _check_choice(self, action: Action, key: Key) -> None:
        grouped = [name for name, layer in self.contacts.items() if layer.groups]
        columns = self.table.table.columns if self.table else ()
        for name, labels in action.where.items():
            require_known(name, (*grouped, *columns), "layer or column", (*key, "where"))
            groups = self.contacts[name].groups if name in grouped else None
            column = groups.column if groups else name
            for label in labels:
                if column is not None:
                    known = dict.fromkeys(self.text(column))
                    require_known(label, known, f"value of '{name}',", (*key, "where"))
                elif not label.isdecimal():
                    raise InputError(
                        f"the groups of '{name}' have numbers, not names",
                        "They count from 0.",
                        (*key, "where"),
                    )
        if action.first is not None and action.first not in RANKINGS:
            require_known(action.first, (*RANKINGS, *columns), "ranking", (*key, "first"))
            self.numbers(action.first)
        if action.first == "contacts" and not self.contacts:
            raise InputError("there are no contacts to rank by", "Add [contacts].", (*key, "first"))
