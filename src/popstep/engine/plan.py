"""A scenario's model as the kernel's arguments."""

from functools import partial
from math import prod

import numpy as np

from popstep._addresses import address
from popstep._memo import Memo
from popstep.engine.extras import by_address, extras_of
from popstep.engine.inputs import (
    AgeCells,
    abreast,
    aligned,
    counts_of,
    flat,
    leaving_cells,
    sources_of,
)
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.compiler.on_demand import with_parts
from popstep.engine.kernel.members import step_members
from popstep.engine.mobility import NO_MOVES, Mobility
from popstep.engine.team import Crew, Seat, with_regions
from popstep.model import REGION, Array, Index, Model

LANES = 16
_MONITOR_YEARS = 20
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
        cells, made_from = (
            prod(space.cells[:3]) * grid.cells,
            (model.moves, model.space, stepped.classes, model.settled),
        )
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
        shape = _shape(model, stepped, grid, max(at.COUNTS, max(sources) + 1), bool(mobility))
        self.shape = with_regions(shape, -(-shape.regions // self.abreast))
        self.constants = _constants(model, stepped, grid, tolerance)
        self.offsets = self._offsets()
        self._crews: dict[int, Crew] = {}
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
        migrates = np.asarray((counts >= 0).any(1) | _nets_shares(self.stepped), np.int64)
        return at.InputOffsets(copied, by_step, by_step, rows, copied, in_lanes, migrates)

    def outputs(self, members: int, years: int, population: bool, by_age: bool = False) -> at.Outputs:
        """Room for the results of `members`."""
        people, final, series, regional, *rest = self.output_shapes(members, years, population, by_age)
        lines = aligned(np.zeros, series), aligned(np.zeros, regional)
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

        def step(parts: np.ndarray, seat: Seat) -> None:
            inputs, room = (
                at.InputOffsets(addresses, by_member, *seat.inputs[2:]),
                np.zeros(2 * len(addresses), np.int64),
            )
            model = seat.shape, self.constants, inputs, seat.moves, extras, seat.team
            step_members(*model, out, first_out, steps, room, stop, width, parts)

        crew = self._crew(threads)
        with_parts(self.lanes, lambda parts: crew.run(partial(step, parts)))
        # The kernel leaves the ratio of one year's size to the last.
        members = slice(first_out, first_out + len(block))
        ratios = [out.series[at.GROWTH, :, members]]
        if self.shape.regional:
            ratios.append(self.by_member(out).regional[members, ..., at.GROWTH - len(out.series)])
        for growth in ratios:
            with np.errstate(divide="ignore", invalid="ignore"):
                np.log(growth, out=growth)
            growth /= self.model.space.step

    def _crew(self, threads: int) -> Crew:
        if threads not in self._crews:
            team = _NO_TEAM._replace(abreast=self.abreast, all_regions=self.model.space.cells[0])
            self._crews[threads] = Crew.of(
                Seat(self.shape, self.offsets, self.moves, team), self.lanes, threads
            )
        return self._crews[threads]

    def _values(self, members: Index) -> tuple[dict[int, Array], Index]:
        """Each input's values for some members, and where each member's begin."""
        values, by_member = {}, np.zeros((self.shape.inputs, len(members)), np.int64)
        for k, source in self.sources.items():
            values[k], by_member[k] = source.take(members, self.model.space.shape)
        if self.stepped.per_birth:
            births = self.stepped.cohort_births(members)
            births = abreast(self.abreast, births) if self.abreast > 1 else births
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


def _nets_shares(model: Model) -> bool:
    """Whether probabilities become a part of every row's net migrants."""
    return model.timing.by_cohort and bool(model.emigration_shares or model.move_shares)


def _shape(result: Model, model: Model, grid: AgeCells, inputs: int, moves: bool) -> at.Shape:
    space, (regions, groups, sexes, _) = model.space, model.space.cells
    fertile, (netted, everyone) = grid.span([model.fertility.table.values > 0]), counts_of(model)
    leaving = grid.span([leaving_cells(one) for one in [*model.counts, *filter(None, [model.per_birth])]])
    leaving = range(grid.cells) if _nets_shares(model) else leaving
    cohort, by_age = model.timing.by_cohort, result.flows_by_age
    in_turn = bool(moves or model.emigration_rates or model.per_birth)
    in_turn |= not cohort and bool(model.emigration_shares or model.move_shares)
    in_turn |= model.timing.early > 0 and bool(everyone or model.classes or by_age)
    return at.Shape(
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
        moves=int(moves),
        leave_while_ageing=int(
            len(model.emigration_rates) == 1 < grid.cells
            and not (moves or cohort or by_age or model.per_birth)
        ),
        first_leaving=leaving.start,
        end_leaving=leaving.stop,
        first_fertile=fertile.start,
        end_fertile=fertile.stop,
        newborn_mothers=int(model.continuous and 0 in fertile),
        foreign=int(bool(result.space.foreign)),
        links=len(_links(model)),
        regional=int(bool(space.regions)),
        figures=at.FIGURES if result.moves or result.move_shares else at.Figures.names.index("moves_in"),
        by_age=int(by_age),
        streams=len(result.streams),
        profiles=len(model.indicators.profiles),
        measures=len(model.indicators.names),
        spare=0,
        window=max(1, round(_MONITOR_YEARS / space.step)),
    )


def _links(model: Model) -> Index:
    """The pairs of a mother's group and a group that her child may join."""
    return np.argwhere(model.births_to.flat.max((0, 1, 2))[:, 0] > 0)


def _constants(result: Model, model: Model, grid: AgeCells, tolerance: float) -> at.Constants:
    space, (mother, child) = model.space, _links(model).T.copy()
    first, end = (grid.place(age.values.item(0) / space.step) for age in model.indicators.working_ages)
    working = at.WorkingAges(int(first), first % 1, int(end), end % 1)
    middle_ages = np.repeat(space.ages + space.step / 2, model.substeps)[: grid.cells].copy()
    kept = result.stay.group if result.stay else np.arange(len(space.groups))
    foreign = np.array([group in result.space.foreign for group in kept.tolist()], np.int64)
    return at.Constants(
        grid.duration, model.timing.early, float(tolerance), working, middle_ages, mother, child, foreign
    )
