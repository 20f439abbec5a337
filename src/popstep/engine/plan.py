"""A scenario's model as the kernel's arguments."""

from math import prod

import numpy as np

from popstep.engine.inputs import Grid, Source, aligned, flat, move_plan, sources_of
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.members import step_members
from popstep.engine.kernel.tile import tile_cells
from popstep.model import REGION, Array, Index, Model

LANES = 16
_MONITOR_YEARS = 20
_WIDE_CELLS = 50_000
"""Above this many cells a tile would not stay in the cache, and members are stepped one at a time."""


class Plan:
    """All that is the same for every block of a scenario's members. It is safe to share between threads."""

    def __init__(self, model: Model, tolerance: float) -> None:
        space = model.space
        grid = Grid(len(space.ages), model.substeps, model.continuous, space.step / model.substeps)
        self.model, self.shape, self.sources = model, _shape(model, grid), sources_of(model, grid)
        self.constants = _constants(model, grid, tolerance)
        self.moves = move_plan(model, model.moves, self.sources[at.MOVES], grid) if model.moves else None
        self.sizes, self.by_step, self.by_row = _offsets(model, self.sources)
        self.migrates = np.asarray((self.by_row[:, at.COUNTS :: 2] >= 0).any(1), np.int64)
        narrow = self.moves or space.members < 4 or self.shape.rows * self.shape.ages > _WIDE_CELLS
        self.lanes = 1 if narrow else LANES
        self.memory = tile_cells(self.shape) + (0 if narrow else int(self.sizes.sum()))
        self.input_bytes = sum(one.sample.values.nbytes for one in self.sources.values() if one.by_block)

    def outputs(self, members: int, years: int, population: bool) -> at.Outputs:
        """Room for the results of `members`."""
        people, final, series, summary = self.output_shapes(members, years, population)
        return at.Outputs(np.empty(people), np.empty(final), aligned(np.zeros, series), np.empty(summary))

    def output_shapes(self, members: int, years: int, population: bool) -> list[tuple[int, ...]]:
        cells, shape = prod(self.model.space.cells), self.shape
        lines = at.INDICATORS * shape.places + shape.figures * shape.rows
        return [
            (members, years if population else 0, cells),
            (members, cells),
            (lines, years, members),
            (at.SUMMARIES, members),
        ]

    def run(self, block: range, steps: int, out: at.Outputs, first_out: int, stop: np.ndarray) -> None:
        """Step the members of `block`. With no years in `out`, only find when they converge."""
        # The kernel has only the addresses of `values`, which must therefore outlive its call.
        values, by_member = self._values(np.arange(block.start, block.stop))
        addresses = np.zeros(len(self.sizes), np.int64)
        addresses[list(values)] = [array.ctypes.data for array in values.values()]
        inputs = at.Inputs(addresses, by_member, self.by_step, self.by_row, self.sizes, self.migrates)
        memory, room = aligned(np.empty, (self.memory, self.lanes)), np.zeros(2 * len(addresses), np.int64)
        model, width = (self.shape, self.constants, inputs, self.moves), (0,) * self.lanes
        step_members(*model, out, first_out, steps, memory, room, stop, width)
        # The kernel leaves the ratio of one year's size to the last.
        lines = slice(at.GROWTH, at.INDICATORS * self.shape.places, at.INDICATORS)
        growth = out.series[lines, :, first_out : first_out + len(block)]
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(growth, out=growth)
        growth /= self.model.space.step

    def _values(self, members: Index) -> tuple[dict[int, Array], Index]:
        """Each input's values for some members, and where each member's begin."""
        values, by_member = {}, np.zeros((len(self.sizes), len(members)), np.int64)
        for k, source in self.sources.items():
            values[k], by_member[k] = source.take(members, self.model.space.shape)
        if self.model.per_birth:
            births = self.model.cohort_births(members)
            values[at.COHORT_BIRTHS] = flat(births)
            by_member[at.COHORT_BIRTHS] = np.arange(len(births)) * births[0].size
        return values, by_member


def _shape(model: Model, grid: Grid) -> at.Shape:
    space, (regions, groups, sexes, _) = model.space, model.space.cells
    fertile = grid.span([model.fertility.table.values > 0])
    migrants = [*model.counts, *filter(None, [model.per_birth])]
    leaving = grid.span(
        [
            sign * one.table.values < 0
            for one in migrants
            for sign in (1, -1)
            if (sign * one.level.values > 0).any()
        ]
    )
    return at.Shape(
        regions=regions,
        groups=groups,
        sexes=sexes,
        ages=grid.cells,
        rows=regions * groups * sexes,
        substeps=model.substeps,
        settled=model.settled,
        timing={"even": at.EVEN, "end": at.END, "even_wpp": at.EVEN_WPP}[model.timing],
        counts=len(model.counts),
        per_birth=int(model.per_birth is not None),
        retention=int(model.emigration_rate is not None),
        moves=int(model.moves is not None),
        first_leaving=leaving.start,
        past_leaving=leaving.stop,
        first_fertile=fertile.start,
        past_fertile=fertile.stop,
        newborn_mothers=int(model.continuous and 0 in fertile),
        foreign=space.host if groups > 1 else -1,
        links=int(np.count_nonzero(model.child_group)),
        places=len(space.regions) + 1,
        figures=at.FIGURES if model.moves else at.Figures.names.index("moves_in"),
        window=max(1, round(_MONITOR_YEARS / space.step)),
    )


def _constants(model: Model, grid: Grid, tolerance: float) -> at.Constants:
    space, (mother, child) = model.space, np.argwhere(model.child_group).T.copy()
    first, past = (grid.place(age / space.step) for age in model.working_ages)
    working = at.WorkingAges(int(first), first % 1, int(past), past % 1)
    middle_ages = np.repeat(space.ages + space.step / 2, model.substeps)[: grid.cells].copy()
    share = flat(model.child_group[mother, child])
    return at.Constants(grid.duration, float(tolerance), working, middle_ages, mother, child, share)


def _offsets(model: Model, sources: dict[int, Source]) -> tuple[Index, Index, Index]:
    """The `sizes`, `by_step` and `by_row` of `Inputs`. Migrants without a group are the host group's."""
    space, steps, inputs = model.space, np.arange(model.settled + 1), at.COUNTS + 2 * len(model.counts)
    sizes, by_step = np.zeros(inputs, np.int64), np.zeros((len(steps), inputs), np.int64)
    by_row = np.full((inputs, *space.cells[:3]), -1, np.int64)
    for k, source in sources.items():
        regions, groups, sexes, length = source.sample.values.shape[REGION:]
        offsets = np.arange(regions * groups * sexes).reshape(regions, groups, sexes) * length
        sizes[k] = offsets.size * length
        by_step[:, k] = source.sample.rows(steps) * sizes[k]
        if k in range(at.PER_BIRTH, inputs, 2) and groups == 1:
            by_row[k, :, space.host] = offsets[:, 0]
        elif k != at.MOVES:
            by_row[k] = offsets
    return sizes, by_step, by_row.reshape(inputs, -1).T.copy()
