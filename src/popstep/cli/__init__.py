"""The command line: thin commands over the Python functions."""

import errno
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from contextlib import suppress
from importlib.metadata import version
from importlib.util import find_spec

from popstep._errors import InputError, PopstepWarning


def program() -> None:
    """The `popstep` program: `main`, with the settings that only a process of its own may make."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        _hide_dask()
    # Collecting garbage among the libraries' objects, as they load and at the exit, would slow a short run.
    gc.set_threshold(100_000)
    try:
        main()
    except SystemExit as ended:
        if any(thread.name.startswith("popstep") for thread in threading.enumerate()):
            _exit_now(ended.code if isinstance(ended.code, int) else 1)
        raise
    except OSError as error:
        closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
        if not isinstance(error, BrokenPipeError) and not closed_on_windows:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    finally:
        gc.freeze()


def _exit_now(status: int) -> None:
    """After an interrupt Python would wait for a thread that still compiles. All files are closed by now."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)


def _hide_dask() -> None:
    """Up to 2026.9, xarray imports Dask wherever it is installed, which is a fifth of a short run.

    Later versions take any entry in `sys.modules` for a loaded Dask, so it must not be hidden from them.
    """
    if find_spec("dask") and [int(part) for part in version("xarray").split(".")[:2]] <= [2026, 9]:
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def main() -> None:
    """Exit with 0 when done, 1 when a check failed or a run did not converge, and 2 on bad input."""
    from popstep.cli.app import app
    from popstep.cli.console import tell

    def show(message: Warning | str, *_: object, **__: object) -> None:
        tell(f"warning: {message}")

    warnings.simplefilter("default", PopstepWarning)
    warnings.showwarning = show

    class Teller(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tell(record.getMessage())

    log, teller = logging.getLogger("popstep"), Teller()
    log.setLevel(logging.INFO)
    log.addHandler(teller)
    try:
        app(prog_name="popstep")
    except InputError as error:
        tell(f"error: {error}")
        sys.exit(2)
    except MemoryError as error:
        advice = getattr(error, "__notes__", ["Try fewer members, regions or years."])[0]
        tell(f"error: there is not enough memory. {advice}")
        sys.exit(2)
    finally:
        log.removeHandler(teller)
