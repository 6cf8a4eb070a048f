"""Passing a large named tuple between the parts of a kernel as one address.

numba passes a tuple as all its words. For the event loop's hundred arrays that is slow to compile and slow to call.
"""

from collections.abc import Callable, Sequence
from hashlib import blake2b

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import alloca_once_value, gep_inbounds
from numba.core.datamodel import DataModelManager, models
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, register_model


class _Reference(types.Type):
    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        digest = blake2b(str(target).encode(), digest_size=8).hexdigest()
        super().__init__(f"Reference({target.instance_class.__name__} {digest})")

    def field(self, name: str) -> types.Type:
        kind = self.target.types[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> types.Type | None:
        return reference.field(name) if name in reference.target.fields else None


@lower_getattr_generic(_Reference)
def _read(_: BaseContext, builder: ir.IRBuilder, reference: _Reference, address: ir.Value, name: str) -> ir.Value:
    field = gep_inbounds(builder, address, 0, reference.target.fields.index(name))
    return field if isinstance(reference.field(name), _Reference) else _loaded(builder, field)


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

    def generate(_: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        address = alloca_once_value(builder, args[0])
        # An empty instruction hides where the address came from, so that no reading moves ahead of the copy.
        hiding = ir.FunctionType(address.type, [address.type])
        return builder.asm(hiding, "", "=r,0,~{memory}", [address], side_effect=True)

    return _Reference(tables)(tables), generate
