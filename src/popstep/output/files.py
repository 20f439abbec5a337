"""Writing a file so that a failure leaves an earlier one as it was."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from popstep.results.replacing import not_written, put_in_place
from popstep.scenario.overwriting import Result, check_target


@contextmanager
def written_whole(
    path: Path, results: Iterable[Result], is_ours: Callable[[Path], bool] = lambda path: False
) -> Iterator[Path]:
    """Another name to write `results` under. It becomes `path` if the block ends without an error."""
    check_target(path, results, is_ours)
    partial = path.with_name(f"{path.name}.partial{os.getpid()}")
    try:
        yield partial
        put_in_place(partial, path)
    except OSError as error:
        raise not_written(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()
