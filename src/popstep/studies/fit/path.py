"""`fit_path`: the mean, spread and autocorrelation of a past series."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.demography.time_series import autoregression
from popstep.studies.fit.holdout import compared, earlier
from popstep.studies.fit.observed import Reader, Source, within
from popstep.tables import Role

_FEWEST_YEARS = 5
_ROLES: dict[str, Role] = {"tfr": "fertility", "net_migration": "net_migration"}
_DESCRIPTIONS = {
    "mean": "level to which the path returns",
    "sd": "standard deviation round the mean, in the long run",
    "autocorrelation": "share of a deviation that is left after a year",
}


def fit_path(
    series: Source, of: str = "tfr", *, years: Sequence[int | None] | None = None, holdout: int | None = None
) -> xr.Dataset:
    """Fit the `mean`, `sd` and `autocorrelation` of a random path to a past series, by maximum likelihood.

    `series` is a DataArray by year, a file, or a table's keys as in a scenario. It is `of` "tfr" or
    "net_migration", and is summed over any ages and sexes. `years` are the first and the last to use.
    `holdout` also refits without that many last years, and compares the forecast with them.
    """
    if of not in _ROLES:
        raise InputError(f'of: should be "tfr" or "net_migration" (found {of!r}).')
    reader = Reader()
    values = _series(series, of, reader)
    values = values.isel(year=within(values, "year", years)).dropna("year", how="all").transpose(..., "year")
    units = "1" if of == "tfr" else "persons year-1"
    fit = _fitted(values)
    for name, text in _DESCRIPTIONS.items():
        fit[name].attrs = {"units": "1" if name == "autocorrelation" else units, "long_name": text}
    fit["observed"] = values.assign_attrs(units=units, long_name="the series")
    if holdout is not None:
        early = earlier(values["year"], holdout, _FEWEST_YEARS)
        before, later = values.isel(year=early), values.isel(year=~early)
        refit = _fitted(before)
        last = before["year"].where(before.notnull()).max("year")
        kept = refit["autocorrelation"] ** (later["year"] - last)
        central = refit["mean"] + kept * (before.where(before["year"] == last).sum("year") - refit["mean"])
        spread = refit["sd"] * np.sqrt(1 - kept**2)
        fit = fit.assign(compared(later, lambda score: central + score * spread, of, units))
    return fit.assign_attrs(title="Autoregressive path", of=of, **reader.attributes)


def _series(source: Source, of: str, reader: Reader) -> xr.DataArray:
    key = "series" if of == "tfr" else "series.total"
    try:
        data = reader.table(key, source, "level").data
    except InputError as plain_refusal:
        try:
            data = reader.table("series", source, _ROLES[of]).data
        except InputError as refusal:
            raise (refusal if "cannot use" in str(plain_refusal) else plain_refusal) from None
    if of == "tfr" and "age" in data.dims:
        data = data * data["age_width"].where(np.isfinite(data["age_width"]), 1)
    if summed := [dim for dim in ("age", "sex", "group") if dim in data.dims]:
        reader.sources.note("series", f"It is the sum over {' and '.join(summed)}.")
    data = data.sum(summed, skipna=False)
    if of == "tfr" and (data.min() < 0 or data.max() > 15):
        raise InputError(
            f"series: {data.min().item():g} to {data.max().item():g} cannot be a TFR. "
            "Say if it is of net_migration, or set its unit."
        )
    return data


def _fitted(values: xr.DataArray) -> xr.Dataset:
    years = values["year"].values

    def one(series: np.ndarray) -> tuple[float, float, float]:
        if (known := np.isfinite(series)).sum() < _FEWEST_YEARS:
            raise InputError(f"series: a fit needs {_FEWEST_YEARS} years, and this has {known.sum()}.")
        return tuple(autoregression(series[known], years[known]))  # type: ignore[return-value]

    found = xr.apply_ufunc(one, values, input_core_dims=[["year"]], output_core_dims=[[]] * 3, vectorize=True)
    return xr.Dataset(dict(zip(_DESCRIPTIONS, found, strict=True)))
