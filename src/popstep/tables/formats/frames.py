"""A data frame of pandas, Parquet, Stata or R, as the grid of text that its CSV would be."""

import importlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError
from popstep.tables.formats.source import (
    MAX_BYTES,
    Cells,
    Sheet,
    TextCells,
    cell_text,
    check_cells,
    check_size,
    damage_reported,
)

_PACKED = {b"\x1f\x8b": "gzip", b"BZ": "bz2", b"\xfd7": "lzma"}


def _label(value: object) -> str:
    """A cell as text. `pandas.cut` makes intervals of ages."""
    if isinstance(value, pd.Interval) and value.closed == "left":
        return f"[{value.left:g},{value.right:g})"
    return cell_text(value)


def _rows(frame: pd.DataFrame) -> Iterator[list[str]]:
    index, columns = frame.index, frame.columns
    numbered = index.names == [None] and index.dtype.kind in "iu"
    stubs = [] if numbered else [index.get_level_values(i) for i in range(index.nlevels)]
    for level in range(columns.nlevels):
        names = [cell_text(stub.name) if level == columns.nlevels - 1 else "" for stub in stubs]
        yield names + list(map(_label, columns.get_level_values(level)))
    texts = []
    for column in chain(stubs, (frame.iloc[:, i] for i in range(len(columns)))):
        codes, values = pd.factorize(column)
        texts.append(np.array([*map(_label, values.tolist()), ""], dtype=object)[codes])
    yield from map(list, zip(*texts, strict=True))


def frame_source(frame: pd.DataFrame, path: Path, name: str) -> Cells:
    """The cells of a DataFrame under its column names, with its index unless that only counts the rows."""
    check_cells(name, frame.size)
    return Cells(path, name, TextCells.of(enumerate(_rows(frame), 1), name))


def _optional(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{path}: this file needs {module}: pip install "popstep[{extra}]".') from None


def _parquet(path: Path) -> dict[str, Sheet]:
    """Its size is checked from its footer, before anything is unpacked."""
    parquet = _optional("pyarrow.parquet", "parquet", path)
    with damage_reported(str(path), "Parquet file"), path.open("rb") as file:
        opened = parquet.ParquetFile(file)
        facts = opened.metadata
        check_cells(str(path), facts.num_rows * facts.num_columns)
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        check_size(str(path), size, size, MAX_BYTES)
        frame = opened.read(use_threads=False).to_pandas(use_threads=False)
    return {"": Sheet(partial(frame_source, frame, path))}


def _stata(path: Path) -> dict[str, Sheet]:
    """Codes are read as their value labels, and a `float` as the digits that Stata shows."""
    check_size(str(path), path.stat().st_size, path.stat().st_size, MAX_BYTES)
    with damage_reported(str(path), "Stata file"):
        frame = pd.read_stata(path)
        short = frame.select_dtypes("float32").columns
        frame[short] = frame[short].astype(str).astype(float)
    return {"": Sheet(partial(frame_source, frame, path))}


def _r_frames(value: object, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """The data frames, and the arrays with named rows, also inside lists: `demog$rate$female`."""
    if isinstance(value, dict):
        for inner, item in value.items():
            yield from _r_frames(item, f"{name}${inner}".removeprefix("$"))
    elif isinstance(value, pd.DataFrame):
        yield name, value
    elif isinstance(value, xr.DataArray) and value.coords:
        wide = value.to_series().unstack() if value.ndim > 1 else value.to_series().to_frame("value")
        # rdata calls a dimension without a name dim_0.
        yield name, wide.rename_axis([re.sub(r"^dim_\d+$", "", str(dim)) for dim in wide.index.names])


def _r(path: Path) -> dict[str, Sheet]:
    """It is unpacked here, so that the limits hold."""
    rdata = _optional("rdata", "r", path)
    with damage_reported(str(path), "R file"), path.open("rb") as file:
        packing = _PACKED.get(file.peek(2)[:2])
        content = (importlib.import_module(packing).open(file) if packing else file).read(MAX_BYTES + 1)
        check_size(str(path), len(content), path.stat().st_size, MAX_BYTES)
        is_workspace = content.startswith(b"RD")
        node = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds").object
        classes = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "Date": lambda days, _: pd.to_datetime(days, unit="D"),
        }
        convert = rdata.conversion.SimpleConverter(classes, default_encoding="utf-8").convert
        frames = {} if is_workspace else dict(_r_frames(convert(node), ""))
        while is_workspace and node.tag:
            with suppress(Exception):  # it may hold functions and models, which rdata cannot convert
                frames.update(_r_frames(convert(node.value[0]), str(convert(node.tag))))
            node = node.value[1]
    return {name: Sheet(partial(frame_source, frame, path)) for name, frame in frames.items()}


def frame_reader(path: Path) -> Callable[[Path], dict[str, Sheet]] | None:
    """What reads a file of data frames. Those of R and of an old Stata are known only by their names."""
    with path.open("rb") as file:
        marked = {b"PAR1": _parquet, b"<sta": _stata}.get(file.read(4))
    return marked or {".dta": _stata, ".rda": _r, ".rdata": _r, ".rds": _r}.get(path.suffix.lower())
