"""A scenario's keys as nested dictionaries: reading TOML, and changing keys by their dotted names."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError, named
from popstep.model import limits
from popstep.results.inputs import Keys
from popstep.results.variables import INDICATORS
from popstep.scenario.keys.schema import LEVELS, READING_KEYS, TABLES

_SOURCE = {"file", "data", "ages", *READING_KEYS} - {"unknown_age"}
FILE_KEYS = ("file", "fit")
_NAMES_A_FILE = re.compile(r"\.(file|mortality\.fit)(\.(fe)?male)?$")
_STORED = ("_model_tables", "_improved_from", "_trend")
_DISPLACES = {
    "tfr": {"nrr", "scale"},
    "nrr": {"tfr", "scale"},
    "total": {"scale"},
    "scale": {"tfr", "nrr", "total", "scaled_to"},
    "fit": {*_SOURCE, "k_shift", "b", *_STORED},
    "file": {"data", "fit", "ages", "mean_age", "growth_rate", *_STORED},
    "data": _SOURCE - {"data"} | {"fit", "mean_age", "growth_rate", *_STORED},
    "ages": _SOURCE - {"ages"},
}
_NAMED_BY_USERS = {"streams", "profiles", "ratios", "moves_to", "births_to", "select", "labels"}
"""The sections in which a key is a name of the user's own."""
_WITH_LEVELS = (*TABLES, "groups", "profiles")
_BACKSLASH = (
    "Between double quotes a backslash begins an escape, such as \\n for a new line. "
    "Write a path with forward slashes, \"data/new.csv\", or in single quotes, 'data\\new.csv'."
)


def read_toml(path: Path) -> Keys:
    """The keys of a scenario file, with its paths made independent of the working folder."""
    try:
        limits.refuse_above(path.stat().st_size, limits.MAX_SCENARIO_BYTES, str(path), "bytes")
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
        keys = tomllib.loads(text)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        if path.suffix != ".toml":
            raise InputError(
                f"{path}: this is not a scenario, which is a TOML file that names its tables."
            ) from None
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        faulty = text.split("\n")[int(at[1]) - 1 if at else -1]
        hint = f" {_BACKSLASH}" if re.search(r'"[^"]*\\', faulty) else ""
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None
    with named(str(path)):
        return plain(keys, path.parent)


def _anchored(file: str, folder: Path) -> str:
    """The whole path of a table. Backslashes part folders on every system, so that a scenario can travel."""
    path = folder.absolute() / os.path.expanduser(file)  # noqa: PTH111
    if not os.path.exists(path):  # noqa: PTH110
        if re.search(r"[\a\b\t\n\v\f\r]", file):
            raise InputError(f"the path {file!r} holds a control character. {_BACKSLASH}")
        path = folder.absolute() / os.path.expanduser(file.replace("\\", "/"))  # noqa: PTH111
    return os.path.normpath(path)


def plain(value: object, folder: Path, place: str = "") -> Any:
    """A private copy of `value` in plain Python types, with every `file` anchored at `folder`."""
    if isinstance(value, xr.DataArray):
        return value.compute().copy(deep=True) if value.ndim else value.item()
    if isinstance(value, xr.Dataset):
        return value.compute().copy(deep=True)
    if isinstance(value, pd.DataFrame | pd.Series):
        return pd.DataFrame(value.rename(value.name or "value") if value.ndim == 1 else value, copy=True)
    if isinstance(value, Mapping):
        return {
            str(key): plain(item, folder, f"{place}.{key}") for key, item in value.items() if item is not None
        }
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist(), folder, place)
    if isinstance(value, list | tuple | range):
        limits.refuse_above(len(value), limits.MAX_MEMBERS, "a list", "values")
        return [plain(item, folder, place) for item in value]
    if isinstance(value, str | os.PathLike) and _NAMES_A_FILE.search(place):
        return _anchored(os.fspath(value), folder)
    return value


def normalise(keys: Keys) -> Keys:
    """Shorthand spelled out: a bare array or function is a table's `data`; swept keys are flat."""
    keys = dict(keys)
    keys |= {name: _as_section(keys[name]) for name in TABLES if name in keys}
    if isinstance(keys.get("profiles"), dict):
        keys["profiles"] = {name: _as_section(value) for name, value in keys["profiles"].items()}
    if isinstance(keys.get("sweep"), dict):
        keys["sweep"] = _flatten(keys["sweep"], lambda key: False)
    if isinstance(keys.get("random"), dict):
        keys["random"] = _flatten(keys["random"], is_level)
    if isinstance(keys.get("past"), dict):
        keys["past"] = _flatten(keys["past"], lambda key: is_level(key) or key in INDICATORS)
    return keys


def _as_section(value: object) -> object:
    if isinstance(value, dict) and isinstance(value.get("streams"), dict):
        return value | {"streams": {name: _as_section(one) for name, one in value["streams"].items()}}
    return {"data": value} if isinstance(value, xr.DataArray | pd.DataFrame) or callable(value) else value


def _flatten(nested: Keys, is_leaf: Callable[[str], bool], prefix: str = "") -> Keys:
    flat: Keys = {}
    for name, value in nested.items():
        if isinstance(value, dict) and not is_leaf(prefix + name):
            flat |= _flatten(value, is_leaf, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def split_key(key: str) -> tuple[str, str]:
    """A dotted key as its section (`fertility`, `immigration.streams.abroad`) and the rest."""
    parts = key.split(".")
    depth = 3 if parts[1:2] == ["streams"] else 2 if parts[0] == "profiles" else 1
    return ".".join(parts[:depth]), ".".join(parts[depth:])


@lru_cache(maxsize=4096)
def is_level(key: str) -> bool:
    """Whether a dotted key names a level."""
    section, name = split_key(key)
    if section == "groups":
        return bool(
            re.fullmatch(r"endogamy|[^.]+\.((fertility|mortality)_factor|(moves|births)_to\.[^.]+)", name)
        )
    return name == "working_ages" if section == "output" else name in LEVELS


def level_of(key: str) -> str | None:
    """The level that a dotted key is, or lies in, as `fertility.tfr.file` does."""
    parts = key.split(".")
    return next(filter(is_level, (".".join(parts[: n + 1]) for n in range(len(parts)))), None)


def outline(keys: Keys, prefix: str = "") -> Keys:
    """`keys` without the values of their levels, and without what serves only for notes.

    The working ages and the word "model" stay, as they are settings too.
    """
    kept: Keys = {}
    for name, value in keys.items():
        key = prefix + name
        if is_level(key):
            kept[name] = value if isinstance(value, str) else None
        elif isinstance(value, dict) and key.partition(".")[0] in _WITH_LEVELS:
            kept[name] = outline(value, f"{key}.")
        elif key not in ("title", "_displaced", "_added"):
            kept[name] = value
    return kept


def dimension_of(key: str) -> str:
    """The name of the dimension that a sweep over `key` makes."""
    return re.sub(r"\W", "_", key)


def change(keys: Keys, changes: Mapping[str, object]) -> Keys:
    """A copy of `keys` with each dotted key set, or removed by None.

    A key displaces its rivals (`fertility.tfr` takes the place of `fertility.nrr`), and a sweep over itself.
    """
    for dotted, value in changes.items():
        parts = dotted.replace('"', "").split(".")
        if "_earlier" in keys:  # What the earlier run noted of a section does not hold for a new one.
            notes = [note for note in keys["_earlier"]["notes"] if not note.startswith(parts[0])]
            keys = {**keys, "_earlier": keys["_earlier"] | {"notes": notes}}
        if parts[0] == "sweep" and len(parts) > 2:
            parts = ["sweep", ".".join(parts[1:])]
        elif parts[0] in ("random", "past") and len(parts) > 2:
            inner = next((n for n in range(3, len(parts) + 1) if is_level(".".join(parts[1:n]))), -1)
            parts = [parts[0], ".".join(parts[1:inner]), *parts[inner:]]
        elif isinstance(keys.get("sweep"), dict):
            gone = {".".join([*parts[:-1], name]) for name in {parts[-1], *_rivals(keys, parts)}}
            gone |= {key for key in keys["sweep"] if level_of(key) in gone}
            for key in sorted(gone & set(keys["sweep"])):
                keys = _noted(keys, dotted, f"the sweep over {key}", None)
            keys = {**keys, "sweep": {key: item for key, item in keys["sweep"].items() if key not in gone}}
        keys = normalise(displace(keys, parts, value))
    return keys


def _section(keys: object, parts: list[str]) -> Keys:
    """The keys that stand beside the one at `parts`."""
    for part in parts[:-1]:
        keys = keys.get(part) if isinstance(keys, dict) else None
    return keys if isinstance(keys, dict) else {}


def _rivals(keys: object, parts: list[str]) -> set[str]:
    """The names that the key at `parts` takes the place of."""
    rivals = _DISPLACES.get(parts[-1], set())
    if _NAMED_BY_USERS & set(parts[-2:-1]):
        return set()
    if parts[0] == "profiles":  # A profile's ages go with its table.
        return set() if parts[-1] == "ages" else rivals - {"ages"}
    # Beside a table, a mean age shifts it, and so goes on to shift the next.
    return rivals - {"mean_age"} if {"file", "data"} & set(_section(keys, parts)) else rivals


def displace(keys: Keys, parts: list[str], value: object) -> Keys:
    """As `put`, keeping a record of the levels and summary figures that go, for the run's notes."""
    section = _section(keys, parts) if value is not None else {}
    for name in sorted(_rivals(keys, parts) & set(section) - (_SOURCE - {"ages"})):
        if not name.startswith("_"):
            keys = _noted(keys, ".".join(parts), ".".join([*parts[:-1], name]), section[name])
    return put(keys, parts, value)


def _noted(keys: Keys, new: str, old: str, value: object) -> Keys:
    shown = f" = {value:,.12g}" if isinstance(value, int | float) and abs(value) < 1e300 else ""
    still = [entry for entry in keys.get("_displaced", []) if entry[0] != old]
    return {**keys, "_displaced": [*still, [new, old, shown]]}


def put(given: object, parts: list[str], value: object, rivals: bool = True) -> Keys:
    """A copy of the `given` keys with `value` at `parts`, in place of its `rivals`."""
    return _put(given, parts, value, _rivals(given, parts) if rivals else set())


def _put(given: object, parts: list[str], value: object, gone: set[str]) -> Keys:
    keys = dict(given) if isinstance(given, dict) else {}
    name = parts[0]
    if len(parts) > 1:
        if value is not None or name in keys:
            keys[name] = _put(keys.get(name), parts[1:], value, gone)
    elif value is None:
        keys.pop(name, None)
    else:
        keys = {key: item for key, item in keys.items() if key not in gone} | {name: value}
    return keys
