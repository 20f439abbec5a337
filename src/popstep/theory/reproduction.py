"""The next-generation matrix R, of children per birth between units: R0, Lotka's r, and lasting births.

Births are on (member, 1, region, group). A *growth* is the factor by which births rise in a step, on
(member, 1, 1, 1, 1, 1); R(growth) is R with each child discounted to its mother's birth.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from popstep.model import Array
from popstep.theory import generations as g
from popstep.theory.rates import Rates


def per_member(values: Array, dimensions: int = 6) -> Array:
    return values.reshape(-1, *[1] * (dimensions - 1))


def spectral_radius(matrix: Array) -> Array:
    return abs(eigenvalues(matrix)).max((1, 2))


def eigenvalues(matrix: Array) -> Array:
    return matrix[..., 0] if matrix.shape[-1] == 1 else np.linalg.eigvals(matrix)


def live_entries(rates: Rates, reached: Array) -> Array:
    """The entries of R that lie between units that anyone is born into."""
    column = g.in_blocks(rates, reached)
    return 1.0 * (column & column.swapaxes(-1, -2))


class Reproduction(ABC):
    """R among the units that some `seeds` lead to. All figures are by member."""

    def __init__(self, rates: Rates, seeds: Array) -> None:
        self.rates, self.seeds = rates, seeds

    @abstractmethod
    def _leads_to(self, units: Array) -> Array:
        """The units in which those marked have children."""

    def descendants(self, units: Array) -> Array:
        while not units.all() and ((further := units | self._leads_to(units)) != units).any():
            units = further
        return units

    def _goes_on(self, units: Array) -> Array:
        """Whether some lineage stays among `units` for ever."""
        while units.any() and ((fewer := units & self._leads_to(units)) != units).any():
            units = fewer
        return np.asarray(units.any((1, 2, 3)))

    @cached_property
    def reached(self) -> Array:
        """The units that anyone is born into."""
        return self.descendants(self.seeds > 0)

    def other_lineages(self) -> Array:
        """Whether other seeds could start a lineage that these do not."""
        return self._goes_on(~self.reached)

    @abstractmethod
    def net_reproduction(self) -> Array:
        """R0, the largest eigenvalue."""

    @abstractmethod
    def root(self) -> Array:
        """The growth at which that eigenvalue is 1: the root of Lotka's equation.

        It is NaN where no lineage goes on, or where the open age group's own survivors outlast all of them.
        """

    @abstractmethod
    def tied(self, growth: Array) -> Array:
        """Whether more than one lineage grows at about this root."""

    @abstractmethod
    def lasting(self, growth: Array, source: Array, exact: bool) -> Array:
        """What a source of births comes to in the long run: the residue of its renewal series at the root.

        Unless it is `exact`, only the shares between the units need be right, and only without a tie.
        """

    @abstractmethod
    def summed(self, births: Array, below: Array) -> Array:
        """(I - R)^-1 `births`: those of all generations together, for the members `below` replacement."""


class Matrices(Reproduction):
    """R written out, on (member, block, to, from)."""

    @cached_property
    def _by_lag(self) -> Array:
        return g.births_by_lag(self.rates, self.rates.ages)

    @cached_property
    def _whole(self) -> Array:
        return self._discounted(np.ones(self.rates.members))

    @cached_property
    def live(self) -> Array:
        return live_entries(self.rates, self.reached)

    def _discounted(self, growth: Array) -> Array:
        rates = self.rates
        if rates.fertile_ages == rates.ages:  # Births in the open age group come at every later lag.
            return g.in_blocks(rates, g.next_births(rates.closed, g.unit_births(rates), per_member(growth)))
        matrix, discount = np.zeros_like(self._by_lag[0]), 1 / per_member(growth, 4)
        for children in self._by_lag[::-1]:
            matrix += children
            matrix *= discount
        return matrix

    def _leads_to(self, units: Array) -> Array:
        return g.from_blocks(self.rates, self._whole @ g.in_blocks(self.rates, units)) > 0

    def net_reproduction(self) -> Array:
        return spectral_radius(self._whole * self.live)

    def by_block(self) -> Array:
        """R0 on (member, block)."""
        return abs(eigenvalues(self._whole * self.live)).max(-1)

    def root(self) -> Array:
        rates = self.rates

        def excess(log_growth: Array) -> Array:
            radius = spectral_radius(self._discounted(np.exp(log_growth)) * self.live)
            return np.log(np.maximum(radius, 1e-300))

        # With births in the open group, Lotka's sum has a pole at that group's own survival.
        pole = np.full(rates.members, -600 / max(1, rates.fertile_ages))
        if rates.fertile_ages == rates.ages:
            ones = np.ones((rates.members, 1, *rates.population.shape[2:5], 1))
            own = g.in_open_group(rates, ones)[..., 0, 0] * (rates.maternity[:, -1:, ..., 0, -1] > 0)
            pole = np.maximum(pole, np.log(np.maximum(own.max((1, 2, 3)), 1e-300)) * (1 - 1e-9))
        before = np.zeros(rates.members)
        missed = excess(before)
        barren = missed < -600
        now = np.maximum(np.where(barren, 0, missed) / max(1, rates.fertile_ages), pole / 2)
        for _ in range(100):  # The secant method, on a convex falling function.
            missing = excess(now)
            going = ~barren & (abs(missing) > 4e-15) & (missing != missed) & (abs(now - before) > 1e-16)
            if not going.any():
                break
            change = np.where(going, missing * (now - before) / np.where(going, missed - missing, 1), 0)
            before, missed, now = now, missing, np.maximum(now + change, (now + pole) / 2)
        return np.where(barren | (abs(missing) > 1e-9), np.nan, np.exp(now))

    def tied(self, growth: Array) -> Array:
        return (abs(eigenvalues(self._discounted(growth) * self.live) - 1) < 1e-3).sum((1, 2)) > 1

    def lasting(self, growth: Array, source: Array, exact: bool) -> Array:
        nudge, live = 1e-5 / max(1, self.rates.fertile_ages), self.live
        slower, at_root, faster = (self._discounted(growth * np.exp(x)) * live for x in (-nudge, 0, nudge))
        slope = (slower - faster) / (2 * nudge)
        inverse = nudge * np.linalg.pinv(np.eye(live.shape[-1]) - at_root + nudge * slope, rtol=1e-15)
        columns = inverse @ g.in_blocks(self.rates, source)
        for _ in range(5):
            columns = inverse @ (slope @ columns)
        return g.from_blocks(self.rates, columns) * self.reached

    def summed(self, births: Array, below: Array) -> Array:
        system = np.eye(self.live.shape[-1]) - self._whole * self.live * per_member(below, 4)
        return g.from_blocks(self.rates, np.linalg.solve(system, g.in_blocks(self.rates, births)))
