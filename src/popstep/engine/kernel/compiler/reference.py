"""Named tuples that compiled code passes as one address.

Numba passes every field as an argument of its own: nearly a hundred for a tile, its shape and the extras.
"""

from typing import TypeVar

from llvmlite import ir
from numba.core import cgutils, extending, types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing.templates import AttributeTemplate, Signature, infer_getattr

Fields = TypeVar("Fields", bound=tuple[object, ...])


def by_reference(fields: Fields) -> Fields:
    """The same fields, to be read by name. They last until the calling function returns."""
    return fields


class _Reference(types.Type):
    def __init__(self, target: types.NamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


@extending.register_model(_Reference)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, models: DataModelManager, kind: _Reference) -> None:
        super().__init__(models, kind, models[kind.target].get_value_type().as_pointer())


extending.type_callable(by_reference)(lambda context: lambda fields: _Reference(fields))


@extending.lower_builtin(by_reference, types.BaseNamedTuple)
def _hold(context: BaseContext, build: ir.IRBuilder, signature: Signature, args: list) -> ir.Value:
    return cgutils.alloca_once_value(build, args[0])


@infer_getattr
class _Names(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> types.Type | None:  # type: ignore[override]
        return dict(zip(kind.target.fields, kind.target.types, strict=True)).get(name)


@extending.lower_getattr_generic(_Reference)
def read_field(
    context: BaseContext, build: ir.IRBuilder, kind: _Reference, at: ir.Value, name: str
) -> ir.Value:
    return build.load(cgutils.gep_inbounds(build, at, 0, kind.target.fields.index(name)))
