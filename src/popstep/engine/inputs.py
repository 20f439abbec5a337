"""A model's schedules as the kernel's inputs: values for each age cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from math import prod
from typing import Literal

import numpy as np

from popstep._addresses import aligned
from popstep._memo import Memo
from popstep.demography.piecewise import cell_means
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.mortality import WIDTH, exponentials
from popstep.model import AGE, GROUP, REGION, TIME, Array, Field, Index, Model, Schedule
from popstep.model.field import combine, fields_of
from popstep.model.mortality import Mortality

_EXPANDED_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class KernelInput:
    """One input of the kernel: `build` of some fields.

    If that is large, and larger than the fields themselves, it is built for a block of members at a time.
    """

    fields: tuple[Field, ...]
    build: Callable[..., Array]
    sample: Field
    """Every member's values or, if they are built by block, the first member's."""
    by_block: bool
    rows: Literal["all", "host", "none"] = "all"
    """The rows that read it: every one; without a group axis, the host's alone; or none, as it is by edge."""
    lanes: int = 1
    """How many of its values make one of the kernel's vectors."""

    def for_rows(self, rows: Literal["host", "none"]) -> "KernelInput":
        return replace(self, rows=rows)

    @classmethod
    def of(cls, build: Callable[..., Array], *fields: Field, at_once: int = 0) -> "KernelInput":
        """`at_once` is how many values may be built for all members, if more than usual."""
        first = [Field(one.values[(slice(1),) * (one.values.ndim + TIME)], one.starts) for one in fields]
        sample = combine(build, *first)
        variants = prod(np.broadcast_shapes(*[field.values.shape[:TIME] for field in fields]))
        size = variants * sample.values.size
        by_block = size > max(_EXPANDED_AT_ONCE, at_once, *[field.values.size * 1.1 for field in fields])
        whole = sample if by_block or variants == 1 else combine(build, *fields)
        return cls(fields, build, whole.map(np.ascontiguousarray), by_block)

    def with_regions_abreast(self, lanes: int) -> "KernelInput":
        """With each `lanes` regions as one, whose values are vectors."""
        if self.rows == "none" or self.sample.values.shape[REGION] == 1:
            return self
        build, sample = partial(_built_abreast, self.build, lanes), self.sample.map(partial(abreast, lanes))
        return replace(self, build=build, sample=sample, lanes=lanes)

    @property
    def offsets(self) -> Index:
        """Where each row begins in one member's values of one step, on (region, group, sex)."""
        *rows, length = self.sample.values.shape[REGION:]
        return np.arange(prod(rows)).reshape(rows) * (length // self.lanes)

    def take(self, members: Index, shape: tuple[int, ...]) -> tuple[Array, Index | int]:
        """The values as one flat array, and each member's offset in it."""
        stride = prod(self.sample.values.shape[TIME:])
        if not self.by_block:
            values = flat(self.sample.values)
            return values, 0 if len(values) == stride else self.sample.variants(members, shape) * stride
        kinds = np.stack([field.variants(members, shape) for field in self.fields])
        _, unique, variant = np.unique(kinds, axis=1, return_index=True, return_inverse=True)
        values = self.build(*[one.take(members[unique], shape, self.sample.starts) for one in self.fields])
        return flat(values), variant.reshape(-1) * stride


plain = partial(KernelInput.of, np.asarray)


def abreast(lanes: int, values: Array) -> Array:
    """Values on (region, group, sex, age) as vectors of regions. Spare lanes repeat the last region."""
    *lead, regions, groups, sexes, ages = values.shape
    whole, rest = divmod(regions, lanes)
    vectors = aligned(np.empty, (*lead, whole + bool(rest), groups, sexes, ages, lanes))
    by_region = np.moveaxis(vectors, -1, REGION)
    by_region[..., :whole, :, :, :, :] = values[..., : whole * lanes, :, :, :].reshape(
        *lead, whole, lanes, groups, sexes, ages
    )
    if rest:
        by_region[..., whole, :, :, :, :] = values.take(whole * lanes + np.arange(lanes), REGION, mode="clip")
    return vectors.reshape(*vectors.shape[:-2], -1)


def _built_abreast(build: Callable[..., Array], lanes: int, *values: Array) -> Array:
    return abreast(lanes, build(*values))


def flat(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float64).reshape(-1)


@dataclass(frozen=True)
class AgeCells:
    """Turns the model's schedules into values for each age cell that the kernel steps."""

    ages: int
    substeps: int
    continuous: bool
    duration: float

    @property
    def cells(self) -> int:
        return (self.ages - 1) * self.substeps + 1

    def place(self, age: float) -> float:
        """An age, given in steps, as a place among the cells. The open group counts as one step wide."""
        return float(min(age, self.ages - 1) * self.substeps + np.clip(age - (self.ages - 1), 0, 1))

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
        return range(min(found) * self.substeps, min((max(found) + 1) * self.substeps, self.cells))

    def counts(self, values: Array) -> Array:
        cells = self.persons(values)
        sums = [np.maximum(sign * cells, 0).sum(AGE, keepdims=True) for sign in (1, -1)]
        return np.concatenate([cells, *sums], AGE)

    def survival(self, family: Mortality, *values: Array) -> Array:
        """Into each cell, and then within the open one, for some values of the mortality's fields."""
        mortality, level = family.picked(*values)
        if not self.continuous:
            ratios = _to_the_power(mortality, level)
            return np.concatenate([ratios, ratios[..., -1:]], AGE)
        # A characteristic spends half of a substep in the cell it leaves and half in the one it enters.
        halves = self.rates(mortality) * (self.duration / 2)
        leaving = np.concatenate([np.zeros_like(halves[..., :1]), halves], AGE)
        return np.exp(-level * (leaving + np.concatenate([halves, halves[..., -1:]], AGE)))

    def hazards(self, *parts: Array) -> list[Array]:
        """Each stream's hazard over half a substep, from its table and its level in turn."""
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return [level * (self.rates(table) * (self.duration / 2)) for table, level in pairs]

    def retention(self, *parts: Array) -> Array:
        return np.exp(-sum(self.hazards(*parts)))


def logarithms(ratios: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(ratios)


def _to_the_power(ratios: Array, power: Array) -> Array:
    shape = np.broadcast_shapes(ratios.shape, power.shape)
    if (power == 1).all():
        return np.broadcast_to(ratios, shape)
    padded = np.zeros(-(-prod(shape) // WIDTH) * WIDTH)
    raised = np.multiply(power, logarithms(ratios), out=padded[: prod(shape)].reshape(shape))
    exponentials(padded)
    np.copyto(raised, ratios, where=power == 1)
    return raised


def counts_of(model: Model) -> tuple[list[Schedule], list[Schedule]]:
    """The counts that are netted, and those whose leavers are everyone. For one group these are the same."""
    netted, everyone = list[Schedule](), list[Schedule]()
    for one in model.counts:
        apart = one.everyone and one.table.values.shape[GROUP] < len(model.space.groups)
        (everyone if apart and leaving_cells(one).any() else netted).append(one)
    return netted, everyone


def leaving_cells(migrants: Schedule) -> Array:
    """Where level times table can be negative."""
    table, level = migrants.table.values, migrants.level.values
    return (table < 0) & (level.max() > 0) | (table > 0) & (level.min() < 0)


def sources_of(model: Model, grid: AgeCells, memo: Memo) -> dict[int, KernelInput]:
    """The inputs that every model may have. `extras_of` adds the others."""
    sources: dict[int, KernelInput] = {}

    def add(k: int, build: Callable[..., Array], *fields: Field, host: bool = False) -> None:
        # Survival also rests on the mortality's family of tables.
        made_from = vars(grid), fields, model.mortality if k == at.SURVIVAL else None
        source = memo.get(("input", k), made_from, partial(KernelInput.of, build, *fields))
        sources[k] = source.for_rows("host") if host else source

    add(at.POPULATION, grid.persons, model.population)
    add(at.SURVIVAL, partial(grid.survival, model.mortality), *model.mortality.fields)
    add(at.FERTILITY, grid.rates, model.fertility.table)
    add(at.FERTILITY + at.LEVEL, np.asarray, model.fertility.level)
    add(at.SEX_SHARE, np.asarray, model.sex_share)
    add(at.BIRTHS_TO, np.asarray, model.births_to)
    for n, counts in enumerate(chain(*counts_of(model))):
        add(at.COUNTS + 2 * n, grid.counts, counts.table, host=True)
        add(at.COUNTS + 2 * n + at.LEVEL, np.asarray, counts.level)
    if model.emigration_rates:
        add(at.RETENTION, grid.retention, *fields_of(model.emigration_rates))
    if model.per_birth:
        add(at.PER_BIRTH, np.asarray, model.per_birth.table, host=True)
        add(at.PER_BIRTH + at.LEVEL, np.asarray, model.per_birth.level)
        births = model.cohort_births(np.zeros(1, np.int64))[0]
        add(at.COHORT_BIRTHS, np.asarray, model.space.constant(1).map(lambda one: one * births))
    return sources
