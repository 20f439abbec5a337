"""Tables by age reached in the year, or by age at its start, put in the definition that the timing needs.

"reached" is the year less the year of birth, so that 0 is the newborns. "at_start" is one less, and has the
newborns in a row of their own, which the readers give as age -1.
"""

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import Array
from popstep.model.timings import Timing

AT_START = "age at start"
"""The dimension of probabilities on the run's grid: the newborns, and then each age group.

Its name, as that of `levels.BOUND`, has spaces, so that it can be no ensemble's.
"""
WORDS = {"completed": "completed age", "reached": "age reached", "at_start": "age at the start"}


def needed(key: str, measure: str | None, timing: Timing, given: str) -> str:
    """The definition in which a table of counts or rates is stepped."""
    if timing.by_cohort and (key == "fertility" or measure == "count"):
        return "reached"
    # Migrants who come at the end of a step are then of the age that they reach in it.
    return "reached" if not timing.early and measure == "count" and given != "completed" else "completed"


def as_reached(data: xr.DataArray, step: int) -> xr.DataArray:
    """A table by age at the start with the labels of age reached: a year on, or a step if it is by steps."""
    ages, widths = data["age"].values, data["age_width"].values
    closed = widths[(ages >= 0) & np.isfinite(widths)]
    shift = step if len(closed) and (closed == step).all() else 1
    return data.assign_coords(
        age=np.where(ages < 0, 0, ages + shift), age_width=("age", np.where(ages < 0, shift, widths))
    )


def reached_to_completed(values: Array, counts: bool) -> Array:
    """A cohort is in each of two age groups for half of the step. The newborns are in the first alone."""
    following = np.concatenate([values[..., 1:], values[..., -1:]], -1)
    completed = (values + following) / 2
    if counts:
        completed[..., 0] += values[..., 0] / 2
        completed[..., -1] /= 2
    return completed


def completed_to_reached(values: Array, counts: bool) -> Array:
    reached = values / 2
    reached[..., 1:] += values[..., :-1] / 2
    if counts:
        reached[..., -1] += values[..., -1] / 2
    return reached


def mothers_by_age_reached(rates: Array) -> Array:
    """Fertility put by age reached. Those born in a step bear nobody in it, so their part waits."""
    reached = completed_to_reached(rates, counts=False)
    reached[..., 1] += reached[..., 0]
    reached[..., 0] = 0
    return reached


def survival_ratios(data: xr.DataArray, measure: str, ages: Array) -> xr.DataArray:
    """Mortality by age reached as survival ratios. Past the last of `ages`, it is folded into that group."""
    own, values = data["age"].values, data.values
    if own[0] != 0:
        raise InputError(
            "the newborns' row is missing: age 0 by age reached, or `birth` by age at the start."
        )
    if len(own) < 2 or (np.diff(own) != own[1]).any():
        raise InputError("mortality by cohort needs age groups of equal width.")
    if measure not in ("qx", "mx", "Sx"):
        raise InputError(f"by cohort, mortality is qx, mx or Sx, and not {measure}.")
    if measure == "mx":
        ratios = np.exp(-values * own[1] * np.where(own == 0, 0.5, 1))
    else:
        ratios = 1 - values if measure == "qx" else values.copy()
    data, count = data.copy(data=ratios), len(ages)
    if len(own) > count and np.array_equal(own[:count], ages) and not np.isnan(ratios).any():
        alive = np.cumprod(ratios[..., count - 1 :], -1)
        years = alive[..., :-1].sum(-1) + alive[..., -1] / np.maximum(1 - ratios[..., -1], 1e-3)
        data = data.isel(age=slice(count)).copy()
        data.values[..., -1] = years / (1 + years)
    return data.assign_coords(age_width=("age", np.append(np.diff(data["age"].values), np.inf)))
