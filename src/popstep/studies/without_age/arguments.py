"""Checks and labels for the models that take and return labelled arrays."""

import numpy as np
import xarray as xr

from popstep._errors import InputError, require_known

Described = tuple[object, str, str]


def described(**variables: Described) -> xr.Dataset:
    """A Dataset from the data, the long name and the units of each variable."""
    dataset = xr.Dataset({name: data for name, (data, _, _) in variables.items()})
    for name, (_, long_name, units) in variables.items():
        dataset[name].attrs = {"long_name": long_name, "units": units}
    return dataset


def amounts(values: xr.DataArray, name: str) -> xr.DataArray:
    """`values` as floats, refused with the place of the first that is negative or not finite."""
    values = values.astype(float)
    bad = ~(np.isfinite(values.values) & (values.values >= 0))
    if bad.any():
        cell = values[np.unravel_index(bad.argmax(), bad.shape)]
        place = "".join(f", {dim} {cell[dim].item()}" for dim in values.dims if dim in cell.coords)
        raise InputError(f"{name} must be finite and not negative (found {cell.item():g}{place})")
    return values


def member_dimension(values: xr.DataArray, dim: str | None) -> str:
    """The dimension that lists the populations to pool."""
    if dim is None:
        found = [name for name in ("country", "region") if name in values.dims]
        if len(found) != 1:
            names = ", ".join(map(str, values.dims)) or "none"
            raise InputError(f"say with dim= which dimension lists the populations. Dimensions: {names}.")
        return found[0]
    require_known(dim, values.dims, f"there is no dimension '{dim}'.")
    return dim


def sum_over_detail(values: xr.DataArray, dim: str) -> xr.DataArray:
    """Sum over group, sex and age, unless one of them is the dimension to pool."""
    detail = [name for name in ("group", "sex", "age") if name in values.dims and name != dim]
    return values.sum(detail, skipna=False)
