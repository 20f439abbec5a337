"""Plots of one population's path: its size, dependency, births and distance from the limit."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from popstep._errors import InputError
from popstep.checks.renewal import renewal
from popstep.model import Array, Index
from popstep.model.indicators import PROSPECTIVE
from popstep.output.plots import style
from popstep.output.plots.ensembles import lines
from popstep.output.plots.run import Result, Run, one_run, path_years, working_words
from popstep.output.plots.time_axis import across, thinned, time_axis
from popstep.scenario.scenario import model_of, settings_of
from popstep.studies.shared.waves import turning_points
from popstep.theory.indicators import keyfitz_delta

_PROMINENCE = 2e-3
"""A smaller peak, as a share of its height, would not show on the plot."""
_HIGHEST_RATIO = 4
_LABEL_POINTS = 28
_ROUNDING = 1e-15


def size(result: Result | Run, *, region: str | None = None, ax: Axes | None = None) -> Axes:
    """The population by origin on its way to the limit: stacked, or on a log scale if it grows thirtyfold."""
    with one_run(result, region) as run:
        years, limit = path_years(run.data), run.limiting("total_population")
        people = run.cells(run.data["group_population"]).sum(-1)
    ax = style.framed(ax, run.name)
    time_axis(ax, years[0], years[-1])
    _by_origin(ax, years, people, run.groups, limit, "Persons")
    return style.with_legend(ax)


def births(result: Result | Run, *, region: str | None = None, ax: Axes | None = None) -> Axes:
    """Yearly births by the child's origin, beside the renewal equation's solution for their sum."""
    with one_run(result, region) as run:
        years, step = path_years(run.data), run.space.step
        born = run.cells(run.data["births"]).sum(-1) / step
        years, born = (years[:-1], born[:-1]) if run.ends_whole else (years, born)
        limit = np.nan if run.limit is None else run.cells(run.limit["births"]).sum() / step
        shown = years[thinned(years, 40)]
        solution = renewal(run.theory.scenario, int(years[-1]) + step)["births"].sel(year=shown)
    ax = style.framed(ax, run.name)
    time_axis(ax, years[0], max(years[-1], years[0] + step))
    groups = run.groups if len(run.groups) > 1 else {"Births": style.ORIGIN_COLOURS[0]}
    _by_origin(ax, years, born, groups, limit, "Births a year")
    theory = run.cells(solution).sum((1, 2)) / step
    ax.plot(shown, theory, "o", clip_on=False, label="Renewal equation", **style.THEORY)
    return style.with_legend(ax)


def _by_origin(
    ax: Axes, years: Index, counts: Array, groups: Mapping[str, str], limit: float, what: str
) -> None:
    """Counts on (year, group), without the groups that have none, and the limit of their sum."""
    shown = thinned(years)
    years, counts, total = years[shown], counts[shown], counts[shown].sum(1)
    logarithmic = style.outgrows(total, total[0])
    floor = np.zeros(len(years))
    for values, label, colour in zip(counts.T, map(style.literal, groups), groups.values(), strict=True):
        if not values.any():
            continue
        if logarithmic:
            ax.plot(years, values, color=colour, label=label)
        else:
            ax.fill_between(years, floor, floor + values, color=colour, linewidth=0, label=label)
            floor = floor + values
    if logarithmic and len(groups) > 1:
        ax.plot(years, total, color=style.INK, linewidth=1, label="Total")
    if 0 < limit < 3 * total.max():
        ax.axhline(limit, label=f"Limit, {style.rounded(limit)}", **style.LIMIT)
    if logarithmic:
        ax.set_yscale("log")
        ax.set_ylim(bottom=total[0] / 1000)
    style.persons_axis(ax, what, logarithmic)


def dependency(result: Result | Run, *, region: str | None = None, ax: Axes | None = None) -> Axes:
    """The total, old-age and child dependency ratios with their limits, and the total's peaks."""
    with one_run(result, region) as run:
        years, model = path_years(run.data), model_of(run.theory.scenario)
        fixed = model.indicators.fixed_ages
        names = {
            "dependency_ratio": ("Total", style.PALETTE[0]),
            "old_age_dependency_ratio": (f"Aged {fixed[1]:g}+" if fixed else "Old", style.PALETTE[1]),
            "child_dependency_ratio": (f"Under {fixed[0]:g}" if fixed else "Young", style.PALETTE[2]),
        }
        if PROSPECTIVE in run.data:
            names[PROSPECTIVE] = "Old, prospective", style.PALETTE[3]
        ratios = {name: (run.indicator(name), run.limiting(name)) for name in names}
    ax = style.framed(ax, run.name)
    time_axis(ax, years[0], years[-1])
    for name, (label, colour) in names.items():
        ax.plot(years, ratios[name][0], color=colour, label=label, zorder=3)
    for number, (_, limit) in enumerate(ratios.values()):
        if np.isfinite(limit):
            ax.axhline(limit, label=None if number else "Limits", **style.LIMIT | {"linewidth": 0.8})
    turns = turning_points(ratios["dependency_ratio"][0][None], years, _PROMINENCE, "", "")[0]
    when, heights = (turns[name][1][0] for name in ("peak_year", "peak_value"))
    when, heights = when[np.isfinite(when)], heights[np.isfinite(when)]
    if len(when):
        ax.plot(when, heights, "o", markersize=4, color=style.PALETTE[0], label="Peaks", zorder=3)
    labelled: list[float] = []
    for peak in np.argsort(-heights):
        place = float(across(ax, when[peak : peak + 1])[0])
        clear = all(abs(place - other) * style.width_of(ax) > _LABEL_POINTS for other in [0, 1, *labelled])
        # A label below the limit would sit on its line.
        if not labelled or (clear and not heights[peak] < ratios["dependency_ratio"][1]):
            labelled.append(place)
            align = "left" if place < 0.06 else "right" if place > 0.94 else "center"
            ax.annotate(f"{when[peak]:.0f}", (when[peak], heights[peak]), (0, 5), ha=align, **style.NOTE)
    # The ratio soars as the last workers of a dying population go, which would flatten the rest.
    ax.set_ylim(0, 1.08 * min(ax.get_ylim()[1], np.fmax(_HIGHEST_RATIO, 2 * ratios["dependency_ratio"][1])))
    ax.set_ylabel(f"Persons per person {working_words(model)}")
    return style.with_legend(ax)


def indicator(run: Run, name: str, *, ax: Axes | None = None) -> Axes:
    """Any indicator of the whole, with its limit if that is near enough to share the axis."""
    ax, limit = lines(run.data, name, ax=ax), run.limiting(name)
    low, high = ax.get_ylim()
    if low - 2 * (high - low) < limit < high + 2 * (high - low):
        ax.axhline(limit, label="Limit", **style.LIMIT)
        ax.set_ylim(min(low, limit - 0.05 * (high - low)), max(high, limit + 0.05 * (high - low)))
        style.with_legend(ax, least=1)
    return ax


def distance(result: Result | Run, *, region: str | None = None, ax: Axes | None = None) -> Axes:
    """How far the path is from the closed-form limit, on a log scale that ends at `run.tolerance`.

    The size and the dependency ratio are relative to their limits. The age structure's distance is Keyfitz's
    delta, the share who would have to change age group; it needs `output.keep = "population"`.
    """
    with one_run(result, region) as run:
        years, shares, gaps = path_years(run.data), run.structure(), {}
        shown, floor = thinned(years), max(settings_of(run.theory.scenario).run.tolerance, _ROUNDING)
        for name, label in (("total_population", "Size"), ("dependency_ratio", "Dependency ratio")):
            limit = run.limiting(name)
            gaps[label] = abs(run.indicator(name)[shown] / limit - 1) if 0 < limit < np.inf else None
        if shares is not None and "population" in run.data:
            people = np.array([run.people(year).sum((0, 1)) for year in years[shown]])
            gaps["Age structure"] = keyfitz_delta(people, shares.sum((0, 1)))
    if all(gap is None for gap in gaps.values()):
        raise InputError("theory gives no limit for this population, so there is no distance to draw.")
    ax = style.framed(ax, run.name)
    time_axis(ax, years[0], years[-1])
    for (label, gap), colour in zip(gaps.items(), style.PALETTE, strict=False):
        if gap is not None:
            ax.plot(years[shown], np.maximum(gap, _ROUNDING), color=colour, label=label)
    style.log_axis(ax, "Relative distance")
    if ax.get_ylim()[0] < floor:
        ax.set_ylim(floor, max(3 * ax.dataLim.y1, 100 * floor))
    return style.with_legend(ax, least=1)
