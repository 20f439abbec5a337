"""A result that stays in its file, and yet can be pickled, and read after `close()`."""

from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from popstep._errors import InputError
from popstep.results.netcdf import KEPT_OPEN, NETCDF_LOCK, open_file, release


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class _File:
    """One file, opened again whenever it is needed, and never another that has taken its name."""

    def __init__(self, path: Path) -> None:
        self.path, self.stamp = path.resolve(), _stamp(path)
        self.held: xr.Dataset | None = None
        self.handle: object = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"held": None, "handle": None}

    def dataset(self) -> xr.Dataset:
        if self.held is None or KEPT_OPEN.get(self.path) is not self.handle:
            if _stamp(self.path) != self.stamp:
                raise InputError(
                    f"{self.path}: this result's values were in this file, which has since been changed, "
                    "replaced or removed. To keep a large result apart from its file, call its load() first."
                )
            self.held = open_file(self.path, keep=True)
            self.handle = KEPT_OPEN[self.path]
        return self.held

    def close(self) -> None:
        with NETCDF_LOCK:
            if self.held is not None and KEPT_OPEN.get(self.path) is self.handle:
                release(self.path)
            self.held = self.handle = None


class _Values(BackendArray):
    def __init__(self, file: _File, name: str, like: xr.Variable) -> None:
        self.file, self.name, self.shape, self.dtype = file, name, like.shape, like.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[int | slice | np.ndarray, ...]) -> np.ndarray:
        with NETCDF_LOCK:
            return self.file.dataset().variables[self.name][key].values


def unloaded(path: Path) -> xr.Dataset:
    """The Dataset in a file, with only its labels in memory."""
    file = _File(path)
    with NETCDF_LOCK:
        stored = file.dataset()
        values = {
            name: indexing.CopyOnWriteArray(
                indexing.LazilyIndexedArray(_Values(file, str(name), array.variable))  # type: ignore[arg-type]
            )
            for name, array in stored.data_vars.items()
        }
        result = stored.copy(data=values).assign_coords(stored.coords.to_dataset().compute().coords)
    result.set_close(file.close)
    return result
