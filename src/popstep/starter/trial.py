"""`inspect`: what a file holds, with its suggested lines tried in a scenario."""

import os
import tomllib
import warnings
from dataclasses import replace
from functools import reduce

import numpy as np
import xarray as xr

from popstep._errors import InputError, PopstepWarning
from popstep.scenario.scenario import Scenario
from popstep.tables import Inspection, inspect_file, with_tables

_OTHERS = {"population": {"total": 1e6}, "mortality": {"e0": 80.0}, "fertility": {"tfr": 1.6}}
_UNTRIED = ("series", "moves")
"""Their tables stand alone, or make sense only beside the user's own population."""
_ANY_YEAR = 2000


def _scenario(found: Inspection) -> Scenario:
    """A scenario of the suggested lines, with stand-ins for the other sections."""
    lines = tomllib.loads(found.toml)
    keys = reduce(dict.__getitem__, found.section.split("."), lines)
    start = keys.get("select", {}).get("year", found.years[0] if found.years else _ANY_YEAR)
    run: dict[str, object] = {"start": start}
    if isinstance(keys["file"], dict):  # one sex's table, which a run of the other sex alone cannot test
        if "female" not in keys["file"]:
            return Scenario(run=run, **_OTHERS)
        run["sexes"] = ["female"]
    if found.role == "level":
        lines = {name: {**_OTHERS[name], **own} for name, own in lines.items()}
    sections = {**_OTHERS, **lines}
    if found.regions and found.role != "population":
        labels = {"region": list(found.regions), "age": np.arange(101)}
        sections["population"] = {"data": xr.DataArray(np.full((len(found.regions), 101), 1e4), labels)}
    if found.groups and "native" not in found.groups and "immigrant" not in found.groups:
        sections["groups"] = {"names": list(found.groups)}
    return Scenario(run=run, **sections)


def inspect(path: str | os.PathLike[str], sheet: str | None = None) -> Inspection:
    """Say what a data file holds, and give the scenario lines that read it, after trying them.

    Where the file offers a choice (countries, years, sheets), the lines take one, and say so. `problems` says
    why they should not be used as they stand.
    """
    found = with_tables(inspect_file(path, sheet))
    if found.role in _UNTRIED:
        return found
    try:
        with warnings.catch_warnings(action="ignore", category=PopstepWarning):
            notes = _scenario(found).notes
    except InputError as error:
        return replace(found, problems=(*found.problems, f"These lines do not run: {error}"))
    shared = [
        note.partition(": ")[2] for note in notes if note.startswith(found.section) and "sexes." in note
    ]
    return replace(found, notes=(*found.notes, *shared))
