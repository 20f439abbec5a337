"""The `popstep` command and its subcommands."""

from importlib import import_module
from typing import Annotated

import typer

from popstep._version import __version__

# In the order of `--help`. Each is the function of that name in its own module, but for `_MODULES`.
_COMMANDS = (
    "run", "verify", "limit", "echo", "solve", "sensitivity", "equivalent", "trade_off", "reproduce",
    "fit", "report", "export", "compare", "examples", "new", "inspect",
)  # fmt: skip
_MODULES = {"examples": "new"}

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


for _name in _COMMANDS:
    app.command()(getattr(import_module(f"popstep.cli.{_MODULES.get(_name, _name)}"), _name))
