"""Half a substep of moves as matrices, made once for as long as the hazards hold.

For the generator Q, a ceiling c on the hazards of leaving, and P = I + Q / c, which has no negative entry,

    exp(Qt) = sum of w_k P^k          the integral of exp(Qs) up to t = sum of v_k P^k

where w is Poisson's distribution with the mean ct, and v_k is the sum of the w beyond k, over c. The first
matrix moves the people. The second gives the years lived in each unit, and so the flows.
"""

from dataclasses import dataclass
from functools import partial
from math import isqrt, lgamma, prod

import numpy as np

from popstep._addresses import aligned
from popstep._threads import for_each_product
from popstep.engine.kernel.transfer import OWN_VALUES
from popstep.engine.systems import System
from popstep.model import AGE, REGION, SEX, Array, Index

_AT_ONCE = 10_000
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

        Paterson and Stockmeyer's way takes few products: Horner's rule in P^n, over polynomials below P^n.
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


def in_bands(band: int, order: Index | None, values: Array) -> Array:
    """Values on (pair, group, sex, age) as the kernel reads them: on (band, sex, pair and group, age).

    The pairs and groups are taken in `order`, if there is one.
    """
    *lead, pairs, groups, sexes, ages = values.shape
    band = band if ages > 1 else 1
    by_sex = values.reshape(*lead, pairs * groups, sexes, ages).swapaxes(-2, -3)
    count = pairs * groups if order is None else len(order)
    bands = aligned(np.zeros, (*lead, -(-ages // band), sexes, count, band))
    for number, first in enumerate(range(0, ages, band)):
        some = by_sex[..., slice(None) if order is None else order, first : first + band]
        bands[..., number, :, :, : some.shape[-1]] = some
    return bands


def matrices(systems: list[System], series: Uniformisation, band: int, table: Array, level: Array) -> Array:
    """On (band, sex, value, age): the entries of the first matrices and the second, then the units' own."""
    lead = np.broadcast_shapes(table.shape[:REGION], level.shape[:REGION])
    sexes, ages = (max(table.shape[axis], level.shape[axis]) for axis in (SEX, AGE))
    width = band if ages > 1 else 1
    shape = (*lead, -(-ages // width), sexes)
    banded = [in_bands(band, None, values) for values in (table, level)]
    table, level = (np.broadcast_to(values, (*shape, *values.shape[-2:])) for values in banded)
    entries = np.cumsum([0, *[system.spans.entries for system in systems]])
    own = 2 * entries[-1] + OWN_VALUES * np.cumsum([0, *[system.size for system in systems]])
    made = aligned(np.empty, (prod(shape), own[-1], width))

    def fill(system: System, starts: tuple[int, int, int], count: int, first: int) -> None:
        some = made[first : first + count]
        index = np.unravel_index(np.arange(first, first + len(some)), shape)
        hazards = table[index].take(system.table_place, 1) * level[index].take(system.level_place, 1)
        found = _of_system(system, series, hazards.swapaxes(1, 2).reshape(len(some) * width, -1))
        for start, values in zip(starts, found, strict=True):
            by_age = values.reshape(len(some), width, values.shape[-1])
            some[:, start : start + values.shape[-1]] = by_age.swapaxes(1, 2)

    for n, system in enumerate(systems):
        count = max(1, _AT_ONCE // (width * system.size**2))
        starts = entries[n], entries[-1] + entries[n], own[n]
        for_each_product(partial(fill, system, starts, count), range(0, len(made), count), system.size)
    return made.reshape(*shape, *made.shape[1:])


def _of_system(system: System, series: Uniformisation, hazards: Array) -> tuple[Array, Array, Array]:
    """For each row of the edges' `hazards`: the people who arrive, those who pass through, and units' own."""
    size, units, kept = system.size, np.arange(system.size), system.spans.places
    place = np.argsort(system.spans.order)
    edges = place[system.destination] * size + place[system.origin]
    arrive, passing = np.empty((2, len(hazards), len(kept)))
    own, at_once = np.empty((len(hazards), size, OWN_VALUES)), max(1, _AT_ONCE // size**2)
    for first in range(0, len(hazards), at_once):
        some, count = slice(first, first + at_once), min(at_once, len(hazards) - first)
        # Two edges may join the same units, as a table's and a group's `moves_to` can.
        cells = np.arange(count)[:, None] * size**2 + edges
        rates = np.bincount(cells.ravel(), hazards[some].ravel(), count * size**2).reshape(count, size, size)
        leaving, jumps = rates.sum(1), rates * (1 / series.ceiling)
        jumps[:, units, units] = 1 - leaving / series.ceiling
        moved, lived = series.sums(jumps)
        returns = np.einsum("nuv,nvu->nu", rates, lived)
        lived *= leaving[..., None]
        own[some] = np.stack([moved[:, units, units], lived[:, units, units], returns], -1)
        for matrix, entries in ((moved, arrive), (lived, passing)):
            matrix[:, units, units] = 0
            matrix.reshape(count, -1).take(kept, 1, entries[some], mode="clip")
    return arrive, passing, own.reshape(len(own), -1)
