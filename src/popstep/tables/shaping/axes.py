"""The labels of records as the axes of a table, with no two records in one cell."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from popstep.tables.cells.phrases import sex_in
from popstep.tables.cells.topics import topics_in
from popstep.tables.cells.words import SEXES, TOTAL, UNKNOWN, is_total
from popstep.tables.records import COLUMN, Label, Records, Unsettled, listed
from popstep.tables.shaping.meanings import meanings_of, not_understood
from popstep.tables.shaping.selection import LABEL_PARTS, likeliest
from popstep.tables.shaping.sums import SUMMED, divides_people
from popstep.tables.table import STAY, Request

_INVISIBLE = "".join(map(chr, range(33))) + "\x7f\xad\u200b\u200e\u200f\u2060\ufeff"
_ORDER: dict[str, Callable[[Any], int]] = {"year": int, "sex": (*SEXES, TOTAL, UNKNOWN).index}


def _axis(records: Records, part: str, name: str, request: Request) -> Label:
    label = records.labels[name]
    meanings: Sequence[object]
    if part in ("age", "year", "sex") or (part == STAY and part not in request.dimensions):
        meanings = meanings_of(records, part, name, request.role)
    elif part in request.dimensions and all(re.fullmatch(r"-?\d{1,18}", text) for text in label.values):
        meanings = [int(text) for text in label.values]
    else:
        meanings = [unicodedata.normalize("NFC", text.strip(_INVISIBLE)) or None for text in label.values]
        if None in meanings:
            label = label.renamed([text.strip(_INVISIBLE) for text in label.values])
            raise not_understood(
                records.relabelled(name, label), part, name, [text or None for text in label.values], request
            )
    if None in meanings:
        raise not_understood(records, part, name, meanings, request)
    return label.renamed(meanings, _ORDER.get(part))


def _moves(records: Records, request: Request) -> Label:
    ends = []
    for part in ("origin", "destination"):
        if not (names := records.names(part)):
            raise records.refusal(
                f"{records.source.name}: no column '{part}'. Name it with `{request.key}.columns.{part}`."
            )
        ends.append(_axis(records, part, names[0], request))
    origin, destination = ends
    size = len(destination.values)
    codes, pairs = pd.factorize(origin.codes.astype(np.int64) * size + destination.codes)
    return Label(codes, [(origin.values[pair // size], destination.values[pair % size]) for pair in pairs])


def without_sum_rows(records: Records, request: Request) -> Records:
    """Set aside totals over the years, and a `Total` row whose other labels are empty."""
    parts = ("year", "sex", "age", "origin", "destination", *request.dimensions)
    axes = [label for part in parts if (label := records.label(part))]
    totals = [label for label in records.labels.values() if any(map(is_total, label.values[-200:]))]
    sums = np.zeros(len(records), dtype=bool)
    if totals and any("" in label.values for label in axes):
        sums = np.any([label.where(is_total) for label in totals], axis=0)
        sums &= np.any([label.where("".__eq__) for label in axes], axis=0)
        # Above the last row, only a column that is there to mark totals is believed.
        marks = [label for label in totals if len(label.values) == 2 and "" in label.values]
        sums &= np.any([records.line == records.line.max(), *(m.where(is_total) for m in marks)], axis=0)
    if (year := records.label("year")) and any(map(is_total, year.values)):
        sums |= year.where(is_total)
    if not sums.any() or sums.all():
        return records
    records.notes.append(f"The total in line {records.line[sums.argmax()]} is set aside.")
    return records.take(~sums)


def find_axes(records: Records, request: Request) -> dict[str, Label]:
    """The table's axes, in their order. One value picked by `select` is no axis, a list of one is."""
    picked = {
        name
        for asked, value in request.select.items()
        if not isinstance(value, list | tuple)
        for name in records.names(asked)
    }
    parts = [name for name in request.dimensions if name not in (*LABEL_PARTS, "move")]
    parts += [SUMMED] if request.summed else []
    parts += ["year", "move" if request.role == "moves" else "region", "group", "sex", STAY]
    axes: dict[str, Label] = {}
    for part in parts if request.role == "level" and not records.names(STAY) else [*parts, "age"]:
        names = records.names(part)
        if part == "move":
            axes[part] = _moves(records, request)
        elif part == SUMMED:
            axes[part] = records.labels[part]
        elif names and (part in ("year", "sex", "age") or not picked & set(names)):
            axes[part] = _axis(records, part, names[0], request)
    aged = request.role in ("mortality", "fertility", "series") or (
        request.role == "population" and not request.all_years
    )
    if "age" not in axes and aged:
        columns = [name for name in records.labels if name != COLUMN] + records.header.values
        raise records.refusal(
            f"{records.source.name}: no ages were found; the columns are {listed(columns)}. "
            f"Name theirs with `{request.key}.columns.age`."
        )
    return axes


def describe(labels: dict[str, Any]) -> str:
    """One cell or slice of a table, for a message."""
    return ", ".join(f"{part} {' to '.join(v) if part == 'move' else v}" for part, v in labels.items())


def _unlikely_cause(label: Label) -> tuple[bool, bool, int]:
    """Sorts names with few values before codes, flags and row numbers."""
    return "" in label.values, label.values[0].isdigit(), len(label.values)


def _pick(records: Records, name: str, differing: list[str], request: Request) -> dict[str, object]:
    """The keys to propose for a column that is left over."""
    label = records.labels[name]
    people = [text for text in label.values if "population" in topics_in(text)]
    if request.key == "population.total" and people:  # among indicators, it is the largest
        people.sort(key=dict(zip(label.values, -records.sums(label), strict=True)).__getitem__)
        if set(map(sex_in, people[:2])) == set(SEXES):
            return {"select": {name: people[:2]}, "columns": {"sum": [name]}}
        return {"select": {name: people[0]}}
    sexes = sorted(str(sex) for sex in map(sex_in, label.values) if sex != TOTAL)
    if sexes == [*SEXES] and not records.names("sex"):
        return {"columns": {"sex": name}}
    value = likeliest(records, label, label.values, request.role)
    kinds = [other for other in differing if divides_people(other, records.labels[other])]
    if value is None and kinds and (request.role == "population" or "migration" in request.role):
        return {"columns": {"sum": kinds[:1]}}
    return {"select": {name: value or label.values[0]}}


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
    if records.line[first] == records.line[second] and not differing:
        raise records.error(
            second,
            f"{what} is also in the column '{records.header.at(first)}'. "
            f"Set one aside, or name the one to use in `{request.key}.columns`.",
        ).for_example(columns={"ignore": [records.header.at(second)]})
    if not differing:
        raise records.refusal(
            f"{where}, and no column tells the rows apart. Rows are never summed: remove one."
        )
    differing.sort(key=lambda name: _unlikely_cause(records.labels[name]))
    name = differing[0]
    label = records.labels[name]
    others = f" (they also differ in {listed(differing[1:], 5)})" if differing[1:] else ""
    counts = request.role == "population" or "migration" in request.role
    adding = f"add the counts up with `{request.key}.columns.sum`, " if counts else ""
    is_axis = any(name in records.names(part) for part in axes)  # two of its labels mean the same
    raise (records.refusal if is_axis else Unsettled)(
        f"{where}, because the column '{name}' is left over{others}. It has {listed(label.values)}. "
        f"Pick one with `{request.key}.select`, {adding}give the column a part such as `region` with "
        f"`{request.key}.columns`, or add it to `run.dimensions`."
    ).settled_by(**_pick(records, name, differing, request))
