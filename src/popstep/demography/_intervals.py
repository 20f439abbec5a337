"""The closed age groups of a life table, from death rates, probabilities or person-years.

Every quantity is conditional on reaching the group, so nothing underflows however few survive.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popstep.demography._ages import Floats, Ints, Mask
from popstep.demography._childhood import child_years, first_group_years, infant_years

CERTAIN_DEATH = 40.0  # A cumulative hazard that leaves no survivors in double precision.
TINY = 1e-30


class Intervals(NamedTuple):
    """Closed age groups between `edges`."""

    edges: Ints
    force: Floats  # The cumulative hazard across the group: -log(1 - q).
    lived: Floats  # The share of the group's width that those who die in it live: a / n.

    @property
    def years(self) -> Floats:
        """Years lived in each group by a person who reaches it."""
        survive = np.exp(-self.force)
        return np.diff(self.edges) * (survive + (1 - survive) * self.lived)

    @property
    def rates(self) -> Floats:
        return -np.expm1(-self.force) / self.years


@dataclass(frozen=True)
class Separation:
    """The rules that say when in each group deaths fall, for rows of tables with the same `edges`."""

    edges: Ints
    female: Mask
    infant_rule: str

    def from_rates(self, rates: Floats) -> Intervals:
        """q = n m / (1 + (n - a) m), as far as that is safe; past it, log(1 - q) is proportional to m."""
        width = np.diff(self.edges)
        greville = (width > 1) & (self.edges[:-1] > 0) & (self.edges[1:] > 5)
        exposure = rates * width
        safe = np.minimum(exposure, np.where(greville, 2.0, 1.0))
        lived = np.full_like(rates, 0.5)
        if greville.any():
            lived -= greville * (safe - np.clip(self._log_slope(rates) * width, -1.5, 1.5)) / 12
        if self.edges[0] == 0 and width[0] > 1:
            lived[:, 0] = first_group_years(rates[:, 0], self.female, int(width[0])) / width[0]
        elif self.edges[0] == 0:
            lived[:, 0] = infant_years(rates[:, 0], self.female, self.infant_rule)
            if width[1:2].tolist() == [4]:
                lived[:, 1] = child_years(rates[:, 0], self.female) / 4
        force = np.log1p(safe / (1 - lived * safe))
        high = exposure > safe
        if high.any():
            force[high] = np.minimum(force[high] * exposure[high] / safe[high], CERTAIN_DEATH)
            lived[high] = np.maximum(1 / exposure[high] - 1 / np.expm1(force[high]), TINY)
        return Intervals(self.edges, force, lived)

    def from_force(self, force: Floats, rounds: int = 8) -> Intervals:
        """The table with the given -log(1 - q), by inverting `from_rates`."""
        rates = force / np.diff(self.edges)
        for _ in range(rounds):
            table = self.from_rates(rates)
            rates = rates * force / np.maximum(table.force, TINY)
        return Intervals(self.edges, force, table.lived)

    def from_decrements(self, decrement: Floats) -> Intervals:
        """The table in which the log of person-years per year of age falls by `decrement` into each group.

        Each fall comes from deaths on both sides of a boundary. Solving for them age after age would
        carry any error on with alternating sign, so each fall is shared between its two sides in the
        proportion that a smooth table gives. Person-years are kept exactly, whatever the proportion.
        """
        width = np.diff(self.edges)
        decrement = np.maximum(decrement, TINY)
        at_edge = decrement / (width + np.append(0, width[:-1])) * 2
        rise = np.clip(at_edge[:, -1] / at_edge[:, -2:][:, 0], 1, np.exp(0.1 * width[-1]))
        ahead = np.column_stack([at_edge[:, 1:], at_edge[:, -1] * rise])
        force = width * np.sqrt(at_edge * ahead)
        force[:, 1:2] = width[1:2] * np.minimum(at_edge, ahead)[:, 1:2]
        force[:, 0] = decrement[:, 0]
        for _ in range(3):
            force = np.minimum(force, CERTAIN_DEATH)
            lived = self.from_force(force, rounds=2).lived
            late = np.log1p(lived * np.expm1(force))
            early = np.maximum(force - late, TINY)
            share = late[:, :-1] / (late[:, :-1] + early[:, 1:])
            new_early = decrement.copy()
            new_early[:, 1:] *= 1 - share
            last = np.minimum(late[:, -1:] * new_early[:, -1:] / early[:, -1:], CERTAIN_DEATH)
            late = np.concatenate([decrement[:, 1:] * share, last], axis=1)
            force = np.maximum(new_early + late, TINY)
        return Intervals(self.edges, force, np.minimum(np.expm1(late) / np.expm1(force), 1))

    def _log_slope(self, rates: Floats) -> Floats:
        """Greville's k: the slope of log m across each group's neighbours, leaving out infants."""
        index = np.arange(rates.shape[1])
        above = np.minimum(index + 1, index[-1])
        below = np.minimum(np.maximum(index - 1, 1), above)
        middle = (self.edges[:-1] + self.edges[1:]) / 2
        logs = np.log(np.maximum(rates, TINY))
        return (logs[:, above] - logs[:, below]) / np.maximum(middle[above] - middle[below], 1)
