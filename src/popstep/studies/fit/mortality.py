"""`fit_mortality`: Lee-Carter, for one population or several."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from popstep._errors import InputError, named, warn
from popstep.demography import lee_carter, time_series
from popstep.scenario.inputs.fitted import central_rates, trend_of, trend_pattern
from popstep.studies.fit.holdout import compared, earlier, held
from popstep.studies.fit.observed import Reader, Source, mortality_data

_DESCRIPTIONS = {
    "a": "mean log death rate",
    "b": "response of the log death rate to k",
    "k": "index of mortality",
    "deviance": "Poisson deviance or, for rates alone, the sum of squared residuals of their logs",
    "common_b": "response of the log death rate to common_k",
    "common_k": "index of mortality of all the populations together",
    "autocorrelation": "share of a population's own k that is left after a year",
    "drift": "mean yearly change of the index that has the trend",
    "sd": "standard deviation of its yearly step",
    "drift_sd": "standard error of the drift",
    "jump_off_rate": "death rate in the last year, from which the forecast starts",
}


def fit_mortality(
    deaths: Source | None = None,
    exposures: Source | None = None,
    *,
    rates: Source | None = None,
    ages: Sequence[int | None] | None = None,
    years: Sequence[int | None] | None = None,
    coherent: bool = False,
    jump_off: str = "fitted",
    holdout: int | None = None,
) -> xr.Dataset:
    """Fit log m(x, t) = a(x) + b(x) k(t), with b summing to 1 and k to 0, and k a random walk with drift.

    Each table is a DataArray by year and age, a file, or a table's keys as in a scenario. One file may hold
    both deaths and exposures. With them the fit is by Poisson likelihood; with `rates` alone, by the SVD.

    - `ages`, `years`: the first and the last to use.
    - `coherent`: sexes and regions share one trend, from which each departs only for a time (Li and Lee).
    - `jump_off`: a forecast starts from the last year's "fitted" or "observed" rates.
    - `holdout`: also refit without that many last years, and compare the forecast with them.

    The result has `a`, `b`, `k`, `deviance`, `drift` and `sd`, and serves as a scenario's `mortality.fit`.
    """
    if jump_off not in ("fitted", "observed"):
        raise InputError(f'jump_off: should be "fitted" or "observed" (found {jump_off!r}).')
    reader = Reader()
    data = mortality_data({"deaths": deaths, "exposures": exposures, "rates": rates}, ages, years, reader)
    for doubt in reader.sources.doubts:
        warn(doubt)
    if coherent and data["rates"].size == data.sizes["year"] * data.sizes["age"]:
        raise InputError(
            "coherent: this needs two sexes or several regions, and the data have one population."
        )
    fit = _fitted(data, coherent, jump_off, reader)
    if holdout is not None:
        early = earlier(data["year"], holdout, 3)
        refit = _fitted(data.isel(year=early), coherent, jump_off, Reader())
        fit = fit.assign(_back_test(refit, data.isel(year=~early)))
    method = "Poisson" if "deaths" in data else "SVD"
    title = f"{method} {'Li-Lee' if coherent else 'Lee-Carter'}"
    return fit.assign_attrs(title=title, jump_off=jump_off, **reader.attributes)


def _fitted(data: xr.Dataset, coherent: bool, jump_off: str, reader: Reader) -> xr.Dataset:
    rates, years = data["rates"], data["year"].values
    dims, shape = rates.dims[:-2], rates.shape[:-2]
    fit, offset = xr.Dataset(coords=data.coords), None
    if coherent:
        if "deaths" in data:
            whole = data.sum(dims, min_count=1)
        else:
            whole = data.where(data > 0).map(np.log).mean(dims).map(np.exp)
        common = _one(whole, None)
        offset = np.outer(common.k, common.b)
        fit = fit.assign(common_b=("age", common.b), common_k=("year", common.k))
    parts = []
    for index in np.ndindex(shape):
        one = data.isel(dict(zip(dims, index, strict=True)))
        with named(", ".join(f"{dim} {one[dim].item()}" for dim in dims)):
            parts.append(_one(one, offset))

    def gathered(values: Sequence[ArrayLike], *own: str) -> xr.Variable:
        return xr.Variable((*dims, *own), np.reshape(np.array(values), (*shape, *np.shape(values[0]))))

    for name, own in {"a": ["age"], "b": ["age"], "k": ["year"], "deviance": []}.items():
        fit[name] = gathered([getattr(part, name) for part in parts], *own)
    trends = [common] if coherent else parts
    walks = [time_series.random_walk(part.k[~part.empty], years[~part.empty]) for part in trends]
    for name in ("drift", "sd", "drift_sd"):
        fit[name] = getattr(walks[0], name) if coherent else gathered([getattr(one, name) for one in walks])
    if coherent:
        fading = [time_series.autoregression(p.k[~p.empty], years[~p.empty], 0) for p in parts]
        fit["autocorrelation"] = gathered([one.autocorrelation for one in fading])
    last = fit.isel(year=-1, drop=True)
    start = np.exp(last["a"] + last["b"] * last["k"] + (0 if offset is None else offset[-1]))
    observed = rates.isel(year=-1, drop=True)
    fit["jump_off_rate"] = observed.where(observed > 0, start) if jump_off == "observed" else start
    for name in map(str, fit.data_vars):
        units = "year-1" if name == "jump_off_rate" else "1"
        fit[name].attrs = {"units": units, "long_name": _DESCRIPTIONS[name]}
    counts = {
        "Cells that are missing, or have no exposure, are left out": rates.isnull().sum(),
        "Rates of zero have no log, and are left out": 0 if "deaths" in data else (rates == 0).sum(),
        "Ages with deaths in under three years take their neighbours' b": sum(p.sparse.sum() for p in parts),
        "Years without deaths take their neighbours' k": sum(part.empty.sum() for part in parts),
        "Cells without deaths in the last year start from the fitted rate": (
            (~(observed > 0)).sum() * (jump_off == "observed")
        ),
    }
    reader.sources.note("fit", *[f"{text}: {int(count):,}." for text, count in counts.items() if count])
    return fit if coherent else fit.assign(_correlations(fit))


def _one(data: xr.Dataset, offset: np.ndarray | None) -> lee_carter.LeeCarter:
    if "deaths" in data:
        return lee_carter.poisson(data["deaths"].values, data["exposures"].values, offset)
    return lee_carter.least_squares(data["rates"].values, offset)


def _correlations(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """Along each dimension, the mean correlation between two populations' steps of k."""
    gaps = fit["year"].diff("year")
    steps = (fit["k"].diff("year") - fit["drift"] * gaps) / np.sqrt(gaps)
    steps = steps / np.sqrt((steps**2).sum("year")).clip(1e-300)
    found = {}
    for dim, count in fit["drift"].sizes.items():
        if count > 1:
            pairs = (steps.sum([dim]) ** 2 - (steps**2).sum([dim])).sum("year").mean() / (count * (count - 1))
            text = f"correlation of the steps of k along {dim}"
            found[f"{dim}_correlation"] = pairs.assign_attrs(units="1", long_name=text)
    return found


def _expectancy(rates: xr.DataArray) -> xr.DataArray:
    """The years lived within the fit's ages from its first, with the hazard constant in each group."""
    rates = rates.clip(1e-12)
    hazards = rates * rates["age_width"]
    alive = np.exp(-hazards.shift(age=1, fill_value=0).cumsum("age"))
    return (alive * -np.expm1(-hazards) / rates).sum("age")


def _back_test(fit: xr.Dataset, later: xr.Dataset) -> dict[str, xr.DataArray]:
    """The forecast and its intervals, as a scenario would draw them, against the `later` years."""
    central = central_rates(trend_of(fit), later["year"].values)
    b, rates = trend_pattern(fit), later["rates"]
    ahead = later["year"] - int(fit["year"][-1])
    spread = np.sqrt(fit["sd"] ** 2 * ahead + (fit["drift_sd"] * ahead) ** 2)
    usable = rates.notnull() & ((rates > 0) | np.isfinite(rates["age_width"]))
    observed = _expectancy(rates.where(usable, central)).where((rates > 0).any("age"))
    figures = compared(
        observed, lambda score: _expectancy(central * np.exp(-score * spread * b)), "life expectancy", "year"
    )
    logs = xr.apply_ufunc(np.log, central / rates.where(rates > 0))
    if "deaths" in later:
        # The root of a Poisson count has a variance of a quarter.
        expected = central * later["exposures"]
        noise = np.sqrt(1 + expected * (b * spread) ** 2)
        scores = 2 * (np.sqrt(later["deaths"]) - np.sqrt(expected)) / noise
    else:
        scores = logs / abs(b * spread)
    weights = later["deaths"].fillna(0) if "deaths" in later else xr.ones_like(rates)
    error = abs(logs).weighted(weights).mean(["year", "age"])
    text = "mean absolute error of the log death rates, weighted by any deaths"
    figures["holdout_rate_error"] = error.assign_attrs(units="1", long_name=text)
    figures["holdout_rate_coverage"] = held(scores, "death rates")
    return {name: figure.transpose(*fit["deviance"].dims, ...) for name, figure in figures.items()}
