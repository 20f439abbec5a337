"""With two parents, a stationary population's births and its mix of fathers, found together.

The people that steady births B lead to do not depend on the fathers, who only decide the children's groups.
So one pass over the ages gives the mothers' births and the men, and from them the next births F(B). Newton's
method solves B = F(B), and the same pass gives its slopes, as further columns.
"""

import numpy as np

from popstep.model import Array
from popstep.theory import generations as g
from popstep.theory.cohorts import children
from popstep.theory.fathers import mix_of
from popstep.theory.rates import Rates

_ROUNDS = 12
_NUDGE = 1e-7


def stationary_couples(rates: Rates, mixes: Array) -> tuple[Array, Array] | None:
    """The births and the fathers that some `mixes` of fathers lead to, on (member, 1, region, group).

    The mixes lie along the second axis. It is None unless they all lead to the same, and at every point on
    the way a change in births would die away.
    """
    if rates.large or not rates.arrivals.any():
        return None
    members, starts = mixes.shape[:2]
    basis = np.concatenate([np.zeros((members, 1, *rates.units)), g.unit_births(rates)], 1)[:, None]
    by_region = rates.population.sum((3, 4, 5)) + abs(rates.net).sum((3, 4, 5))
    births = np.broadcast_to(by_region[..., None] / rates.ages / rates.units[1], mixes.shape)
    for attempt in range(_ROUNDS):
        nudge = _NUDGE * births.sum((2, 3), keepdims=True)
        tried = (births[:, :, None] + nudge[:, :, None] * basis).reshape(members, -1, *rates.units)
        by_mother, men = _parents(rates, tried)
        fathers = men if attempt else mixes.repeat(basis.shape[2], 1)
        images = children(rates, by_mother, fathers).reshape(members * starts, -1, *rates.units)
        image, men = images[:, 0].reshape(births.shape), men[:, :: basis.shape[2]]
        if not (np.isfinite(images).all() and (men.sum(-1) > 0).all() and nudge.all()):
            return None
        slopes = g.in_blocks(rates, (images[:, 1:] - images[:, :1]) / nudge.reshape(-1, 1, 1, 1))
        if abs(np.linalg.eigvals(slopes)).max() >= 1 - 1e-4:
            return None
        if attempt and (abs(image - births) <= 1e-13 * births.sum(-1, keepdims=True)).all():
            alike = abs(mix_of(men) - mix_of(men[:, :1])).max() <= 1e-8
            return (image[:, :1], mix_of(men[:, :1])) if alike else None
        miss = g.in_blocks(rates, (image - births).reshape(members * starts, 1, *rates.units))
        change = g.from_blocks(rates, np.linalg.solve(np.eye(slopes.shape[-1]) - slopes, miss))
        births = np.maximum(births + change.reshape(births.shape), 0)
    return None


def _parents(rates: Rates, births: Array) -> tuple[Array, Array]:
    """In the steady population that has these births: a step's births by the mother's group, and the men."""
    assert rates.fathers is not None
    weights, by_mother, men = rates.fathers.weights, 0 * births, 0 * births
    ages = max(rates.fertile_ages, int(np.flatnonzero(weights).max(initial=0)) + 1)
    for age, (people, born) in enumerate(g.steady_ages(rates, births, None, ages)):
        by_mother += born
        men += weights[age] * people[..., -1, 0]
    return by_mother, men
