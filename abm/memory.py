"""Two ways for compiled code to reach into a contiguous array, by position in the whole of it."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import load_item


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, args[0]).data, args[1:]
    )


def _at(_: Any, array: Any, index: Any) -> Any:
    """Return an element, with no test of the index's sign. A record can be written through."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return load_item(context, builder, array, _address(context, builder, signature, args))

    return array.dtype(array, types.int64), generate


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an element without waiting for it. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


at: Any = intrinsic(_at)
prefetch: Any = intrinsic(_prefetch)
