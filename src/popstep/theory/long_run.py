"""A model's limit: from its final rates, and from its path only for the members whose limit depends on it."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from itertools import count, islice

import numpy as np

from popstep.demography.piecewise import WEIGHTS
from popstep.model import AGE, CELLS, Array, Field, Index, Model
from popstep.model.field import fields_of
from popstep.theory.cohorts import stepped
from popstep.theory.continuous import Schedules
from popstep.theory.grids import GRIDS, by_year_of_age, extrapolated
from popstep.theory.rates import DENSE_UNITS, Rates, State, in_result_groups, rates_of
from popstep.theory.regimes import LINEAR, REPLACEMENT, STATIONARY, Limit
from popstep.theory.reproduction import per_member, spectral_radius
from popstep.theory.settling import reached_from, settle

RatesOf = Callable[[Model, Index, int, int], Rates]


def limit_of(
    model: Model,
    members: Index,
    parts: int = 1,
    present: Array | None = None,
    with_rate: bool = True,
    rates_for: RatesOf = rates_of,
) -> Limit:
    """The limit on a grid, by the result's groups. `present` is a population late in the run."""
    inner = model.stepped
    large = (inner.moves or inner.move_shares) and np.prod(inner.space.cells[:2]) > DENSE_UNITS
    if large and len(members) > 1:
        each = [(members[[k]], None if present is None else present[[k]]) for k in range(len(members))]
        found = [limit_of(model, one, parts, own, with_rate, rates_for) for one, own in each]
        return Limit(*[np.concatenate([getattr(one, f.name) for one in found]) for f in fields(Limit)])
    rates = rates_for(inner, members, parts, inner.settled)
    if present is not None:
        present = _by_class(model, present)
        limit = settle(rates, present, True, with_rate)
    elif not inner.settled and not inner.parents:
        limit = settle(rates, rates.population, True, with_rate)
    else:
        limit = settle(rates, rates.population if _lineages_last(inner) else None, False, with_rate)
    if (which := limit.needs_path).any():
        rates = rates_for(inner, members[which], parts, inner.settled)
        if present is None:
            state = next(islice(path(inner, members[which], parts, rates_for), inner.settled, None))
        else:
            state = rates.start._replace(people=present[which])
        limit = limit.merged(which, reached_from(rates, state, with_rate))
    names = ("population", "births", "structure")
    return replace(limit, **{name: in_result_groups(model, getattr(limit, name)) for name in names})


def _by_class(model: Model, people: Array) -> Array:
    """A population by the result's groups, with its immigrants in the last class of stay."""
    if not model.stay:
        return people
    inner, group = model.stay.model, np.asarray(model.stay.group)
    holds = ~np.isin(np.arange(len(group)), inner.classes[:-1])
    return people[:, :, :, group] * holds[:, None, None]


def _lineages_last(model: Model) -> bool:
    """Whether every lineage that the final rates would draw from the start is there when they begin.

    It is if no counts of emigrants can empty a cohort, and no rate that leads to births is ever zero that
    is not always so.
    """

    def steady(field: Field) -> bool:
        above = field.values > 0
        return bool((above == above[..., -1:, :, :, :, :]).all())

    moves = [way.hazard for way in (model.moves, model.move_shares) if way]
    shares = [*model.emigration_shares, *([model.move_shares.hazard] if model.move_shares else [])]
    rates = fields_of([model.fertility, *moves])
    return (
        not model.per_birth
        and all(min(one.table.values.min(), one.level.values.min()) >= 0 for one in model.counts)
        and all(len(one.table.starts) == len(one.level.starts) == 1 for one in shares)
        and all(map(steady, [*rates, model.mortality.table, model.births_to, model.sex_share]))
    )


def path(model: Model, members: Index, parts: int = 1, rates_for: RatesOf = rates_of) -> Iterator[State]:
    """The state at the start of every step, by the groups of `Model.stepped`."""
    rates = rates_for(model, members, parts, 0)
    state = rates.start
    for step in count():
        yield state
        if 0 < step <= model.settled:
            rates = rates_for(model, members, parts, step)
        for _ in range(parts):
            state = stepped(rates, state)[0]


def limit_in_years(model: Model, members: Index) -> Limit:
    """The limit under the model's own scheme, on the result's ages."""
    return continuous_limits(model, members)[0] if model.continuous else limit_of(model, members)


def _on_grid(model: Model, members: Index, parts: int, present: Array | None, with_rate: bool) -> Limit:
    """The limit on a grid of `parts` steps to the year, by year of age."""
    if present is not None:
        present = np.concatenate([present[..., :-1].repeat(parts, AGE) / parts, present[..., -1:]], AGE)
    limit = limit_of(model, members, parts, present, with_rate)
    population, structure = (by_year_of_age(cells, parts) for cells in (limit.population, limit.structure))
    return replace(limit, population=population, structure=structure)


def continuous_limits(
    model: Model, members: Index, present: Array | None = None, with_rate: bool = True
) -> tuple[Limit, Limit]:
    """The continuous model's limit, and beside it that of the coarser of the `GRIDS`.

    A stationary limit is the quadrature. The others, and those in which emigrants come from several groups,
    are extrapolated from the grids.
    """
    limit = coarse = _on_grid(model, members, GRIDS[0], present, with_rate)
    schedules = Schedules.of(model, members)
    reached = coarse.reached[:, 0, :, :, None]
    live = 1.0 * (reached & reached.swapaxes(-1, -2))
    reproduction = spectral_radius(schedules.next_generation()[:, 0] * live)
    exact = (coarse.regime == STATIONARY) & (reproduction < 1 - REPLACEMENT)
    births = schedules.stationary_births((live * per_member(exact, 4))[:, None])
    density = schedules.density(births)
    exact &= density.min((*CELLS, 6)) >= -1e-12 * density.max((*CELLS, 6))
    for counts in model.counts:
        if counts.everyone and len(model.space.groups) > 1:
            exact &= (model.scaled(counts, members, model.settled) >= 0).all(CELLS)
    if with_rate or not exact.all():
        fine = _on_grid(model, members, GRIDS[1], present, with_rate)
        names = ("growth_rate", "population", "births", "structure", "increase")
        limit = replace(fine, **{n: extrapolated(getattr(coarse, n), getattr(fine, n)) for n in names})
        exact &= fine.regime == STATIONARY
    exact = per_member(exact)
    population = np.where(exact, density @ WEIGHTS, limit.population).clip(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        structure = np.where(exact, population / population.sum(CELLS, keepdims=True), limit.structure)
    births = np.where(exact, (births[..., None] * schedules.sex_share)[..., None], limit.births).clip(0)
    # At replacement, a grid's own error tips it to one side; the quadrature says what the regime is.
    linear = (abs(reproduction - 1) <= REPLACEMENT) & schedules.arrivals.any((*CELLS, 6))
    unknown = np.where(per_member(linear), np.nan, 1.0)
    limit = replace(limit, regime=np.where(linear, LINEAR, limit.regime), net_reproduction=reproduction)
    known = {"population": population * unknown, "structure": structure.clip(0), "births": births * unknown}
    return replace(limit, **known), coarse
