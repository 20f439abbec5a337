"""Summary figures of a population by age."""

import numpy as np

from popstep.model import Array, Space


def share_below(space: Space, age: Array | float) -> Array:
    """The share of each age group that is younger than `age`. The open group counts as one step wide."""
    return np.clip((age - space.ages) / space.step, 0, 1)


def keyfitz_delta(people: Array, shares: Array) -> Array:
    """The share of people on (..., age) who would have to change age group to give the structure `shares`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return abs(people / people.sum(-1, keepdims=True) - shares).sum(-1) / 2
