"""What each id of an SBML model becomes: a compartment of ours, a parameter or a definition.

An SBML compartment is a volume. It is our compartments that hold the amounts of species.
"""

from __future__ import annotations

import math
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import Any

from epicross.model.errors import InputError, Place, shorten
from epicross.model.expressions import (
    ONE,
    TIME,
    Expr,
    Name,
    Number,
    add,
    divide,
    evaluate,
    multiply,
)
from epicross.model.formats.draft import Draft, listed, unused
from epicross.model.formats.sbml.library import unsupported
from epicross.model.formats.sbml.mathml import Translator
from epicross.model.parser import KEYWORDS

RESERVED = frozenset({*KEYWORDS, TIME.id, "time", "run"})


class Symbols:
    """The named quantities of a model.

    Attributes:
        math: Translates the model's formulas.
        initial: The starting amount of each species, and of anything else with a rate rule.
        parameters: The values that only events change.
        definitions: The values that follow from others.
        rates: The rate of each reaction, by its id.
        start: The value of every name at time 0.
        reset: The ids that events assign to.
    """

    def __init__(self, model: Any, draft: Draft) -> None:
        self._model, self._draft = model, draft
        self._species = {each.getId(): each for each in model.getListOfSpecies()}
        self._volumes = {each.getId(): each for each in model.getListOfCompartments()}
        constants = {each.getId(): each for each in model.getListOfParameters()}
        self._quantities = self._species | constants | self._volumes
        self._reactions = {each.getId(): each for each in model.getListOfReactions()}
        self._rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        self._assigned = {each.getSymbol(): each for each in model.getListOfInitialAssignments()}
        self.reset = {
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self._taken = {*self._quantities, *self._reactions, *RESERVED}
        self._names = {id_: self.fresh(f"{id_}_") for id_ in sorted(self._ids() & RESERVED)}
        if self._names:
            renamed = [f"{old} to {new}" for old, new in self._names.items()]
            draft.notes.append(f"Reserved names were changed: {listed(renamed)}.")
        self._stoichiometries = self._named_stoichiometries()
        self._unsized: dict[str, None] = {}
        self._quoted: set[str] = set()
        self.math = Translator(model, self._meaning, self._derivative)
        self.initial: dict[str, float] = {}
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Expr] = {}
        self._local: dict[str, float] = {}
        self.rates = {id_: self._rate(reaction) for id_, reaction in self._reactions.items()}
        self._sort()

    def name(self, id_: str) -> str:
        """Return our name for an id."""
        return self._names.get(id_, id_)

    def fresh(self, name: str) -> str:
        """Return a new name, like `name`, that nothing else has."""
        name = unused(name, self._taken)
        self._taken.add(name)
        return name

    def volume(self, id_: str) -> Expr:
        """Return what the value of an id in a formula is multiplied by to give its amount."""
        species = self._species.get(id_)
        if species is None or species.getHasOnlySubstanceUnits():
            return ONE
        return self._size(species)

    def is_fixed(self, expr: Expr) -> bool:
        """Say whether an expression keeps its first value throughout."""
        return expr.names <= self._fixed

    def require_quantity(self, id_: str, element: Any) -> str:
        """Return our name for a species, parameter or compartment that `element` sets."""
        if id_ not in self._quantities:
            raise _undefined(id_, element)
        return self.name(id_)

    def steps(self, reaction: Any) -> dict[str, float]:
        """Return a reaction's net change of each species that reactions can change."""
        steps = defaultdict[str, float](float)
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in side:
                if (species := self._species.get(id_ := reference.getSpecies())) is None:
                    raise _undefined(id_, reference)
                if species.getBoundaryCondition() or species.getConstant():
                    continue
                if id_ in self._rules:
                    raise unsupported(f"changing '{id_}' by both a reaction and a rule", reference)
                steps[self.name(id_)] += sign * self._stoichiometry(reference)
        return {name: step for name, step in steps.items() if step}

    def finish(self) -> None:
        """Add what came to light while the formulas were translated."""
        self.definitions |= {self.name(id_): self.rates[id_] for id_ in sorted(self._quoted)}
        if self._unsized:
            self._draft.notes.append(f"{listed([*self._unsized])} has no size, so it is 1.")

    def _ids(self) -> set[str]:
        return {*self._quantities, *self._reactions}

    def _meaning(self, id_: str) -> Expr | None:
        if id_ in self._stoichiometries:
            return Number(self._stoichiometries[id_])
        if id_ in self._reactions:
            self._quoted.add(id_)
        elif id_ not in self._quantities:
            return None
        elif self._is_unit_volume(id_):
            if not self._volumes[id_].isSetSize():
                self._unsized[id_] = None
            return ONE
        return divide(Name(self.name(id_)), self.volume(id_))

    def _derivative(self, id_: str, owner: Any) -> Expr:
        """Return what ``rateOf`` means for an id."""
        name, volume = self.require_quantity(id_, owner), self.volume(id_)
        if self._has_assignment_rule(id_) or volume.names & self._rules.keys():
            raise unsupported(f"rateOf '{id_}', which follows a rule or a changing volume,", owner)
        if id_ in self._rules:
            if self._rules[id_].getElementName() == owner.getElementName():
                raise unsupported(f"rateOf '{id_}' inside a rate rule", owner)
            return self.math(self._rules[id_])
        steps = {each: self.steps(reaction).get(name) for each, reaction in self._reactions.items()}
        terms = (multiply(Number(n), self._meaning(each) or ONE) for each, n in steps.items() if n)
        return divide(add(*terms), volume)

    def _stoichiometry(self, reference: Any) -> float:
        given: Expr = Number(reference.getStoichiometry() / (reference.getDenominator() or 1))
        if reference.isSetStoichiometryMath():
            given = self.math(reference.getStoichiometryMath())
        if given.names or not abs(number := evaluate(given, {})) < 2**31:
            what = f"the variable or missing stoichiometry of '{reference.getSpecies()}'"
            raise unsupported(what, reference, "Give it as a number.")
        return number

    def _is_unit_volume(self, id_: str) -> bool:
        volume = self._volumes.get(id_)
        if volume is None or id_ in self._rules or id_ in self._assigned or id_ in self.reset:
            return False
        return not volume.isSetSize() or volume.getSize() == 1

    def _size(self, species: Any) -> Expr:
        volume = self._volumes.get(species.getCompartment())
        if volume is None:
            raise _undefined(species.getCompartment(), species)
        is_point = volume.getSpatialDimensionsAsDouble() == 0 and not volume.isSetSize()
        return ONE if is_point else self._meaning(volume.getId()) or ONE

    def _named_stoichiometries(self) -> dict[str, float]:
        named = {}
        for reaction in self._reactions.values():
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if not (id_ := reference.getId()):
                    continue
                if id_ in self._rules or id_ in self._assigned or id_ in self.reset:
                    raise unsupported(f"the variable stoichiometry '{id_}'", reference)
                named[id_] = reference.getStoichiometry()
        return named

    def _rate(self, reaction: Any) -> Expr:
        law = reaction.getKineticLaw()
        if law is None:
            what = f"a reaction without a kinetic law ('{reaction.getId()}')"
            raise unsupported(what, reaction, "Give it one.")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            name = self.fresh(f"{reaction.getId()}_{parameter.getId()}")
            self._local[name] = _finite(parameter.getValue(), parameter)
            local[parameter.getId()] = Name(name)
        return self.math(law, local)

    def _sort(self) -> None:
        for id_, element in (self._rules | self._assigned).items():
            self.require_quantity(id_, element)
        firsts = {id_: self._first(id_) for id_ in self._quantities}
        formulas = {self.name(id_): expr for id_, expr in (firsts | self.rates).items()}
        self.start = {TIME.id: 0.0, **self._local}
        self._fixed = {*self._local}
        ids = {self.name(id_): id_ for id_ in self._ids()}
        for name in _in_order(formulas):
            self.start[name] = evaluate(formulas[name], self.start)
            id_ = ids[name]
            follows = id_ in self._reactions or self._has_assignment_rule(id_)
            if self.is_fixed(formulas[name]) if follows else not self._changes(id_):
                self._fixed.add(name)
        frozen = []
        for id_, first in firsts.items():
            name = self.name(id_)
            stays_a_formula = first.names and self.is_fixed(first) and not self._changes(id_)
            if self._has_assignment_rule(id_) or stays_a_formula:
                self.definitions[name] = first
            elif not self._is_unit_volume(id_):
                table = (
                    self.initial if id_ in self._species or id_ in self._rules else self.parameters
                )
                table[name] = _finite(self.start[name], self._quantities[id_])
                frozen += [name] if id_ in self._assigned and first.names else []
        self.parameters |= self._local
        if frozen:
            self._draft.notes.append(
                f"The initial assignments of {listed(frozen)} were worked out once, so they do "
                "not follow later changes of parameters."
            )

    def _has_assignment_rule(self, id_: str) -> bool:
        return id_ in self._rules and self._rules[id_].isAssignment()

    def _changes(self, id_: str) -> bool:
        return id_ in self._species or id_ in self._rules or id_ in self.reset

    def _first(self, id_: str) -> Expr:
        """Return the formula of a quantity's value, or a species' amount, at time 0."""
        element = self._quantities[id_]
        if (
            setter := self._rules[id_]
            if self._has_assignment_rule(id_)
            else self._assigned.get(id_)
        ):
            return multiply(self.volume(id_), self.math(setter))
        if id_ in self._volumes:
            return Number(element.getSize() if element.isSetSize() else 1.0)
        if id_ not in self._species:
            return Number(element.getValue() if element.isSetValue() else math.nan)
        if element.isSetInitialConcentration():
            return multiply(Number(element.getInitialConcentration()), self._size(element))
        return Number(element.getInitialAmount() if element.isSetInitialAmount() else math.nan)


def _in_order(formulas: dict[str, Expr]) -> list[str]:
    uses = {name: sorted(expr.names & formulas.keys()) for name, expr in formulas.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        raise InputError(
            f"a value depends on itself: {shorten(' -> '.join(error.args[1]))}",
            "Give one of these as a number.",
        ) from None


def _finite(value: float, element: Any) -> float:
    if not math.isfinite(value):
        raise InputError(
            f"'{element.getId()}' has no finite value at time 0",
            "Give it one.",
            place=Place("", element.getLine() or None),
        )
    return value


def _undefined(id_: str, element: Any) -> InputError:
    return InputError(
        f"'{shorten(id_)}' is not defined",
        "Define it in the model.",
        place=Place("", element.getLine() or None),
    )
