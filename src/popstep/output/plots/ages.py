"""Plots of the age structure: the pyramid and the Lexis surface."""

import numpy as np
from matplotlib.axes import Axes

from popstep._errors import InputError
from popstep.model import Array, Space
from popstep.output.plots import style
from popstep.output.plots.run import Result, Run, one_run, path_years
from popstep.output.plots.time_axis import thinned, time_axis

SIDES = {"female": (1, "Women"), "male": (-1, "Men")}
_LEXIS_YEARS, _LEXIS_COLUMNS = 150, 300


def pyramid(
    result: Result | Run, year: int | None = None, *, region: str | None = None, ax: Axes | None = None
) -> Axes:
    """The population of `year`, by default the last, stacked by origin, with the limit's outline.

    A limit that is zero, infinite or of quite another size is drawn by its shape, at that year's size.
    """
    with one_run(result, region) as run:
        year = int(run.years_by_age[-1]) if year is None else year
        people, space, shares = run.people(year) / run.space.step, run.space, run.structure()
        size = run.outline_size(people.sum() * space.step)
    ax, edges = style.framed(ax, f"{run.name}, in {year}"), age_edges(space)
    outline = None if shares is None else shares.sum(0) * (size / space.step if size else people.sum())
    tops = people.cumsum(0)
    for sex, name in enumerate(space.sexes):
        side = SIDES[name][0]
        for group, (label, colour) in enumerate(run.groups.items()):
            top, base = side * tops[group, sex], side * (tops[group, sex] - people[group, sex])
            words = None if sex else style.literal(label)
            ax.stairs(top, edges, baseline=base, color=colour, label=words, **style.BARS)
        if outline is not None:
            x, y = traced(side * outline[sex], edges)
            label = "Limit" if size else "Limit's shape"
            ax.plot(x, y, color="white", linewidth=2.8)
            ax.plot(x, y, color=style.INK, linewidth=1.1, label=None if sex else label)
    if len(space.sexes) > 1:
        ax.axvline(0, color="white", linewidth=1)
    return pyramid_axes(ax, space, max(tops.max(), 0 if outline is None else outline.max()))


def pyramid_axes(ax: Axes, space: Space, most: float) -> Axes:
    """Name the sides and the axes of a pyramid that is drawn, whose longest bar is `most`."""
    for side, word in (SIDES[sex] for sex in space.sexes):
        corner, align = (0.98, "right") if side > 0 else (0.02, "left")
        ax.text(corner, 0.99, word, transform=ax.transAxes, ha=align, va="top", color=style.MUTED)
    widest = 1.05 * most or 1.0
    ax.set(xlim=(-widest if len(space.sexes) > 1 else 0, widest), ylim=(0, 1.08 * age_edges(space)[-1]))
    style.count_axis(ax.xaxis, "Persons per year of age", widest, signed=False)
    ax.set_ylabel(_age_label(space))
    return style.with_legend(ax)


def lexis(
    result: Result | Run, until: int | None = None, *, region: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each age's share of each year's population, up to `until`: by default for 150 years.

    Cohorts run along the diagonals. Needs `output.keep = "population"`.
    """
    with one_run(result, region) as run:
        if "population" not in run.data:
            raise InputError(
                'the Lexis surface needs every year by age. Run with output.keep = "population".'
            )
        years, space = path_years(run.data), run.space
        if until is not None and until < years[1]:
            raise InputError(f"until: should be {years[1]} or later (found {until}).")
        years = years[years <= (max(years[0] + _LEXIS_YEARS, years[1]) if until is None else until)]
        years = years[thinned(years, _LEXIS_COLUMNS)]
        people = np.array([run.people(year).sum((0, 1)) for year in years]).T
    with np.errstate(invalid="ignore"):
        shares = people / people.sum(0) / space.step
    ax = style.framed(ax, run.name)
    ax.grid(False)
    edges = np.concatenate([years[:1], (years[1:] + years[:-1]) / 2, years[-1:]])
    mesh = ax.pcolormesh(edges, age_edges(space), shares, cmap=style.SHADES, vmin=0, rasterized=True)
    style.percent_axis(style.colour_bar(ax, mesh), "Share per year of age")
    time_axis(ax, years[0], years[-1])
    ax.set_ylabel(_age_label(space))
    return ax


def age_edges(space: Space) -> Array:
    return np.append(space.ages, space.ages[-1] + space.step)


def _age_label(space: Space) -> str:
    return f"Age (years, to {space.ages[-1]}+)"


def traced(values: Array, edges: Array) -> tuple[Array, Array]:
    """The line round bars that lie between `edges`."""
    return np.append(values.repeat(2), 0), np.append(edges.repeat(2)[1:-1], edges[-1])
