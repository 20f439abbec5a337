"""The labels of records as the axes of a table, with no two records in one cell."""

import re
from typing import Any

import numpy as np
import pandas as pd

from popstep._errors import InputError
from popstep.tables.age_labels import MAX_AGE, ages_named, looks_like_date
from popstep.tables.model import Request
from popstep.tables.records import COLUMN, Label, Records, listed
from popstep.tables.selection import start_year
from popstep.tables.words import SEXES, TOTAL, UNKNOWN, sexes_named

_SEX_ORDER = (*SEXES, TOTAL, UNKNOWN)


def _understood(records: Records, part: str, name: str, meanings: list[Any], request: Request) -> None:
    label = records.labels[name]
    for code, (text, meaning) in enumerate(zip(label.values, meanings, strict=True)):
        if meaning is not None:
            continue
        if not text:
            cause = f"the {part} is empty."
        elif part == "age" and looks_like_date(text):
            cause = (
                f"'{text}' looks like an age group that a spreadsheet turned into a date. Format the column "
                f"as text and type the ages again, or name another column with `{request.key}.columns.age`."
            )
        else:
            forms = {
                "age": f"an age up to {MAX_AGE}, such as 20, 20-24 or 100+",
                "year": "a year, such as 2020, 2020-2025 or 31.12.2019",
                "sex": "a sex, such as female, male, F or M",
            }
            cause = f"'{text}' is not {forms[part]}. `{request.key}.columns.{part}` names the column to use."
        record = int((label.codes == code).argmax())
        raise records.error(record, cause, None if text and text in records.header.at(record) else name)


def _axis(records: Records, part: str, name: str, request: Request) -> Label:
    label = records.labels[name]
    meanings: list[Any]
    if part == "age":
        meanings = [ages_named(text) for text in label.values]
    elif part == "year":
        meanings = [start_year(records, text, request.role) for text in label.values]
    elif part == "sex":
        meanings = list(sexes_named(label.values))
    elif part in request.dimensions and all(re.fullmatch(r"-?\d{1,18}", text) for text in label.values):
        meanings = [int(text) for text in label.values]
    else:
        meanings = [text or None for text in label.values]
    _understood(records, part, name, meanings, request)
    return label.renamed(meanings, {"year": int, "sex": _SEX_ORDER.index}.get(part))


def _moves(records: Records, request: Request) -> Label:
    ends = []
    for part in ("origin", "destination"):
        if not (names := records.names(part)):
            raise InputError(
                f"{records.source.name}: no column '{part}'. Name it with `{request.key}.columns.{part}`."
            )
        ends.append(_axis(records, part, names[0], request))
    origin, destination = ends
    size = len(destination.values)
    codes, pairs = pd.factorize(origin.codes.astype(np.int64) * size + destination.codes)
    return Label(codes, [(origin.values[pair // size], destination.values[pair % size]) for pair in pairs])


def find_axes(records: Records, request: Request) -> dict[str, Label]:
    """The table's axes, in their order. One value picked by `select` is no axis, a list of one is."""
    picked = {
        records.names(asked) for asked, value in request.select.items() if not isinstance(value, list | tuple)
    }
    parts = [*request.dimensions, "year", "move" if request.role == "moves" else "region", "group", "sex"]
    axes: dict[str, Label] = {}
    for part in parts if request.role == "level" else [*parts, "age"]:
        names = records.names(part)
        if part == "move":
            axes[part] = _moves(records, request)
        elif names and (part in ("year", "sex", "age") or names not in picked):
            axes[part] = _axis(records, part, names[0], request)
    if "age" not in axes and request.role in ("population", "mortality", "fertility"):
        columns = [name for name in records.labels if name != COLUMN] + records.header.values
        raise InputError(
            f"{records.source.name}: no ages were found; the columns are {listed(columns)}. "
            f"Name theirs with `{request.key}.columns.age`."
        )
    return axes


def describe(labels: dict[str, Any]) -> str:
    """One cell or slice of a table, for a message."""
    return ", ".join(f"{part} {' to '.join(v) if part == 'move' else v}" for part, v in labels.items())


def refuse_repeats(records: Records, axes: dict[str, Label], request: Request) -> None:
    """Stop at two records with the same labels, and name the left-over column that tells them apart."""
    cell, span = np.zeros(len(records), dtype=np.int64), 1
    for axis in axes.values():
        if span * len(axis.values) >= 2**62:
            cell, span = pd.factorize(cell)[0], len(records)
        cell, span = cell * len(axis.values) + axis.codes, span * len(axis.values)
    if span <= 8 * len(cell) and np.bincount(cell).max() == 1:
        return
    repeated = pd.Index(cell).duplicated()
    if not repeated.any():
        return
    second = int(repeated.argmax())
    first = int((cell == cell[second]).argmax())
    what = describe({part: axis.at(second) for part, axis in axes.items()}) or "the value"
    differing = [name for name, label in records.labels.items() if label.at(first) != label.at(second)]
    where = f"{records.source.name}, lines {records.line[first]} and {records.line[second]}: {what} repeats"
    if records.line[first] == records.line[second]:
        raise InputError(
            f"{records.source.name}, line {records.line[first]}: the columns '{records.header.at(first)}' and "
            f"'{records.header.at(second)}' both give {what}. Rename or remove one, or use `{request.key}.columns`."
        )
    if not differing:
        raise InputError(f"{where}, and no column tells the rows apart. Rows are never summed: remove one.")
    # The column with the fewest values is the cause more often than a flag or a row number is.
    differing.sort(key=lambda name: ("" in records.labels[name].values, len(records.labels[name].values)))
    name = differing[0]
    label = records.labels[name]
    others = f" (they also differ in {listed(differing[1:], 5)})" if differing[1:] else ""
    written = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    raise InputError(
        f"{where}, because the column '{name}' is left over{others}. It has {listed(label.values)}. Pick one with "
        f'`{request.key}.select = {{ {written} = "{label.at(first)}" }}`, or add the column to `run.dimensions`.'
    )
