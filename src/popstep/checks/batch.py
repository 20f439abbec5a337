"""A batch of a result's members, and the way in which they are checked."""

import threading
from collections.abc import Iterator
from functools import cached_property
from math import prod

import numpy as np

from popstep.checks.expected import Follower, yearly_series
from popstep.checks.tables import Tables
from popstep.model import Array, Index, Model
from popstep.results.stored_run import StoredRun
from popstep.theory.grids import PATH_GRIDS

AT_ONCE = 3_500_000
"""About how many values a thread works on at a time."""
_MANY_MEMBERS = 24


class Method:
    """How a model's results are checked, and the tables that this takes."""

    def __init__(self, model: Model, keep: str) -> None:
        inner = model.stepped
        self.model, self.keep = model, keep
        self.by_year = keep == "population" and not model.continuous and not model.stay
        """Whether each stored year holds all that the next follows from."""
        self.stocks = Tables(model, stepping=False)
        self.scheme = Tables(inner, model.substeps)
        self.mothers = Tables(inner, mothers_only=True, moves_as=self.scheme) if self.by_year else self.scheme
        grids = () if not model.continuous else PATH_GRIDS if model.substeps > 2 else (1, 2)
        self.grids = [self.scheme if parts == model.substeps else Tables(inner, parts) for parts in grids]
        """Those on which the continuous equation is solved, before they are extrapolated."""
        self.mixes = bool(model.moves or model.move_shares or model.per_birth)
        self.empties = bool(model.emigration_shares or model.move_shares)
        copies = (keep == "population") * (1 + len(self.grids)) + 4 * model.substeps * model.flows_by_age
        self.cells_a_year = prod(inner.space.cells) * copies


class Batch:
    def __init__(self, method: Method, run: StoredRun, members: Index) -> None:
        self.method, self.run, self.members = method, run, members
        self.model = method.model
        self._series: dict[str, Array] = {}
        self._lock = threading.Lock()
        self.members_last = False
        """Whether the series are taken as a run in memory has them, with no copy."""
        if len(members) >= _MANY_MEMBERS and run.keep == "indicators":
            sizes = run.read("total_population", members)
            self.members_last = sizes.strides[0] == sizes.itemsize

    def series(self, name: str) -> Array:
        """A stored variable, laid out as `Expected` has it."""
        with self._lock:
            if name not in self._series:
                stored = self.run.read(name, self.members)
                if not (self.members_last and stored.strides[0] == stored.itemsize):
                    copy = yearly_series(np.empty, stored.shape, self.members_last)
                    # In two steps, so that the transposition works within the cache.
                    copy[:] = stored.copy("K") if stored.strides[0] == stored.itemsize else stored
                    stored = copy
                self._series[name] = stored
        return self._series[name]

    @cached_property
    def final(self) -> Array:
        return self.run.read("final_population", self.members)[:, None]

    def runs_of_years(self) -> Iterator[slice]:
        """Each begins with the last year of the one before."""
        steps, cells = self.run.steps, len(self.members) * self.method.cells_a_year
        size = max(8, AT_ONCE // cells if cells else steps)
        for first in range(0, max(1, steps), size):
            yield slice(first, min(first + size, steps) + 1)

    def follower(self, tables: Tables) -> Follower:
        return Follower(self.model, tables, self.members, self.run.steps, self.members_last)

    def grown(self, sizes: Array, rates: Array, otherwise: Array) -> Array:
        """The sizes a step later. Where there is nobody, a rate says nothing."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(sizes > 0, sizes * np.exp(rates * self.model.space.step), otherwise)
