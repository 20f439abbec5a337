"""The arguments and options that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep._errors import InputError


def argument(value: str, text: str) -> object:
    return typer.Argument(metavar=value, help=text)


def option(value: str, text: str, *flags: str) -> object:
    """`value` stands for what is given, in the help. Without `flags`, it takes its parameter's name."""
    return typer.Option(*flags, metavar=value, help=text)


def output_to(value: str, text: str) -> object:
    return option(value, text, "--output", "-o")


ScenarioName = Annotated[
    str, argument("SCENARIO", "A TOML file, the name of an example, or a stored result.")
]
ResultFile = Annotated[Path, argument("RESULT.nc", "A result of `popstep run`.")]
Changes = Annotated[
    list[str] | None,
    option(
        "KEY=VALUE", "Change a scenario key, as in fertility.tfr=1.6; KEY= removes it. Repeatable.", "--set"
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


def parsed_changes(changes: list[str] | None) -> dict[str, object]:
    """The values of `--set`, by their dotted keys."""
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
    return parsed


def scenario_of(name: str, changes: list[str] | None) -> "popstep.Scenario":
    """The scenario that a command names, with its `--set` changes."""
    parsed = parsed_changes(changes)
    try:
        return popstep.load(name, parsed)
    except InputError as error:
        if Path(name).is_file() or Path(name, "scenario.toml").is_file() or name in popstep.examples():
            raise
        from popstep.studies.shared.countries import code_of, name_of

        if (code := code_of(name.removesuffix("/scenario.toml"))) is None:
            raise
        country = name_of(code) if name_of(code).isalpha() else f'"{name_of(code)}"'
        raise InputError(
            f"{name}: there is no such scenario. `popstep new {country}` writes one from the UN's data."
        ) from error
