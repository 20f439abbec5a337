"""Stable populations at a given growth, under migration in proportion to a cohort's births.

Births are on (member, 1, region, group), and a growth is their factor in a step.
"""

import numpy as np

from popstep.model import GROUP, Array
from popstep.theory import generations as g
from popstep.theory.cohorts import cohort_of
from popstep.theory.fathers import mix_of
from popstep.theory.rates import Rates
from popstep.theory.reproduction import eigenvalues, per_member
from popstep.theory.settling import own_image, with_fathers

_SQUARINGS = 30


def renewing(rates: Rates, growth: Array, seeds: Array, men: Array) -> tuple[Array, Array]:
    """The births that a generation reproduces in the same shares, and the factor by which it does.

    Fertility over that factor gives `growth`. The search starts from these `seeds` and this mix of fathers.
    """
    linear = with_fathers(rates, men)
    matrix = np.nan_to_num(g.in_blocks(rates, g.next_births(linear, g.unit_births(rates), growth)))
    radius = abs(eigenvalues(matrix)).max(-1)[..., None, None]
    later = (matrix / np.where(radius > 0, radius, 1) + np.eye(matrix.shape[-1])) / 2
    shares = g.in_blocks(rates, seeds + 0 * men)
    for _ in range(_SQUARINGS):
        shares = mix_of((later @ shares)[..., 0])[..., None]
        later = later @ later
        later /= later.max((-2, -1), keepdims=True)

    def children(shares: Array) -> Array:
        births = g.from_blocks(rates, shares[:, 0, :, :, None])
        fathers = rates.fathers.men(g.steady_population(rates, births, growth)) if rates.fathers else men
        born = g.next_births(with_fathers(rates, fathers), births, growth)
        return g.in_blocks(rates, born)[:, None, ..., 0]

    shares = own_image(lambda tried: mix_of(children(tried)), shares[:, None, ..., 0])[0]
    factors = children(shares).sum(-1, keepdims=True)
    factor = factors.max((1, 2, 3))
    # Regions that no moves link: the fastest keep their shares of the seeds.
    weights = g.in_blocks(rates, seeds).sum(2)[:, None] * (factors >= per_member(factor, 4) * (1 - 1e-12))
    return g.from_blocks(rates, (shares * weights)[:, 0, :, :, None]), factor


def emptied(rates: Rates, births: Array) -> Array:
    """The cells, on (member, 1, region, 1, sex, age), from which migration would take more than there are."""
    assert rates.per_birth is not None
    migrants = rates.per_birth.sum(GROUP, keepdims=True) * cohort_of(rates, births)
    people = g.steady_population(rates, births).sum(GROUP, keepdims=True)
    return (migrants < 0) & (people + rates.early * migrants <= 0)
