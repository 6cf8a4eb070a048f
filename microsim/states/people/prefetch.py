"""Asking the processor for memory before it is needed. Waiting for it is otherwise half of an event's cost."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an element, or the start of a row. Nothing is read, so the index may be out of range."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        held, byte, word = (
            context.make_array(signature.args[0])(context, builder, args[0]),
            ir.IntType(8),
            ir.IntType(32),
        )
        offset = builder.mul(args[1], builder.extract_value(held.strides, 0))
        address = builder.gep(builder.bitcast(held.data, byte.as_pointer()), [offset])
        kind = ir.FunctionType(ir.VoidType(), [byte.as_pointer(), word, word, word])
        builder.call(
            get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, word(0), word(3), word(1)]
        )

    return types.void(array, types.int64), generate
