"""A scenario's resolved inputs as a result's variables, and back."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from popstep._memo import Memo
from popstep.model import Space
from popstep.results.text import each_label, readable, text_labels
from popstep.results.variables import INDICATORS

_TABLES = {
    "population": ("persons", "base population"),
    "Sx": ("1", "survival ratio into the age group, before levels"),
    "mx": ("year-1", "death rate, before levels"),
    "fertility": ("year-1", "births of both sexes per woman, before levels"),
    "count": ("persons year-1", "{key}, before levels"),
    "rate": ("year-1", "hazard of {key}, before levels"),
    "probability": ("1", "probability of {key} in a step, before levels"),
    "profile": ("1", "weights of {key}, before levels"),
    "per_birth": ("1", "net migrants per birth of their cohort, before levels"),
}
_LEVEL_UNITS = {"e0": "year", "working_ages": "year", "improvement": "year-1", "total": "persons year-1"}
_LEVEL_UNITS["scaled_to"] = _LEVEL_UNITS["total"]
CARRIED = "_carried"
"""The private section of the inputs that a result hands on to a longer or a continued run."""
_CARRIED = {
    "stay": ("persons", "immigrants at the start, by years since arrival"),
    "cohort_births": ("persons", "births behind each age group at the start"),
    "regional_shares": ("persons", "population by which added migrants are shared between the regions"),
    "trend_log_rate": ("1", "log of the fit's death rates, up to the year from which it forecasts"),
    "trend_slope": ("year-1", "yearly change in the log of the forecast death rates"),
    "trend_own": ("1", "a population's departure from the common trend, in the fit's last year"),
    "trend_fading": ("1", "share of that departure that is left after a year"),
    "trend_age_width": ("year", "width of the fit's age groups"),
}
_KEPT_ATTRIBUTES = ("age_definition", "blank_year", "last_until")
_PRIVATE_DIMS = (
    "year", "move", "origin", "destination", "node", "age at start", "working age bound",
    "years_since_arrival", "fit age", "fit group",
)  # fmt: skip


Keys = dict[str, Any]
"""A scenario's keys, as nested dictionaries."""


@dataclass(frozen=True)
class StoredScenario:
    """All that a result keeps of its scenario."""

    space: Space
    keys: Keys
    inputs: dict[str, xr.DataArray]
    attributes: dict[str, str]
    memo: Memo
    outline: object
    """The same object for scenarios of one `memo` that differ only in the values of levels."""


def _private(name: Hashable, dim: Hashable) -> str:
    """The name of a dimension that only the input `name` has."""
    return f"{name}_{str(dim).replace(' ', '_')}"


def read_inputs(result: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Each stored input with its scenario key."""
    for name, array in result.data_vars.items():
        if key := array.attrs.get("scenario_key"):
            own = {_private(name, dim): dim for dim in _PRIVATE_DIMS}
            array = array.drop_vars([coord for coord in array.coords if not array[coord].ndim])
            names = {old: new for old, new in own.items() if old in (*array.dims, *array.coords)}
            yield key, _own(array.rename(names))


def _own(array: xr.DataArray) -> xr.DataArray:
    """In memory, and safe from later changes to the result. Values that cannot be changed are not copied."""
    loaded = array.compute()
    return loaded.copy(deep=loaded.values.flags.writeable)


def stored_inputs(record: StoredScenario) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """The inputs as read-only variables, and the coordinates that are theirs alone."""
    variables, coords = {}, dict[str, xr.Variable]()
    for key, name in record.memo.get("names", list(record.inputs), partial(_names, record.inputs)).items():
        made_from = record.outline, record.space, name, record.inputs[key]
        variables[name], own = record.memo.get(
            ("stored", key), made_from, partial(_stored, record, key, name)
        )
        coords |= own
    return variables, coords


def _names(keys: Iterable[str]) -> dict[str, str]:
    """Users' own names can meet: the scale of the profile `a`, and the profile `a_scale`."""
    found, taken = {}, set[str]()
    for key in keys:
        name = "input_" + key.removeprefix("_").replace(".", "_")
        while (names := {name, *[_private(name, dim) for dim in _PRIVATE_DIMS]}) & taken:
            name += "_"
        found[key] = name
        taken |= names
    return found


def _stored(record: StoredScenario, key: str, name: str) -> tuple[xr.Variable, dict[str, xr.Variable]]:
    array = record.inputs[key]
    section, _, last = key.rpartition(".")
    if not section or section == "profiles" or section.endswith(".streams"):
        own = reduce(lambda within, part: within.get(part, {}), key.split("."), record.keys)
        units, text = _TABLES.get(key) or _TABLES[own.get("measure", "profile")]
    elif section == CARRIED:
        units, text = _CARRIED[last]
    elif key.startswith("past."):
        units = INDICATORS[last][0] if last in INDICATORS else _LEVEL_UNITS.get(last, "1")
        text = f"{key.removeprefix('past.')} in the past"
    else:
        units, text = _LEVEL_UNITS.get(last, "1"), "the level {key}"
    if key == "mortality" and "_model_tables" in record.keys[key]:
        text += ": the model table of the first e0. Every other e0 has its own"
    if "move" in array.dims:
        array = array.drop_vars("move", errors="ignore")
    order = [*record.space.ensemble, "year", "move", "region", "group", "sex", ..., "age", "node"]
    if array.ndim > 1:
        array = array.transpose(*order, missing_dims="ignore")
    private = [dim for dim in _PRIVATE_DIMS if dim not in record.space.ensemble]
    dims = [_private(name, dim) if dim in private else dim for dim in array.dims]
    values = np.asarray(array.values, order="C").view()
    values.flags.writeable = False
    attrs = {"units": units, "long_name": text.format(key=key), "scenario_key": key}
    attrs |= {name: value for name, value in array.attrs.items() if name in _KEPT_ATTRIBUTES}
    variable, coords = xr.Variable(dims, values, attrs), {}
    for coord in private:
        if coord in array.coords and array[coord].ndim:
            labels = array[coord].values
            labels = labels if labels.dtype.kind == "i" else each_label(readable, labels)
            attrs = {"units": "1", "long_name": f"{coord} of the rows of {name}"}
            coords[_private(name, coord)] = xr.Variable(_private(name, array[coord].dims[0]), labels, attrs)
    return variable, {name: text_labels(labels) for name, labels in coords.items()}
