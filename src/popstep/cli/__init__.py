"""The command line: thin commands over the Python functions."""

import gc
import os
import signal
import sys
import warnings
from typing import Any

from popstep._errors import InputError, PopstepWarning


def program() -> None:
    """The `popstep` program: `main`, with the settings that only a process of its own may make."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # xarray imports Dask wherever it is installed, which would be a fifth of a short run.
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    # So would collecting garbage among the libraries' objects, as they load and again at the exit.
    gc.set_threshold(100_000)
    try:
        main()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    finally:
        gc.freeze()


def main() -> None:
    """Exit with 0 when done, 1 when a check failed or a run did not converge, and 2 on bad input."""
    from popstep.cli.app import app
    from popstep.cli.console import tell

    def show(message: Any, *_: Any, **__: Any) -> None:
        tell(f"warning: {message}")

    warnings.simplefilter("default", PopstepWarning)
    warnings.showwarning = show
    try:
        app(prog_name="popstep")
    except InputError as error:
        tell(f"error: {error}")
        sys.exit(2)
    except MemoryError:
        tell("error: there is not enough memory. Keep less with output.keep, or use fewer workers.")
        sys.exit(2)
