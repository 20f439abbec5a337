"""The death rates that a fit forecasts, and their life tables on the fit's own ages."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.demography.life_table import RADIX, on_own_ages
from popstep.model import Index, limits
from popstep.results.variables import attributes
from popstep.scenario.inputs.fitted import central_rates, trend_of
from popstep.theory.figures import in_units

YEARS_AHEAD = 50


def life_tables_of(fit: xr.Dataset, years: Sequence[int] | None) -> xr.Dataset:
    """By default from the fit's last year on."""
    fit = fit.compute()
    rates = central_rates(trend_of(fit), _chosen(years, fit["year"].values)).drop_attrs()
    ages, last_width = fit["age"].values, fit["age_width"].values[-1]
    female = rates["sex"] == "female" if "sex" in rates.coords else xr.DataArray(True)
    is_female = female.variable.set_dims(rates.dims[:-1]).values
    alive, deaths, lived = on_own_ages(rates.values, ages, last_width, is_female)
    with np.errstate(divide="ignore", invalid="ignore"):
        dying, left = deaths / alive, np.cumsum(lived[..., ::-1], -1)[..., ::-1] / alive
    end, of = ages[-1] + last_width, "born" if ages[0] == 0 else f"aged {ages[0]}"
    expectancy = "life expectancy at {}" if end == np.inf else f"years lived from {{}} to {end:.0f}"
    columns = {
        "mx": (rates.values, "year-1", "deaths per year lived"),
        "qx": (dying, "1", "probability of dying in the age group"),
        "lx": (RADIX * alive, "1", f"survivors to the age, of 100,000 {of}"),
        "Lx": (RADIX * lived, "year", f"years lived in the age group, by 100,000 {of}"),
        "ex": (left, "year", expectancy.format("the age")),
    }
    found = xr.Dataset()
    for name, (values, units, text) in columns.items():
        found[name] = in_units(rates.copy(data=values), units, text)
    for age in np.intersect1d(ages, [0, 65]):
        one = found["ex"].drop_vars("age_width").sel(age=age, drop=True)
        found[f"e{age}"] = one.assign_attrs(long_name=expectancy.format(f"age {age}"))
    found["year"].attrs = attributes("year")
    notes = ""
    if end < np.inf:
        notes = f"The fit ends at age {end:.0f}, so ex counts only the years lived up to it."
    return found.assign_attrs(title=f"{fit.attrs.get('title', 'A fit')}: the central forecast", notes=notes)


def _chosen(years: Sequence[int] | None, fitted: Index) -> Index:
    if years is None:
        return fitted[-1] + np.arange(YEARS_AHEAD + 1)
    chosen = np.unique(years)
    if not chosen.size or chosen.dtype.kind not in "iu":
        raise InputError("years: give at least one, as whole numbers.")
    if chosen[0] < fitted[0]:
        raise InputError(f"years: the fit begins in {fitted[0]}, after {chosen[0]}.")
    limits.refuse_above(chosen[-1] - fitted[-1], 1000, "years", "years of the fit's trend")
    return chosen
