"""No writer replaces a scenario's input table.

A result does not say where its tables were kept. It knows them by their contents and their names, and the
scenario files round about tell the rest.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import xarray as xr

from popstep._errors import InputError
from popstep.results.netcdf import opened
from popstep.results.replacing import not_written
from popstep.scenario.keys.dotted import FILE_KEYS, read_toml
from popstep.scenario.keys.schema import TABLES

Result = xr.Dataset | str | os.PathLike[str]


def files_named(keys: object, is_file: bool = False) -> Iterator[Path]:
    """Every table's file in a scenario's keys."""
    if isinstance(keys, dict):
        for key, item in keys.items():
            yield from files_named(item, is_file or key.rpartition(".")[2] in FILE_KEYS)
    elif isinstance(keys, list) and keys and not isinstance(keys[0], int | float):
        for item in keys:
            yield from files_named(item, is_file)
    elif is_file and isinstance(keys, str):
        yield Path(keys)


def input_files(keys: object) -> str:
    """A line for each of a scenario's files, as `sha256sum` writes it: the hash, and the name."""
    lines = []
    for path in dict.fromkeys(files_named(keys)):
        with suppress(OSError):
            if path.is_file():
                lines.append(f"{_hash(path)}  {path.name}")
    return "\n".join(lines)


def _hash(path: Path) -> str:
    status = path.stat()
    return _hash_once(path.absolute(), (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=256)
def _hash_once(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_target(
    path: Path, results: Iterable[Result], is_ours: Callable[[Path], bool] = lambda path: False
) -> None:
    """Refuse to write `results` to a path that is no regular file, or is a scenario's input table.

    `is_ours` tells whether a file is an earlier output of this writer, which may share a table's name.
    """
    try:
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f"{path}: cannot be written: this is not a regular file.")
        why = _why_an_input(path, list(results), is_ours)
    except OSError as error:
        raise not_written(path, error) from None
    if why:
        raise InputError(f"{path}: this {why}, and is left as it is. Write to another name.")


def _why_an_input(path: Path, results: list[Result], is_ours: Callable[[Path], bool]) -> str | None:
    beside = [Path(result) for result in results if not isinstance(result, xr.Dataset)]
    for scenario, table in _tables_round(path, path.resolve(), *beside):
        with suppress(OSError):
            if table.samefile(path):
                return f"is an input table of the scenario {scenario}"
    hashes, names = set(), set()
    for result in results:
        with opened(result) as dataset:
            for line in str(dataset.attrs.get("input_files", "")).splitlines():
                digest, _, name = line.partition("  ")
                hashes.add(digest)
                names.add(name.casefold())
            for line in str(dataset.attrs.get("input_sources", "")).casefold().splitlines():
                listed = line.partition(": ")[2]
                names.update([listed, *listed.split(", ")])
    # An earlier result may be huge, and is no table.
    if hashes and (path.name.casefold() in names or path.suffix != ".nc") and _hash(path) in hashes:
        return "is an input table of the scenario, or a copy of one"
    if path.name.casefold() in names and not is_ours(path):
        return "has the name of one of the scenario's input tables"
    return None


def _tables_round(*paths: Path) -> Iterator[tuple[Path, Path]]:
    """Each scenario file in the working folder, or in or above those of `paths`, with each of its tables."""
    folders = [folder for path in paths for folder in path.absolute().parents]
    for folder in dict.fromkeys([*folders, Path.cwd()]):
        for scenario in folder.glob("*.[tT][oO][mM][lL]"):
            with suppress(InputError, OSError):
                if scenario.is_file() and (keys := read_toml(scenario)).keys() & set(TABLES):
                    yield from ((scenario, table) for table in files_named(keys))
