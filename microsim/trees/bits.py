"""Vector operations on people as bits. LLVM does not find them in plain loops, so they are stated, in portable IR."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

WORDS = 16
"""A mask is this many 64-bit words: one bit for each person of a block."""

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_MASK = ir.VectorType(_INT64, WORDS)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


@intrinsic
def at_most(_: Any, numbers: Any, start: Any, limit: Any) -> Any:
    """One bit for each of the 64 int32 `numbers` from `start`, set where it is at most `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(_INT32, 64)
        loaded = builder.load(_pointer(context, builder, signature.args[0], args[0], args[1], vector), align=4)
        single = builder.insert_element(ir.Constant(vector, None), args[2], _INT32(0))
        limits = builder.shuffle_vector(single, single, ir.Constant(vector, None))
        return builder.bitcast(builder.icmp_signed("<=", loaded, limits), _INT64)

    return types.uint64(numbers, types.int64, types.int32), generate


@intrinsic
def divide_bits(_: Any, masks: Any, parent: Any, passed: Any, test: Any, target: Any) -> Any:
    """Write two masks from `target`: the parent's people who passed the test, then those who did not."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def mask(array: int, start: Any) -> Any:
            return _pointer(context, builder, signature.args[array], args[array], start, _MASK)

        people, passing = builder.load(mask(0, args[1]), align=8), builder.load(mask(2, args[3]), align=8)
        yes = builder.and_(people, passing)
        builder.store(yes, mask(0, args[4]), align=8)
        builder.store(builder.xor(people, yes), mask(0, builder.add(args[4], _INT64(WORDS))), align=8)

    return types.void(masks, types.int64, passed, types.int64, types.int64), generate


@intrinsic
def count_bits(_: Any, masks: Any, start: Any) -> Any:
    """How many people the mask from `start` holds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def call(name: str, result: Any, value: Any) -> Any:
            kind = ir.FunctionType(result, [_MASK])
            return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WORDS}i64"), [value])

        mask = builder.load(_pointer(context, builder, signature.args[0], args[0], args[1], _MASK), align=8)
        return call("vector.reduce.add", _INT64, call("ctpop", _MASK, mask))

    return types.int64(masks, types.int64), generate
