"""The checks `births` and `cohorts`: a result against the renewal equation, and year against year."""

import numpy as np

from popstep.checks.batch import Batch
from popstep.checks.comparison import Comparison
from popstep.checks.expected import Expected, Follower
from popstep.checks.findings import Findings
from popstep.checks.lexis.figures import ASKED
from popstep.checks.limit import scheme_tolerance
from popstep.model import Array, Index
from popstep.theory.grids import extrapolated

_WITH_HANDED_ON = 3
"""The first format that holds what a continued run takes over."""


def check_years(batch: Batch, cohorts: Findings) -> None:
    """Each stored year against the one before."""
    follower = batch.follower(batch.method.scheme)
    follower.take_births(batch.series("births")[:, :-1])
    for years in batch.runs_of_years():
        people = batch.run.read("population", batch.members, years)
        expected = follower.through(years, people, True, population=True, by_age=batch.model.flows_by_age)
        comparison = Comparison(batch, cohorts, expected, whole_path=False)
        comparison.cells("population", people)
        comparison.flows()
    follower.state[:] = people[:, -1]
    _check_last_growth(batch, cohorts, follower)


def check_births(batch: Batch, births: Findings, cohorts: Findings) -> None:
    """Beside `check_years`: the births alone against the renewal equation, which takes nothing from them."""
    follower = batch.follower(batch.method.mothers)
    expected = follower.through(slice(0, batch.run.steps + 1))
    Comparison(batch, births, expected).births()
    if batch.run.format >= _WITH_HANDED_ON:
        Comparison(batch, cohorts, expected).handed_on(follower)


def check_path(batch: Batch, births: Findings, cohorts: Findings) -> None:
    """All that is stored against the solution of the renewal equation."""
    run, method = batch.run, batch.method
    follower = batch.follower(method.scheme)
    grids = [None if tables is method.scheme else batch.follower(tables) for tables in method.grids]
    continuous = _Continuous(batch, births, cohorts)
    cells = run.keep == "population"
    for years in [None] if run.keep == "final" else batch.runs_of_years():
        expected = follower.through(years, None, bool(years), cells, batch.model.flows_by_age)
        comparison = Comparison(batch, cohorts, expected)
        people = run.read("population", batch.members, expected.years) if cells else batch.final
        if cells:
            comparison.cells("population", people)
        if years:
            Comparison(batch, births, expected).births()
            comparison.stocks()
            comparison.flows()
        if grids:
            coarse, fine = (grid.through(years, population=cells) if grid else expected for grid in grids)
            continuous.compare(people, coarse, fine)
    if not cells:
        comparison.cells("final_population", batch.final)
    if run.keep == "final":
        reason = 'output.keep = "final" stores no births; the cohorts check uses the equation'
        births.skip(reason, len(batch.members))
        comparison.unmet_emigration()
    if run.format >= _WITH_HANDED_ON:
        comparison.handed_on(follower)
    _check_last_growth(batch, cohorts, follower)


def _check_last_growth(batch: Batch, cohorts: Findings, follower: Follower) -> None:
    """It is that of one more step, which takes the `follower` beyond the last year."""
    last = batch.run.steps
    Comparison(batch, cohorts, follower.through(slice(last, last + 2), measuring=True)).last_growth()


class _Continuous:
    """Whole years against the continuous equation: Richardson's limit of its solutions on two grids."""

    def __init__(self, batch: Batch, births: Findings, cohorts: Findings) -> None:
        self.batch = batch
        self.findings = {"births": births, "population": cohorts}
        self.grid_errors = dict.fromkeys(self.findings, np.zeros((1, 1)))
        self.asked = np.zeros((1, 1))

    def compare(self, people: Array, coarse: Expected, fine: Expected) -> None:
        run = self.batch.run
        years = run.years[fine.years]
        self.asked = np.maximum(self.asked, fine.figures[ASKED].sum((2, 3, 4)).max(1, keepdims=True))
        if run.keep != "final":
            stored = self.batch.series("births")[:, fine.steps]
            self._note("births", stored, coarse.flow("births"), fine.flow("births"), years[:-1])
        if run.keep == "population" or years[-1] == run.years[-1]:
            self._note("population", people, coarse.population, fine.population, years[-people.shape[1] :])

    def _note(self, name: str, stored: Array, coarse: Array, fine: Array, years: Index) -> None:
        if not len(years):
            return
        exact = extrapolated(coarse, fine)
        cells = tuple(range(2, stored.ndim))
        size = abs(exact).sum(cells) + 1e-230 + self.asked
        grid_error = np.maximum(abs(coarse - exact).sum(cells) / size, self.grid_errors[name][:, -1:])
        self.grid_errors[name] = np.maximum.accumulate(grid_error, 1)
        parts = self.batch.method.grids[0].parts
        tolerance = scheme_tolerance(self.batch.model, self.grid_errors[name], parts)
        errors = abs(stored - exact).sum(cells) / size
        self.findings[name].note(name, errors, tolerance, self.batch.members, {"year": years})
