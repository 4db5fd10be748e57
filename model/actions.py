"""``[actions]``: screening, testing, isolating, culling and vaccinating individuals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from epicross.model.durations import Law, Setting, law_of, setting
from epicross.model.errors import InputError, Key, require_known, shorten
from epicross.model.model import Model
from epicross.model.printing import number_text
from epicross.model.schema import Formula, Names, NonNegative, Positive, Table
from epicross.model.transitions import Duration

GONE = -1
"""Stands for a compartment's position where an individual is outside the model."""


def _formulas(value: object) -> Any:
    formula = TypeAdapter[Any](Formula).validate_python
    if isinstance(value, Mapping):
        return {str(name): formula(entry) for name, entry in value.items()}
    return formula(value)


def _targets(value: object) -> Any:
    names = value.values() if isinstance(value, Mapping) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{shorten(repr(value))} cannot stand here",
            'Name a compartment ("Q"), or one for each that is left ({ I = "Q", S = "Sq" }).',
        )
    return dict(value) if isinstance(value, Mapping) else value


def _labels(value: object) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    return [number_text(each) if isinstance(each, float) else str(each) for each in values]


class Assay(Table):
    """A test. One sensitivity serves every carrier; a table gives it by compartment."""

    sensitivity: Annotated[Any, PlainValidator(_formulas)]
    specificity: Formula = 1


class Vaccine(Table):
    """Protection that an individual carries from compartment to compartment."""

    efficacy: Formula
    mode: Literal["leaky", "all_or_nothing"] = "leaky"
    waning: Formula | None = None
    duration: Duration | None = None

    @model_validator(mode="after")
    def _one_ending(self) -> Self:
        if self.waning is not None and self.duration is not None:
            raise InputError("give 'waning' or 'duration', not both", "Waning is a hazard.")
        return self


class Action(Table):
    """One entry of ``[actions]``, as written."""

    at: NonNegative | None = None
    every: Positive | None = None
    on_entry: bool = False
    source: Names | None = Field(None, alias="from")
    where: dict[str, Annotated[list[str], BeforeValidator(_labels)]] = {}
    share: Formula = 1
    limit: Formula | None = None
    first: str | None = None
    test: Assay | None = None
    target: Annotated[Any, PlainValidator(_targets)] = Field(None, alias="to")
    replaced_by: str | None = None
    remove: bool = False
    vaccine: Vaccine | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fates = (self.target is not None) + (self.replaced_by is not None) + self.remove
        choosy = self.every or self.where or self.limit is not None
        rules = (
            (
                self.on_entry != (self.at is not None),
                "an action needs either 'at' or 'on_entry'",
                "Give its time, as in at = 20, or write on_entry = true.",
            ),
            (
                not (self.on_entry and choosy),
                "'every', 'where' and 'limit' do not go with 'on_entry'",
                "Choose among newcomers with 'from' and 'share'.",
            ),
            (
                self.first is None or self.limit is not None,
                "'first' needs a 'limit'",
                "Say how many can be reached each time, as in limit = 100.",
            ),
            (
                fates or self.vaccine,
                "the action does nothing",
                "Add 'to', 'replaced_by', remove = true or a 'vaccine'.",
            ),
            (
                fates + (self.vaccine is not None and self.target is None) <= 1,
                "the action has more than one outcome",
                "Give one of 'to', 'replaced_by' and 'remove'. A vaccine may go with 'to'.",
            ),
        )
        for holds, cause, fix in rules:
            if not holds:
                raise InputError(cause, fix)
        return self

    def describe(self) -> str:
        """Return words such as ``tests and moves individuals on entry``."""
        deeds = {
            "tests": self.test,
            "vaccinates": self.vaccine,
            "moves": self.target,
            "replaces": self.replaced_by,
            "removes": self.remove,
        }
        when = "on entry" if self.at is None else f"at t = {self.at:g}"
        repeats = f" and every {self.every:g} after" if self.every else ""
        return f"{' and '.join(d for d, done in deeds.items() if done)} individuals {when}{repeats}"


@dataclass(frozen=True)
class Rule:
    """An action with its names checked, and compartments as positions.

    Attributes:
        name: The action's name.
        written: The action as written.
        share: The chance that an eligible individual is reached.
        limit: The most that are reached each time, before scaling.
        sensitivity: For each compartment that the test detects, its sensitivity.
        specificity: The chance that anyone else is passed over; 0 without a test.
        targets: For each eligible compartment, where they or their replacements go.
        efficacy: The vaccine's efficacy, if there is one.
        waning: The hazard of losing its protection, if that is exponential.
        lasts: How long its protection lasts, if that is not exponential.
    """

    name: str
    written: Action
    share: Setting
    limit: Setting | None
    sensitivity: Mapping[int, Setting]
    specificity: Setting
    targets: Mapping[int, int]
    efficacy: Setting | None
    waning: Setting | None
    lasts: Law | None

    def settings(self) -> Iterator[Setting]:
        """Yield every number that has a range to keep to."""
        lasts = (self.lasts.mean, self.lasts.shape) if self.lasts else ()
        optional = (self.limit, self.efficacy, self.waning)
        yield from (self.share, self.specificity, *self.sensitivity.values(), *lasts)
        yield from filter(None, optional)


def rule_of(name: str, action: Action, model: Model) -> Rule:
    """Check an action's names against the model."""
    key = ("actions", name)
    if name in model.transitions:
        raise InputError(f"a transition is also called '{name}'", "Rename one of them.", key)

    def number(formula: Formula | None, *path: str, high: float = math.inf) -> Setting | None:
        return None if formula is None else setting(formula, model, (*key, *path), high=high)

    targets = _targets_of(action, model, key)
    vaccine = action.vaccine
    duration = vaccine.duration if vaccine else None
    return Rule(
        name,
        action,
        share=setting(action.share, model, (*key, "share"), high=1),
        limit=number(action.limit, "limit"),
        sensitivity=_sensitivity(action.test, model, (*key, "test", "sensitivity")),
        specificity=setting(
            action.test.specificity if action.test else 0,
            model,
            (*key, "test", "specificity"),
            high=1,
        ),
        targets={model.index[s]: GONE if t is None else model.index[t] for s, t in targets.items()},
        efficacy=number(vaccine.efficacy if vaccine else None, "vaccine", "efficacy", high=1),
        waning=number(vaccine.waning if vaccine else None, "vaccine", "waning"),
        lasts=law_of(duration, model, (*key, "vaccine", "duration")) if duration else None,
    )


def _targets_of(action: Action, model: Model, key: Key) -> dict[str, str | None]:
    def known(name: str, field: str) -> str:
        return require_known(name, model.compartments, "compartment", (*key, field))

    listed = action.target if isinstance(action.target, dict) else {}
    single = action.replaced_by or (None if listed else action.target)
    everyone = list(listed or model.compartments)
    for name in (*listed, *listed.values()):
        known(name, "to")
    if single is not None:
        known(single, "replaced_by" if action.replaced_by else "to")
        everyone = list(model.populations[model.population_of[single]])
    sources = [known(name, "from") for name in action.source or everyone]
    if action.remove:
        return dict.fromkeys(sources)
    targets: dict[str, str | None] = {}
    for source in sources:
        targets[source] = target = single or listed.get(source, source)
        left, entered = model.population_of[source], model.population_of[target]
        if left != entered:
            raise InputError(
                f"'{source}' is in the population '{left}', but '{target}' is in '{entered}'",
                "Keep an action within one population.",
                key,
            )
    return targets


def _sensitivity(test: Assay | None, model: Model, key: Key) -> dict[int, Setting]:
    written = {} if test is None else test.sensitivity
    if not isinstance(written, dict):
        if not model.carriers:
            raise InputError(
                "the test has nothing to detect",
                "Add [infections], or give the sensitivity by compartment: { I = 0.9 }.",
                key,
            )
        written = dict.fromkeys(model.carriers, written)
    for name in written:
        require_known(name, model.compartments, "compartment", key)
    return {model.index[name]: setting(each, model, key, high=1) for name, each in written.items()}
