"""What a population settles into once its rates stop changing.

| R0 | migrant counts | limit |
| --- | --- | --- |
| below 1 | yes | stationary, with births B_I / (1 - R0): Cerone's result |
| 1 | yes | births rise by B_I / (the mean length of a generation) a step |
| above 1 | any | stable, growing at Lotka's r |
| any | no | stable, at Lotka's r |

R0 is the largest eigenvalue of the next-generation matrix, among the groups that anyone is ever born into.
"""

from dataclasses import dataclass, replace

import numpy as np

from popstep.demography.piecewise import WEIGHTS
from popstep.model import AGE, Array, Index, Model
from popstep.results.variables import REGIMES
from popstep.theory import generations as g
from popstep.theory.cohorts import births_to, by_sex, children
from popstep.theory.continuous import Schedules
from popstep.theory.rates import Rates, rates_of
from popstep.theory.renewal import extrapolated, fixed_point, population_after, solve_births

STATIONARY, LINEAR, STABLE = (REGIMES.index(name) for name in ("stationary", "linear growth", "stable"))
GRIDS = (4, 8)
"""The steps to the year from which the continuous limit is extrapolated, where it has no quadrature."""
_REPLACEMENT = 1e-10
"""How near to 1 an R0 counts as exactly 1."""
_CELLS = (1, 2, 3, 4, 5)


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
    live: Array
    """The entries of the next-generation matrix that count."""


def _per_member(values: Array, dimensions: int = 6) -> Array:
    return values.reshape(-1, *[1] * (dimensions - 1))


def migrant_births(rates: Rates, net: Array, growth: Array | float = 1.0) -> Array:
    """B_I: the births in a step to all who have come as `net` a step, were nobody to run short."""
    if rates.coupled:
        parts = [replace(rates.without_counts(), arrivals=np.maximum(sign * net, 0)) for sign in (1, -1)]
        coming, going = (
            g.next_births(part, np.zeros((rates.members, 1, *rates.units)), growth) for part in parts
        )
        return coming - going
    net = np.broadcast_to(net, (rates.members, *rates.population.shape[1:]))
    older = slice(1, None)
    on_arrival = births_to(rates, net[..., older], None, older) * (1 - rates.early) * rates.late_mothers
    counted = net * (rates.early + (1 - rates.early) / growth)
    return g.future_births(rates, counted, growth) + children(rates, on_arrival, None)


def _live(matrix: Array, seeds: Array) -> Array:
    """Which entries lie between units that the `seeds` lead to."""
    reached = seeds > 0
    while ((further := reached | (matrix @ reached > 0)) != reached).any():
        reached = further
    return 1.0 * (reached & reached.swapaxes(-1, -2))


def _dominant(rates: Rates, growth: Array, live: Array, sources: list[Array]) -> list[Array]:
    """For each source of births, what it comes to in the long run: the residue of its renewal series."""
    nudge = 1e-5 / max(1, rates.fertile_ages)
    slower, at_root, faster = (
        g.next_generation(rates, growth * np.exp(x)) * live for x in (-nudge, 0, nudge)
    )
    slope = (slower - faster) / (2 * nudge)
    inverse = nudge * np.linalg.pinv(np.eye(live.shape[-1]) - at_root + nudge * slope, rtol=1e-15)
    columns = inverse @ np.concatenate([g.in_blocks(rates, source) for source in sources], -1)
    for _ in range(5):
        columns = inverse @ (slope @ columns)
    columns = columns * live.any(-1, keepdims=True)
    return list(np.moveaxis(g.from_blocks(rates, columns)[:, :, None], 1, 0))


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
        births, growth = image / _per_member(ratio, 4), growth * _per_member(ratio ** (1 / lag))
    return births, growth


def limit_of(rates: Rates, present: Array | None = None) -> Limit:
    """The limit of the scheme on the grid of `rates`.

    It depends on the population `present` once the rates have settled only in which groups have any births,
    in the shares of groups that grow equally fast, and in the size of a closed population at replacement.
    """
    if present is None:
        present = population_after(rates, solve_births(rates, rates.settled))
    net, closed = rates.at(rates.net, None), rates.without_counts()
    migrants = np.broadcast_to(net.any(_CELLS), rates.members)
    matrix = g.next_generation(rates)
    seeds = g.future_births(rates, present) + migrant_births(rates, np.maximum(net, 0))
    live = _live(matrix, g.in_blocks(rates, seeds))
    reproduction, root = g.spectral_radius(matrix * live), g.intrinsic_growth(rates, live)
    below, replaces = reproduction < 1 - _REPLACEMENT, abs(reproduction - 1) <= _REPLACEMENT
    regime = np.where(migrants & below, STATIONARY, np.where(migrants & replaces, LINEAR, STABLE))

    growth, from_migrants = _per_member(np.nan_to_num(root, nan=1.0)), migrant_births(rates, net)
    births = np.full_like(seeds, np.nan)
    structure, increase = np.full((1,) * 6, np.nan), np.full(rates.members, np.nan)
    if (regime != STATIONARY).any():
        # Migrants who come in every step, discounted like the rest, seed a growing population too.
        steps = np.where(growth > 1 + 1e-12, growth / np.maximum(growth - 1, 1e-12), 0)[..., 0, 0]
        source = g.future_births(rates, present, growth)
        source = np.maximum(source + steps * migrant_births(rates, net, growth), 1e-9 * source)
        lasting, rising = _dominant(rates, growth, live, [source, from_migrants])
        births = np.where(_per_member(replaces & ~migrants, 4), lasting, births)
        lasting = np.where(_per_member(regime == LINEAR, 4), rising, lasting).clip(0)
        if rates.per_birth is not None:
            lasting, growth = _with_shortfalls(closed, lasting, growth)
            root = np.where(np.isnan(root), np.nan, growth.ravel())
        structure = np.where(
            _per_member(np.isnan(root)), np.nan, g.steady_population(closed, lasting, growth)
        )
        increase = np.where(regime == LINEAR, structure.sum(_CELLS) / rates.duration, np.nan)

    system = np.eye(live.shape[-1]) - matrix * live * _per_member(below, 4)

    def solve(forcing: Array) -> Array:
        return g.from_blocks(rates, np.linalg.solve(system, g.in_blocks(rates, forcing)))

    settles, floor = _per_member(below, 4), rates.at(rates.departures, None).sum((2, 3, 4, 5)) + 1e-300
    cerone = solve(from_migrants).clip(0) * settles
    births = np.where(
        settles, fixed_point(lambda b: g.next_births(rates, b) * settles, solve, cerone, 2000, floor), births
    )
    population = g.steady_population(rates, np.nan_to_num(births))
    population = np.where(_per_member(np.isnan(births).any((1, 2, 3))), np.nan, population)
    structure = np.where(_per_member(regime == STATIONARY), population, structure)
    with np.errstate(invalid="ignore", divide="ignore"):
        structure = np.where((structure < 0).any(_CELLS, keepdims=True), np.nan, structure)
        structure = structure / structure.sum(_CELLS, keepdims=True)
    yearly = by_sex(rates, births, None) / rates.duration
    return Limit(
        regime, reproduction, np.log(root) / rates.duration, population, yearly, structure, increase, live
    )


def _in_cells(people: Array | None, parts: int) -> Array | None:
    if people is None:
        return None
    return np.concatenate([people[..., :-1].repeat(parts, AGE) / parts, people[..., -1:]], AGE)


def _by_year_of_age(limit: Limit, parts: int) -> Limit:
    def gathered(cells: Array) -> Array:
        return np.add.reduceat(cells, np.arange(0, cells.shape[AGE], parts), AGE)

    return replace(limit, population=gathered(limit.population), structure=gathered(limit.structure))


def continuous_limits(model: Model, members: Index, present: Array | None = None) -> tuple[Limit, Limit]:
    """The continuous model's limit, and beside it that of the coarser of the `GRIDS`.

    A stationary limit is the quadrature. The others, and those in which a group runs short of emigrants,
    are extrapolated from the grids.
    """
    coarse, fine = (
        _by_year_of_age(limit_of(rates_of(model, members, parts), _in_cells(present, parts)), parts)
        for parts in GRIDS
    )
    names = ("net_reproduction", "growth_rate", "population", "births", "structure", "increase")
    limit = replace(
        fine, **{name: extrapolated(getattr(coarse, name), getattr(fine, name)) for name in names}
    )
    schedules = Schedules.of(model, members)
    reproduction = g.spectral_radius(schedules.next_generation()[:, 0] * fine.live)
    stationary = (fine.regime == STATIONARY) & (reproduction < 1 - _REPLACEMENT)
    births = schedules.stationary_births((fine.live * _per_member(stationary, 4))[:, None])
    density = schedules.density(births)
    exact = _per_member(stationary & (density.min((*_CELLS, 6)) >= -1e-12 * density.max((*_CELLS, 6))))
    population = np.where(exact, density @ WEIGHTS, limit.population).clip(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        structure = np.where(exact, population / population.sum(_CELLS, keepdims=True), limit.structure).clip(
            0
        )
    births = np.where(exact, (births[..., None] * schedules.sex_share)[..., None], limit.births).clip(0)
    limit = replace(
        limit, net_reproduction=reproduction, population=population, structure=structure, births=births
    )
    # At replacement, a grid's own error tips it to one side; the quadrature says what the regime is.
    linear = (abs(reproduction - 1) <= _REPLACEMENT) & schedules.arrivals.any((*_CELLS, 6))
    unknown = np.where(_per_member(linear), np.nan, 1.0)
    return replace(
        limit,
        regime=np.where(linear, LINEAR, limit.regime),
        population=population * unknown,
        births=births * unknown,
    ), coarse
