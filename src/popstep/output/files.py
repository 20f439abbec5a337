"""Writing a file so that a failure leaves an earlier one as it was."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from popstep._errors import InputError


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Another name to write under. The file takes the name `path` if the block ends without an error."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot be written: this is not a regular file.")
    partial = path.with_name(f"{path.name}.partial{os.getpid()}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()
