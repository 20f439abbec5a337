"""A result's population and flows by age, a few members at a time, whether or not it kept them."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import PopstepWarning
from popstep.model import Array, Index, Space
from popstep.results.stored_run import StoredRun
from popstep.scenario.scenario import load, model_of

_AT_ONCE = 16_000_000


@dataclass(frozen=True)
class Piece:
    """Some members of a result, and the run that holds their values."""

    members: Index
    run: StoredRun
    first: int = 0
    """The number of the first member that `run` holds."""

    def read(self, name: str, years: Index) -> Array:
        """A variable on (member, year, region, group, [sex], [age])."""
        rows = np.searchsorted(self.run.years, years)
        members = self.members - self.first
        if rows[-1] - rows[0] >= 2 * len(rows):
            return np.concatenate([self.run.read(name, members, slice(row, row + 1)) for row in rows], 1)
        values = self.run.read(name, members, slice(rows[0], rows[-1] + 1))
        return values if np.array_equal(rows, rows[0] + np.arange(len(rows))) else values[:, rows - rows[0]]


def years_of(run: StoredRun) -> Index:
    """Every year at which a step of the run began or ended, kept or not."""
    return np.arange(run.space.start, run.years[-1] + 1, run.space.step)


def has(run: StoredRun, names: Sequence[str], years: Index) -> bool:
    return all(name in run.result and np.isin(years, run.years).all() for name in names)


def pieces(run: StoredRun, names: Sequence[str], years: Index) -> Iterator[Piece]:
    """The members, with these variables in these years. What the result lacks comes from running it again."""
    space = run.space
    steps = (years[-1] - space.start) // space.step + 1
    for members in space.chunks(_AT_ONCE // (prod(space.cells) * steps * max(1, len(names)))):
        if has(run, names, years):
            yield Piece(members, run)
            continue
        for first, box in space.boxes(range(members[0], members[-1] + 1)):
            again = _again(run.result, space, box, names, int(years[-1]))
            yield Piece(first + np.arange(again.space.members), again, first)


def _again(
    result: xr.Dataset, space: Space, box: tuple[slice, ...], names: Sequence[str], until: int
) -> StoredRun:
    from popstep.engine.project import project

    keep = "population" if "population" in names else "indicators"
    by_age = any(name.endswith("_age") for name in names)
    changes = {"run.until": until, "output.keep": keep, "output.flows_by_age": by_age}
    with warnings.catch_warnings(action="ignore", category=PopstepWarning):  # They are not new.
        scenario = load(result.isel(dict(zip(space.ensemble, box, strict=True))), changes)
        return StoredRun(project(scenario), model_of(scenario).space, keep)


def by_age_reached(start: Array, end: Array) -> Array:
    """A step's cohorts. For the newborns, those of them who are there at its end stand in."""
    cohorts = np.concatenate([end[..., :1], start[..., :-1]], -1)
    cohorts[..., -1] += start[..., -1]
    return cohorts
