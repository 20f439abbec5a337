"""Half a substep of moves as matrices, made once for as long as the hazards hold.

For the generator Q, a ceiling c on the hazards of leaving, and P = I + Q / c, which has no negative entry,

    exp(Qt) = sum of w_k P^k          the integral of exp(Qs) up to t = sum of v_k P^k

where w is Poisson's distribution with the mean ct, and v_k is the sum of the w beyond k, over c. The first
matrix moves the people. The second gives the years lived in each unit, and so the flows.
"""

from dataclasses import dataclass
from math import isqrt, lgamma, prod

import numpy as np

from popstep.engine.inputs import aligned
from popstep.engine.systems import System
from popstep.model import AGE, REGION, SEX, Array

OWN_VALUES = 3
"""Each unit's values beside the entries between units: see `kernel/transfer.py`."""
_AT_ONCE = 50_000
"""About how many values of small matrices are worked on together."""


@dataclass(frozen=True)
class Uniformisation:
    ceiling: float
    weights: Array
    tails: Array
    """w and v."""

    @classmethod
    def of(cls, highest: float, years: float) -> "Uniformisation":
        ceiling = highest * (1 + 1e-9)
        mean = ceiling * years
        jumps = np.arange(int(mean + 10 * np.sqrt(mean) + 25))
        weights = np.exp(jumps * np.log(mean) - mean - np.array([lgamma(n + 1) for n in jumps]))
        weights = weights[: max(2, np.flatnonzero(weights > 1e-17)[-1] + 1)]
        weights /= weights.sum()
        return cls(ceiling, weights, np.append(np.cumsum(weights[:0:-1])[::-1], 0) / ceiling)

    def sums(self, jumps: Array) -> Array:
        """Both sums, for some matrices P.

        Paterson and Stockmeyer's way takes few products: Horner's rule in P^n, on polynomials of degree n - 1.
        """
        terms, size = len(self.weights), jumps.shape[-1]
        n = isqrt(2 * terms)
        powers = np.empty((n, *jumps.shape))
        powers[0], powers[1] = np.eye(size), jumps
        for k in range(2, n):
            np.matmul(powers[k - 1], jumps, out=powers[k])
        factors = np.pad([self.weights, self.tails], ((0, 0), (0, -terms % n))).reshape(2, -1, n)
        parts, stride = np.tensordot(factors.swapaxes(0, 1), powers, 1), powers[-1] @ jumps
        sums = parts[-1]
        for part in parts[-2::-1]:
            part += sums @ stride
            sums = part
        return sums


def in_bands(band: int, values: Array) -> Array:
    """Values on (pair, group, sex, age) as the kernel reads them: on (band, sex, pair and group, age)."""
    *lead, pairs, groups, sexes, ages = values.shape
    band = band if ages > 1 else 1
    by_sex = values.reshape(*lead, pairs * groups, sexes, ages).swapaxes(-2, -3)
    bands = aligned(np.zeros, (*lead, -(-ages // band), sexes, pairs * groups, band))
    for number, first in enumerate(range(0, ages, band)):
        bands[..., number, :, :, : min(band, ages - first)] = by_sex[..., first : first + band]
    return bands


def matrices(systems: list[System], series: Uniformisation, band: int, table: Array, level: Array) -> Array:
    """On (band, sex, value, age). The values are the first matrices' entries, the second's, and units' own."""
    lead = np.broadcast_shapes(table.shape[:REGION], level.shape[:REGION])
    sexes, ages = (max(table.shape[axis], level.shape[axis]) for axis in (SEX, AGE))
    width = band if ages > 1 else 1
    shape = (*lead, -(-ages // width), sexes)
    banded = [in_bands(band, values) for values in (table, level)]
    table, level = (np.broadcast_to(values, (*shape, *values.shape[-2:])) for values in banded)
    entries = sum(int(system.reached.sum()) for system in systems)
    own = OWN_VALUES * sum(system.size for system in systems)
    made = aligned(np.empty, (prod(shape), 2 * entries + own, width))
    first_entry, first_own = 0, 2 * entries
    for system in systems:
        count, at_once = int(system.reached.sum()), max(1, _AT_ONCE // (width * system.size**2))
        for first in range(0, len(made), at_once):
            some = made[first : first + at_once]
            index = np.unravel_index(np.arange(first, first + len(some)), shape)
            hazards = table[index].take(system.table_place, 1) * level[index].take(system.level_place, 1)
            places = (
                (first_entry, count),
                (entries + first_entry, count),
                (first_own, OWN_VALUES * system.size),
            )
            for (start, length), values in zip(places, _of_system(system, series, hazards), strict=True):
                some[:, start : start + length] = values.reshape(len(some), width, length).swapaxes(1, 2)
        first_entry, first_own = first_entry + count, first_own + OWN_VALUES * system.size
    return made.reshape(*shape, *made.shape[1:])


def _of_system(system: System, series: Uniformisation, hazards: Array) -> tuple[Array, Array, Array]:
    """From hazards on (band, edge, age): the people who arrive, those who pass through, and units' own."""
    size, units = system.size, np.arange(system.size)
    hazards = hazards.swapaxes(1, 2).reshape(-1, len(system.origin))
    # Two edges may join the same units, as a table's and a group's `moves_to` can.
    cells = np.arange(len(hazards))[:, None] * size**2 + (system.destination * size + system.origin)
    rates = np.bincount(cells.ravel(), hazards.ravel(), len(hazards) * size**2).reshape(-1, size, size)
    leaving, jumps = rates.sum(1), rates / series.ceiling
    jumps[:, units, units] = 1 - leaving / series.ceiling
    moved, lived = series.sums(jumps)
    returns = np.einsum("nuv,nvu->nu", rates, lived)
    lived *= leaving[..., None]
    own = np.stack([moved[:, units, units], lived[:, units, units], returns], -1)
    entries = np.flatnonzero(system.reached)
    return moved.reshape(len(own), -1).take(entries, 1), lived.reshape(len(own), -1).take(entries, 1), own
