"""Plots of a result against a table: the totals, and the errors by year and by age."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from popstep._errors import InputError, require_known
from popstep.output.plots import style
from popstep.output.plots.series import Series, draw, series_of
from popstep.output.plots.time_axis import thinned, time_axis

_SHOWN = ("total", "year", "age")
_MARKED = 30


def comparison(study: xr.Dataset, by: str = "total", *, ax: Axes | None = None) -> Axes:
    """What `popstep.compare` found: the two totals or, `by` "year" or "age", the errors.

    By age it draws the first, middle and last years. Of an ensemble it draws the median and its bands.
    """
    if not isinstance(study, xr.Dataset) or "total_published" not in study:
        raise InputError("this plot draws the Dataset that popstep.compare(result, table) returns.")
    require_known(by, _SHOWN, f"by: there is no plot by '{by}'.")
    if by == "age" and "age" not in study.dims:
        raise InputError("by: this comparison has no ages.")
    ax = style.framed(ax, f"{study.attrs.get('title', '')} against {study.attrs.get('table', 'a table')}")
    {"total": _totals, "year": _by_year, "age": _by_age}[by](ax, study)
    return style.with_legend(ax, least=1)


def _over_years(ax: Axes, curves: list[Series]) -> None:
    """A few years are marked, as one alone would not show."""
    years = curves[0].x
    time_axis(ax, years[0] - (len(years) == 1), years[-1] + (len(years) == 1))
    draw(ax, curves)
    for line in ax.lines if len(years) <= _MARKED // 3 else ():
        line.set(marker="o", markersize=4, clip_on=False)


def _totals(ax: Axes, study: xr.Dataset) -> None:
    _over_years(ax, [series_of("Result", study["total_projected"], "year")])
    table = series_of("", study["total_published"], "year")
    shown = thinned(table.x.astype(np.int64), _MARKED)
    ax.plot(table.x[shown], table.middle[shown], "o", clip_on=False, label="Table", zorder=4, **style.THEORY)
    stock = study.attrs.get("variable", "population") == "population"
    style.count_axis(ax.yaxis, "Persons" if stock else study.attrs["variable"].capitalize(), ax.get_ylim()[1])


def _by_year(ax: Axes, study: xr.Dataset) -> None:
    curves = [series_of("In the total", study["total_relative_error"], "year")]
    if study["error"].size > study["total_error"].size:
        curves.append(series_of("In all cells, without signs", study["absolute_error_share"], "year"))
    _over_years(ax, curves)
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    style.percent_axis(ax.yaxis, "Error, of the table's total")


def _by_age(ax: Axes, study: xr.Dataset) -> None:
    """In persons: as a share, the errors of the few very old would flatten all others."""
    years, widths = study["year"].values, study["age_width"].values
    widths = np.where(np.isfinite(widths), widths, widths[-2] if len(widths) > 1 else 1)
    edges, curves = np.append(study["age"].values, study["age"].values[-1] + widths[-1]), []
    for year in np.unique(years[[0, len(years) // 2, -1]]):
        curve = series_of(str(year), study["error_by_age"].sel(year=year), "age")
        curves.append(Series(curve.name, edges.repeat(2)[1:-1], curve.y.repeat(2, 1), curve.members))
    draw(ax, curves)
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    ax.set(xlim=(edges[0], edges[-1]), xlabel="Age (years)")
    style.count_axis(ax.yaxis, "Error, persons", max(map(abs, ax.get_ylim())))
