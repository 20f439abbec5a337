"""The Scenario, and the ways to get one."""

import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from popstep._errors import InputError, PopstepWarning, suggest
from popstep.scenario import keys as dotted
from popstep.scenario.examples import example_files
from popstep.scenario.model import Model
from popstep.scenario.resolve import Resolved, resolve
from popstep.scenario.stored import restored_keys
from popstep.tables import Table

NETCDF_LOCK = threading.RLock()
"""The NetCDF library is not thread-safe: every use of it holds this lock."""
if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock, or the library, in the middle of another thread's use.
    os.register_at_fork(
        before=NETCDF_LOCK.acquire, after_in_parent=NETCDF_LOCK.release, after_in_child=NETCDF_LOCK.release
    )


class Scenario:
    """Everything that a projection needs, validated once and immutable.

    The arguments are the sections of a scenario file, as dictionaries. A table may be a DataArray, alone
    or under the key `data` beside its other keys:

        Scenario(run={"start": 2000}, population=people, mortality={"data": rates, "measure": "mx"},
                 fertility={"data": shape, "tfr": 1.4})

    Any dimension beyond year, region, group, sex and age makes an ensemble.
    """

    __slots__ = ("__weakref__", "_keys", "_name", "_read", "_resolved")
    _keys: dotted.Keys
    _name: str
    _read: dict[str, Table]
    _resolved: Resolved

    def __init__(self, **sections: Any) -> None:
        self._build(dotted.normalise(dotted.plain(sections, Path())), "", {})

    def _build(self, keys: dotted.Keys, name: str, read: dict[str, Table], warn: bool = True) -> "Scenario":
        with named(name):
            resolved = resolve(keys, read)
        self.__setstate__((keys, name, read, resolved))
        for doubt in resolved.doubts if warn else ():
            warnings.warn(doubt, PopstepWarning, stacklevel=3)
        return self

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A new scenario with keys changed, as in `scenario.replace({"fertility.tfr": 1.6})`.

        None removes a key. A level takes the place of its rivals: `fertility.tfr` of `fertility.nrr`.
        """
        return _made(_changed(self._keys, changes), self._name, dict(self._read))

    @property
    def title(self) -> str:
        return self._resolved.settings.title

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the tables or assumed about them, and any doubts about their units."""
        return self._resolved.notes + self._resolved.doubts

    @property
    def _model(self) -> Model:
        return self._resolved.model

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Scenario is immutable. Use replace() to get a changed one.")

    def __getstate__(self) -> tuple[Any, ...]:
        # A function of age may not survive pickling; its values at the nodes do, and mean the same.
        keys = self._keys
        for key, array in self._resolved.inputs.items():
            if "node" in array.dims:
                keys = dotted.put(keys, [key, "data"], array)
                if key == "mortality":
                    keys = dotted.put(keys, [key, "measure"], "mx")
        return keys, self._name, self._read, None

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        keys, name, read, resolved = state
        values = keys, name, read, resolved or resolve(keys, read)
        for slot, value in zip(("_keys", "_name", "_read", "_resolved"), values, strict=True):
            object.__setattr__(self, slot, value)

    def __repr__(self) -> str:
        space, run = self._model.space, self._resolved.settings.run
        sizes = ", ".join(f"{name}: {len(labels)}" for name, labels in space.labels().items())
        return f"<Scenario {self.title!r}: {run.start} until {run.until}, step {space.step} ({sizes})>"


def _made(keys: dotted.Keys, name: str, read: dict[str, Table], warn: bool = True) -> Scenario:
    return Scenario.__new__(Scenario)._build(keys, name, read, warn)


def _changed(keys: dotted.Keys, changes: Mapping[str, Any] | None) -> dotted.Keys:
    copies = {key: dotted.plain({key: value}, Path()).get(key) for key, value in (changes or {}).items()}
    return dotted.change(dotted.normalise(keys), copies)


@contextmanager
def named(name: str) -> Iterator[None]:
    """Put a file's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        if not name or str(error).startswith(name):
            raise
        raise InputError(f"{name}: {error}") from None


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


def load(source: str | os.PathLike[str] | xr.Dataset, changes: Mapping[str, Any] | None = None) -> Scenario:
    """The scenario in a TOML file, of a bundled example, or stored in a result (a Dataset or its file).

    `changes` sets keys by their dotted names before anything is read, as `--set` does.
    """
    if not isinstance(source, xr.Dataset):
        path, known = Path(source), example_files()
        if (path / "scenario.toml").is_file():
            path = path / "scenario.toml"
        elif not path.is_file():
            if str(source) not in known:
                hint = "" if path.suffix else f" No example has that name either. {suggest(source, known)}"
                raise InputError(f"{source}: there is no such file.{hint}")
            path = known[str(source)]
        if not _is_netcdf(path):
            keys = {"title": path.name, **dotted.read_toml(path)}
            return _made(_changed(keys, changes), str(source if str(source) in known else path), {})
    with opened(source) as result:
        return _made(_changed(restored_keys(result), changes), "", {}, warn=False)


def _is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False


def as_scenario(source: Scenario | str | os.PathLike[str] | xr.Dataset) -> Scenario:
    """A scenario as it is, or whatever `load` takes."""
    return source if isinstance(source, Scenario) else load(source)
