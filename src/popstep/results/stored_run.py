"""A result read a few members at a time, on the theory's axes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import AXES, Array, Index, Space
from popstep.results.netcdf import NETCDF_LOCK
from popstep.results.variables import FORMAT

_ORDER = ("year", "stream", "region", "group", "years_since_arrival", "sex", "age")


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
    def format(self) -> int:
        return int(self.result.attrs.get("popstep_format", FORMAT))

    @property
    def steps(self) -> int:
        return int(self.years[-1] - self.space.start) // self.space.step

    def read(self, name: str, members: Index, years: slice = slice(None)) -> Array:
        """A variable on (member, year, stream, region, group, sex, age), less the axes that it cannot have.

        The `members` are consecutive. The values may be the result's own, and so are read-only.
        """
        dims, values = self._values(name, members, years)
        if "group" in dims and "region" not in dims:
            values = values[(slice(None),) * (1 + dims.index("group")) + (None,)]
        values = np.asarray(values, np.float64).view()
        values.flags.writeable = False
        return values

    def _values(self, name: str, members: Index, years: slice) -> tuple[Sequence[str], Array]:
        if name not in self.result.variables:
            raise InputError(f"the variable '{name}' is missing from the result.")
        space, variable, pieces = self.space, self.result.variables[name], []
        own = [dim for dim in _ORDER if dim in variable.dims and dim not in space.ensemble]
        if foreign := set(variable.dims) - {*space.ensemble, *own}:
            raise InputError(f"'{name}' has the dimension '{foreign.pop()}', which the inputs lack.")
        order = [variable.dims.index(dim) for dim in (*space.ensemble, *own) if dim in variable.dims]
        for _, box in space.boxes(range(members[0], members[-1] + 1)):
            parts: dict[Hashable, slice] = {"year": years, **dict(zip(space.ensemble, box, strict=True))}
            with NETCDF_LOCK:
                values = variable[tuple(parts.get(dim, slice(None)) for dim in variable.dims)].values
            values, sizes = values.transpose(order), [part.stop - part.start for part in box]
            rest = values.shape[values.ndim - len(own) :]
            if lacking := [axis for axis, dim in enumerate(space.ensemble) if dim not in variable.dims]:
                values = np.broadcast_to(np.expand_dims(values, lacking), (*sizes, *rest))
            pieces.append(values.reshape(prod(sizes), *rest))
        return own, pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    @cached_property
    def _labels(self) -> dict[str, np.ndarray]:
        labels = self.space.labels()
        return {name: labels.get(name, np.array([])) for name in AXES[1:]}

    def axes(self, count: int, years: Index | None = None) -> dict[str, np.ndarray]:
        """The labels of the first `count` of region, group, sex and age, after any years."""
        own = dict(list(self._labels.items())[:count])
        return own if years is None else {"year": years, **own}


@dataclass(frozen=True)
class BlockRun(StoredRun):
    """A block of members as the engine has it: each variable's own dimensions, and its values by member."""

    outputs: Mapping[str, tuple[tuple[str, ...], Array]]
    first_member: int
    last_step: int

    @cached_property
    def years(self) -> Index:
        whole = self.space.start + self.space.step * np.arange(self.last_step + 1)
        return whole[-1:] if self.keep == "final" else whole

    def _values(self, name: str, members: Index, years: slice) -> tuple[Sequence[str], Array]:
        dims, values = self.outputs[name]
        values = values[members[0] - self.first_member :][: len(members)]
        return dims, values[:, years] if "year" in dims else values
