"""The checks `births`, `accounts` and `cohorts`, on a lot of members."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from popstep.checks.ledger import Ledger
from popstep.checks.lexis import job as at
from popstep.checks.limit import scheme_tolerance
from popstep.checks.path import BY_AGE, Follower, Path, flow_names
from popstep.checks.tables import Tables
from popstep.model import Array, Index, Model
from popstep.results.stored_run import StoredRun
from popstep.results.variables import COHORT_BIRTHS, FINAL_BY_STAY
from popstep.tables import STAY

AT_ONCE = 3_500_000
"""About how many values a thread works on at a time."""
_ROUNDING = 1e-5
"""A value that is the difference of larger ones is judged against this share of them, too."""
_CARRIED = 10
"""Along a whole path, rounding may add up to this many times a step's."""
_WITH_HANDED_ON = 3
"""The first format that holds what a continued run takes over."""


class Method:
    """How a model's results are checked, and the tables that this takes."""

    def __init__(self, model: Model, keep: str) -> None:
        inner = model.stay.model if model.stay else model
        self.model, self.keep = model, keep
        self.by_year = keep == "population" and not model.continuous and not model.stay
        """Whether each stored year holds all that the next follows from."""
        self.stocks = Tables(model, stepping=False)
        self.scheme = Tables(inner, model.substeps)
        self.path = Tables(inner, mothers_only=True) if self.by_year else self.scheme
        grids = () if not model.continuous else (2, 4) if model.substeps > 2 else (1, 2)
        self.grids = [self.scheme if parts == model.substeps else Tables(inner, parts) for parts in grids]
        """Those on which the continuous equation is solved, before they are extrapolated."""
        self.mixes = bool(model.moves or model.move_shares or model.per_birth)
        self.empties = bool(model.emigration_shares or model.move_shares)
        self.cells_a_year = prod(inner.space.cells) * (
            (keep == "population") * (1 + len(self.grids)) + 4 * model.substeps * model.flows_by_age
        )


@dataclass
class Lot:
    method: Method
    run: StoredRun
    members: Index

    def __post_init__(self) -> None:
        self.model, self._series = self.method.model, dict[str, Array]()

    def series(self, name: str) -> Array:
        """A stored variable, laid out as a `Path` has it."""
        if name not in self._series:
            stored = self.run.read(name, self.members)
            copy = np.empty((*stored.shape[2:], *stored.shape[:2]))
            self._series[name] = copy.transpose(-2, -1, *range(stored.ndim - 2))
            # In two steps, so that the transposition works within the cache.
            self._series[name][:] = stored.copy("K")
        return self._series[name]

    @cached_property
    def final(self) -> Array:
        return self.run.read("final_population", self.members)[:, None]

    def runs_of_years(self) -> Iterator[slice]:
        """Each begins with the last year of the one before."""
        steps, cells = self.run.steps, len(self.members) * self.method.cells_a_year
        size = max(8, AT_ONCE // cells if cells else steps)
        for first in range(0, max(1, steps), size):
            yield slice(first, min(first + size, steps) + 1)

    def follower(self, tables: Tables) -> Follower:
        return Follower(self.model, tables, self.members, self.run.steps)

    def check_accounts(self, ledger: Ledger) -> None:
        """The stored figures against each other."""
        run, members, sizes = self.run, self.members, self.series("group_population")
        census, last = self.follower(self.method.stocks), run.axes(4, run.years[-1:])
        for years in self.runs_of_years() if run.keep == "population" else [slice(-1, None)]:
            people = run.read("population", members, years) if run.keep == "population" else self.final
            past = years.stop or run.steps + 1
            path = census.path(slice(past - people.shape[1], past), people, measuring=True)
            axes = run.axes(3, run.years[years])
            ledger.compare("the sum over ages", sizes[:, years], path.figure(at.SIZE), 0, members, axes)
            self._compare_indicators(ledger, path, years, None)
        ledger.compare("final_population", self.final, people[:, -1:], 0, members, last)
        totals, by_year = sizes.sum((2, 3, 4)), {"year": run.years}
        ledger.compare("total_population", self.series("total_population"), totals, 0, members, by_year)
        if run.keep != "final":
            self._check_balance(ledger, sizes)
            self._check_growth(ledger, "growth_rate", totals)
            if self.model.space.regions:
                self._check_growth(ledger, "regional_growth_rate", sizes.sum((3, 4)))

    def _check_balance(self, ledger: Ledger, sizes: Array) -> None:
        run, members = self.run, self.members
        flows = {name: self.series(name)[:, :-1] for name in flow_names(self.model)}
        gained, lost = flows["births"] + flows["immigrants"], flows["deaths"] + flows["emigrants"]
        if "moves_in" in flows:
            gained, lost = gained + flows["moves_in"], lost + flows["moves_out"]
        floor = 1e-3 * abs(sizes[:, :-1] + (gained + lost + flows["unmet_emigration"]).sum(3, keepdims=True))
        expected, axes = sizes[:, :-1] + gained - lost, run.axes(3, run.years[1:])
        ledger.compare("the balance of stocks and flows", sizes[:, 1:], expected, floor, members, axes)
        if "moves_in" in flows:
            arrived, left = flows["moves_in"].sum((2, 3, 4)), flows["moves_out"].sum((2, 3, 4))
            ledger.compare("the sum of moves_in", arrived, left, 0, members, {"year": run.years[:-1]})
        unmet = flows["unmet_emigration"].sum((1, 2, 3, 4))
        ledger.compare(
            "total_unmet_emigration", run.read("total_unmet_emigration", members), unmet, 0, members, {}
        )

    def _check_growth(self, ledger: Ledger, name: str, totals: Array) -> None:
        grown = self._grown(totals[:, :-1], self.series(name)[:, :-1], totals[:, 1:])
        axes = self.run.axes(totals.ndim - 2, self.run.years[:-1])
        ledger.compare(name, grown, totals[:, 1:], 0, self.members, axes, later=self.model.space.step + 0.5)

    def _grown(self, sizes: Array, rates: Array, otherwise: Array) -> Array:
        """The sizes a step later. Where there is nobody, a rate says nothing."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(sizes > 0, sizes * np.exp(rates * self.model.space.step), otherwise)

    def check_years(self, ledger: Ledger) -> None:
        """Each stored year against the one before."""
        follower = self.follower(self.method.scheme)
        follower.take_births(self.series("births")[:, :-1])
        for years in self.runs_of_years():
            people = self.run.read("population", self.members, years)
            path = follower.path(years, people, True, population=True, by_age=self.model.flows_by_age)
            self._compare_cells(ledger, "population", people, path, 1)
            self._compare_flows(ledger, path, 1)
        follower.state[:] = people[:, -1]
        self._compare_last_growth(ledger, follower)

    def check_path(self, births: Ledger, cohorts: Ledger) -> None:
        """All that is stored against the solution of the renewal equation, which takes nothing from it."""
        run, method = self.run, self.method
        grids = {tables: self.follower(tables) for tables in (method.path, *method.grids)}
        whole, continuous = not method.by_year, _Continuous(self, births, cohorts)
        cells = whole and run.keep == "population"
        if run.keep == "final":
            reason = 'output.keep = "final" stores no births; the cohorts check uses the equation'
            births.skip(reason, len(self.members))
        for years in (
            [None] if run.keep == "final" else self.runs_of_years() if whole else [slice(0, run.steps + 1)]
        ):
            paths = {
                tables: follower.path(
                    years, None, whole and bool(years), cells, whole and self.model.flows_by_age
                )
                if tables is method.path
                else follower.path(years, population=cells)
                for tables, follower in grids.items()
            }
            path = paths[method.path]
            people = run.read("population", self.members, path.years) if cells else self.final
            if years:
                self._compare_births(births, path)
            if cells:
                self._compare_cells(cohorts, "population", people, path, _CARRIED)
            if years and whole:
                self._compare_stocks(cohorts, path)
                self._compare_flows(cohorts, path, _CARRIED)
            if method.grids:
                continuous.compare(people, *[paths[tables] for tables in method.grids])
        if whole and not cells:
            self._compare_cells(cohorts, "final_population", self.final, path, _CARRIED)
        if run.keep == "final":
            self._compare_unmet(cohorts, path)
        if run.format >= _WITH_HANDED_ON:
            self._compare_handed_on(cohorts, grids[method.path], path)
        if whole:
            self._compare_last_growth(cohorts, grids[method.path])

    def _compare_unmet(self, ledger: Ledger, path: Path) -> None:
        """A path of the last year alone has the flows of all steps in one."""
        expected = path.figure(at.UNMET).sum((1, 2, 3, 4))
        floor = _CARRIED * _ROUNDING * path.figures[at.ASKED].sum((1, 2, 3, 4))
        stored = self.run.read("total_unmet_emigration", self.members)
        ledger.compare("total_unmet_emigration", stored, expected, floor, self.members, {})

    def _compare_handed_on(self, ledger: Ledger, follower: Follower, path: Path) -> None:
        """What a continued run takes over, against the `follower` that has reached the last year."""
        model, axes = self.model, self.run.axes(4)
        if model.stay:
            name, classes = FINAL_BY_STAY, model.stay.model.classes
            expected = follower.state.take(classes, 2)
            floor = path.peak.max(1)[..., None] + follower.state.sum((1, 2), keepdims=True)
            if self.method.empties:
                floor = floor + follower.state.max((2, 4), keepdims=True)
            axes = {
                "region": axes["region"],
                STAY: np.arange(len(classes)),
                "sex": axes["sex"],
                "age": axes["age"],
            }
        elif model.per_birth:
            name, axes = COHORT_BIRTHS, {"region": axes["region"], "age": axes["age"]}
            expected = follower.cohort_births[..., 1 : 1 + len(model.space.ages)]
            floor = expected.max((1, 2), keepdims=True)
        else:
            return
        stored = self.run.read(name, self.members).reshape(expected.shape)
        ledger.compare(name, stored, expected, _CARRIED * _ROUNDING * floor, self.members, axes)

    def _compare_last_growth(self, ledger: Ledger, follower: Follower) -> None:
        """It is that of one more step, which takes the `follower` past the last year."""
        run = self.run
        path = follower.path(slice(run.steps, run.steps + 2), measuring=True)
        sizes = path.figure(at.SIZE).sum((3, 4))
        rounding = self._rounding(path, _CARRIED)[:, 1:].sum((3, 4)) + _ROUNDING * sizes[:, :1]
        by_region = self.series("group_population")[:, -1:].sum((3, 4)), sizes[:, 1:], rounding
        compared = {"growth_rate": [values.sum(2) for values in by_region]}
        if self.model.space.regions:
            compared["regional_growth_rate"] = list(by_region)
        for name, (last, expected, floor) in compared.items():
            grown = self._grown(last, self.series(name)[:, -1:], expected)
            axes = run.axes(last.ndim - 2, run.years[-1:])
            ledger.compare(name, grown, expected, floor, self.members, axes, later=0.5)

    def _compare_births(self, ledger: Ledger, path: Path) -> None:
        steps, expected = slice(path.years.start, path.years.stop - 1), path.flow("births")
        floor = expected.sum((2, 3, 4), keepdims=True) + path.figures[at.ASKED].max(
            (1, 2, 3, 4), keepdims=True
        )
        stored, axes = self.series("births")[:, steps], self.run.axes(3, self.run.years[steps])
        ledger.compare("births", stored, expected, _CARRIED * _ROUNDING * floor, self.members, axes)

    def _compare_cells(self, ledger: Ledger, name: str, stored: Array, path: Path, carried: int) -> None:
        """Cells can be differences of migrant counts, or small shares of those that moves mix."""
        expected, years = path.population, self.run.years[path.years][-stored.shape[1] :]
        floor = np.roll(path.peak, 1, 1)[:, -len(years) :, ..., None]
        if self.method.mixes:
            floor = floor + abs(expected.sum((2, 3), keepdims=True))
        if self.method.empties:
            floor = floor + expected.max((3, 5), keepdims=True)
        floor = carried * _ROUNDING * floor
        if carried > 1:
            floor = floor + _ROUNDING * expected.sum(3, keepdims=True)
        ledger.compare(name, stored, expected, floor, self.members, self.run.axes(4, years))

    def _rounding(self, path: Path, carried: int) -> Array:
        """What a sum over ages may be off by, over the tolerance, for the cells' sake."""
        peak = path.peak.max(1, keepdims=True) if carried > 1 else path.peak
        floor = peak * len(self.model.space.ages)
        if self.method.mixes:
            floor = floor + abs(path.figure(at.SIZE).sum((2, 3), keepdims=True))
        return np.broadcast_to(carried * _ROUNDING * floor, path.peak.shape)

    def _compare_flows(self, ledger: Ledger, path: Path, carried: int) -> None:
        run, members, steps = self.run, self.members, slice(path.years.start, path.years.stop - 1)
        # Births are sums of products. The other flows can be differences of whole age groups.
        rounding, axes = self._rounding(path, carried)[:, :-1], run.axes(4, run.years[steps])
        people = path.figure(at.SIZE)[:, :-1] + path.flow("births")
        floor = rounding + carried * _ROUNDING * abs(people.sum(3, keepdims=True))
        rows = {name: labels for name, labels in axes.items() if name != "age"}
        for name in flow_names(self.model):
            if name != "births" or carried == 1:
                allowed = rounding if name == "births" else floor
                ledger.compare(name, self.series(name)[:, steps], path.flow(name), allowed, members, rows)
        for name, expected in path.flows_by_stream().items() if self.model.streams else ():
            streams = {"year": rows["year"], "stream": np.array(self.model.streams)} | rows
            ledger.compare(name, self.series(name)[:, steps], expected, floor[:, :, None], members, streams)
        for name, expected in path.flows_by_age() if self.model.flows_by_age else ():
            allowed, own = floor[..., None] / expected.shape[-1], dict(axes)
            if BY_AGE[name] == "births":
                allowed, _ = allowed[..., 0, :], own.pop("sex")
            ledger.compare(name, run.read(name, members, steps), expected, allowed, members, own)

    def _compare_stocks(self, ledger: Ledger, path: Path) -> None:
        sizes, axes = path.figure(at.SIZE), self.run.axes(3, self.run.years[path.years])
        rounding = self._rounding(path, _CARRIED)
        floor = rounding + _ROUNDING * sizes.sum(3, keepdims=True)
        stored = self.series("group_population")[:, path.years]
        ledger.compare("group_population", stored, sizes, floor, self.members, axes)
        if self.run.keep != "population":
            self._compare_indicators(ledger, path, path.years, rounding.sum((3, 4)) + 1e-222)

    def _compare_indicators(self, ledger: Ledger, path: Path, years: slice, rounding: Array | None) -> None:
        """`rounding` is that of each region's sums, which tells on a ratio to very few."""
        for prefix in ("", "regional_") if self.model.space.regions else ("",):
            noise = rounding if prefix or rounding is None else rounding.sum(2)
            for name, expected, below in path.indicators(bool(prefix)):
                floor: Array | float = 1e-6
                stored = self.series(prefix + name)[:, years]
                axes = self.run.axes(stored.ndim - 2, self.run.years[years])
                if noise is not None:
                    if ledger.agrees(stored, expected, floor, ratio=True):  # Even without the allowance.
                        continue
                    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                        floor = (
                            noise + 1e-6 if below is None else (1 + abs(expected)) * noise / abs(below) + 1e-6
                        )
                ledger.compare(prefix + name, stored, expected, floor, self.members, axes, ratio=True)


class _Continuous:
    """Whole years against the continuous equation: Richardson's limit of its solutions on two grids."""

    def __init__(self, lot: Lot, births: Ledger, cohorts: Ledger) -> None:
        self.lot, self.ledgers = lot, {"births": births, "population": cohorts}
        self.grid_errors = dict.fromkeys(self.ledgers, np.zeros((1, 1)))
        self.asked = np.zeros((1, 1))

    def compare(self, people: Array, coarse: Path, fine: Path) -> None:
        run, years = self.lot.run, self.lot.run.years[fine.years]
        self.asked = np.maximum(self.asked, fine.figures[at.ASKED].sum((2, 3, 4)).max(1, keepdims=True))
        if run.keep != "final":
            stored = self.lot.series("births")[:, fine.years][:, :-1]
            self._note("births", stored, coarse.flow("births"), fine.flow("births"), years[:-1])
        if run.keep == "population" or years[-1] == run.years[-1]:
            self._note("population", people, coarse.population, fine.population, years[-people.shape[1] :])

    def _note(self, name: str, stored: Array, coarse: Array, fine: Array, years: Index) -> None:
        if not len(years):
            return
        exact, cells = fine + (fine - coarse) / 3, tuple(range(2, stored.ndim))
        size = abs(exact).sum(cells) + 1e-230 + self.asked
        grid_error = np.maximum(abs(coarse - exact).sum(cells) / size, self.grid_errors[name][:, -1:])
        self.grid_errors[name] = np.maximum.accumulate(grid_error, 1)
        tolerance = scheme_tolerance(self.lot.model, self.grid_errors[name], self.lot.method.grids[0].parts)
        errors = abs(stored - exact).sum(cells) / size
        self.ledgers[name].note(name, errors, tolerance, self.lot.members, {"year": years})
