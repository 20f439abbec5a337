"""Moves between regions and groups, as the matrix exponential of their generator."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from popstep.model import Array, Index, Model

_DENSE_UNITS, _DENSE_VALUES = 100, 20_000_000


@dataclass(frozen=True)
class Transfer:
    origin: Index
    destination: Index
    hazard: Array
    """Hazard times duration, on (member, time, sex, age, edge)."""
    units: int

    @classmethod
    def of(cls, model: Model, members: Index, steps: Index, duration: float) -> "Transfer":
        assert model.moves is not None
        moves, (regions, groups, _, _) = model.moves, model.space.cells
        hazard = np.moveaxis(model.scaled(moves.hazard, members, steps), (2, 3), (-2, -1))
        group = moves.origin % groups if hazard.shape[-1] > 1 else 0
        return cls(
            moves.origin, moves.destination, hazard[..., moves.pair, group] * duration, regions * groups
        )

    @cached_property
    def _matrices(self) -> Array | None:
        """Every exponential, where they are few and small enough to keep."""
        from scipy.linalg import expm

        if self.units > _DENSE_UNITS or prod(self.hazard.shape[:-1]) * self.units**2 > _DENSE_VALUES:
            return None
        generator = np.zeros((*self.hazard.shape[:-1], self.units, self.units))
        entries: Any = (..., np.append(self.destination, self.origin), np.tile(self.origin, 2))
        np.add.at(generator, entries, np.concatenate([self.hazard, -self.hazard], -1))
        return np.maximum(expm(generator), 0)

    def apply(self, people: Array, steps: Index | None, ages: slice) -> Array:
        """`people` after the moves of half a step."""
        if not people.size or (steps is not None and not len(steps)):
            return people[:, :0]  # A path of no steps, as when the rates are constant from the start.
        values = self.hazard if self._matrices is None else self._matrices
        values = values[:, :, :, ages] if values.shape[3] > 1 else values
        rows = values.shape[1]
        values = values[:, -1:] if steps is None or rows == 1 else values[:, np.minimum(steps, rows - 1)]
        vectors = np.moveaxis(people.reshape(*people.shape[:2], self.units, *people.shape[4:]), 2, -1)
        if self._matrices is None:
            moved = self._sparse(values, vectors)
        else:
            moved = (values @ vectors[..., None])[..., 0]
        return np.moveaxis(moved, -1, 2).reshape(*moved.shape[:2], *people.shape[2:4], *moved.shape[2:4])

    def _sparse(self, hazard: Array, vectors: Array) -> Array:
        """One block-diagonal system for the axes on which hazards vary; the other axes are its columns."""
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import expm_multiply

        shape = (*np.broadcast_shapes(hazard.shape[:4], vectors.shape[:4]), self.units)
        order = sorted(range(5), key=lambda axis: hazard.shape[axis] == 1 and axis < 4)
        size = prod(hazard.shape[:4]) * self.units
        first = np.arange(0, size, self.units)[:, None]
        origin, destination = (first + self.origin).ravel(), (first + self.destination).ravel()
        entries = np.concatenate([hazard.ravel(), -hazard.ravel()])
        generator = coo_array((entries, (np.append(destination, origin), np.tile(origin, 2))), (size, size))
        columns = np.broadcast_to(vectors, shape).transpose(order)
        moved = expm_multiply(generator.tocsr(), columns.reshape(size, -1))
        return moved.reshape(columns.shape).transpose(np.argsort(order))
