"""A result as tidy tables: CSV, or a workbook."""

import logging
import os
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from math import prod
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.output.files import written_whole
from popstep.output.workbook import Worksheet, write_workbook
from popstep.results.formats import refuse_foreign
from popstep.results.netcdf import opened
from popstep.results.variables import FLOWS, INDICATORS
from popstep.scenario.inputs.fitted import is_fit
from popstep.scenario.recall import scenario_behind
from popstep.studies.fit.forecast import life_tables_of
from popstep.studies.quantiles import indicators_in
from popstep.studies.rates import BY_AGE, FIGURES, rates_in, years_within

_STORED = {
    "indicators": list(INDICATORS),
    "regional_indicators": [f"regional_{name}" for name in INDICATORS],
    "flows": ["group_population", *FLOWS],
    "final_population": ["final_population"],
    "population": ["population"],
    "flows_by_stream": ["immigrants_by_stream", "emigrants_by_stream"],
    "flows_by_age": ["deaths_by_age", "immigrants_by_age", "emigrants_by_age"],
    "births_by_mother_age": ["births_by_mother_age"],
}
_RATES = {
    "rates": list(FIGURES),
    "group_rates": [f"group_{name}" for name in FIGURES],
    "regional_rates": [f"regional_{name}" for name in FIGURES],
    "fertility_rates": list(BY_AGE)[:1],
    "life_tables": list(BY_AGE)[1:],
}
_TABLES = _STORED | _RATES
_SHEET_ROWS, _SHEET_CELLS = 1_048_575, 20_000_000
_ROWS_AT_ONCE, _RUN_AGAIN = 500_000, 50_000_000


def export(
    result: xr.Dataset | str | os.PathLike[str],
    path: str | os.PathLike[str],
    table: str | None = None,
    years: Sequence[int] | None = None,
) -> None:
    """Write a result as tidy tables: a column for each dimension, then one for each variable.

    The tables are `population`, `final_population`, `flows`, `indicators` and `regional_indicators`;
    `flows_by_stream`, `flows_by_age` and `births_by_mother_age`, if the run has them; and from `rates`:
    `rates`, `group_rates`, `regional_rates`, `fertility_rates` and `life_tables`.
    A `.csv` file takes one, by default the population if it was kept and else the indicators. An `.xlsx`
    file takes all, a sheet each; a population too long for a sheet has its ages across the top.
    A fit of mortality has the one table `life_tables`, of its forecast.
    """
    path = Path(path)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: the name should end in .csv or .xlsx.")
    with written_whole(path, [result], _is_an_export) as partial, opened(result) as dataset:
        to_csv, notes = path.suffix.lower() == ".csv", list[str]()
        if is_fit(dataset):
            forecast = life_tables_of(dataset, years or None).drop_vars("age_width")
            tables = {"life_tables": forecast[_RATES["life_tables"]]}
        else:
            # Arithmetic on a result may drop its attributes, and leaves something that is worth exporting.
            if dataset is not result or "scenario" in dataset.attrs:
                refuse_foreign(dataset)
            tables = _tables_of(dataset, table, years, to_csv, notes)
        if table is not None and table not in tables:
            known = [*tables, *[name for name in _RATES if name != table and not is_fit(dataset)]]
            raise InputError(f"the result has no table '{table}'. {suggest(table, known)}")
        if to_csv:
            table = table or ("population" if "population" in tables else next(iter(tables)))
        tables = {table: tables[table]} if table else tables
        if "life_tables" in tables and (limit := tables["life_tables"].attrs.get("notes")):
            notes.append(limit)
            logging.getLogger("popstep").info(limit)
        if to_csv:
            _write_csv(tables[str(table)], partial)
        else:
            _write_workbook(tables, dataset.attrs, notes, partial)


def _tables_of(
    result: xr.Dataset, table: str | None, years: Sequence[int] | None, to_csv: bool, notes: list[str]
) -> dict[str, xr.Dataset]:
    """The stored tables, and those of rates that are asked for."""
    own = indicators_in(result)
    regional = [f"regional_{name}" for name in own]
    tables = _found(result, _STORED | {"indicators": own, "regional_indicators": regional})
    if not tables:
        raise InputError("this is not a popstep result.")
    if years:
        if missing := sorted(set(years) - set(np.atleast_1d(result["year"].values))):
            raise InputError(f"the result has no year {missing[0]}.")
        tables = {
            name: data.sel(year=list(years)) if "year" in data.dims else data for name, data in tables.items()
        }
    if table in _RATES:
        return tables | _rates(result, years, [table])
    return tables if table or to_csv else tables | _rates_that_fit(result, years, notes)


def _found(data: xr.Dataset, tables: Mapping[str, list[str]]) -> dict[str, xr.Dataset]:
    found = {table: [name for name in names if name in data] for table, names in tables.items()}
    return {table: data[names] for table, names in found.items() if names}


def _rates(result: xr.Dataset, years: Sequence[int] | None, tables: Sequence[str]) -> dict[str, xr.Dataset]:
    """Tables of `rates`, in the result's years. Those without ages have the sexes side by side."""
    parts = {name.removesuffix("rates") if name in list(_RATES)[:3] else "" for name in tables}
    by_age = any(_RATES[name][0] in BY_AGE for name in tables)
    found = rates_in(
        result, scenario_behind(result), years or result["year"].values, by_age=by_age, parts=list(parts)
    )
    made = _found(found, {name: _RATES[name] for name in tables})
    for table, data in made.items():
        if "age" not in data.dims:
            by_sex = {
                f"{name}_{sex}": array.sel(sex=sex, drop=True)
                for name, array in data.data_vars.items()
                for sex in (array["sex"].values if "sex" in array.dims else ())
            }
            made[table] = data.drop_dims("sex").assign(by_sex)
    return made


def _rates_that_fit(
    result: xr.Dataset, years: Sequence[int] | None, notes: list[str]
) -> dict[str, xr.Dataset]:
    """The tables of rates that a workbook has room for. Those by age end when they no longer change."""
    if "converged_year" not in result or "year" not in result.dims:
        return {}
    rows = result["converged_year"].size * len(years or result["year"])
    beside = [[], ["group"], ["region"], ["age"], ["sex", "age"]]
    fitting = [
        name
        for name, dims in zip(_RATES, beside, strict=True)
        if rows * prod(result.sizes.get(dim, 1) for dim in dims) <= _SHEET_ROWS
    ]
    notes += [
        f"The table {name} is too long for a sheet. Choose years." for name in _RATES if name not in fitting
    ]
    try:
        last = max(years or result["year"].values)
        if fitting and years_within(result, scenario_behind(result), _RUN_AGAIN)[-1] < last:
            raise InputError("they would take a long run. Ask for their table by name.")
        tables = _rates(result, years, fitting) if fitting else {}
    except InputError as error:
        notes.append(f"There are no rates: {error}")
        return {}
    for name, data in tables.items():
        if "age" in data.dims and not years:
            values = data.to_dataarray().transpose("year", ...).values.reshape(data.sizes["year"], -1)
            same = np.all(np.isclose(values, values[-1], rtol=1e-12, atol=0, equal_nan=True), axis=1)
            if (count := 1 + np.flatnonzero(np.append(True, ~same))[-1]) < len(values):
                tables[name] = data.isel(year=slice(count))
                notes.append(
                    f"The table {name} ends in {data['year'].values[count - 1]}, and holds from then on."
                )
    return tables


def _is_an_export(path: Path) -> bool:
    """Whether a file has the sheets or the header that `export` writes."""
    if path.suffix.lower() == ".xlsx":
        from openpyxl import load_workbook

        with path.open("rb") as file, suppress(BadZipFile, KeyError, ValueError):
            *sheets, last = load_workbook(file, read_only=True).sheetnames
            return last == "about" and set(sheets) <= {*_TABLES, *chain(*_TABLES.values())}
        return False
    with path.open(encoding="utf-8", errors="replace") as text:
        header = text.readline(100_000).strip()
    ends = [names[:2] for names in _TABLES.values() if len(names) > 1]
    ends.remove(["mx", "qx"])  # Anyone's life table has these.
    ends += [["group", "sex", "age", name] for name in ("population", "final_population")]
    ends += [["age", "births_by_mother_age"]]
    return any(",".join(columns) in header for columns in ends)


def _frames(data: xr.Dataset, dims: list[Hashable], split: int = 0) -> Iterator[pd.DataFrame]:
    """The tidy rows, in pieces that fit in memory."""
    inner = prod(data.sizes[dim] for dim in dims[split + 1 :])
    if not dims or inner * data.sizes[dims[split]] <= _ROWS_AT_ONCE:
        frame = data.to_dataframe(dims).reset_index() if dims else data.expand_dims("row").to_dataframe()
        yield frame[[*[name for name in frame.columns if name not in data.data_vars], *data.data_vars]]
        return
    size = max(1, _ROWS_AT_ONCE // inner)
    for first in range(0, data.sizes[dims[split]], size):
        yield from _frames(
            data.isel({dims[split]: slice(first, first + size)}), dims, min(split + 1, len(dims) - 1)
        )


def _dims(data: xr.Dataset) -> list[Hashable]:
    return list(next(iter(data.data_vars.values())).dims)


def _write_csv(data: xr.Dataset, path: Path) -> None:
    # A spreadsheet would run a label that begins like a formula. An apostrophe keeps it text.
    for name, labels in data.coords.items():
        if labels.dtype.kind in "OU":
            safe = [re.sub(r"^(?=[=+\-@\t\r])", "'", str(label)) for label in labels.values.flat]
            data = data.assign_coords({name: (labels.dims, np.reshape(safe, labels.shape))})
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(_frames(data, _dims(data))):
            frame.to_csv(file, index=False, header=not number)


def _write_workbook(
    tables: dict[str, xr.Dataset], attrs: dict[Hashable, object], notes: list[str], path: Path
) -> None:
    about: list[list[object]] = [
        [key, line, None, None]
        for key in ("title", "source", "input_sources", "notes")
        for line in str(attrs.get(key, "")).splitlines()
    ]
    about += [["notes", note, None, None] for note in notes]
    sheets = {}
    for table, data in tables.items():
        for key, values in data.data_vars.items():
            about.append([key, *map(values.attrs.get, ("long_name", "units", "age_definition"))])
        parts = {table: data}
        if _SHEET_ROWS < prod(data.sizes.values()) <= _SHEET_CELLS and "age" in data.dims:
            parts = {str(name): array.to_dataset("age") for name, array in data.data_vars.items()}
        for name, part in parts.items():
            if (rows := prod(part.sizes.values())) > _SHEET_ROWS:
                raise InputError(
                    f"the table {table} has {rows:,} rows, too many for a sheet. Choose years, or write CSV."
                )
            sheets[name] = Worksheet(_frames(part, _dims(part)), rows)
    write_workbook(sheets | {"about": Worksheet([pd.DataFrame(about)], len(about), header=False)}, path)
