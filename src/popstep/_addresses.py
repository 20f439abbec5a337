"""Addresses for compiled code, and the checked mode, in which every access is held against its array.

With POPSTEP_CHECKED=1 in the environment, an address has its array's number in its upper bits. Arithmetic on
it keeps that number, and each load and store first looks up the array's bounds.
"""

import ctypes
import os
import threading
from collections.abc import Callable
from math import prod

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.cpu import CPUContext

CHECKED = os.environ.get("POPSTEP_CHECKED", "0") not in ("", "0")
WORD = ir.IntType(64)
_SHIFT = 48
_PLACE = 2**_SHIFT - 1
_BOUNDS = np.zeros((2**15, 2), np.int64)
"""Each array's first byte, and the one after its last. Number 0 is an address that came from no array."""
_numbers: dict[tuple[int, int], int] = {}
_lock = threading.Lock()


def _mark(first: int, end: int) -> int:
    """The upper bits for these bounds. When the numbers run out, the one marked longest ago is reused."""
    with _lock:
        if (first, end) not in _numbers and len(_numbers) == len(_BOUNDS) - 1:
            _numbers[first, end] = _numbers.pop(next(iter(_numbers)))
        _numbers[first, end] = number = _numbers.pop((first, end), len(_numbers) + 1)
        _BOUNDS[number] = first, end
    return number << _SHIFT


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
def _narrowed(start: int, size: int) -> int:
    first = start & _PLACE
    end = min(first + size, _BOUNDS[start >> _SHIFT, 1]) if start >> _SHIFT else first + size
    return first | _mark(first, int(end))


def address(array: np.ndarray) -> int:
    start = int(array.__array_interface__["data"][0])
    return start | _mark(*np.lib.array_utils.byte_bounds(array)) if CHECKED else start


def bounded(build: ir.IRBuilder, pointer: ir.Value, size: ir.Value) -> ir.Value:
    """In compiled code, the same pointer as one to an array of `size` bytes."""
    if not CHECKED:
        return pointer
    where = WORD(ctypes.cast(_narrowed, ctypes.c_void_p).value)
    function = build.inttoptr(where, ir.FunctionType(WORD, [WORD, WORD]).as_pointer())
    return build.inttoptr(build.call(function, [build.ptrtoint(pointer, WORD), size]), pointer.type)


def accessible(context: CPUContext, build: ir.IRBuilder, pointer: ir.Value, item: ir.Type) -> ir.Value:
    """In compiled code, the pointer through which to load or store an `item`."""
    if not CHECKED:
        return build.bitcast(pointer, item.as_pointer())
    marked = build.ptrtoint(pointer, WORD)
    place = build.and_(marked, WORD(_PLACE))
    table = build.inttoptr(WORD(_BOUNDS.ctypes.data), ir.ArrayType(WORD, 2).as_pointer())
    number = build.and_(build.lshr(marked, WORD(_SHIFT)), WORD(len(_BOUNDS) - 1))
    first, end = (build.load(build.gep(table, [number, WORD(side)])) for side in (0, 1))
    before = build.icmp_signed("<", place, first)
    beyond = build.icmp_signed(">", build.add(place, WORD(context.get_abi_sizeof(item))), end)
    with cgutils.if_unlikely(build, build.or_(before, beyond)):
        message = f"An access lies outside its array, in {build.module.name}."
        context.call_conv.return_user_exc(build, IndexError, (message,))
    return build.inttoptr(place, item.as_pointer())


def aligned(make: Callable[[int], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """A new array that starts on a cache line, so that its vectors do not straddle two."""
    memory = make(prod(shape) + 8)
    return memory[-memory.ctypes.data // 8 % 8 :][: prod(shape)].reshape(shape)
