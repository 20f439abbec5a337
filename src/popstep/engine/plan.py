"""A scenario's model as the kernel's arguments."""

from functools import partial
from math import prod

import numpy as np

from popstep._addresses import address, aligned
from popstep._memo import Memo
from popstep.engine.extras import by_address, extras_of
from popstep.engine.inputs import (
    AgeCells,
    abreast,
    flat,
    sources_of,
)
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.compiler.on_demand import with_parts
from popstep.engine.kernel.members import step_members
from popstep.engine.mobility import NO_MOVES, Mobility
from popstep.engine.shape import constants_of, nets_shares, shape_of, with_regions
from popstep.engine.team import TeamPlan, ThreadWork
from popstep.model import REGION, Array, Index, Model

LANES = 16
_WIDE_CELLS = 50_000
"""Above this many cells a tile of members would not stay in the cache."""
_THREAD_CELLS = 20_000
"""A step of fewer cells is not worth a thread of its own."""
_NO_TEAM = at.Team._make([0] * len(at.Team._fields))


class Plan:
    """All that is the same for every block of a scenario's members. It is safe to share between threads.

    `model` labels the result. With years of stay, the model that is `stepped` has a group for each class.
    A vector's `lanes` are `together` members, or `abreast` regions of one member; the other number is 1.
    """

    def __init__(self, model: Model, tolerance: float, memo: Memo | None = None) -> None:
        """With a `memo`, an earlier plan's inputs and moves serve again where they are the same."""
        memo = memo or Memo()
        self.model, self.stepped = model, model.stepped
        stepped, space = self.stepped, self.stepped.space
        grid = AgeCells(len(space.ages), model.substeps, model.continuous, space.step / model.substeps)
        cells = prod(space.cells[:3]) * grid.cells
        made_from = (model.moves, model.space, stepped.classes, model.settled)
        mobility = memo.get("mobility", made_from, partial(Mobility.of, stepped, grid))
        self.work = cells * model.substeps + (mobility.work if mobility else 0)
        """Of one member's step, in cells."""
        self.together, self.abreast = _lanes(stepped, cells, mobility)
        self.lanes = self.together * self.abreast
        sources, self.moves = sources_of(stepped, grid, memo), NO_MOVES
        if mobility:
            ages_in_lanes = self.together == 1 and (self.lanes == 1 or mobility.between_regions)
            self.moves, of_moves = memo.get(
                "moves", (mobility, ages_in_lanes), partial(mobility.arguments, ages_in_lanes)
            )
            sources |= of_moves
        self.extras = extras_of(model, grid, sources, wide=self.together > 1)
        if self.abreast > 1:
            sources = {k: source.with_regions_abreast(self.abreast) for k, source in sources.items()}
        self.sources = sources
        shape = shape_of(model, stepped, grid, max(at.COUNTS, max(sources) + 1), bool(mobility))
        self.shape = with_regions(shape, -(-shape.regions // self.abreast))
        self.constants = constants_of(model, stepped, grid, tolerance)
        self.offsets = self._offsets()
        self._team_plans: dict[int, TeamPlan] = {}
        self.input_bytes = sum(one.sample.values.nbytes for one in sources.values() if one.by_block)

    def _offsets(self) -> at.InputOffsets:
        """All but those that depend on the block."""
        shape, space = self.shape, self.stepped.space
        steps, inputs = np.arange(shape.settled + 1), shape.inputs
        copied, in_lanes = np.zeros((2, inputs), np.int64)
        by_step = np.zeros((len(steps), inputs), np.int64)
        by_row = np.full((inputs, shape.regions, shape.groups, shape.sexes), -1, np.int64)
        for k, source in self.sources.items():
            size = prod(source.sample.values.shape[REGION:])
            by_step[:, k], in_lanes[k] = source.sample.rows(steps) * size, source.lanes > 1
            # These two are made for each member, whatever their source.
            own = k == at.COHORT_BIRTHS or (k == at.SURVIVAL and self.extras.mortality)
            if self.together > 1 and (own or source.by_block or len(source.sample.flat) > 1):
                copied[k] = size
            if source.rows == "host" and source.offsets.shape[1] == 1:
                by_row[k, :, space.host] = source.offsets[:, 0]
            elif source.rows != "none":
                by_row[k] = source.offsets
        rows = by_row.reshape(inputs, -1).T.copy()
        counts = rows[:, at.COUNTS : at.COUNTS + 2 * len(self.stepped.counts) : 2]
        migrates = np.asarray((counts >= 0).any(1) | nets_shares(self.stepped), np.int64)
        later = np.zeros(0, np.int64)
        return at.InputOffsets(later, later, by_step, rows, copied, in_lanes, migrates)

    def outputs(self, members: int, years: int, population: bool, by_age: bool = False) -> at.Outputs:
        """Room for the results of `members`."""
        people, final, series, regional, *rest = self.output_shapes(members, years, population, by_age)
        # In one piece, which the allocator gives back to the system when it is large.
        first = -(-prod(series) // 8) * 8
        zeros = aligned(np.zeros, (first + prod(regional),))
        lines = zeros[: prod(series)].reshape(series), zeros[first:].reshape(regional)
        return at.Outputs(np.empty(people), np.empty(final), *lines, *map(np.empty, rest))

    def output_shapes(
        self, members: int, years: int, population: bool, by_age: bool
    ) -> list[tuple[int, ...]]:
        (regions, groups, sexes, _), shape = self.model.space.cells, self.shape
        cells, indicators = prod(self.model.space.cells), at.INDICATORS + shape.measures
        lines = groups * sexes * (shape.figures + 2 * shape.streams) + shape.regional * indicators
        outer, across = (regions, members) if self.abreast == 1 else (members, shape.regions * self.abreast)
        handed_on = regions * shape.ages * (shape.per_birth + len(self.stepped.classes) * sexes)
        return [
            (members, years if population else 0, cells),
            (members, cells),
            (indicators, years, members),
            (lines, outer, years, across),
            (at.SUMMARIES, members),
            (members, years if by_age and shape.by_age else 0, at.BY_AGE, cells),
            (members, handed_on),
        ]

    def by_member(self, out: at.Outputs) -> at.Outputs:
        """Views with the members first. Series are on (member, year, line), or have regions before lines."""
        if self.abreast == 1:
            regional = out.regional.transpose(3, 2, 1, 0)
        else:
            regional = np.moveaxis(out.regional, 0, -1)[:, :, : self.model.space.cells[0]]
        return at.Outputs(out.population, out.final, out.series.T, regional, out.summary.T, *out[-2:])

    def most_threads(self) -> int:
        """How many can usefully step one member."""
        return max(1, min(self.shape.regions, self.work // _THREAD_CELLS)) if self.abreast > 1 else 1

    def run(
        self, block: range, steps: int, out: at.Outputs, first_out: int, stop: np.ndarray, threads: int = 1
    ) -> None:
        """Step the members of `block`. With no years in `out`, only find when they converge."""
        # The kernel has only the addresses of `values`, which must therefore outlive its call.
        values, by_member = self._values(np.arange(block.start, block.stop))
        addresses = np.zeros(self.shape.inputs, np.int64)
        addresses[list(values)] = [address(array) for array in values.values()]
        extras, width = by_address(self.extras), (0,) * self.lanes

        def step(parts: np.ndarray, thread: ThreadWork) -> None:
            inputs = at.InputOffsets(addresses, by_member, *thread.inputs[2:])
            room = np.zeros(2 * len(addresses), np.int64)
            model = thread.shape, self.constants, inputs, thread.moves, extras, thread.team
            step_members(*model, out, first_out, steps, room, stop, width, parts)

        team_plan, members = self._team_plan(threads), slice(first_out, first_out + len(block))

        def attempt(parts: np.ndarray) -> None:
            try:
                team_plan.run(partial(step, parts))
            except Exception:
                # The other threads have ended their year on wrong figures, and the kernel writes no zeros.
                if len(team_plan.by_thread) > 1:
                    lines = self.by_member(out)
                    lines.series[members] = lines.regional[members] = 0
                raise

        with_parts(self.lanes, attempt)
        # The kernel leaves the ratio of one year's size to the last.
        ratios = [out.series[at.GROWTH, :, members]]
        if self.shape.regional:
            ratios.append(self.by_member(out).regional[members, ..., at.GROWTH - len(out.series)])
        for growth in ratios:
            with np.errstate(divide="ignore", invalid="ignore"):
                np.log(growth, out=growth)
            growth /= self.model.space.step

    def _team_plan(self, threads: int) -> TeamPlan:
        if threads not in self._team_plans:
            team = _NO_TEAM._replace(abreast=self.abreast, all_regions=self.model.space.cells[0])
            self._team_plans[threads] = TeamPlan.of(
                ThreadWork(self.shape, self.offsets, self.moves, team), self.lanes, threads
            )
        return self._team_plans[threads]

    def _values(self, members: Index) -> tuple[dict[int, Array], Index]:
        """Each input's values for some members, and where each member's begin."""
        values, by_member = {}, np.zeros((self.shape.inputs, len(members)), np.int64)
        for k, source in self.sources.items():
            values[k], by_member[k] = source.take(members, self.model.space.shape)
        if self.stepped.per_birth:
            births = self.stepped.cohort_births(members)
            births = abreast(self.abreast, births) if self.sources[at.COHORT_BIRTHS].lanes > 1 else births
            values[at.COHORT_BIRTHS] = flat(births)
            by_member[at.COHORT_BIRTHS] = np.arange(len(births)) * births[0].size
        return values, by_member


def _lanes(model: Model, cells: int, mobility: Mobility | None) -> tuple[int, int]:
    """How many members, and how many regions, are stepped side by side."""
    members, regions = model.space.members, model.space.cells[0]
    by_region = regions >= LANES // 2 and not model.move_shares
    if mobility and mobility.shares_matrices:
        by_member = cells <= 10 * _WIDE_CELLS
    else:
        by_member = cells + (mobility.tile_cells if mobility else 0) <= _WIDE_CELLS
        by_member &= not (by_region and members < LANES <= regions)
    if by_member and members >= LANES // 4:
        return LANES, 1
    return 1, LANES if by_region else 1
