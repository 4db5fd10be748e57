"""Named tuples passed by reference in compiled code.

numba passes a tuple field by field, and an array as seven words. For tuples of many arrays that
makes calls slow, and compiling them slower still.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")


class Reference(numba.types.Type):  # type: ignore[misc]
    """The numba type of a pointer to a named tuple, whose fields are read as the tuple's are."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


def reference_to(value: tuple[Any, ...]) -> Reference:
    """Return the type that `referred` gives to values like this one."""
    return Reference(numba.typeof(value))


def _referred(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, args[0]), cgutils.voidptr_t)

    return Reference(value)(value), generate


referred = cast("Callable[[T], T]", intrinsic(_referred))
"""Return a reference to a named tuple, which lasts until the calling function returns."""


def _field_type(reference: Reference, name: str) -> Any:
    field = reference.target[reference.target.fields.index(name)]
    return Reference(field) if isinstance(field, numba.types.BaseNamedTuple) else field


def _read_field(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    whole = builder.bitcast(value, context.get_value_type(reference.target).as_pointer())
    field = cgutils.gep_inbounds(builder, whole, 0, reference.target.fields.index(name))
    if isinstance(_field_type(reference, name), Reference):
        return builder.bitcast(field, cgutils.voidptr_t)
    return builder.load(field)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference
    generic_resolve = staticmethod(_field_type)


register_model(Reference)(models.OpaqueModel)
infer_getattr(_Fields)
lower_getattr_generic(Reference)(_read_field)
