"""Seeded random paths round a level: autoregressive, a random walk, or within given bounds."""

import zlib
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError, require_known
from popstep.demography import deviations
from popstep.model import REGION, SEX, TIME, Array, Field, Space, combine, limits
from popstep.model.field import combine_in_slabs
from popstep.scenario.inputs.levels import bounds_of, kind_of
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import dimension_of
from popstep.scenario.keys.ends import RANDOM_UNTIL

DRAW = "draw"
SOURCES = ("fertility", "mortality", "migration")
_CARRIED = {"fertility": 0.99, "mortality": 1.0, "migration": 0.9, "other": 0.9}
"""The default autocorrelation within bounds. docs/uncertainty.md says how it was chosen."""
_ROUNDING = 0.05
"""The level may lie outside its bounds by this share of their distance."""


def source_of(key: str) -> str:
    """Which of the `SOURCES` of change a level belongs to, or "other"."""
    if key.startswith((*schema.MIGRATIONS, "moves")):
        return "migration"
    return next((name for name in SOURCES if key.startswith(name) or kind_of(key).startswith(name)), "other")


@dataclass(frozen=True)
class Walk:
    """A walk's yearly step and the error of its drift; and the years that it has walked at the start."""

    sd: Field
    drift_sd: Field
    age: int
    until: int | None
    correlation: dict[str, float]


@dataclass(frozen=True)
class PathToDraw:
    """The random path of one level, by year.

    Each key has its own stream, as has each member with deviations of its own. So a draw's path does not
    depend on how many draws, keys or such members there are.
    """

    key: str
    settings: schema.Settings
    space: Space
    sources: Sources
    bounds: tuple[xr.DataArray, ...]

    @cached_property
    def random(self) -> schema.Random:
        assert self.settings.random is not None
        return self.settings.random

    @property
    def keys(self) -> schema.RandomPath:
        return self.random.paths[self.key]

    def varies_by(self, dim: str) -> bool:
        """Whether the bounds or the deviations differ along `dim`, so that the level must."""
        return any(dim in bound.dims for bound in self.bounds) or self.keys.correlation.get(dim, 1) < 1

    def note(self, text: str) -> None:
        self.sources.note(f"random.{self.key}", text)

    def years(self, latest: int | None = None) -> int:
        until = self.settings.run.until if self.random.until is None else self.random.until
        if until == "converged" and latest is None:
            raise InputError(
                "random.until: give the year at which the random paths stop, or give run.until a year."
            )
        if until != "converged" and self.random.until is None:
            self.sources.ends[RANDOM_UNTIL] = until
        if self.random.until == self.space.start != self.settings.run.until:
            self.sources.doubt(RANDOM_UNTIL, "The paths stop in the year in which they start.")
        if latest is not None:
            until = latest if until == "converged" else min(until, latest)
        return int(max(0, until - self.space.start) + 1)

    def drawn(self, level: Field, fitted: Walk | None = None) -> Field:
        """`level` with the deviations. A `fitted` walk stands in for the keys that are left out."""
        if self.bounds:
            drawn = self.within_bounds(level)
        elif self.keys.kind == "walk" or fitted:
            drawn = self.walk(level, fitted)
        elif (sd := self.keys.sd) is None:
            raise InputError(f"random.{self.key}.sd: this is required, unless lower and upper are given.")
        else:
            memory = 0.9 if self.keys.autocorrelation is None else float(self.keys.autocorrelation)
            deviation = deviations.autoregressive(self.shocks(self.years(), {}), TIME, sd, memory)
            drawn = self.added(level, deviation)
        if self.key.endswith(("e0", "mortality_factor")) and not drawn.values.all():
            cause = "lower: this" if self.bounds else f"sd: {self.keys.sd:g}"
            raise InputError(f"random.{self.key}.{cause} takes some paths down to zero.")
        return drawn

    def added(self, level: Field, deviation: Array) -> Field:
        def add(centre: Array, offset: Array) -> Array:
            return np.clip(centre + offset, *bounds_of(self.key))

        return combine_in_slabs(add, level, Field(deviation, np.arange(deviation.shape[TIME])))

    def walk(self, level: Field, fitted: Walk | None) -> Field:
        keys, space, years = self.keys, self.space, self.years(fitted.until if fitted else None)
        if keys.autocorrelation is not None:
            raise InputError(f"random.{self.key}.autocorrelation: a random walk has none.")
        if fitted is None and keys.sd is None:
            raise InputError(f"random.{self.key}.sd: give the standard deviation of a year's step.")
        fitted = fitted or Walk(space.constant(0), space.constant(0), 0, None, {})
        sd, drift_sd = (
            (field if number is None else space.constant(number)).values
            for field, number in ((fitted.sd, keys.sd), (fitted.drift_sd, keys.drift_sd))
        )
        shocks = self.shocks(years + 1, self.apart() | fitted.correlation)
        drift = np.array(keys.drift or 0.0)
        return self.added(level, deviations.random_walk(shocks, TIME, sd, drift, drift_sd, fitted.age))

    def within_bounds(self, level: Field) -> Field:
        keys, years = self.keys, self.years()
        coverage = keys.coverage or 0.8
        if keys.coverage is None:
            self.note("No coverage was given: the bounds are taken for an 80% interval.")
        fields = level, *map(self.space.field, self.bounds)
        starts = reduce(np.union1d, [field.starts for field in fields], np.arange(years))
        median, lower, upper = (
            Field(field.values.take(field.rows(starts), TIME), starts) for field in fields
        )
        self.refuse_crossing(median, lower, upper)
        shocks, memory = self.shocks(years, self.apart()), self.memory(combine(np.subtract, upper, lower))
        for dim in ("sex", "region"):
            if self.varies_by(dim) and dim not in keys.correlation and len(self.space.labels()[dim]) > 1:
                self.note(f"Every {dim} has the same shocks. Set correlation.{dim} below 1 to part them.")

        def draw(median: Array, lower: Array, upper: Array, shocks: Array, memory: Array) -> Array:
            below, above = np.maximum(median - lower, 0), np.maximum(upper - median, 0)
            values = deviations.within_bounds(shocks, TIME, below, above, coverage, memory)
            return np.clip(median + values, *bounds_of(self.key))

        # As a field of one row, the shocks are passed on with the years that they have.
        return combine_in_slabs(draw, median, lower, upper, Field(shocks, starts[:1]), memory)

    def memory(self, widths: Field) -> Field:
        """The share of a deviation that is carried to the next year."""
        if (given := self.keys.autocorrelation) is None:
            given = _CARRIED[source_of(self.key)]
            self.note(f"No autocorrelation was given: {given:g} of a deviation is carried to the next year.")
        if given != "implied":
            return self.space.constant(given)
        early = widths.values.take(widths.rows(np.arange(10)), TIME)
        if len(widths.starts) < 10 or (early <= 0).any() or not np.ptp(early, TIME).any():
            raise InputError(
                f'random.{self.key}.autocorrelation: "implied" needs bounds that are apart, and change, in '
                "the run's first ten years. Give a number."
            )
        found = deviations.implied_autocorrelation(early, TIME)
        ends = " to ".join(dict.fromkeys(f"{end:g}" for end in (found.min(), found.max())))
        self.note(f"The widening of the bounds implies an autocorrelation of {ends}.")
        return Field(found, widths.starts[:1])

    def refuse_crossing(self, median: Field, lower: Field, upper: Field) -> None:
        """The bounds must have the level between them."""
        middle, low, high = np.broadcast_arrays(median.values, lower.values, upper.values)
        outside = np.maximum(low - middle, middle - high) - 1e-9 * abs(middle)
        if (wrong := (outside > _ROUNDING * (high - low)) & (outside > 0)).any():
            where = self.space.array(Field(wrong, median.starts))
            place = where.isel(where.argmax(...)).coords if where.ndim else {}
            at = "".join(f", {dim} {label.item()}" for dim, label in place.items())
            raise InputError(
                f"random.{self.key}{at}: the level, {middle[wrong][0]:g}, is the median, and should lie "
                f"between lower, {low[wrong][0]:g}, and upper, {high[wrong][0]:g}."
            )
        if (outside > 0).any():
            self.note(f"{(outside > 0).sum():,} bounds lie just past the level, and were moved to it.")

    def apart(self) -> dict[str, float]:
        """Members that a sweep makes are variants, and share their shocks. Others are other populations."""
        shared = {DRAW, *map(dimension_of, self.settings.sweep)}
        return {dim: 0.0 for dim in self.space.ensemble if dim not in shared}

    def shocks(self, years: int, defaults: dict[str, float]) -> Array:
        """Standard normal, on a field's axes. An axis along which all share them has length 1."""
        space, correlation = self.space, defaults | self.keys.correlation
        axes = {dim: axis for axis, dim in enumerate(space.ensemble)} | {"region": REGION, "sex": SEX}
        labels, shape = space.labels(), [1] * len(space.shape) + [years, 1, 1, 1, 1]
        known = [dim for dim in axes if dim in labels and dim != DRAW and (dim != "sex" or self.by_sex)]
        for dim, value in correlation.items():
            require_known(dim, known, f"random.{self.key}.correlation: this level cannot vary by '{dim}'.")
            if value * (len(labels[dim]) - 1) < -1:
                raise InputError(
                    f"random.{self.key}.correlation.{dim}: {len(labels[dim])} paths cannot all have a "
                    f"correlation below {-1 / (len(labels[dim]) - 1):.3g} with each other."
                )
            shape[axes[dim]] = len(labels[dim]) if value < 1 else 1
        own = [dim for dim in space.ensemble if correlation.get(dim, 1) < 1]
        shape[axes[DRAW]] = self.random.draws
        limits.refuse_many(prod(shape), "random.draws", "values, by draw and year,")
        shocks = np.empty(shape)
        streams = np.moveaxis(shocks, [axes[dim] for dim in (*own, DRAW)], range(len(own) + 1))
        for member in np.ndindex(streams.shape[: len(own)]):
            names = self.key, *[str(labels[dim][i]) for dim, i in zip(own, member, strict=True)]
            seeds = [self.random.seed, *[zlib.crc32(name.encode()) for name in names]]
            streams[member] = np.random.default_rng(seeds).standard_normal(streams.shape[len(own) :])
        for dim, value in correlation.items():
            if value not in (0, 1):
                deviations.correlate(shocks, axes[dim], value)
        return shocks

    @property
    def by_sex(self) -> bool:
        return self.key in ("mortality.e0", "mortality.k_shift")
