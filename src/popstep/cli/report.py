"""`popstep report`: one result, or several side by side, as a page."""

from pathlib import Path
from typing import Annotated

import typer

from popstep.cli.console import progress_bar, tell


def report(
    results: Annotated[
        list[Path],
        typer.Argument(metavar="RESULT.nc...", help="A result of `popstep run`, or several to compare."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PAGE.html", help="By default, beside the first result."),
    ] = None,
) -> None:
    """Write one page that works offline: figures, a moving pyramid, plots, checks and assumptions."""
    from popstep.output.report.page import write_page

    first = results[0]
    output = output or first.parent / f"{first.stem}{'-compared' if len(results) > 1 else ''}.html"
    with progress_bar():
        checked = write_page(results, output)
    tell(f"Wrote {output}")
    if not all(checked):
        tell("A check failed: the page says which.")
        raise typer.Exit(1)
