"""The summary that `run` prints. In place of a figure that does not exist, a few words say why."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import isfinite

import numpy as np
import xarray as xr

from popstep.cli.console import flag_names, number, say, say_members, say_table, tally
from popstep.model import Model
from popstep.results.variables import NO_GROWTH
from popstep.scenario.inputs.random_paths import DRAW
from popstep.scenario.scenario import Scenario, model_of, settings_of
from popstep.studies.summary import YEARS_ON, has_peak, stem_of
from popstep.theory.rates import rates_of

Row = list[str | float]

_VARIANTS_LISTED, _REGIONS_LISTED = 12, 8
_QUANTILES = (0.5, 0.1, 0.9, 0.025, 0.975)
_SIZE, _RATIO = "size", "dependency"
_PATHS: dict[str, tuple[str, Callable[[float], str]]]
_PATHS = {_SIZE: ("Population", number), _RATIO: ("Dependency ratio", "{:.3f}".format)}


def answered_by_theory(figures: xr.Dataset) -> bool:
    """Whether all that did not converge grow for ever, with a dependency ratio within 1% of theory's."""
    near = abs(figures["final_dependency_ratio"] / figures["limit_dependency_ratio"] - 1) < 0.01
    growing = (figures["limit_growth_rate"] > 0) | (figures["limit_yearly_increase"] > 0)
    return bool(((figures["regime"] != 0) | (near & growing)).all())


@dataclass(frozen=True)
class _Summary:
    """`popstep.summary` as it is told: a run to the limit ends at the limit, whatever its last year."""

    figures: xr.Dataset
    to_limit: bool

    @cached_property
    def regime(self) -> xr.DataArray:
        return flag_names(self.figures["regime"])

    @cached_property
    def rate(self) -> xr.DataArray:
        """The yearly growth in the limit, where that is known."""
        stable = self.figures["final_growth_rate"].where(self.regime == "stable")
        return self.figures["limit_growth_rate"].fillna(stable)

    @cached_property
    def fate(self) -> xr.DataArray:
        """Why there is no size at the limit, or "" if there is one."""
        figures = self.figures
        return _first(
            (figures["dies_out"], "dies out"),
            ((self.regime == "linear growth") | (figures["limit_yearly_increase"] > 0), "grows linearly"),
            (self.rate > NO_GROWTH, "grows for ever"),
            (self.rate < -NO_GROWTH, "shrinks for ever"),
            (figures["limit_size"] == 0, "dies out"),
            ((self.regime == "not converged") & figures["limit_size"].isnull(), "not converged"),
        )

    def last(self, name: str) -> xr.DataArray:
        """A figure at the limit or, of a run to a given year, in that year."""
        final = self.figures[f"final_{name}"]
        if not self.to_limit:
            return final
        return self.figures[f"limit_{name}"].fillna(final.where(self.regime != "not converged"))

    @property
    def ending(self) -> str:
        return "at the limit" if self.to_limit else f"in {self.figures.attrs['end']}"

    @cached_property
    def path(self) -> dict[str, dict[str, tuple[xr.DataArray, xr.DataArray]]]:
        """By figure and date, the values and the words for those that are missing."""
        figures, start, end = self.figures, self.figures.attrs["start"], self.figures.attrs["end"]
        dates = {
            f"in {start + years}": [
                figures[f"{name}_after_{years}_years"] for name in ("size", "dependency_ratio")
            ]
            for years in YEARS_ON
            if figures[f"size_after_{years}_years"].notnull().any() and (self.to_limit or start + years < end)
        }
        dates[self.ending] = [self.last("size"), self.last("dependency_ratio")]
        path: dict[str, dict[str, tuple[xr.DataArray, xr.DataArray]]] = {_SIZE: {}, _RATIO: {}}
        for date, (size, ratio) in dates.items():
            gone = _first(((size == 0) & figures["dies_out"], "dies out"))
            at_limit = self.to_limit and date == self.ending
            why = self.fate if at_limit else gone
            lacking = why.where(why.isin(["dies out", "not converged"]), "no workers")
            path[_SIZE][date] = size, why
            path[_RATIO][date] = ratio, lacking.where(~(abs(ratio) < float("inf")), "")
        return path


def _first(*cases: tuple[xr.DataArray, str]) -> xr.DataArray:
    """For each member, the words of the first case that holds, or ""."""
    like = cases[0][0]
    holds = [case.transpose(*like.dims).values for case, _ in cases]
    return like.copy(data=np.asarray(np.select(holds, [words for _, words in cases], "")))


def say_summary(figures: xr.Dataset, scenario: Scenario) -> None:
    model, settings = model_of(scenario), settings_of(scenario)
    told = _Summary(figures, settings.run.until == "converged")
    say(f"{figures.attrs['title']}: {figures.attrs['start']} to {figures.attrs['end']}\n")
    variants = told.regime.size // figures.sizes.get(DRAW, 1)
    if not told.regime.ndim:
        say_table(_start(figures, model))
        say()
        say_table([*_path(told), *_settling(told)])
        if outlook := _outlook(told):
            say("\n" + "\n".join(f"  {line}" for line in outlook))
    elif DRAW in figures.dims and variants <= _VARIANTS_LISTED:
        _say_draws(told)
    else:
        _say_sweep(told)
    if model.indicators.names:
        say()
        _say_own(figures, model)
    if settings.output.keep == "final":
        say('\n  The years between are not shown, as output.keep is "final".')
    elif 25 % model.space.step and len(told.path[_SIZE]) > 1:
        say("\n  A year between two steps is interpolated.")


def say_regions(result: xr.Dataset) -> None:
    """The largest regions in the last year, if there are any. Of an ensemble, the medians."""
    if "region" not in result.dims:
        return
    years, members = result["year"].values, result["converged_year"]

    def by_region(name: str, row: int) -> np.ndarray:
        values = result[f"regional_{name}"].isel(year=row).transpose("region", ...).values
        return np.median(values.reshape(len(values), -1), 1)

    sizes, names = by_region("total_population", -1), result["region"].values
    columns = {
        f"population in {years[row]}": [number(size) for size in by_region("total_population", row).round(1)]
        for row in (0, -1)
    }
    columns[f"dependency ratio in {years[-1]}"] = [
        f"{ratio:.3f}" if isfinite(ratio) and size >= 1 else "-"
        for ratio, size in zip(by_region("dependency_ratio", -1), sizes, strict=True)
    ]
    largest = np.argsort(-sizes, kind="stable")[:_REGIONS_LISTED]
    some = f", the largest {len(largest)} of {len(names):,}" * (len(largest) < len(names))
    header = f"Regions{some}" + " (medians)" * (members.size > 1)
    say()
    say_table([[header, *columns], *[[names[i], *[cells[i] for cells in columns.values()]] for i in largest]])


def _say_own(figures: xr.Dataset, model: Model) -> None:
    """The profiles, ratios and the like: a row of years for each or, of an ensemble, their last values."""
    start, end = figures.attrs["start"], figures.attrs["end"]
    stems = {name: stem_of(name) for name in model.indicators.names}
    if figures["final_size"].ndim:
        totals = [name for name in model.indicators.profiles if model.indicators.ratios]
        shown = {name: stem for name, stem in stems.items() if name not in totals}
        say_members({f"{name} in {end}": figures[f"final_{stem}"] for name, stem in shown.items()})
        return
    dates = {start + years: f"{{}}_after_{years}_years" for years in YEARS_ON if start + years < end}
    columns = {
        year: [figures[key.format(stem)].item() for stem in stems.values()]
        for year, key in ({start: "initial_{}"} | dates | {end: "final_{}"}).items()
    }
    columns = {year: values for year, values in columns.items() if year == end or np.isfinite(values).any()}
    say_table([["", *map(str, columns)], *zip(stems, *columns.values(), strict=True)])


def _start(figures: xr.Dataset, model: Model) -> list[Row]:
    """The TFR is that of all women. Each group's follows, for the same regions, if they differ."""
    space, rates = model.space, rates_of(replace(model, stay=None), np.arange(1), 1, 0)
    rows: list[Row] = [
        [f"Population in {figures.attrs['start']}", figures["initial_size"].item()],
        ["  total fertility rate", f"{figures['initial_population_tfr'].item():.2f}"],
    ]
    people = rates.population[0, 0].sum((1, 2, 3)) + 1e-300
    by_group = (2 * rates.maternity[0, 0, :, :, 0].sum(-1) * people[:, None]).sum(0) / people.sum()
    if np.ptp(by_group) > 0.005:
        rows += [[f"    {group}", f"{tfr:.2f}"] for group, tfr in zip(space.groups, by_group, strict=True)]
    by_region, between_groups = (np.ptp(rates.survival[0, 0], axis).any() for axis in (0, 1))
    whose = f", {space.groups[0]}" * bool(between_groups) + ", mean of regions" * bool(by_region)
    return [*rows, [f"  life expectancy{whose}", f"{figures['initial_life_expectancy'].item():.1f}"]]


def _path(told: _Summary) -> list[Row]:
    rows: list[Row] = []
    for name, (title, form) in _PATHS.items():
        for date, (value, why) in told.path[name].items():
            rows.append([f"{title} {date}", why.item() or form(value.item())])
        if name == _SIZE and (shares := told.last("share")).size > 1 and shares.notnull().all():
            rows += [[f"  {group}", f"{share:.1%}"] for group, share in shares.to_series().items()]
    return rows


def _settling(told: _Summary) -> list[Row]:
    figures, rows = told.figures, list[Row]()
    one = {name: values.item() for name, values in figures.data_vars.items() if not values.ndim}
    year, top = one["peak_dependency_year"], f"{one['peak_dependency_ratio']:.3f}"
    if has_peak(figures):
        rows.append([f"  at its peak, in {year:.0f}", top])
    elif year == figures.attrs["start"] < figures.attrs["end"]:
        rows.append([f"  at its highest, in {year:.0f}", top])
    if isfinite(one["years_to_within_1_percent"]):
        rows.append(["Years to come within 1% of the limit", one["years_to_within_1_percent"]])
    if not told.to_limit and told.regime != "stationary" and isfinite(one["final_growth_rate"]):
        rows.append([f"Yearly growth {told.ending}", f"{one['final_growth_rate']:z.3%}"])
    if told.regime.item() in ("stationary", "stable") and not one["dies_out"]:
        rows.append([f"Converged ({told.regime.item()}) in", f"{one['converged_year']:.0f}"])
    return rows


def _outlook(told: _Summary) -> list[str]:
    """What the table cannot say of a single run's future."""
    figures, fate, lines = told.figures, told.fate.item(), []
    increase, ratio = figures["limit_yearly_increase"].item(), figures["limit_dependency_ratio"].item()
    if fate == "dies out":
        lines.append("The population dies out.")
    elif fate.endswith("for ever"):
        lines.append(f"The population {fate}, by {100 * abs(told.rate.item()):.3g}% a year in the end.")
    elif fate == "grows linearly":
        by = f", by {number(increase)} a year in the end" if isfinite(increase) else ""
        lines.append(f"The population grows linearly for ever{by}.")
        if isfinite(ratio) and isfinite(last := figures["final_dependency_ratio"].item()):
            lines += [
                f"The dependency ratio's limit of {ratio:.3f}, from theory, is approached slowly:",
                f"it is {last:.3f} in {figures.attrs['end']}, and the gap halves as the population doubles.",
            ]
    if told.to_limit and told.regime == "not converged":
        known = "The limit is from theory" if fate != "not converged" else "Theory gives no limit"
        lines.append(f"{known}, and the run had not reached it by {figures.attrs['end']}.")
        if isfinite(years := figures["years_to_converge"].item()):
            lines.append(f"Convergence would take about {float(f'{years:.2g}'):,.0f} years (run.max_years).")
    return lines


def _say_sweep(told: _Summary) -> None:
    figures, peaks = told.figures, has_peak(told.figures)
    columns: dict[str, dict[str, xr.DataArray]] = {_SIZE: {}, _RATIO: {}}
    why: dict[str, dict[str, xr.DataArray]] = {_SIZE: {}, _RATIO: {}}
    for name, dates in told.path.items():
        for date, pair in dates.items():
            columns[name][f"{name} {date}"], why[name][f"{name} {date}"] = pair
    if (years := figures["years_to_within_1_percent"]).notnull().any():
        columns[_SIZE]["years to 1%"] = years
        why[_SIZE]["years to 1%"] = told.fate.where(years.isnull(), "")
    if not told.to_limit and figures["regime"].any():
        columns[_SIZE]["limit"] = told.fate.where(told.fate != "", "stationary")
    if peaks.any():
        for label, name in (("its peak", "peak_dependency_ratio"), ("in", "peak_dependency_year")):
            columns[_RATIO][label], why[_RATIO][label] = figures[name], _first((~peaks, "no peak"))
    say_members(columns[_SIZE], why[_SIZE])
    say()
    say_members(columns[_RATIO], why[_RATIO])
    if (figures["limit_dependency_ratio"].notnull()).any() and told.to_limit:
        say("\n  Where a member grows linearly or did not converge, its limit is from theory.")


def _say_draws(told: _Summary) -> None:
    """The median and the central intervals over the draws, for each value of the other dimensions."""
    figures = told.figures
    others = [dim for dim in told.regime.dims if dim != DRAW]
    for count, place in enumerate(product(*[range(figures.sizes[dim]) for dim in others])):
        at = dict(zip(others, place, strict=True))
        rows: list[Row] = [[f"{figures.sizes[DRAW]:,} draws", "median", "80% interval", "95% interval"]]
        notes = []
        for name, (title, form) in _PATHS.items():
            for date, pair in told.path[name].items():
                values, why = (each.isel(at).values for each in pair)
                # A draw that has died out counts as nobody; one without a size cannot be ranked.
                why = np.where((why == "dies out") & (values == 0), "", why)
                if (why != "").any():
                    notes.append(f"  Left out of '{title} {date}': {tally(why)}.")
                if (why == "").any():
                    median, *ends = map(form, np.quantile(values[why == ""], _QUANTILES))
                    rows.append([f"{title} {date}", median, " to ".join(ends[:2]), " to ".join(ends[2:])])
        if dead := int(figures["dies_out"].isel(at).sum()):
            notes.append(f"  The population dies out in {dead:,} of the draws.")
        if at:
            variant = ", ".join(f"{dim} {figures[dim].values[i]}" for dim, i in at.items())
            say("\n" * (count > 0) + f"  {variant}")
        say_table(rows)
        for note in notes:
            say(note)
