"""A result written to NetCDF block by block, under another name until it is whole.

OUT.nc.partial holds the blocks, and OUT.nc.partial.log says which are safely on disk. The file's structure is
complete before the first block and its variables are contiguous, so writing a block changes nothing but that
block's bytes: a run can be killed at any moment, and resumed.
"""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import Space
from popstep.results.netcdf import NETCDF_LOCK, UNFINISHED, define, open_netcdf, writing_errors
from popstep.results.replacing import not_written, put_in_place

if TYPE_CHECKING:
    import netCDF4

_MARK = "popstep_format"
"""Written last: a file without it is not taken for a result."""
_LOCKED_BYTE = 2**31 - 2
"""On Windows nobody else can read a locked byte, so it lies past the end of any log."""


class Store:
    """Use as a context, and `begin` or `write_whole`. Leaving it without an error gives the file its name."""

    def __init__(self, path: Path, skeleton: xr.Dataset, space: Space, advice: str) -> None:
        self.path, self.skeleton, self.space, self.advice = path, skeleton, space, advice
        self.partial = path.with_name(path.name + UNFINISHED)
        self.log_path = path.with_name(path.name + UNFINISHED + ".log")
        self.begun = False
        self.done = np.zeros(space.members, bool)
        self.outputs = [str(name) for name in skeleton.data_vars if not str(name).startswith("input_")]

    def __enter__(self) -> "Store":
        with self._explained():
            self.log = self.log_path.open("a+b")  # Bytes: the same lengths on every system.
        if not _lock(self.log):
            self.log.close()
            raise InputError(f"{self.path}: another run is writing this file.")
        try:
            with self._explained():
                self._resume()
        except BaseException:
            self._leave()
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                if self.begun:
                    with self._open("a") as file:
                        self._mark(file)
                with self._explained():
                    self._put_in_place()
                self.done[:] = False
        finally:
            self._leave()

    def _put_in_place(self) -> None:
        try:
            put_in_place(self.partial, self.path)
        except OSError:
            if not self.begun:  # The next run finds all its members done.
                self._note(self._fingerprint())
                self._note(f"0 {len(self.done)}")
                self.done[:] = True
            raise

    def _leave(self) -> None:
        """Finished blocks stay for the next run. With none, nothing is left behind."""
        if not self.done.any():
            with suppress(OSError):
                self.partial.unlink()
        with suppress(OSError), self.log:
            _unlock(self.log)
        if not self.done.any():
            # Windows removes no open file. A log that stays does no harm without its blocks.
            with suppress(OSError):
                self.log_path.unlink()

    def _resume(self) -> None:
        self.log.seek(0)
        *lines, _unfinished = self.log.read().decode("ascii", "replace").split("\n")
        if len(lines) > 1 and self.partial.exists():
            if lines[0] != self._fingerprint():
                self.done[:] = True
                raise InputError(
                    f"{self.partial} holds part of a run of another scenario or version, which cannot be "
                    "resumed with this one. Delete it to start afresh, or write to another file."
                )
            for line in lines[1:]:
                first, _, end = line.partition(" ")
                if first.isdigit() and end.isdigit():
                    self.done[int(first) : int(end)] = True
            self._refuse_damaged()
            self.log.truncate(sum(len(line) + 1 for line in lines))
        needed, free = self.skeleton.nbytes * (1 - self.done.mean()), shutil.disk_usage(self.path.parent).free
        if needed > free:
            raise InputError(
                f"{self.path}: the disk is too full: the result needs {needed / 1e6:,.1f} MB, "
                f"and {free / 1e6:,.1f} MB are free. {self.advice}, or make room."
            )
        if not self.done.any():
            self.log.truncate(0)
            self.partial.unlink(missing_ok=True)

    def _fingerprint(self) -> str:
        digest = hashlib.sha256(repr([self.skeleton.attrs[key] for key in ("scenario", "source")]).encode())
        for name, variable in self.skeleton.variables.items():
            digest.update(repr((name, variable.dims, variable.shape)).encode())
            if name not in self.outputs:
                values = variable.values
                is_text = values.dtype.kind in "OU"
                digest.update(
                    repr(values.tolist()).encode() if is_text else np.ascontiguousarray(values).data
                )
        return digest.hexdigest()

    def _refuse_damaged(self) -> None:
        """HDF5 notes a file's length in it, and so does not open one that has been cut."""
        try:
            with NETCDF_LOCK, open_netcdf(self.partial) as file:
                if set(self.outputs) <= set(file.variables):
                    return
        except PermissionError:
            raise
        except (OSError, RuntimeError):
            pass
        raise InputError(
            f"{self.partial}: this unfinished result is damaged, and cannot be resumed. "
            "Delete it to start afresh."
        )

    def begin(self) -> None:
        """Make the file ready for blocks, unless it has some."""
        if not self.done.any():
            with self._open("w") as file:
                define(file, _unmarked(self.skeleton), later=self.outputs)
            with self._explained():
                self._note(self._fingerprint())
        self.begun = True

    def write_whole(self, result: xr.Dataset) -> None:
        """In place of `begin` and the blocks."""
        with self._open("w") as file:
            define(file, _unmarked(result))
            self._mark(file)

    def _mark(self, file: "netCDF4.Dataset") -> None:
        file.setncattr(_MARK, np.int32(self.skeleton.attrs[_MARK]))

    def write(self, block: range, values: dict[str, np.ndarray]) -> None:
        with self._open("a") as file:
            for first, box in self.space.boxes(block):
                shape = [part.stop - part.start for part in box]
                members = slice(first - block.start, first - block.start + prod(shape))
                for name, array in values.items():
                    file[name][(*box, ...)] = array[members].reshape((*shape, *array.shape[1:]))
        with self._explained():
            self._note(f"{block.start} {block.stop}")
        self.done[block.start : block.stop] = True

    def _note(self, line: str) -> None:
        self.log.write(line.encode() + b"\n")
        self.log.flush()

    @contextmanager
    def _open(self, mode: Literal["w", "a"]) -> Iterator["netCDF4.Dataset"]:
        with NETCDF_LOCK, self._explained():
            with open_netcdf(self.partial, mode) as file:
                file.set_auto_maskandscale(False)
                yield file
            with self.partial.open("rb+") as raw:
                os.fsync(raw.fileno())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with writing_errors():
                yield
        except OSError as error:
            raise not_written(self.path, error) from None


def _unmarked(result: xr.Dataset) -> xr.Dataset:
    unmarked = result.copy()
    del unmarked.attrs[_MARK]
    return unmarked


def _lock(file: BinaryIO) -> bool:
    """Take the file for this run alone, where the file system has locks. They end with the process."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def _unlock(file: BinaryIO) -> None:
    """Windows may take its time over a lock that is left to `close`."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(_LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
