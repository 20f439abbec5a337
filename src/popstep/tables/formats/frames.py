"""A pandas DataFrame, or a Parquet file, as the grid of text that its CSV would be."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from popstep._errors import InputError
from popstep.tables.formats.source import MAX_CELLS, Cells, cell_text, check_size, damage_reported, in_blocks

MAX_PARQUET_BYTES = 256 << 20


def _refuse_above_limit(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name}: more than {MAX_CELLS:,} cells, the limit for one table. Cut it down.")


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
    _refuse_above_limit(name, frame.size)
    return Cells(path, name, in_blocks(_rows(frame)))


def parquet_source(path: Path) -> Cells:
    """The cells of a Parquet file. Its size is checked from its footer, before anything is unpacked."""
    name = str(path)
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f'{name}: a Parquet file needs pyarrow: pip install "popstep[parquet]".') from None
    with damage_reported(name, "Parquet file"), path.open("rb") as file:
        opened = parquet.ParquetFile(file)
        facts = opened.metadata
        _refuse_above_limit(name, facts.num_rows * facts.num_columns)
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        check_size(name, size, size, MAX_PARQUET_BYTES)
        return frame_source(opened.read(use_threads=False).to_pandas(use_threads=False), path, name)
