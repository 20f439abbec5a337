"""run."""

from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep.cli.console import (
    compile_notice,
    json_of,
    progress_bar,
    say,
    say_json,
    say_table,
    tell,
)
from popstep.cli.options import Changes, Json, ScenarioName, scenario_of
from popstep.cli.summary import answered_by_theory, say_summary
from popstep.cli.verify import json_checks, say_checks
from popstep.scenario.scenario import resolved_of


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
        say_json({**json_of(figures), **json_checks(verification), "notes": loaded.notes, **written})
    else:
        say_summary(figures, loaded)
        if resolved_of(loaded).notes:
            say("\nInputs")
            say_table([[note] for note in resolved_of(loaded).notes])
        say("\nChecks against theory")
        say_checks(verification)
        say(f"\nWrote {' and '.join(written.values())}")
    if (unconverged(loaded, result) and not answered_by_theory(figures)) or not verification.passed:
        raise typer.Exit(1)


def _default_output(source: Path) -> Path:
    name = source.resolve().parent.name if source.name == "scenario.toml" else source.resolve().stem
    return Path(f"{name}-again.nc" if source.suffix == ".nc" else f"{name or 'result'}.nc")
