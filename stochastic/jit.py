"""How kernels use numba: its options, and the few machine operations that it does not offer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Without reference counts, passing an array costs nothing; in return, nothing may allocate one.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def helper(function: F) -> F:
    """Make a function callable from compiled code. It cannot allocate or return an array."""
    return cast(F, register_jitable(**OPTIONS)(function))


def inlined(function: F) -> F:
    """Make a `helper` that is always inlined, as one in a vector loop must be."""
    return cast(F, register_jitable(forceinline=True, **OPTIONS)(function))


def _operation(define: Callable[..., Any]) -> Callable[..., Any]:
    return cast("Callable[..., Any]", intrinsic(define))


@_operation
def where(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """Choose between two floats without a branch."""
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda context, builder, _, args: builder.select(*args)


@_operation
def fused(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``left*right + addend``, rounded once, and so the same on every processor."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, args: builder.fma(*args)


@_operation
def float_from_bits(_: Any, word: Any) -> Any:
    """Read 64 bits as a float."""
    signature = types.float64(types.uint64)
    return signature, lambda context, builder, _, args: builder.bitcast(args[0], ir.DoubleType())


@_operation
def bits_of(_: Any, value: Any) -> Any:
    """Read a float as 64 bits."""
    signature = types.uint64(types.float64)
    return signature, lambda context, builder, _, args: builder.bitcast(args[0], ir.IntType(64))


@_operation
def leading_zeros(_: Any, mask: Any) -> Any:
    """Count the clear bits above the highest that is set, in 64 bits."""
    signature = types.int64(types.int64)
    return signature, lambda context, builder, _, args: builder.ctlz(args[0], ir.IntType(1)(1))


@_operation
def pointer(_: Any, array: Any) -> Any:
    """Return a pointer to a contiguous array's first element: indexing with no test of sign."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@_operation
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of arguments. It returns a 64-bit integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], place) for place in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, arguments), generate
