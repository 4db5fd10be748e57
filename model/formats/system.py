"""A system of equations with its values, as read from an equations file."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from epicross.model import limits
from epicross.model.errors import InputError, Place, require_known, shorten, suggest
from epicross.model.expressions import TIME, Expr, Number, evaluate
from epicross.model.formats.draft import Draft, listed
from epicross.model.formats.statements import Statement, explicit, statements_of
from epicross.model.parser import NAME, parse
from epicross.model.text import doubtful_count

_TEXT_SETTINGS = ("title", "time_unit")
_BUILT_IN = {TIME.id: 0.0, "pi": math.pi}


@dataclass
class System:
    """Equations and what goes with them.

    Attributes:
        equations: The derivative of each variable.
        definitions: The named values that depend on others.
        parameters: The named constants.
        initial: Each variable's value at time 0.
        totals: The sums of variables that are stated to be 1.
        settings: The title, the unit of time, the horizon and the population, where given.
        places: Where each name is set.
    """

    equations: dict[str, Expr] = field(default_factory=dict)
    definitions: dict[str, Expr] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    initial: dict[str, float] = field(default_factory=dict)
    totals: list[list[str]] = field(default_factory=list)
    settings: dict[str, str | float] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)


def read_system(text: str, label: str, given: Mapping[str, str | float], draft: Draft) -> System:
    """Read an equations file. `given` supplies values, or replaces the file's."""
    return _Reader(list(statements_of(text, label)), label, given, draft).system


class _Reader:
    def __init__(
        self, lines: list[Statement], label: str, given: Mapping[str, str | float], draft: Draft
    ) -> None:
        self.draft = draft
        self.system = system = System()
        self.rates = _by_name([line for line in lines if line.kind == "rate"])
        if not 0 < len(self.rates) <= limits.COMPARTMENTS:
            raise InputError(
                f"there must be from 1 to {limits.COMPARTMENTS:,} equations",
                "Write one for each class, as in S' = -beta*S*I or dS/dt = -beta*S*I.",
                place=Place(label),
            )
        self.values = _by_name([line for line in lines if line.kind == "value"])
        self.starts = _by_name([line for line in lines if line.kind == "start"])
        for name, value in given.items():
            table = self.starts if name in self.rates else self.values
            table[name] = Statement("value", name, str(value), Place("--set"))
        for name in _TEXT_SETTINGS:
            if name in self.values:
                system.settings[name] = self.values.pop(name).text
        totals = [line for line in lines if line.kind == "total"]
        self.known = {*self.rates, *self.values, *(line.text for line in totals)}
        self.splits: dict[str, str] = {}
        for line in totals:
            self._add_total(line)
        system.places = {name: line.place for name, line in (self.values | self.rates).items()}
        system.equations = {name: self._parsed(line) for name, line in self.rates.items()}
        self._add_values()
        self._add_initial()
        used = {
            n for e in (*system.equations.values(), *system.definitions.values()) for n in e.names
        }
        for name in given.keys() - {line.name for line in lines}:
            require_known(
                name, sorted(used - _BUILT_IN.keys()), "parameter or compartment", ("set",)
            )
        for name in {"until", "population"} & system.parameters.keys() - used:
            system.settings[name] = system.parameters.pop(name)
        if "N" in system.parameters.keys() - used and max(system.initial.values()) <= 1:
            system.settings.setdefault("population", system.parameters.pop("N"))
        if self.splits:
            readings = [f"{word} as {product}" for word, product in self.splits.items()]
            draft.notes.append(f"Names were run together, and read so: {listed(readings)}.")

    def _add_total(self, line: Statement) -> None:
        """Take ``s + i + r = 1`` as a statement of fractions, and ``S + I + R = N`` as N's."""
        names = line.name.split("+")
        for name in names:
            self._require_variable(name, line)
        if re.fullmatch(r"1(\.0*)?", line.text):
            self.system.totals.append(names)
        elif re.fullmatch(NAME, line.text):
            self.values.setdefault(line.text, Statement("value", line.text, line.name, line.place))
        else:
            raise line.error(
                "a sum of classes can be 1, or a name",
                "Write s + i + r = 1 for fractions, or N = S + I + R.",
            )

    def _add_values(self) -> None:
        for name, line in self.values.items():
            expr = self._parsed(line)
            if name in ("population", "N") and (caution := doubtful_count(name, line.text)):
                self.draft.cautions.append(caution)
            if name in self.rates and not expr.names & self.rates.keys():
                self.starts.setdefault(name, line)
            elif expr.names - {"pi"} or expr.names & self.values.keys():
                self.system.definitions[name] = expr
            else:
                self.system.parameters[name] = evaluate(expr, _BUILT_IN)

    def _add_initial(self) -> None:
        system = self.system
        formulas: dict[str, Expr] = {name: Number(v) for name, v in system.parameters.items()}
        formulas |= system.definitions
        for name, line in self.starts.items():
            self._require_variable(name, line)
            formulas[name] = self._parsed(line, at_start=True)
            if line.place.line and (caution := doubtful_count(name, line.text)):
                self.draft.cautions.append(caution)
        for name in self.rates.keys() - formulas.keys():
            if spelt := next((n for n in (f"{name}0", f"{name}_0") if n in formulas), None):
                formulas[name] = formulas[spelt]
        unstated = [name for name in self.rates if name not in formulas]
        if len(unstated) == len(self.rates):
            raise self.rates[unstated[0]].error(
                "no class has an initial value", f"Add lines such as {unstated[0]}(0) = 990."
            )
        values = self._evaluated(dict.fromkeys(unstated, Number(0.0)) | formulas)
        system.initial = {name: values[name] for name in self.rates if name not in unstated}
        for name, value in system.initial.items():
            if not 0 <= value <= limits.COUNT:
                raise self.starts.get(name, self.rates[name]).error(
                    f"{name} starts at {value:.6g}", f"Give a value from 0 to {limits.COUNT:.0e}."
                )

    def _evaluated(self, formulas: Mapping[str, Expr]) -> dict[str, float]:
        values = dict(_BUILT_IN)
        uses = {name: sorted(expr.names & formulas.keys()) for name, expr in formulas.items()}
        try:
            for name in TopologicalSorter(uses).static_order():
                values[name] = evaluate(formulas[name], values)
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise (self.rates | self.values | self.starts)[cycle[0]].error(
                f"the value depends on itself: {shorten(' -> '.join(cycle))}",
                "Give one of these as a number.",
            ) from None
        return values

    def _parsed(self, line: Statement, *, at_start: bool = False) -> Expr:
        text = re.sub(rf"\b({NAME})\(0\)", r"\1 ", line.text) if at_start else line.text
        try:
            for name in re.findall(rf"\b({NAME})\((?:0\)|t\s*[-+])", text):
                if name in self.rates:
                    raise InputError(
                        f"{name} is used at another time than t, which is not supported",
                        "Give an initial value a name of its own; write a delay as a stage.",
                    )
            expr = parse(explicit(text, self.known, self.splits))
        except InputError as error:
            raise error.at(place=line.place) from None
        if unknown := sorted(expr.names - self.known - _BUILT_IN.keys()):
            name = shorten(unknown[0], 40)
            example = " + ".join(list(self.rates)[:8]) if name == "N" else "..."
            near = suggest(name, sorted(self.known))
            raise line.error(
                f"{listed([shorten(each, 40) for each in unknown])} "
                f"{'has' if len(unknown) == 1 else 'have'} no value",
                f"{near if near.endswith('?') else ''} Add a line {name} = {example}".strip(),
            )
        return expr

    def _require_variable(self, name: str, line: Statement) -> None:
        if name not in self.rates:
            raise line.error(f"'{shorten(name)}' has no equation", suggest(name, self.rates))


def _by_name(lines: list[Statement]) -> dict[str, Statement]:
    found: dict[str, Statement] = {}
    for line in lines:
        if found.setdefault(line.name, line) is not line:
            raise line.error(
                f"'{shorten(line.name)}' is already set, on line {found[line.name].place.line}",
                "Keep one of the two.",
            )
    return found
