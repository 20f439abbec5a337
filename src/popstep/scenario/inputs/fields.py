"""A scenario's labelled tables and levels as fields, by year or by step, with their random paths."""

import re
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep._memo import Value
from popstep.model import Array, Field, Measures, Space
from popstep.model.field import combine_in_slabs
from popstep.scenario.inputs.random_paths import PathToDraw, Walk
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.tables import STAY


@dataclass
class InputFields:
    """`arrays` gains what is made on the way: random paths, and the population as it is stepped."""

    settings: schema.Settings
    space: Space
    arrays: dict[str, xr.DataArray]
    sources: Sources
    outline: object
    """The same object for as long as nothing but the values of levels has changed."""

    def __post_init__(self) -> None:
        self.measures = Measures(self.space, self.settings.run.scheme == "mckendrick")
        self.one, self.years = self.space.constant(1), replace(self.space, step=1)
        self.undrawn: dict[str, PathToDraw] = {}
        for key in self.settings.random.paths if self.settings.random else ():
            sides = [name for side in ("lower", "upper") if (name := f"random.{key}.{side}") in self.arrays]
            bounds = tuple(map(self.arrays.pop, sides))
            self.undrawn[key] = PathToDraw(key, self.settings, self.years, self.sources, bounds)

    def part(self, name: str, keys: str, make: Callable[..., Value], *given: object) -> Value:
        """`make(inputs, *given)`, where the inputs are only those whose keys match the pattern `keys`.

        As it can see no others, it is made again only when one of these changes, or anything `given`.
        """
        arrays = {key: self.arrays[key] for key in _matching(keys, *self.arrays)}
        paths = {key: self.undrawn[key] for key in _matching(keys, *self.undrawn)}

        def made() -> tuple[Value, dict[str, xr.DataArray], set[str]]:
            some = copy(self)
            some.arrays, some.undrawn = dict(arrays), dict(paths)
            return make(some, *given), some.arrays, paths.keys() - some.undrawn.keys()

        made_from = self.outline, self.space, arrays, [path.bounds for path in paths.values()], given
        value, left, drawn = self.sources.reused(("part", name), made_from, made)
        for key in arrays.keys() - left.keys():
            del self.arrays[key]
        self.arrays.update(left)
        for key in drawn:
            del self.undrawn[key]
        return value

    def wants(self, key: str) -> bool:
        return key in self.arrays or key in self.undrawn

    def varies_by(self, key: str, dim: str) -> bool:
        """Whether a level of a whole, such as a total or an e0, is wanted for each sex or region apart."""
        drawn = key in self.undrawn and self.undrawn[key].varies_by(dim)
        if key not in self.arrays:
            return drawn
        if drawn and dim not in self.arrays[key].dims and len(self.space.labels().get(dim, ())) > 1:
            raise InputError(f"random.{key}: the path differs by {dim}, so give {key} by {dim} too.")
        return dim in self.arrays[key].dims

    def yearly(self, key: str, stay: float = np.inf) -> Field:
        """An input whose time axis counts years, whatever the step; for those who came `stay` years ago."""
        array = self.arrays[key]

        def made() -> Field:
            if STAY not in array.dims or STAY in self.space.ensemble:
                return self.years.field(array)
            row = max(0, np.searchsorted(array[STAY], stay, "right") - 1)
            return self.years.field(array.isel({STAY: row}, drop=True))

        return self.sources.memo.get(("yearly", key, stay), (array, self.space), made)

    def yearly_level(self, key: str, default: Field, fitted: Walk | None = None) -> Field:
        """The level as given, else `default`; with its random path if it has one."""
        level = self.yearly(key) if key in self.arrays else default
        if key in self.undrawn:
            if key in self.arrays and {STAY, "age"} & set(self.arrays[key].dims):
                raise InputError(f"random.{key}: a level by age or by years of stay cannot be drawn.")
            level = self.undrawn.pop(key).drawn(level, fitted)
            self.arrays[key] = self.years.array(level)
        return level

    def table(self, key: str) -> Field:
        array = self.arrays[key]
        return self.sources.memo.get(("by step", key), (array, self.space), partial(self.space.field, array))

    def level(self, key: str, default: Field) -> Field:
        """As `yearly_level`, but by step, as `default` is."""
        step = self.space.step
        return self.yearly_level(key, Field(default.values, default.starts * step)).step_means(step)

    def rescaled(self, key: str, own: Field) -> Field:
        """The factor that takes a table from its `own` figure to the level."""
        return ratio(key, self.level(key, own), own)


@lru_cache(maxsize=1024)
def _matching(pattern: str, *keys: str) -> list[str]:
    return [key for key in keys if re.fullmatch(pattern, key)]


def ratio(key: str, wanted: Field, own: Field, remedy: str = "") -> Field:
    """The factor that takes a table's own figure to the level wanted."""

    def divide(level: Array, figure: Array) -> Array:
        if ((figure == 0) & (level != 0)).any():
            cause = f"{key}: the table sums to zero, so it cannot be rescaled to this level. {remedy}"
            raise InputError(cause.rstrip())
        return np.where(figure == 0, 1.0, level / np.where(figure == 0, 1, figure))

    return combine_in_slabs(divide, wanted, own)
