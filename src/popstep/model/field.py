"""Inputs as plain arrays that broadcast over ensemble members and steps without being copied."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod

import numpy as np
import xarray as xr

from popstep.model import limits
from popstep.model.axes import AXES, GROUP, REGION, TIME, Array, Index, Steps

_HUGE = 10_000_000


@dataclass(frozen=True)
class Field:
    """Values on the axes (*ensemble, time, region, group, sex, age), each of full length or of length 1."""

    values: Array
    starts: Index
    """The step from which each row of the time axis holds. The first is 0; the last holds for ever."""

    def rows(self, steps: Steps) -> Index:
        """The time row in force at each step."""
        return np.searchsorted(self.starts, np.atleast_1d(steps), side="right") - 1

    def variants(self, members: Index, shape: tuple[int, ...]) -> Index:
        """For members numbered through an ensemble of `shape`, their place on the first axis of `flat`."""
        own = self.values.shape[:TIME]
        if prod(own) == 1:
            return np.zeros(len(members), np.int64)
        return np.ravel_multi_index(np.unravel_index(members, shape), own, mode="clip")

    @property
    def flat(self) -> Array:
        """The values with all ensemble axes as one."""
        return self.values.reshape(-1, *self.values.shape[TIME:])

    def take(self, members: Index, shape: tuple[int, ...], steps: Steps) -> Array:
        """Values on (member, step, region, group, sex, age); an axis that does not vary has length 1."""
        values = self.flat
        if len(values) > 1:
            values = values[self.variants(members, shape)]
        return values[:, self.rows(steps)] if len(self.starts) > 1 else values

    def map(self, function: Callable[[Array], Array]) -> "Field":
        return Field(function(self.values), self.starts)

    def first(self) -> "Field":
        """The first row, for ever."""
        return Field(self.values.take([0], TIME), self.starts[:1])

    def of_group(self, group: int) -> "Field":
        return self.map(lambda values: values.take([group % values.shape[GROUP]], GROUP))

    def step_starts(self, step: int) -> "Field":
        """A field by year as one by step, for what is measured as a step starts."""
        starts = np.unique(-(-self.starts // step))
        return self if step == 1 else Field(self.values.take(self.rows(starts * step), TIME), starts)

    def step_means(self, step: int, geometric: bool = False) -> "Field":
        """A field by year as one by step: each step takes the mean of its years."""
        if not (self.starts % step).any():
            return Field(self.values, self.starts // step)
        starts = np.union1d(self.starts // step, -(-self.starts // step))
        first, *later = (self.rows(starts * step + year) for year in range(step))
        base = self.values.take(first, TIME)
        # As differences from the first year, so that a step without change keeps its value to the bit.
        if geometric:
            logs = np.log(np.maximum(self.values, 1e-300))
            change = sum(logs.take(rows, TIME) - logs.take(first, TIME) for rows in later)
            return Field(np.minimum(base * np.exp(change / step), self.values.max()), starts)
        return Field(base + sum(self.values.take(rows, TIME) - base for rows in later) / step, starts)


@dataclass(frozen=True)
class Schedule:
    """A table and the factor that its levels put on it. Kept apart, a level per member stays one number."""

    table: Field
    level: Field
    key: str = ""
    """The section of the scenario that it comes from."""
    everyone: bool = False
    """Whether its departures are taken from all groups in proportion."""

    @property
    def stream(self) -> str:
        return self.key.rpartition(".")[2]


def fields_of(schedules: Iterable[Schedule]) -> list[Field]:
    """Each one's table and then its level."""
    return [field for one in schedules for field in (one.table, one.level)]


def _on_common_steps(fields: tuple[Field, ...]) -> tuple[list[Array], Index]:
    starts = reduce(np.union1d, [field.starts for field in fields])
    lead = np.broadcast_shapes(*[field.values.shape[:TIME] for field in fields])
    limits.refuse_many(prod(lead) * len(starts), "sweep", "values of a level, by member and year,")
    fits = 1, len(starts)
    arrays = [f.values if len(f.starts) in fits else f.values.take(f.rows(starts), TIME) for f in fields]
    return arrays, starts


def combine(function: Callable[..., Array], *fields: Field) -> Field:
    """`function` of the fields' values, on every step at which any of them changes."""
    arrays, starts = _on_common_steps(fields)
    return Field(function(*arrays), starts)


def combine_in_pieces(function: Callable[..., Array], *fields: Field) -> Field:
    """As `combine`, a few members and years at a time, for a function that sums over age."""
    arrays, starts = _on_common_steps(fields)
    lead = np.broadcast_shapes(*[array.shape[:REGION] for array in arrays])
    views = [np.broadcast_to(array, lead + array.shape[REGION:]) for array in arrays]
    size = max(1, 100_000 // max(prod(array.shape[REGION:]) for array in arrays))
    pieces = []
    for first in range(0, prod(lead), size):
        index = np.unravel_index(np.arange(first, min(first + size, prod(lead))), lead)
        pieces.append(function(*[view[index] for view in views]))
    values = np.concatenate(pieces)
    return Field(values.reshape(lead + values.shape[1:]), starts)


def combine_in_slabs(function: Callable[..., Array], *fields: Field, size: int = 200_000) -> Field:
    """As `combine`, for about `size` values of whole members at a time, to keep large levels' work small."""
    arrays, starts = _on_common_steps(fields)
    lead = np.broadcast_shapes(*[array.shape[:TIME] for array in arrays])
    members = max(1, size // max(prod(array.shape[TIME:]) for array in arrays))
    if prod(lead) <= members:
        return Field(function(*arrays), starts)
    axis = next(k for k in range(len(lead)) if prod(lead[k + 1 :]) <= members)
    count, values = members // prod(lead[axis + 1 :]), None
    for *outer, part in np.ndindex(*lead[:axis], -(-lead[axis] // count)):
        box = (*[slice(i, i + 1) for i in outer], slice(part * count, (part + 1) * count))
        slab = function(
            *[a[tuple(s if n > 1 else slice(1) for s, n in zip(box, a.shape, strict=False))] for a in arrays]
        )
        values = np.empty(lead + slab.shape[TIME:]) if values is None else values
        values[box] = slab
    assert values is not None
    return Field(values, starts)


def stack(fields: list[Field], axis: int) -> Field:
    """The fields one after another along `axis`."""

    def join(*arrays: Array) -> Array:
        shape = np.max([array.shape for array in arrays], axis=0)
        whole = []
        for array in arrays:
            shape[axis] = array.shape[axis]
            whole.append(np.broadcast_to(array, tuple(shape)))
        return np.concatenate(whole, axis=axis)

    return combine(join, *fields)


@dataclass(frozen=True)
class Space:
    """The labels of a scenario's axes, and the passage between labelled arrays and fields."""

    start: int
    step: int
    ages: Index
    sexes: tuple[str, ...]
    groups: tuple[str, ...]
    regions: tuple[str, ...]
    """Empty for a scenario without regions."""
    ensemble: Mapping[str, np.ndarray]
    host: int
    """The group that migrants join, unless their table says otherwise."""
    foreign: tuple[int, ...]
    """The groups that count as foreign-born."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.ensemble.values())

    @cached_property
    def members(self) -> int:
        return prod(self.shape)

    @property
    def cells(self) -> tuple[int, int, int, int]:
        """The shape of one member's population."""
        return max(1, len(self.regions)), len(self.groups), len(self.sexes), len(self.ages)

    def labels(self) -> dict[str, np.ndarray]:
        """The coordinates of every axis but the year."""
        axes = {"region": self.regions, "group": self.groups, "sex": self.sexes}
        named = {name: np.array(labels) for name, labels in axes.items() if labels}
        return {**self.ensemble, **named, "age": self.ages}

    def describe(self, member: int) -> str:
        """A member by its labels, such as `country=Italy, fertility_tfr=1.4`."""
        place = np.unravel_index(member, self.shape)
        return ", ".join(
            f"{name}={self.ensemble[name][i]}" for name, i in zip(self.ensemble, place, strict=True)
        )

    def chunks(self, size: int) -> Iterator[Index]:
        """The members' numbers, at most `size` and at least one at a time."""
        for first in range(0, self.members, max(1, size)):
            yield np.arange(first, min(first + max(1, size), self.members))

    def boxes(self, members: range) -> Iterator[tuple[int, tuple[slice, ...]]]:
        """A run of members as rectangles of the ensemble, each with the number of its first member."""
        first, shape = members.start, self.shape
        if not shape:
            yield 0, ()
        while shape and (left := members.stop - first):
            index = [int(i) for i in np.unravel_index(first, shape)]
            axis = next(
                k for k in range(len(shape)) if not any(index[k + 1 :]) and prod(shape[k + 1 :]) <= left
            )
            inner = prod(shape[axis + 1 :])
            count = min(left // inner, shape[axis] - index[axis])
            lengths = [*[1] * axis, count, *shape[axis + 1 :]]
            yield first, tuple(slice(i, i + n) for i, n in zip(index, lengths, strict=True))
            first += count * inner

    def constant(self, value: float) -> Field:
        return Field(np.full((1,) * (len(self.shape) + len(AXES)), float(value)), np.zeros(1, np.int64))

    def field(self, array: xr.DataArray) -> Field:
        """A labelled array whose labels are this space's. Moves take the region axis."""
        place = "move" if "move" in array.dims else "region"
        age = "age at start" if "age at start" in array.dims else "age"
        order = [*self.ensemble, "year", place, "group", "sex", age, "node"]
        values = array.values.transpose([array.dims.index(dim) for dim in order if dim in array.dims])
        shape = [array.sizes.get(dim, 1) for dim in order]
        values = values.reshape(*shape[:-2], shape[-2] * shape[-1])
        years = array["year"].values if "year" in array.dims else np.array([self.start])
        starts = np.maximum(0, years - self.start)
        starts[0] = 0
        keep = np.append(np.diff(starts) > 0, True)
        values, starts = (values, starts) if keep.all() else (values.compress(keep, TIME), starts[keep])
        if len(starts) > 1:
            by_time = np.moveaxis(values, TIME, 0)
            keep = np.append(True, (by_time[1:] != by_time[:-1]).any(axis=tuple(range(1, values.ndim))))
            # A copy of a huge level costs more than a few rows that repeat.
            if not keep.all() and (values.size < _HUGE or keep.mean() < 0.5):
                values, starts = values.compress(keep, TIME), starts[keep]
        return Field(np.ascontiguousarray(values, np.float64), starts.astype(np.int64)).step_means(self.step)

    def array(self, field: Field) -> xr.DataArray:
        """A field with its labels, and without the axes that it does not vary on."""
        labels = {**self.labels(), "year": self.start + self.step * field.starts}
        axes = zip([*self.ensemble, *AXES], field.values.shape, strict=True)
        sizes = {dim: size for dim, size in axes if size > 1 or len(self.ensemble.get(dim, ())) == 1}
        return xr.DataArray(
            field.values.reshape(list(sizes.values())), {dim: labels[dim] for dim in sizes}, list(sizes)
        )
