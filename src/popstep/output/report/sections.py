"""The report's sections of plots and tables, in their order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from popstep.model import Array, Index
from popstep.output.plots import comparison, ensembles, paths, rates
from popstep.output.plots.ages import SIDES
from popstep.output.plots.run import ranked_members
from popstep.output.plots.style import rounded
from popstep.output.plots.time_axis import thinned
from popstep.output.report import figures, pictures
from popstep.output.report.figures import Cell, Form, PageTable, in_words
from popstep.output.report.pictures import Picture, Plot, drawn
from popstep.output.report.subject import Subject
from popstep.output.report.uncertainty import of_draws
from popstep.scenario.scenario import model_of
from popstep.studies.compare.tables import age_label, error_tables, verdict
from popstep.studies.rates import rates_in, years_within

_YEARS_LISTED, _MOST_PICTURES = 8, 8
_RATE_CELLS = 4_000_000
"""The cells of the population that are read to weigh the rates."""
_BY_AGE = {
    "births_by_mother_age": "Births",
    "deaths_by_age": "Deaths",
    "immigrants_by_age": "Immigrants",
    "emigrants_by_age": "Emigrants",
}


@dataclass(frozen=True)
class Section:
    """It is shown if it has a picture or a table."""

    anchor: str
    heading: str
    pictures: Sequence[Picture] = ()
    tables: Sequence[PageTable] = ()
    about: str = ""


def sections(subjects: Sequence[Subject], compared: xr.Dataset | None) -> Iterator[Section]:
    subject, *others = subjects
    if others:
        yield Section("paths", "Paths", pictures.of_comparison(subjects))
        return
    member = subject.run.member if subject.space.ensemble else ""
    about = f"These show {member}." if member else ""
    if compared is not None:
        yield _errors(subject, compared)
    if subject.space.ensemble:
        yield Section("ensemble", "Ensemble", pictures.of_ensemble(subject), [figures.members_table(subject)])
        yield Section("uncertainty", "Uncertainty", *of_draws(subject))
    yield Section("paths", "One member" if member else "Paths", pictures.of_run(subject), about=about)
    if subject.space.regions:
        most = pictures.REGIONS_DRAWN
        cut = f" The plots have the largest {most} regions." if len(subject.space.regions) > most else ""
        tables = [figures.regions_table(subject)]
        yield Section("regions", "Regions", pictures.of_regions(subject), tables, about + cut)
    yield Section("indicators", "Profiles and ratios", *_indicators(subject), about)
    yield Section("rates", "Fertility and mortality", *_rates(subject), about)
    yield Section("flows", "Flows", *_flows(subject), about)


def _listed(years: Index) -> Index:
    """The first year, the last, and a few round ones between."""
    return years[thinned(years, _YEARS_LISTED)]


def _errors(subject: Subject, compared: xr.Dataset) -> Section:
    plots: list[Plot] = [
        (heading, caption, partial(comparison.comparison, compared, by))
        for by, heading, caption in (
            ("total", "Totals", "The circles come from the table."),
            ("year", "Errors by year", "The result less the table."),
            ("age", "Errors by age", "The result less the table."),
        )
    ]
    one = compared.isel(ranked_members(subject.data, [0.5])[0])
    about = [f"The {compared.attrs['variable']} of the result against {compared.attrs['table']}."]
    about += [f"The figures are those of {subject.run.member}."] * bool(subject.space.ensemble)
    tables, notes = list[PageTable](), " ".join(compared.attrs["notes"].splitlines())
    if one["total_error"].notnull().any():
        about += verdict(one)
        for header, *rows in error_tables(one):
            name = subject.run.group_name if header[0].startswith("group") else str
            cells = [(name(label), [Cell(text) for text in rest]) for label, *rest in rows]
            caption, folded = ("", f"By {header[0]}") if tables else (notes, "")
            tables.append(PageTable([in_words(label) for label in header], cells, caption, folded))
    return Section("errors", "Errors", drawn(plots), tables, " ".join(about))


def _indicators(subject: Subject) -> tuple[list[Picture], list[PageTable]]:
    run, names = subject.run, pictures.own_indicators(subject)
    if not names:
        return [], []
    described, years = subject.model.indicators.described, _listed(run.data["year"].values)
    captions = {name: f"{in_words(text)}." for name, (_, text) in described.items()}
    captions["median_age"] = "Half of the population is younger."
    plots: list[Plot] = [
        (in_words(name), captions[name], partial(paths.indicator, run, name)) for name in names
    ]
    columns: dict[str, tuple[Array, Form]] = {
        in_words(name): (np.append(run.data[name].sel(year=years), run.limiting(name)), figures.significant)
        for name in names
    }
    table = figures.table_of(
        "Year", [*map(str, years), "Limit"], columns, "The limit is the closed form at the last rates."
    )
    return drawn(plots, _MOST_PICTURES), [table]


def _rates(subject: Subject) -> tuple[list[Picture], list[PageTable]]:
    run, space = subject.run, subject.space
    years = years_within(run.data, run.theory.scenario, _RATE_CELLS * 4)
    most = int(np.clip(_RATE_CELLS // np.prod(space.cells), _YEARS_LISTED, 200))
    years, listed = years[thinned(years, most)], _listed(years)
    found = rates_in(run.data, run.theory.scenario, np.union1d(years, listed), parts=("", "group_"))
    plots: list[Plot] = [
        (heading, "", partial(rates.by_year, found, name, label, run.groups))
        for name, heading, label in (
            ("tfr", "Total fertility rate", "Births per woman"),
            ("mean_age_at_childbearing", "Mean age at childbearing", "Years"),
            ("e0", "Life expectancy at birth", "Years"),
            ("e65", "Life expectancy at 65", "Years"),
        )
    ]
    shown = drawn(plots)
    some = found.sel(year=listed if shown else listed[:1])
    columns: dict[str, tuple[Array, Form]] = {"TFR": (some["tfr"].values, "{:.2f}".format)}
    if by_group := "group_tfr" in some and np.ptp(some["group_tfr"].values, 1).max() > 0.005:
        for group in space.groups[: len(run.groups)]:
            tfr = some["group_tfr"].sel(group=group).values
            columns[f"TFR, {run.group_name(group)}"] = tfr, "{:.2f}".format
    columns["Mean age at childbearing"] = some["mean_age_at_childbearing"].values, "{:.1f}".format
    for name in ("e0", "e65"):
        for sex in space.sexes:
            columns[f"{name}, {SIDES[sex][1].lower()}"] = some[name].sel(sex=sex).values, "{:.1f}".format
    labels = [str(year) for year in listed] if shown else [f"{years[0]} to {years[-1]}"]
    caption = "Of the whole population. e0 and e65 are the life expectancies at birth and at 65, in years."
    if by_group or space.regions:
        caption += (
            " A TFR here is that of a whole step, with its newcomers,"
            " and may differ a little from that of the women at the start, which popstep run prints."
        )
    if years[-1] < subject.end:
        caption += ' Later years need output.keep = "population".'
    ends = np.unique(some["year"].values[[0, -1]])
    life_tables = [_life_table(subject, found, end) for end in ends]
    return shown, [figures.table_of("Year", labels, columns, caption), *life_tables]


def _life_table(subject: Subject, found: xr.Dataset, year: int) -> PageTable:
    one, ages, step = found.sel(year=year), subject.space.ages, subject.space.step
    forms: dict[str, Form] = {"qx": "{:.5f}".format, "lx": "{:,.0f}".format, "ex": "{:.2f}".format}
    columns = {
        f"{name}, {SIDES[sex][1].lower()}": (one[name].sel(sex=sex).values, form)
        for sex in subject.space.sexes
        for name, form in forms.items()
    }
    labels = [age_label(age, age + step if age < ages[-1] else np.inf) for age in ages]
    table = figures.table_of("Age", labels, columns, "")
    return PageTable(table.header, table.rows, folded=f"Life table of {year}")


def _flows(subject: Subject) -> tuple[list[Picture], list[PageTable]]:
    """By stream and by age, where the run has them."""
    run, streams = subject.run, model_of(subject.theory.scenario).streams
    ways = [way for way in ("immigrants", "emigrants") if f"{way}_by_stream" in run.data]
    plots: list[Plot] = [
        (f"{in_words(way)} by stream", "", partial(ensembles.lines, run.data, f"{way}_by_stream"))
        for way in ways
    ]
    for name, label in _BY_AGE.items():
        by = "age" if name.endswith("by_age") else "age of mother"
        caption = "" if label == "Births" else f"Without the ages {run.space.ages[-1]}+."
        if name in run.data:
            plots.append((f"{label} by {by}", caption, partial(rates.by_age, run, name, label)))
    if not plots or run.data.sizes["year"] < 2:
        return [], []
    years = _listed(run.data["year"].values[:-1])

    def yearly(array: xr.DataArray) -> tuple[Array, Form]:
        some = array.sel(year=years)
        return some.sum([dim for dim in some.dims if dim != "year"]).values / run.space.step, rounded

    columns = {
        in_words(name): yearly(run.data[name]) for name in ("births", "deaths", "immigrants", "emigrants")
    }
    for way in ways:
        for stream in streams:
            if (column := yearly(run.data[f"{way}_by_stream"].sel(stream=stream)))[0].any():
                columns[f"{in_words(way)}, {stream}"] = column
    return drawn(plots), [figures.table_of("Year", [str(year) for year in years], columns, "Persons a year.")]
