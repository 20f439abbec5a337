"""What a population settles into once its rates stop changing.

| R0 | migrant counts | limit |
| --- | --- | --- |
| below 1 | yes | stationary, with births B_I / (1 - R0): Cerone's result |
| 1 | yes | births rise by B_I / (the mean length of a generation) a step |
| above 1 | any | stable, growing at Lotka's r |
| any | no | stable, at Lotka's r |

R0 is the largest eigenvalue of the next-generation matrix, among the groups that anyone is ever born into.
"""

from dataclasses import dataclass, fields
from math import prod

import numpy as np

from popstep._errors import warn
from popstep.model import CELLS, GROUP, SEX, Array, Index, limits
from popstep.results.variables import REGIMES
from popstep.theory import generations as g
from popstep.theory.cohorts import by_sex
from popstep.theory.rates import Rates, State
from popstep.theory.reproduction import Matrices, Reproduction, per_member
from popstep.theory.subspace import Subspace

STATIONARY, LINEAR, STABLE = (REGIMES.index(name) for name in ("stationary", "linear growth", "stable"))
REPLACEMENT = 1e-10
"""How near to 1 an R0 counts as exactly 1."""
MAX_MATRIX_UNITS = 2_000
_UNITS = (1, 2, 3)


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
    """Whether it depends on more of the path than was known."""

    def state(self, rates: Rates) -> State:
        """The stationary population as the step's fixed point. Where there is none, it is empty."""
        cohorts = self.births.sum((GROUP, SEX), keepdims=True) * np.full(rates.ages, rates.duration)
        people = np.nan_to_num(self.population)
        return State(people, None if rates.per_birth is None else np.nan_to_num(cohorts))

    def merged(self, which: Array, part: "Limit") -> "Limit":
        """With `part` for the members marked."""
        merged = [np.array(getattr(self, field.name)) for field in fields(Limit)]
        for values, field in zip(merged, fields(Limit), strict=True):
            values[which] = getattr(part, field.name)
        return Limit(*merged)


def linear_limit(
    rates: Rates, present: Array | None, exact: bool, with_rate: bool, known: Array | None = None
) -> Limit:
    """The limit under `rates` for ever, where a child's group depends on its mother alone.

    It depends on the population `present` once the rates have settled only in which groups have any births,
    in the shares of groups that grow equally fast, in the size of a closed population at replacement, and in
    whether emigrants drain one that would grow. Unless it is `exact`, it stands for lineages that are sure to
    be there. Without `with_rate`, Lotka's r may be left out for stationary members; with it, `reached` may
    leave out lineages that change nothing else. The stationary births may be `known` already.
    """
    net = rates.arrivals - rates.all_departures
    migrants = np.broadcast_to(net.any(CELLS), rates.members)
    if rates.from_everyone is not None:
        migrants = migrants | rates.from_everyone.any(CELLS)
    seeds = g.future_births(rates, present, np.maximum(rates.net, 0))

    matrix = _reproduction(rates, seeds)
    reproduction = matrix.net_reproduction()
    below = reproduction < 1 - REPLACEMENT
    replaces = abs(reproduction - 1) <= REPLACEMENT
    regime = np.where(migrants & below, STATIONARY, np.where(migrants & replaces, LINEAR, STABLE))
    if known is not None and (regime == STATIONARY).all():
        births = known
    else:
        from_migrants = _migrant_births(rates, net)
        births = _stationary_births(rates, matrix, from_migrants, below)

    root = increase = np.full(rates.members, np.nan)
    if with_rate or (regime != STATIONARY).any():
        root = matrix.root()
    needs_path = np.zeros(rates.members, bool) if exact else matrix.other_lineages()
    if with_rate and needs_path.any():
        # Lineages that fade no more slowly than the migrants' change no figure of a stationary limit.
        others = _reproduction(rates, np.ones_like(seeds))
        slower = np.maximum(others.net_reproduction() / reproduction.clip(1e-300), others.root() / root)
        needs_path &= ~((regime == STATIONARY) & (slower <= 1 + 1e-12))

    stable = None
    if (regime != STATIONARY).any():
        growth = per_member(np.nan_to_num(root, nan=1.0))
        level = replaces & ~migrants
        from_start = (regime == STABLE) & (level | matrix.tied(growth))
        source = seeds
        if exact and from_start.any():
            source = np.where(per_member(from_start, 4), _source(rates, present, net, growth), seeds)
        lasting = _lasting_births(rates, matrix, growth, source, from_migrants, regime, from_start & exact)
        births = np.where(per_member(level, 4), lasting, births)
        lasting = lasting.clip(0)
        if rates.per_birth is not None:
            lasting, growth = _with_shortfalls(rates.closed, lasting, growth)
            root = np.where(np.isnan(root), np.nan, growth.ravel())
        stable = g.steady_population(rates.closed, lasting, growth)
        stable[np.isnan(root)] = np.nan
        increase = np.where(regime == LINEAR, stable.sum(CELLS) / rates.duration, np.nan)
        needs_path = needs_path | (from_start & (not exact))
        if rates.all_departures.any():
            needs_path |= ~below & _may_be_drained(matrix, present if exact else None, net, growth, lasting)
            needs_path |= from_start & _leavers_still_count(rates, source, growth)

    population = _population(rates, births)
    structure = population
    if stable is not None:
        structure = np.where(per_member(regime == STATIONARY), population, stable)
    return Limit(
        regime=regime,
        net_reproduction=reproduction,
        growth_rate=np.log(root) / rates.duration,
        population=population,
        births=by_sex(rates, births) / rates.duration,
        structure=shares_of(structure),
        increase=increase,
        reached=matrix.reached,
        men=np.zeros_like(seeds),
        needs_path=needs_path,
    )


def shares_of(people: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return people / per_member(np.where(people.min(CELLS) < 0, np.nan, people.sum(CELLS)))


def _reproduction(rates: Rates, seeds: Array) -> Reproduction:
    if rates.large and rates.members == 1 and rates.fertile_ages < rates.ages and rates.per_birth is None:
        return Subspace(rates, seeds)
    if rates.linked:
        what = "regions times groups, with migration per birth or births in the open age group,"
        limits.refuse_above(prod(rates.units), MAX_MATRIX_UNITS, "moves", what)
    return Matrices(rates, seeds)


def _migrant_births(rates: Rates, net: Array, growth: Array | None = None) -> Array:
    """B_I: the births in a step to all who have come as `net` a step, were nobody to run short."""
    coming, going = (g.future_births(rates, None, np.maximum(sign * net, 0), growth) for sign in (1, -1))
    return coming - going


def _stationary_births(rates: Rates, matrix: Reproduction, from_migrants: Array, below: Array) -> Array:
    """B_I / (1 - R0) for the members `below` replacement, corrected where emigrants empty a cohort."""
    settles = per_member(below, 4)
    births = (matrix.summed(from_migrants, below) * settles).clip(0)
    if rates.all_departures.any() or rates.per_birth is not None:
        births = _corrected(rates, matrix, births, below)
    return np.where(settles, births, np.nan)


def _corrected(rates: Rates, matrix: Reproduction, births: Array, below: Array) -> Array:
    """The births that lead to themselves, by Newton's method with the slope R.

    Where emigrants empty a cohort that slope overshoots, and plain substitution does better.
    """
    floor = rates.all_departures.sum(CELLS) + 1e-300

    def image_of(guess: Array) -> Array:
        return g.next_births(rates, guess) * per_member(below, 4)

    def miss_of(guess: Array, image: Array) -> float:
        miss = abs(image - guess).sum(_UNITS) / (np.maximum(image, guess).sum(_UNITS) + floor)
        return np.nan_to_num(miss, nan=1.0).max()

    image = image_of(births)
    for attempt in range(2000):
        if miss_of(births, image) <= (1e-13 if attempt else 1e-14):
            break
        with np.errstate(over="ignore", invalid="ignore"):
            guess = np.nan_to_num(np.maximum(births + matrix.summed(image - births, below), 0), posinf=0.0)
            plain, births, image = image, guess, image_of(guess)
        if miss_of(births, image) > 1e-13:
            again = image_of(plain)
            better = per_member(abs(again - plain).sum(_UNITS) < abs(image - births).sum(_UNITS), 4)
            births, image = np.where(better, plain, births), np.where(better, again, image)
    if (miss := miss_of(births, image)) > 1e-9:
        warn(f"Where emigrants empty cohorts, theory found the births only to within {miss:.0e}.")
    return births


def _population(rates: Rates, births: Array) -> Array:
    endless = np.isnan(births).any(_UNITS)
    if endless.all():
        return np.full((rates.members, *rates.population.shape[1:]), np.nan)
    population = g.steady_population(rates, np.nan_to_num(births))
    population[endless] = np.nan
    return population


def _lasting_births(
    rates: Rates, matrix: Reproduction, growth: Array, source: Array, from_migrants: Array, regime: Index,
    exact: Array,
) -> Array:  # fmt: skip
    """What `source` comes to in the long run; or under linear growth, what each step's migrants add."""
    linear = per_member(regime == LINEAR, 4)
    source = np.where(linear, from_migrants, source)
    lasting = matrix.lasting(growth, source, bool(linear.any() or exact.any()))
    if rates.from_everyone is None or not linear.any():
        return lasting
    # Those who leave from everyone are drawn from the ages that steady births lead to.
    people = g.steady_population(rates.closed, matrix.lasting(growth, matrix.seeds, False).clip(0))
    people = np.nan_to_num(people)
    shares = people / np.maximum(people.sum(GROUP, keepdims=True), 1e-300)
    net = rates.net - rates.from_everyone * shares
    return np.where(linear, matrix.lasting(growth, _migrant_births(rates, net), True), lasting)


def _discounted_steps(growth: Array) -> Array:
    """The sum of 1 / growth over all steps from now on, on the axes of births."""
    return (growth / np.maximum(growth - 1, 1e-12))[..., 0, 0]


def _source(rates: Rates, present: Array | None, net: Array, growth: Array) -> Array:
    """The discounted births to those present. Steady migrants seed a growing population too."""
    steps = _discounted_steps(growth) * (growth[..., 0, 0] > 1 + 1e-12)
    source = g.future_births(rates, present, growth=growth)
    return np.maximum(source + steps * _migrant_births(rates, net, growth), 1e-9 * source)


def _may_be_drained(
    matrix: Reproduction, present: Array | None, net: Array, growth: Array, lasting: Array
) -> Array:
    """Whether the births that migrants take away, discounted, come near those that the people will have.

    A lineage that no migrant's child ever joins gains nothing by arrivals, yet it may supply the emigrants.
    """
    rates, own = matrix.rates, lasting > 1e-9 * lasting.max(_UNITS, keepdims=True)
    joined = matrix.descendants(g.future_births(rates, None, abs(net)) > 0)
    apart = (own & ~joined).any(_UNITS, keepdims=True)
    net = np.where(apart[..., None, None], np.minimum(net, 0), net)
    by_region = _migrant_births(rates, net, growth).sum(-1, keepdims=True)
    lost = _discounted_steps(growth) * np.maximum(-by_region, 0)
    to_come = g.future_births(rates, present, growth=growth) * (own | ~apart)
    spare = (to_come.sum(-1, keepdims=True) - 2 * lost)[:, 0, :, 0]
    if rates.linked:
        return np.asarray(spare.sum(-1) < 0)
    by_region = lasting.sum((1, 3))
    return np.asarray(((spare < 0) & (by_region >= 1e-6 * by_region.max(-1, keepdims=True))).any(-1))


def _leavers_still_count(rates: Rates, source: Array, growth: Array) -> Array:
    """Whether the groups that emigrants will be taken from can still change the shares of the `source`."""
    lost = _discounted_steps(growth) * _migrant_births(rates, rates.all_departures, growth)
    return rates.groups_differ & (lost.sum(_UNITS) > 1e-8 * source.sum(_UNITS))


def _with_shortfalls(rates: Rates, births: Array, growth: Array) -> tuple[Array, Array]:
    """Stable births and growth when migration per birth takes more from a group than it has."""
    births = births / np.maximum(births.sum(_UNITS, keepdims=True), 1e-300)
    for _ in range(2000):
        image, nudged = (g.next_births(rates, births, growth * np.exp(x)) for x in (0, 1e-6))
        if not abs(image - births).max() > 1e-13:
            break
        ratio, lower = (np.maximum(each.sum(_UNITS), 1e-300) for each in (image, nudged))
        lag = np.maximum(np.log(ratio / lower) / 1e-6, 1)
        births = image / per_member(ratio, 4)
        growth = growth * per_member(ratio ** (1 / lag))
    return births, growth
