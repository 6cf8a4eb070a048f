"""Passing a large named tuple between the parts of a kernel as one address.

numba passes a tuple as all its words. For the event loop's hundred arrays that is slow to compile and slow to call.

Of each array only the address and the shape are kept. With more the tuple would take over 4 KB, and the processor would
mistake its loads for the stores to the stack that are 4 KB from them, which cost a seventh of the event loop's time.
"""

from collections.abc import Callable, Sequence
from hashlib import blake2b

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import alloca_once_value, gep_inbounds, pack_struct, unpack_tuple
from numba.core.datamodel import DataModelManager, models
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, register_model
from numba.np.arrayobj import get_itemsize, populate_array

PACKED_BYTES = 4_160
"""Room for one tuple in a row of bytes. It is no multiple of 4 KB, so that the rows share few lines of the cache."""


class _Reference(types.Type):
    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        digest = blake2b(str(target).encode(), digest_size=8).hexdigest()
        super().__init__(f"Reference({target.instance_class.__name__} {digest})")

    def field(self, name: str) -> types.Type:
        kind = self.target.types[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


def _packed_type(manager: DataModelManager, kind: types.Type) -> ir.Type:
    if isinstance(kind, types.BaseNamedTuple):
        return ir.LiteralStructType([_packed_type(manager, each) for each in kind.types])
    model = manager.lookup(kind)
    if isinstance(kind, types.Array):
        return ir.LiteralStructType([manager.lookup(model.get_type(name)).get_value_type() for name in _kept(kind)])
    return model.get_value_type()


def _kept(array: types.Array) -> tuple[str, ...]:
    return ("data", "shape") if array.layout == "C" else ("data", "shape", "strides")


def _packed(context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> ir.Value:
    if isinstance(kind, types.BaseNamedTuple):
        parts = [_packed(context, builder, each, builder.extract_value(value, at)) for at, each in enumerate(kind)]
        return pack_struct(builder, parts)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return pack_struct(builder, [getattr(array, name) for name in _kept(kind)])
    return value


def _array(context: BaseContext, builder: ir.IRBuilder, kind: types.Array, packed: ir.Value) -> ir.Value:
    data, shape, *given = (builder.extract_value(packed, at) for at in range(len(_kept(kind))))
    itemsize = context.get_constant(types.intp, get_itemsize(context, kind))
    strides = [itemsize]
    for length in reversed(unpack_tuple(builder, shape)[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data, shape, given[0] if given else strides, itemsize, meminfo=None)
    return array._getvalue()


@register_model(_Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, reference: _Reference) -> None:
        super().__init__(manager, reference, _packed_type(manager, reference.target).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> types.Type | None:
        return reference.field(name) if name in reference.target.fields else None


@lower_getattr_generic(_Reference)
def _read(context: BaseContext, builder: ir.IRBuilder, reference: _Reference, address: ir.Value, name: str) -> ir.Value:
    kind, field = reference.field(name), gep_inbounds(builder, address, 0, reference.target.fields.index(name))
    if isinstance(kind, _Reference):
        return field
    value = _loaded(builder, field)
    return _array(context, builder, kind, value) if isinstance(kind, types.Array) else value


def _loaded(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    """Word by word, each marked as never changing, so that LLVM need not read it again after a store."""
    kind = address.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(address)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = ir.Constant(kind, ir.Undefined)
    for at in range(len(kind.elements)):
        value = builder.insert_value(value, _loaded(builder, gep_inbounds(builder, address, 0, at)), at)
    return value


@intrinsic
def by_reference(_: Context, tables: types.BaseNamedTuple) -> tuple[Signature, Callable[..., ir.Value]]:
    """Stands for the tuple until the kernel returns. Its fields, and those of named tuples in it, read as before."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        address = alloca_once_value(builder, _packed(context, builder, tables, args[0]))
        # An empty instruction hides where the address came from, so that no reading moves ahead of the copy.
        hiding = ir.FunctionType(address.type, [address.type])
        return builder.asm(hiding, "", "=r,0,~{memory}", [address], side_effect=True)

    return _Reference(tables)(tables), generate


@intrinsic
def pack_into(_: Context, row: types.Array, tables: types.BaseNamedTuple) -> tuple[Signature, Callable[..., None]]:
    """Keep a tuple in `PACKED_BYTES` for a later kernel. The caller must keep its arrays alive."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> None:
        packed = _packed(context, builder, tables, args[1])
        assert context.get_abi_sizeof(packed.type) <= PACKED_BYTES
        data = context.make_array(row)(context, builder, args[0]).data
        builder.store(packed, builder.bitcast(data, packed.type.as_pointer()))

    return types.void(row, tables), generate


@intrinsic
def packed_in(_: Context, row: types.Array, like: _Reference) -> tuple[Signature, Callable[..., ir.Value]]:
    """The tuple that was packed into a row, which is of the same type as another."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(context.make_array(row)(context, builder, args[0]).data, args[1].type)

    return like(row, like), generate
