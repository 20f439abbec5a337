"""Giving a whole file its name, in place of any that has it."""

import logging
import time
from pathlib import Path

from popstep._errors import InputError
from popstep.results.netcdf import release

_PAUSES = (0, 0.1, 0.4)
"""Seconds before each further try at a file in use: a virus scanner holds a new file for a moment."""


def put_in_place(partial: Path, path: Path) -> None:
    """Give a whole file its name. The commands print what this logs."""
    was_there = path.exists()
    for pause in (*_PAUSES, None):
        try:
            partial.replace(path)
            break
        except PermissionError:
            if pause is None:
                raise
            release(path)
            time.sleep(pause)
    if was_there:
        logging.getLogger("popstep").info("Replaced the earlier %s", path)


def not_written(path: Path, error: OSError) -> InputError:
    in_use = isinstance(error, PermissionError) and error.filename2 is not None
    hint = " If a program has it open, close it there and try again." if in_use else ""
    return InputError(f"{path}: cannot be written: {error.strerror or error}.{hint}")
