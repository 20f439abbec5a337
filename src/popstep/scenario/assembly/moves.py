"""Moves between regions and groups as edges, and the check that probabilities leave someone to go."""

from functools import partial
from math import prod
from typing import NoReturn

import numpy as np
import pandas as pd

from popstep._errors import InputError, require_known
from popstep.model import AGE, GROUP, REGION, SEX, Index, Model, Moves, Schedule, Space, combine, limits
from popstep.model.field import fields_of, stack
from popstep.scenario.assembly.groups import group_index
from popstep.scenario.inputs.fields import InputFields

Route = tuple[list[tuple[str, str]], Schedule]
"""Pairs of an origin and a destination, and their values along the region axis."""


def moves_of(inputs: InputFields) -> tuple[Moves | None, Moves | None]:
    """The moves by hazard, and those by probability."""
    routes: dict[str, list[Route]] = {"rate": [], "probability": []}

    def route(pairs: list[tuple[str, str]], table_key: str | None, key: str) -> Route:
        level = inputs.level(key, inputs.one)
        if level.values.shape[REGION] > 1:
            raise InputError(f"{key}: this level cannot vary by region.")
        return pairs, Schedule(inputs.table(table_key) if table_key else inputs.one, level)

    if inputs.settings.moves:
        ends = [map(str, inputs.arrays["moves"][end].values) for end in ("origin", "destination")]
        if pairs := list(zip(*ends, strict=True)):
            routes[inputs.settings.moves.measure].append(route(pairs, "moves", "moves.scale"))
    for name, group in inputs.settings.groups.own.items():
        for target in group.moves_to:
            group_index(inputs.space, f"groups.{name}.moves_to", target)
            routes["rate"].append(route([(name, target)], None, f"groups.{name}.moves_to.{target}"))
    hazards, shares = (_joined(inputs.space, each) if each else None for each in routes.values())
    if hazards:
        peaks = hazards.hazard.table.map(lambda values: values.max((GROUP, SEX, AGE), keepdims=True))
        highest = combine(np.multiply, peaks, hazards.hazard.level).values.max()
        limits.refuse_above(highest, limits.MAX_MOVE_HAZARD, "moves", "as a yearly hazard")
    return hazards, shares


def _joined(space: Space, routes: list[Route]) -> Moves:
    schedule = routes[0][1]
    if len(routes) > 1:
        levels = [one.level.map(partial(np.repeat, repeats=len(pairs), axis=REGION)) for pairs, one in routes]
        schedule = Schedule(stack([one.table for _, one in routes], REGION), stack(levels, REGION))
    return Moves(*_edges(space, [pair for some, _ in routes for pair in some]), schedule)


def _edges(space: Space, pairs: list[tuple[str, str]]) -> tuple[Index, Index, Index]:
    """A move between regions holds for every group; a move between groups, in every region."""
    regions, groups = space.cells[:2]
    ends = np.array(pairs)
    by_region, by_group = (
        pd.Index(names, object).get_indexer(ends.ravel()).reshape(-1, 2)
        for names in (space.regions, space.groups)
    )
    of_regions, of_groups = (by_region >= 0).all(1), (by_group >= 0).all(1)
    if (wrong := (ends[:, 0] == ends[:, 1]) | ~(of_regions | of_groups)).any():
        _refuse_pair(space, *pairs[wrong.argmax()])
    counts = np.where(of_regions, groups, regions)
    pair = np.repeat(np.arange(len(pairs)), counts)
    each = (np.arange(len(pair)) - np.repeat(np.cumsum(counts) - counts, counts))[:, None]
    units = np.where(of_regions[pair, None], by_region[pair] * groups + each, each * groups + by_group[pair])
    return units[:, 0].copy(), units[:, 1].copy(), pair


def _refuse_pair(space: Space, origin: str, destination: str) -> NoReturn:
    if origin == destination:
        raise InputError(f"moves: '{origin}' is both the origin and the destination of a row.")
    for name in (origin, destination):
        require_known(
            name, space.regions + space.groups, f"moves: '{name}' is no region or group of the run."
        )
    raise InputError(f"moves: {origin} to {destination} mixes a region with a group.")


def refuse_shares_above_one(model: Model) -> None:
    """The probabilities of emigrating and of moving, together, in every member, year and cell."""
    space, moves, shares = model.space, model.move_shares, model.emigration_shares
    regions, groups, sexes, ages = space.cells
    highest = [one.table.values.max() * one.level.values.max() for one in shares]
    if moves:
        most = moves.hazard.table.values.max() * moves.hazard.level.values.max()
        highest.append(most * np.bincount(moves.origin).max())
    if sum(highest) <= 1:
        return
    fields = fields_of([*shares, *([moves.hazard] if moves else [])])
    size = prod(space.cells) + (len(moves.origin) * sexes * ages if moves else 0)
    for step in np.unique(np.concatenate([field.starts for field in fields]))[:, None]:
        for members in space.chunks(2_000_000 // size):
            total = np.zeros((len(members), regions, groups, sexes, ages + 1))
            for one in shares:
                total += model.scaled(one, members, step)[:, 0]
            if moves:
                values = model.scaled(moves.hazard, members, step)[:, 0]
                by_edge = values[:, moves.pair, moves.origin % groups % values.shape[GROUP]]
                by_unit = total.reshape(len(members), -1, sexes, ages + 1).swapaxes(0, 1)
                np.add.at(by_unit, moves.origin, by_edge.swapaxes(0, 1))
            if total.max() > 1 + 1e-12:
                member, *cell = np.argwhere(total > 1 + 1e-12)[0].tolist()
                keys = " and ".join([*[one.key for one in shares], *["moves"] * bool(moves)])
                raise InputError(
                    f"{keys}: the probabilities of leaving sum to {total[member, *cell]:.6g}, which is more "
                    f"than 1, {_place(space, members[member], step[0], *cell)}. "
                    "For percentages, set unit = 0.01."
                )


def _place(space: Space, member: int, step: int, region: int, group: int, sex: int, age: int) -> str:
    parts = [f"year {space.start + space.step * step}", *[f"region {r}" for r in space.regions[region:][:1]]]
    parts += [f"group {space.groups[group]}", f"sex {space.sexes[sex]}"]
    reached = space.step * age
    parts.append(
        f"age {reached - space.step} at the start (age reached {reached})" if age else "the newborns"
    )
    return "at " + ", ".join([*parts, *[space.describe(member) for _ in space.shape[:1]]])
