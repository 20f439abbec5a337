"""A scenario from a user's own downloads, tried before it is written."""

import os
import re
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import cast

import numpy as np

from popstep._errors import InputError
from popstep.scenario.scenario import Scenario
from popstep.starter.own_tables import Files, Keys, OwnTable, merged
from popstep.tables import Role, toml_value

_NEEDED = {"population": "total=1e6", "mortality": "e0=80", "fertility": "tfr=1.6"}
_YEARS_AHEAD = 100
_MOST_STARTS_TRIED = 6
_HEAD = "# The tables stay where they are: each path leads from this folder."
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_UNTIL = 'or "converged": the last rates then hold until the population settles'


def _nested(changes: Mapping[str, object]) -> Keys:
    keys: Keys = {}
    for dotted, value in changes.items():
        *parents, name = dotted.replace('"', "").split(".")
        inner = keys
        for parent in parents:
            if not isinstance(found := inner.setdefault(parent, {}), dict):
                raise InputError(f"{dotted}: `{parent}` has been given a value, and holds no keys.")
            inner[parent] = inner = dict(found)  # the caller's own tables of keys stay as they are
        inner[name] = value
    return keys


def _section(keys: Keys, name: str) -> Keys:
    if not isinstance(section := keys.get(name, {}), Mapping):
        raise InputError(f"{name}: should be a table of keys, as in `--set {name}.KEY=VALUE`.")
    return dict(section)


def _starts(tables: Mapping[Role, OwnTable], tell: Callable[[str], object]) -> list[int]:
    """The years to start in, the best first: the population's latest that the other tables cover."""
    spans = [years for table in tables.values() if (years := table.years)]
    years = tables["population"].years if "population" in tables else []
    if not years:
        names = (
            " ".join(path.stem for _, path in tables["population"].files) if "population" in tables else ""
        )
        named = sorted(set(map(int, re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", names))))
        years = named if len(named) == 1 else sorted(set().union(*spans))
        if not years:
            raise InputError("None of the files says its year. Give the first with `--set run.start=YEAR`.")
        origin = "its file's name" if len(named) == 1 else "the other tables"
        tell(f"The population has no year, so the start is from {origin}.")
    # A publisher's projection goes on for decades, and a run should start before it.
    past = [year for year in years if year <= date.today().year] or years[:1]
    shared = [year for year in past if all(span[0] <= year <= span[-1] for span in spans)]
    return (shared or past)[::-1][:_MOST_STARTS_TRIED]


def _keys(tables: Mapping[Role, OwnTable], given: Keys, start: int, title: str) -> Keys:
    run = merged({"start": start, "until": start + _YEARS_AHEAD}, _section(given, "run"))
    sexes = run["sexes"] if isinstance(run.get("sexes"), list) else ["female", "male"]
    sections: Keys = {name: table.section(cast(list[str], sexes)) for name, table in tables.items()}
    groups = tables["population"].found[0].groups if "population" in tables else ()
    if groups and not {"native", "immigrant"} & set(groups):
        sections["groups"] = {"names": list(groups)}
    usual = {name: {} for name in _NEEDED} | sections  # in the order of every scenario
    return merged({"title": title, "run": run, **usual}, given)


def _relative(value: object, folder: Path, is_file: bool = False) -> object:
    """Keys whose files are named from `folder`, or in full where no path leads from there."""
    if isinstance(value, Mapping):
        return {str(name): _relative(item, folder, is_file or name == "file") for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if not is_file or not isinstance(value, str | os.PathLike):
        return value
    path = Path(value).expanduser().absolute()
    # Up to the root and down again is no better than the whole path, and Windows may have two drives.
    is_near = path.parts[:2] == folder.absolute().parts[:2]
    return Path(os.path.relpath(path, folder) if is_near else path).as_posix()


def _text(keys: Keys, comments: Mapping[str, Mapping[str, str]], folder: Path) -> str:
    def line(name: str, value: object, comment: str | None = None) -> str:
        try:
            pair = toml_value(_relative({name: value}, folder))[2:-2]
        except TypeError:
            raise InputError(
                f"{name}: a scenario file cannot hold this value. Give a file or a number."
            ) from None
        return f"{pair}  # {_CONTROL.sub(' ', comment)}" if comment else pair

    lines = [_HEAD, *(line(name, value) for name, value in keys.items() if not isinstance(value, Mapping))]
    for section, own in keys.items():
        if isinstance(own, Mapping):
            said = comments.get(section, {})
            lines += ["", f"[{section}]", *(line(name, value, said.get(name)) for name, value in own.items())]
    return "\n".join([*lines, ""])


def _report(tables: Mapping[Role, OwnTable], start: int) -> list[str]:
    """What the files gave, and all that should be checked."""
    said = []
    for name, table in tables.items():
        measure = {"fertility": "TFR ", "mortality": "e0 "}.get(name, "")
        for found in table.found:
            has_sexes = found.sexes or isinstance(found.keys["file"], Mapping) or table.files[0][0]
            sexes = "" if has_sexes or name == "fertility" else " It serves both sexes."
            said.append(f"{name}: {Path(found.file).name} gives {measure}{found.figure or 'rates'}.{sexes}")
        said += [
            f"{name}: CHECK: {text.rstrip('.')}." for text in (*table.comments().values(), *table.problems)
        ]
        if table.years and table.years != [start]:
            said.append(f"{name}: the table of {table.years[0]} serves for {start}.")
    return said


def scenario_text(
    files: Mapping[Role, Files],
    changes: Mapping[str, object],
    country: int | None,
    title: str,
    folder: Path,
    tell: Callable[[str], object],
) -> str:
    """The scenario of these files and dotted keys, for a file in `folder`, once it is known to load."""
    given = _nested(changes)
    if lacking := [name for name in _NEEDED if name not in files and name not in given]:
        raise InputError(
            f"Your own scenario also needs {' and '.join(f'`--{name} FILE`' for name in lacking)}. "
            f"A model table can stand in for a file, as with `--set {lacking[0]}.{_NEEDED[lacking[0]]}`."
        )
    read = {role: OwnTable.of(role, own, _section(given, role), country) for role, own in files.items()}
    first = _section(given, "run").get("start")
    if first is not None and not isinstance(first, int):
        raise InputError(f"run.start: should be a year (found {first!r}).")
    refusals = []
    # The last years of a series are often incomplete.
    for start in _starts(read, tell) if first is None else [first]:
        try:
            tables = {role: table.starting_in(start) for role, table in read.items()}
            keys = _keys(tables, given, start, title)
            Scenario(**keys)
        except InputError as error:
            refusals.append((start, error))
            continue
        text = _text(keys, {"run": {"until": _UNTIL}} | {r: t.comments() for r, t in tables.items()}, folder)
        said = [f"The files do not serve a start in {year}: {error}" for year, error in refusals[:1]]
        if not any("migration" in name for name in keys):
            said.append("No migration was given, so the population is closed.")
        latest = max(read["population"].years, default=start) if "population" in read else start
        other = f", but the population goes on to {latest}" if first is None and latest > start else ""
        said.append(f"The run starts in {start}{other}. `run.start` sets the year.")
        for sentence in said + _report(tables, start):
            tell(sentence)
        return text
    raise refusals[0][1]
