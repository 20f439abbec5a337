"""The compiled checks' way to memory: `at` gives floats from an address on, and `integers` whole numbers."""

import operator
from collections.abc import Callable
from typing import Any, Protocol

from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model

from popstep._addresses import accessible


class Numbers(Protocol):
    """A pointer to floats."""

    def __getitem__(self, index: int) -> float: ...
    def __setitem__(self, index: int, value: float) -> None: ...


class _Pointer(types.CPointer):
    """As Numba's own, but that the checked mode sees each access."""


register_model(_Pointer)(models.PointerModel)


def _item(context: Any, builder: Any, kind: _Pointer, pointer: Any, index: Any) -> Any:
    return accessible(context, builder, builder.gep(pointer, [index]), context.get_value_type(kind.dtype))


@lower_builtin(operator.getitem, _Pointer, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_item(context, builder, signature.args[0], *args))


@lower_builtin(operator.setitem, _Pointer, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(args[2], _item(context, builder, signature.args[0], *args[:2]))


def _pointer_to(kind: types.Type) -> Any:
    def pointer(_: object, start: types.Type, index: types.Type) -> tuple[object, Callable[..., object]]:
        """The pointer `index` values on from an address or another pointer."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> object:
            cast = builder.bitcast if isinstance(start, _Pointer) else builder.inttoptr
            return builder.gep(cast(args[0], context.get_value_type(signature.return_type)), args[1:])

        return _Pointer(kind)(start, types.int64), generate

    return intrinsic(pointer)


at, integers = _pointer_to(types.float64), _pointer_to(types.int64)
