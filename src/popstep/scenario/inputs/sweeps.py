"""Levels and tables read once for each value that a sweep gives their keys."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import AXES, Space, limits
from popstep.scenario.inputs.grid import holds_counts, on_grid
from popstep.scenario.inputs.levels import FOREIGN_BORN, WORKING_AGES, is_number, join, kind_of, resolve_level
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import Keys, dimension_of, level_of, put, split_key
from popstep.scenario.keys.validation import validate

_NOT_SWEPT = (
    "", "measure", "leavers", "adjust", "descendants", "improvement_until", "streams", "fit", "open_age",
)  # fmt: skip


def check_swept(key: str, sweep: Keys) -> None:
    """Refuse a key that holds for the whole run, as each member would get the first value."""
    section, name = split_key(key)
    in_table = key.startswith((*schema.TABLES, "profiles")) and name not in _NOT_SWEPT
    bands = section.startswith("profiles.") and name == "ages" and str in map(type, sweep[key])
    if not (level_of(key) or in_table) or bands:
        raise InputError(f"sweep: '{key}' cannot be swept. Levels and the keys of a table can.")
    if key == "mortality.improvement" and any(isinstance(value, str) for value in sweep[key]):
        raise InputError(f"sweep: '{key}' can be swept over rates. \"model\" needs a run of its own.")
    for other in sweep:
        if other != key and (key.startswith(f"{other}.") or dimension_of(other) == dimension_of(key)):
            raise InputError(f"sweep: '{other}' and '{key}' cannot both be swept.")


def _labels(key: str, values: list[Any]) -> np.ndarray:
    """The coordinate of a swept key: its numbers or words, or each path or range written out."""
    if all(type(value) in (int, float) for value in values):
        labels = np.array(values, float if any(abs(value) > 2**62 for value in values) else None)
    else:
        labels = np.array([_label(key, value, n) for n, value in enumerate(values)])
    if len(np.unique(labels)) < len(labels):
        raise InputError(f"sweep: '{key}' lists a value twice.")
    return labels


def _label(key: str, value: object, number: int) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_label(name, item, number)}" for name, item in value.items())
    if isinstance(value, list):
        return "-".join(_label(key, item, number) for item in value)
    if isinstance(value, str) and key.endswith("file"):
        return value.replace("\\", "/").rpartition("/")[2]
    return str(value if isinstance(value, str | int | float) else number)


def swept_level(key: str, value: object, sweep: Keys, space: Space, sources: Sources) -> xr.DataArray:
    """A level, with a dimension for a sweep over itself or over each of its own keys, such as `file`."""
    name = next((name for name in sweep if level_of(name) == key), None)
    if name is None:
        return resolve_level(key, value, space, sources)
    dim, values, labels = dimension_of(name), sweep[name], _labels(name, sweep[name])
    if name == key != WORKING_AGES and all(map(is_number, values)):
        return resolve_level(key, xr.DataArray(np.array(values, float), {dim: labels}), space, sources)
    rest = {other: sweep[other] for other in sweep if other != name}
    inner = name.split(".")[key.count(".") + 1 :]
    levels, forms = [], set()
    for item in values:
        sources.measures.pop(key, None)
        levels.append(
            level := swept_level(key, put(value, inner, item) if inner else item, rest, space, sources)
        )
        if key == FOREIGN_BORN:
            years = tuple(level["year"].values) if "year" in level.dims else ()
            forms.add((sources.measures.get(key, "share"), years, *(one in level.dims for one in AXES)))
    if len(forms) > 1:
        raise InputError(f"sweep: the values of '{name}' should have the same measure, columns and years.")
    if (part := {"e0": "sex", "total": "region"}.get(kind_of(key))) and _only_some(levels, part):
        sources.doubt(
            "sweep", f"only some values of '{name}' are by {part}, so the others hold for every {part}."
        )
    return join(levels, dim, labels, name)


def _only_some(arrays: list[xr.DataArray], dim: str) -> bool:
    return len({dim in array.dims for array in arrays}) > 1


def swept_table(
    key: str, keys: Keys, swept: Keys, space: Space, sources: Sources, levels: dict[str, xr.DataArray]
) -> xr.DataArray | None:
    """A section's table on the run's grid, with a dimension for each of its `swept` keys."""
    section = validate(schema.Settings, keys).sections[key]
    if swept:
        (name, values), *rest = swept.items()
        limits.refuse_above(prod(map(len, swept.values())), limits.MAX_SWEPT_TABLES, "sweep", f"{key} tables")
        found = [
            swept_table(key, put(keys, name.split("."), v), dict(rest), space, sources, levels)
            for v in values
        ]
        tables = [table for table in found if table is not None]
        if len(tables) < len(found):
            raise InputError(f"sweep: '{name}' cannot be swept without a {key} table.")
        for dim in ("region", "group") if holds_counts(key, section) else ():
            if _only_some(tables, dim):
                raise InputError(
                    f"sweep: only some tables of '{name}' are by {dim}. Give all of them that column."
                )
        return join(tables, dimension_of(name), _labels(name, values), name)
    table = sources.table(key, section, space.ages, levels)
    return None if table is None else on_grid(key, table, section, space, sources)
