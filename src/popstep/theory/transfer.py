"""Moves between regions and groups: hazards by a matrix exponential, and shares of a cohort."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from math import ceil, exp, factorial, prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from popstep.model import SEX, Array, Index, Model, Moves
from popstep.model.axes import at_ages

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE_UNITS, _DENSE_VALUES = 100, 20_000_000
_KEPT_ENTRIES = 30_000_000
_LONGEST = 16.0
"""The most hazard times duration that one power series takes."""


@dataclass(frozen=True)
class Edges:
    """A figure for each way from one unit to another. A unit is region * groups + group."""

    origin: Index
    destination: Index
    pair: Index
    values: Array
    """On (member, time, pair, group, sex, age)."""
    regions: int
    groups: int

    @classmethod
    def of(cls, model: Model, moves: Moves, members: Index, step: int, factor: float = 1.0) -> Self:
        table, level = (model.take(part, members, step) for part in (moves.hazard.table, moves.hazard.level))
        values = table * (factor * level)
        return cls(moves.origin, moves.destination, moves.pair, values, *model.space.cells[:2])

    @property
    def units(self) -> int:
        return self.regions * self.groups

    @cached_property
    def between_regions(self) -> bool:
        return bool((self.origin // self.groups != self.destination // self.groups).any())

    @cached_property
    def women(self) -> Self:
        return self if self.values.shape[SEX] == 1 else replace(self, values=self.values[..., :1, :])

    def at(self, ages: slice) -> Array:
        """The figures on (edge, member, time, sex, age)."""
        values = at_ages(self.values, ages)
        pair = self.pair if values.shape[2] > 1 else 0 * self.pair
        return np.moveaxis(values, (2, 3), (0, 1))[pair, self.origin % values.shape[3]]

    @cached_property
    def _incidence(self) -> list["csr_array"]:
        from scipy.sparse import csr_array

        edges = np.arange(len(self.origin))
        return [
            csr_array((np.ones(len(edges)), (units, edges)), (self.units, len(edges)))
            for units in (self.origin, self.destination)
        ]

    def _summed(self, by_edge: Array, end: int) -> Array:
        sums = self._incidence[end] @ by_edge.reshape(len(by_edge), prod(by_edge.shape[1:]))
        return np.moveaxis(sums.reshape(self.regions, self.groups, *by_edge.shape[1:]), (0, 1), (2, 3))

    def outward(self, ages: slice) -> Array:
        """The sum over the edges from each unit, on the axes of a population."""
        return self._summed(self.at(ages), 0)

    def inward(self, people: Array, ages: slice) -> Array:
        """Those who reach each unit, if the figures are shares of `people`."""
        by_unit = np.moveaxis(people.reshape(*people.shape[:2], self.units, *people.shape[4:]), 2, 0)
        return self._summed(by_unit[self.origin] * self.at(ages), 1)


@dataclass(frozen=True)
class Transfer(Edges):
    """Hazards times the duration of half a step."""

    _kept: dict[int, tuple["csr_array", float]] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def _matrices(self) -> Array | None:
        """Every exponential on (member, time, sex, age, to, from), if they are few and small enough."""
        from scipy.linalg import expm

        lead = (*self.values.shape[:2], *self.values.shape[4:])
        if self.units > _DENSE_UNITS or prod(lead) * self.units**2 > _DENSE_VALUES:
            return None
        hazard = np.moveaxis(self.at(slice(None)), 0, -1)
        generator = np.zeros((*lead, self.units, self.units))
        entries: Any = (..., np.append(self.destination, self.origin), np.tile(self.origin, 2))
        np.add.at(generator, entries, np.concatenate([hazard, -hazard], -1))
        return np.maximum(expm(generator), 0)

    def apply(self, people: Array, ages: slice) -> Array:
        """`people` after the moves of half a step."""
        vectors = np.moveaxis(people.reshape(*people.shape[:2], self.units, *people.shape[4:]), 2, -1)
        if (matrices := self._matrices) is None:
            moved = self._sparse(vectors, ages)
        else:
            # All times share them, and are the columns of one product.
            matrices = matrices[:, 0, :, ages] if matrices.shape[3] > 1 else matrices[:, 0]
            moved = np.moveaxis(matrices @ np.moveaxis(vectors, 1, -1), -1, 1)
        return np.moveaxis(moved, -1, 2).reshape(*moved.shape[:2], *people.shape[2:4], *moved.shape[2:4])

    @cached_property
    def _pattern(self) -> tuple[Index, Index, Index]:
        """The generator's entries, edges before the diagonal: their order by row, columns and rows' ends."""
        rows, columns = (np.append(end, np.arange(self.units)) for end in (self.destination, self.origin))
        order = np.argsort(rows, kind="stable")
        return order, columns[order], np.cumsum(np.bincount(rows))

    def _generator(self, ages: slice) -> tuple["csr_array", float]:
        """Q + cI, with a block for each member, time, sex and age; and the c that makes it non-negative."""
        from scipy.sparse import csr_array

        hazard = self.at(ages).reshape(len(self.origin), -1)
        leaving, (order, columns, ends) = self._incidence[0] @ hazard, self._pattern
        shift, blocks = float(leaving.max()), np.arange(hazard.shape[1])[:, None]
        entries = np.concatenate([hazard, shift - leaving])[order].T.ravel()
        places = (columns + self.units * blocks).ravel(), np.append(0, ends + len(order) * blocks)
        kind = np.int32 if len(entries) < 2**31 else np.int64
        return csr_array((entries, *[p.astype(kind) for p in places]), (leaving.size, leaving.size)), shift

    def _sparse(self, vectors: Array, ages: slice) -> Array:
        """exp(Q) as exp(-c) exp(Q + cI), by its power series, in which no terms cancel.

        The axes on which the hazards do not vary are the columns of one block-diagonal system.
        """
        members, _, _, _, sexes, by_age = self.values.shape
        age = ages.start if by_age > 1 else 0
        single = by_age == 1 or vectors.shape[3] == 1
        generator, shift = (single and self._kept.get(age)) or self._generator(ages)
        if single and len(self._kept) * generator.nnz < _KEPT_ENTRIES:
            self._kept[age] = generator, shift
        own = (members, 1, sexes, vectors.shape[3] if by_age > 1 else 1)
        shape = (*np.broadcast_shapes(own, vectors.shape[:4]), self.units)
        order = sorted(range(5), key=lambda axis: axis < 4 and own[axis] == 1)
        columns = np.broadcast_to(vectors, shape).transpose(order)
        moved, pieces = columns.reshape(generator.shape[0], -1), max(1, ceil(shift / _LONGEST))
        each = shift / pieces
        terms = next(k for k in count(ceil(each)) if each ** (k + 1) / factorial(k + 1) < 2e-17 * exp(each))
        for _ in range(pieces):
            total = moved
            for k in range(terms, 0, -1):
                total = generator @ total
                total *= 1 / (k * pieces)
                total += moved
            moved = total * exp(-each)
        return moved.reshape(columns.shape).transpose(np.argsort(order))
