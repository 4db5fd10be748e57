"""SBML events as ``[[changes]]``."""

from __future__ import annotations

from typing import Any

from epicross.model.expressions import (
    TIME,
    Apply,
    Expr,
    Name,
    Number,
    add,
    apply,
    evaluate,
    multiply,
)
from epicross.model.formats.draft import Draft, formula
from epicross.model.formats.sbml.library import unsupported
from epicross.model.formats.sbml.symbols import Symbols

_Timing = tuple[str, str | float]


def add_changes(draft: Draft, model: Any, symbols: Symbols) -> None:
    """Add a change for each event, in the order of their priorities."""
    changes: list[dict[str, Any]] = []
    # Simultaneous events that use the values from their trigger's time must act as one.
    together: dict[_Timing, dict[str, str | float]] = {}
    for event in sorted(model.getListOfEvents(), key=lambda event: -_priority(event, symbols)):
        values = _assignments(event, symbols)
        if not values or not (event.getTrigger() and event.getTrigger().isSetMath()):
            continue
        timing = _timing(event, values, symbols, changes)
        if timing is None:
            draft.notes.append(f"The event {_label(event)} is due before time 0, and never fires.")
            continue
        written = {name: formula(value) for name, value in values.items()}
        if event.getUseValuesFromTriggerTime() and timing in together:
            together[timing] |= written
            continue
        changes.append({timing[0]: timing[1], "set": written})
        together[timing] = written
    # Timed changes fire before the others, which would upset an order set by priorities.
    is_ordered = any(event.isSetPriority() for event in model.getListOfEvents())
    if is_ordered and any("when" in change for change in changes):
        changes = [_as_condition(change) for change in changes]
    draft.tables["changes"] = changes


def _as_condition(change: dict[str, Any]) -> dict[str, Any]:
    if "at" not in change:
        return change
    return {"when": formula(apply(">=", TIME, Number(change["at"]))), "set": change["set"]}


def _timing(
    event: Any, values: dict[str, Expr], symbols: Symbols, changes: list[dict[str, Any]]
) -> _Timing | None:
    """Return the change's ``at`` or ``when``; None if it can never fire."""
    trigger = event.getTrigger()
    condition = symbols.math(trigger)
    misses_start = trigger.getInitialValue() and bool(evaluate(condition, symbols.start))
    moment = _moment(condition, symbols)
    delay = _delay(event, values, moment, symbols)
    if moment is None:
        return "when", formula(_armed(condition, symbols, changes) if misses_start else condition)
    first = evaluate(moment, symbols.start)
    if misses_start or (first < 0 and not evaluate(condition, symbols.start)):
        return None
    due = add(moment if first >= 0 else Number(0.0), delay)
    # A time that is a parameter stays one, so that --set and sweep can move it.
    return ("when", formula(apply(">=", TIME, due))) if due.names else ("at", evaluate(due, {}))


def _moment(condition: Expr, symbols: Symbols) -> Expr | None:
    """Return the fixed time at which a condition such as ``t >= 20`` comes true."""
    match condition:
        case Apply(">" | ">=" | "==", (Name(TIME.id), moment)) if symbols.is_fixed(moment):
            return moment
        case Apply("<" | "<=" | "==", (moment, Name(TIME.id))) if symbols.is_fixed(moment):
            return moment
    return None


def _delay(event: Any, values: dict[str, Expr], moment: Expr | None, symbols: Symbols) -> Expr:
    if not (event.isSetDelay() and event.getDelay().isSetMath()):
        return Number(0.0)
    delay = symbols.math(event.getDelay())
    remembers = event.getUseValuesFromTriggerTime() and not all(
        map(symbols.is_fixed, values.values())
    )
    if delay != Number(0.0) and (moment is None or remembers or not symbols.is_fixed(delay)):
        raise unsupported(
            f"the delay of the event {_label(event)}",
            event,
            "A delay must be constant and follow a fixed time, with values that do not wait.",
        )
    return delay


def _armed(condition: Expr, symbols: Symbols, changes: list[dict[str, Any]]) -> Expr:
    """Return a condition that, true at the start, must first have been false."""
    flag = symbols.fresh("armed")
    symbols.parameters[flag] = 0.0
    changes.append({"when": formula(apply("not", condition)), "set": {flag: 1.0}})
    return apply("and", Name(flag), condition)


def _assignments(event: Any, symbols: Symbols) -> dict[str, Expr]:
    values = {}
    for assignment in event.getListOfEventAssignments():
        id_ = assignment.getVariable()
        name, volume = symbols.require_quantity(id_, assignment), symbols.volume(id_)
        if volume.names & {symbols.name(each) for each in symbols.reset}:
            raise unsupported(f"setting both the concentration of '{id_}' and its volume", event)
        if assignment.isSetMath():
            values[name] = multiply(volume, symbols.math(assignment))
    return values


def _priority(event: Any, symbols: Symbols) -> float:
    if not (event.isSetPriority() and event.getPriority().isSetMath()):
        return 0.0
    priority = symbols.math(event.getPriority())
    if not symbols.is_fixed(priority):
        raise unsupported(f"the changing priority of the event {_label(event)}", event)
    return evaluate(priority, symbols.start)


def _label(event: Any) -> str:
    return f"'{event.getId()}'" if event.getId() else f"on line {event.getLine()}"
