"""The `popstep` command and its subcommands."""

from typing import Annotated

import typer

from popstep._version import __version__
from popstep.cli import (
    echo,
    equivalent,
    export,
    inspect,
    limit,
    new,
    report,
    reproduce,
    run,
    sensitivity,
    solve,
    trade_off,
    verify,
)

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _version(asked: bool) -> None:
    if asked:
        print(f"popstep {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Project a population by age, sex and origin until it settles, and check the path against theory."""


for _command in (
    run.run,
    verify.verify,
    limit.limit,
    echo.echo,
    solve.solve,
    sensitivity.sensitivity,
    equivalent.equivalent,
    trade_off.trade_off,
    reproduce.reproduce,
    report.report,
    export.export,
    new.examples,
    new.new,
    inspect.inspect,
):
    app.command()(_command)
