"""Opening NetCDF files."""

import errno
import locale
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from weakref import WeakValueDictionary

import xarray as xr

from popstep._errors import InputError, named

if TYPE_CHECKING:
    import netCDF4

NETCDF_LOCK = threading.RLock()
"""The NetCDF library is not thread-safe: every use of it holds this lock."""
if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock, or the library, in the middle of another thread's use.
    os.register_at_fork(
        before=NETCDF_LOCK.acquire, after_in_parent=NETCDF_LOCK.release, after_in_child=NETCDF_LOCK.release
    )

KEPT_OPEN: "WeakValueDictionary[Path, netCDF4.Dataset]" = WeakValueDictionary()
_WINDOWS = sys.platform == "win32"


def open_netcdf(path: str | os.PathLike[str], mode: Literal["r", "w", "a"] = "r") -> "netCDF4.Dataset":
    """`netCDF4.Dataset`, also for a path with letters beyond ASCII on Windows.

    There netCDF4 sends the path as UTF-8, and the C library reads it in the system's code page (see
    github.com/Unidata/netcdf4-python/issues/1482). A spelling in ASCII means the same in both.
    """
    import netCDF4

    name = os.fspath(path)
    if not _WINDOWS or name.isascii():
        return netCDF4.Dataset(name, mode)
    if mode == "w":
        Path(name).touch()  # Only a file that exists has a short name.
    if plain := next(filter(str.isascii, _spellings(name)), None):
        return netCDF4.Dataset(plain, mode)

    class Named(netCDF4.Dataset):
        def filepath(self, encoding: str | None = None) -> str:
            return name

    try:
        return Named(name, mode, encoding=locale.getencoding())
    except UnicodeError:
        cause = (
            "on Windows the NetCDF library fails on the letters of this path. "
            "Work in the file's own folder, and give the file a name in ASCII"
        )
        raise OSError(errno.EILSEQ, cause) from None


def _spellings(name: str) -> Iterator[str]:
    """Other names of the same file: from the working folder, and the short one that Windows keeps."""
    with suppress(ValueError):  # On another drive.
        yield os.path.relpath(name)
    if sys.platform == "win32":
        import ctypes

        short = ctypes.create_unicode_buffer(32_768)
        if ctypes.windll.kernel32.GetShortPathNameW(name, short, len(short)):
            yield short.value


def release(path: Path) -> None:
    """Close the handle that a large result keeps on this file, even if the result has been dropped."""
    with NETCDF_LOCK:
        if (file := KEPT_OPEN.pop(path.resolve(), None)) is not None and file.isopen():
            file.close()


def open_file(path: str | os.PathLike[str], keep: bool = False) -> xr.Dataset:
    """The file that is at `path` now, unloaded. By name, xarray may hand back one that it has replaced.

    The C library can crash on reading text from a file that was opened twice, once the first handle is
    closed, as the garbage collector may do at any moment. So a handle that is there to `keep` gives way.
    """
    release(Path(path))
    file: Any = open_netcdf(path)
    if keep:
        KEPT_OPEN[Path(path).resolve()] = file
    try:
        return xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_times=False, cache=False)
    except BaseException:
        file.close()
        raise


def write_file(dataset: xr.Dataset, path: Path) -> None:
    """A small Dataset, all at once."""
    with NETCDF_LOCK, open_netcdf(path, "w") as file:
        dataset.dump_to_store(xr.backends.NetCDF4DataStore(file))


@contextmanager
def opened(result: xr.Dataset | str | os.PathLike[str]) -> Iterator[xr.Dataset]:
    """A result, or the file that holds one, opened lazily and named in any InputError."""
    if isinstance(result, xr.Dataset):
        yield result
        return
    with NETCDF_LOCK, named(str(result)):
        if not Path(result).is_file():
            raise InputError("there is no such file.")
        try:
            dataset = open_file(result)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"this cannot be read as NetCDF ({getattr(error, 'strerror', error)})."
            ) from None
        with dataset:
            yield dataset


@contextmanager
def opened_for_threads(result: xr.Dataset | str | os.PathLike[str]) -> Iterator[xr.Dataset]:
    """As `opened`, but whoever reads takes the lock: it is not held in between."""
    with opened(result) as dataset:
        if dataset is result:
            yield dataset
            return
        NETCDF_LOCK.release()
        try:
            yield dataset
        finally:
            NETCDF_LOCK.acquire()


def is_locked_here() -> bool:
    """Whether this thread holds the lock, so that no other could read for it."""
    return bool(NETCDF_LOCK._is_owned())  # type: ignore[attr-defined]


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False
