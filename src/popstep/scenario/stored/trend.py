"""A fit's trend in a result, so that a longer run can take it up where the stored table ends."""

from dataclasses import replace

import numpy as np
import xarray as xr

from popstep.model import Space
from popstep.results.inputs import CARRIED
from popstep.scenario.inputs.ensemble import aligned
from popstep.scenario.inputs.fitted import Forecast
from popstep.scenario.inputs.grid import on_grid
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.scenario.keys.ends import IMPROVEMENT_UNTIL

_PREFIX = "trend_"
_OWN_DIMS = {"age": "fit age", "group": "fit group"}
"""A fit's ages and groups need not be the run's."""


def forecast_of(settings: schema.Settings, sources: Sources) -> Forecast | None:
    """The forecast behind the scenario's table of mortality: that of its fit, or of its result's."""
    section = settings.mortality
    if fitted := sources.fitted(section):
        return fitted.forecast
    parts = {
        name.removeprefix(_PREFIX): part["data"]
        for name, part in settings.carried.items()
        if name.startswith(_PREFIX)
    }
    if section.trend is None or not parts:
        return None
    trend = xr.Dataset(parts).set_coords("age_width")
    trend = trend.rename({own: dim for dim, own in _OWN_DIMS.items() if own in trend.dims})
    return Forecast(trend, section.trend.name, settings.run.start, section.trend.until)


def stored_trend(forecast: Forecast, space: Space, sources: Sources) -> dict[str, xr.DataArray]:
    """The inputs that `forecast_of` reads. The fitted years before the run are left out."""
    trend, years = forecast.trend, forecast.trend["year"].values
    first = max(0, np.searchsorted(years, min(forecast.start, forecast.until), "right") - 1)
    trend = trend.isel(year=slice(first, None)).reset_coords("age_width")
    if "sex" in trend.dims:
        trend = trend.sel(sex=list(space.sexes))
    trend = trend.rename({dim: own for dim, own in _OWN_DIMS.items() if dim in trend.dims})
    return {
        f"{CARRIED}.{_PREFIX}{name}": aligned("mortality", part, space, sources)
        for name, part in trend.data_vars.items()
    }


def taken_up(
    table: xr.DataArray, settings: schema.Settings, space: Space, sources: Sources
) -> tuple[xr.DataArray, schema.Trend | None]:
    """A stored table of a fit's rates, made to end where the trend should in this run; and that trend."""
    section, stored = settings.mortality, settings.mortality.trend
    if stored is None or section.improvement is not None:
        return table, stored
    until = section.improvement_until
    if until is None and settings.run.until == "converged":
        sources.doubt(
            "run.until",
            f"the fit's trend ends in {stored.until}, as the stored run did. "
            f"{IMPROVEMENT_UNTIL} sets another year.",
        )
        return table, stored
    if until is None:
        until = max(stored.until, settings.run.until)
        sources.ends[IMPROVEMENT_UNTIL] = until
    if until == stored.until:
        return table, stored
    if forecast := forecast_of(settings, sources):
        forecast = replace(forecast, until=until)
        as_fitted = schema.Mortality.model_validate({"infant_rule": stored.infant_rule})
        table = on_grid("mortality", forecast.table(), as_fitted, space, sources)
    elif until < stored.until and "year" in table.dims and until >= table["year"][0]:
        table = table.sel(year=slice(until))
    else:
        sources.doubt(
            "mortality",
            f"the fit's trend ends in {stored.until}, and the rates stay flat after it, as the "
            "result does not hold the fit. To take the trend up, give mortality.fit again.",
        )
        return table, stored
    sources.note("mortality", Forecast.described(stored.name, until))
    return table, stored.model_copy(update={"until": until})
