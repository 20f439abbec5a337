"""`popstep inspect`: what a data file holds."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep.cli.console import say, say_json
from popstep.cli.options import Json, argument, option


def inspect(
    file: Annotated[
        Path, argument("FILE", "A text table, a workbook, or a PC-Axis, JSON-stat, Parquet, Stata or R file.")
    ],
    sheet: Annotated[str | None, option("NAME", "By default, the first sheet with a table.")] = None,
    as_json: Json = False,
) -> None:
    """Say what a data file holds, and give the scenario lines that would use it.

    Exits with 1 if those lines do not run, or give a figure that cannot be right.
    """
    found = popstep.inspect(file, sheet)
    if as_json:
        say_json(asdict(found))
    else:
        say(str(found).rstrip())
    if found.problems:
        raise typer.Exit(1)
