"""What a population settles into once its rates stop changing.

| R0 | migrant counts | limit |
| --- | --- | --- |
| below 1 | yes | stationary, with births B_I / (1 - R0): Cerone's result |
| 1 | yes | births rise by B_I / (the mean length of a generation) a step |
| above 1 | any | stable, growing at Lotka's r |
| any | no | stable, at Lotka's r |

R0 is the largest eigenvalue of the next-generation matrix, among the groups that anyone is ever born into.
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from popstep._errors import PopstepWarning
from popstep.model import GROUP, Array, Index, limits
from popstep.results.variables import REGIMES
from popstep.theory import generations as g
from popstep.theory.cohorts import by_sex, child_groups
from popstep.theory.fathers import mix_of
from popstep.theory.rates import Rates
from popstep.theory.renewal import fixed_point
from popstep.theory.reproduction import Matrices, Reproduction, per_member
from popstep.theory.subspace import Subspace

STATIONARY, LINEAR, STABLE = (REGIMES.index(name) for name in ("stationary", "linear growth", "stable"))
GRIDS = (4, 8)
"""The steps to the year from which the continuous limit is extrapolated, where it has no quadrature."""
REPLACEMENT = 1e-10
"""How near to 1 an R0 counts as exactly 1."""
MAX_MATRIX_UNITS = 2_000
_CELLS = (1, 2, 3, 4, 5)
_MEMORY = 5
"""How many earlier rounds go into the next guess at the mix of fathers."""


@dataclass(frozen=True)
class Limit:
    """By member. Populations are on (member, 1, region, group, sex, age). What a regime lacks is NaN."""

    regime: Index
    net_reproduction: Array
    growth_rate: Array
    """Lotka's r, per year."""
    population: Array
    births: Array
    """A year, in the stationary population, on (member, 1, region, group, sex, 1)."""
    structure: Array
    """The shares that the population's cells tend to."""
    increase: Array
    """Persons a year, under linear growth."""
    reached: Array
    """The units that anyone is born into, on (member, 1, region, group)."""
    men: Array
    """With two parents, each group's share of the fathers, on the same axes."""
    needs_path: Array
    """Whether it depends on more of the population than was known."""


def _reproduction(rates: Rates, seeds: Array) -> Reproduction:
    if rates.large and rates.members == 1 and rates.fertile_ages < rates.ages and rates.per_birth is None:
        return Subspace(rates, seeds)
    if rates.linked:
        what = "regions times groups, with migration per birth or births in the open age group,"
        limits.refuse_above(prod(rates.units), MAX_MATRIX_UNITS, "moves", what)
    return Matrices(rates, seeds)


def migrant_births(rates: Rates, net: Array, growth: Array | None = None) -> Array:
    """B_I: the births in a step to all who have come as `net` a step, were nobody to run short."""
    coming, going = (g.future_births(rates, None, np.maximum(sign * net, 0), growth) for sign in (1, -1))
    return coming - going


def _with_shortfalls(rates: Rates, births: Array, growth: Array) -> tuple[Array, Array]:
    """Stable births and growth when migration per birth takes more from a group than it has."""
    total = (1, 2, 3)
    births = births / np.maximum(births.sum(total, keepdims=True), 1e-300)
    for _ in range(2000):
        image, nudged = (g.next_births(rates, births, growth * np.exp(x)) for x in (0, 1e-6))
        if not abs(image - births).max() > 1e-13:
            break
        ratio, lower = (np.maximum(each.sum(total), 1e-300) for each in (image, nudged))
        lag = np.maximum(np.log(ratio / lower) / 1e-6, 1)
        births, growth = image / per_member(ratio, 4), growth * per_member(ratio ** (1 / lag))
    return births, growth


def with_fathers(rates: Rates, men: Array) -> Rates:
    """The linear model in which the mix of fathers stays that of `men`."""
    return replace(rates, child_group=child_groups(rates, None, men), fathers=None)


def settle(rates: Rates, present: Array | None, exact: bool, with_rate: bool = True) -> Limit:
    """The limit of the scheme on the grid of `rates`, which hold for ever.

    It depends on the population `present` once the rates have settled only in which groups have any births,
    in the shares of groups that grow equally fast, and in the size of a closed population at replacement.
    Unless that is `exact`, it stands for lineages that are sure to be there, and `needs_path` says where
    that is not enough. Without `with_rate`, Lotka's r may be left out for stationary members; with it,
    `reached` may leave out lineages that change nothing else.
    """
    if rates.fathers is None:
        return _linear_limit(rates, present, exact, with_rate)
    shape = (rates.members, 1, *rates.units)
    men = np.broadcast_to(mix_of(rates.fathers.men(rates.population if present is None else present)), shape)
    images: list[Array] = []
    misses: list[Array] = []
    for _ in range(300):
        limit = _linear_limit(with_fathers(rates, men), present, exact, False)
        found = np.nan_to_num(rates.fathers.men(limit.structure))
        # A region that has no share in the limit tells nothing of its fathers.
        image = np.where(limit.structure.sum((3, 4, 5))[..., None] > 1e-14, mix_of(found), men)
        unsettled = abs(image - men).max((1, 2, 3)) > 1e-12
        if not unsettled.any():
            break
        images, misses = [*images[-_MEMORY:], image], [*misses[-_MEMORY:], image - men]
        men = np.where(per_member(unsettled, 4), _accelerated(images, misses), men)
    if with_rate and (limit.regime == STATIONARY).any():
        limit = _linear_limit(with_fathers(rates, men), present, exact, True)
    if exact and unsettled.any():
        message = f"With two parents, theory found the fathers only to within {abs(image - men).max():.0e}."
        warnings.warn(message, PopstepWarning, stacklevel=2)
    apart = (limit.regime == STABLE) & (rates.units[0] > 1) & (not rates.linked)
    return replace(limit, men=men, needs_path=(limit.needs_path | apart | unsettled) & (not exact))


def _accelerated(images: list[Array], misses: list[Array]) -> Array:
    """Anderson's next guess at shares that are their own image: the blend of rounds that would miss least."""
    if len(images) == 1:
        return images[0]
    image, miss = (
        np.stack(rounds, -1).reshape(len(images[0]), -1, len(rounds)) for rounds in (images, misses)
    )
    blend = np.linalg.pinv(np.diff(miss), rtol=1e-9) @ miss[..., -1:]
    guess = (image[..., -1:] - np.diff(image) @ blend).reshape(images[0].shape)
    return mix_of(np.where((guess < 0.1 * images[-1]).any(-1, keepdims=True), images[-1], guess))


def _linear_limit(rates: Rates, present: Array | None, exact: bool, with_rate: bool) -> Limit:
    """`settle`, where a child's group depends on its mother alone."""
    net = rates.at(rates.arrivals - rates.all_departures, None)
    migrants = np.broadcast_to(net.any(_CELLS), rates.members)
    if rates.from_everyone is not None:
        migrants = migrants | rates.at(rates.from_everyone, None).any(_CELLS)
    seeds = g.future_births(rates, present, np.maximum(rates.at(rates.net, None), 0))
    matrix, from_migrants = _reproduction(rates, seeds), migrant_births(rates, net)
    reproduction = matrix.net_reproduction()
    below, replaces = reproduction < 1 - REPLACEMENT, abs(reproduction - 1) <= REPLACEMENT
    regime = np.where(migrants & below, STATIONARY, np.where(migrants & replaces, LINEAR, STABLE))
    needs_path = np.zeros(rates.members, bool) if exact else matrix.other_lineages()

    settles, floor = per_member(below, 4), rates.at(rates.all_departures, None).sum((2, 3, 4, 5)) + 1e-300
    births = (matrix.summed(from_migrants, below) * settles).clip(0)
    if rates.all_departures.any() or rates.per_birth is not None:
        solve = partial(matrix.summed, below=below)
        births = fixed_point(lambda b: g.next_births(rates, b) * settles, solve, births, 2000, floor)
    births = np.where(settles, births, np.nan)

    root = increase = np.full(rates.members, np.nan)
    stable = None
    if with_rate or (regime != STATIONARY).any():
        root = matrix.root()
    if with_rate and needs_path.any():
        # Lineages that fade no more slowly than the migrants' change no figure of a stationary limit.
        others = _reproduction(rates, np.ones_like(seeds))
        slower = np.maximum(others.net_reproduction() / reproduction.clip(1e-300), others.root() / root)
        needs_path &= ~((regime == STATIONARY) & (slower <= 1 + 1e-12))
    if (regime != STATIONARY).any():
        growth, level = per_member(np.nan_to_num(root, nan=1.0)), replaces & ~migrants
        from_start = (regime == STABLE) & (level | matrix.tied(growth))
        needs_path, source = needs_path | (from_start & (not exact)), seeds
        if exact and from_start.any():
            source = np.where(per_member(from_start, 4), _source(rates, present, net, growth), seeds)
        linear = regime == LINEAR
        source = np.where(per_member(linear, 4), from_migrants, source)
        lasting = matrix.lasting(growth, source, bool((linear | (from_start & exact)).any()))
        if rates.from_everyone is not None and linear.any():
            rising = matrix.lasting(
                growth, _from_all_groups(rates, matrix.lasting(growth, seeds, False)), True
            )
            lasting = np.where(per_member(linear, 4), rising, lasting)
        births, lasting = np.where(per_member(level, 4), lasting, births), lasting.clip(0)
        if rates.per_birth is not None:
            lasting, growth = _with_shortfalls(rates.closed, lasting, growth)
            root = np.where(np.isnan(root), np.nan, growth.ravel())
        stable = g.steady_population(rates.closed, lasting, growth)
        stable[np.isnan(root)] = np.nan
        increase = np.where(linear, stable.sum(_CELLS) / rates.duration, np.nan)

    endless = np.isnan(births).any((1, 2, 3))
    if endless.all():
        population = np.full((rates.members, *rates.population.shape[1:]), np.nan)
    else:
        population = g.steady_population(rates, np.nan_to_num(births))
        population[endless] = np.nan
    structure = (
        population if stable is None else np.where(per_member(regime == STATIONARY), population, stable)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        total = np.where(structure.min(_CELLS) < 0, np.nan, structure.sum(_CELLS))
        structure = structure / per_member(total)
    return Limit(
        regime=regime,
        net_reproduction=reproduction,
        growth_rate=np.log(root) / rates.duration,
        population=population,
        births=by_sex(rates, births, None) / rates.duration,
        structure=structure,
        increase=increase,
        reached=matrix.reached,
        men=np.zeros_like(seeds),
        needs_path=needs_path,
    )


def _source(rates: Rates, present: Array | None, net: Array, growth: Array) -> Array:
    """The discounted births to those present. Steady migrants seed a growing population too."""
    steps = np.where(growth > 1 + 1e-12, growth / np.maximum(growth - 1, 1e-12), 0)[..., 0, 0]
    source = g.future_births(rates, present, growth=growth)
    return np.maximum(source + steps * migrant_births(rates, net, growth), 1e-9 * source)


def _from_all_groups(rates: Rates, births: Array) -> Array:
    """B_I, with those who leave from everyone drawn from the ages that these steady `births` lead to."""
    assert rates.from_everyone is not None
    people = np.nan_to_num(g.steady_population(rates.closed, births.clip(0)))
    shares = people / np.maximum(people.sum(GROUP, keepdims=True), 1e-300)
    return migrant_births(rates, rates.at(rates.net, None) - rates.at(rates.from_everyone, None) * shares)
