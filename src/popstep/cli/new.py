"""new and examples."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep.cli.console import (
    say,
    say_json,
    say_table,
    tell,
)
from popstep.cli.options import Json


def new(
    country: Annotated[
        str | None, typer.Argument(metavar="[COUNTRY]", help="A name, an ISO code or the UN's number.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="By default, named after the country."),
    ] = None,
    wpp: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read wpp2024 or wpp2019 files here; download nothing.")
    ] = None,
    all_countries: Annotated[bool, typer.Option("--all", help="One scenario with every country.")] = False,
    example: Annotated[
        str | None, typer.Option("--from", metavar="EXAMPLE", help="Copy a bundled example instead.")
    ] = None,
) -> None:
    """Write a scenario and its tables to edit, from the UN's World Population Prospects 2024."""
    path = popstep.new(country, output, wpp=wpp, all_countries=all_countries, example=example, progress=tell)
    quoted = shlex.quote(name := path.as_posix())
    if sys.platform == "win32" and quoted != name and not set(name) & set("$`"):
        quoted = f'"{name}"'  # cmd knows no single quotes; PowerShell expands $ and ` between double ones.
    say(f"Wrote {path.parent}. Run it with: popstep run {quoted}")


def examples(as_json: Json = False) -> None:
    """List the bundled examples."""
    if as_json:
        say_json(popstep.examples())
    else:
        say_table(popstep.examples().items(), 2)
