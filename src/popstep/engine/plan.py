"""A scenario's model as the kernel's arguments."""

from math import prod

import numpy as np

from popstep._addresses import address
from popstep.engine.extras import by_address, extras_of
from popstep.engine.inputs import (
    AgeCells,
    KernelInput,
    aligned,
    counts_of,
    flat,
    leaving_cells,
    move_plan,
    sources_of,
)
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.compiler.on_demand import with_parts
from popstep.engine.kernel.members import step_members
from popstep.engine.kernel.tile import spare_cells, tile_cells
from popstep.model import REGION, Array, Index, Model

LANES = 16
_MONITOR_YEARS = 20
_WIDE_CELLS = 50_000
"""Above this many cells a tile would not stay in the cache, and members are stepped one at a time."""
_NO_MOVES = at.MovePlan._make([0] * len(at.MovePlan._fields))._replace(ceiling=0.0)


class Plan:
    """All that is the same for every block of a scenario's members. It is safe to share between threads.

    `model` labels the result. With years of stay, the model that is `stepped` has a group for each class.
    """

    def __init__(self, model: Model, tolerance: float) -> None:
        self.model, self.stepped = model, model.stepped
        stepped, space = self.stepped, self.stepped.space
        grid = AgeCells(len(space.ages), model.substeps, model.continuous, space.step / model.substeps)
        narrow = stepped.moves or space.members < 4 or prod(space.cells[:3]) * grid.cells > _WIDE_CELLS
        self.lanes, self.sources = 1 if narrow else LANES, sources_of(stepped, grid)
        self.extras = extras_of(model, grid, self.sources, wide=not narrow)
        self.shape = _shape(model, stepped, grid, max(at.COUNTS, max(self.sources) + 1))
        self.constants = _constants(model, stepped, grid, tolerance)
        self.moves = stepped.moves and move_plan(stepped, stepped.moves, self.sources[at.MOVES], grid)
        self.sizes, self.by_step, self.by_row = _offsets(stepped, self.shape, self.sources)
        counts = self.by_row[:, at.COUNTS : at.COUNTS + 2 * len(stepped.counts) : 2]
        self.migrates = np.asarray((counts >= 0).any(1) | _nets_shares(stepped), np.int64)
        self.memory = tile_cells(self.shape) + (0 if narrow else int(self.sizes.sum()))
        self.input_bytes = sum(one.sample.values.nbytes for one in self.sources.values() if one.by_block)

    def outputs(self, members: int, years: int, population: bool, by_age: bool = False) -> at.Outputs:
        """Room for the results of `members`."""
        people, final, series, *rest = self.output_shapes(members, years, population, by_age)
        return at.Outputs(np.empty(people), np.empty(final), aligned(np.zeros, series), *map(np.empty, rest))

    def output_shapes(
        self, members: int, years: int, population: bool, by_age: bool
    ) -> list[tuple[int, ...]]:
        cells, shape = prod(self.model.space.cells), self.shape
        lines = (at.INDICATORS + shape.measures) * shape.places
        lines += (shape.figures + 2 * shape.streams) * shape.kept_rows
        handed_on = shape.regions * shape.ages * (shape.per_birth + len(self.stepped.classes) * shape.sexes)
        return [
            (members, years if population else 0, cells),
            (members, cells),
            (lines, years, members),
            (at.SUMMARIES, members),
            (members, years if by_age and shape.by_age else 0, at.BY_AGE, cells),
            (members, handed_on),
        ]

    def run(self, block: range, steps: int, out: at.Outputs, first_out: int, stop: np.ndarray) -> None:
        """Step the members of `block`. With no years in `out`, only find when they converge."""
        # The kernel has only the addresses of `values`, which must therefore outlive its call.
        values, by_member = self._values(np.arange(block.start, block.stop))
        addresses = np.zeros(len(self.sizes), np.int64)
        addresses[list(values)] = [address(array) for array in values.values()]
        inputs = at.InputOffsets(addresses, by_member, self.by_step, self.by_row, self.sizes, self.migrates)
        memory, room = aligned(np.empty, (self.memory, self.lanes)), np.zeros(2 * len(addresses), np.int64)
        moves = by_address(self.moves) if self.moves else _NO_MOVES
        extras, width = by_address(self.extras), (0,) * self.lanes
        model, work = (self.shape, self.constants, inputs, moves, extras), (steps, memory, room, stop, width)
        with_parts(self.lanes, lambda parts: step_members(*model, out, first_out, *work, parts))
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
        if self.stepped.per_birth:
            births = self.stepped.cohort_births(members)
            values[at.COHORT_BIRTHS] = flat(births)
            by_member[at.COHORT_BIRTHS] = np.arange(len(births)) * births[0].size
        return values, by_member


def _nets_shares(model: Model) -> bool:
    """Whether probabilities become a part of every row's net migrants."""
    return model.timing.by_cohort and bool(model.emigration_shares or model.move_shares)


def _shape(result: Model, model: Model, grid: AgeCells, inputs: int) -> at.Shape:
    space, (regions, groups, sexes, _) = model.space, model.space.cells
    fertile, (netted, everyone) = grid.span([model.fertility.table.values > 0]), counts_of(model)
    leaving = grid.span([leaving_cells(one) for one in [*model.counts, *filter(None, [model.per_birth])]])
    leaving = range(grid.cells) if _nets_shares(model) else leaving
    cohort, by_age = model.timing.by_cohort, result.flows_by_age
    in_turn = bool(model.moves or model.emigration_rates or model.per_birth)
    in_turn |= not cohort and bool(model.emigration_shares or model.move_shares)
    in_turn |= model.timing.early > 0 and bool(everyone or model.classes or by_age)
    shape = at.Shape(
        regions=regions,
        groups=groups,
        sexes=sexes,
        ages=grid.cells,
        rows=regions * groups * sexes,
        kept_rows=prod(result.space.cells[:3]),
        substeps=model.substeps,
        inputs=inputs,
        settled=result.settled,
        late_mothers=int(model.timing.late_mothers),
        by_cohort=int(cohort),
        in_turn=int(in_turn),
        counts=len(netted),
        netted=int(len(netted) > 1 or bool(everyone) or _nets_shares(model) or (cohort and by_age)),
        everyone=int(bool(everyone)),
        per_birth=int(model.per_birth is not None),
        retention=int(bool(model.emigration_rates)),
        moves=int(model.moves is not None),
        first_leaving=leaving.start,
        end_leaving=leaving.stop,
        first_fertile=fertile.start,
        end_fertile=fertile.stop,
        newborn_mothers=int(model.continuous and 0 in fertile),
        foreign=int(bool(result.space.foreign)),
        links=len(_links(model)),
        places=len(space.regions) + 1,
        figures=at.FIGURES if result.moves or result.move_shares else at.Figures.names.index("moves_in"),
        by_age=int(by_age),
        streams=len(result.streams),
        profiles=len(model.indicators.profiles),
        measures=len(model.indicators.names),
        spare=0,
        window=max(1, round(_MONITOR_YEARS / space.step)),
    )
    return shape._replace(spare=spare_cells(shape))


def _links(model: Model) -> Index:
    """The pairs of a mother's group and a group that her child may join."""
    return np.argwhere(model.births_to.flat.max((0, 1, 2))[:, 0] > 0)


def _constants(result: Model, model: Model, grid: AgeCells, tolerance: float) -> at.Constants:
    space, (mother, child) = model.space, _links(model).T.copy()
    first, end = (grid.place(age.values.item(0) / space.step) for age in model.indicators.working_ages)
    working = at.WorkingAges(int(first), first % 1, int(end), end % 1)
    middle_ages = np.repeat(space.ages + space.step / 2, model.substeps)[: grid.cells].copy()
    kept = result.stay.group if result.stay else np.arange(len(space.groups))
    foreign = np.isin(kept, result.space.foreign).astype(np.int64)
    return at.Constants(
        grid.duration, model.timing.early, float(tolerance), working, middle_ages, mother, child, foreign
    )


def _offsets(model: Model, shape: at.Shape, sources: dict[int, KernelInput]) -> tuple[Index, Index, Index]:
    """The `sizes`, `by_step` and `by_row` of `InputOffsets`."""
    space, steps, inputs = model.space, np.arange(shape.settled + 1), shape.inputs
    sizes, by_step = np.zeros(inputs, np.int64), np.zeros((len(steps), inputs), np.int64)
    by_row = np.full((inputs, *space.cells[:3]), -1, np.int64)
    for k, source in sources.items():
        sizes[k] = prod(source.sample.values.shape[REGION:])
        by_step[:, k] = source.sample.rows(steps) * sizes[k]
        if source.rows == "host" and source.offsets.shape[1] == 1:
            by_row[k, :, space.host] = source.offsets[:, 0]
        elif source.rows != "none":
            by_row[k] = source.offsets
    return sizes, by_step, by_row.reshape(inputs, -1).T.copy()
