"""Years of stay: the immigrants split into classes, each a group of an inner model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from popstep._errors import InputError
from popstep.model import AGE, GROUP, Array, Field, Index, Model, Moves, Schedule, Stay, combine, limits
from popstep.model.field import stack
from popstep.scenario.inputs.fields import InputFields
from popstep.scenario.stored.carried import taken_over
from popstep.tables import STAY


def with_stay(model: Model, inputs: InputFields, fertility_after: Callable[[int], Field]) -> Model:
    """`model` with its inner one, if any input varies by years of stay.

    `fertility_after` gives the table of fertility for immigrants who have stayed so many years.
    """
    keys = [key for key, array in inputs.arrays.items() if STAY in array.dims]
    if not keys or STAY in model.space.ensemble:
        return model
    space, host = model.space, model.space.host
    for refused, why in (
        (len(space.groups) == 1, "the run keeps no immigrants apart"),
        (space.step > 1, "this needs run.step = 1"),
        (model.continuous, 'this needs the scheme "leslie"'),
        (model.per_birth, "this does not go with migration per birth"),
    ):
        if refused:
            raise InputError(f"{keys[0]}: the table is by {STAY}, but {why}.")
    longest = max(int(inputs.arrays[key][STAY].max()) for key in keys)
    limits.refuse_above(longest, limits.MAX_STAY, keys[0], "years since arrival")
    stays, outer = range(longest + 1), len(space.groups)
    group = np.append(np.arange(outer), np.full(len(stays), host))
    classes = (host, *range(outer, len(group)))

    def wide(field: Field) -> Field:
        return field.map(lambda values: values.take(group, GROUP)) if field.values.shape[GROUP] > 1 else field

    def both_wide(schedule: Schedule) -> Schedule:
        return replace(schedule, table=wide(schedule.table), level=wide(schedule.level))

    def padded(values: Array, axis: int = GROUP) -> Array:
        if values.shape[axis] == 1:
            return values
        return np.concatenate([values, np.zeros_like(values.take(group[outer:], axis))], axis)

    def by_class(table: Field, after: Callable[[int], Field], ahead: int = 0) -> Field:
        """Those who have just come have the rates of no years. `ahead` gives each class the next one's."""
        others = [(after(0) if index == host else table).of_group(index) for index in range(outer)]
        return stack([*others, *[after(years + ahead).of_group(host) for years in stays]], GROUP)

    def leaving(schedule: Schedule, ahead: int) -> Schedule:
        if schedule.key not in keys:
            return both_wide(schedule)
        table = by_class(schedule.table, lambda years: inputs.yearly(schedule.key, years), ahead)
        return replace(schedule, table=table)

    def in_classes(people: Array, shares: Array) -> Array:
        immigrants = people[..., [host], :, :] * shares
        others = np.broadcast_to(people, (*immigrants.shape[:GROUP], *people.shape[GROUP:]))
        everyone = padded(others)
        everyone[..., classes, :, :] = immigrants
        return everyone

    fertility = both_wide(model.fertility)
    if any(key.endswith("fertility_factor") for key in keys):
        fertility = replace(fertility, table=by_class(model.fertility.table, fertility_after))
    names = [f"{space.groups[host]} after {years} years" for years in stays]
    foreign = tuple(np.flatnonzero(np.isin(group, space.foreign)).tolist())
    parents, indicators = model.parents, model.indicators
    inner = replace(
        model,
        space=replace(space, groups=(*space.groups, *names), foreign=foreign),
        classes=classes,
        population=combine(in_classes, model.population, _shares_at_start(inputs, len(classes))),
        mortality=model.mortality.map(wide),
        fertility=fertility,
        births_to=combine(lambda shares: padded(shares, AGE), wide(model.births_to)),
        parents=parents and replace(parents, child=parents.child[group][:, group], mixed=wide(parents.mixed)),
        counts=tuple(replace(one, table=one.table.map(padded)) for one in model.counts),
        emigration_rates=tuple(leaving(one, 0) for one in model.emigration_rates),
        # Except by cohort, probabilities act before the year's promotion.
        emigration_shares=tuple(leaving(one, not model.timing.by_cohort) for one in model.emigration_shares),
        moves=model.moves and _for_each_class(model.moves, group, outer, both_wide),
        move_shares=model.move_shares and _for_each_class(model.move_shares, group, outer, both_wide),
        indicators=replace(indicators, profiles={k: both_wide(v) for k, v in indicators.profiles.items()}),
    )
    return replace(model, stay=Stay(inner, group))


def _shares_at_start(inputs: InputFields, count: int) -> Field:
    """Each class's share of the immigrants, on the group axis. Those of unknown stay are in the last."""
    last = np.eye(count)[-1, :, None, None]
    if (known := taken_over(inputs, "stay")) is None:
        return inputs.one.map(lambda one: one * last)

    def shares(persons: Array) -> Array:
        stored = np.arange(persons.shape[GROUP])
        joins = np.eye(count)[np.where(stored == stored[-1], count - 1, stored.clip(0, count - 1))]
        persons = np.einsum("...ksa,kc->...csa", persons.clip(0), joins)
        total = persons.sum(GROUP, keepdims=True)
        return np.where(total > 0, persons / np.where(total > 0, total, 1), last)

    return inputs.space.field(known.rename({STAY: "group"})).map(shares)


def _for_each_class(moves: Moves, group: Index, outer: int, wide: Callable[[Schedule], Schedule]) -> Moves:
    """Every class has its group's edges. A move between regions keeps the class."""
    (region, start), (target, end) = np.divmod(moves.origin, outer), np.divmod(moves.destination, outer)
    edge, inner = np.nonzero(start[:, None] == group)
    arrives = np.where(start[edge] == end[edge], inner, end[edge])
    ends = region[edge] * len(group) + inner, target[edge] * len(group) + arrives
    return Moves(*ends, moves.pair[edge], wide(moves.hazard))
