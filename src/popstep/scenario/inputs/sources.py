"""Where each table comes from: a file, an array, a function, a range of ages or a model schedule."""

from collections import ChainMap
from collections.abc import Callable, Hashable, Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError, named
from popstep._memo import Memo, Value
from popstep.demography import model_schedules
from popstep.model import Index
from popstep.scenario.inputs import arrays
from popstep.scenario.inputs.expectancy import model_rates
from popstep.scenario.inputs.fitted import Fitted, read_fit
from popstep.scenario.keys import schema
from popstep.scenario.keys.ends import IMPROVEMENT_UNTIL
from popstep.scenario.keys.unused import unused_reading_keys
from popstep.tables import Request, Table, read_table
from popstep.tables.table import Blank

_MEAN_AGE = 30.0
_REQUEST_1_0 = (
    "role", "key", "file", "select", "unit", "sheet", "sheets", "columns", "measure", "decimal", "encoding",
    "dimensions", "sexes", "start",
)  # fmt: skip
_READ_AS: dict[tuple[str, str | None], str | None] = {
    ("emigration", "probability"): "rate",
    ("moves", "probability"): None,
    ("moves", "rate"): None,
    ("population", "count"): None,
}
"""The measures that the readers know by another name."""
_SAID = ("notes", "doubts")
_NOTED = ("used", "measures", "definitions", "blanks", "origins", "ends", "profiles")
"""The lists and the mappings that `Sources` gathers."""


@dataclass
class Sources:
    """Reads a scenario's tables, each once, and gathers what the run should say about them."""

    run: schema.Run
    sexes: tuple[str, ...] | None
    read: dict[str, Table]
    """Files already read, by request. A changed scenario inherits them, and so the same numbers."""
    groups: tuple[str, ...] = ()
    memo: Memo = field(default_factory=Memo)
    used: MutableMapping[str, Table] = field(default_factory=dict)
    """Those of `read` that this scenario has asked for."""
    measures: MutableMapping[str, str] = field(default_factory=dict)
    definitions: MutableMapping[str, str] = field(default_factory=dict)
    """The tables that are on the run's grid by age reached, and not by completed age."""
    blanks: MutableMapping[str, Blank] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    origins: MutableMapping[str, str] = field(default_factory=dict)
    ends: MutableMapping[str, int] = field(default_factory=dict)
    """The ends of trends and draws that the scenario leaves to their defaults, by their keys."""
    profiles: MutableMapping[str, Table] = field(default_factory=dict)
    """The tables of weights, before they were brought onto the run's grid."""

    def reused(self, name: Hashable, made_from: object, make: Callable[[], Value]) -> Value:
        """As `Memo.get`. What `make` said or noted here is said again.

        A file that this scenario has not read may have changed since, so what came from it is made anew.
        """

        def holds(last: tuple[Value, dict[str, Any]]) -> bool:
            return all(self.read.get(request) is table for request, table in last[1].get("used", {}).items())

        value, gathered = self.memo.get(name, made_from, lambda: self._apart(make), holds)
        for part, found in gathered.items():
            whole = getattr(self, part)
            if part in _SAID:
                whole += [text for text in found if text not in whole]
            else:
                whole.update(found)
        return value

    def _apart(self, make: Callable[[], Value]) -> tuple[Value, dict[str, Any]]:
        """The value, and what was gathered on the way, which is left out of the rest."""
        before = {part: getattr(self, part) for part in (*_SAID, *_NOTED)}
        gathered: dict[str, Any] = {part: [] for part in _SAID} | {part: {} for part in _NOTED}
        for part, found in gathered.items():
            setattr(self, part, found if part in _SAID else ChainMap(found, before[part]))
        try:
            return make(), {part: found for part, found in gathered.items() if found}
        finally:
            vars(self).update(before)

    def doubt(self, key: str, *sentences: str) -> None:
        self.doubts += [doubt for text in sentences if (doubt := f"{key}: {text}") not in self.doubts]

    def unused(self, key: str, why: str) -> None:
        self.doubt(key, f"This key has no effect, as {why}.")

    def note(self, key: str, *sentences: str) -> None:
        self.notes += [note for text in sentences if (note := f"{key}: {text}") not in self.notes]

    def given(
        self,
        key: str,
        role: Any,
        section: schema.TableSource,
        ages: Index | None = None,
        history: bool = False,
    ) -> Table | None:
        """The table that `section` gives, or None if it names no file and holds no data.

        A `history` has all its years, and NaN for missing cells.
        """
        if section.file is not None and section.data is not None:
            raise InputError(f"{key}: give either file or data, not both.")
        file: Any = section.file or ""
        measure = getattr(section, "measure", None)
        request = Request(
            role=role,
            key=key,
            file={sex: Path(path) for sex, path in file.items()} if isinstance(file, dict) else Path(file),
            measure=_READ_AS.get((role, measure), measure),
            all_years=isinstance(section, schema.ForeignBorn) or history,
            gaps=history,
            dimensions=tuple(self.run.dimensions),
            sexes=self.sexes,
            start=None if history else self.run.start,
        ).with_keys(section.reading)
        until = None if self.run.until == "converged" or section.interpolate or history else self.run.until
        if section.file is not None:
            if (name := _name(request)) not in self.read:
                table = self.read.get(_as_in_release_1_0(request))
                self.read[name] = table or read_table(replace(request, until=until, groups=self.groups))
            table = self.used[name] = self.read[name]
        elif section.data is None:
            self._unused_keys(key, role, section, None)
            return None
        elif isinstance(section.data, pd.DataFrame):
            table = read_table(replace(request, frame=section.data))
        elif not callable(section.data):
            table = arrays.from_array(section.data, request)
        elif self.run.scheme == "mckendrick" and ages is not None and role != "moves":
            table = arrays.from_function(section.data, ages, request)
        else:
            raise InputError(
                f'{key}: a function of age serves only for rates and migrants under the scheme "mckendrick".'
            )
        self._unused_keys(key, role, section, table)
        if role == "profile":
            self.profiles[key] = table
        if table.blank:
            if until is None or until > table.blank.last_until:
                raise InputError(table.blank.refusal)
            self.blanks[key] = min(
                self.blanks.get(key, table.blank), table.blank, key=lambda one: one.last_until
            )
        if section.interpolate and table.data.sizes.get("year", 1) > 1 and role != "population":
            table = replace(table, data=arrays.between_years(key, table.data, self.run.start))
        self.note(key, *table.notes)
        if getattr(section, "total", None) is None:
            self.doubt(key, *table.doubts)
        # Names without their folders: a result is passed on, and should not tell where its files were kept.
        paths = request.file.values() if isinstance(request.file, dict) else [request.file]
        self.origins[key] = ", ".join(Path(str(path)).name for path in paths) or table.source
        return table

    def _unused_keys(self, key: str, role: str, section: schema.TableSource, table: Table | None) -> None:
        for name, why in unused_reading_keys(role, section, table):
            self.unused(f"{key}.{name}", why)

    def fitted(self, section: schema.Mortality) -> Fitted | None:
        """A scenario has one fit and one end of its trend: neither can be swept."""
        if section.fit is None:
            return None
        made_from = section.fit, section.improvement_until, self.run.start, self.run.until
        if section.file is not None or section.data is not None or section.improvement is not None:
            raise InputError("mortality.fit: this gives the table and its improvement. Leave those out.")
        return self.reused(
            "fit", made_from, lambda: Fitted.of(*self._read_fit(section.fit), self.run, section)
        )

    def _read_fit(self, given: object) -> tuple[xr.Dataset, str]:
        if isinstance(given, xr.Dataset):
            return read_fit(given)
        if (request := f"fit {given!r}") not in self.read:
            fit, name = read_fit(given)
            self.read[request] = Table(xr.DataArray(attrs={"fit": fit}), name)
        table = self.used[request] = self.read[request]
        return table.data.attrs["fit"], table.source

    def table(self, key: str, section: Any, ages: Index, levels: Mapping[str, xr.DataArray]) -> Table | None:
        """The table of a section, given or else made from its summary figures. Some sections need none."""
        kind = key.partition(".")[0]
        if key == "mortality" and (fitted := self.fitted(section)):
            forecast = fitted.forecast
            self._unused_keys(key, key, section, None)
            self.note(key, forecast.described(forecast.name, forecast.until))
            if "mortality.e0" in levels:
                self.doubt(
                    "mortality.e0", f"it rescales the rates of {forecast.name}. Remove it to keep the fit's."
                )
            if section.improvement_until is None:
                self.ends[IMPROVEMENT_UNTIL] = forecast.until
            self.origins[key] = forecast.name
            return forecast.table()
        table = self.given(key, "profile" if kind == "profiles" else kind, section, ages)
        if kind in ("population", "profiles"):
            if table is None and kind == "profiles" and section.ages is None:
                raise InputError(f"{key}: give a file, or ages.")
            if table is None and kind == "profiles" and isinstance(section.ages, list):
                return Table(_by_age(np.ones(1), np.inf), "the ages")
            return table
        is_rate = kind not in schema.MIGRATIONS or section.measure in ("rate", "probability")
        if table is not None:
            if getattr(section, "ages", None) is not None:
                raise InputError(f"{key}.ages: this takes the place of a file, and the table has one.")
            if is_rate or "age" in table.data.dims:
                return table
            self.note(
                key, "The totals have no ages: they were spread over the Rogers-Castro standard profile."
            )
            return Table(table.data * _migration_profile(int(ages[-1])), table.source)
        if key == "mortality" and "mortality.e0" in levels:
            table = self._model_mortality(levels["mortality.e0"], int(ages[-1]))
        elif key == "fertility" and (section.tfr is not None or section.nrr is not None):
            table = _model_fertility(levels.get("fertility.mean_age", xr.DataArray(_MEAN_AGE)))
        elif kind in schema.MIGRATIONS and section.total is not None:
            table = _migrants(key, section.ages, int(ages[-1]))
        elif getattr(section, "streams", None):
            if stray := section.model_fields_set - {"streams", "factor", "leavers"}:
                raise InputError(
                    f"{key}.{min(stray)}: the section has only streams. Set this in a stream; "
                    f"{key}.factor multiplies them all."
                )
            return None
        else:
            level = {"mortality": ", or e0", "fertility": ", or tfr or nrr", "moves": ""}.get(
                key, ", or total"
            )
            raise InputError(f"{key}: give a file{level}.")
        if getattr(section, "ages", None) is None:
            self.note(key, f"No table was given: the shape is {table.source}.")
        if key == "mortality":
            self.note(key, model_schedules.INFANT_LIMIT)
        self.origins[key] = table.source
        return table

    def _model_mortality(self, e0: xr.DataArray, open_age: int) -> Table:
        """The model table of the first e0. Every other member, region and year gets its own later."""
        sexes, first = self.sexes or (), e0.isel({dim: 0 for dim in e0.dims if dim != "sex"})
        rates = model_rates(first.values, sexes, "sex" in e0.dims, open_age)
        data = _by_age(rates, np.inf, sex=list(sexes))
        return Table(data, "a model life table", "mx")


def _name(request: Request) -> str:
    """The name under which a Scenario holds a table. Without the later keys, it is that of release 1.1."""
    later = request.range, request.header_rows, request.dated
    return repr(request) + (repr(later) if any(value is not None for value in later) else "")


def _as_in_release_1_0(request: Request) -> str:
    """The name under which a Scenario pickled by 1.0 holds this table, if 1.0 had all its keys."""
    known = {name: getattr(request, name) for name in _REQUEST_1_0}
    if Request(**known) != request:
        return ""
    return f"Request({', '.join(f'{name}={value!r}' for name, value in known.items())})"


def _by_age(values: np.ndarray, last_width: float, **labels: list[str]) -> xr.DataArray:
    count = values.shape[-1]
    widths = np.append(np.ones(count - 1), last_width)
    coords = {**labels, "age": np.arange(count), "age_width": ("age", widths)}
    return xr.DataArray(values, coords, (*labels, "age"))


def _model_fertility(mean_age: xr.DataArray) -> Table:
    """The schedule of the first mean age. Any others get their own later."""
    with named("fertility.mean_age"):
        rates = model_schedules.model_fertility(mean_age.values.flat[0])
    source = "a model schedule" + ("" if mean_age.ndim else f" with a mean age of {mean_age.item():g}")
    return Table(_by_age(rates, 1), source)


def _migration_profile(open_age: int) -> xr.DataArray:
    return _by_age(model_schedules.model_migration(open_age), np.inf)


def _migrants(key: str, ages: list[int] | None, open_age: int) -> Table:
    if ages is None:
        return Table(_migration_profile(open_age), "the Rogers-Castro standard profile")
    if ages[0] >= ages[1]:
        raise InputError(f"{key}.ages: the first age should be below the second (found {ages}).")
    return Table(_by_age(1.0 * (np.arange(ages[1]) >= ages[0]), 1), f"ages {ages[0]} to under {ages[1]}")
