"""From SBML, Levels 2 and 3, to a scenario. What cannot be carried over is refused by name."""

from __future__ import annotations

from typing import Any

from epicross.model.errors import InputError, Place
from epicross.model.expressions import (
    ZERO,
    Expr,
    Number,
    add,
    multiply,
)
from epicross.model.formats.draft import Draft, formula, listed
from epicross.model.formats.events import add_events
from epicross.model.formats.flows import add_flow
from epicross.model.formats.probe import Probe
from epicross.model.formats.sbml.library import read_document, unsupported
from epicross.model.formats.sbml.symbols import Symbols
from epicross.model.formats.sbml.triggers import add_changes
from epicross.model.formats.sbml.units import time_unit
from epicross.model.formats.terms import Expansion, Polynomial, negated, to_expr


def read_sbml(text: str, label: str) -> Draft:
    """Convert the text of an SBML file. Species become compartments, by id and as amounts."""
    try:
        document = read_document(text)
        return _converted(document.getModel())
    except InputError as error:
        place = Place(label, error.place.line if error.place else None)
        raise InputError(error.cause, error.fix, error.key, place) from None


def _converted(model: Any) -> Draft:
    _refuse_unsupported(model)
    draft = Draft()
    symbols = Symbols(model, draft)
    steps = {each.getId(): symbols.steps(each) for each in model.getListOfReactions()}
    equations = _rate_rules(model, symbols, draft)
    add_changes(draft, model, symbols)
    symbols.finish()
    _check_amounts(symbols, draft)
    definitions = {name: formula(expr) for name, expr in symbols.definitions.items()}
    draft.tables |= {
        "title": model.getName() or model.getId(),
        "time_unit": time_unit(model),
        "initial": symbols.initial,
        "parameters": symbols.parameters,
        "definitions": definitions,
    }
    probe = Probe(symbols.initial, symbols.parameters, definitions, draft.tables["changes"])
    fractional = [id_ for id_ in steps if not all(n.is_integer() for n in steps[id_].values())]
    for id_, change in steps.items():
        rate = symbols.rates[id_]
        if id_ in fractional:
            for name, step in change.items():
                equations[name] = add(equations.get(name, ZERO), multiply(Number(step), rate))
        elif change:
            whole = {name: int(step) for name, step in change.items()}
            _add_reaction(draft, probe, model.getReaction(id_), whole, rate)
    if fractional:
        draft.notes.append(
            f"{listed(fractional)} would move parts of individuals, so each became several events "
            "with the same ODE."
        )
    add_events(draft, equations, symbols.definitions, probe)
    if "transitions" not in draft.tables:
        raise InputError("no reaction or rate rule changes a species", "Add one.")
    if model.getNumConstraints():
        draft.cautions.append("The model's constraints are not checked as it runs.")
    draft.notes.append("SBML has no horizon, so it is 100 unless --until gives another.")
    return draft


def _refuse_unsupported(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise unsupported("an algebraic rule", rule, "Solve it, as an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(f"the fast reaction '{reaction.getId()}'", reaction)
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            raise unsupported(f"the conversion factor '{element.getConversionFactor()}'", element)


def _add_reaction(
    draft: Draft, probe: Probe, reaction: Any, change: dict[str, int], rate: Expr
) -> None:
    """Add a reaction. A law that is a difference of two rates becomes two, each way."""
    name = reaction.getId()
    parts = _both_ways(rate, probe) if reaction.getReversible() and not probe.sign(rate) else None
    if parts is None:
        add_flow(draft, probe, name, change, rate)
        return
    add_flow(draft, probe, name, change, parts[0])
    add_flow(draft, probe, f"{name}_back", {each: -n for each, n in change.items()}, parts[1])
    draft.notes.append(f"The reversible '{name}' was split into its positive and negative terms.")


def _both_ways(rate: Expr, probe: Probe) -> tuple[Expr, Expr] | None:
    def keeps_its_sign(terms: Polynomial) -> bool:
        return probe.sign(to_expr(terms)) != 0

    terms = Expansion({}, keeps_its_sign)(rate)
    signs = {monomial: probe.sign(to_expr({monomial: n})) for monomial, n in terms.items()}
    if {*signs.values()} != {1, -1}:
        return None
    forward = {monomial: n for monomial, n in terms.items() if signs[monomial] > 0}
    backward = {monomial: n for monomial, n in terms.items() if signs[monomial] < 0}
    return to_expr(forward), to_expr(negated(backward))


def _rate_rules(model: Any, symbols: Symbols, draft: Draft) -> dict[str, Expr]:
    equations = {}
    for rule in model.getListOfRules():
        if rule.isRate():
            volume = symbols.volume(rule.getVariable())
            if not symbols.is_fixed(volume):
                what = f"a rate rule for '{rule.getVariable()}', whose volume changes,"
                raise unsupported(what, rule, "Write the rule for its amount.")
            equations[symbols.name(rule.getVariable())] = multiply(volume, symbols.math(rule))
    for species in model.getListOfSpecies():
        id_ = species.getId()
        is_held = species.getConstant() and symbols.name(id_) in symbols.initial
        if is_held and not symbols.is_fixed(symbols.volume(id_)):
            raise unsupported(f"the constant concentration '{id_}' in a changing volume", species)
    if equations:
        draft.notes.append(f"The rate rules of {listed([*equations])} were split into events.")
    return equations


def _check_amounts(symbols: Symbols, draft: Draft) -> None:
    for name, amount in symbols.initial.items():
        if amount < 0:
            raise InputError(
                f"'{name}' starts at {amount:g}, and negative amounts are not supported",
                "Species, and whatever has a rate rule, are numbers of individuals here.",
            )
    if 0 < max(symbols.initial.values(), default=0) <= 1:
        draft.notes.append(
            "Amounts are taken as numbers of individuals, and none starts above 1. "
            "Pass --scale to simulate a population."
        )
