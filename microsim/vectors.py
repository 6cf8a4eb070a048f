"""Machine operations that LLVM does not find in plain loops, stated in portable IR."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

WORDS = 16
"""A mask is this many 64-bit words: one bit for each person of a block."""
LANES = 32
"""How many numbers `mix_lanes` makes at once."""

_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_MASK = ir.VectorType(_INT64, WORDS)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _repeated(builder: Any, value: Any, count: int) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INT32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_INT32, count), None))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), args)


@intrinsic
def mix_lanes(_: Any, numbers: Any, stream: Any, keys: Any, start: Any) -> Any:
    """The top 31 bits of SplitMix64's mixer, for `LANES` keys from `start`.

    AVX2 has no 64-bit multiplication, and the shifts that stand in for it are the bottleneck. Only the top half of the
    second product is needed, so that one is done in 32-bit lanes, taken in the order that one shuffle gives them.
    """
    wide, narrow = ir.VectorType(_INT64, LANES), ir.VectorType(_INT32, LANES)
    order = [8 * (lane // 8) + (0, 1, 4, 5, 2, 3, 6, 7)[lane % 8] for lane in range(LANES)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def half(vector: Any, upper: int) -> Any:
            halves = builder.bitcast(vector, ir.VectorType(_INT32, 2 * LANES))
            return builder.shuffle_vector(halves, halves, narrow([2 * lane + upper for lane in order]))

        z = builder.load(_pointer(context, builder, signature.args[2], args[2], args[3], wide), align=8)
        z = builder.add(z, _repeated(builder, args[1], LANES))
        z = builder.mul(builder.xor(z, builder.lshr(z, wide(30))), wide(0xBF58476D1CE4E5B9))
        z = builder.xor(z, builder.lshr(z, wide(27)))
        carry = half(builder.mul(builder.and_(z, wide(0xFFFFFFFF)), wide(0x133111EB)), 1)
        cross = builder.add(builder.mul(half(z, 0), narrow(0x94D049BB)), builder.mul(half(z, 1), narrow(0x133111EB)))
        top = builder.lshr(builder.add(carry, cross), narrow(1))
        target = _pointer(context, builder, signature.args[0], args[0], args[3], narrow)
        builder.store(builder.shuffle_vector(top, top, narrow(order)), target, align=4)

    return types.void(numbers, types.uint64, keys, types.int64), generate


@intrinsic
def at_most(_: Any, numbers: Any, start: Any, limit: Any) -> Any:
    """One bit for each of the 64 int32 `numbers` from `start`, set where it is at most `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = _pointer(context, builder, signature.args[0], args[0], args[1], ir.VectorType(_INT32, 64))
        holds = builder.icmp_signed("<=", builder.load(source, align=4), _repeated(builder, args[2], 64))
        return builder.bitcast(holds, _INT64)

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
        mask = builder.load(_pointer(context, builder, signature.args[0], args[0], args[1], _MASK), align=8)
        return _call(
            builder, f"vector.reduce.add.v{WORDS}i64", _INT64, _call(builder, f"ctpop.v{WORDS}i64", _MASK, mask)
        )

    return types.int64(masks, types.int64), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an element, or the start of a row. Nothing is read, so the index may be out of range."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        held = context.make_array(signature.args[0])(context, builder, args[0])
        offset = builder.mul(args[1], builder.extract_value(held.strides, 0))
        address = builder.gep(builder.bitcast(held.data, _BYTE.as_pointer()), [offset])
        _call(builder, "prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))

    return types.void(array, types.int64), generate
