"""Which files are results, and how those of earlier formats are read."""

import json
import re

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.results.inputs import Keys, read_inputs
from popstep.results.variables import FORMAT


def refuse_selection(result: xr.Dataset, *dims: str) -> None:
    """Members of an ensemble stand alone. Part of a member's ages, sexes, groups or regions does not."""
    try:
        whole = dict(json.loads(result.attrs.get("run_sizes", "{}")))
    except (ValueError, TypeError):
        raise InputError("the attribute 'run_sizes' is damaged.") from None
    for dim in dims:
        if dim in whole and result.sizes.get(dim) != whole[dim]:
            raise InputError(f"the result has been cut along '{dim}'. Give the whole run, not a selection.")


def refuse_foreign(result: xr.Dataset) -> None:
    """Refuse what popstep did not write, did not finish, or wrote in a later format."""
    version = result.attrs.get("popstep_format")
    if version is None or "scenario" not in result.attrs:
        raise InputError("this is not a whole popstep result: it has no popstep_format or no scenario.")
    if not any(np.array_equal(version, known) for known in range(1, FORMAT + 1)):
        raise InputError(
            f"this result has format {version}, and this popstep reads up to format {FORMAT}. Upgrade it."
        )


def read_scenario(result: xr.Dataset) -> tuple[Keys, dict[str, xr.DataArray]]:
    """A result's keys and inputs, as today's format would hold them."""
    refuse_foreign(result)
    refuse_selection(result, "region", "group", "sex", "age")
    inputs = dict(read_inputs(result))
    try:
        keys = dict(json.loads(result.attrs["scenario"]))
        if result.attrs["popstep_format"] == 1:
            _from_format_1(keys, inputs)
        if result.attrs["popstep_format"] <= 2:
            _from_format_2(keys, inputs, str(result.attrs.get("notes", "")))
    except (ValueError, TypeError, LookupError):
        raise InputError("the attribute 'scenario' is damaged.") from None
    return keys, inputs


def _from_format_1(keys: Keys, inputs: dict[str, xr.DataArray]) -> None:
    """A step took the row in force at its start, and ages were never carried on past the working ages."""
    start, step = keys["run"]["start"], keys["run"]["step"]
    for key, array in inputs.items():
        if "year" in array.dims:
            years = array["year"].values
            years = np.where(years > start, years + (start - years) % step, years)
            inputs[key] = array.assign_coords(year=years).drop_duplicates("year", keep="last")
    if "population" in inputs:
        last = int(inputs["population"]["age"].max())
        if last < keys["output"]["working_ages"][1]:
            keys["population"] = {"open_age": last}


def _from_format_2(keys: Keys, inputs: dict[str, xr.DataArray], notes: str) -> None:
    """Only a note told of a fit, and the end of improvement in a run to convergence was left to its rule."""
    if "fertility.nrr" in inputs and keys["run"]["migration_timing"] == "cohort":
        keys.setdefault("fertility", {})["_nrr_of_age_groups"] = True
    mortality, rates = keys["mortality"], inputs.get("mortality.improvement")
    if fit := re.search(
        r"^mortality: The rates are the central forecast of (.*), held from (-?\d+) on", notes, re.M
    ):
        mortality["_trend"] = {"name": fit[1], "until": int(fit[2])}
    if rates is None or "mortality.e0" in inputs or keys["run"]["until"] != "converged":
        return
    first = mortality["_improved_from"]
    if inputs["mortality"].sizes.get("year", 1) > 1:
        first = max(first, int(inputs["mortality"]["year"].max()))
    changes = []
    if "year" in rates.dims:
        differs = rates.diff("year").any([dim for dim in rates.dims if dim != "year"])
        changes = differs["year"].values[differs.values].tolist()
    mortality.setdefault("improvement_until", max([first + 100, *changes]))
