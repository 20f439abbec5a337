"""The arguments and options that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep._errors import InputError

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, the name of an example, or a stored result.")
]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A result of `popstep run`.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a scenario key, as in fertility.tfr=1.6; KEY= removes it. Repeatable.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


def scenario_of(name: str, changes: list[str] | None) -> "popstep.Scenario":
    """The scenario that a command names, with its `--set` changes."""
    parsed = {}
    for change in changes or ():
        key, equals, text = change.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {change}: should be KEY=VALUE, as in fertility.tfr=1.6.")
        try:
            (value,) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            value = text
        parsed[key.strip()] = value if text else None
    return popstep.load(name, parsed)
