"""Moves at hazards as the shares who go from unit to unit in half a step, where that saves the checks work.

With the generator Q, the years lived in each unit up to t are F(t) = t (I + Qt/2! + (Qt)^2/3! + ...), and the
people are then E(t) = I + Q F(t). A time too long for that series is halved first, and doubled again by
F(2t) = F(t) + E(t) F(t). The engine takes another way to both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil, factorial, log2, prod

import numpy as np

from popstep.model import AGE, GROUP, REGION, SEX, TIME, Array, Field, Index, Model, Moves, combine

_MOST_VALUES = 100_000_000
_MOST_UNITS = 1_000
_AT_ONCE = 10_000
_LONGEST = 0.25
"""The most hazard of leaving, times time, that the series takes."""


@dataclass(frozen=True)
class Transitions:
    """The ways between the units of some sets, each of which nobody enters or leaves."""

    sets: Index
    """On (set, place): their units. All have the same shares."""
    origin: Index
    destination: Index
    """By way, as places. Staying is a way too."""
    shares: Field
    """On (way, 2, sex, age), per person at the origin: those at the destination, and the moves from it."""


def transitions_of(model: Model, moves: Moves, years: float, width: int) -> list[Transitions] | None:
    """For a time of `years`, with ages padded to `width`. None if the series, step by step, is cheaper."""
    fields, (_, groups, sexes, ages) = (moves.hazard.table, moves.hazard.level), model.space.cells
    kinds = prod(np.broadcast_shapes(*[field.values.shape[:TIME] for field in fields]))
    kinds *= len(np.union1d(*[field.starts for field in fields]))
    kinds *= prod(max(field.values.shape[axis] for field in fields) for axis in (SEX, AGE))
    closed = list(_closed_sets(model, moves))
    sizes = np.array([sets.shape[1] for sets, _ in closed], float)
    if sizes.max() > _MOST_UNITS or 2 * kinds * (sizes**2).sum() > _MOST_VALUES:
        return None
    ways = [_ways(sets.shape[1], *_ends(moves, sets, edges)) for sets, edges in closed]
    # Work is in links followed at one age. A step follows each edge some 24 times, or each way 3 times.
    links = sum(len(sets) * len(origin) for (sets, _), (_, origin) in zip(closed, ways, strict=True))
    saved = (
        model.space.members * max(100, model.settled) * sexes * ages * (24 * len(moves.origin) - 3 * links)
    )
    if kinds * (sizes**3 + 100 * sizes**2 + 2_000).sum() > saved:
        return None
    found = []
    for (sets, edges), (destination, origin) in zip(closed, ways, strict=True):
        places = moves.pair[edges], moves.origin[edges] % groups
        make = partial(_shares, _ends(moves, sets, edges), places, (destination, origin), years, width)
        found.append(Transitions(sets, origin, destination, combine(make, *fields)))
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


def _ways(size: int, destination: Index, origin: Index) -> tuple[Index, ...]:
    """The destination and the origin of each."""
    linked = np.eye(size, dtype=bool)
    linked[destination, origin] = True
    return np.nonzero(_closure(linked))


def _shares(
    ends: tuple[Index, Index],
    places: tuple[Index, Index],
    ways: tuple[Index, Index],
    years: float,
    width: int,
    table: Array,
    level: Array,
) -> Array:
    """`ends` and `places` are by edge: its destination and origin, and its pair and group in the hazards."""
    table, level = (
        np.moveaxis(
            values[..., places[0] % values.shape[REGION], places[1] % values.shape[GROUP], :, :], -3, -1
        )
        for values in (table, level)
    )
    *lead, sexes, ages, edges = np.broadcast_shapes(table.shape, level.shape)
    hazards = np.multiply(table, level, order="C").reshape(-1, edges)
    del table, level
    size = int(ways[0].max()) + 1
    found, count = np.empty((len(hazards), len(ways[0]), 2)), max(1, _AT_ONCE // size**2)
    for first in range(0, len(hazards), count):
        some = hazards[first : first + count]
        cells = (np.arange(len(some))[:, None] * size + ends[0]) * size + ends[1]
        generator = np.bincount(cells.ravel(), some.ravel(), len(some) * size**2).reshape(-1, size, size)
        leaving = generator.sum(1)
        generator[:, range(size), range(size)] = -leaving
        moved, lived = _exponential(generator, float(leaving.max()), years)
        for kind, matrix in enumerate((moved, lived * leaving[..., None])):
            found[first : first + count, :, kind] = matrix.reshape(len(some), -1)[:, ways[0] * size + ways[1]]
    return padded(width, np.moveaxis(found.reshape(*lead, sexes, ages, -1, 2), (-2, -1), (REGION, GROUP)))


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


def zeros_on_cache_lines(shape: tuple[int, ...]) -> Array:
    """Rows whose length is a multiple of eight then begin on one too."""
    memory = np.zeros(prod(shape) + 7)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + prod(shape)].reshape(shape)


def padded(width: int, values: Array) -> Array:
    """With zeros after the last age, up to `width`. Values without ages stay without."""
    ages = values.shape[AGE]
    rows = zeros_on_cache_lines((*values.shape[:AGE], width if ages > 1 else 1))
    # A few rows at a time, as `values` may lie in another order.
    for first in range(0, values.shape[REGION], 512):
        rows[..., first : first + 512, :, :, :ages] = values[..., first : first + 512, :, :, :]
    return rows
