"""A fit of `fit_mortality` as a scenario's mortality: its central forecast, and departures from it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from popstep._errors import InputError, named
from popstep.model import Index, limits
from popstep.results.netcdf import opened
from popstep.scenario.keys import schema
from popstep.scenario.keys.ends import IMPROVEMENT_UNTIL
from popstep.tables import Table

SHIFT, PATTERN = "mortality.k_shift", "mortality.b"
SPREADS = f"random.{SHIFT}.sd", f"random.{SHIFT}.drift_sd"
_NEEDED = ("a", "b", "k", "drift", "sd", "drift_sd", "jump_off_rate", "age_width")
_NUDGE = 0.01
FORECAST_NOTE = "The rates are the central forecast of "


def trend_pattern(fit: xr.Dataset) -> xr.DataArray:
    """The b of the index that is a random walk."""
    return fit["common_b" if "common_b" in fit else "b"]


def trend_of(fit: xr.Dataset) -> xr.Dataset:
    """All that the central forecast needs of a fit. At h years after the last,

        log m = log_rate + slope h + own (fading^h - 1).

    Only a coherent fit has the last term. In the years before the last, `log_rate` is the fitted one.
    """
    fitted = fit["a"] + fit["b"] * fit["k"]
    parts = {"slope": trend_pattern(fit) * fit["drift"]}
    if "common_b" in fit:
        fitted = fitted + fit["common_b"] * fit["common_k"]
        parts |= {"own": fit["b"] * fit["k"].isel(year=-1, drop=True), "fading": fit["autocorrelation"]}
    jump_off = xr.apply_ufunc(np.log, fit["jump_off_rate"])
    return xr.Dataset({"log_rate": fitted.where(fit["year"] < fit["year"][-1].item(), jump_off), **parts})


def central_rates(trend: xr.Dataset, years: Index) -> xr.DataArray:
    """The death rates of a trend. A year that the fit skipped has those of the year before."""
    ahead = xr.DataArray(years - trend["year"].values[-1], {"year": years}).clip(0)
    logs = trend["log_rate"].reindex(year=years, method="ffill") + trend["slope"] * ahead
    if "own" in trend:
        logs = logs + trend["own"] * (trend["fading"] ** ahead - 1)
    return xr.apply_ufunc(np.exp, logs).transpose(..., "year", "age")


def is_fit(dataset: xr.Dataset) -> bool:
    return "popstep_format" not in dataset.attrs and all(name in dataset for name in _NEEDED)


def read_fit(given: object) -> tuple[xr.Dataset, str]:
    """The fit, and what to call it."""
    source = given.get("file") if isinstance(given, dict) and len(given) == 1 else given
    with named("mortality.fit"):
        if not isinstance(source, str | xr.Dataset):
            raise InputError("should be the file that `popstep fit` wrote, or the fit itself.")
        with opened(source) as fit:
            if missing := [name for name in _NEEDED if name not in fit]:
                raise InputError(f"this is not a fit of mortality: it has no '{missing[0]}'.")
            fit = fit.compute().drop_vars([name for name in fit.coords if not fit[name].ndim])
        if (first := int(fit["age"][0])) != 0:
            raise InputError(
                f"the fit begins at age {first}, and a projection needs every age from 0. "
                "`popstep export` and `popstep.rates` give its own life tables."
            )
    return fit, Path(source).name if isinstance(source, str) else "a Lee-Carter fit"


@dataclass(frozen=True)
class Forecast:
    """A trend as the table of a run."""

    trend: xr.Dataset
    name: str
    start: int
    until: int
    """The year in which the trend stops."""

    def __post_init__(self) -> None:
        if min(self.start, self.until) < (first := int(self.trend["year"][0])):
            raise InputError(f"mortality.fit: it begins in {first}, after {min(self.start, self.until)}.")
        limits.refuse_above(self.until - first, 1000, IMPROVEMENT_UNTIL, "years of the fit's trend")

    def table(self) -> Table:
        years = np.arange(min(self.start, self.until), self.until + 1)
        return Table(central_rates(self.trend, years), self.name, "mx")

    @staticmethod
    def described(name: str, until: int) -> str:
        return f"{FORECAST_NOTE}{name}, held from {until} on."


@dataclass(frozen=True)
class Fitted:
    fit: xr.Dataset
    forecast: Forecast

    @classmethod
    def of(cls, fit: xr.Dataset, name: str, run: schema.Run, section: schema.Mortality) -> "Fitted":
        until = run.until if section.improvement_until is None else section.improvement_until
        if until == "converged":
            raise InputError(
                f"{IMPROVEMENT_UNTIL}: give the year in which the fit's trend stops, so that a limit exists."
            )
        return cls(fit, Forecast(trend_of(fit), name, run.start, until))

    @property
    def last(self) -> int:
        return int(self.fit["year"][-1])

    @property
    def correlation(self) -> dict[str, float]:
        """Of the yearly steps of k, along each dimension that has a k of its own."""
        found = {str(dim): self.fit.get(f"{dim}_correlation", 0.0) for dim in self.fit["drift"].dims}
        return {dim: float(np.clip(value, 0, 1)) for dim, value in found.items()}

    def pattern(self, hazards: Callable[[Table], xr.DataArray]) -> xr.DataArray:
        """b as it holds for the `hazards` that the scheme steps with, at the middle of the trend's years."""
        forecast, b = self.forecast, trend_pattern(self.fit)
        middle = (min(forecast.start, forecast.until) + forecast.until) // 2
        rates = central_rates(forecast.trend, np.array([middle])).isel(year=0, drop=True)
        nudge = _NUDGE / float(abs(b).max())
        up, down = (hazards(Table(rates * np.exp(k * b), forecast.name, "mx")) for k in (nudge, -nudge))
        pattern = xr.apply_ufunc(np.log, up / down) / (2 * nudge)
        return pattern.mean([dim for dim in pattern.dims if dim not in (*b.dims, "sex")])
