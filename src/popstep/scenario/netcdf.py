"""Opening NetCDF files."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from popstep._errors import InputError, named

NETCDF_LOCK = threading.RLock()
"""The NetCDF library is not thread-safe: every use of it holds this lock."""
if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock, or the library, in the middle of another thread's use.
    os.register_at_fork(
        before=NETCDF_LOCK.acquire, after_in_parent=NETCDF_LOCK.release, after_in_child=NETCDF_LOCK.release
    )


def open_file(path: str | os.PathLike[str]) -> xr.Dataset:
    """The file that is at `path` now, unloaded. By name, xarray may hand back one that it has replaced."""
    import netCDF4

    store = xr.backends.NetCDF4DataStore(netCDF4.Dataset(path))
    return xr.open_dataset(store, decode_times=False, cache=False)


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


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False
