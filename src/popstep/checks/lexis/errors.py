"""The largest relative error between two arrays, in one pass."""

import numpy as np

from popstep._compiled import kernel
from popstep.checks.lexis.job import at, integers
from popstep.model import Array

VOID = 1e12
"""A ratio to nobody is not a number, or is at least this large."""


def largest_error(stored: Array, expected: Array, floor: Array | float, ratio: bool) -> float:
    """Of |stored - expected| / (|expected| + floor). It is NaN if any is."""
    shape = np.broadcast_shapes(stored.shape, expected.shape)
    arrays = [np.broadcast_to(np.asarray(one, np.float64), shape) for one in (stored, expected, floor)]
    order = sorted(range(len(shape)), key=lambda axis: (shape[axis] == 1, arrays[1].strides[axis] or np.inf))
    arrays = [one.transpose(order[::-1]) for one in arrays]
    arrays = [
        one if one.strides[-1] == 8 or (n == 2 and not one.strides[-1]) else np.ascontiguousarray(one)
        for n, one in enumerate(arrays)
    ]
    axes = np.array(
        [(shape[axis], 0, *[one.strides[-1 - n] for one in arrays]) for n, axis in enumerate(order)]
    )
    addresses = [one.__array_interface__["data"][0] for one in (*arrays, axes)]
    return float(np.int64(_largest_error(*addresses, len(axes), ratio)).view(np.float64))  # type: ignore[call-arg]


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
            stored, expected, floor = (
                stored + move * axis[2],
                expected + move * axis[3],
                floor + move * axis[4],
            )
            if move == 1:
                break
            outer += 1
    return worst
