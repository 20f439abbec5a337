"""What the draws of a probabilistic run say: where their spread comes from, and when they peak."""

import warnings

import numpy as np
import xarray as xr

from popstep._errors import PopstepWarning
from popstep.engine.project import project
from popstep.results.netcdf import loaded
from popstep.scenario.inputs.random_paths import DRAW, SOURCES, source_of
from popstep.scenario.scenario import load

MOST_DRAWS = 1000


def chance_of_peak(paths: xr.DataArray) -> xr.DataArray:
    """For each year but the last, the share of draws that are never again as high as they have been."""
    values = paths.transpose(DRAW, "year").values
    values = np.where(np.isfinite(values), values, -np.inf)
    at_top = values >= values.max(1, keepdims=True) * (1 - 1e-9)
    last_at_top = values.shape[1] - 1 - at_top[:, ::-1].argmax(1)
    shares = np.bincount(last_at_top, minlength=values.shape[1]).cumsum() / len(values)
    return xr.DataArray(shares[:-1], {"year": paths["year"].values[:-1]})


def shares_of_spread(result: xr.Dataset, names: list[str], until: int) -> xr.Dataset:
    """Each source's share of the variance of some indicators, on (source, year).

    The draws are run again with one source at a time varying, and the others' inputs at their median. The
    shares are of the sum of those variances, so they leave out what the sources do only together.
    """
    keys = {name: key for name, array in result.data_vars.items() if (key := array.attrs.get("scenario_key"))}
    inputs = loaded(result[[*keys, "converged_year"]].isel({DRAW: slice(MOST_DRAWS)}))
    drawn = {name: source_of(key) for name, key in keys.items() if DRAW in inputs[name].dims}
    sources = [source for source in (*SOURCES, "other") if source in drawn.values()]
    changes, variances = {"run.until": until, "output.keep": "indicators", "output.flows_by_age": False}, []
    for source in sources:
        held = {
            name: inputs[name].median(DRAW, keep_attrs=True) for name, own in drawn.items() if own != source
        }
        with warnings.catch_warnings(action="ignore", category=PopstepWarning):
            variances.append(project(load(inputs.assign(held), changes))[names].var(DRAW, skipna=False))
    found = xr.concat(variances, "source").assign_coords(source=sources)
    total = found.sum("source", skipna=False)
    return found / total.where(total > 1e-20 * result[names].isel(year=-1, drop=True).median(DRAW) ** 2)
