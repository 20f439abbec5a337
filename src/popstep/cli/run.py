"""`popstep run`: project, store, check and summarise."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep._shell import quoted
from popstep.cli.console import compile_notice, json_of, progress_bar, say, say_json, say_table, tell
from popstep.cli.options import Changes, Json, ScenarioName, option, output_to, scenario_of
from popstep.cli.verify import json_checks, say_checks


def run(
    scenario: ScenarioName,
    output: Annotated[
        Path | None, output_to("OUT.nc", "By default, named after the scenario or its folder.")
    ] = None,
    changes: Changes = None,
    workers: Annotated[int | None, option("N", "Threads. By default, all cores.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler.")] = None,
    report: Annotated[bool, typer.Option("--report", help="Also write a page beside the result.")] = False,
    no_verify: Annotated[bool, typer.Option("--no-verify", help="Skip the checks against theory.")] = False,
    as_json: Json = False,
) -> None:
    """Project a scenario, write the result as NetCDF, check it against theory and summarise it."""
    from popstep.checks.ahead import compiled_meanwhile
    from popstep.checks.verify import check_block, not_verified, verify_the_rest
    from popstep.cli.summary import answered_by_theory, say_regions, say_summary
    from popstep.engine.project import project_and_check, unconverged
    from popstep.scenario.scenario import model_of, resolved_of, settings_of

    loaded, output = scenario_of(scenario, changes), output or _default_output(Path(scenario))
    settings = settings_of(loaded)
    check = None if no_verify else partial(check_block, settings.output.keep, settings.run.tolerance)
    with compile_notice(), progress_bar() as progress:
        try:
            with nullcontext() if no_verify else compiled_meanwhile(model_of(loaded)):
                result, checked = project_and_check(loaded, workers, output, scheduler, None, progress, check)
        except KeyboardInterrupt:
            tell("Interrupted. The same command resumes from any blocks that were finished.")
            raise
        if no_verify:
            verification = not_verified("the run was made with --no-verify")
        else:
            # With a cluster, `workers` counts its threads, not this machine's.
            verification = verify_the_rest(result, checked, None if scheduler else workers, progress)
        written = {"output": str(output)}
        if report:
            from popstep.output.report.page import write_page

            page = output.with_name(output.name.removesuffix(".nc") + ".html")
            write_page(result, page, [verification])
            written["report"] = str(page)
    figures = popstep.summary(result)
    if as_json:
        checks = json_checks(verification) | {"verified": not no_verify}
        checks |= {"passed": None} if no_verify else {}
        say_json({**json_of(figures), **checks, "notes": loaded.notes, **written})
    else:
        say_summary(figures, loaded)
        say_regions(result)
        if resolved_of(loaded).notes:
            say("\nInputs")
            say_table([[note] for note in resolved_of(loaded).notes])
        say("\nChecks against theory")
        if no_verify:
            say_table([[f"Skipped, as --no-verify asks. `popstep verify {quoted(output)}` makes them."]])
        else:
            say_checks(verification)
        say(f"\nWrote {' and '.join(written.values())}")
    if (unconverged(loaded, result) and not answered_by_theory(figures)) or not verification.passed:
        raise typer.Exit(1)


def _default_output(source: Path) -> Path:
    name = source.resolve().parent.name if source.name == "scenario.toml" else source.resolve().stem
    return Path(f"{name}-again.nc" if source.suffix == ".nc" else f"{name or 'result'}.nc")
