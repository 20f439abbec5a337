"""The report's section on a probabilistic run."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from popstep.model import Array
from popstep.output.plots import uncertainty as plots
from popstep.output.plots.run import member_name, ranked_members
from popstep.output.plots.time_axis import thinned
from popstep.output.report.figures import Form, PageTable, in_words, table_of
from popstep.output.report.pictures import Picture, Plot, drawn
from popstep.output.report.subject import Subject
from popstep.results.inputs import read_inputs
from popstep.results.variables import INDICATORS
from popstep.scenario.inputs.random_paths import DRAW
from popstep.studies.spread import MOST_DRAWS, chance_of_peak, shares_of_spread

_OUTCOMES = {"total_population": "Population", "dependency_ratio": "Dependency ratio"}
_LEVELS = {
    "fertility.tfr": ("Total fertility rate", "Births per woman"),
    "mortality.e0": ("Life expectancy at birth", "Life expectancy"),
    "mortality.k_shift": ("Mortality index", "Departure of k from its forecast"),
    "net_migration.total": ("Net migration", "Persons a year"),
}
_MOST_YEARS, _YEARS_LISTED = 150, 8
_PERCENT: Form = "{:.0%}".format


def of_draws(subject: Subject) -> tuple[list[Picture], list[PageTable], str]:
    """Of an ensemble with other dimensions, the draws that the median member is among."""
    data, space = subject.data, subject.space
    if data.sizes.get(DRAW, 1) < 2:
        return [], [], ""
    place = {dim: at for dim, at in ranked_members(data, [0.5])[0].items() if dim != DRAW}
    whose = f" of {member_name(data, place)}" if place else ""
    about = f"These show the {data.sizes[DRAW]:,} draws{whose}."
    data, end = data.isel(place), min(subject.end, space.start + _MOST_YEARS // space.step * space.step)
    last = data["population"].isel(year=-1) if "population" in data else data["final_population"]
    people = last.sum([dim for dim in ("region", "group") if dim in last.dims])
    pyramid = partial(plots.pyramid_with_intervals, people, space)
    found = list(_fans(data, end))
    found.append((f"Pyramid in {subject.end}", "Each age's interval is its own.", pyramid))
    if end == space.start:
        return drawn(found), [], about
    columns: dict[str, tuple[xr.DataArray, Form]] = {}
    if data.sizes["year"] > 1:
        peaks = {word: chance_of_peak(data[name]).sel(year=slice(end)) for name, word in _OUTCOMES.items()}
        caption = f"The share of draws that are never again as high, up to {subject.end}."
        found.append(("Chance of having peaked", caption, partial(plots.shares, peaks, "Draws", False)))
        columns |= {f"{word} has peaked": (chance, _PERCENT) for word, chance in peaks.items()}
    spread = shares_of_spread(data, list(_OUTCOMES), end)
    for name, word in _OUTCOMES.items():
        if spread[name].notnull().any():
            parts = {in_words(source): spread[name].sel(source=source) for source in spread["source"].values}
            draw = partial(plots.shares, parts, "Share of the variance", True)
            found.append((f"Sources of spread: {word.lower()}", "Each source is varied alone.", draw))
            columns |= {f"{word}: spread from {source.lower()}": (p, _PERCENT) for source, p in parts.items()}
    years = spread["year"].values
    years = years[thinned(years, _YEARS_LISTED)][1:]
    listed: dict[str, tuple[Array, Form]] = {
        label: (values.reindex(year=years).values, form) for label, (values, form) in columns.items()
    }
    caption = (
        f"The spread is the variance of {min(MOST_DRAWS, data.sizes[DRAW]):,} draws, run again with one "
        "source varying and the others at their median, as a share of the sum of those variances."
    )
    return drawn(found), [table_of("Year", [str(year) for year in years], listed, caption)], about


def _fans(data: xr.Dataset, end: int) -> Iterator[Plot]:
    """The indicators that have a past, and each level that is drawn."""
    inputs = dict(read_inputs(data))
    for name, (_, text) in INDICATORS.items():
        if (past := inputs.get(f"past.{name}")) is not None and data.sizes["year"] > 1:
            if name == "total_population":
                past = past.sum([dim for dim in past.dims if dim != "year"], skipna=False)
            label = "Persons" if name == "total_population" else in_words(name)
            paths = data[name].sel(year=slice(end))
            yield in_words(text), "", partial(plots.fan_after_past, paths, past, label)
    for key, level in inputs.items():
        if {DRAW, "year"} <= set(level.dims) <= {DRAW, "year", "sex", "region"}:
            heading, label = _LEVELS.get(key, (key, ""))
            level, past, caption = level.sel(year=slice(end)), inputs.get(f"past.{key}"), ""
            if "region" in level.dims:
                caption = "The sum over the regions." if key.endswith("total") else "The mean of the regions."
                level, past = _of_regions(key, level), None if past is None else _of_regions(key, past)
            yield heading, caption, partial(plots.fan_after_past, level, past, label)


def _of_regions(key: str, level: xr.DataArray) -> xr.DataArray:
    if "region" not in level.dims:
        return level
    return level.reduce(np.sum if key.endswith("total") else np.mean, "region", keep_attrs=True)
