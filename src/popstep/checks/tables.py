"""A model's inputs as the compiled checks read them: tables and levels apart, and shared between members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from math import prod

import numpy as np

from popstep._addresses import address
from popstep.checks.lexis import figures
from popstep.checks.lexis.workspace import WORKSPACE
from popstep.checks.move_tables import add_moves, by_sex
from popstep.checks.transitions import Transitions, transitions_of, whole_lines
from popstep.demography.piecewise import cell_means
from popstep.model import AGE, GROUP, REGION, TIME, Array, Field, Index, Model, Moves, Schedule, combine
from popstep.model.field import fields_of

_AT_ONCE = 2_000_000
"""Values of a table that are put on the grid ahead, for all members."""
_BANDS = {"young": figures.YOUNG, "working": figures.WORKING, "old": figures.OLD}


@dataclass(frozen=True)
class Input:
    field: Field
    convert: Callable[[Array], Array] | None
    """What is still to be done to its values, for each batch of members."""
    shape: tuple[int, ...]
    """Of one member's values at one time, after that."""
    by_row: Index
    scratch: bool
    """Whether it is room for values that are worked out from other inputs."""


class Tables:
    """All that is the same for every member of a model, on a grid of `parts` cells to an age group.

    Without `stepping` there is only what it takes to measure a population. With `mothers_only`, cohorts are
    dropped once they can have no more children. Tables of the same model can lend their moves, as `moves_as`.
    """

    def __init__(
        self,
        model: Model,
        parts: int = 1,
        stepping: bool = True,
        mothers_only: bool = False,
        moves_as: "Tables | None" = None,
    ) -> None:
        self.model, self.parts, self.duration = model, parts, model.space.step / parts
        regions, groups, sexes, self.ages = model.space.cells
        self.rows, self.cells = (regions, groups, sexes), (self.ages - 1) * parts + 1
        self.inputs: list[Input] = []
        self.movers, self.padded = 0, whole_lines(self.cells)
        self.transitions: list[Transitions] | None = moves_as.transitions if moves_as else None
        if stepping and model.moves and not moves_as:
            self.transitions = transitions_of(model, model.moves, self.duration / 2)
        self.work, self._held = np.zeros(1, WORKSPACE), list[Array]()
        self.add(model.space.constant(0))  # No input has the number 0.
        self.set(regions=regions, groups=groups, sexes=sexes, rows=prod(self.rows), host=model.space.host)
        self.set(ages=self.ages, parts=parts, duration=self.duration, stepping=stepping)
        self.migrations: list[Schedule | None] = []
        """In the order of their figures."""
        self._add_indicators()
        if stepping:
            self._add_births(mothers_only)
            self._add_mortality()
            self._add_migrants()
        self.set(cells=self.cells, stride=self.cells + 1)
        settled = max(int(one.field.starts[-1]) for one in self.inputs)
        steps = np.arange(settled + 1)
        by_step = np.stack([8 * prod(one.shape) * one.field.rows(steps) for one in self.inputs], 1)
        self.set(
            inputs=len(self.inputs),
            settled=settled,
            by_step=self.hold(by_step),
            by_row=self.hold([address(one.by_row) for one in self.inputs]),
            widths=self.hold([one.shape[AGE] for one in self.inputs]),
        )

    def set(self, **values: float) -> None:
        for name, value in values.items():
            self.work[name] = value

    def hold(self, values: Array | Sequence[int], kind: type = np.int64) -> int:
        """The address of some values, which live as long as these tables."""
        self._held.append(np.ascontiguousarray(values, kind))
        return address(self._held[-1])

    def listed(self, values: Array | Sequence[int]) -> int:
        return self.hold(np.append(len(values), values))

    def add(
        self,
        field: Field,
        convert: Callable[[Array], Array] | None = None,
        places: tuple[Index, ...] | None = None,
        migrants: bool = False,
    ) -> int:
        """Number an input. `places` are its rows, if not a population's. `migrants` go to the host alone."""
        if convert and (field.values.size * self.parts <= _AT_ONCE or len(field.flat) == 1):
            field, convert = field.map(convert), None
        field = field.map(partial(np.ascontiguousarray, dtype=np.float64))
        shape = (convert(field.flat[:1, :1]) if convert else field.values).shape[REGION:]
        by_row = np.arange(0, prod(shape), shape[AGE]).reshape(shape[:AGE])
        if places:
            by_row = by_row[tuple(index % shape[axis] for axis, index in enumerate(places))]
        else:
            by_row = np.broadcast_to(by_row, self.rows)
        if migrants and shape[GROUP] == 1:
            by_row = np.where(np.arange(self.rows[1])[:, None] == self.model.space.host, by_row, -1)
        self.inputs.append(Input(field, convert, shape, np.ascontiguousarray(by_row, np.int64), False))
        return len(self.inputs) - 1

    def add_schedule(
        self,
        schedule: Schedule,
        convert: Callable[[Array], Array] | None,
        places: tuple[Index, ...] | None = None,
        migrants: bool = False,
    ) -> int:
        number = self.add(schedule.table, convert, places, migrants)
        self.add(schedule.level, None, places)
        return number

    def add_scratch(self, fields: Sequence[Field]) -> tuple[int, int, int]:
        """Room for what follows from `fields`: its number, a row of each kind, and their last change."""
        rows = np.broadcast_shapes(*[field.values.shape[REGION:AGE] for field in fields])
        kinds = np.broadcast_to(np.arange(prod(rows)).reshape(rows), self.rows)
        shape = (*rows, self.cells + 2)
        self.inputs.append(Input(self.inputs[0].field, None, shape, kinds.ravel() * shape[AGE], True))
        settled = max(int(field.starts[-1]) for field in fields)
        return len(self.inputs) - 1, self.listed(np.unique(kinds, return_index=True)[1]), settled

    def by_member(self, members: Index) -> tuple[Index, list[Array]]:
        """The address of each member's values of each input; and arrays to be held while they are in use."""
        addresses, held = np.empty((len(members), len(self.inputs)), np.int64), []
        for number, one in enumerate(self.inputs):
            values = np.empty(one.shape) if one.scratch else one.field.flat
            variants = one.field.variants(members, self.model.space.shape)
            if one.convert:
                used, variants = np.unique(variants, return_inverse=True)
                values = np.ascontiguousarray(one.convert(values[used]), np.float64)
            addresses[:, number] = address(values) + values[0].nbytes * variants
            held.append(values)
        return addresses, held

    @property
    def converted_values(self) -> int:
        """The most that `by_member` makes for each member."""
        return sum(prod(one.shape) * len(one.field.starts) for one in self.inputs if one.convert)

    def rates(self, values: Array) -> Array:
        """A schedule by age as one by cell."""
        if values.shape[AGE] == 1:
            values = values.repeat(self.ages, AGE)
        return cell_means(values, self.ages, self.parts) if self.model.continuous else values

    def persons(self, values: Array) -> Array:
        cells = self.rates(values)
        return cells / np.append(np.full(cells.shape[AGE] - 1, self.parts), 1) if self.parts > 1 else cells

    def _unless_on_grid(
        self, field: Field, convert: Callable[[Array], Array]
    ) -> Callable[[Array], Array] | None:
        return convert if self.model.continuous or field.values.shape[AGE] == 1 else None

    def _add_indicators(self) -> None:
        asked = self.model.indicators
        self.set(working_ages=self.add(asked.working_ages[0]))
        self.add(asked.working_ages[1])
        self.set(old_age=self.add(asked.old_age) if asked.old_age else 0, first_profile=len(self.inputs))
        for profile in asked.profiles.values():
            self.add_schedule(profile, None)
        bands = [_BANDS.get(asked.bands.get(name, ""), -1) for name in asked.profiles]
        self.set(end_profile=len(self.inputs), bands=self.hold(bands), median=asked.median_age)

    def _add_births(self, mothers_only: bool) -> None:
        model, table = self.model, self.model.fertility.table
        by_age = np.asarray(table.values.any(tuple(range(table.values.ndim - 1))))
        fertile = np.flatnonzero(
            by_age.reshape(min(len(by_age), self.ages), -1).any(1) | np.zeros(self.ages, bool)
        )
        first, end = (fertile[0], fertile[-1] + 1) if len(fertile) else (1, 1)
        if mothers_only:
            fatherly = np.flatnonzero(model.parents.fathers).max(initial=0) + 1 if model.parents else 0
            self.cells = min(self.cells, int(max(end, fatherly)) * self.parts + 1)
        self.set(
            fertility=self.add_schedule(model.fertility, self._unless_on_grid(table, self.rates)),
            first_fertile=first * self.parts,
            end_fertile=min(end * self.parts, self.cells),
            newborn_mothers=model.continuous and first == 0,
            sex_share=self.add(model.sex_share),
            births_to=self.add(model.births_to),
        )
        if parents := model.parents:
            fathers = self.hold(parents.fathers, np.float64)
            self.set(mixed=self.add(parents.mixed), child=self.hold(parents.child), fathers=fathers)

    def _hazards(self, table: Array) -> Array:
        """For a whole substep in each cell, and again in the open one."""
        with np.errstate(divide="ignore"):
            hazards = (
                self.rates(table) * self.duration if self.model.continuous else -np.log(self.rates(table))
            )
        return _with_last_again(np.minimum(hazards, 1e100))

    def _survival(self, table: Array) -> Array:
        if not self.model.continuous:
            return _with_last_again(self.rates(table))
        halves = self._hazards(table) / 2
        halves[..., 1:] += halves[..., :-1].copy()
        return np.exp(-halves)

    def _add_mortality(self) -> None:
        """Life tables are made ahead if they are few, or serve many members; else as each is needed."""
        mortality, space = self.model.mortality, self.model.space
        family, fields = mortality.family, mortality.fields
        variants = prod(np.broadcast_shapes(*[field.values.shape[:TIME] for field in fields]))
        years = len(reduce(np.union1d, [field.starts for field in fields]))
        size = (
            variants * years * prod(np.broadcast_shapes(*[field.values.shape[REGION:] for field in fields]))
        )
        self.set(continuous=self.model.continuous)
        if not family and (mortality.level.values == 1).all():
            self.set(survival=self.add(mortality.table, self._survival))
        elif 8 * variants <= space.members and size * self.parts <= _AT_ONCE:
            self.set(survival=self.add(combine(mortality.applied, *fields), self._survival))
        else:
            knots = family.knots if family else np.ones((2, 1, 1))
            knots = _with_last_again(self.rates(knots)).swapaxes(0, 1)
            at_knots = space.constant(1).map(lambda one: one * knots.reshape(len(knots), -1))
            position = family.position if family else space.constant(0)
            self.set(mortality=self.add(mortality.table, self._hazards))
            for field in (mortality.level, at_knots, position):
                self.add(field)
            survival, rows, settled = self.add_scratch([*fields, at_knots])
            self.set(survival=survival, life_tables=rows, mortality_settled=settled)
            self.set(knots=knots.shape[1], knot_stride=knots.shape[AGE])

    def _sums(self, table: Array) -> Array:
        """Of the positive cells, of the negative ones, and the largest of any."""
        cells = self.persons(table)
        return np.stack([cells.clip(0).sum(AGE), -cells.clip(None, 0).sum(AGE), abs(cells).max(AGE)], AGE)

    def _add_migrants(self) -> None:
        model, timing, groups = self.model, self.model.timing, self.rows[1]
        self.set(early=timing.early, late_mothers=timing.late_mothers, by_cohort=timing.by_cohort)
        self.set(all_groups=self.listed(range(groups)), first_count=len(self.inputs))
        for everyone in (False, True):
            self.set(first_for_everyone=len(self.inputs))
            for counts in model.counts:
                if everyone == (counts.everyone and groups > 1):
                    self.add_schedule(counts, self._unless_on_grid(counts.table, self.persons), migrants=True)
                    self.add(counts.table, self._sums)
                    self.migrations.append(counts)
        self.set(end_count=len(self.inputs), classes=self.listed(model.classes) if model.classes else 0)
        if model.per_birth:
            convert = self._unless_on_grid(model.per_birth.table, self.rates)
            self.set(per_birth=self.add_schedule(model.per_birth, convert, migrants=True))
        self.migrations += [model.per_birth, *model.emigration_rates]
        self.set(first_hazard=len(self.inputs))
        for hazard in model.emigration_rates:
            self.add_schedule(hazard, self._unless_on_grid(hazard.table, self.rates))
        between = model.moves or timing.by_cohort or model.flows_by_age
        self.set(end_hazard=len(self.inputs), in_one_pass=len(model.emigration_rates) == 1 and not between)
        if fields := fields_of(model.emigration_rates):
            retention, rows, settled = self.add_scratch(fields)
            self.set(retention=retention, retentions=rows, hazards_settled=settled)
        shares = [self._links(model.move_shares)] if model.move_shares else []
        for share in model.emigration_shares:
            row, figure = np.arange(prod(self.rows)), figures.BY_SCHEDULE + 2 * len(self.migrations) + 1
            columns = row, -1, self.add_schedule(share, None), row, figure if model.streams else -1
            shares.append(np.stack(np.broadcast_arrays(*columns), 1))
            self.migrations.append(share)
        self.set(shares=self.listed(np.concatenate(shares)) if shares else 0, streams=bool(model.streams))
        if model.moves:
            self.movers = add_moves(self, model.moves)

    def _links(self, moves: Moves) -> Index:
        """Those of `lexis/shares.py`."""
        edge, sex, origin, destination = by_sex(moves.origin, moves.destination, self.rows[2])
        number = self.add_schedule(
            moves.hazard, None, (moves.pair[edge], moves.origin[edge] % self.rows[1], sex)
        )
        columns = origin, destination, number, np.arange(len(edge)), figures.MOVES_OUT
        return np.stack(np.broadcast_arrays(*columns), 1)


def _with_last_again(cells: Array) -> Array:
    return np.concatenate([cells, cells[..., -1:]], AGE)
