"""A fit of `fit_mortality` as a scenario's mortality: its central forecast, and departures from it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from popstep._errors import InputError, named
from popstep.model import Index, limits
from popstep.results.netcdf import opened
from popstep.scenario import schema
from popstep.tables import Table

SHIFT, PATTERN = "mortality.k_shift", "mortality.b"
SPREADS = f"random.{SHIFT}.sd", f"random.{SHIFT}.drift_sd"
_NEEDED = ("a", "b", "k", "drift", "sd", "drift_sd", "jump_off_rate", "age_width")
_NUDGE = 0.01


def trend_pattern(fit: xr.Dataset) -> xr.DataArray:
    """The b of the index that is a random walk."""
    return fit["common_b" if "common_b" in fit else "b"]


def forecast(fit: xr.Dataset, years: Index) -> xr.DataArray:
    """The central death rates. Before the fit's last year they are the fitted ones."""
    known = fit["year"].values
    ahead = xr.DataArray(years - known[-1], {"year": years})
    logs = xr.apply_ufunc(np.log, fit["jump_off_rate"]) + trend_pattern(fit) * fit["drift"] * ahead
    if "common_b" in fit:
        own = fit["k"].isel(year=-1, drop=True)
        logs = logs + fit["b"] * own * (fit["autocorrelation"] ** ahead.clip(0) - 1)
    if years[0] < known[-1]:
        fitted = fit["a"] + fit["b"] * fit["k"]
        fitted = fitted + fit["common_b"] * fit["common_k"] if "common_b" in fit else fitted
        logs = logs.where(ahead >= 0, fitted.reindex(year=years, method="ffill"))
    return xr.apply_ufunc(np.exp, logs).transpose(..., "year", "age")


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
            raise InputError(f"the fit begins at age {first}, and a projection needs every age from 0.")
    return fit, Path(source).name if isinstance(source, str) else "a Lee-Carter fit"


@dataclass(frozen=True)
class Fitted:
    fit: xr.Dataset
    name: str
    start: int
    until: int
    """The year in which the trend stops."""

    @classmethod
    def of(cls, fit: xr.Dataset, name: str, run: schema.Run, section: schema.Mortality) -> "Fitted":
        if section.file is not None or section.data is not None or section.improvement is not None:
            raise InputError("mortality.fit: this gives the table and its improvement. Leave those out.")
        until = run.until if section.improvement_until is None else section.improvement_until
        if until == "converged":
            raise InputError(
                "mortality.improvement_until: give the year in which the fit's trend stops, so that a limit "
                "exists."
            )
        if min(run.start, until) < (first := int(fit["year"][0])):
            raise InputError(f"mortality.fit: it begins in {first}, after {min(run.start, until)}.")
        limits.refuse_above(until - first, 1000, "mortality.improvement_until", "years of the fit's trend")
        return cls(fit, name, run.start, until)

    @property
    def last(self) -> int:
        return int(self.fit["year"][-1])

    @property
    def correlation(self) -> dict[str, float]:
        """Of the yearly steps of k, along each dimension that has a k of its own."""
        found = {str(dim): self.fit.get(f"{dim}_correlation", 0.0) for dim in self.fit["drift"].dims}
        return {dim: float(np.clip(value, 0, 1)) for dim, value in found.items()}

    def table(self) -> Table:
        years = np.arange(min(self.start, self.until), self.until + 1)
        return Table(forecast(self.fit, years), self.name, "mx")

    def pattern(self, hazards: Callable[[Table], xr.DataArray]) -> xr.DataArray:
        """b as it holds for the `hazards` that the scheme steps with, at the middle of the trend's years."""
        middle = (min(self.start, self.until) + self.until) // 2
        rates, b = forecast(self.fit, np.array([middle])).isel(year=0, drop=True), trend_pattern(self.fit)
        nudge = _NUDGE / float(abs(b).max())
        up, down = (hazards(Table(rates * np.exp(k * b), self.name, "mx")) for k in (nudge, -nudge))
        pattern = xr.apply_ufunc(np.log, up / down) / (2 * nudge)
        return pattern.mean([dim for dim in pattern.dims if dim not in (*b.dims, "sex")])
