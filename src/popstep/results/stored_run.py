"""A result read a few members at a time, on the theory's axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import Array, Index, Space
from popstep.results.netcdf import NETCDF_LOCK

_ORDER = ("year", "region", "group", "sex", "age")


@dataclass(frozen=True)
class StoredRun:
    result: xr.Dataset
    space: Space
    keep: str

    @cached_property
    def years(self) -> Index:
        """The stored years, which must be those of the whole run."""
        if "year" not in self.result.dims:
            raise InputError("the result has no years. Give the whole run, not a selection.")
        space, years = self.space, np.asarray(self.result["year"].values)
        whole = np.arange(space.start, years[-1] + 1, space.step)
        if not len(whole) or not np.array_equal(years, whole[-1:] if self.keep == "final" else whole):
            raise InputError(
                "the result's years are not those of its run. Give the whole run, not a selection."
            )
        return years

    @property
    def steps(self) -> int:
        return int(self.years[-1] - self.space.start) // self.space.step

    def read(self, name: str, members: Index, years: slice = slice(None)) -> Array:
        """A variable on (member, year, region, group, sex, age), without the axes that it cannot have."""
        if name not in self.result:
            raise InputError(f"the variable '{name}' is missing from the result.")
        space, variable, pieces = self.space, self.result.variables[name], []
        if "year" in variable.dims:
            variable = variable.isel(year=years)
        for _, box in space.boxes(range(members[0], members[-1] + 1)):
            with NETCDF_LOCK:
                piece = variable.isel(
                    dict(zip(space.ensemble, box, strict=True)), missing_dims="ignore"
                ).compute()
            own = [dim for dim in _ORDER if dim in piece.dims or (dim == "region" and "group" in piece.dims)]
            sizes = {dim: part.stop - part.start for dim, part in zip(space.ensemble, box, strict=True)}
            if foreign := set(piece.dims) - {*sizes, *own}:
                raise InputError(f"'{name}' has the dimension '{foreign.pop()}', which the inputs lack.")
            values = piece.set_dims({**sizes, **{dim: piece.sizes.get(dim, 1) for dim in own}}).values
            pieces.append(values.reshape(int(np.prod(list(sizes.values()))), *values.shape[len(sizes) :]))
        return np.concatenate(pieces, dtype=np.float64)

    def axes(self, count: int, years: Index | None = None) -> dict[str, np.ndarray]:
        """The labels of the first `count` of region, group, sex and age, after any years."""
        labels = self.space.labels()
        own = {name: labels.get(name, np.array([])) for name in _ORDER[1 : count + 1]}
        return own if years is None else {"year": years, **own}
