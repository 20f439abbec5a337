"""Plots of random draws: a fan after its past, a pyramid with intervals, and shares by year."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from popstep.model import Space
from popstep.output.plots import style
from popstep.output.plots.ages import SIDES, age_edges, pyramid_axes, traced
from popstep.output.plots.series import draw, each, series_of
from popstep.output.plots.time_axis import time_axis
from popstep.scenario.inputs.random_paths import DRAW
from popstep.studies.quantiles import PROBABILITIES


def fan_after_past(paths: xr.DataArray, past: xr.DataArray | None, label: str, *, ax: Axes) -> Axes:
    """The median and intervals of `paths`, with a fan for each sex, and the `past` as a black line."""
    ax, years = style.framed(ax), paths["year"].values
    parts = each(paths, [dim for dim in ("sex",) if dim in paths.dims])
    draw(ax, [series_of(SIDES[part["sex"].item()][1] if name else "", part, "year") for name, part in parts])
    if past is not None and past.notnull().any():
        past = past.dropna("year", how="all")
        years = np.union1d(years, past["year"].values)
        look: style.Look = {"linewidth": 1.3} if past.sizes["year"] > 12 else {"marker": "o", "markersize": 3}
        ax.plot(past["year"], past.transpose("year", ...), color=style.INK, **look)[0].set_label("Observed")
    time_axis(ax, years[0], years[-1])
    if str(paths.attrs.get("units")).startswith("persons"):
        style.count_axis(ax.yaxis, label, max(map(abs, ax.get_ylim())))
    else:
        style.measure_axis(ax.yaxis, label, paths)
    return style.with_legend(ax)


def pyramid_with_intervals(people: xr.DataArray, space: Space, *, ax: Axes) -> Axes:
    """The median and the middle 80% and 95% of the draws, for each sex and age on its own."""
    ax, edges, colour = style.framed(ax), age_edges(space), style.PALETTE[0]
    bounds = np.quantile(people.transpose(DRAW, "sex", "age").values / space.step, PROBABILITIES, axis=0)
    for sex, name in enumerate(space.sexes):
        values = SIDES[name][0] * bounds[:, sex]
        ax.plot(*traced(values[2], edges), color=colour, linewidth=1.2, label=None if sex else "Median")
        for text, low, high, alpha in (("Middle 80%", 1, 3, 0.3), ("Middle 95%", 0, 4, 0.13)):
            look: style.Look = {"color": colour, "alpha": alpha, "label": None if sex else text, "lw": 0}
            ax.fill_betweenx(edges.repeat(2)[1:-1], values[low].repeat(2), values[high].repeat(2), **look)
    ax.axvline(0, color=style.MUTED, linewidth=0.6)
    return pyramid_axes(ax, space, bounds.max())


def shares(curves: dict[str, xr.DataArray], label: str, stacked: bool, *, ax: Axes) -> Axes:
    """Shares from 0 to 1 by year, as lines or piled up."""
    ax, years = style.framed(ax), next(iter(curves.values()))["year"].values
    if stacked:
        ax.stackplot(years, *curves.values(), labels=list(curves), colors=style.PALETTE, alpha=0.85)
    else:
        for (name, values), colour in zip(curves.items(), style.PALETTE, strict=False):
            ax.plot(years, values, color=colour, label=name, linewidth=1.6, clip_on=False)
    time_axis(ax, years[0], years[-1])
    ax.set_ylim(0, 1)
    style.percent_axis(ax.yaxis, label)
    return style.with_legend(ax, 1)
