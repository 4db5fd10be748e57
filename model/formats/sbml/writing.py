"""From a scenario to SBML Level 3 Version 2, with species as amounts in one volume of size 1."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from epicross.model.changes import Effect
from epicross.model.departures import departures
from epicross.model.expressions import (
    COMPARISONS,
    SCALE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Name,
    Number,
    add,
    evaluate,
    multiply,
    negate,
    substitute,
)
from epicross.model.formats.draft import unused
from epicross.model.formats.sbml.library import libsbml
from epicross.model.formats.sbml.mathml import OPERATORS
from epicross.model.formats.sbml.units import declare_time_unit
from epicross.model.scenario import Scenario
from epicross.model.stages import markovian
from epicross.model.transitions import Flow

_NODES = OPERATORS | {"neg": libsbml.AST_MINUS, "sqrt": libsbml.AST_FUNCTION_ROOT}
_LOGIC = ("and", "or", "not")


def to_sbml(scenario: Scenario) -> tuple[str, list[str]]:
    """Return a scenario as SBML, with notes on what SBML cannot hold.

    Raises:
        InputError: If it has individuals' traits, contacts, actions or durations with no ODE.
    """
    for departure in departures(scenario):
        raise scenario.error(
            f"SBML has no form for this: {departure.description}",
            "Remove it to export the well-mixed model.",
            departure.key,
        )
    staged = markovian(scenario)
    notes = [*staged.notes, "SBML holds no horizon, infections, populations or claims."]
    if staged.scenario is not scenario:
        notes.append("Each gamma duration became a chain of stages, one species each.")
    if any(flow.replaces for flow in scenario.model.flows):
        notes.append("A departure that is replaced at once is written as a move.")
    if any(effect.pulses for effect in scenario.effects):
        notes.append("A pulse moves its exact share, where here each individual takes a chance.")
    return _Writer(staged.scenario).text(), notes


class _Writer:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.document = libsbml.SBMLDocument(3, 2)
        self.sbml = self.document.createModel()
        model = scenario.model
        names = (*model.compartments, *model.parameters, *model.definitions)
        self.taken = {name for name in names if name.isascii()}
        self.ids = {name: name if name.isascii() else self.fresh(name) for name in names}
        self.start = {TIME.id: 0.0, **scenario.initial, **scenario.parameters}
        self.named: dict[Expr, str] = {}

    def text(self) -> str:
        scenario, model = self.scenario, self.scenario.model
        self.sbml.setId(self.fresh("model"))
        self.sbml.setName("".join(filter(str.isprintable, scenario.title)))
        self.sbml.setSubstanceUnits("item")
        self.sbml.setExtentUnits("item")
        declare_time_unit(self.sbml, scenario.time_unit)
        self.add_species()
        for name, value in scenario.parameters.items():
            changes = any(name in change.get("set", ()) for change in self.changes())
            self.add_parameter(name, constant=not changes).setValue(value)
        for name, expr in sorted(model.definitions.items(), key=lambda entry: entry[1].size):
            self.add_parameter(name, constant=False)
            rule = self.sbml.createAssignmentRule()
            rule.setVariable(self.ids[name])
            rule.setMath(self.node(expr))
            if isinstance(expr, Apply):
                self.named.setdefault(expr, name)
        for flow, rate in zip(model.flows, model.rates, strict=True):
            if flow.change:
                self.add_reaction(flow, rate)
        for number, (change, effect) in enumerate(
            zip(self.changes(), scenario.effects, strict=True)
        ):
            self.add_event(change, effect, priority=-number)
        text: str = libsbml.writeSBMLToString(self.document)
        return text

    def changes(self) -> list[dict[str, Any]]:
        return list(self.scenario.tables().get("changes", ()))

    def fresh(self, name: str) -> str:
        """Return an unused SBML id like `name`, with Greek letters spelt out."""
        letters = (_spelt(letter) for letter in unicodedata.normalize("NFKD", name))
        id_ = unused(re.sub(r"^(?=[0-9]|$)", "_", "".join(letters)), self.taken)
        self.taken.add(id_)
        return id_

    def add_species(self) -> None:
        volume = self.sbml.createCompartment()
        volume.initDefaults()
        volume.setId(self.fresh("population"))
        volume.setSize(1.0)
        for name, amount in self.scenario.initial.items():
            species = self.sbml.createSpecies()
            species.initDefaults()
            species.setId(self.ids[name])
            species.setName(name)
            species.setCompartment(volume.getId())
            species.setSubstanceUnits("item")
            species.setHasOnlySubstanceUnits(True)
            species.setInitialAmount(amount)

    def add_parameter(self, name: str, *, constant: bool) -> Any:
        parameter = self.sbml.createParameter()
        parameter.setId(self.ids[name])
        parameter.setConstant(constant)
        return parameter

    def add_reaction(self, flow: Flow, rate: Expr) -> None:
        model = self.scenario.model
        is_one_of_several = isinstance(model.transitions[flow.name].source, list)
        reaction = self.sbml.createReaction()
        reaction.setId(self.fresh(f"{flow.name}_{flow.source}" if is_one_of_several else flow.name))
        reaction.setReversible(False)
        for side, create in (
            (flow.takes, reaction.createReactant),
            (flow.gives, reaction.createProduct),
        ):
            for name, number in side.items():
                reference = create()
                reference.setSpecies(self.ids[name])
                reference.setStoichiometry(number)
                reference.setConstant(True)
        for name in sorted(rate.names & model.index.keys() - {*flow.takes, *flow.gives}):
            reaction.createModifier().setSpecies(self.ids[name])
        reaction.createKineticLaw().setMath(self.node(rate))

    def add_event(self, change: Mapping[str, Any], effect: Effect, priority: int) -> None:
        values = self.new_values(effect)
        due: Expr = Number(change.get("at", 0.0))
        if "every" in change:
            name = self.fresh("next_time")
            self.ids[name], self.start[name] = name, change["at"]
            self.add_parameter(name, constant=False).setValue(change["at"])
            due = Name(name)
            values[name] = add(due, Number(change["every"]))
        event = self.sbml.createEvent()
        event.setId(self.fresh("change"))
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        trigger.setMath(self.condition(effect.when or Apply(">=", (TIME, due))))
        event.createPriority().setMath(self.node(Number(priority)))
        for name, value in values.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(self.ids[name])
            assignment.setMath(self.node(value))

    def new_values(self, effect: Effect) -> dict[str, Expr]:
        model = self.scenario.model
        counts = {model.compartments[index]: expr for index, expr in effect.counts}
        values = {model.parameters[index]: expr for index, expr in effect.parameters} | counts
        for pulse in effect.pulses:
            source = model.compartments[pulse.source]
            moved = multiply(pulse.share, counts.get(source, Name(source)))
            values[source] = add(values.get(source, Name(source)), negate(moved))
            if pulse.target is not None:
                target = model.compartments[pulse.target]
                values[target] = add(values.get(target, Name(target)), moved)
        return values

    def node(self, expr: Expr) -> Any:
        return self.number(substitute(expr, {SCALE.id: Number(self.scenario.scale)}))

    def number(self, expr: Expr) -> Any:
        """Return the MathML of a value. SBML keeps values and conditions apart."""
        match Name(self.named[expr]) if expr in self.named else expr:
            case Number(value):
                node = libsbml.ASTNode(libsbml.AST_REAL)
                node.setValue(float(value))
            case Name(name):
                node = libsbml.ASTNode(
                    libsbml.AST_NAME_TIME if name == TIME.id else libsbml.AST_NAME
                )
                node.setName(self.ids.get(name, "time"))
            case Apply("if", (condition, then, otherwise)):
                node = self.piecewise(self.number(then), condition, self.number(otherwise))
            case Apply(op, _) if op in (*COMPARISONS, *_LOGIC):
                node = self.piecewise(self.number(Number(1.0)), expr, self.number(ZERO))
            case Apply(op, args):
                node = _node(_NODES[op], *map(self.number, args))
                # Here 0/0 is 0, and in SBML it is not a number.
                if op == "/" and evaluate(args[1], self.start) == 0:
                    node = self.piecewise(node, args[0], self.number(ZERO))
        return node

    def condition(self, expr: Expr) -> Any:
        match substitute(expr, {SCALE.id: Number(self.scenario.scale)}):
            case Apply(op, args) if op in _LOGIC:
                return _node(_NODES[op], *map(self.condition, args))
            case Apply(op, args) if op in COMPARISONS:
                return _node(_NODES[op], *map(self.number, args))
        return _node(_NODES["!="], self.node(expr), self.number(ZERO))

    def piecewise(self, then: Any, condition: Expr, otherwise: Any) -> Any:
        return _node(libsbml.AST_FUNCTION_PIECEWISE, then, self.condition(condition), otherwise)


def _node(kind: int, *children: Any) -> Any:
    node = libsbml.ASTNode(kind)
    for child in children:
        node.addChild(child)
    return node


def _spelt(letter: str) -> str:
    if letter.isascii():
        return letter if letter.isalnum() else "_"
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"]:
        return ""
    name = words[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if letter.isupper() else name
