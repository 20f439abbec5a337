"""Sums over a member's regions, which may lie in a vector's lanes and in several threads' tiles."""

from popstep._compiled import compiled, inlined

from .compiler.lanes import Cells, call_at, integers, numbers, observed, one_lane, publish
from .compiler.on_demand import on_demand
from .layout import Shape
from .tile import Tile

MARK = 16
"""Words from one thread's mark to the next, so that no two share a cache line."""
_PATIENCE = 2_000
"""How often a thread looks for a late one before it gives way to others."""


@compiled
def meet(tile: Tile) -> None:
    """Wait until every thread of the team has come this far."""
    team = tile.team
    marks = integers(team.marks)
    meeting = marks[MARK * team.place] + 1
    publish(marks + MARK * team.place, meeting)
    for other in range(team.size):
        looks = 0
        while observed(marks + MARK * other) < meeting:
            looks += 1
            if looks > _PATIENCE:
                call_at(team.give_way)


@inlined
def called_off(tile: Tile) -> bool:
    """Whether another thread of the team has failed."""
    return observed(integers(tile.team.marks) + MARK * tile.team.size) != 0


@compiled
def add_up(tile: Tile, shape: Shape, terms: Cells, count: int) -> Cells:
    """The sums over all regions of `terms`, which are on (region, count). They follow the last region's.

    The regions are always added in their order, so neither the lanes nor the team change a bit.
    """
    sums = terms + shape.regions * count
    if tile.team.abreast > 1:
        _add_up_lanes(tile, shape, terms, count)
        return sums
    for k in range(count):
        total = terms[k]
        for region in range(1, shape.regions):
            total += terms[region * count + k]
        sums[k] = total
    return sums


@on_demand
def _add_up_lanes(tile: Tile, shape: Shape, terms: Cells, count: int) -> None:
    """Each thread hands in its regions' terms, and each gets the sums in all its lanes."""
    team = tile.team
    shared, sums = numbers(team.terms), terms + shape.regions * count
    for region in range(shape.regions):
        first = team.first_region + region * team.abreast
        for lane in range(min(team.abreast, team.all_regions - first)):
            for k in range(count):
                shared[(first + lane) * count + k] = one_lane(terms + region * count, lane)[k]
    meet(tile)
    for k in range(count):
        total = shared[k]
        for region in range(1, team.all_regions):
            total += shared[region * count + k]
        sums[k] = total
    meet(tile)
