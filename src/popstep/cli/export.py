"""`popstep export`: a result as CSV or a workbook."""

from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep.cli.console import progress_bar, tell
from popstep.cli.options import ResultFile, output_to


def export(
    result: ResultFile,
    output: Annotated[Path, output_to("TABLE", "A .csv or .xlsx file.")],
    table: Annotated[
        str | None,
        typer.Option(help="Such as population, flows, indicators, flows_by_age, rates or life_tables."),
    ] = None,
    years: Annotated[list[int] | None, typer.Option("--year", help="Only this year. Repeatable.")] = None,
) -> None:
    """Write a result as tidy CSV, or as a workbook with a sheet for each table; or a fit's life tables."""
    with progress_bar():
        popstep.export(result, output, table, years)
    tell(f"Wrote {output}")
