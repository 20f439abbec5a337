"""What a result should hold: the compiled checks' sums, under the result's names.

Arrays are on (member, year, region, group, sex, age). Yearly series lie in memory with the members and the
years innermost, so that sums over regions, groups and sexes are sums of whole vectors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from popstep._addresses import address, aligned
from popstep.checks.lexis import figures as at
from popstep.checks.lexis.follow import follow
from popstep.checks.lexis.moves import ROOMS
from popstep.checks.tables import Tables
from popstep.model import SEX, Array, Index, Model
from popstep.model.indicators import PROSPECTIVE
from popstep.theory.grids import by_year_of_age

_FLOWS = {
    "births": at.BIRTHS,
    "deaths": at.DEATHS,
    "immigrants": at.IMMIGRANTS,
    "emigrants": at.EMIGRANTS,
    "unmet_emigration": at.UNMET,
    "moves_in": at.MOVES_IN,
    "moves_out": at.MOVES_OUT,
}
BY_AGE = {
    "deaths_by_age": "deaths",
    "immigrants_by_age": "immigrants",
    "emigrants_by_age": "emigrants",
    "births_by_mother_age": "births",
}


def needs_all_features(model: Model) -> bool:
    """Whether a model needs the longer form of the compiled checks."""
    moves = model.moves or model.move_shares or model.emigration_shares or model.per_birth
    outputs = model.streams or model.flows_by_age or model.indicators.median_age
    groups = model.parents or model.stay or any(one.everyone for one in model.counts)
    return bool(moves or outputs or groups or model.timing.by_cohort)


def yearly_series(
    make: Callable[[tuple[int, ...]], Array], shape: tuple[int, ...], members_last: bool
) -> Array:
    """An array on (member, year, ...), which has the years innermost in memory, or else the members."""
    members, years, *rest = shape
    if members_last:
        return np.moveaxis(make((*rest, years, members)), (-1, -2), (0, 1))
    return np.moveaxis(make((*rest, members, years)), (-2, -1), (0, 1))


def flow_names(model: Model) -> list[str]:
    return [name for name in _FLOWS if model.moves or model.move_shares or not name.startswith("moves")]


@dataclass(frozen=True)
class Expected:
    """Some members in a run of years. Flows have a step fewer than the years."""

    model: Model
    tables: Tables
    members: Index
    years: slice
    """Their place among the stored ones."""
    figures: Array
    census: Array
    state: Array
    cells_by_year: Array | None
    cells_of_flows: Array | None

    def _in_groups(self, values: Array, axis: int = 3) -> Array:
        """The classes of stay summed into their group."""
        if not self.tables.model.classes:
            return values
        assert self.model.stay is not None
        values, groups = values.swapaxes(0, axis), len(self.model.space.groups)
        summed = values[:groups].copy("K")
        for inner in range(groups, len(values)):
            summed[self.model.stay.group[inner]] += values[inner]
        return summed.swapaxes(0, axis)

    @property
    def steps(self) -> slice:
        return slice(self.years.start, self.years.stop - 1)

    def figure(self, figure: int) -> Array:
        return self._in_groups(self.figures[figure])

    def flow(self, name: str) -> Array:
        return self.figure(_FLOWS[name])[:, :-1]

    @property
    def population(self) -> Array:
        """In every year if that was asked for, or else in the last."""
        if self.cells_by_year is None:
            return self._in_groups(by_year_of_age(self.state, self.tables.parts)[:, None])
        return self._in_groups(self.cells_by_year)

    @cached_property
    def peak(self) -> Array:
        """The largest count of migrants of one age, by region and sex."""
        return self.figures[at.PEAK].max(3, keepdims=True) * self.tables.parts

    def flows_by_age(self) -> Iterator[tuple[str, Array]]:
        assert self.cells_of_flows is not None
        for name, flow in BY_AGE.items():
            cells = self.cells_of_flows[_FLOWS[flow]][:, :-1]
            cells[..., -2] += cells[..., -1]
            values = self._in_groups(by_year_of_age(cells[..., :-1], self.tables.parts))
            if flow == "births":
                steps = np.r_[self.steps]
                followed = self.model.take(self.model.sex_share, self.members, steps).sum(SEX)
                values = values[..., 0, :] * followed
            yield name, values

    def flows_by_stream(self) -> dict[str, Array]:
        """On (member, step, stream, region, group, sex). Streams of counts share what the others leave."""
        model, figures = self.tables.model, self.figures[:, :, :-1]
        came, went = figures[at.BY_SCHEDULE :: 2], figures[at.BY_SCHEDULE + 1 :: 2].copy("K")
        counts = self.tables.migrations[: len(model.counts) + 1]
        of_a_row = [not (one and one.everyone and len(model.space.groups) > 1) for one in counts]
        asked, left = went[: len(counts)], figures[at.EMIGRANTS] - went[len(counts) :].sum(0)
        own = asked * np.reshape(of_a_row, (-1, *[1] * left.ndim))
        given = own * np.clip(left / (own.sum(0) + 1e-300), 0, 1)
        # Where all but rounding has been given, what was asked for settles the shares of that rounding.
        owed = (asked - given + 1e-30 * asked).sum(-2, keepdims=True)
        went[: len(counts)] = given + (left - given.sum(0)).clip(0) * (owed / (owed.sum(0) + 1e-300))
        labels = np.array([one.stream if one else "" for one in self.tables.migrations])
        return {
            name: self._in_groups(np.stack([flows[labels == label].sum(0) for label in model.streams], 2), 4)
            for name, flows in (("immigrants_by_stream", came), ("emigrants_by_stream", went))
        }

    def indicators(self, regional: bool) -> Iterator[tuple[str, Array, Array | None]]:
        """Each indicator but growth; and, if it is a ratio, the persons that it is over."""
        space, asked = self.model.space, self.model.indicators
        sums, sizes = self.census[..., :-1], self.figure(at.SIZE)
        by_group = (sizes[:, :, :, group].sum(-1) for group in space.foreign)
        foreign = sum(by_group, 0 if space.foreign else np.nan)
        if not regional:
            sums = sums.sum(-1) if space.regions else sums[..., 0]
            foreign = np.sum(foreign, -1) if space.foreign else foreign
        young, working, old = sums[at.YOUNG], sums[at.WORKING], sums[at.OLD]
        total = young + working + old
        amounts = {"total_population": total, **dict(zip(asked.profiles, sums[at.PROFILES :], strict=True))}
        ratios = {
            "mean_age": (sums[at.YEARS_LIVED], total),
            "foreign_born_share": (foreign, total),
            "ageing_index": (old, young),
            "dependency_ratio": (young + old, working),
            "child_dependency_ratio": (young, working),
            "old_age_dependency_ratio": (old, working),
            **{name: (amounts[above], amounts[below]) for name, (above, below) in asked.ratios.items()},
        }
        if asked.old_age:
            ratios[PROSPECTIVE] = sums[at.PROSPECTIVELY_OLD], sums[at.NOT_YET_OLD]
        for name, values in amounts.items():
            yield name, values, None
        for name, (above, below) in ratios.items():
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                values = above / below
            yield name, values, below
        if asked.median_age:
            yield "median_age", self.census[at.MEDIAN][..., slice(-1) if regional else -1], total


class Follower:
    """Takes some members through a run of `steps`, a few years at a time."""

    def __init__(
        self, model: Model, tables: Tables, members: Index, steps: int, members_last: bool = False
    ) -> None:
        self.members_last = members_last
        self.model, self.tables, self.members, self.steps = model, tables, members, steps
        self.by_member, self._held = tables.by_member(members)
        inner, self.state = tables.model, np.zeros(0)
        self.cohort_births = np.zeros((len(members), tables.rows[0], 0))
        if tables.work["stepping"]:
            people = tables.persons(inner.take(inner.population, members, 0))
            self.state = np.empty((len(members), *tables.rows, tables.cells))
            self.state[:] = people[:, 0, ..., : tables.cells]
        if tables.work["per_birth"]:
            # The first is for the step after the last year.
            self.cohort_births = np.zeros((len(members), tables.rows[0], 1 + steps + tables.ages))
            self.cohort_births[..., 1 + steps :] = inner.cohort_births(members)[:, 0, :, 0, 0]

    def take_births(self, births: Array) -> None:
        """Under migration per birth, let stored births stand behind the migrants of stored years."""
        if self.cohort_births.size:
            self.cohort_births[..., 1 : 1 + self.steps] = births.sum((3, 4))[:, ::-1].swapaxes(1, 2)

    def through(
        self,
        years: slice | None,
        stored: Array | None = None,
        measuring: bool = False,
        population: bool = False,
        by_age: bool = False,
    ) -> Expected:
        """The `years`, which go on from the last call's; or with None, the whole run's last year alone.

        Given the `stored` population of these years, each step starts from that.
        """
        tables, count, work = self.tables, len(self.members), self.tables.work.copy()
        first, steps = (years.start, years.stop - 1 - years.start) if years else (0, self.steps)
        kept, rows, stride = steps + 1 if years else 1, tables.rows, tables.cells + 1
        moves, born = tables.movers or work["shares"], self.cohort_births
        lines = at.MOVES_IN + 2 * bool(moves)
        lines = at.BY_SCHEDULE + 2 * len(tables.migrations) if work["streams"] else lines
        figures = yearly_series(np.zeros, (count, kept, lines, *rows), self.members_last)
        sums = at.PROFILES + len(self.model.indicators.profiles)
        census = yearly_series(np.zeros, (count, kept * measuring, sums, rows[0] + 1), self.members_last)
        people = np.empty((count, kept, *rows, tables.ages)) if population else None
        flows = np.zeros((len(BY_AGE), count, kept, *rows, stride)) if by_age else None
        if stored is not None:
            stored = np.ascontiguousarray(stored, np.float64)
            assert stored.shape == (count, kept, *rows, tables.cells)
        if people is not None:
            start = by_year_of_age(self.state, tables.parts)
            people[:, 0] = stored[:, 0] if first and stored is not None else start
        arrays = {
            "by_member": self.by_member,
            "cursors": np.empty(len(tables.inputs), np.int64),
            "state": self.state if stored is None else None,
            "stored": stored,
            "cohort_births": born[..., 1 + self.steps - first - steps :] if work["per_birth"] else None,
            "population": people,
            "flows_by_age": flows,
            "figures": figures,
            "census": census,
            "diagram": np.zeros(prod(rows) * stride + steps * tables.parts),
            "spare": np.zeros((4 * (prod(rows) if work["shares"] else 1) * stride) + 1),
            "mothers": np.zeros(3 * prod(rows[:2])),
            "moved": aligned(np.zeros, (ROOMS, tables.movers, 1 if work["matrices"] else tables.padded)),
            "waiting": aligned(np.zeros, (tables.movers * bool(work["matrices"]), tables.cells)),
        }
        numbers = {"members": count, "first_step": first, "steps": steps, "years": kept, "line": count * kept}
        numbers |= {"member_stride": figures.strides[0] // 8, "year_stride": figures.strides[1] // 8}
        numbers |= {"every_year": bool(years), "measuring": measuring, "cohorts": born.shape[-1]}
        numbers |= {name: address(array) for name, array in arrays.items() if array is not None}
        for name, number in numbers.items():
            work[name] = number
        follow(work[0], needs_all_features(self.model) or None)
        by_member = np.moveaxis(figures, 2, 0), np.moveaxis(census, 2, 0)
        years = years or slice(-1, None)
        return Expected(self.model, tables, self.members, years, *by_member, self.state, people, flows)
