"""A result as tidy tables: CSV, or a workbook."""

import os
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from math import prod
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.output.files import written_whole
from popstep.results.formats import refuse_foreign
from popstep.results.netcdf import opened
from popstep.results.variables import FLOWS, INDICATORS

_TABLES = {
    "indicators": list(INDICATORS),
    "regional_indicators": [f"regional_{name}" for name in INDICATORS],
    "flows": ["group_population", *FLOWS],
    "final_population": ["final_population"],
    "population": ["population"],
}
_SHEET_ROWS, _SHEET_CELLS = 1_048_575, 20_000_000
_ROWS_AT_ONCE = 500_000


def export(
    result: xr.Dataset | str | os.PathLike[str],
    path: str | os.PathLike[str],
    table: str | None = None,
    years: Sequence[int] | None = None,
) -> None:
    """Write a result as tidy tables: a column for each dimension, then one for each variable.

    The tables are `population`, `final_population`, `flows`, `indicators` and `regional_indicators`.
    A `.csv` file takes one, by default the population if it was kept and else the indicators. An `.xlsx`
    file takes all, a sheet each; a population too long for a sheet has its ages across the top.
    """
    path = Path(path)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: the name should end in .csv or .xlsx.")
    with written_whole(path, [result], _is_an_export) as partial, opened(result) as dataset:
        # Arithmetic on a result may drop its attributes, and leaves something that is worth exporting.
        if dataset is not result or "scenario" in dataset.attrs:
            refuse_foreign(dataset)
        found = {name: [v for v in names if v in dataset] for name, names in _TABLES.items()}
        tables = {name: dataset[names] for name, names in found.items() if names}
        if not tables:
            raise InputError("this is not a popstep result.")
        if table is not None and table not in tables:
            raise InputError(f"the result has no table '{table}'. {suggest(table, tables)}")
        if years:
            if missing := sorted(set(years) - set(np.atleast_1d(dataset["year"].values))):
                raise InputError(f"the result has no year {missing[0]}.")
            tables = {
                name: data.sel(year=list(years)) if "year" in data.dims else data
                for name, data in tables.items()
            }
        if path.suffix.lower() == ".csv":
            _write_csv(
                tables[table or ("population" if "population" in tables else next(iter(tables)))], partial
            )
        else:
            _write_workbook({table: tables[table]} if table else tables, dataset.attrs, partial)


def _is_an_export(path: Path) -> bool:
    """Whether a file has the sheets or the header that `export` writes."""
    if path.suffix.lower() == ".xlsx":
        from openpyxl import load_workbook

        with path.open("rb") as file, suppress(BadZipFile, KeyError, ValueError):
            *sheets, last = load_workbook(file, read_only=True).sheetnames
            return last == "about" and set(sheets) <= set(_TABLES)
        return False
    with path.open(encoding="utf-8", errors="replace") as text:
        header = text.readline(100_000).strip()
    ends = [names[:2] if len(names) > 1 else ["group", "sex", "age", *names] for names in _TABLES.values()]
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


def _write_workbook(tables: dict[str, xr.Dataset], attrs: dict[Hashable, object], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    about: list[list[object]] = [
        [key, line]
        for key in ("title", "source", "input_sources", "notes")
        for line in str(attrs.get(key, "")).splitlines()
    ]
    for name, data in tables.items():
        about += [
            [key, values.attrs.get("long_name"), values.attrs.get("units")]
            for key, values in data.data_vars.items()
        ]
        if prod(data.sizes.values()) > _SHEET_ROWS and "age" in data.dims and data[name].size <= _SHEET_CELLS:
            tables[name] = data = data[name].to_dataset("age")
        if (rows := prod(data.sizes.values())) > _SHEET_ROWS:
            raise InputError(
                f"the table {name} has {rows:,} rows, too many for a sheet. Choose years, or write CSV."
            )
    book = Workbook(write_only=True)

    def add(row: Sequence[object]) -> None:
        """To the newest sheet."""
        cells = [None if value != value or value in (np.inf, -np.inf) else value for value in row]
        for place, value in enumerate(cells):
            if isinstance(value, str):
                cells[place] = cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                cell.data_type = "s"  # Never a formula.
        sheet.append(cells)

    with path.open("wb") as file:
        for name, data in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for number, frame in enumerate(_frames(data, _dims(data))):
                for row in [list(frame.columns)] * (not number) + frame.to_numpy(object).tolist():
                    add(row)
        sheet = book.create_sheet("about")
        for row in about:
            add(row)
        book.save(file)
