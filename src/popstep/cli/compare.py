"""`popstep compare`: a result against published or observed figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import popstep
from popstep._errors import InputError
from popstep.cli.console import compile_notice, progress_bar, say, say_json, say_members, say_table
from popstep.cli.options import Json, ResultFile, argument, option, parsed_changes

if TYPE_CHECKING:
    import xarray as xr

Variable = Annotated[
    str, option("NAME", "What the table holds: population, births, deaths, immigrants or emigrants.")
]
Select = Annotated[list[str] | None, option("COLUMN=VALUE", "Only these rows of the table. Repeatable.")]
Unit = Annotated[float | None, option("N", "1000 for a table in thousands.")]
TableKeys = Annotated[
    list[str] | None,
    option("KEY=VALUE", "Another key of the table, as in columns.value=persons. Repeatable.", "--set"),
]
Men = Annotated[Path | None, option("TABLE", "The men's table, if the first has only women.")]
Year = Annotated[int | None, typer.Option(help="Only this year, or the year of a table that names none.")]
MidYear = Annotated[bool, typer.Option("--mid-year", help="The table counts half a year after the result.")]


def compare(
    result: ResultFile,
    table: Annotated[Path, argument("TABLE", "A published projection, or observed figures.")],
    variable: Variable = "population",
    select: Select = None,
    unit: Unit = None,
    changes: TableKeys = None,
    men: Men = None,
    year: Year = None,
    mid_year: MidYear = False,
    as_json: Json = False,
) -> None:
    """Give a result's errors against a table: in the total, by year and by age."""
    options = options_of(variable, select, unit, changes, year, mid_year)
    with compile_notice(), progress_bar():
        found = popstep.compare(result, by_sex(table, men), **options)
    if as_json:
        say_json(found.drop_vars(["projected", "published", "error"]))
    else:
        _say_errors(found)


def by_sex(table: Path, men: Path | None) -> Path | dict[str, Path]:
    return {"female": table, "male": men} if men else table


def options_of(
    variable: str,
    select: list[str] | None,
    unit: float | None,
    changes: list[str] | None,
    year: int | None,
    mid_year: bool,
) -> dict[str, Any]:
    """The arguments of `popstep.compare`."""
    keys: dict[str, Any] = {} if unit is None else {"unit": unit}
    for pair in select or ():
        column, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--select {pair}: should be COLUMN=VALUE, as in geo=IT.")
        keys.setdefault("select", {}).setdefault(column, []).append(value)
    for key, setting in parsed_changes(changes).items():
        *sections, name = key.removeprefix("table.").split(".", 2)
        inner = keys
        for section in sections:
            if not isinstance(inner := inner.setdefault(section, {}), dict):
                raise InputError(f"--set {key}: {section} is already set to one value.")
        inner[name] = setting
    if taken := keys.keys() & {"result", "table", "variable", "year", "mid_year"}:
        raise InputError(f"--set {min(taken)}: this is no key of a table. See --help.")
    return {"variable": variable, "year": year, "mid_year": mid_year, **keys}


def _say_errors(found: "xr.Dataset") -> None:
    from popstep.studies.compare.tables import error_tables, verdict

    say(f"{found.attrs['title']}: {found.attrs['variable']} against {found.attrs['table']}\n")
    if found["largest_total_error"].ndim:
        last = found.isel(year=-1)
        say_members(
            {
                f"error in {last['year'].item()}": last["total_error"],
                "as %": 100 * last["total_relative_error"],
                "mean error, %": 100 * found["mean_absolute_relative_error"],
                "largest in a cell": found["largest_cell_error"].max("year"),
            }
        )
    else:
        for rows in error_tables(found):
            say_table(rows)
            say()
        for sentence in verdict(found):
            say(f"  {sentence}")
    if notes := found.attrs["notes"].splitlines():
        say("\nNotes")
        say_table([[note] for note in notes])
