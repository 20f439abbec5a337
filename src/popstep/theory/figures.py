"""The theory's arrays, worked out a few members at a time, as labelled Datasets."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from popstep.model import Array, Index, Space
from popstep.results.variables import attributes

Figures = dict[str, tuple[Any, ...]]
"""Dimensions, values, units and long name by variable."""
Labels = Mapping[str, np.ndarray | xr.Variable]


def unit_dims(space: Space) -> tuple[str, ...]:
    return ("region", "group") if space.regions else ("group",)


def label(name: str, values: ArrayLike, units: str, long_name: str) -> xr.Variable:
    """The labels of a dimension that a study adds."""
    return xr.Variable(name, values, {"units": units, "long_name": long_name})


def in_units(array: xr.DataArray, units: str, long_name: str) -> xr.DataArray:
    return array.drop_attrs(deep=False).assign_attrs(units=units, long_name=long_name)


def labelled(space: Space, variables: Figures, coords: Labels | None = None) -> xr.Dataset:
    """A Dataset from (dimensions, values) or (dimensions, values, units, long name) by variable.

    The values have the members on one leading axis, and may have axes of length 1 that the dimensions leave
    out. The result's own variables need no description. `coords` adds labels: Variables, if they are new.
    """
    labels = {**space.labels(), **(coords or {})}
    labels = {
        name: values if isinstance(values, xr.Variable) else xr.Variable(name, values, attributes(name))
        for name, values in labels.items()
    }
    data = {}
    for name, (dims, values, *description) in variables.items():
        dims = (*space.ensemble, *dims)
        attrs = {"units": description[0], "long_name": description[1]} if description else attributes(name)
        data[name] = xr.Variable(dims, np.reshape(values, [labels[dim].size for dim in dims]), attrs)
    used = {dim for variable in data.values() for dim in variable.dims}
    return xr.Dataset(data, {name: values for name, values in labels.items() if name in used})


def joined(pieces: list[dict[str, Array]]) -> dict[str, Array]:
    """The figures of some members at a time, as those of all."""
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def over_members(
    space: Space, values_per_member: int, figures: Callable[[Index], Figures], coords: Labels | None = None
) -> xr.Dataset:
    """The `figures` of a few members at a time, as one Dataset. A first axis of length 1 serves them all."""
    pieces = []
    for members in space.chunks(2_000_000 // values_per_member):
        found = figures(members)
        # Copies, since a view of one year would keep every year of every member in memory.
        copies = ((name, np.array(values)) for name, (_, values, *_) in found.items())
        pieces.append({name: np.broadcast_to(one, (len(members), *one.shape[1:])) for name, one in copies})
    whole = joined(pieces)
    variables = {name: (dims, whole[name], *rest) for name, (dims, _, *rest) in found.items()}
    return labelled(space, variables, coords)
