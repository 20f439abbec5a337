"""Tables given in Python: a DataArray, or a function of age."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.demography import piecewise
from popstep.model import Index, limits
from popstep.scenario.inputs.blanks import marked_blank
from popstep.tables import STAY, Request, Table

MEASURES = ("mx", "qx", "lx", "Lx", "Sx")
_SIGNED = ("net_migration", "level", "profile")


def place(array: xr.DataArray, where: np.ndarray) -> str:
    """The labels of the first cell at which `where` is true."""
    index = np.unravel_index(np.argmax(where), where.shape)
    return ", ".join(f"{dim} {array[dim].values[i]}" for dim, i in zip(array.dims, index, strict=True))


def refuse_cells(array: xr.DataArray, where: np.ndarray, key: str, cause: str) -> None:
    if where.any():
        at = f" at {place(array, where)}" if array.ndim else ""
        raise InputError(f"{key}: the value{at} {cause} (found {array.values[where].flat[0]:g}).")


def from_array(array: object, request: Request) -> Table:
    """A DataArray checked, and put in the form in which the readers give a file."""
    key, role = request.key, request.role
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{key}.data: should be an xarray DataArray, not {type(array).__name__}.")
    if array.dtype.kind not in "fiu" or not array.size:
        raise InputError(f"{key}: the DataArray should hold numbers.")
    if request.age_definition is None and array.attrs.get("age_definition") in ("reached", "at_start"):
        request = replace(request, age_definition=array.attrs["age_definition"])
    blank = marked_blank(array, key)
    if role == "moves":
        array = _pairs(array, key)
    if request.dated and "year" in array.coords and array["year"].dtype.kind in "fiu":
        array = array.assign_coords(year=array["year"] + request.shift)
    array = _select(array, request)
    for dim in {"year", "age", "sex", "group", "region", STAY} & set(map(str, array.dims)):
        array = _labelled(array, dim, key)
    if "sex" in array.dims and request.sexes and set(array["sex"].values) - set(request.sexes):
        array = array.isel(sex=np.isin(array["sex"].values, request.sexes))
    if role == "population" and "year" in array.dims and not request.all_years:
        years = array["year"].values
        if len(years) > 1 and request.start not in years:
            raise InputError(f"{key}: no population for run.start = {request.start}. {suggest('', years)}")
        array = array.isel(year=int(np.argmax(years == request.start)))
    kept = {*array.dims, "origin", "destination", "age_width"}
    array = array.drop_vars([name for name in array.coords if name not in kept or not array[name].ndim])
    measure = request.measure or (str(array.name) if role == "mortality" and array.name in MEASURES else None)
    array = array.astype(float, copy=False)
    array = array.copy(data=array.values * request.unit) if request.unit else array
    wrong = np.isinf(array.values) if request.gaps else ~np.isfinite(array.values)
    refuse_cells(array, wrong, key, "is missing or not finite")
    if role not in _SIGNED:
        refuse_cells(array, array.values < 0, key, "is negative")
    if role == "mortality" and measure is None:
        raise InputError(f"{key}.measure: say which of {', '.join(MEASURES)} the DataArray holds.")
    if measure in ("qx", "Sx"):
        refuse_cells(array, array.values > 1, key, "is a probability above 1")
    if "age" in array.dims and "age_width" not in array.coords:
        array = array.assign_coords(age_width=("age", _widths(array["age"].values, request)))
    return Table(array, "a DataArray", measure, age_definition=request.age_definition, blank=blank)


def _select(array: xr.DataArray, request: Request) -> xr.DataArray:
    for dim, label in request.select.items():
        try:
            array = array.sel({dim: label})
        except (KeyError, ValueError, TypeError):
            raise InputError(f"{request.key}.select: the DataArray has no {dim} {label!r}.") from None
    return array


def _labelled(array: xr.DataArray, dim: str, key: str) -> xr.DataArray:
    if dim not in array.coords:
        raise InputError(f"{key}: the dimension '{dim}' needs labels.")
    labels = array[dim].values
    if dim == "age" and "birth" in labels.tolist():
        labels = np.array(
            [-1 if age == "birth" else int(age) if str(age).isdigit() else np.nan for age in labels]
        )
    if dim == STAY and labels.dtype.kind in "OU":
        labels = np.array([int(text) if (text := str(n).rstrip("+")).isdigit() else np.nan for n in labels])
    if dim in ("year", "age", STAY):
        if (
            labels.dtype.kind not in "fiu"
            or not np.isfinite(labels).all()
            or (labels != labels.round()).any()
        ):
            raise InputError(f"{key}: the labels of '{dim}' should be whole numbers.")
        labels = labels.astype(np.int64)
    else:
        labels = np.array([str(label) for label in labels])
    unique, counts = np.unique(labels, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{key}: {dim} {unique[counts.argmax()]} appears more than once.")
    if dim == "sex" and (unknown := set(labels) - {"female", "male"}):
        raise InputError(f"{key}: unknown sex '{min(unknown)}'. The sexes are female and male.")
    array = array.assign_coords({dim: labels})
    in_order = dim in ("group", "region") or (labels == unique).all()
    return array if in_order else array.isel({dim: np.argsort(labels)})


def _widths(ages: Index, request: Request) -> np.ndarray:
    if ages[0] == -1 and len(ages) > 1 and request.age_definition == "at_start":
        return np.append(1.0, _widths(ages[1:], request))
    if ages[0] < 0:
        raise InputError(f"{request.key}: age {ages[0]} is negative.")
    limits.refuse_above(ages[-1], limits.MAX_AGE, request.key, "years of age")
    gaps = np.diff(ages).astype(float)
    # Abridged tables split the first group; any other uneven spacing could as well be a missing age.
    regular = gaps[2:] if list(ages[:3]) == [0, 1, 5] else gaps
    if len(regular) and (regular != regular.min()).any():
        before = ages[len(gaps) - len(regular) + np.argmax(regular != regular.min())]
        raise InputError(
            f"{request.key}: age {before + regular.min():g} is missing. "
            "If the groups are uneven, give their widths in the coordinate 'age_width'."
        )
    is_open = request.role in ("population", "mortality")
    return np.append(gaps, np.inf if is_open else gaps[-1] if len(gaps) else 1.0)


def _pairs(array: xr.DataArray, key: str) -> xr.DataArray:
    """Moves on the one dimension `move`, without the pairs that nobody takes."""
    if {"origin", "destination"} <= set(array.dims):
        array = array.stack(move=("origin", "destination")).reset_index("move")
        others = [dim for dim in array.dims if dim != "move"]
        array = array.isel(move=(array != 0).any(others).values)
    if "move" not in array.dims or not {"origin", "destination"} <= set(array.coords):
        raise InputError(f"{key}: the DataArray needs the dimensions 'origin' and 'destination'.")
    return array


def between_years(key: str, path: xr.DataArray, start: int) -> xr.DataArray:
    """Every year from `start` on: linear between the years given, flat outside."""
    knots = path["year"].values
    if 0 <= knots[-1] < 100 and start > 1000:
        raise InputError(f"{key}: the path ends in the year {knots[-1]}. Write its years in full.")
    limits.refuse_above(knots[-1] - start, limits.MAX_YEARS, key, "years after run.start")
    years = np.arange(start, max(start, knots[-1]) + 1)
    limits.refuse_many(path.size // len(knots) * len(years), key, "values")
    position = np.interp(years, knots, np.arange(len(knots)))
    before = position.astype(int)
    path = path.transpose(..., "year")
    low, high = path.values[..., before], path.values[..., np.minimum(before + 1, len(knots) - 1)]
    return (
        path.isel(year=before).copy(data=low + (position - before) * (high - low)).assign_coords(year=years)
    )


def from_function(function: Callable[..., np.ndarray | float], ages: Index, request: Request) -> Table:
    """A function of exact age, at the nodes of each year. Rates stay level beyond the open age."""
    points = ages[:, None] + piecewise.NODES
    points[-1] = ages[-1]
    try:
        values = np.broadcast_to(np.asarray(function(points), float), points.shape).copy()
    except (TypeError, ValueError):
        values = np.vectorize(function, otypes=[float])(points)
    if request.role in ("immigration", "net_migration") or request.measure == "count":
        values[-1] = 0
    array = xr.DataArray(values, {"age": ages}, ("age", "node"), name="mx")
    return Table(from_array(array, request).data, "a function of age", "mx")
