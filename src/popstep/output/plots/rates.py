"""Plots of what offices publish beside a population: rates by year, and flows by age."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from popstep._errors import InputError
from popstep.output.plots import style
from popstep.output.plots.ages import SIDES
from popstep.output.plots.run import Run
from popstep.output.plots.series import Series, draw
from popstep.output.plots.time_axis import time_axis
from popstep.scenario.inputs.age_definitions import WORDS


def by_year(
    rates: xr.Dataset, name: str, label: str, groups: Mapping[str, str], *, ax: Axes | None = None
) -> Axes:
    """A figure of one member's `rates`: by sex if it has sexes, and else by group if they differ.

    `groups` has their colours, by their names in words.
    """
    years, array, by_group = rates["year"].values, rates[name], rates.get(f"group_{name}")
    if not _varies(array, "year"):
        raise InputError(f"{name} does not change.")
    ax = style.framed(ax)
    time_axis(ax, years[0], years[-1])
    if "sex" in array.dims:
        sexes = array["sex"].values
        draw(ax, [Series(SIDES[sex][1], years, array.sel(sex=sex).values[None]) for sex in sexes])
    else:
        ax.plot(years, array, color=style.INK, linewidth=1.8, label="All women", zorder=3)
        if by_group is not None and by_group.sizes["group"] == len(groups) and _varies(by_group, "group"):
            curves = list(by_group.values.T)
            looks = style.dashes(curves)
            for values, (words, colour), look in zip(curves, groups.items(), looks, strict=True):
                ax.plot(years, values, color=colour, linewidth=1.6, label=style.literal(words), **look)
    ax.set_ylabel(label)
    return style.with_legend(ax)


def _varies(array: xr.DataArray, dim: str) -> bool:
    return bool((array.max(dim) - array.min(dim) > 1e-3).any())


def by_age(run: Run, name: str, label: str, *, ax: Axes | None = None) -> Axes:
    """A flow by age, in its first, middle and last steps. The open group is left out."""
    array, space = run.data[name], run.space
    count, curves = array.sizes["year"] - 1, []
    for row in np.unique([0, (count - 1) // 2, count - 1]) if count else ():
        step = array.isel(year=row).compute()
        values = step.sum([dim for dim in step.dims if dim != "age"]).values / space.step**2
        curves.append(Series(str(step["year"].item()), space.ages[:-1], values[None, :-1]))
    if not (used := np.flatnonzero(sum(curve.middle for curve in curves))).size:
        raise InputError(f"{name} is zero.")
    ax = style.framed(ax)
    draw(ax, curves)
    ages = WORDS.get(array.attrs.get("age_definition", ""), "age").capitalize()
    ax.set(xlim=(space.ages[used[0]], space.ages[used[-1]] + space.step), xlabel=f"{ages} (years)")
    style.persons_axis(ax, f"{label} a year,\nper year of age", False)
    return style.with_legend(ax, least=1)
