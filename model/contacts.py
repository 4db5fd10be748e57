"""``[contacts]``: the layers in which individuals meet, and their movements between groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, model_validator

from epicross.model.codegen import Floats
from epicross.model.datasets import Dataset
from epicross.model.errors import InputError, shorten, suggest
from epicross.model.schema import Constant, Formula, Names, Positive, Table, validated

_Whole = Annotated[int, Field(gt=0, strict=True)]


class RandomNetwork(Table):
    """A network that is drawn at the size of the population. `seed` alone decides the draw."""

    degrees: Literal["poisson", "fixed", "power_law"]
    mean: Positive
    exponent: Annotated[Constant, Field(gt=2)] | None = None
    seed: Annotated[int, Field(ge=0, strict=True)] = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.degrees == "power_law") != (self.exponent is not None):
            raise InputError(
                "'exponent' goes with degrees = \"power_law\"", "Give both, or neither."
            )
        if self.degrees == "fixed" and not self.mean.is_integer():
            raise InputError("a fixed degree is a whole number", "Round 'mean'.")
        return self


def _network(value: object) -> Dataset | RandomNetwork:
    return value if isinstance(value, Dataset) else validated(RandomNetwork, value)


Network = Annotated[Dataset | RandomNetwork, PlainValidator(_network)]


class Groups(Table):
    """How individuals are divided: by a size, into a count of groups, or by a column."""

    size: _Whole | None = None
    count: _Whole | None = None
    column: str | None = None
    within: str | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.size, self.count, self.column)) != 1:
            raise InputError(
                "groups need exactly one of 'size', 'count' and 'column'",
                "Write, for example, groups = { size = 4 }.",
            )
        return self


class Movement(Table):
    """Each individual in ``from``, at `hazard`, changes places with one of a linked group."""

    source: Names = Field(alias="from")
    hazard: Formula
    network: Network | None = None


class Layer(Table):
    """One entry of ``[contacts]``. With neither groups nor a network, everyone meets everyone."""

    weight: Formula = 1
    populations: Names | None = None
    groups: Groups | None = None
    network: Network | None = None
    movement: Movement | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.groups is not None and self.network is not None:
            raise InputError("a layer has groups or a network, not both", "Write two layers.")
        if self.movement is not None and self.groups is None:
            raise InputError("movement is between groups", "Add groups = { ... } to this layer.")
        return self

    @property
    def structured(self) -> bool:
        """Whether it makes some pairs meet more often than others."""
        return self.weight != 0 and (self.groups is not None or self.network is not None)

    def describe(self, name: str) -> str:
        """Return words such as ``'cell' (groups of 4)``."""
        groups, network = self.groups, self.network
        if groups is None:
            how = "everyone" if network is None else "a network"
            if isinstance(network, RandomNetwork):
                how += f" of mean degree {network.mean:g}"
        elif groups.size:
            how = f"groups of {groups.size}"
        else:
            how = f"groups by '{groups.column}'" if groups.column else "equal groups"
        return f"'{name}' ({how}{', linked by movement' if self.movement else ''})"


@dataclass(frozen=True, eq=False)
class Edges:
    """An edge list with its nodes numbered from 0.

    Attributes:
        ends: The two nodes of each edge, as two rows.
        weights: The weight of each edge, if they were given.
        directed: Whether an edge leads only from its first node to its second.
        labels: The user's name of each node, unless that is its number.
    """

    ends: NDArray[np.int32]
    weights: Floats | None = None
    directed: bool = False
    labels: Sequence[str] | None = None


def edges_of(dataset: Dataset, known: Sequence[str] | None, most: int, what: str) -> Edges:
    """Read an edge list.

    Args:
        dataset: Columns ``from`` and ``to``, or else the first two, and optionally ``weight``.
        known: The name of each node, if the table of individuals gives names.
        most: How many nodes there can be.
        what: What a node is, in the plural.
    """
    import pandas as pd

    table = dataset.table
    if len(table.columns) < 2:
        raise table.error("an edge list needs two columns", "Write one pair on each line.")
    named = table.find("from", "source"), table.find("to", "target")
    columns = [str(name) for name in (named if all(named) else table.columns[:2])]
    codes, names = pd.factorize(np.stack([table.text(name) for name in columns], axis=1).ravel())
    labels = None
    if known is not None:
        numbers = pd.Index(known).get_indexer(names)
        if (numbers < 0).any():
            row, side = divmod(int((numbers[codes] < 0).argmax()), 2)
            name = names[codes[2 * row + side]]
            cause = f"'{shorten(name, 40)}' is none of the {what} in the table"
            raise table.error(cause, suggest(name, known[:1000]), row, columns[side])
    elif len(names) > most:
        raise table.error(
            f"the network has {len(names):,} nodes, but there are {most:,} {what}",
            "Make the counts in [initial] match it.",
        )
    elif all(name.isdecimal() and str(int(name)) == name and int(name) < most for name in names):
        numbers = np.array([int(name) for name in names])
    else:
        numbers, labels = np.arange(len(names)), names.tolist()
    weight = table.find("weight") or table.find("3")
    weights = None if weight is None else non_negative(dataset, weight)
    ends = numbers[codes].astype(np.int32).reshape(-1, 2).T
    return Edges(ends, weights, dataset.source.directed, labels)


def non_negative(dataset: Dataset, column: str) -> Floats:
    """Return a column of numbers, none of them below 0."""
    values = dataset.table.numbers(column)
    if (values < 0).any():
        row = int((values < 0).argmax())
        raise dataset.table.error("the value is negative", "Give 0 or more.", row, column)
    return values
