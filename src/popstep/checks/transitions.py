"""Moves at hazards as the shares who go from unit to unit in half a step, where that saves the checks work.

With the generator Q, the years lived in each unit up to t are F(t) = t (I + Qt/2! + (Qt)^2/3! + ...), and the
people are then E(t) = I + Q F(t). A time too long for that series is halved first, and doubled again by
F(2t) = F(t) + E(t) F(t). The engine takes another way to both.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil, factorial, log2, prod

import numpy as np

from popstep._addresses import aligned
from popstep._threads import for_each_product
from popstep.model import AGE, GROUP, REGION, SEX, TIME, Array, Field, Index, Model, Moves, combine

_MOST_VALUES = 100_000_000
_MOST_UNITS = 1_000
_AT_ONCE = 10_000
_LONGEST = 0.25
"""The most hazard of leaving, times time, that the series takes."""


@dataclass(frozen=True)
class Transitions:
    """The shares who go between the units of some sets, each of which nobody enters or leaves."""

    sets: Index
    """On (set, place): their units. All have the same shares."""
    ways: tuple[Index, Index] | None
    """If there are few ways from place to place, their destinations and origins. Staying is a way too."""
    shares: Field
    """Two kinds, per person at the origin: those then at the destination, and their moves from it.

    They are on (kind, way, sex, age) or, without `ways`, on (kind, sex, age, origin and destination), with
    the places padded to whole cache lines."""


def transitions_of(model: Model, moves: Moves, years: float) -> list[Transitions] | None:
    """For a time of `years`. None if the series, step by step, is cheaper."""
    fields, (_, groups, sexes, ages) = (moves.hazard.table, moves.hazard.level), model.space.cells
    kinds = prod(np.broadcast_shapes(*[field.values.shape[:TIME] for field in fields]))
    kinds *= len(np.union1d(*[field.starts for field in fields]))
    kinds *= prod(max(field.values.shape[axis] for field in fields) for axis in (SEX, AGE))
    closed = list(_closed_sets(model, moves))
    counts, sizes = np.array([sets.shape for sets, _ in closed], float).T
    if sizes.max() > _MOST_UNITS or 2 * kinds * (sizes**2).sum() > _MOST_VALUES:
        return None
    all_ways = [_ways(sets.shape[1], *_ends(moves, sets, edges)) for sets, edges in closed]
    # Work is in links followed at one age. A step follows each edge some 24 times, or each way 3 times.
    by_ways, by_matrix = counts @ [len(origin) for _, origin in all_ways], counts @ (sizes + 16) ** 2 / 4
    uses = model.space.members * max(100, model.settled) * sexes * ages
    making = kinds * (sizes**3 / 4 + 50 * sizes**2 + 2_000).sum()
    if making > uses * (24 * len(moves.origin) - 3 * min(by_ways, by_matrix)):
        return None
    found = []
    for (sets, edges), own_ways in zip(closed, all_ways, strict=True):
        places = (moves.pair[edges], moves.origin[edges] % groups)
        ways = own_ways if by_ways < by_matrix else None
        make = partial(_shares, sets.shape[1], _ends(moves, sets, edges), places, ways, years)
        found.append(Transitions(sets, ways, combine(make, *fields)))
    return found


def _closed_sets(model: Model, moves: Moves) -> Iterator[tuple[Index, Index]]:
    """Sets of units that are alike, and the edges of the first.

    A set has the groups that moves join: in one region or, if moves join regions, in all.
    """
    regions, groups = model.space.cells[:2]
    (here, start), (there, end) = np.divmod(moves.origin, groups), np.divmod(moves.destination, groups)
    joined = np.eye(groups, dtype=bool)
    joined[start, end] = joined[end, start] = True
    bundles = [np.flatnonzero(row) for row in np.unique(_closure(joined), axis=0)]
    units = np.arange(regions * groups).reshape(regions, groups)
    if (here == there).all():
        alike = [units[:, bundle] for bundle in bundles if len(bundle) > 1]
    else:
        alike = [units[:, bundle].reshape(1, -1) for bundle in bundles]
        lone = [sets for sets in alike if sets.size == regions]
        if lone and moves.hazard.table.values.shape[GROUP] == moves.hazard.level.values.shape[GROUP] == 1:
            alike = [np.concatenate(lone), *[sets for sets in alike if sets.size > regions]]
    for sets in alike:
        yield sets, np.flatnonzero(np.isin(moves.origin, sets[0]))


def _ends(moves: Moves, sets: Index, edges: Index) -> tuple[Index, Index]:
    """The places of the edges' destinations and origins."""
    return np.searchsorted(sets[0], moves.destination[edges]), np.searchsorted(sets[0], moves.origin[edges])


def _closure(linked: Array) -> Array:
    for _ in range(ceil(log2(len(linked)))):
        if not linked.all():
            linked = linked.astype(np.float32) @ linked.astype(np.float32) > 0
    return linked


def _ways(size: int, destination: Index, origin: Index) -> tuple[Index, Index]:
    """The destination and the origin of each."""
    linked = np.eye(size, dtype=bool)
    linked[destination, origin] = True
    return np.divmod(np.flatnonzero(_closure(linked)), size)


def _shares(
    size: int,
    ends: tuple[Index, Index],
    places: tuple[Index, Index],
    ways: tuple[Index, Index] | None,
    years: float,
    table: Array,
    level: Array,
) -> Array:
    """`ends` and `places` are by edge: its destination and origin, and its pair and group in the hazards."""
    lead = np.broadcast_shapes(table.shape[:REGION], level.shape[:REGION])
    sexes, ages = (max(table.shape[axis], level.shape[axis]) for axis in (SEX, AGE))
    tables, levels = (_by_edge(values, places, lead) for values in (table, level))
    room = whole_lines(size) if ways is None else size
    found = aligned(np.zeros, (prod(lead), 2, sexes * ages, room, room))
    count, cases = max(1, _AT_ONCE // size**2), prod(lead) * sexes * ages

    def fill(first: int) -> None:
        row, cell = np.divmod(np.arange(first, min(first + count, cases)), sexes * ages)
        sex, age = np.divmod(cell, ages)
        hazards = tables(row, sex, age) * levels(row, sex, age)
        # The matrices are transposed: a row is an origin.
        entries = (np.arange(len(row))[:, None] * size + ends[1]) * size + ends[0]
        generator = np.bincount(entries.ravel(), hazards.ravel(), len(row) * size**2).reshape(-1, size, size)
        leaving = generator.sum(2)
        generator[:, range(size), range(size)] = -leaving
        moved, lived = _exponential(generator, float(leaving.max()), years)
        found[row, 0, cell, :size, :size] = moved
        found[row, 1, cell, :size, :size] = lived * leaving[:, None]

    for_each_product(fill, range(0, cases, count), size)
    if ways is None:
        return found.reshape(*lead, 2, sexes, ages, -1)
    return np.moveaxis(found[..., ways[1], ways[0]].reshape(*lead, 2, sexes, ages, -1), -1, GROUP)


def _by_edge(
    values: Array, places: tuple[Index, Index], lead: tuple[int, ...]
) -> Callable[[Index, Index, Index], Array]:
    """A function that gives the edges' values for some rows of the `lead`ing axes, sexes and ages."""
    pairs, groups, sexes, ages = values.shape[REGION:]
    rows = np.broadcast_to(
        np.arange(prod(values.shape[:REGION])).reshape(values.shape[:REGION]), lead
    ).ravel()
    edges, flat = (places[0] % pairs * groups + places[1] % groups) * (sexes * ages), values.reshape(-1)

    def taken(row: Index, sex: Index, age: Index) -> Array:
        starts = rows[row] * (pairs * groups * sexes * ages) + sex % sexes * ages + age % ages
        return flat.take(starts[:, None] + edges)

    return taken


def _exponential(generator: Array, fastest: float, years: float) -> tuple[Array, Array]:
    """E and F. The series is summed three terms at a time, by Horner's rule in the third power."""
    halvings = ceil(log2(max(1, fastest * years / _LONGEST)))
    time = years / 2**halvings
    terms = next(n for n in range(3, 99, 3) if (2 * fastest * time) ** n / factorial(n + 1) < 1e-16)
    first, identity = generator * time, np.eye(generator.shape[-1])
    second = first @ first
    third, lived = second @ first, None
    for n in range(terms - 3, -1, -3):
        part = identity / factorial(n + 1) + first * (1 / factorial(n + 2)) + second * (1 / factorial(n + 3))
        lived = part if lived is None else part + third @ lived
    assert lived is not None
    moved = identity + first @ lived
    lived *= time
    for _ in range(halvings):
        lived, moved = lived + moved @ lived, moved @ moved
    return moved.clip(0), lived


def whole_lines(count: int) -> int:
    """Rounded up to whole cache lines of numbers."""
    return -(-count // 8) * 8
