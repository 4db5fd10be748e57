"""The base of every table in a scenario file, and its errors in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from epicross.model.errors import InputError, Key, require_known, shorten
from epicross.model.expressions import evaluate
from epicross.model.parser import parse

T = TypeVar("T", bound="Table")

_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text in quotes",
}


def _formula(value: object) -> str | float:
    if hasattr(value, "item"):  # A numpy scalar.
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(
            f"expected a number or an expression, not {shorten(repr(value))}",
            'Write a number, or an expression in quotes such as "1/14".',
        )
    parse(value)
    return value


def _constant(value: object) -> float:
    formula = _formula(value)
    expr = parse(formula)
    if expr.names:
        raise InputError(
            f"expected a number, but this uses the name '{min(expr.names)}'",
            "Write a number here. Values that depend on others go in [definitions].",
        )
    return evaluate(expr, {})


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Formula = Annotated[str | float, PlainValidator(_formula)]
"""A number, or an expression that parses."""
Constant = Annotated[float, BeforeValidator(_constant)]
"""A finite number, which may be written as arithmetic on numbers."""
Positive = Annotated[Constant, Field(gt=0)]
NonNegative = Annotated[Constant, Field(ge=0)]
Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
"""One name or a list of them."""


class Table(BaseModel):
    """A table of a scenario file: frozen, and strict about its keys."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                require_known(str(key), keys, "key", (str(key),))
        return data

    def to_dict(self) -> dict[str, Any]:
        """Return the table as a file would have it."""
        return self.model_dump(by_alias=True, exclude_defaults=True, warnings=False)


def validated(table: type[T], data: object, key: Key = ()) -> T:
    """Check `data` against a table, raising the first fault as an `InputError` below `key`."""
    try:
        return table.model_validate(data)
    except ValidationError as faults:
        raise _explained(faults.errors()[0], key) from None


def _explained(fault: Mapping[str, Any], key: Key) -> InputError:
    key = (*key, *fault["loc"])
    inner = fault.get("ctx", {}).get("error")
    if isinstance(inner, InputError):
        return InputError(inner.cause, inner.fix, (*key, *inner.key))
    if fault["type"] == "missing":
        return InputError(f"'{key[-1]}' is missing", "Add it.", key[:-1])
    if fault["type"] == "too_short":
        return InputError("this is empty", "Give it at least one entry.", key)
    wanted = _EXPECTED.get(fault["type"]) or fault["msg"].removeprefix("Input should be ")
    return InputError(
        f"{shorten(repr(fault['input']))} cannot stand here", f"It must be {wanted}.", key
    )
