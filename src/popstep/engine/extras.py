"""The parts of a model that only some scenarios have, as the kernel's `Extras` and their inputs."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from math import prod
from typing import Any, TypeVar

import numpy as np

from popstep._addresses import address
from popstep.engine.inputs import AgeCells, KernelInput, counts_of, flat, logarithms, plain
from popstep.engine.kernel import layout as at
from popstep.model import AGE, TIME, Array, Field, Index, Model, Moves, Schedule
from popstep.model.field import fields_of

_SHARED_BY = 8
"""A life table that more members share is made faster once, beforehand, than in each of their tiles."""
_BANDS = {None: at.EVERY_AGE, "young": at.YOUNG, "working": at.WORKING, "old": at.OLD}
_Arguments = TypeVar("_Arguments", at.Extras, at.MovePlan)
_Parts = dict[str, Any]
"""Some fields of `Extras`."""


def extras_of(result: Model, grid: AgeCells, sources: dict[int, KernelInput], wide: bool) -> at.Extras:
    """Their inputs are added to `sources`."""
    model, inputs = result.stepped, _Inputs(sources)
    parts = {
        "host": int(model.space.host),
        **_shares(model, inputs),
        **_streams(result, model, grid, inputs),
        **_parents(model, inputs),
        **_stay(result, model),
        **_measures(model, inputs),
        **(_mortality(model, grid, inputs) if wide else {}),
    }
    netted, everyone = counts_of(model)
    first = at.COUNTS + 2 * len(netted)
    parts |= {"first_everyone": first, "end_everyone": first + 2 * len(everyone)}
    return at.Extras(*[parts.get(name, 0) for name in at.Extras._fields])


def by_address(arguments: _Arguments) -> _Arguments:
    """For the kernel. The arrays must outlive its call."""
    values: list[Any] = [address(one) if isinstance(one, np.ndarray) else one for one in arguments]
    return type(arguments)(*values)


class _Inputs:
    """Numbers the inputs as they are added, and keeps the stream of each."""

    def __init__(self, sources: dict[int, KernelInput]) -> None:
        self.sources, self.streams = sources, dict[int, str]()

    @property
    def next(self) -> int:
        return max(at.COUNTS, max(self.sources) + 1)

    def add(self, *sources: KernelInput) -> int:
        first = self.next
        self.sources.update(enumerate(sources, first))
        return first

    def add_schedule(self, schedule: Schedule, build: Callable[[Array], Array]) -> int:
        return self.add(KernelInput.of(build, schedule.table), plain(schedule.level))


def _whole(values: Iterable[Any] | Array) -> Index:
    return np.array(values if isinstance(values, np.ndarray) else list(values), np.int64, order="C")


def _every_age(ages: int, values: Array) -> Array:
    return np.broadcast_to(values, (*values.shape[:-1], ages))


def _shares(model: Model, inputs: _Inputs) -> _Parts:
    if not (model.emigration_shares or model.move_shares):
        return {}
    first, by_cohort = inputs.next, partial(_every_age, len(model.space.ages) + 1)
    for shares in model.emigration_shares:
        inputs.streams[inputs.add_schedule(shares, by_cohort)] = shares.stream
    parts: _Parts = {"shares": 1, "first_share": first, "end_share": inputs.next}
    if moves := model.move_shares:
        sources = KernelInput.of(by_cohort, moves.hazard.table), plain(moves.hazard.level)
        edges = _edge_list(model, moves, sources)
        k = inputs.add(*[source.for_rows("none") for source in sources])
        parts |= {"move_shares": k, "edges": len(edges), "edge_list": edges}
    return parts


def _edge_list(model: Model, moves: Moves, sources: tuple[KernelInput, KernelInput]) -> Index:
    """Edges that nobody ever takes are left out."""
    _, groups, sexes, _ = model.space.cells
    shape, place = (int(moves.pair.max()) + 1, groups, sexes), (moves.pair, moves.origin % groups)

    def by_edge(values: Array) -> Array:
        return np.broadcast_to(values[: shape[0]], shape)[place]

    rows = [units[:, None] * sexes + np.arange(sexes) for units in (moves.origin, moves.destination)]
    columns = np.stack([*rows, *[by_edge(source.offsets) for source in sources]], -1)
    return _whole(columns[by_edge(moves.hazard.table.flat.max((0, 1, AGE)) > 0)])


def _streams(result: Model, model: Model, grid: AgeCells, inputs: _Inputs) -> _Parts:
    if not result.streams:
        return {}

    first, rates = inputs.next, model.emigration_rates
    for n, rate in enumerate(rates):
        if len(rates) > 1:
            part = KernelInput.of(partial(_part_of_hazard, grid, n), *fields_of(rates))
        else:
            part = KernelInput.of(partial(_every_age, grid.cells), model.space.constant(1))
        inputs.streams[inputs.add(part)] = rate.stream
    named = inputs.streams | {at.COUNTS + 2 * n: one.stream for n, one in enumerate(chain(*counts_of(model)))}
    named |= {at.PER_BIRTH: model.per_birth.stream} if model.per_birth else {}
    stream = _whole(result.streams.index(named[k]) if k in named else 0 for k in range(inputs.next))
    return {"first_hazard": first, "end_hazard": inputs.next, "stream": stream}


def _part_of_hazard(grid: AgeCells, n: int, *parts: Array) -> Array:
    hazards = grid.hazards(*parts)
    total = np.asarray(sum(hazards))
    return _every_age(grid.cells, hazards[n] / np.where(total > 0, total, 1))


def _parents(model: Model, inputs: _Inputs) -> _Parts:
    if not (parents := model.parents) or len(model.space.sexes) == 1:
        return {}
    mixed = inputs.add(plain(parents.mixed))
    return {"mixed": mixed, "child": _whole(parents.child), "fathers": flat(parents.fathers)}


def _stay(result: Model, model: Model) -> _Parts:
    if not result.stay:
        return {}
    region, group, sex = np.indices(model.space.cells[:3]).reshape(3, -1)
    kept = np.ravel_multi_index((region, result.stay.group[group], sex), result.space.cells[:3])
    return {
        "classes": len(model.classes),
        "class_group": _whole(model.classes),
        "is_class": _whole(np.isin(group, model.classes)),
        "kept_row": _whole(kept),
    }


def _measures(model: Model, inputs: _Inputs) -> _Parts:
    indicators, step, fixed = model.indicators, model.space.step, model.indicators.fixed_ages
    # The ageing pass cuts a cell, and under the continuous scheme it is a year of age that must be cut.
    vary = fixed is None or (model.continuous and any(age % 1 for age in fixed))
    if not (vary or indicators.names):
        return {}

    def in_steps(age: Field) -> KernelInput:
        return plain(age.map(lambda years: years / step))

    parts: _Parts = {
        "working_ages": inputs.add(*map(in_steps, indicators.working_ages)),
        "old_age": inputs.add(in_steps(indicators.old_age)) if indicators.old_age else 0,
        "first_profile": inputs.next,
    }
    for profile in indicators.profiles.values():
        inputs.add_schedule(profile, partial(_every_age, len(model.space.ages)))
    terms = {"total_population": -1, **{name: n for n, name in enumerate(indicators.profiles)}}
    return parts | {
        "ages_vary": int(vary),
        "median": int(indicators.median_age),
        "band": _whole(_BANDS[indicators.bands.get(name)] for name in indicators.profiles),
        "ratios": len(indicators.ratios),
        "ratio_terms": _whole(terms[name] for ratio in indicators.ratios.values() for name in ratio),
        "step": int(step),
    }


def _mortality(model: Model, grid: AgeCells, inputs: _Inputs) -> _Parts:
    """Life tables too many to make beforehand are made in the tile. The first only gives their layout."""
    survival, mortality = inputs.sources[at.SURVIVAL], model.mortality
    variants = prod(np.broadcast_shapes(*[field.values.shape[:TIME] for field in mortality.fields]))
    if model.continuous or not survival.by_block or variants * _SHARED_BY < model.space.members:
        return {}
    first = survival.sample.values.take([0], TIME)
    inputs.sources[at.SURVIVAL] = plain(Field(first, survival.sample.starts[:1]))
    table, *levels = mortality.fields
    table = table.map(partial(_every_age, grid.ages))
    k = inputs.add(plain(table), KernelInput.of(logarithms, table), *map(plain, levels))
    rows = np.unique(np.broadcast_to(survival.offsets, model.space.cells[:3]), return_index=True)[1]
    parts: _Parts = {"mortality": k, "life_tables": len(rows), "life_table_row": _whole(rows)}
    if family := mortality.family:
        knots = np.broadcast_to(family.knots, (len(family.knots), *model.space.cells[2:]))
        parts |= {"knots": len(knots), "knot_factors": flat(knots)}
    return parts
