"""Trying a level on a model, and finding the one that meets a target."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from popstep._errors import InputError
from popstep.engine.inputs import AgeCells
from popstep.model import Array, Field, Index, Measures, Model, Schedule, combine
from popstep.theory.rates import Rates, rates_of

MET = 1e-9


def brings_immigrants(schedule: Schedule) -> bool:
    return schedule.key.partition(".")[0] == "immigration"


def persons_per_level(model: Model) -> float:
    """A hundredth of the most immigrants that a level of 1 brings in a year, if that is above one."""
    most = sum(
        one.table.flat.sum((2, 3, 4, 5)).max() * one.level.values.max()
        for one in filter(brings_immigrants, model.counts)
    )
    return max(1.0, most / 100)


def immigrants_at_level_one(model: Model, steps: Index) -> Array:
    """Those who arrive in a year, on (member, step)."""
    members, measures = np.arange(model.space.members), Measures(model.space, model.continuous)
    found = np.zeros((len(members), len(steps)))
    for one in filter(brings_immigrants, model.counts):
        persons = combine(np.multiply, one.table.map(measures.age_sum), one.level)
        found += model.take(persons, members, steps).sum((2, 3, 4, 5))
    return found


def at_level(model: Model, vary: str, levels: Array) -> Model:
    """The model with each member's fertility or immigration multiplied by its level."""
    factor = Field(levels.reshape(*model.space.shape, 1, 1, 1, 1, 1), np.zeros(1, np.int64))

    def scaled(schedule: Schedule) -> Schedule:
        return replace(schedule, level=combine(np.multiply, schedule.level, factor))

    if model.stay:
        model = replace(model, stay=replace(model.stay, model=at_level(model.stay.model, vary, levels)))
    if vary == "tfr":
        return replace(model, fertility=scaled(model.fertility))
    counts = tuple(scaled(one) if brings_immigrants(one) else one for one in model.counts)
    return replace(model, counts=counts)


def as_stepped(model: Model, members: Index, parts: int, step: int) -> Rates:
    """The rates on the engine's own grid, so that an answer is exact for the scheme that will project it."""
    rates = rates_of(model, members, parts, step)
    if not model.continuous:
        return rates
    grid = AgeCells(len(model.space.ages), parts, model.continuous, rates.duration)
    values = [model.take(field, members, step) for field in model.mortality.fields]
    return replace(rates, survival=grid.survival(model.mortality, *values))


def bracket(miss: Callable[[Array, Index], Array], highest: Array) -> tuple[Array, Array]:
    """For each member, the ends of the last bracket about a zero of `miss`, between 0 and `highest`.

    `miss` takes every member's level, and gives its value for the members that are still unsolved.
    """
    from scipy.optimize.elementwise import find_root

    shares = np.zeros(len(highest))

    def of_some(tried: Array, which: Index) -> Array:
        shares[which] = tried
        return miss(shares * highest, which)

    tolerances = {"fatol": 1e-13, "xrtol": 1e-15, "xatol": 1e-18}
    low, high = find_root(of_some, (0.0, 1.0), args=(np.arange(len(highest)),), tolerances=tolerances).bracket
    return low * highest, high * highest


def targets(first: Array, target: float | None) -> Array:
    if target is None and not (first > 0).all():
        raise InputError("target: the value at the start is not above 0, so a target has to be given.")
    return first if target is None else np.full(len(first), float(target))
