"""A forecast held against the years that its fit did not see."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import xarray as xr

from popstep._errors import InputError

_LEVELS = [0.8, 0.95]
_EDGES = xr.DataArray([NormalDist().inv_cdf((1 + p) / 2) for p in _LEVELS], {"interval": _LEVELS})


def earlier(years: xr.DataArray, holdout: int, fewest: int) -> np.ndarray:
    """Which years are left to fit."""
    if not isinstance(holdout, int | np.integer) or holdout < 1:
        raise InputError(f"holdout: should be a whole number of years from 1 up (found {holdout!r}).")
    early = years.values <= years.values[-1] - holdout
    if early.sum() < fewest:
        raise InputError(f"holdout: {holdout} leaves {early.sum()} years, and a fit needs {fewest}.")
    return early


def held(scores: xr.DataArray, what: str) -> xr.DataArray:
    """The share of standard normal `scores` that lie within each interval."""
    inside = (abs(scores) <= _EDGES).where(scores.notnull())
    share = inside.mean([dim for dim in ("year", "age") if dim in scores.dims])
    return share.assign_attrs(units="1", long_name=f"share of the {what} within the interval")


def compared(
    observed: xr.DataArray, at: Callable[[xr.DataArray], xr.DataArray], what: str, units: str
) -> dict[str, xr.DataArray]:
    """`at` gives the forecast at a standard normal score."""
    central, ends = at(xr.DataArray(0.0)), (at(-_EDGES), at(_EDGES))
    lower, upper = (xr.apply_ufunc(end, *ends) for end in (np.minimum, np.maximum))
    inside = ((observed >= lower) & (observed <= upper)).where(observed.notnull())
    figures = {
        "observed": (observed, f"observed {what}"),
        "forecast": (central, f"forecast {what}"),
        "lower": (lower, "lower bound of the forecast"),
        "upper": (upper, "upper bound of the forecast"),
        "bias": ((central - observed).mean("year"), "mean of the forecast less the observed"),
        "error": (abs(central - observed).mean("year"), "mean absolute error of the forecast"),
        "coverage": (inside.mean("year"), "share of the years within the interval"),
    }
    return {
        f"holdout_{name}": (values.rename(year="holdout_year") if "year" in values.dims else values)
        .drop_attrs()
        .assign_attrs(units="1" if name == "coverage" else units, long_name=text)
        for name, (values, text) in figures.items()
    }
