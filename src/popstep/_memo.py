"""What a scenario and those made from it by `replace` have worked out, to be used again while it holds."""

from collections.abc import Callable, Hashable
from operator import is_
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class Memo:
    """The last value under each name, with all that it was made from. Threads may share it."""

    def __init__(self) -> None:
        self._last: dict[Hashable, tuple[object, Any]] = {}

    def get(
        self,
        name: Hashable,
        made_from: object,
        make: Callable[[], Value],
        holds: Callable[[Value], bool] | None = None,
    ) -> Value:
        """The last value if it was made from the `same` and still `holds`, or else a new one."""
        last = self._last.get(name)
        if last is None or not same(last[0], made_from) or (holds and not holds(last[1])):
            self._last[name] = last = made_from, make()
        return last[1]


def same(one: Any, other: Any) -> bool:
    """Plain values and NumPy arrays are compared to the bit. Anything else must be the very same object."""
    if one is other:
        return True
    kind = type(one)
    if kind is not type(other):
        return False
    if kind is str or kind is int:
        return bool(one == other)
    if kind is tuple or kind is list:
        return len(one) == len(other) and (all(map(is_, one, other)) or all(map(same, one, other)))
    if kind is dict:
        return list(one) == list(other) and same(tuple(one.values()), tuple(other.values()))
    if kind is np.ndarray:
        return bool(
            one.dtype == other.dtype and one.shape == other.shape and one.tobytes() == other.tobytes()
        )
    return kind is float and one.hex() == other.hex()
