"""Plots of many members, regions or results at once: fan charts, lines and the heat map."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm

from popstep._errors import InputError, require_known
from popstep.model.indicators import PROSPECTIVE
from popstep.output.plots import style
from popstep.output.plots.run import Result, ensemble_of, named_results, path_years, regimes_of
from popstep.output.plots.series import Series, draw, each, series_of, single_lines
from popstep.output.plots.time_axis import thinned, time_axis
from popstep.results.netcdf import reading
from popstep.results.variables import FLOWS
from popstep.scenario.inputs.random_paths import DRAW

MOST_LINES = 500
_MOST_FANS = 4
_CELLS = ("region", "group", "sex")
_CELL_POINTS, _AT_ONCE = 31, 20_000_000
_STREAMS = "_by_stream"


def fan(result: Result, variable: str = "total_population", *, ax: Axes | None = None) -> Axes:
    """The median and the middle 80% and 95% of an ensemble's members, year by year.

    `variable` is any indicator, or a flow such as "births". Random draws under up to four other members
    give a fan for each.
    """
    with reading(result) as dataset:
        dims = ensemble_of(dataset)
        if not dims:
            raise InputError("a fan chart needs an ensemble, and this is a single run. Draw it with lines().")
        apart = [dim for dim in dims if dim != DRAW]
        if DRAW not in dims or prod(dataset.sizes[dim] for dim in apart) > _MOST_FANS:
            apart = []
        curves, title = _curves(dataset, variable, apart), dataset.attrs.get("title", "")
        return _drawn(ax, title, curves, dataset[variable])


def lines(
    results: Result | Sequence[Result] | Mapping[str, Result],
    variable: str = "total_population",
    *,
    ax: Axes | None = None,
) -> Axes:
    """A line for each member of an ensemble, or for each of several results. Up to seven lines are named.

    `variable` is any indicator, or a flow such as "births". One that begins with "regional_" gives a line
    for each region, and one that ends in "_by_stream" for each stream. Where members do not have lines of
    their own, their median and middle 80% are drawn.
    """
    named, curves = named_results(results), []
    for name, result in named.items():
        with reading(result) as dataset:
            dims, array, title = ensemble_of(dataset), _variable(dataset, variable), name
            apart = ["region"] if variable.startswith("regional_") else dims if len(named) == 1 else []
            apart = ["stream"] if "stream" in array.dims and "stream" not in dims else apart
            if (count := prod(dataset.sizes[dim] for dim in apart)) > MOST_LINES:
                raise InputError(
                    f"{count:,} lines are too many to draw. Select up to {MOST_LINES}, or use fan()."
                )
            curves += _curves(dataset, variable, apart, name if len(named) > 1 else "")
    return _drawn(ax, title if len(named) == 1 else "", curves, array)


def _variable(result: xr.Dataset, name: str) -> xr.DataArray:
    """A variable with a value for each year, and no ages."""
    path_years(result)
    known = [key for key, one in result.data_vars.items() if "year" in one.dims and "age" not in one.dims]
    require_known(name, known, f"variable: the result has no yearly figure '{name}'.")
    return result[name]


def _curves(result: xr.Dataset, variable: str, apart: Sequence[str], name: str = "") -> list[Series]:
    """A curve for each part along `apart`. Counts are summed over their cells, and flows are yearly."""
    array = _variable(result, variable)
    summed = [dim for dim in _CELLS if dim in array.dims and "group" in array.dims]
    years = result["year"].values
    shown = thinned(years)
    step, curves = years[1] - years[0] if variable.removesuffix(_STREAMS) in FLOWS else 1, []
    if variable.endswith(_STREAMS) and "stream" not in apart:
        summed.append("stream")
    if set(array.dims) == {"year", *apart, *summed} and array.size < _AT_ONCE:
        found = single_lines(array, apart, summed)
    else:
        found = (series_of(label, part, "year", summed) for label, part in each(array, apart))
    for curve in found:
        if "stream" in apart and not np.nansum(curve.y):
            continue
        label = ", ".join(filter(None, (name, curve.name)))
        curves.append(Series(label, curve.x[shown], curve.y[:, shown] / step, curve.members))
    return curves


def _drawn(ax: Axes | None, title: str, curves: Sequence[Series], array: xr.DataArray) -> Axes:
    values = np.concatenate([np.zeros(0), *[curve.y.ravel() for curve in curves]])
    if not np.isfinite(values).any():
        raise InputError(f"variable: '{array.name}' has no values in this result.")
    ax = style.framed(ax, title)
    time_axis(ax, min(curve.x[0] for curve in curves), max(curve.x[-1] for curve in curves))
    draw(ax, curves)
    label = quantity(array)
    if array.attrs.get("units") == "persons":
        typical = float(np.median([curve.middle[0] for curve in curves]))
        logarithmic = style.outgrows(values, typical)
        if logarithmic and typical > 0 and np.nanmin(values) < typical / 1000:
            # A member that dies out would stretch the axis over hundreds of powers of ten.
            ax.set_ylim(typical / 1000, min(2 * float(values[np.isfinite(values)].max()), 1e308))
        style.persons_axis(ax, label, logarithmic)
    else:
        style.measure_axis(ax.yaxis, label, array, ax.get_ylim()[1])
    return style.with_legend(ax)


def quantity(array: xr.DataArray) -> str:
    """What a variable measures, in a few words."""
    name = str(array.name).removeprefix("regional_").removesuffix(_STREAMS)
    if name in FLOWS:
        return f"{name.replace('_', ' ').capitalize()} a year"
    plain = {"total_population": "Persons", "group_population": "Persons", "size": "Stationary population"}
    plain[PROSPECTIVE] = "Prospective old-age ratio"
    words = name.replace("foreign_born", "foreign-born").replace("old_age", "old-age").replace("_", " ")
    return plain.get(name) or style.literal(words.capitalize())


def heatmap(
    result: Result, variable: str = "total_population", year: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """A figure over a sweep of two keys, in `year` or else the last. Of random draws it takes the median.

    `result` may also be a study of the sweep, such as its `summary` or its `stationary` limit. Without
    `year`, a member that was found to grow for ever has no size, and says so.
    """
    with reading(result) as dataset:
        require_known(variable, dataset.data_vars, f"variable: the result has no '{variable}'.")
        array, title = dataset[variable], dataset.attrs.get("title", "")
        dims = [str(dim) for dim in array.dims if dim not in ("year", DRAW)]
        if len(dims) != 2 or {*dims} & {"group", "sex", "age"}:
            found = ", ".join(dims) or "none"
            raise InputError(
                f"a heat map needs a sweep of two keys. The dimensions of '{variable}': {found}."
            )
        endless = _endless(dataset) if year is None and array.attrs.get("units") == "persons" else None
        if "year" in array.dims:
            years = array["year"].values
            if year is not None and year not in years:
                raise InputError(f"year: the result has no year {year!r}. It has {years[0]} to {years[-1]}.")
            array = array.sel(year=years[-1] if year is None else year)
            title = f"{title}, in {array['year'].item()}"
        elif year is not None:
            raise InputError(f"year: '{variable}' does not vary by year.")
        array = array.compute().astype(float)
    grows = xr.zeros_like(array, bool) | (False if endless is None else endless.compute())
    if DRAW in array.dims:
        array, grows = array.median(DRAW, keep_attrs=True), grows.mean(DRAW) > 0.5
    values, growing = array.transpose(*dims[::-1]).values, grows.transpose(*dims[::-1]).values
    growing = growing & ~(growing | np.isnan(values)).all()
    values = np.where(growing, np.nan, values)
    if not np.isfinite(values).any():
        raise InputError(f"variable: '{variable}' has no values in this result.")
    ax = style.framed(ax, title)
    ax.grid(False)
    ax.set_facecolor(style.FAINT)
    counted = array.attrs.get("units") == "persons"
    logarithmic = counted and style.outgrows(values, np.nanmedian(values)) and np.nanmin(values) > 0
    edges = [np.arange(size + 1) - 0.5 for size in values.shape[::-1]]
    norm = LogNorm() if logarithmic else None
    mesh = ax.pcolormesh(*edges, values, cmap=style.SHADES, norm=norm, rasterized=True)
    key = style.colour_bar(ax, mesh)
    if logarithmic:
        style.log_ticks(key, quantity(array))
    else:
        style.measure_axis(key, quantity(array), array, np.nanmax(values))
    _key_axis(ax.xaxis, array[dims[0]], 0.75 * style.width_of(ax))
    _key_axis(ax.yaxis, array[dims[1]], None)
    if values.shape[1] * _CELL_POINTS < 0.8 * style.width_of(ax) and len(values) <= 12:
        dark = np.isfinite(values) & (np.asarray(mesh.norm(values)) < 0.55)
        for (row, column), value in np.ndenumerate(values):
            text = "grows" if growing[row, column] else "–"
            if np.isfinite(value):
                text = f"{value:.0e}" if logarithmic else style.in_units_of(key, value)
            colour = "white" if dark[row, column] else style.INK
            ax.text(column, row, text, ha="center", va="center", fontsize=9, color=colour)
    elif growing.any():
        ax.fill_between([], [], color=style.FAINT, label="Grows for ever")
        style.with_legend(ax, least=1)
    return ax


def _endless(result: xr.Dataset) -> xr.DataArray | None:
    """The members that grow for ever, in a run or in its limit."""
    if "regime" not in result or not {"growth_rate", "intrinsic_growth_rate"} & set(result.data_vars):
        return None
    return regimes_of(result).isin(["growing", "linear growth"])


def _key_axis(axis: Axis, labels: xr.DataArray, room: float | None) -> None:
    """A cell for each label, and as many labels as fit in `room` points, or a dozen upright."""
    texts = [style.literal(v if isinstance(v, str) else f"{v:,.10g}", 16) for v in labels.values]
    most = 12 if room is None else max(1, int(room / (6.5 * max(map(len, texts)) + 6)))
    every = -(-len(texts) // most)
    axis.set_ticks(range(0, len(texts), every), texts[::every])
    axis.set_label_text(style.key_label(str(labels.name)))
