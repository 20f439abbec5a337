"""Each stored variable against what it should be, with its allowance for rounding."""

import numpy as np

from popstep.checks.batch import Batch
from popstep.checks.expected import BY_AGE, Expected, Follower, flow_names
from popstep.checks.findings import Findings
from popstep.checks.lexis.figures import ASKED, SIZE, UNMET
from popstep.model import Array
from popstep.results.variables import COHORT_BIRTHS, FINAL_BY_STAY
from popstep.tables import STAY

_ROUNDING = 1e-5
"""A value that is the difference of larger ones is judged against this share of them, too."""
_CARRIED = 10
"""Along a whole path, rounding may add up to this many times a step's."""


class Comparison:
    """For a batch in the years of `expected`, which follow from a `whole_path` or each from the last."""

    def __init__(self, batch: Batch, findings: Findings, expected: Expected, whole_path: bool = True) -> None:
        self.batch, self.findings, self.expected, self.whole_path = batch, findings, expected, whole_path
        self.model, self.run = batch.model, batch.run
        self.share = _ROUNDING * (_CARRIED if whole_path else 1)

    def _compare(self, name: str, stored: Array, expected: Array, floor: Array, axes: dict) -> None:
        self.findings.compare(name, stored, expected, floor, self.batch.members, axes)

    def _sums_rounding(self) -> Array:
        """What a sum over ages may be off by, over the tolerance, for the cells' sake."""
        peak = self.expected.peak
        floor = (peak.max(1, keepdims=True) if self.whole_path else peak) * len(self.model.space.ages)
        if self.batch.method.mixes:
            floor = floor + abs(self.expected.figure(SIZE).sum((2, 3), keepdims=True))
        return np.broadcast_to(self.share * floor, peak.shape)

    def births(self) -> None:
        births, steps = self.expected.flow("births"), self.expected.steps
        asked = self.expected.figures[ASKED].max((1, 2, 3, 4), keepdims=True)
        floor = self.share * (births.sum((2, 3, 4), keepdims=True) + asked)
        stored = self.batch.series("births")[:, steps]
        self._compare("births", stored, births, floor, self.run.axes(3, self.run.years[steps]))

    def cells(self, name: str, stored: Array) -> None:
        """Cells can be differences of migrant counts, or small shares of those that moves mix."""
        people = self.expected.population
        years = self.run.years[self.expected.years][-stored.shape[1] :]
        floor = np.roll(self.expected.peak, 1, 1)[:, -len(years) :, ..., None]
        if self.batch.method.mixes:
            floor = floor + abs(people.sum((2, 3), keepdims=True))
        if self.batch.method.empties:
            floor = floor + people.max((3, 5), keepdims=True)
        floor = self.share * floor
        if self.whole_path:
            floor = floor + _ROUNDING * people.sum(3, keepdims=True)
        self._compare(name, stored, people, floor, self.run.axes(4, years))

    def flows(self) -> None:
        """Births are sums of products. The other flows can be differences of whole age groups."""
        expected, steps, series = self.expected, self.expected.steps, self.batch.series
        rounding = self._sums_rounding()[:, :-1]
        people = expected.figure(SIZE)[:, :-1] + expected.flow("births")
        floor = rounding + self.share * abs(people.sum(3, keepdims=True))
        rows = self.run.axes(3, self.run.years[steps])
        if not self.whole_path:
            self._compare("births", series("births")[:, steps], expected.flow("births"), rounding, rows)
        for name in flow_names(self.model)[1:]:
            self._compare(name, series(name)[:, steps], expected.flow(name), floor, rows)
        if self.model.streams:
            axes = {"year": rows["year"], "stream": np.array(self.model.streams)} | rows
            for name, flow in expected.flows_by_stream().items():
                self._compare(name, series(name)[:, steps], flow, floor[:, :, None], axes)
        if self.model.flows_by_age:
            for name, flow in expected.flows_by_age():
                allowed = floor[..., None] / flow.shape[-1]
                axes = self.run.axes(4, self.run.years[steps])
                if BY_AGE[name] == "births":
                    allowed = allowed[..., 0, :]
                    del axes["sex"]
                self._compare(name, self.run.read(name, self.batch.members, steps), flow, allowed, axes)

    def stocks(self) -> None:
        sizes, years = self.expected.figure(SIZE), self.expected.years
        rounding = self._sums_rounding()
        floor = rounding + _ROUNDING * sizes.sum(3, keepdims=True)
        stored = self.batch.series("group_population")[:, years]
        self._compare("group_population", stored, sizes, floor, self.run.axes(3, self.run.years[years]))
        if self.run.keep != "population":
            self.indicators(years, rounding.sum((3, 4)) + 1e-222)

    def indicators(self, years: slice, rounding: Array | None) -> None:
        """`rounding` is that of each region's sums, which tells on a ratio to very few."""
        for prefix in ("", "regional_") if self.model.space.regions else ("",):
            noise = rounding if prefix or rounding is None else rounding.sum(2)
            for name, value, below in self.expected.indicators(regional=bool(prefix)):
                stored = self.batch.series(prefix + name)[:, years]
                floor: Array | float = 1e-6
                if noise is not None:
                    if self.findings.agrees(stored, value, floor, ratio=True):  # Even without the allowance.
                        continue
                    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                        floor += noise if below is None else (1 + abs(value)) * noise / abs(below)
                axes = self.run.axes(stored.ndim - 2, self.run.years[years])
                self.findings.compare(
                    prefix + name, stored, value, floor, self.batch.members, axes, ratio=True
                )

    def unmet_emigration(self) -> None:
        """Where the last year alone is expected, it has the flows of all steps in one."""
        unmet, asked = self.expected.figure(UNMET), self.expected.figures[ASKED]
        name, cells = "total_unmet_emigration", (1, 2, 3, 4)
        stored = self.run.read(name, self.batch.members)
        self._compare(name, stored, unmet.sum(cells), self.share * asked.sum(cells), {})

    def handed_on(self, follower: Follower) -> None:
        """What a continued run takes over, against the `follower` that has reached the last year."""
        model, axes = self.model, self.run.axes(4)
        if model.stay:
            name = FINAL_BY_STAY
            values = follower.state.take(model.stay.model.classes, 2)
            floor = self.expected.peak.max(1)[..., None] + follower.state.sum((1, 2), keepdims=True)
            if self.batch.method.empties:
                floor = floor + follower.state.max((2, 4), keepdims=True)
            classes = np.arange(values.shape[2])
            axes = {"region": axes["region"], STAY: classes, "sex": axes["sex"], "age": axes["age"]}
        elif model.per_birth:
            name = COHORT_BIRTHS
            values = follower.cohort_births[..., 1 : 1 + len(model.space.ages)]
            floor = values.max((1, 2), keepdims=True)
            axes = {"region": axes["region"], "age": axes["age"]}
        else:
            return
        stored = self.run.read(name, self.batch.members).reshape(values.shape)
        self._compare(name, stored, values, self.share * floor, axes)

    def last_growth(self) -> None:
        """Where the expected years are the last one and the one after it."""
        sizes = self.expected.figure(SIZE).sum((3, 4))
        last = self.batch.series("group_population")[:, -1:].sum((3, 4))
        floor = self._sums_rounding()[:, 1:].sum((3, 4)) + _ROUNDING * sizes[:, :1]
        compared = {"growth_rate": (last.sum(2), sizes[:, 1:].sum(2), floor.sum(2))}
        if self.model.space.regions:
            compared["regional_growth_rate"] = last, sizes[:, 1:], floor
        for name, (before, after, allowed) in compared.items():
            grown = self.batch.grown(before, self.batch.series(name)[:, -1:], after)
            axes = self.run.axes(before.ndim - 2, self.run.years[-1:])
            self.findings.compare(name, grown, after, allowed, self.batch.members, axes, later=0.5)
