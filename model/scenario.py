"""The scenario: a model with its values, its start and its horizon."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicross.model import limits
from epicross.model.changes import Change, Effect, effect_of, timetable
from epicross.model.claims import Claims
from epicross.model.codegen import Floats
from epicross.model.datasets import Dataset, with_datasets, without_datasets
from epicross.model.document import FORMAT, Document, merged
from epicross.model.errors import InputError, Key, require_known, warn
from epicross.model.expressions import TIME, evaluate
from epicross.model.latex import aligned
from epicross.model.model import Model
from epicross.model.origin import SourceFile, locate
from epicross.model.output import write_text
from epicross.model.scaling import snapped, whole_counts
from epicross.model.schema import validated
from epicross.model.structure import Structure
from epicross.model.transitions import Flow
from epicross.model.writing import to_toml


class Scenario:
    """A model with its parameters, initial counts and horizon. It is checked when built.

    The arguments are the keys of a scenario file, with dicts for its tables. A DataFrame or a
    networkx graph may stand where a file would name a table or a network.

    Example:
        >>> sir = Scenario(
        ...     initial={"S": 990, "I": 10, "R": 0},
        ...     parameters={"beta": 0.3, "gamma": 0.1},
        ...     infections={"flu": ["I"]},
        ...     transitions={
        ...         "infection": {"from": "S", "to": "I", "hazard": "beta*I/(S + I + R)"},
        ...         "recovery": {"from": "I", "to": "R", "hazard": "gamma"},
        ...     },
        ...     until=200,
        ... )
        >>> sir.replace(set={"beta": 0.5}, scale=10).initial["S"]
        9900.0

    Raises:
        InputError: If an entry is missing, misspelt or inconsistent with the others.
    """

    def __init__(
        self,
        *,
        initial: Mapping[str, float],
        transitions: Mapping[str, Mapping[str, Any]],
        parameters: Mapping[str, float | str] | None = None,
        definitions: Mapping[str, float | str] | None = None,
        infections: Mapping[str, Sequence[str]] | None = None,
        populations: Mapping[str, Sequence[str]] | None = None,
        changes: Sequence[Mapping[str, Any]] | None = None,
        individuals: Mapping[str, Any] | None = None,
        contacts: Mapping[str, Mapping[str, Any]] | None = None,
        actions: Mapping[str, Mapping[str, Any]] | None = None,
        claims: Mapping[str, Any] | None = None,
        until: float | None = None,
        scale: float | None = None,
        title: str | None = None,
        time_unit: str | None = None,
        description: str | None = None,
        source: str | None = None,
        marks: Mapping[str, str] | None = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if value is not None}
        del given["self"]
        self._build(given, ())

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], origin: Sequence[SourceFile] = ()) -> Scenario:
        """Build a scenario from what `to_dict` returns. Errors quote the files in `origin`."""
        scenario = cls.__new__(cls)
        scenario._build(data, tuple(origin))
        return scenario

    def _build(
        self, data: Mapping[str, Any], origin: tuple[SourceFile, ...], like: Scenario | None = None
    ) -> None:
        """Check and keep `data`. If it differs from `like` in values alone, they share the rest."""
        self._origin = origin
        with self.locating():
            self._document = document = validated(Document, with_datasets(data, self._folder_of))
            self.model: Model = like.model if like else _model_of(document)
            self.structure: Structure = like.structure if like else self._structure()
            self.effects: tuple[Effect, ...] = tuple(
                effect_of(change, self.model, ("changes", number))
                for number, change in enumerate(document.changes)
            )
            self.timetable = tuple(timetable(document.changes, document.until))
            self.action_times = _action_times(document)
            if like is None:
                document.claims.check_names(self.model)
                self.structure.check_unchanging({name for c in document.changes for name in c.set})
            self.structure.check_values(document.parameters)
            for name in document.marks:
                marked = (*document.parameters, *document.initial, "initial", "until", "changes")
                require_known(name, marked, "value to mark,", ("marks", name))
            self._check_values()

    def _structure(self) -> Structure:
        given = self._document
        return Structure(
            self.model, given.initial, given.individuals, given.contacts, given.actions
        )

    def _folder_of(self, key: Key) -> Path:
        place = locate(self._origin, key)
        return Path(place.file).parent if place else Path()

    @cached_property
    def _identity(self) -> str:
        return to_toml(without_datasets(self.tables(), lambda dataset: dataset.digest))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario.from_dict, (self.tables(), self._origin)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<Scenario {self.title!r}: {', '.join(self.model.compartments)}>"

    def _repr_latex_(self) -> str:
        return f"$${aligned(self.model)}$$"

    @property
    def name(self) -> str:
        """The file or catalogue name that it was loaded by; empty if built in Python."""
        return self._origin[0].name if self._origin else ""

    @property
    def title(self) -> str:
        """Its title, or failing that its name."""
        return self._document.title or self.name or "Untitled scenario"

    @property
    def description(self) -> str:
        """What it shows."""
        return self._document.description

    @property
    def source(self) -> str:
        """The work that it comes from."""
        return self._document.source

    @property
    def time_unit(self) -> str:
        """The unit of time, such as ``"week"``; empty if none was given."""
        return self._document.time_unit

    @property
    def until(self) -> float:
        """The horizon. Time starts at 0."""
        return self._document.until

    @property
    def scale(self) -> float:
        """The size, as a multiple of the counts that were written."""
        return self._document.scale

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter before any change."""
        return MappingProxyType(self._document.parameters)

    @property
    def initial(self) -> Mapping[str, float]:
        """The initial count of each compartment, scaled but not rounded."""
        return MappingProxyType(
            dict(zip(self.model.compartments, self.state.tolist(), strict=True))
        )

    @property
    def claims(self) -> Claims:
        """What is asserted about the model."""
        return self._document.claims

    @property
    def marks(self) -> Mapping[str, str]:
        """Whether each value is printed in the source, inferred from it, or chosen."""
        return MappingProxyType(self._document.marks)

    @property
    def state(self) -> Floats:
        """The initial state as the `x` of compiled functions: scaled but not rounded."""
        return snapped(np.array(list(self._document.initial.values())) * self.scale)

    @property
    def arguments(self) -> Floats:
        """The parameters and then the scale, as the `p` of compiled functions."""
        return np.array([*self._document.parameters.values(), self.scale])

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """The initial state in whole individuals, with each population's total kept."""
        counts = whole_counts(self.state, map(self.model.indices, self.model.populations.values()))
        counts.flags.writeable = False
        return counts

    def replace(
        self,
        *,
        set: Mapping[str, float | str] | None = None,
        scale: float | None = None,
        until: float | None = None,
    ) -> Scenario:
        """Return a copy with other values.

        Args:
            set: New values of parameters, or of initial counts before scaling.
            scale: Multiplies the initial counts, and turns each total rate a(x) into
                ``scale*a(x/scale)``. The ODE per head stays as it was.
            until: A new horizon.
        """
        if not set and scale is None and until is None:
            return self
        edits: dict[str, Any] = {}
        for name, value in (set or {}).items():
            settable = (*self.model.parameters, *self.model.compartments)
            require_known(name, settable, "parameter or compartment", ("set",))
            table = "initial" if name in self.model.index else "parameters"
            edits.setdefault(table, {})[name] = value
        if until is not None:
            edits["until"] = until
        if scale is not None:
            edits["scale"] = scale * self.scale if scale > 0 else scale
        data = merged(self.tables(), edits)
        # The new values are in no file, so a fault in them must not quote one.
        validated(Document, data)
        scenario = Scenario.__new__(Scenario)
        scenario._build(data, self._origin, self)
        return scenario

    def starting_at(self, state: Sequence[float] | NDArray[Any]) -> Scenario:
        """Return a copy whose initial state, in counts at this scale, is `state`."""
        values = np.maximum(np.asarray(state, dtype=float), 0.0) / self.scale
        return self.replace(set=dict(zip(self.model.compartments, values.tolist(), strict=True)))

    def rounded(self) -> Scenario:
        """Return a copy that starts from whole individuals, warning if a class is lost."""
        if np.array_equal(self.state, self.counts):
            return self
        for (name, value), count in zip(self.initial.items(), self.counts, strict=True):
            if value > 0 and count == 0:
                warn(
                    f"{name} starts at {value:.3g}, which rounds to no individuals. "
                    "Raise the scale or its initial count to keep it."
                )
        return self.starting_at(self.counts)

    def extended(self, **tables: Any) -> Scenario:
        """Return a copy with `tables` laid over this one's, as by a file that extends it.

        For example, ``sir.extended(contacts={"friends": {"network": graph}})``.
        """
        return Scenario.from_dict(merged(self.tables(), tables))

    def rebuilt(self, tables: Mapping[str, Any]) -> Scenario:
        """Return the scenario for an edited copy of `tables`, which keeps this one's name."""
        return Scenario.from_dict(tables, self._origin)

    def tables(self) -> dict[str, Any]:
        """Return `to_dict`, but with tables of individuals and of edges as they were read."""
        tables = {"format": FORMAT, "until": self.until} | self._document.to_dict()
        return {key: tables[key] for key in Document.model_fields if tables.get(key)}

    def to_dict(self) -> dict[str, Any]:
        """Return the scenario as a file's tables, with anything that it extends merged in.

        Data files are named by their full paths. Graphs and DataFrames are written out as columns.
        """
        return without_datasets(self.tables(), Dataset.written)

    def to_toml(self) -> str:
        """Return the text of a scenario file that extends no other."""
        return to_toml(self.to_dict())

    def save(self, path: str | PathLike[str]) -> None:
        """Write a scenario file that extends no other. It names data files by relative paths."""
        folder = Path(path).parent
        text = to_toml(without_datasets(self.tables(), lambda dataset: dataset.written(folder)))
        if len(text.encode()) > limits.FILE_BYTES:
            raise InputError(
                "with its graphs and DataFrames written out, the file would be too large to read",
                "Save them as CSV files, and name those in the scenario.",
            )
        write_text(path, text)

    def error(self, cause: str, fix: str, key: Key = ()) -> InputError:
        """Return an error that quotes the line on which `key` was written."""
        return InputError(cause, fix, key, locate(self._origin, key))

    def rate_error(self, flow: Flow, value: float, time: float) -> InputError:
        """Return the error for a rate that is negative or not finite."""
        return self.rate_error_at(flow.key, value, time)

    def rate_error_at(self, key: Key, value: float, time: float) -> InputError:
        """Return `rate_error` for the rate that is written at `key`."""
        if value < 0:
            fault, fix = f"negative ({value:.3g})", "Check its signs, or wrap it in max(0, ...)."
        else:
            fault = "infinite" if math.isinf(value) else "not a number"
            fix = "Look for a division by zero, an overflow, or a root or log of a negative value."
        return self.error(f"the rate is {fault} at t = {time:.6g}", fix, key)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to any `InputError` that the block raises with a key."""
        try:
            yield
        except InputError as error:
            raise error.at(place=locate(self._origin, error.key)) from None

    def _check_values(self) -> None:
        for name, count in self.initial.items():
            if count > limits.COUNT:
                raise InputError(
                    f"{count:.3g} individuals is past the limit of {limits.COUNT:.0e}",
                    "Use a smaller count or scale.",
                    ("initial", name),
                )
        values = dict(zip(self.model.arguments, self.arguments.tolist(), strict=True))
        values |= {**self.initial, TIME.id: 0.0}
        for flow, rate in zip(self.model.flows, self.model.jump_rates, strict=True):
            if not 0 <= (value := evaluate(rate, values)) < math.inf:
                raise self.rate_error(flow, value, 0.0)
        for effect in self.effects:
            for pulse in effect.pulses:
                if not pulse.share.names & {*self.model.compartments, TIME.id}:
                    check_share(evaluate(pulse.share, values), effect)


def _model_of(document: Document) -> Model:
    return Model(
        list(document.initial),
        list(document.parameters),
        document.definitions,
        document.transitions,
        document.infections,
        document.populations,
    )


def _action_times(document: Document) -> tuple[tuple[float, int], ...]:
    """Return the time and number of each timed action, as `timetable` does for changes."""
    actions = document.actions
    timings = [Change.model_construct(at=each.at, every=each.every) for each in actions.values()]
    try:
        return tuple(timetable(timings, document.until))
    except InputError as error:
        key = ("actions", list(actions)[int(error.key[1])])
        raise InputError(error.cause.replace("changes", "actions"), error.fix, key) from None


def check_share(share: float, effect: Effect) -> float:
    """Return a pulse's share if it is a probability; otherwise raise an error."""
    if not 0 <= share <= 1:
        raise InputError(
            f"the share is {share:.6g}",
            "Give a value from 0 to 1: 0.3 for 30%.",
            (*effect.key, "move", "share"),
        )
    return share
