"""A scenario's model as the kernel's arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import lgamma, prod

import numpy as np

from popstep.demography.piecewise import cell_means
from popstep.engine import layout as at
from popstep.engine.kernel import step_members
from popstep.model import AGE, REGION, SEX, TIME, Array, Field, Index, Model, Mortality, Moves, combine

LANES = 16
_MONITOR_YEARS = 20
_WIDE_CELLS = 50_000
"""Above this many cells a tile would not stay in the cache, and members are stepped one at a time."""
_EXPANDED_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Source:
    """One input of the kernel: `build` of some fields.

    If that is large, and larger than the fields themselves, it is built for a block of members at a time.
    """

    fields: tuple[Field, ...]
    build: Callable[..., Array]
    sample: Field
    """Every member's values or, if they are built by block, the first member's."""
    by_block: bool

    @classmethod
    def of(cls, build: Callable[..., Array], *fields: Field) -> "Source":
        first = [
            Field(field.values[(slice(1),) * (field.values.ndim + TIME)], field.starts) for field in fields
        ]
        sample = combine(build, *first)
        variants = prod(np.broadcast_shapes(*[field.values.shape[:TIME] for field in fields]))
        size = variants * sample.values.size
        by_block = size > max(_EXPANDED_AT_ONCE, *[field.values.size * 1.1 for field in fields])
        whole = sample if by_block or variants == 1 else combine(build, *fields)
        return cls(fields, build, whole.map(np.ascontiguousarray), by_block)

    def take(self, members: Index, shape: tuple[int, ...]) -> tuple[Array, Index]:
        """The values as one flat array, and each member's offset in it."""
        stride = prod(self.sample.values.shape[TIME:])
        if not self.by_block:
            return _frozen(self.sample.values).reshape(-1), self.sample.variants(members, shape) * stride
        kinds = np.stack([field.variants(members, shape) for field in self.fields])
        _, unique, variant = np.unique(kinds, axis=1, return_index=True, return_inverse=True)
        values = self.build(
            *[field.take(members[unique], shape, self.sample.starts) for field in self.fields]
        )
        return _frozen(values).reshape(-1), variant.reshape(-1) * stride


def _frozen(values: Array) -> Array:
    view = np.ascontiguousarray(values, np.float64).view()
    view.flags.writeable = False
    return view


_NOTHING = _frozen(np.zeros(1))


@dataclass(frozen=True)
class Grid:
    """Turns the model's schedules into values for each age cell that the kernel steps."""

    ages: int
    substeps: int
    continuous: bool
    duration: float

    def rates(self, values: Array) -> Array:
        return cell_means(values, self.ages, self.substeps) if self.continuous else values

    def persons(self, values: Array) -> Array:
        if not self.continuous:
            return values
        cells = self.rates(values)
        cells[..., :-1] /= self.substeps
        return cells

    def span(self, flags: list[Array]) -> range:
        """The cells from the first to the last year of age in which any of the arrays is ever true."""
        years = [
            np.flatnonzero(flag.reshape(-1, self.ages, flag.shape[AGE] // self.ages).any((0, 2)))
            for flag in flags
        ]
        if not (found := np.concatenate([np.zeros(0, int), *years]).tolist()):
            return range(0)
        return range(
            min(found) * self.substeps,
            min((max(found) + 1) * self.substeps, (self.ages - 1) * self.substeps + 1),
        )

    def counts(self, values: Array) -> Array:
        cells = self.persons(values)
        sums = [np.maximum(sign * cells, 0).sum(AGE, keepdims=True) for sign in (1, -1)]
        return np.concatenate([cells, *sums], AGE)

    def survival(self, family: Mortality, *values: Array) -> Array:
        """Into each cell, and then within the open one, for some values of the mortality's fields."""
        mortality, level = family.picked(*values)
        if not self.continuous:
            with np.errstate(divide="ignore"):
                ratios = np.where(level == 1, mortality, np.exp(level * np.log(mortality)))
            return np.concatenate([ratios, ratios[..., -1:]], AGE)
        # A characteristic spends half of a substep in the cell it leaves and half in the one it enters.
        halves = self.rates(mortality) * (self.duration / 2)
        leaving = np.concatenate([np.zeros_like(halves[..., :1]), halves], AGE)
        return np.exp(-level * (leaving + np.concatenate([halves, halves[..., -1:]], AGE)))

    def retention(self, hazard: Array, level: Array) -> Array:
        return np.exp(-level * (self.rates(hazard) * (self.duration / 2)))


class Plan:
    """All that is the same for every block of a scenario's members. It is safe to share between threads."""

    def __init__(self, model: Model, tolerance: float) -> None:
        space, self.model = model.space, model
        regions, groups, sexes, ages = space.cells
        grid = Grid(ages, model.substeps, model.continuous, space.step / model.substeps)
        cells, rows = (ages - 1) * model.substeps + 1, regions * groups * sexes
        self.sources = _sources(model, grid)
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
        self.shape = at.Shape(
            regions=regions,
            groups=groups,
            sexes=sexes,
            ages=cells,
            rows=rows,
            substeps=model.substeps,
            settled=model.settled,
            timing={"even": at.EVEN, "end": at.END, "even_wpp": at.EVEN_WPP}[model.timing],
            counts=len(model.counts),
            per_birth=int(model.per_birth is not None),
            retention=int(model.emigration_rate is not None),
            first_leaving=leaving.start,
            past_leaving=leaving.stop,
            first_fertile=fertile.start,
            past_fertile=fertile.stop,
            newborn_mothers=int(model.continuous and 0 in fertile),
            foreign=space.host if groups > 1 else -1,
            links=int(np.count_nonzero(model.child_group)),
            places=len(space.regions) + 1,
            figures=at.FIGURES if model.moves else at.MOVES_IN,
            window=max(1, round(_MONITOR_YEARS / space.step)),
        )
        children = np.argwhere(model.child_group)
        self.constants = at.Constants(
            grid.duration,
            float(tolerance),
            working_from=_in_cells(model.working_ages[0] / space.step, ages, model.substeps),
            working_to=_in_cells(model.working_ages[1] / space.step, ages, model.substeps),
            middle_ages=np.repeat(space.ages + space.step / 2, model.substeps)[:cells].copy(),
            children=np.ascontiguousarray(children),
            child_shares=model.child_group[tuple(children.T)],
        )
        self._index_sources()
        self.moves = _move_plan(model, model.moves, self.sources[at.MOVES], grid) if model.moves else None
        self.lanes = 1 if self.moves or space.members < 4 or rows * cells > _WIDE_CELLS else LANES
        self.memory = at.tile_cells(self.shape, bool(self.moves)) + (
            int(self.sizes.sum()) if self.lanes > 1 else 0
        )
        self.input_bytes = sum(
            source.sample.values.nbytes for source in self.sources.values() if source.by_block
        )

    def _index_sources(self) -> None:
        space, steps = self.model.space, np.arange(self.model.settled + 1)
        self.sizes = np.zeros(at.INPUTS, np.int64)
        self.by_step = np.zeros((len(steps), at.INPUTS), np.int64)
        by_row = np.full((at.INPUTS, *space.cells[:3]), -1, np.int64)
        for k, source in self.sources.items():
            *rows, length = source.sample.values.shape[REGION:]
            self.sizes[k] = prod(rows) * length
            self.by_step[:, k] = source.sample.rows(steps) * self.sizes[k]
            offsets = np.arange(prod(rows)).reshape(rows) * length
            if k >= at.PER_BIRTH and k % 2 == 0 and rows[1] == 1:
                by_row[k, :, space.host] = offsets[:, 0]
            elif k != at.MOVES:
                by_row[k] = offsets
        self.by_row = by_row.reshape(at.INPUTS, -1).T.copy()
        self.migrates = (self.by_row[:, at.COUNTS :: 2] >= 0).any(1).astype(np.int64)

    def outputs(self, members: int, years: int, population: bool) -> at.Outputs:
        """Room for the results of `members`."""
        people, final, series, summary = self.output_shapes(members, years, population)
        return at.Outputs(np.empty(people), np.empty(final), _aligned(np.zeros, series), np.empty(summary))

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
        """Step the members of `block`. With no years in `out`, only scout for their convergence."""
        members, shape = np.arange(block.start, block.stop), self.model.space.shape
        values, by_member = [_NOTHING] * at.INPUTS, np.zeros((at.INPUTS, len(block)), np.int64)
        for k, source in self.sources.items():
            values[k], by_member[k] = source.take(members, shape)
        if self.model.per_birth:
            births = self.model.cohort_births(members)
            values[at.COHORT_BIRTHS] = _frozen(births).reshape(-1)
            by_member[at.COHORT_BIRTHS] = np.arange(len(births)) * births[0].size
        inputs = at.Inputs(tuple(values), by_member, self.by_step, self.by_row, self.sizes)
        memory, sources = _aligned(np.empty, (self.memory, self.lanes)), np.zeros(3 * at.INPUTS, np.int64)
        step_members(
            self.shape, self.constants, inputs, self.moves, out, first_out, steps, memory, sources,
            self.migrates, stop, (0,) * self.lanes,
        )  # fmt: skip
        # The kernel leaves the ratio of one year's size to the last.
        lines = slice(at.GROWTH, at.INDICATORS * self.shape.places, at.INDICATORS)
        growth = out.series[lines, :, first_out : first_out + len(block)]
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(growth, out=growth)
        growth /= self.model.space.step


def _aligned(make: Callable[[int], Array], shape: tuple[int, ...]) -> Array:
    """A new array that starts on a cache line, so that its vectors do not straddle two."""
    memory = make(prod(shape) + 8)
    return memory[-memory.ctypes.data // 8 % 8 :][: prod(shape)].reshape(shape)


def _in_cells(age: float, ages: int, substeps: int) -> float:
    """An age, given in steps, as a place among the cells. The open group counts as one step wide."""
    return float(min(age, ages - 1) * substeps + np.clip(age - (ages - 1), 0, 1))


def _as_it_is(values: Array) -> Array:
    return values


def _sources(model: Model, grid: Grid) -> dict[int, Source]:
    plain = partial(Source.of, _as_it_is)
    sources = {
        at.POPULATION: Source.of(grid.persons, model.population),
        at.SURVIVAL: Source.of(partial(grid.survival, model.mortality), *model.mortality.fields),
        at.FERTILITY: Source.of(grid.rates, model.fertility.table),
        at.FERTILITY_LEVEL: plain(model.fertility.level),
        at.SEX_SHARE: plain(model.sex_share),
    }
    for n, counts in enumerate(model.counts):
        sources[at.COUNTS + 2 * n] = Source.of(grid.counts, counts.table)
        sources[at.COUNTS + 2 * n + 1] = plain(counts.level)
    if rate := model.emigration_rate:
        sources[at.RETENTION] = Source.of(grid.retention, rate.table, rate.level)
    if model.per_birth:
        sources[at.PER_BIRTH] = plain(model.per_birth.table)
        sources[at.PER_BIRTH + 1] = plain(model.per_birth.level)
        births = model.cohort_births(np.zeros(1, np.int64))[0]
        sources[at.COHORT_BIRTHS] = plain(model.space.constant(1).map(lambda one: one * births))
    if model.moves:
        sources[at.MOVES] = Source.of(
            partial(_in_bands, _pair_order(model.moves)), model.moves.hazard.table, model.moves.hazard.level
        )
    return sources


def _pair_order(moves: Moves) -> Index:
    """The pairs in the order of their destinations, in which the kernel then reads straight through them."""
    return np.argsort(moves.destination[np.unique(moves.pair, return_index=True)[1]], kind="stable")


def _in_bands(order: Index, table: Array, level: Array) -> Array:
    """Hazards on (pair, group, sex, age) as the kernel reads them: on (band, sex, pair and group, age)."""
    hazards = (table * level).take(order, REGION)
    *lead, pairs, groups, sexes, ages = hazards.shape
    padded = np.zeros((*lead, pairs * groups, sexes, -(-ages // at.BAND) * at.BAND))
    padded[..., : ages if ages > 1 else None] = hazards.reshape(*padded.shape[:-1], ages)
    return padded.reshape(*padded.shape[:-1], -1, at.BAND).swapaxes(-2, -4)


def _move_plan(model: Model, moves: Moves, source: Source, grid: Grid) -> at.MovePlan:
    bands, sexes, places, _ = source.sample.values.shape[REGION:]
    regions, groups = model.space.cells[:2]
    highest = [field.flat.max((0, 1, SEX, AGE)) for field in (moves.hazard.table, moves.hazard.level)]
    peaks = highest[0] * highest[1]
    group = moves.origin % peaks.shape[1]
    place = np.argsort(_pair_order(moves))[moves.pair] * peaks.shape[1] + group
    peak, order = peaks[moves.pair, group], np.argsort(moves.destination, kind="stable")
    order = order[peak[order] > 0]
    edges = np.stack([moves.origin, place], 1)[order]
    starts = np.searchsorted(moves.destination[order], np.arange(regions * groups + 1))
    ceiling = float(np.bincount(moves.origin, peak).max()) * (1 + 1e-9) or 1e-9
    mean = ceiling * grid.duration / 2
    jumps = np.arange(int(mean + 10 * np.sqrt(mean) + 25))
    weights = np.exp(jumps * np.log(mean) - mean - np.array([lgamma(n + 1) for n in jumps]))
    weights = weights[: max(2, np.flatnonzero(weights > 1e-17)[-1] + 1)]
    weights /= weights.sum()
    tails = np.append(np.cumsum(weights[:0:-1])[::-1], 0) / ceiling
    return at.MovePlan(
        edges, starts, sexes * places * (bands > 1), places * (sexes > 1), ceiling, weights, tails
    )
