"""`popstep report`: one result, or several side by side, as a page."""

from pathlib import Path
from typing import Annotated

import typer

from popstep._errors import InputError
from popstep.cli.compare import Men, MidYear, Select, TableKeys, Unit, Variable, Year, by_sex, options_of
from popstep.cli.console import progress_bar, tell
from popstep.cli.options import argument, option, output_to


def report(
    results: Annotated[
        list[Path], argument("RESULT.nc...", "A result of `popstep run`, or several to compare.")
    ],
    output: Annotated[Path | None, output_to("PAGE.html", "By default, beside the first result.")] = None,
    table: Annotated[
        Path | None, option("TABLE", "Add the errors against this table, as `compare` does.", "--compare")
    ] = None,
    variable: Variable = "population",
    select: Select = None,
    unit: Unit = None,
    changes: TableKeys = None,
    men: Men = None,
    year: Year = None,
    mid_year: MidYear = False,
) -> None:
    """Write one page that works offline: figures, a moving pyramid, plots, checks and assumptions."""
    from popstep.output.report.page import write_page

    first, options = results[0], options_of(variable, select, unit, changes, year, mid_year)
    if table is None and (men or options != options_of("population", None, None, None, None, False)):
        raise InputError("these options say how a table is read. Name one with --compare.")
    output = output or first.parent / f"{first.stem}{'-compared' if len(results) > 1 else ''}.html"
    with progress_bar():
        checked = write_page(results, output, compare=table and by_sex(table, men), options=options)
    tell(f"Wrote {output}")
    if not all(checked):
        tell("A check failed: the page says which.")
        raise typer.Exit(1)
