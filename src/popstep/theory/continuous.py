"""The closed forms in continuous age, by Gauss quadrature within each year of age.

With l(a) the chance of being alive and present, m(a) fertility and I(z) net arrivals at age z:

    e(z) = integral from z of l(a) / l(z)             v(z) = integral from z of l(a) / l(z) m(a)
    B_I  = integral of I(z) v(z)                      B    = B_I / (1 - R0)
    n(a) = B l(a) + integral up to a of I(z) l(a) / l(z)

These are Schmertmann's (1) to (3) and Manfredi and Valentini's (20) to (27), with R0 a matrix between
generations as in their (41) to (44). Arrays are on (member, 1, region, group, sex, year of age, node).
"""

from dataclasses import dataclass

import numpy as np

from popstep.demography import piecewise
from popstep.demography.piecewise import NODES, WEIGHTS
from popstep.model import Array, Index, Model

_HIGHEST_HAZARD = 12.0
"""Beyond this the quadrature within a year would fail, and fewer than 1 in 100,000 live through that year."""


@dataclass(frozen=True)
class Schedules:
    """The rates that hold for ever, at the nodes. In the open age group they are level."""

    hazard: Array
    """Of death or emigration."""
    fertility: Array
    """Births of both sexes, on a sex axis of length 1."""
    arrivals: Array
    """Net. In the open group, the yearly number."""
    sex_share: Array
    child_group: Array
    """On (member, 1, region, the mother's group, the child's)."""

    @classmethod
    def of(cls, model: Model, members: Index) -> "Schedules":
        """The final rates of a model under the continuous scheme."""
        step, ages = model.settled, len(model.space.ages)
        shape = (len(members), 1, *model.space.cells, piecewise.ORDER)
        losses = [model.life_tables(members, step)]
        losses += [model.scaled(hazard, members, step) for hazard in model.emigration_rates]
        counts = [model.by_group(model.scaled(flow, members, step)) for flow in model.counts]
        hazard, arrivals = (
            sum((piecewise.at_nodes(v, ages) for v in part), np.zeros(shape)) for part in (losses, counts)
        )
        fertility = piecewise.at_nodes(model.scaled(model.fertility, members, step), ages)
        share = model.take(model.sex_share, members, step)[..., 0]
        child_group = model.take(model.births_to, members, step)[..., 0, :]
        return cls(np.minimum(hazard, _HIGHEST_HAZARD), fertility, arrivals, share, child_group)

    def _surviving(self, points: Array) -> Array:
        """From each birthday to `points` within that year of age."""
        return np.exp(-self.hazard @ piecewise.integral_matrix(points))

    def remaining(self, weight: Array | float, points: Array = NODES) -> Array:
        """The integral from z on of l(a) / l(z) times `weight`, for z at `points` within each year of age."""
        gains, year = weight * self._surviving(NODES), self._surviving(np.ones(1))[..., 0]
        oldest = (weight / self.hazard)[..., -1, 0]
        within, ahead = gains @ WEIGHTS, np.empty_like(gains[..., 0])
        ahead[..., -1] = oldest
        for age in range(ahead.shape[-1] - 2, -1, -1):
            ahead[..., age] = within[..., age] + year[..., age] * ahead[..., age + 1]
        value = (ahead[..., None] - gains @ piecewise.integral_matrix(points)) / self._surviving(points)
        value[..., -1, :] = oldest[..., None]
        return value

    def life_expectancy(self, points: Array = NODES) -> Array:
        """e(z)."""
        return self.remaining(1.0, points)

    def reproductive_value(self, points: Array = NODES) -> Array:
        """v(z) for women, in births of both sexes."""
        return self.remaining(self.fertility, points)[..., :1, :, :]

    def immigrant_births(self) -> Array:
        """B_I, by the child's group: (member, 1, region, group)."""
        by_mother = ((self.arrivals[..., :1, :, :] * self.reproductive_value()) @ WEIGHTS).sum((-2, -1))
        return (by_mother[..., None] * self.child_group).sum(-2)

    def next_generation(self) -> Array:
        """Children per birth, on (member, 1, region, the child's group, the mother's)."""
        daughters = self.sex_share[..., 0] * self.reproductive_value(np.zeros(1))[..., 0, 0, 0]
        return daughters[..., None, :] * self.child_group.swapaxes(-1, -2)

    def stationary_births(self, live: Array | float = 1.0) -> Array:
        """Yearly births of both sexes by generation, counting the `live` entries of the matrix."""
        system = np.eye(self.child_group.shape[-1]) - self.next_generation() * live
        return np.linalg.solve(system, self.immigrant_births()[..., None])[..., 0]

    def density(self, births: Array) -> Array:
        """n(a) at the nodes. For the open group, its size."""
        surviving, year = self._surviving(NODES), self._surviving(np.ones(1))[..., 0]
        entries = self.arrivals / surviving
        gained, birthdays = entries @ WEIGHTS, np.empty_like(entries[..., 0])
        birthdays[..., 0] = births[..., None] * self.sex_share
        for age in range(1, birthdays.shape[-1]):
            birthdays[..., age] = (birthdays[..., age - 1] + gained[..., age - 1]) * year[..., age - 1]
        density = (birthdays[..., None] + entries @ piecewise.integral_matrix(NODES)) * surviving
        density[..., -1, :] = (birthdays[..., -1:] + self.arrivals[..., -1, :]) / self.hazard[..., -1, :]
        return density
