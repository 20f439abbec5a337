"""The command line: thin commands over the Python functions."""

import os
import signal
import sys
import warnings
from typing import Any

from popstep._errors import InputError, PopstepWarning


def main() -> None:
    """Exit with 0 when done, 1 when a check failed or a run did not converge, and 2 on bad input."""
    from popstep.cli.app import app
    from popstep.cli.console import tell

    def show(message: Any, *_: Any, **__: Any) -> None:
        tell(f"warning: {message}")

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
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
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
