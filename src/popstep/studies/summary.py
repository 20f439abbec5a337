"""The headline figures of a result."""

import os
from math import prod

import numpy as np
import xarray as xr

from popstep.demography.piecewise import cell_means
from popstep.model import AGE, CELLS, GROUP, REGION, Array, Index, Measures, Model
from popstep.results.netcdf import opened
from popstep.results.stored_run import StoredRun
from popstep.results.variables import REGIMES
from popstep.scenario.recall import scenario_behind
from popstep.scenario.scenario import model_of, settings_of
from popstep.studies.shared import outlook
from popstep.studies.shared.detail import by_age_reached
from popstep.studies.shared.premises import quotient
from popstep.studies.shared.waves import PROMINENCE
from popstep.theory.figures import Figures, over_members

YEARS_ON = (25, 50, 100)
_LEVEL_YEARS = 30
"""A ratio that stays at its top for this long has levelled off."""
_FOLLOWED = {"size": ("persons", "population"), "dependency_ratio": ("1", "dependency ratio")}
_FIGURES = {
    "initial_size": ((), "persons", "population at the start"),
    "initial_tfr": ((), "1", "total fertility rate of the first group at the start, averaged over regions"),
    "initial_life_expectancy": ((), "year", "life expectancy of the first group at the start, likewise"),
    "initial_population_tfr": ((), "1", "total fertility rate of all women at the start"),
    **{
        f"{name}_after_{years}_years": ((), units, f"{what} {years} years after the start")
        for name, (units, what) in _FOLLOWED.items()
        for years in YEARS_ON
    },
    "dies_out": ((), "1", "whether less than one person, and a millionth of the start, is left"),
    "final_size": ((), "persons", "population in the last year"),
    "final_share": (("group",), "1", "share of the population in the last year"),
    "final_dependency_ratio": ((), "1", "dependency ratio in the last year"),
    "final_growth_rate": ((), "year-1", "growth rate in the last year"),
    "peak_dependency_ratio": ((), "1", "highest dependency ratio"),
    "peak_dependency_year": ((), "1", "year of the highest dependency ratio, unless it levels off there"),
    "years_to_within_1_percent": ((), "year", "years until the size stays within 1% of its stationary limit"),
    "converged_year": ((),),
    "regime": ((),),
    **outlook.FIGURES,
}


def summary(result: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """A result's headline figures, for each member. What the kept years cannot tell is NaN.

    The `limit_` figures come from theory, for members whose last year is not their limit: those that grow
    linearly, and those that were to converge and did not. docs/results.md defines each figure.
    """
    with opened(result) as dataset:
        scenario = scenario_behind(dataset)
        model, settings = model_of(scenario), settings_of(scenario)
        space, run = model.space, StoredRun(dataset, model.space, settings.output.keep)

        def described(members: Index) -> Figures:
            found = _at_the_start(model, members)
            found |= _figures(run, members, found["initial_size"], settings.run.until == "converged")
            found |= outlook.beyond_the_run(model, settings.run, run, members)
            usual = {name: (dims, found[name], *rest) for name, (dims, *rest) in _FIGURES.items()}
            return usual | _own_figures(model, run, members, found["dies_out"])

        figures = over_members(space, 2 * max(len(run.years), 8 * prod(space.cells)), described)
        return figures.assign_attrs(title=scenario.title, start=space.start, end=int(run.years[-1]))


def stem_of(name: str) -> str:
    """What a summary calls a profile or ratio: by its name, unless a figure of its own has that."""
    taken = any(f"{when}_{name}" in _FIGURES for when in ("initial", "final"))
    return f"{name}_indicator" if taken else name


def _own_figures(model: Model, run: StoredRun, members: Index, dies_out: np.ndarray) -> Figures:
    """The scenario's profiles, ratios and the like: at the start, some years on, and in the last year."""
    found: Figures = {}
    for name, (units, what) in model.indicators.described.items():
        stem, values = stem_of(name), run.read(name, members)
        values = np.where(np.isinf(values), np.nan, values)
        for years in (0, *YEARS_ON):
            key, when = f"{stem}_after_{years}_years", f"{years} years after the start"
            key, when = (key, when) if years else (f"initial_{stem}", "at the start")
            found[key] = (), _in_year(values, run.years, run.space.start + years), units, f"{what}, {when}"
        last = np.where(dies_out, 0.0 if name in model.indicators.profiles else np.nan, values[:, -1])
        found[f"final_{stem}"] = (), last, units, f"{what}, in the last year"
    return found


def has_peak(figures: xr.Dataset) -> xr.DataArray:
    """Whether a summary's highest dependency ratio is a peak: the ratio rose to it, and stays below."""
    year, top = figures["peak_dependency_year"], figures["peak_dependency_ratio"]
    fell = figures["final_dependency_ratio"] < top * (1 - PROMINENCE)
    return (year > figures.attrs["start"]) & fell & ~(figures["limit_dependency_ratio"] > top)


def years_to_within(values: Array, limit: Array, share: float, years: Index) -> Array:
    """The years from the first until `values`, with years last, stay within `share` of `limit`; else NaN."""
    outside = ~(abs(values - limit[..., None]) <= share * abs(limit[..., None]))
    settles = (outside * np.arange(1, len(years) + 1)).max(-1)
    return np.append(years - years[0], np.nan)[settles]


def _at_the_start(model: Model, members: Index) -> dict[str, np.ndarray]:
    measures = Measures(model.space, model.continuous)
    people, sex_share = (model.take(field, members, 0) for field in (model.population, model.sex_share))
    expectancy = measures.expectancy(model.life_tables(members, 0), np.ones((1, 1, 1)), sex_share)
    tfr = model.space.step * measures.age_sum(model.scaled(model.fertility, members, 0)[..., :1, :, :])
    return {
        "initial_size": people.sum(CELLS),
        "initial_population_tfr": _tfr_of_all_women(model, members),
        "initial_tfr": tfr.mean(CELLS),
        "initial_life_expectancy": expectancy.mean(CELLS),
    }


def _tfr_of_all_women(model: Model, members: Index) -> Array:
    """The sum over ages of all births over all women. An age without women takes the mix of all ages."""
    units = (REGION, GROUP)
    rates = model.scaled(model.fertility, members, 0)[..., :1, :]
    if model.continuous:
        rates = cell_means(rates, len(model.space.ages), 1)
    women = model.take(model.population, members, 0)[..., :1, :]
    if model.timing.by_cohort:  # The rates are by the age reached, and so are those who have them.
        women = by_age_reached(women, 0 * women)
    anyone = women.sum(AGE, keepdims=True)
    anyone = np.where(anyone.any(units, keepdims=True), anyone, np.eye(women.shape[GROUP])[0, :, None, None])
    women = np.where(women.any(units, keepdims=True), women, anyone)
    return model.space.step * ((rates * women).sum(units) / women.sum(units)).sum((1, 2, 3))


def _in_year(values: Array, years: Index, year: int) -> Array:
    """Values on (member, year) in one year: linear between two steps, and NaN outside the kept years."""
    if not years[0] <= year <= years[-1]:
        return np.full(len(values), np.nan)
    later = int(np.searchsorted(years, year))
    if years[later] == year:
        return values[:, later]
    share = (years[later] - year) / (years[later] - years[later - 1])
    return share * values[:, later - 1] + (1 - share) * values[:, later]


def _highest(ratios: Array, years: Index, settled: np.ndarray) -> tuple[Array, Array]:
    """The highest ratio and its year. One that creeps up to its last value has no such year."""
    top = ratios.max(1)
    year = years[np.argmax(ratios >= top[:, None] * (1 - 1e-9), 1)]
    near = ratios >= top[:, None] * (1 - PROMINENCE)
    lately = near[:, years >= years[-1] - _LEVEL_YEARS].all(1) & (years[-1] - years[0] >= _LEVEL_YEARS)
    return top, np.where(np.isnan(top) | (near[:, -1] & (settled | lately)), np.nan, year)


def _figures(run: StoredRun, members: Index, first: Array, to_limit: bool) -> dict[str, np.ndarray]:
    total, dependency = run.read("total_population", members), run.read("dependency_ratio", members)
    regime = run.read("regime", members).astype(np.int8)
    by_group = run.read("group_population", members, slice(-1, None)).sum((1, 2, 4))
    has_path = 1.0 if run.keep != "final" else np.nan
    # What emigration leaves falls towards zero without reaching it. A stable population keeps its ratios.
    gone = (total < 1) & (total <= 1e-6 * first[:, None]) & (regime != REGIMES.index("stable"))[:, None]
    dies_out = gone[:, -1]
    gone = gone & dies_out[:, None]
    total = np.where(gone, 0, total)
    dependency = np.where(gone | np.isinf(dependency), np.nan, dependency)
    top, year = _highest(dependency, run.years, to_limit | (regime != 0))
    limit = np.where((regime == REGIMES.index("stationary")) & ~dies_out, total[:, -1], np.nan)
    growth = run.read("growth_rate", members, slice(-1, None))[:, 0]
    return {
        **{
            f"{name}_after_{years}_years": _in_year(values, run.years, run.space.start + years)
            for name, values in (("size", total), ("dependency_ratio", dependency))
            for years in YEARS_ON
        },
        "dies_out": dies_out,
        "final_size": total[:, -1],
        "final_share": quotient(by_group, total[:, -1:]),
        "final_dependency_ratio": dependency[:, -1],
        "final_growth_rate": np.where(dies_out, np.nan, growth),
        "peak_dependency_ratio": top * has_path,
        "peak_dependency_year": year * has_path,
        "years_to_within_1_percent": years_to_within(total, limit, 0.01, run.years) * has_path,
        "converged_year": run.read("converged_year", members),
        "regime": regime,
    }
