"""inspect."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep.cli.console import say, say_json
from popstep.cli.options import Json


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, text or xlsx file.")],
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, the first sheet with a table.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say what a data file holds, and give the scenario lines that would use it."""
    found = popstep.inspect(file, sheet)
    if as_json:
        say_json(asdict(found))
    else:
        say(str(found).rstrip())
