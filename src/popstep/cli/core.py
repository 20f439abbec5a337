"""run, verify, limit, export and examples."""

from dataclasses import asdict
from math import isnan
from pathlib import Path
from typing import Annotated, Any

import typer

import popstep
from popstep.cli import papers
from popstep.cli.console import (
    compile_notice,
    flag_names,
    json_of,
    progress_bar,
    say,
    say_gaps,
    say_json,
    say_members,
    say_table,
    tell,
)
from popstep.cli.options import Changes, Json, ResultFile, ScenarioName, scenario_of
from popstep.cli.summary import answered_by_theory, say_summary


def run(
    scenario: ScenarioName,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="OUT.nc", help="By default, named after the scenario or its folder."
        ),
    ] = None,
    changes: Changes = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Threads. By default, all cores.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    report: Annotated[bool, typer.Option("--report", help="Also write a page beside the result.")] = False,
    as_json: Json = False,
) -> None:
    """Project a scenario, write the result as NetCDF, check it against theory and summarise it."""
    from popstep.engine.project import unconverged

    loaded, output = scenario_of(scenario, changes), output or _default_output(Path(scenario))
    with compile_notice(), progress_bar() as progress:
        try:
            result = popstep.project(loaded, workers, output=output, scheduler=scheduler, progress=progress)
        except KeyboardInterrupt:
            tell("Interrupted. The same command resumes from any blocks that were finished.")
            raise
        verification = popstep.verify(result, progress=progress)
        written = {"output": str(output)}
        if report:
            from popstep.output.report.page import write_page

            page = output.with_name(output.name.removesuffix(".nc") + ".html")
            write_page(result, page, [verification])
            written["report"] = str(page)
    figures = popstep.summary(result)
    if as_json:
        say_json({**json_of(figures), **_json_checks(verification), "notes": loaded.notes, **written})
    else:
        say_summary(figures, loaded)
        if loaded._resolved.notes:
            say("\nInputs")
            say_table([[note] for note in loaded._resolved.notes])
        say("\nChecks against theory")
        _say_checks(verification)
        say(f"\nWrote {' and '.join(written.values())}")
    if (unconverged(loaded, result) and not answered_by_theory(figures)) or not verification.passed:
        raise typer.Exit(1)


def _default_output(source: Path) -> Path:
    name = source.resolve().parent.name if source.name == "scenario.toml" else source.resolve().stem
    return Path(f"{name}-again.nc" if source.suffix == ".nc" else f"{name or 'result'}.nc")


def _json_checks(verification: Any) -> dict[str, Any]:
    return {"passed": verification.passed, "checks": [asdict(check) for check in verification.checks]}


def _say_checks(verification: Any) -> None:
    rows = []
    for check in verification.checks:
        error = "" if check.error is None else f"error {check.error:.1e} (allowed {check.tolerance:.0e})"
        rows.append([check.name, check.status.replace("failed", "FAILED"), error, check.detail])
    say_table(rows, 4)


def verify(result: ResultFile, as_json: Json = False) -> None:
    """Check a stored result against theory, from the file alone."""
    with progress_bar() as progress:
        verification = popstep.verify(result, progress=progress)
    if as_json:
        say_json(_json_checks(verification))
    else:
        _say_checks(verification)
    if not verification.passed:
        raise typer.Exit(1)


def limit(
    scenario: ScenarioName,
    changes: Changes = None,
    by_arrival_age: papers.ByArrivalAge = False,
    children: papers.Children = 0.0,
    as_json: Json = False,
) -> None:
    """The limit of a scenario in closed form, without stepping."""
    if children and not by_arrival_age:
        raise popstep.InputError("--children: this needs --by-arrival-age.")
    loaded = scenario_of(scenario, changes)
    if by_arrival_age:
        papers.arrival_ages(loaded, children, as_json)
        return
    found = popstep.stationary(loaded)
    within = [dim for dim in ("region", "sex", "age") if dim in found.dims]
    figures = found.drop_dims(["sex", "age"]).assign_attrs(title=loaded.title)
    figures["group_population"] = found["population"].sum(within, skipna=False)
    figures["group_share"] = found["age_structure"].sum(within, skipna=False)
    if as_json:
        say_json(json_of(figures))
        return
    say(f"{loaded.title}: the limit in closed form\n")
    columns = {
        "Limit": flag_names(figures["regime"]),
        "Population": figures["total_population"],
        "Yearly increase": figures["yearly_increase"],
        "NRR": figures["net_reproduction_rate"],
        "Lotka's r": figures["intrinsic_growth_rate"],
        "Mean age": figures["mean_age"],
        "Dependency ratio": figures["dependency_ratio"],
    }
    columns = {name: values for name, values in columns.items() if values.notnull().any()}
    if figures["regime"].ndim:
        say_members(columns)
    else:
        say_table([[name, values.item()] for name, values in columns.items()])
    if (figures["total_population"] == 0).any():
        say("\n  A population of 0 dies out.")
    reasons = {
        "Population": "a population that grows for ever has no limiting size.",
        "Yearly increase": "only linear growth has a fixed yearly increase.",
        "Lotka's r": "where no lineage goes on, there is no intrinsic growth rate.",
    }
    nobody = "nobody is left in the limit, or nobody of working age."
    say_gaps((values, reasons.get(name, nobody)) for name, values in columns.items() if name != "Limit")
    if figures["regime"].ndim:
        return
    for dim, size, share in (
        ("group", "group_population", "group_share"),
        ("region", "regional_total_population", "regional_share"),
    ):
        if figures.sizes.get(dim, 1) > 1 and figures[share].notnull().all():
            say()
            parts = zip(figures[dim].values, figures[size].values, figures[share].values, strict=True)
            say_table(
                [name, "" if isnan(persons) else persons, f"{part:.1%}"] for name, persons, part in parts
            )


def export(
    result: ResultFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="TABLE", help="A .csv or .xlsx file.")],
    table: Annotated[
        str | None,
        typer.Option(help="population, final_population, flows, indicators or regional_indicators."),
    ] = None,
    years: Annotated[list[int] | None, typer.Option("--year", help="Only this year. Repeatable.")] = None,
) -> None:
    """Write a result as tidy CSV, or as a workbook with a sheet for each table."""
    with progress_bar():
        popstep.export(result, output, table, years)
    tell(f"Wrote {output}")


def examples(as_json: Json = False) -> None:
    """List the bundled examples."""
    if as_json:
        say_json(popstep.examples())
    else:
        say_table(popstep.examples().items(), 2)
