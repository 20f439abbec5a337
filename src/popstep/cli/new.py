"""`popstep new` and `popstep examples`: a scenario to start from."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep._errors import InputError
from popstep._shell import quoted
from popstep.cli.console import say, say_json, say_table, tell
from popstep.cli.options import Json, argument, option, output_to, parsed_changes


@contextmanager
def _download_bar() -> Iterator[None]:
    """On a terminal, a bar shows from the first byte to the last."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

    from popstep.starter.download import counting_bytes

    columns = BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(file=sys.stderr), transient=True)
    task = bar.add_task("Downloading")

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if done == total:
            stop()
        elif bar.console.is_terminal:
            bar.start()

    def stop() -> None:
        if bar.live.is_started:
            bar.stop()

    try:
        with counting_bytes(show):
            yield
    finally:
        stop()


def _files(given: list[str] | None) -> list[str] | dict[str, str] | None:
    """The files of one option, by sex if they are written as `female=FILE` and `male=FILE`."""
    pairs = [text.partition("=") for text in given or ()]
    by_sex = {sex: path for sex, _, path in pairs if sex in ("female", "male") and path}
    if by_sex and len(by_sex) < len(pairs):
        raise InputError(f"{', '.join(given or ())}: give one file as female=FILE and one as male=FILE.")
    return by_sex or given or None


def new(
    country: Annotated[str | None, argument("[COUNTRY]", "A name, an ISO code or the UN's number.")] = None,
    output: Annotated[Path | None, output_to("DIR", "By default, named after the country.")] = None,
    wpp: Annotated[
        Path | None, option("DIR", "Read wpp2024 or wpp2019 files here; download nothing.")
    ] = None,
    all_countries: Annotated[bool, typer.Option("--all", help="One scenario with every country.")] = False,
    probabilistic: Annotated[
        bool, typer.Option("--probabilistic", help="Add random draws within the UN's 80% intervals.")
    ] = False,
    example: Annotated[str | None, option("EXAMPLE", "Copy a bundled example instead.", "--from")] = None,
    population: Annotated[list[str] | None, option("FILE", "Your own population by age.")] = None,
    mortality: Annotated[list[str] | None, option("FILE", "Your own life table or death rates.")] = None,
    fertility: Annotated[list[str] | None, option("FILE", "Your own fertility rates by age.")] = None,
    immigration: Annotated[list[str] | None, option("FILE", "Your own table of arrivals.")] = None,
    emigration: Annotated[list[str] | None, option("FILE", "Your own table of departures.")] = None,
    net_migration: Annotated[list[str] | None, option("FILE", "Your own table of net migration.")] = None,
    changes: Annotated[
        list[str] | None,
        option("KEY=VALUE", "What your files do not say, as in run.start=2020. Repeatable.", "--set"),
    ] = None,
) -> None:
    """Write a scenario to edit, from the UN's World Population Prospects 2024 or from your own files.

    Repeat an option for a file of each sex. Write female=FILE and male=FILE if the files do not say which.
    """
    with _download_bar():
        path = popstep.new(
            country,
            output,
            wpp=wpp,
            all_countries=all_countries,
            probabilistic=probabilistic,
            example=example,
            population=_files(population),
            mortality=_files(mortality),
            fertility=_files(fertility),
            immigration=_files(immigration),
            emigration=_files(emigration),
            net_migration=_files(net_migration),
            changes=parsed_changes(changes),
            progress=tell,
        )
    say(f"Wrote {path.parent}. Run it with: popstep run {quoted(path.as_posix())}")


def examples(as_json: Json = False) -> None:
    """List the bundled examples."""
    if as_json:
        say_json(popstep.examples())
    else:
        say_table(popstep.examples().items(), 2)
