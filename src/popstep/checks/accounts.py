"""The check `accounts`: a result's stored figures against each other."""

from popstep.checks.batch import Batch
from popstep.checks.comparison import Comparison
from popstep.checks.expected import flow_names
from popstep.checks.findings import Findings
from popstep.checks.lexis.figures import SIZE
from popstep.model import Array


def check_accounts(batch: Batch, findings: Findings) -> None:
    run, members = batch.run, batch.members
    sizes = batch.series("group_population")
    census = batch.follower(batch.method.stocks)
    for years in batch.runs_of_years() if run.keep == "population" else [slice(-1, None)]:
        people = run.read("population", members, years) if run.keep == "population" else batch.final
        end = years.stop or run.steps + 1
        counted = census.through(slice(end - people.shape[1], end), people, measuring=True)
        axes = run.axes(3, run.years[years])
        findings.compare("the sum over ages", sizes[:, years], counted.figure(SIZE), 0, members, axes)
        Comparison(batch, findings, counted).indicators(years, rounding=None)
    findings.compare("final_population", batch.final, people[:, -1:], 0, members, run.axes(4, run.years[-1:]))
    totals = sizes.sum((2, 3, 4))
    stored = batch.series("total_population")
    findings.compare("total_population", stored, totals, 0, members, {"year": run.years})
    if run.keep != "final":
        _check_balance(batch, findings, sizes)
        _check_growth(batch, findings, "growth_rate", totals)
        if batch.model.space.regions:
            _check_growth(batch, findings, "regional_growth_rate", sizes.sum((3, 4)))


def _check_balance(batch: Batch, findings: Findings, sizes: Array) -> None:
    run, members = batch.run, batch.members
    flows = {name: batch.series(name)[:, :-1] for name in flow_names(batch.model)}
    gained = flows["births"] + flows["immigrants"] + flows.get("moves_in", 0)
    lost = flows["deaths"] + flows["emigrants"] + flows.get("moves_out", 0)
    floor = 1e-3 * abs(sizes[:, :-1] + (gained + lost + flows["unmet_emigration"]).sum(3, keepdims=True))
    expected = sizes[:, :-1] + gained - lost
    axes = run.axes(3, run.years[1:])
    findings.compare("the balance of stocks and flows", sizes[:, 1:], expected, floor, members, axes)
    if "moves_in" in flows:
        arrived, left = flows["moves_in"].sum((2, 3, 4)), flows["moves_out"].sum((2, 3, 4))
        findings.compare("the sum of moves_in", arrived, left, 0, members, {"year": run.years[:-1]})
    stored = run.read("total_unmet_emigration", members)
    unmet = flows["unmet_emigration"].sum((1, 2, 3, 4))
    findings.compare("total_unmet_emigration", stored, unmet, 0, members, {})


def _check_growth(batch: Batch, findings: Findings, name: str, totals: Array) -> None:
    grown = batch.grown(totals[:, :-1], batch.series(name)[:, :-1], totals[:, 1:])
    axes = batch.run.axes(totals.ndim - 2, batch.run.years[:-1])
    findings.compare(name, grown, totals[:, 1:], 0, batch.members, axes, later=batch.model.space.step + 0.5)
