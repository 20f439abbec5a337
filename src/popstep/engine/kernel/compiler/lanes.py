"""Explicit vectors for Numba: one value for each of several ensemble members, side by side.

Kernels written with these types read like scalar code, and compile for any width. The vectors are LLVM's
own, which it maps to whatever the processor has. Every operation works lane by lane in a fixed order, so a
member's result does not depend on the width, or on its neighbours.

The public classes and functions exist only in compiled code. Their declarations are what mypy checks a
kernel against, and `_built` tells Numba how to make each.
"""
# mypy: disable-error-code="empty-body"

import operator
from collections.abc import Callable
from functools import partial, wraps
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, extending, types
from numba.core.cpu import CPUContext
from numba.core.typing.templates import AttributeTemplate, Signature, infer_getattr
from numba.extending import lower_builtin, models, register_model, type_callable

from popstep._addresses import accessible, bounded
from popstep._compiled import Function

Item = TypeVar("Item")


class Lanes:
    """The vector. It has arithmetic, and mixes with floats."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__


class Pointer(Generic[Item]):
    """Items in memory, without bounds."""

    def __getitem__(self, index: int) -> Item: ...
    def __setitem__(self, index: int, value: Item | float) -> None: ...
    def __add__(self, items: int) -> Self: ...


Cells = Pointer[Lanes]


class Row:
    """An input by age, which all lanes share or each has of its own."""

    def __getitem__(self, age: int) -> Lanes: ...


class Record:
    """Cells with names. A subclass lists them as `name: Lanes`, and `record[n]` is the nth record on."""

    names: ClassVar[tuple[str, ...]]
    cells: Cells

    def __init__(self, cells: Cells) -> None: ...
    def __getitem__(self, index: int) -> Self: ...

    def __init_subclass__(cls) -> None:
        cls.names = names = tuple(cls.__annotations__)
        type_callable(cls)(lambda context: lambda cells: _Pointer(cells.item, cells.words, names))
        lower_builtin(cls, _Pointer)(lambda context, builder, signature, args: args[0])


_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_POINTER = _DOUBLE.as_pointer()
_Make = Callable[..., ir.Value]


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


class _Pointer(types.Type):
    """Its items are `words` of eight bytes apart. With names, it is a record."""

    def __init__(self, item: types.Type, words: int, names: tuple[str, ...] = ()) -> None:
        self.item, self.words, self.names = item, words, names
        super().__init__(f"Pointer({item}, {words}, {' '.join(names)})")


class _Row(types.Type):
    def __init__(self, cells: _Pointer) -> None:
        self.cells = cells
        super().__init__(f"Row{cells.words}")


_NUMBERS = _Pointer(types.float64, 1)
register_model(_Lanes)(lambda all, kind: models.PrimitiveModel(all, kind, ir.VectorType(_DOUBLE, kind.width)))
register_model(_Pointer)(lambda all, kind: models.PrimitiveModel(all, kind, _POINTER))
register_model(_Row)(lambda all, row: models.StructModel(all, row, [("at", row.cells), ("own", types.bool_)]))


class _Call(NamedTuple):
    """A call that is being turned into instructions."""

    context: CPUContext
    build: ir.IRBuilder
    signature: Signature

    def spread(self, value: ir.Value, kind: types.Type) -> ir.Value:
        """A number in every lane, if `kind` is a vector."""
        if not isinstance(kind, _Lanes) or isinstance(value.type, ir.VectorType):
            return value
        first = self.build.insert_element(ir.VectorType(_DOUBLE, kind.width)(ir.Undefined), value, _INT32(0))
        return self.build.shuffle_vector(first, first, ir.VectorType(_INT32, kind.width)(None))

    def advance(self, at: ir.Value, index: ir.Value, words: int = 1) -> ir.Value:
        return self.build.gep(at, [self.build.mul(index, index.type(words))], inbounds=True)

    def slot(self, kind: _Pointer, at: ir.Value, index: ir.Value) -> ir.Value:
        item = self.context.get_value_type(kind.item)
        return accessible(self.context, self.build, self.advance(at, index, kind.words), item)

    def load(self, kind: _Pointer, at: ir.Value, index: ir.Value) -> ir.Value:
        return self.build.load(self.slot(kind, at, index), align=8)

    def store(self, kind: _Pointer, at: ir.Value, index: ir.Value, value: ir.Value) -> None:
        self.build.store(self.spread(value, kind.item), self.slot(kind, at, index), align=8)


def _lower(function: Callable[..., object], make: _Make, *kinds: object) -> None:
    @lower_builtin(function, *kinds)
    def lower(context: CPUContext, builder: ir.IRBuilder, signature: Signature, args: list) -> ir.Value:
        value = make(_Call(context, builder, signature), *args)
        return context.get_dummy_value() if signature.return_type == types.none else value


def _built(returns: types.Type | Callable[..., object], make: _Make) -> Callable[[Function], Function]:
    """Give a declaration its Numba type, or a function of its arguments' types, and its instructions."""

    def register(function: Function) -> Function:
        typer = wraps(function)(lambda *of: returns if isinstance(returns, types.Type) else returns(*of))
        type_callable(function)(lambda context: typer)
        _lower(function, make, types.VarArg(types.Any))
        return function

    return register


def _lanes_among(*kinds: types.Type) -> _Lanes | None:
    if all(isinstance(kind, _Lanes) or kind == types.float64 for kind in kinds):
        return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)
    return None


def _lanewise(make: _Make) -> _Make:
    return lambda call, *args: make(call.build, *[call.spread(x, call.signature.return_type) for x in args])


def _llvm(name: str, build: ir.IRBuilder, *args: ir.Value) -> ir.Value:
    vector = args[0].type
    signature, full = ir.FunctionType(vector, [vector] * len(args)), f"llvm.{name}.v{vector.count}f64"
    return build.call(cgutils.get_or_insert_function(build.module, signature, full), args)


def _select(build: ir.IRBuilder, a: ir.Value, b: ir.Value, then: ir.Value, otherwise: ir.Value) -> ir.Value:
    return build.select(build.fcmp_ordered("<", a, b), then, otherwise)


def _any_lane(compare: _Make, relation: str, call: _Call, a: ir.Value) -> ir.Value:
    bits = call.build.bitcast(compare(call.build, relation, a, a.type(None)), ir.IntType(a.type.count))
    return call.build.icmp_unsigned("!=", bits, bits.type(0))


def _power_of_two(build: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """The sum leaves the biased exponent in the lowest bits."""
    words = ir.VectorType(_INT64, a.type.count)
    biased = build.bitcast(build.fadd(a, a.type([2.0**52 + 1023] * a.type.count)), words)
    return build.bitcast(build.shl(biased, words([52] * a.type.count)), a.type)


def _item(call: _Call, at: ir.Value, index: ir.Value) -> ir.Value:
    kind = call.signature.args[0]
    return call.advance(at, index, kind.words * len(kind.names)) if kind.names else call.load(kind, at, index)


def _input(call: _Call, row: ir.Value, age: ir.Value) -> ir.Value:
    build, cells, at = call.build, call.signature.args[0].cells, call.build.extract_value(row, 0)
    if cells.words == 1:
        return call.load(cells, at, age)
    with build.if_else(build.extract_value(row, 1)) as (own, shared):
        with own:
            each = call.load(cells, at, age), build.block
        with shared:
            one = call.spread(call.load(_NUMBERS, at, age), cells.item), build.block
    value = build.phi(each[0].type)
    value.add_incoming(*each)
    value.add_incoming(*one)
    return value


def _item_type(at: types.Type, index: types.Type) -> types.Type | None:
    if isinstance(at, _Pointer):
        return at if at.names else at.item
    return at.cells.item if isinstance(at, _Row) else None


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _symbol in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        type_callable(_symbol)(lambda context: lambda left, right: _lanes_among(left, right))
        for _kinds in ((_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes)):
            _lower(_symbol, _lanewise(getattr(ir.IRBuilder, _instruction)), *_kinds)

_INDEXED = _Pointer, types.Integer
for _symbol in (operator.add, operator.iadd):
    type_callable(_symbol)(lambda context: lambda at, n: at if isinstance(at, _Pointer) else None)
    _lower(_symbol, lambda call, at, n: call.advance(at, n, call.signature.return_type.words), *_INDEXED)
type_callable(operator.getitem)(lambda context: _item_type)
type_callable(operator.setitem)(lambda _: lambda at, i, x: types.none if isinstance(at, _Pointer) else None)
_lower(operator.getitem, _item, *_INDEXED)
_lower(operator.getitem, _input, _Row, types.Integer)
_lower(operator.setitem, lambda call, *args: call.store(call.signature.args[0], *args), *_INDEXED, types.Any)


@infer_getattr
class _Names(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, kind: _Pointer, name: str) -> types.Type | None:  # type: ignore[override]
        return {"cells": _Pointer(kind.item, kind.words), **dict.fromkeys(kind.names, kind.item)}.get(name)


@extending.lower_getattr_generic(_Pointer)
def _get(context: CPUContext, build: ir.IRBuilder, kind: _Pointer, at: ir.Value, name: str) -> ir.Value:
    call = _Call(context, build, kind.item(kind))
    return at if name == "cells" else call.load(kind, at, _INT64(kind.names.index(name)))


@extending.lower_setattr_generic(_Pointer)
def _set(context: CPUContext, build: ir.IRBuilder, signature: Signature, args: list, name: str) -> None:
    kind, (at, value) = signature.args[0], args
    _Call(context, build, signature).store(kind, at, _INT64(kind.names.index(name)), value)


def _memory_of(call: _Call, source: ir.Value) -> ir.Value:
    if isinstance(kind := call.signature.args[0], types.Integer):
        return _at_address(call, source)
    if isinstance(kind, types.Array):
        array = call.context.make_array(kind)(call.context, call.build, source)
        source = bounded(call.build, array.data, call.build.mul(array.nitems, array.itemsize))
    return call.build.bitcast(source, _POINTER)


def _at_address(call: _Call, where: ir.Value, *_: ir.Value) -> ir.Value:
    return call.build.inttoptr(where, _POINTER)


def _part(call: _Call, start: ir.Value, end: ir.Value) -> ir.Value:
    size = call.build.sub(call.build.ptrtoint(end, _INT64), call.build.ptrtoint(start, _INT64))
    return bounded(call.build, start, size)


def _row_at(call: _Call, like: ir.Value, where: ir.Value, own: ir.Value) -> ir.Value:
    return cgutils.make_anonymous_struct(call.build, [_at_address(call, where), own])


def _store_lanes(call: _Call, value: ir.Value, out: ir.Value, count: ir.Value) -> None:
    build = call.build
    askew = build.and_(build.ptrtoint(out, _INT64), _INT64(63))
    lacking = build.sub(_INT64(max(8, value.type.count)), count)
    with build.if_else(build.icmp_signed("==", build.or_(askew, lacking), _INT64(0))) as (whole, some):
        with whole:
            store = build.store(value, accessible(call.context, build, out, value.type), align=64)
            store.set_metadata("nontemporal", build.module.add_metadata([_INT32(1)]))
        with some, cgutils.for_range(build, count) as loop:
            call.store(_NUMBERS, out, loop.index, build.extract_element(value, loop.index))


def _store_transposed(call: _Call, cells: ir.Value, out: ir.Value, stride: ir.Value) -> None:
    build, width, eights = call.build, call.signature.args[0].words, _Pointer(_Lanes(8), 1)

    def swapped(low: ir.Value, high: ir.Value, size: int, half: int) -> ir.Value:
        picks = [(i & ~size) + half * size + (8 if i & size else 0) for i in range(8)]
        return build.shuffle_vector(low, high, ir.VectorType(_INT32, 8)(picks))

    for first in range(0, width, 8):
        rows = [call.load(eights, cells, _INT64(start)) for start in range(first, 8 * width, max(8, width))]
        for size in (1, 2, 4) if width > 1 else ():
            rows = [swapped(rows[i & ~size], rows[i | size], size, bool(i & size)) for i in range(8)]
        for lane, row in enumerate(rows, first):
            call.store(eights, out, build.mul(stride, _INT64(lane)), row)


def _shared_word(call: _Call, at: ir.Value) -> ir.Value:
    return call.slot(call.signature.args[0], at, _INT64(0))


def _call_at(call: _Call, where: ir.Value) -> None:
    call.build.call(call.build.inttoptr(where, ir.FunctionType(_INT32, []).as_pointer()), [])


@_built(lambda where, width: _Pointer(_Lanes(width.count), width.count), _at_address)
def cells_at(where: int | np.ndarray, width: tuple[int, ...]) -> Cells:
    """The memory at an address, as vectors with as many lanes as the tuple `width` has items."""


@_built(lambda like, where: like, lambda call, like, where: _at_address(call, where))
def cells_like(like: Cells, where: int | np.ndarray) -> Cells:
    """The memory at an address, as vectors of the same width."""


@_built(lambda start, end: start, _part)
def part(start: Cells, end: Cells) -> Cells:
    """The cells from `start`. The checked mode takes them as an array of their own, up to `end`."""
    return start


@_built(_NUMBERS, _at_address)
def numbers_at(where: int) -> Pointer[float]: ...


@_built(_NUMBERS, _memory_of)
def numbers(source: Cells | np.ndarray) -> Pointer[float]:
    """The memory of cells, or of a contiguous array (or its address), as plain numbers."""


@_built(_Pointer(types.int64, 1), _memory_of)
def integers(source: np.ndarray) -> Pointer[int]: ...


@_built(lambda cells, lane: _Pointer(types.float64, cells.words), _Call.advance)
def one_lane(cells: Cells, lane: int) -> Pointer[float]:
    """One member's numbers among the cells."""


@_built(types.int64, lambda call, source: call.build.ptrtoint(_memory_of(call, source), _INT64))
def address(source: Cells | np.ndarray) -> int: ...


@_built(types.int64, lambda call, cells: _INT64(call.signature.args[0].words))
def width_of(cells: Cells) -> int: ...


@_built(lambda like, where, own: _Row(like), _row_at)
def row_at(like: Cells, where: int, own: bool) -> Row:
    """The input at an address, for cells as wide as `like`. With `own`, each lane has its own values."""


@_built(lambda like: like.item, lambda call, like: call.spread(_DOUBLE(0), call.signature.return_type))
def zeros(like: Cells) -> Lanes: ...


@_built(_lanes_among, _lanewise(partial(_llvm, "fmuladd")))
def multiply_add(a: Lanes | float, b: Lanes | float, c: Lanes | float) -> Lanes:
    """a * b + c, in one instruction where the processor has it."""


@_built(_lanes_among, _lanewise(partial(_llvm, "fabs")))
def magnitude(a: Lanes) -> Lanes: ...


@_built(_lanes_among, _lanewise(_power_of_two))
def power_of_two(a: Lanes) -> Lanes:
    """For whole numbers from -1022 to 1023."""


@_built(_lanes_among, _lanewise(_select))
def if_below(a: Lanes, b: Lanes | float, then: Lanes | float, otherwise: Lanes | float) -> Lanes: ...


@_built(_lanes_among, _lanewise(lambda build, a, b: _select(build, a, b, a, b)))
def lesser(a: Lanes, b: Lanes) -> Lanes: ...


@_built(_lanes_among, _lanewise(lambda build, a: _select(build, a, a.type(None), a.type(None), a)))
def positive_part(a: Lanes) -> Lanes: ...


@_built(types.boolean, partial(_any_lane, ir.IRBuilder.fcmp_ordered, "<"))
def any_negative(a: Lanes) -> bool: ...


@_built(types.boolean, partial(_any_lane, ir.IRBuilder.fcmp_unordered, "!="))
def any_but_zero(a: Lanes) -> bool: ...


@_built(types.none, _store_lanes)
def store_lanes(value: Lanes, out: Pointer[float], count: int) -> None:
    """Write the first `count` lanes. Whole cache lines go past the cache, unread."""


@_built(types.none, _store_transposed)
def store_transposed(cells: Cells, out: Pointer[float], stride: int) -> None:
    """Write eight cells, each lane's values as one run, at out[lane * stride]."""


@_built(types.none, lambda call: call.build.fence("seq_cst"))
def finish_stores() -> None:
    """Make all that `store_lanes` wrote visible to other threads."""


@_built(
    types.none, lambda call, at, word: call.build.store_atomic(word, _shared_word(call, at), "release", 8)
)
def publish(at: Pointer[int], word: int) -> None:
    """A thread that has `observed` this word also sees what was written before it, but by `store_lanes`."""


@_built(types.int64, lambda call, at: call.build.load_atomic(_shared_word(call, at), "acquire", 8))
def observed(at: Pointer[int]) -> int: ...


@_built(types.none, _call_at)
def call_at(where: int) -> None:
    """Call the C function at an address. It takes no arguments."""
