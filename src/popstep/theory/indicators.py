"""Summary figures of a population by age."""

import numpy as np

from popstep.model import Array, Space


def share_below(space: Space, age: Array | float) -> Array:
    """The share of each age group that is younger than `age`. The open group counts as one step wide."""
    return np.clip((age - space.ages) / space.step, 0, 1)


def working_share(space: Space, working_ages: tuple[float, float]) -> Array:
    """The share of each age group that is of working age."""
    return share_below(space, working_ages[1]) - share_below(space, working_ages[0])


def indicators(space: Space, working_ages: tuple[float, float], people: Array) -> dict[str, Array]:
    """The result's indicators, but for growth, of people on (..., group, sex, age)."""
    by_age = people.sum((-3, -2))
    below, not_old = (share_below(space, age) for age in working_ages)
    young, working, old = (by_age @ share for share in (below, not_old - below, 1 - not_old))
    total = by_age.sum(-1)
    foreign = people[..., space.host, :, :].sum((-2, -1)) if len(space.groups) > 1 else np.nan
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return {
            "total_population": total,
            "mean_age": by_age @ (space.ages + space.step / 2) / total,
            "foreign_born_share": foreign / total,
            "ageing_index": old / young,
            "dependency_ratio": (young + old) / working,
            "child_dependency_ratio": young / working,
            "old_age_dependency_ratio": old / working,
        }


def keyfitz_delta(people: Array, shares: Array) -> Array:
    """The share of people on (..., age) who would have to change age group to give the structure `shares`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return abs(people / people.sum(-1, keepdims=True) - shares).sum(-1) / 2
