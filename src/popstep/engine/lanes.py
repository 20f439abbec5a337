"""Explicit vectors for Numba: one value for each of several ensemble members, side by side.

Kernels written with these types read like scalar code, and compile for any width. The vectors are LLVM's
own, which it maps to whatever the processor has. Every operation works lane by lane in a fixed order, so a
member's result does not depend on the width, or on its neighbours.

- `Lanes` is the vector. It has arithmetic, and mixes with floats.
- `Cells` points at vectors in memory: `cells[i]`, `cells[i] = x`, `cells + n`.
- `Row` reads an input that is either shared by all lanes or has a value for each.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

# Numba's own annotations do not know how an intrinsic is called.
intrinsic: Any = numba.extending.intrinsic

_DOUBLE, _INT32 = ir.DoubleType(), ir.IntType(32)
_POINTER = _DOUBLE.as_pointer()


class _Wide(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        self.vector = ir.VectorType(_DOUBLE, width)
        super().__init__(f"{type(self).__name__}{width}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.width,)


class Lanes(_Wide):
    pass


class Cells(_Wide):
    pass


class Row(_Wide):
    pass


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
register_model(Cells)(lambda manager, kind: models.PrimitiveModel(manager, kind, _POINTER))
register_model(Row)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("at", Cells(kind.width)), ("wide", types.boolean)]
    )
)


def _splat(builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(kind.vector, ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, kind.width), None))


def _advance(builder: Any, pointer: Any, index: Any, width: int) -> Any:
    return builder.gep(pointer, [builder.mul(index, index.type(width))], inbounds=True)


def _slot(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(_advance(builder, pointer, index, kind.width), kind.vector.as_pointer())


def _call(builder: Any, name: str, kind: Any, *args: Any) -> Any:
    signature = ir.FunctionType(kind.vector, [kind.vector] * len(args))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.width}f64"), args
    )


def _lanes_among(*kinds: Any) -> Any:
    if all(isinstance(kind, Lanes) or kind == types.float64 for kind in kinds):
        return next((kind for kind in kinds if isinstance(kind, Lanes)), None)
    return None


def _arithmetic(instruction: str, *operators: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*[_splat(builder, arg, signature.return_type) for arg in args])

    for symbol in operators:
        type_callable(symbol)(lambda context: lambda left, right: _lanes_among(left, right))
        for kinds in ((Lanes, Lanes), (Lanes, types.Float), (types.Float, Lanes)):
            lower_builtin(symbol, *kinds)(lower)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)

type_callable(operator.add)(lambda context: lambda at, n: at if isinstance(at, Cells) else None)
type_callable(operator.getitem)(
    lambda context: lambda at, i: Lanes(at.width) if isinstance(at, Cells | Row) else None
)
type_callable(operator.setitem)(
    lambda context: lambda at, i, x: types.none if isinstance(at, Cells) else None
)


@lower_builtin(operator.add, Cells, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _advance(builder, args[0], args[1], signature.return_type.width)


@lower_builtin(operator.getitem, Cells, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_slot(builder, args[0], args[1], signature.return_type), align=8)


@lower_builtin(operator.setitem, Cells, types.Integer, Lanes)
@lower_builtin(operator.setitem, Cells, types.Integer, types.Float)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    builder.store(_splat(builder, args[2], kind), _slot(builder, args[0], args[1], kind), align=8)
    return context.get_dummy_value()


@lower_builtin(operator.getitem, Row, types.Integer)
def _read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, at = signature.return_type, builder.extract_value(args[0], 0)
    if kind.width == 1:
        return builder.load(_slot(builder, at, args[1], kind), align=8)
    with builder.if_else(builder.extract_value(args[0], 1)) as (wide, shared):
        with wide:
            each = builder.load(_slot(builder, at, args[1], kind), align=8), builder.block
        with shared:
            one = _splat(builder, builder.load(_advance(builder, at, args[1], 1)), kind), builder.block
    value = builder.phi(kind.vector)
    value.add_incoming(*each)
    value.add_incoming(*one)
    return value


@intrinsic
def cells_at(typing: Any, where: Any, width: Any) -> Any:
    """The memory at an address, as vectors with as many lanes as the tuple `width` has items."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], _POINTER)

    return Cells(width.count)(types.int64, width), lower


@intrinsic
def scalars(typing: Any, source: Any) -> Any:
    """The memory of cells, or of a contiguous array, as plain numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return (
            args[0]
            if isinstance(source, Cells)
            else context.make_array(source)(context, builder, args[0]).data
        )

    return types.CPointer(getattr(source, "dtype", types.float64))(source), lower


@intrinsic
def numbers_at(typing: Any, where: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], _POINTER)

    return types.CPointer(types.float64)(types.int64), lower


@intrinsic
def address(typing: Any, pointer: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], ir.IntType(64))

    return types.int64(pointer), lower


@intrinsic
def width_of(typing: Any, cells: Any) -> Any:
    return types.int64(cells), lambda context, builder, signature, args: ir.IntType(64)(cells.width)


@intrinsic
def row_at(typing: Any, like: Any, where: Any, wide: Any) -> Any:
    """The input at the address `where`, for cells as wide as `like`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        row.at, row.wide = builder.inttoptr(args[1], _POINTER), args[2]
        return row._getvalue()

    return Row(like.width)(like, types.int64, types.boolean), lower


@intrinsic
def zeros(typing: Any, like: Any) -> Any:
    return Lanes(like.width)(like), lambda context, builder, signature, args: ir.Constant(like.vector, None)


def _lanewise(kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    kind = _lanes_among(*kinds)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, kind, *[_splat(builder, arg, kind) for arg in args])

    return kind(*kinds), lower


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    return _lanewise((a, b, c), lambda builder, kind, *args: _call(builder, "fmuladd", kind, *args))


@intrinsic
def magnitude(typing: Any, a: Any) -> Any:
    return _lanewise((a,), lambda builder, kind, x: _call(builder, "fabs", kind, x))


@intrinsic
def if_below(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return _lanewise(
        (a, b, then, otherwise), lambda ir, _, w, x, y, z: ir.select(ir.fcmp_ordered("<", w, x), y, z)
    )


@intrinsic
def lesser(typing: Any, a: Any, b: Any) -> Any:
    return _lanewise((a, b), lambda ir, _, x, y: ir.select(ir.fcmp_ordered("<", x, y), x, y))


@intrinsic
def positive_part(typing: Any, a: Any) -> Any:
    def build(builder: Any, kind: Any, x: Any) -> Any:
        zero = ir.Constant(kind.vector, None)
        return builder.select(builder.fcmp_ordered("<", x, zero), zero, x)

    return _lanewise((a,), build)


def _any_lane(kind: Any, compare: Callable[..., Any]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = compare(builder, args[0], ir.Constant(kind.vector, None))
        bits = builder.bitcast(flags, ir.IntType(kind.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(kind), lower


@intrinsic
def any_negative(typing: Any, a: Any) -> Any:
    return _any_lane(a, lambda builder, x, zero: builder.fcmp_ordered("<", x, zero))


@intrinsic
def any_but_zero(typing: Any, a: Any) -> Any:
    return _any_lane(a, lambda builder, x, zero: builder.fcmp_unordered("!=", x, zero))


@intrinsic
def store_lanes(typing: Any, value: Any, out: Any, offset: Any, count: Any) -> Any:
    """Write the first `count` lanes from out[offset] on. Whole cache lines go past the cache, unread."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        at = _advance(builder, args[1], args[2], 1)
        integer = args[3].type
        askew = builder.and_(builder.ptrtoint(at, integer), integer(63))
        lacking = builder.sub(integer(max(8, value.width)), args[3])
        with builder.if_else(builder.icmp_signed("==", builder.or_(askew, lacking), integer(0))) as (
            whole,
            part,
        ):
            with whole:
                store = builder.store(args[0], builder.bitcast(at, value.vector.as_pointer()), align=64)
                store.set_metadata("nontemporal", builder.module.add_metadata([_INT32(1)]))
            with part, cgutils.for_range(builder, args[3]) as loop:
                builder.store(
                    builder.extract_element(args[0], loop.index), _advance(builder, at, loop.index, 1)
                )
        return context.get_dummy_value()

    return types.none(value, out, types.int64, types.int64), lower


@intrinsic
def store_transposed(typing: Any, cells: Any, out: Any, offset: Any, stride: Any) -> Any:
    """Write eight cells, each lane's values as one run, at out[offset + lane * stride]."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        eight, integer = ir.VectorType(_DOUBLE, 8), args[3].type

        def at(pointer: Any, index: Any) -> Any:
            return builder.bitcast(_advance(builder, pointer, index, 1), eight.as_pointer())

        def swapped(low: Any, high: Any, size: int, half: int) -> Any:
            picks = [(i & ~size) + half * size + (8 if i & size else 0) for i in range(8)]
            return builder.shuffle_vector(low, high, ir.Constant(ir.VectorType(_INT32, 8), picks))

        for first in range(0, cells.width, 8):
            starts = range(first, 8 * cells.width, max(8, cells.width))
            rows = [builder.load(at(args[0], integer(start)), align=8) for start in starts]
            for size in (1, 2, 4) if cells.width > 1 else ():
                rows = [swapped(rows[i & ~size], rows[i | size], size, bool(i & size)) for i in range(8)]
            for lane, row in enumerate(rows, first):
                index = builder.add(args[2], builder.mul(args[3], integer(lane)))
                builder.store(row, at(args[1], index), align=8)
        return context.get_dummy_value()

    return types.none(cells, out, types.int64, types.int64), lower


@intrinsic
def finish_stores(typing: Any) -> Any:
    """Make all that `store_lanes` wrote visible to other threads."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), lower
