"""The names that an expression may use, and what each stands for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from epicross.model import limits
from epicross.model.errors import InputError, Key, shorten, suggest
from epicross.model.expressions import TIME, Apply, Expr, Name, Number, substitute
from epicross.model.parser import is_name, parse

_CONSTANTS: dict[str, Expr] = {TIME.id: TIME, "pi": Number(math.pi)}


@dataclass
class _Sizes:
    """The written-out size of each entry of a scenario, which is limited in total as well."""

    by_key: dict[Key, int] = field(default_factory=dict)
    total: int = 0

    def record(self, key: Key, size: int) -> None:
        total = self.total + size - self.by_key.get(key, 0)
        if total > limits.MODEL_SIZE:
            raise InputError(
                f"with its definitions written out, the model has more than "
                f"{limits.MODEL_SIZE:,} terms",
                "Use shorter definitions, or fewer classes.",
                key,
            )
        self.by_key[key], self.total = size, total


@dataclass(frozen=True)
class Scope:
    """Compartments and parameters, which stand for themselves, and inlined definitions."""

    names: Mapping[str, Expr] = field(default_factory=dict)
    _sizes: _Sizes = field(default_factory=_Sizes, compare=False, repr=False)

    def declaring(self, names: Iterable[str], key: Key) -> Scope:
        """Return this scope with new names that stand for themselves."""
        declared = dict(self.names)
        for name in names:
            _check_new(name, declared, (*key, name))
            declared[name] = Name(name)
        return Scope(declared)

    def extended(self, definitions: Mapping[str, str | float], key: Key) -> Scope:
        """Return this scope with definitions, which may use one another in any order."""
        names = dict(self.declaring(definitions, key).names)
        uses = {
            name: sorted(parse(text).names & definitions.keys())
            for name, text in definitions.items()
        }
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"the definition depends on itself: {shorten(' -> '.join(cycle))}",
                "Write one of these in terms of compartments and parameters alone.",
                (*key, cycle[0]),
            ) from None
        scope = Scope(names)
        for name in order:
            names[name] = scope.resolve(definitions[name], (*key, name))
        return scope

    def resolve(self, formula: str | float, key: Key = ()) -> Expr:
        """Parse a formula and inline its definitions. Errors are reported at `key`."""
        try:
            expr = parse(formula)
        except InputError as error:
            raise error.at(key) from None
        # A model may have a `pi` of its own: recruitment is often written so.
        values = {}
        for name in sorted(expr.names):
            value = self.names.get(name, _CONSTANTS.get(name))
            if value is None:
                raise InputError(f"unknown name '{shorten(name)}'", suggest(name, self.names), key)
            values[name] = value
        # The size is known first, since writing out a huge product would itself take minutes.
        too_large = _size(expr, values) > limits.EXPANDED_SIZE
        resolved = expr if too_large else substitute(expr, values)
        if too_large or resolved.depth > limits.EXPANDED_DEPTH:
            raise InputError(
                f"with its definitions written out, the expression has more than "
                f"{limits.EXPANDED_SIZE:,} terms or {limits.EXPANDED_DEPTH} levels",
                "Use fewer levels of definitions.",
                key,
            )
        self._sizes.record(key, resolved.size)
        return resolved


def _size(expr: Expr, values: Mapping[str, Expr]) -> int:
    if isinstance(expr, Apply):
        return 1 + sum(_size(arg, values) for arg in expr.args)
    return values[expr.id].size if isinstance(expr, Name) else 1


def _check_new(name: str, taken: Mapping[str, Expr], key: Key) -> None:
    if name == TIME.id:
        raise InputError("'t' is the time", "Choose another name.", key)
    if not is_name(name):
        raise InputError(
            f"'{shorten(name)}' cannot be used as a name",
            "Use letters, digits and _, with no digit first; not if, else, and, or, not.",
            key,
        )
    if name in taken:
        raise InputError(
            f"'{name}' is already in use",
            "Give each compartment, parameter and definition a name of its own.",
            key,
        )
