"""Medians and intervals over an ensemble."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from popstep._errors import InputError, require_known
from popstep.results.netcdf import loaded
from popstep.results.variables import INDICATORS, RESERVED, attributes
from popstep.scenario.inputs.random_paths import DRAW
from popstep.tables import STAY

PROBABILITIES = (0.025, 0.1, 0.5, 0.9, 0.975)
_AT_ONCE = 2_000_000
_NOT_MEMBERS = ("quantile", STAY)


def indicators_in(result: xr.Dataset) -> list[str]:
    """The names of a result's indicators: the usual ones, and then its profiles, ratios and the like."""
    usual = [name for name in INDICATORS if name in result]
    own = [
        name
        for name in map(str, result.data_vars)
        if name not in RESERVED and not name.startswith(("input_", "regional_"))
    ]
    return usual + [name for name in own if usual and set(result[name].dims) == set(result[usual[0]].dims)]


def quantiles(
    result: xr.Dataset | xr.DataArray,
    variables: str | Sequence[str] | None = None,
    probabilities: Sequence[float] = PROBABILITIES,
    over: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Quantiles of variables over an ensemble's members, on the new dimension `quantile`.

    `result` is a result, or any Dataset or DataArray with an ensemble's dimensions, such as `rates` gives.
    The default is the median and the 80% and 95% intervals of a result's indicators, or else of every
    variable with members; over the dimension `draw` if there is one, and else over all ensemble dimensions.
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else result.name)
    ensemble = _ensemble(result, [over] if isinstance(over, str) else over or ())
    if over is None:
        over = [DRAW] if DRAW in ensemble else ensemble
    dims = [over] if isinstance(over, str) else list(over)
    names = [variables] if isinstance(variables, str) else list(variables or _usual(result, dims))
    if not ensemble:
        raise InputError("quantiles: the result is a single run, not an ensemble.")
    for given, known, what in ((dims, ensemble, "ensemble dimension"), (names, result.data_vars, "variable")):
        for name in given:
            require_known(name, known, f"quantiles: the result has no {what} '{name}'.")
    if not all(0 <= p <= 1 for p in probabilities):
        raise InputError("quantiles: probabilities lie between 0 and 1.")
    with np.errstate(invalid="ignore"):
        summary = xr.Dataset({name: _in_pieces(result[name], list(probabilities), dims) for name in names})
    summary["quantile"].attrs = {"units": "1", "long_name": "share of members at or below the value"}
    return summary


def _ensemble(data: xr.Dataset, named: Sequence[str]) -> list[str]:
    """The dimensions that tell members apart. Beyond a whole result, their labels or the caller say which."""
    if "converged_year" in data:
        return list(map(str, data["converged_year"].dims))
    found = []
    for dim in map(str, data.dims):
        text = data[dim].attrs.get("long_name")
        is_members = text == attributes(dim)["long_name"] if text else dim not in _NOT_MEMBERS
        if dim in (DRAW, *named) or (is_members and dim not in RESERVED and not dim.startswith("input_")):
            found.append(dim)
    return found


def _usual(data: xr.Dataset, over: Sequence[str]) -> list[str]:
    """A result's indicators; or, of anything else, all the numbers that have members."""
    if "final_population" in data and (names := indicators_in(data)):
        return names
    return [
        str(name)
        for name, array in data.data_vars.items()
        if array.dtype.kind in "biuf" and set(over) & set(array.dims) and not str(name).startswith("input_")
    ]


def _in_pieces(array: xr.DataArray, probabilities: list[float], over: list[str]) -> xr.DataArray:
    """A result may be larger than memory, so it is read a few of its other labels at a time."""
    others = [dim for dim in array.dims if dim not in over and array.sizes[dim] > 1]
    if array.size > _AT_ONCE and others:
        dim, length = others[0], array.sizes[others[0]]
        size = max(1, _AT_ONCE * length // array.size)
        parts = (array.isel({dim: slice(first, first + size)}) for first in range(0, length, size))
        pieces = [_in_pieces(part, probabilities, over) for part in parts]
        return xr.concat(pieces, dim, coords="minimal", compat="override", join="exact")
    array = loaded(array)
    if not (own := [dim for dim in over if dim in array.dims]):
        return array
    # Sorting first is several times faster than NumPy's search for each quantile.
    rest = array.transpose(..., *own)
    values = np.sort(rest.values.reshape(*rest.shape[: -len(own)], -1).astype(float), -1)
    place = np.array(probabilities) * (values.shape[-1] - 1)
    low, high = (values[..., end(place).astype(int)] for end in (np.floor, np.ceil))
    found = np.where(np.isnan(values[..., -1:]), np.nan, low + (high - low) * (place % 1))
    labels = {name: coord for name, coord in rest.coords.items() if not set(coord.dims) & set(own)}
    return xr.DataArray(
        np.moveaxis(found, -1, 0),
        {**labels, "quantile": np.array(probabilities, float)},
        ("quantile", *rest.dims[: -len(own)]),
        attrs=array.attrs,
    )
