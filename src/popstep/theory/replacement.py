"""A closed population at replacement fertility: what each person comes to in the end.

With R the births per birth between units, and T the same with each child weighted by its mother's age, a
source of births s ends as s N [(I - R) + T N]^-1 births a step, where N projects on the null space of I - R.
For one group that is s / T, Keyfitz's formula. Matrices are as in `derivative.py`.
"""

from dataclasses import replace

import numpy as np

from popstep.model import Array
from popstep.theory.derivative import Linearised
from popstep.theory.rates import Rates, State
from popstep.theory.reproduction import eigenvalues


class Replacement:
    """`rates` are `left_alone`. Arrays with a sum are on (member, sum, region, group, sex, age)."""

    def __init__(self, rates: Rates) -> None:
        nobody = State(np.zeros((1, *rates.population.shape[1:])))
        step = Linearised(rates, nobody)
        self.shortfall = self._by_unit(step, _shortfall(step)[..., None])
        """The net reproduction rate by which each unit's fertility is divided."""
        self.rates = replace(
            rates, maternity=rates.maternity / np.where(self.shortfall > 0, self.shortfall, 1)
        )
        self.step = step = Linearised(self.rates, nobody)
        self._births = step.to_come(step.parenting)
        shrinking = np.eye(step.birth.shape[-2]) - step.birth @ self._births[:, :, 0]
        weighted = step.birth @ step.to_come(self._births)[:, :, 0]
        _, sizes, rows = np.linalg.svd(np.nan_to_num(shrinking))
        null = rows.swapaxes(-1, -2) @ (rows * (sizes < 1e-11)[..., None])
        self._lasting = null @ np.linalg.pinv(np.nan_to_num(shrinking + weighted @ null), rtol=1e-14)
        self._lasting[~null.any((-2, -1)) | np.isnan(weighted).any((-2, -1))] = np.nan

    @staticmethod
    def _by_unit(step: Linearised, columns: Array) -> Array:
        return step.by_region(columns[:, :, None])[..., None]

    def _in_life(self, weights: Array) -> Array:
        return self.step.birth @ self.step.to_come(self.step.weights(weights))[:, :, 0]

    def lived(self, weights: Array) -> Array:
        """Weighted sums over the life of a birth, by its mother's unit."""
        return self._by_unit(self.step, self._in_life(weights))

    def worth(self) -> tuple[Array, Array]:
        """The final population that a woman leads to, and that a birth does, by its mother's unit."""
        birth = self._lasting @ self._in_life(np.ones((1,) * 6))
        people = self.step.by_region(self._births @ birth[:, :, None])
        return people[:, :, :, :: self.step.sexes, None], self._by_unit(self.step, birth)

    def final_births(self, people: Array) -> Array:
        """A step's births by the mother's unit, in the end, for each population along the time axis."""
        source = (self.step.cells(State(people)) @ self._births).sum(2)
        return self._by_unit(self.step, (source @ self._lasting).swapaxes(-1, -2))

    def final_sizes(self, people: Array) -> Array:
        """Of each region, on (member, time, region)."""
        step = self.step
        own = np.eye(step.regions // step.blocks)[None, :, :, None, None, None]
        sizes = step.in_blocks(self.final_births(people)[..., 0])[:, :, 0] @ self._in_life(own)
        return sizes.swapaxes(1, 2).reshape(len(sizes), -1, step.regions)


def _shortfall(step: Linearised) -> Array:
    """On (member, block, unit). Groups that keep all their children replace themselves, each by itself.

    The others take the rate of the first group. If their own lineages outbreed it, all take the highest.
    """
    matrix = np.nan_to_num(step.birth @ step.to_come(step.parenting)[:, :, 0])
    group = np.arange(matrix.shape[-1]) % step.groups
    apart = group[:, None] != group
    moving = step.surviving[..., :: step.sexes, :: step.sexes].any(2)
    strays = (((matrix != 0) | moving) & apart).any(-1)
    keeps = ~(strays @ ~apart)

    def radius(units: Array) -> Array:
        return abs(eigenvalues(matrix * units[..., None] * units[..., None, :])).max(-1, keepdims=True)

    first = radius(~keeps | (group == 0))
    shortfall = first + 0 * keeps
    for own in np.unique(group[keeps.any((0, 1)) & (group > 0)]):
        shortfall = np.where(keeps & (group == own), radius(group == own), shortfall)
    return np.where(radius(~keeps) < first * (1 - 1e-9), shortfall, radius(group >= 0))
