"""The Scenario, and the ways to get one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from popstep._errors import InputError, named, suggest, warn
from popstep._memo import Memo
from popstep.model import Model
from popstep.results.netcdf import UNFINISHED, is_netcdf, opened
from popstep.scenario.examples import example_files
from popstep.scenario.keys import dotted
from popstep.scenario.keys.changes import changed
from popstep.scenario.keys.schema import Settings
from popstep.scenario.resolve import Resolved, resolve
from popstep.scenario.stored.record import restored_keys
from popstep.tables import Table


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

    def __init__(self, **sections: object) -> None:
        self._build(dotted.normalise(dotted.plain(sections, Path())), "", {}, Memo())

    def _build(
        self, keys: dotted.Keys, name: str, read: dict[str, Table], memo: Memo, doubting: bool = True
    ) -> "Scenario":
        with named(name):
            resolved = resolve(keys, read, memo)
        self.__setstate__((keys, name, read, resolved))
        said = {note.rpartition(": ")[2] for note in resolved.settings.earlier.notes}
        for doubt in resolved.doubts if doubting else ():
            if doubt.rpartition(": ")[2] not in said:
                warn(doubt)
        return self

    def replace(self, changes: Mapping[str, object]) -> "Scenario":
        """A new scenario with keys changed, as in `scenario.replace({"fertility.tfr": 1.6})`.

        None removes a key. A level takes the place of its rivals: `fertility.tfr` of `fertility.nrr`.
        Only what the change touches is worked out again, so a loop over a level is quick.
        """
        return _made(changed(self._keys, changes), self._name, dict(self._read), self._resolved.memo)

    @property
    def title(self) -> str:
        return self._resolved.settings.title

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the tables or assumed about them, and any doubts about their units."""
        return self._resolved.notes + self._resolved.doubts

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Scenario is immutable. Use replace() to get a changed one.")

    def __getstate__(self) -> tuple[Any, ...]:
        # A function of age may not survive pickling; its values at the nodes do, and mean the same.
        keys = self._keys
        for key, array in self._resolved.inputs.items():
            if "node" in array.dims:
                keys = dotted.put(keys, [*key.split("."), "data"], array)
                if key == "mortality":
                    keys = dotted.put(keys, [key, "measure"], "mx")
        return keys, self._name, self._read, None

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        keys, name, read, resolved = state
        values = keys, name, read, resolved or resolve(keys, read, Memo())
        for slot, value in zip(("_keys", "_name", "_read", "_resolved"), values, strict=True):
            object.__setattr__(self, slot, value)

    def __repr__(self) -> str:
        space, run = self._resolved.model.space, self._resolved.settings.run
        sizes = ", ".join(f"{name}: {len(labels)}" for name, labels in space.labels().items())
        return f"<Scenario {self.title!r}: {run.start} until {run.until}, step {space.step} ({sizes})>"


def resolved_of(scenario: Scenario) -> Resolved:
    """The way in for the rest of popstep. These are functions so that users see no more than a Scenario."""
    return scenario._resolved


def model_of(scenario: Scenario) -> Model:
    return scenario._resolved.model


def settings_of(scenario: Scenario) -> Settings:
    return scenario._resolved.settings


def _made(
    keys: dotted.Keys, name: str, read: dict[str, Table], memo: Memo, doubting: bool = True
) -> Scenario:
    return Scenario.__new__(Scenario)._build(keys, name, read, memo, doubting)


def load(
    source: str | os.PathLike[str] | xr.Dataset, changes: Mapping[str, object] | None = None
) -> Scenario:
    """The scenario in a TOML file, of a bundled example, or stored in a result (a Dataset or its file).

    `changes` sets keys by their dotted names before anything is read, as `--set` does.
    """
    if not isinstance(source, xr.Dataset):
        path, known = Path(source), example_files()
        if (path / "scenario.toml").is_file():
            path = path / "scenario.toml"
        elif (path / f"scenario.toml{UNFINISHED}").is_file():
            raise InputError(f"{source}: `popstep new` did not finish this folder. Give that command again.")
        elif not path.is_file():
            if str(source) not in known:
                hint = "" if path.suffix else f" No example has that name either. {suggest(source, known)}"
                raise InputError(f"{source}: there is no such file.{hint}")
            path = known[str(source)]
        if not is_netcdf(path):
            keys = {"title": path.name, **dotted.read_toml(path)}
            return _made(changed(keys, changes), str(source if str(source) in known else path), {}, Memo())
    with opened(source) as result:
        keys = restored_keys(result)
        if keys["_earlier"]["drawn"] and any(key.partition(".")[0] == "random" for key in changes or ()):
            warn(
                "random: a result holds its drawn paths as levels, which [random] does not change or remove. "
                "Change the scenario file."
            )
        return _made(changed(keys, changes), "", {}, Memo(), doubting=bool(changes))


def as_scenario(source: Scenario | str | os.PathLike[str] | xr.Dataset) -> Scenario:
    """A scenario as it is, or whatever `load` takes."""
    return source if isinstance(source, Scenario) else load(source)
