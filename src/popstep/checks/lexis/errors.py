"""The largest relative error between two arrays, in one pass."""

import numpy as np

from popstep._addresses import address
from popstep._compiled import kernel
from popstep.checks.lexis.pointers import at, integers
from popstep.model import Array

VOID = 1e12
"""A ratio to nobody is not a number, or is at least this large."""


def largest_error(stored: Array, expected: Array, floor: Array | float, ratio: bool) -> float:
    """Of |stored - expected| / (|expected| + floor). It is NaN if any is."""
    shape = np.broadcast(stored, expected).shape
    arrays = [np.asarray(one, np.float64) for one in (stored, expected, floor)]
    strides = [_strides(one, len(shape)) for one in arrays]
    order = sorted(range(len(shape)), key=lambda axis: (shape[axis] == 1, strides[1][axis] or np.inf))
    for n, one in enumerate(arrays):
        if strides[n][order[0]] != 8 and (n < 2 or strides[n][order[0]]):
            whole = np.ascontiguousarray(np.broadcast_to(one, shape).transpose(order[::-1]))
            arrays[n] = whole.transpose(np.argsort(order[::-1]))
            strides[n] = _strides(arrays[n], len(shape))
    axes = np.array([(shape[axis], 0, *[each[axis] for each in strides]) for axis in order])
    addresses = [address(one) for one in (*arrays, axes)]
    return float(np.int64(_largest_error(*addresses, len(axes), ratio)).view(np.float64))  # type: ignore[call-arg, arg-type]


def _strides(array: Array, dimensions: int) -> list[int]:
    """As they are once the array is broadcast. This is called too often to have NumPy do that."""
    own = [stride if size > 1 else 0 for size, stride in zip(array.shape, array.strides, strict=True)]
    return [0] * (dimensions - array.ndim) + own


@kernel
def _largest_error(stored: int, expected: int, floor: int, axes: int, count: int, ratio: bool) -> int:
    """Each of the `axes`, from the innermost, has its length, a counter, and the three arrays' strides.

    The error comes back as its bits: as integers, floats keep their order, and NaN is the largest.
    """
    worst, length, varies, outer = 0, integers(axes, 0)[0], integers(axes, 0)[4] != 0, 0
    while outer < count:
        found, wanted, floors = at(stored, 0), at(expected, 0), at(floor, 0)
        for i in range(length):
            scale = abs(wanted[i]) + (floors[i] if varies else floors[0]) + 1e-230
            void = ratio & (not abs(found[i]) < VOID) & (not abs(wanted[i]) < VOID)
            error = abs((found[i] - wanted[i]) / scale)
            worst = max(worst, int(np.float64(0.0 if void else error).view(np.int64)))
        outer = 1
        while outer < count:
            axis = integers(axes, 5 * outer)
            move = 1 if axis[1] + 1 < axis[0] else -axis[1]
            axis[1] += move
            stored += move * axis[2]
            expected += move * axis[3]
            floor += move * axis[4]
            if move == 1:
                break
            outer += 1
    return worst
