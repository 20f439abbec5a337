"""`verify`: a stored result against theory, from the result alone."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import xarray as xr

from popstep.checks.ledger import Ledger, Verification
from popstep.checks.limit import check_limit, scheme_tolerance
from popstep.model import Array, Index, Model
from popstep.results.formats import refuse_selection
from popstep.results.netcdf import opened
from popstep.results.stored_run import StoredRun
from popstep.results.variables import FLOWS
from popstep.scenario.scenario import load, model_of, settings_of
from popstep.theory import renewal
from popstep.theory.cohorts import a_step_on, cohort_series
from popstep.theory.indicators import indicators
from popstep.theory.rates import Rates, rates_of, values_per_member

_AT_ONCE = 400_000
_ROUNDING = 1e-5
"""A value that is the difference of larger ones is judged against this share of them, too."""


def verify(
    result: xr.Dataset | str | os.PathLike[str], *, progress: Callable[[str, int, int], None] | None = None
) -> Verification:
    """Check a result, or the file that holds one, against theory that shares no code with the kernel.

    - `limit`: the last year against the closed form.
    - `births`: every step against the solution of the renewal equation.
    - `accounts`: next = population + births - deaths + immigrants - emigrants; the stored sums and ratios.
    - `cohorts`: each stored year against the year before; or, where that is not stored or the scheme is
      continuous, against the renewal equation's births and the life table.

    The outcome has `passed`, and `checks`, each with its `name`, `status`, `error`, `tolerance` and `detail`.
    """
    with opened(result) as dataset:
        scenario = load(dataset)
        refuse_selection(dataset, "year")
        model, settings, space = model_of(scenario), settings_of(scenario), model_of(scenario).space
        run = StoredRun(dataset, space, settings.output.keep)
        by_year = run.keep == "population" and not model.continuous
        claims = {
            "limit": "the last year is the closed-form limit",
            "births": "every step solves the renewal equation",
            "accounts": "stocks and flows balance in every step" if run.keep != "final" else "the sums agree",
            "cohorts": "each year follows from the one before" if by_year else "they follow from the births",
        }
        limit, births, accounts, cohorts = (Ledger(name, claim, space) for name, claim in claims.items())
        load_per_member = values_per_member(model, run.steps, 8 if model.continuous else 1)
        if run.keep == "population":
            load_per_member += (run.steps if model.continuous else min(run.steps, 100)) * prod(space.cells)
        for members in space.chunks(10 * _AT_ONCE // load_per_member):
            chunk = _Chunk(model, run, members)
            check_limit(limit, model, run, members, settings.run.tolerance)
            chunk.check_path(births, None if by_year else cohorts)
            chunk.check_accounts(accounts)
            if by_year:
                chunk.check_cohorts(cohorts)
            if progress:
                progress("Verifying", int(members[-1]) + 1, space.members)
        return Verification(tuple(ledger.check() for ledger in (limit, births, accounts, cohorts)))


@dataclass
class _Chunk:
    model: Model
    run: StoredRun
    members: Index

    @cached_property
    def rates(self) -> Rates:
        return rates_of(self.model, self.members)

    @cached_property
    def flows(self) -> dict[str, Array]:
        names = [name for name in FLOWS if self.model.moves or not name.startswith("moves")]
        return {name: self.run.read(name, self.members)[:, :-1] for name in names}

    @cached_property
    def final(self) -> Array:
        return self.run.read("final_population", self.members)[:, None]

    def populations(self) -> Iterator[tuple[slice, Array]]:
        """Runs of stored years, each beginning with the last of the one before."""
        size = max(1, _AT_ONCE // (len(self.members) * prod(self.model.space.cells)))
        for first in range(0, max(1, self.run.steps), size):
            years = slice(first, min(first + size, self.run.steps) + 1)
            yield years, self.run.read("population", self.members, years)

    def cell_floor(self, people: Array, steps: Index | None) -> Array:
        """Cells can be differences of migrant counts, or small shares of those that moves mix."""
        rates = self.rates
        migrants = rates.at(rates.arrivals, steps) + rates.at(rates.departures, steps)
        migrants = migrants.sum(3, keepdims=True).max(-1, keepdims=True)
        mixed = abs(people).sum((2, 3), keepdims=True) if rates.coupled else 0.0
        return _ROUNDING * (migrants + mixed)

    def check_path(self, births: Ledger, cohorts: Ledger | None) -> None:
        run, members, steps = self.run, self.members, self.run.steps
        stored = None if run.keep == "final" else self.flows["births"]
        if stored is None:
            births.skip(
                'output.keep = "final" stores no births; the cohorts check uses the equation', len(members)
            )
        if self.model.continuous:
            self.check_continuous_path(stored, births, cohorts)
            return
        guess = None
        if stored is not None:
            guess = stored[..., 0] / self.rates.at(self.rates.sex_share, np.arange(steps))[..., 0, 0]
        path = renewal.solve_path(self.rates, steps, int(cohorts is not None), guess)
        if stored is not None:
            floor = path.births.sum((2, 3, 4), keepdims=True) + self.rates.departures.max() * self.rates.ages
            births.compare(
                "births", stored, path.births, 10 * _ROUNDING * floor, members, run.axes(3, run.years[:-1])
            )
        if cohorts and path.population is not None:
            floor = 10 * self.cell_floor(path.population, None) + _ROUNDING * path.population.sum(
                3, keepdims=True
            )
            cohorts.compare(
                "final_population", self.final, path.population, floor, members, run.axes(4, run.years[-1:])
            )

    def check_continuous_path(self, stored: Array | None, births: Ledger, cohorts: Ledger | None) -> None:
        run, members = self.run, self.members
        people = run.read("population", members) if run.keep == "population" else self.final
        coarse, fine = renewal.continuous_paths(self.model, members, run.steps, people.shape[1])
        for ledger, name, values, years in (
            (births, "births", stored, run.years[:-1]),
            (cohorts, "population", people, run.years[-people.shape[1] :]),
        ):
            if ledger and values is not None:
                rough, cells = getattr(coarse, name), tuple(range(2, values.ndim))
                exact = renewal.extrapolated(rough, getattr(fine, name))
                size = abs(exact).sum(cells) + 1e-230
                size = size + self.rates.departures.sum((2, 3, 4, 5)).max(1, keepdims=True)
                grid_error = np.maximum.accumulate(abs(rough - exact).sum(cells) / size, 1)
                tolerance = scheme_tolerance(self.model, grid_error, renewal.GRIDS[0])
                ledger.note(name, abs(values - exact).sum(cells) / size, tolerance, members, {"year": years})

    def check_accounts(self, ledger: Ledger) -> None:
        run, members, flows = self.run, self.members, self.flows
        sizes = run.read("group_population", members)
        if run.keep == "population":
            for years, people in self.populations():
                self.check_sums(ledger, people, sizes, years)
            ledger.compare(
                "final_population", self.final, people[:, -1:], 0, members, run.axes(4, run.years[-1:])
            )
        else:
            self.check_sums(ledger, self.final, sizes, slice(-1, None))
        gained = flows["births"] + flows["immigrants"] + flows.get("moves_in", 0)
        lost = flows["deaths"] + flows["emigrants"] + flows.get("moves_out", 0)
        floor = sizes[:, :-1] + (gained + lost + flows["unmet_emigration"]).sum(3, keepdims=True)
        expected, axes = sizes[:, :-1] + gained - lost, run.axes(3, run.years[1:])
        ledger.compare(
            "the balance of stocks and flows", sizes[:, 1:], expected, 1e-3 * abs(floor), members, axes
        )
        if self.model.moves:
            arrived, left = flows["moves_in"].sum((2, 3, 4)), flows["moves_out"].sum((2, 3, 4))
            ledger.compare("the sum of moves_in", arrived, left, 0, members, {"year": run.years[:-1]})
        totals, by_year = sizes.sum((2, 3, 4)), {"year": run.years}
        ledger.compare("total_population", run.read("total_population", members), totals, 0, members, by_year)
        with np.errstate(invalid="ignore", over="ignore"):
            grown = totals[:, :-1] * np.exp(run.read("growth_rate", members)[:, :-1] * self.model.space.step)
        grown = np.where(totals[:, :-1] > 0, grown, totals[:, 1:])
        ledger.compare("growth_rate", grown, totals[:, 1:], 0, members, {"year": run.years[:-1]})

    def check_sums(self, ledger: Ledger, people: Array, sizes: Array, years: slice) -> None:
        run, members, space = self.run, self.members, self.model.space
        ledger.compare(
            "the sum over ages", sizes[:, years], people.sum(-1), 0, members, run.axes(3, run.years[years])
        )
        for prefix, cells in (("", people.sum(2)), ("regional_", people))[: 2 if space.regions else 1]:
            for name, expected in indicators(space, self.model.working_ages, cells).items():
                stored = run.read(prefix + name, members, years)
                # A ratio to nobody is not a number, or infinite, on both sides.
                void = ~(abs(stored) < 1e12) & ~(abs(expected) < 1e12)
                stored, expected = np.where(void, 0, stored), np.where(void, 0, expected)
                ledger.compare(
                    prefix + name,
                    stored,
                    expected,
                    1e-6,
                    members,
                    run.axes(stored.ndim - 2, run.years[years]),
                )

    def check_cohorts(self, ledger: Ledger) -> None:
        run, members, rates = self.run, self.members, self.rates
        series = cohort_series(rates, self.flows["births"][..., None])
        for years, people in self.populations():
            if years.start == 0:
                ledger.compare(
                    "population", people[:, :1], rates.population, 0, members, run.axes(4, run.years[:1])
                )
            steps = np.arange(years.start, years.stop - 1)
            expected = a_step_on(rates, people[:, :-1], steps, series)
            following = expected.pop("population")
            floor = self.cell_floor(following, steps)
            ledger.compare(
                "population", people[:, 1:], following, floor, members, run.axes(4, run.years[steps + 1])
            )
            rounding = floor.max(-1) * rates.ages
            for name, values in expected.items():
                # Births are sums of products. The other flows can be differences of whole age groups.
                extra = 0 if name == "births" else _ROUNDING * people[:, :-1].sum((3, 5))[:, :, :, None]
                stored = self.flows[name][:, steps]
                ledger.compare(name, stored, values, rounding + extra, members, run.axes(3, run.years[steps]))
