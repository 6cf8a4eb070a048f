"""Machine operations that LLVM does not find in plain loops, stated in IR that gives the same on any processor.

Kernels call each intrinsic without its first argument. While one is compiled, numba calls the function here with the
types of the arguments, and gets back a signature and a generator, which it then calls with their values in IR.
"""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import alloca_once, get_or_insert_function
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

WORDS = 16
"""A mask is this many 64-bit words: one bit for each person of a block."""
LANES = 32
"""How many numbers `mix_lanes` makes at once."""
DOUBLES = 8
"""A person's clocks are read and set this many at a time."""

_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_MASK = ir.VectorType(_INT64, WORDS)
_DOUBLES = ir.VectorType(ir.DoubleType(), DOUBLES)

Operands = Sequence[ir.Value]
Intrinsic = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Operands], ir.Value | None]]


def _pointer(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, start: ir.Value, vector: ir.Type
) -> ir.Value:
    """To the elements of an array from `start`, taken as one vector."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _is_wide(context: BaseContext) -> bool:
    """Whether the code is for a processor with AVX-512."""
    return "+avx512dq" in context.codegen().magic_tuple()[-1]


def repeated(builder: ir.IRBuilder, value: ir.Value, count: int) -> ir.Value:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INT32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_INT32, count), None))


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), args)


@intrinsic
def mix_lanes(
    _: Context, numbers: types.Array, stream: types.Integer, keys: types.Array, start: types.Integer
) -> Intrinsic:
    """The top 31 bits of SplitMix64's mixer, for `LANES` keys from `start`.

    Only AVX-512 multiplies 64-bit lanes, and elsewhere the shifts that stand in for that are the bottleneck. Just the
    top half of the second product is needed, so there it is done in 32-bit lanes, in the order that one shuffle gives.
    """
    wide, narrow = ir.VectorType(_INT64, LANES), ir.VectorType(_INT32, LANES)
    order = [8 * (lane // 8) + (0, 1, 4, 5, 2, 3, 6, 7)[lane % 8] for lane in range(LANES)]

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        def half(vector: ir.Value, upper: int) -> ir.Value:
            halves = builder.bitcast(vector, ir.VectorType(_INT32, 2 * LANES))
            return builder.shuffle_vector(halves, halves, narrow([2 * lane + upper for lane in order]))

        numbers_value, stream_value, keys_value, first = args
        z = builder.load(_pointer(context, builder, keys, keys_value, first, wide), align=8)
        z = builder.add(z, repeated(builder, stream_value, LANES))
        z = builder.mul(builder.xor(z, builder.lshr(z, wide(30))), wide(0xBF58476D1CE4E5B9))
        z = builder.xor(z, builder.lshr(z, wide(27)))
        target = _pointer(context, builder, numbers, numbers_value, first, narrow)
        if _is_wide(context):
            top = builder.trunc(builder.lshr(builder.mul(z, wide(0x94D049BB133111EB)), wide(33)), narrow)
            builder.store(top, target, align=4)
            return
        carry = half(builder.mul(builder.and_(z, wide(0xFFFFFFFF)), wide(0x133111EB)), 1)
        cross = builder.add(builder.mul(half(z, 0), narrow(0x94D049BB)), builder.mul(half(z, 1), narrow(0x133111EB)))
        top = builder.lshr(builder.add(carry, cross), narrow(1))
        builder.store(builder.shuffle_vector(top, top, narrow(order)), target, align=4)

    return types.void(numbers, types.uint64, keys, types.int64), generate


@intrinsic
def has_wide_vectors(_: Context) -> Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        return ir.IntType(1)(_is_wide(context))

    return types.boolean(), generate


@intrinsic
def pick_eight(
    _: Context, keys: types.Array, start: types.Integer, bits: types.Integer, picked: types.Array, at: types.Integer
) -> Intrinsic:
    """Of the eight keys from `start`, write those whose low bits are set from `at`, and give how many they are.

    It writes eight places in all, and does nothing unless the processor `has_wide_vectors`.
    """
    eight = ir.VectorType(_INT64, 8)

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        if not _is_wide(context):
            return _INT64(0)
        keys_value, first, word, picked_value, place = args
        chosen = builder.trunc(word, _BYTE)
        held = builder.load(_pointer(context, builder, keys, keys_value, first, eight), align=8)
        mask = builder.bitcast(chosen, ir.VectorType(ir.IntType(1), 8))
        packed = call_llvm(builder, "x86.avx512.mask.compress.v8i64", eight, held, held, mask)
        builder.store(packed, _pointer(context, builder, picked, picked_value, place, eight), align=8)
        return builder.ctpop(builder.zext(chosen, _INT64))

    return types.int64(keys, types.int64, types.uint64, picked, types.int64), generate


@intrinsic
def at_most(_: Context, numbers: types.Array, start: types.Integer, limit: types.Integer) -> Intrinsic:
    """One bit for each of the 64 int32 `numbers` from `start`, set where it is at most `limit`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        numbers_value, first, limit_value = args
        source = _pointer(context, builder, numbers, numbers_value, first, ir.VectorType(_INT32, 64))
        holds = builder.icmp_signed("<=", builder.load(source, align=4), repeated(builder, limit_value, 64))
        return builder.bitcast(holds, _INT64)

    return types.uint64(numbers, types.int64, types.int32), generate


@intrinsic
def least_of(_: Context, numbers: types.Array, start: types.Integer) -> Intrinsic:
    """The least of the `DOUBLES` numbers from `start`, none of which is missing."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        numbers_value, first = args
        vector = builder.load(_pointer(context, builder, numbers, numbers_value, first, _DOUBLES), align=8)
        least = call_llvm(builder, f"vector.reduce.fmin.v{DOUBLES}f64", ir.DoubleType(), vector)
        least.fastmath.add("nnan")
        return least

    return types.float64(numbers, types.int64), generate


@intrinsic
def doubles_at_most(_: Context, numbers: types.Array, start: types.Integer, limit: types.Float) -> Intrinsic:
    """One bit for each of the `DOUBLES` numbers from `start`, set where it is at most `limit`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        numbers_value, first, limit_value = args
        vector = builder.load(_pointer(context, builder, numbers, numbers_value, first, _DOUBLES), align=8)
        holds = builder.fcmp_ordered("<=", vector, repeated(builder, limit_value, DOUBLES))
        return builder.zext(builder.bitcast(holds, ir.IntType(DOUBLES)), _INT64)

    return types.uint64(numbers, types.int64, types.float64), generate


@intrinsic
def fill_eight(_: Context, array: types.Array, start: types.Integer, value: types.Number) -> Intrinsic:
    """Set `DOUBLES` elements from `start`. A loop of unknown length would become a call, or a dozen branches."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        array_value, first, element = args
        vector = repeated(builder, element, DOUBLES)
        builder.store(vector, _pointer(context, builder, array, array_value, first, vector.type), align=4)

    return types.void(array, types.int64, array.dtype), generate


@intrinsic
def copy_eight(_: Context, source: types.Array, target: types.Array, start: types.Integer) -> Intrinsic:
    """Copy `DOUBLES` elements from `start`, to the same place in another array."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        source_value, target_value, first = args
        vector = ir.VectorType(context.get_data_type(source.dtype), DOUBLES)
        held = builder.load(_pointer(context, builder, source, source_value, first, vector), align=4)
        builder.store(held, _pointer(context, builder, target, target_value, first, vector), align=4)

    return types.void(source, target, types.int64), generate


@intrinsic
def assume(_: Context, holds: types.Boolean) -> Intrinsic:
    """Let LLVM leave out whatever would be done only if this did not hold."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        call_llvm(builder, "assume", ir.VoidType(), args[0])

    return types.void(types.boolean), generate


@intrinsic
def divide_bits(
    _: Context,
    masks: types.Array,
    parent: types.Integer,
    passed: types.Array,
    test: types.Integer,
    target: types.Integer,
) -> Intrinsic:
    """Write two masks from `target`: the parent's people who passed the test, then those who did not."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        masks_value, parent_start, passed_value, test_start, target_start = args

        def mask_at(start: ir.Value) -> ir.Value:
            return _pointer(context, builder, masks, masks_value, start, _MASK)

        people = builder.load(mask_at(parent_start), align=8)
        passing = builder.load(_pointer(context, builder, passed, passed_value, test_start, _MASK), align=8)
        yes = builder.and_(people, passing)
        builder.store(yes, mask_at(target_start), align=8)
        builder.store(builder.xor(people, yes), mask_at(builder.add(target_start, _INT64(WORDS))), align=8)

    return types.void(masks, types.int64, passed, types.int64, types.int64), generate


@intrinsic
def count_bits(_: Context, masks: types.Array, start: types.Integer) -> Intrinsic:
    """How many people the mask from `start` holds."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        masks_value, first = args
        mask = builder.load(_pointer(context, builder, masks, masks_value, first, _MASK), align=8)
        by_word = call_llvm(builder, f"ctpop.v{WORDS}i64", _MASK, mask)
        return call_llvm(builder, f"vector.reduce.add.v{WORDS}i64", _INT64, by_word)

    return types.int64(masks, types.int64), generate


@intrinsic
def lowest_bit(_: Context, word: types.Integer) -> Intrinsic:
    """The position of the lowest bit that is set."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), generate


@intrinsic
def prefetch(_: Context, array: types.Array, index: types.Integer) -> Intrinsic:
    """Start fetching an element, or the start of a row. Nothing is read, so the index may be out of range."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> None:
        array_value, row = args
        held = context.make_array(array)(context, builder, array_value)
        offset = builder.mul(row, builder.extract_value(held.strides, 0))
        address = builder.gep(builder.bitcast(held.data, _BYTE.as_pointer()), [offset])
        for_reading, in_every_cache, as_data = _INT32(0), _INT32(3), _INT32(1)
        call_llvm(builder, "prefetch.p0", ir.VoidType(), address, for_reading, in_every_cache, as_data)

    return types.void(array, types.int64), generate


@intrinsic
def call_native(
    _: Context, address: types.Integer, count: types.Integer, a: types.Float, b: types.Float, c: types.Float
) -> Intrinsic:
    """Call a function of `scipy.special.cython_special` on the first one, two or three numbers.

    A kernel that held the address itself could not be cached.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Operands) -> ir.Value:
        address_value, count_value, *numbers = args
        result = alloca_once(builder, ir.DoubleType())
        for arity in (1, 2, 3):
            with builder.if_then(builder.icmp_signed("==", count_value, _INT64(arity))):
                kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * arity + [_INT32])
                function = builder.inttoptr(address_value, kind.as_pointer())
                builder.store(builder.call(function, [*numbers[:arity], _INT32(0)]), result)
        return builder.load(result)

    return types.float64(types.int64, types.int64, types.float64, types.float64, types.float64), generate
