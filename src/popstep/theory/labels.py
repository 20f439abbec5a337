"""The theory's arrays as labelled Datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from popstep.scenario.field import Space
from popstep.scenario.variables import attributes


def unit_dims(space: Space) -> tuple[str, ...]:
    return ("region", "group") if space.regions else ("group",)


def labelled(
    space: Space, variables: Mapping[str, tuple[Any, ...]], coords: Mapping[str, Any] | None = None
) -> xr.Dataset:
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
        attrs = (
            dict(zip(("units", "long_name"), description, strict=True)) if description else attributes(name)
        )
        data[name] = xr.Variable(dims, np.reshape(values, [labels[dim].size for dim in dims]), attrs)
    used = {dim for variable in data.values() for dim in variable.dims}
    return xr.Dataset(data, {name: values for name, values in labels.items() if name in used})
