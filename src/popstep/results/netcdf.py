"""Opening NetCDF files."""

import errno
import locale
import mmap
import os
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar
from weakref import WeakValueDictionary

import xarray as xr

from popstep._errors import InputError, named
from popstep.results.text import as_characters, as_stored, is_text, readable, with_text_labels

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
UNFINISHED = ".partial"
"""The end of a result's name while it is written."""
Data = TypeVar("Data", xr.Dataset, xr.DataArray, xr.Variable)
_WINDOWS = sys.platform == "win32"
_SMALL_BYTES = 100_000_000


def open_netcdf(path: str | os.PathLike[str], mode: Literal["r", "w", "a"] = "r") -> "netCDF4.Dataset":
    """`netCDF4.Dataset`, also for a path that is not UTF-8, or has letters beyond ASCII on Windows.

    There netCDF4 sends the path as UTF-8, and the C library reads it in the system's code page (see
    github.com/Unidata/netcdf4-python/issues/1482). A spelling in ASCII means the same in both.
    """
    import netCDF4

    name = os.fspath(path)
    if not _WINDOWS and readable(name) != name:
        # netCDF4 cannot pass on bytes that are not UTF-8, but it follows a link.
        with tempfile.TemporaryDirectory() as folder:
            (link := Path(folder, "link.nc")).symlink_to(Path(name).absolute())
            return netCDF4.Dataset(link, mode)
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


def _open_to_read(path: Path) -> "netCDF4.Dataset":
    """A handle that cannot crash the process, whoever else has the file open.

    Handles that are opened by name share the state of HDF5's variable-length strings, and one that is closed
    leaves the others a stale pointer. A handle on the file's image in memory shares nothing. The image of a
    large file would count as the process's memory, so that is opened by name if it has no such strings.
    """
    import netCDF4

    try:
        with path.open("rb") as raw:
            image = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):  # The file is empty, or its file system maps nothing.
        return open_netcdf(path)
    file = netCDF4.Dataset("image", memory=image)
    if len(image) < _SMALL_BYTES or any(variable.dtype is str for variable in file.variables.values()):
        return file
    file.close()
    return open_netcdf(path)


def open_file(path: str | os.PathLike[str], keep: bool = False) -> xr.Dataset:
    """The file that is at `path` now, unloaded. By name, xarray may hand back one that it has replaced.

    A handle that is there to `keep` gives way to the next, so that one `release` frees the file.
    """
    release(Path(path))
    file: Any = _open_to_read(Path(path))
    if keep:
        KEPT_OPEN[Path(path).resolve()] = file
    try:
        stored = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_times=False, cache=False)
        note_source(stored, path)
        return with_text_labels(stored)
    except BaseException:
        file.close()
        raise


def note_source(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    dataset.encoding["source"] = os.fspath(path)
    for part in dataset.variables.values():
        part.encoding["source"] = os.fspath(path)


def define(file: "netCDF4.Dataset", dataset: xr.Dataset, later: Collection[str] = ()) -> None:
    """Give a new file all of `dataset`, but for the values of the variables that are written `later`."""
    file.setncatts(as_stored(dataset.attrs))
    coords = {name: set(dataset.variables[name].dims) for name in dataset.coords}
    defined = []
    for name, variable in dataset.variables.items():
        own = (name, *variable.dims)
        beside = [
            str(coord) for coord, dims in coords.items() if coord not in own and dims <= set(variable.dims)
        ]
        if is_text(variable):
            variable = as_characters(variable)
        for dim, size in variable.sizes.items():
            if dim not in file.dimensions:
                file.createDimension(str(dim), size)
        dims = tuple(map(str, variable.dims))
        stored = file.createVariable(str(name), variable.dtype, dims, contiguous=True, fill_value=False)
        stored.set_auto_maskandscale(False)
        stored.setncatts(as_stored(variable.attrs | ({"coordinates": " ".join(beside)} if beside else {})))
        defined.append((stored, variable))
    # The library writes out the file's structure whenever values follow a definition, so they all come last.
    for stored, variable in defined:
        if stored.name in later:
            stored[(-1,) * variable.ndim] = 0  # The first write gives a variable its place in the file.
        else:
            stored[...] = variable.values


def write_file(dataset: xr.Dataset, path: Path) -> None:
    """A small Dataset, all at once."""
    with NETCDF_LOCK, writing_errors(), open_netcdf(path, "w") as file:
        define(file, dataset)


@contextmanager
def writing_errors() -> Iterator[None]:
    """The NetCDF library reports every failed write alike. This raises an OSError with the likely cause."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        number = getattr(error, "errno", None) or 0
        if number > 0 and number != errno.ENOSPC:
            raise
        cause = getattr(error, "strerror", None) or error
        raise OSError(errno.ENOSPC, f"{cause}. The disk may be full, or a quota reached") from None


@contextmanager
def opened(result: xr.Dataset | str | os.PathLike[str]) -> Iterator[xr.Dataset]:
    """A result, or the file that holds one, opened lazily and named in any InputError."""
    if isinstance(result, xr.Dataset):
        yield result
        return
    with NETCDF_LOCK, named(str(result)):
        if not Path(result).is_file():
            raise InputError("there is no such file.")
        if Path(result).suffix == UNFINISHED:
            raise InputError(
                "this is not a whole popstep result: its run is unfinished. The same command resumes it."
            )
        try:
            dataset = open_file(result)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"this cannot be read as NetCDF ({getattr(error, 'strerror', error)})."
            ) from None
        with dataset:
            yield dataset


@contextmanager
def reading(result: xr.Dataset | str | os.PathLike[str]) -> Iterator[xr.Dataset]:
    """As `opened`, and safe to read lazily even if it is a Dataset."""
    if not isinstance(result, xr.Dataset | str | os.PathLike):
        raise InputError(f"expected a result or the name of its file, not {type(result).__name__}.")
    with NETCDF_LOCK, opened(result) as dataset:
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


def loaded(data: Data) -> Data:
    """Part of a result with its values in memory, read from its file if it has one."""
    with NETCDF_LOCK:
        return data.compute()


def read_file(path: Path) -> xr.Dataset:
    """All of a file, which is closed again."""
    with NETCDF_LOCK, open_file(path) as result:
        return result.load()
