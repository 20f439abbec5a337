"""Records as numbers on a full grid of labels, each cell still knowing where it was written."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.numbers import decimal_mark, is_missing, parse_all
from popstep.tables.cells.phrases import unit_in
from popstep.tables.cells.words import key
from popstep.tables.records import COLUMN, Label, Records, Unsettled, listed
from popstep.tables.shaping.axes import describe
from popstep.tables.table import BLANK, Request

MAX_TABLE_CELLS = 100_000_000
_HIGHEST_RATE = 10
_PEAKS = {"population": (0, 2e9), "fertility": (0.02, 0.5), "mortality": (0.03, 1.5)}
"""Between these lies the largest number of a table by age, in persons or as a rate."""
FAR_OFF = "plainly disagrees with its parts"
_UNIT_HEADER = re.compile(
    "unit(s|e|ofmeasure|measure|multiplier)?$|^uom$|powercode|scalarfactor|einheit$|^unidad|^enhe[td]|^eenheid"
)


@dataclass(frozen=True)
class Cube:
    """`values` is NaN where there is no number. `record` is -1 where the file has no cell."""

    records: Records
    axes: dict[str, list[Any]]
    values: np.ndarray
    record: np.ndarray
    unit: float
    """What the file's numbers were multiplied by."""

    def take(self, part: str, positions: list[int]) -> "Cube":
        """The cube at some labels of one axis."""
        if positions == list(range(len(self.axes[part]))):
            return self
        axis = list(self.axes).index(part)
        axes = self.axes | {part: [self.axes[part][i] for i in positions]}
        values, record = self.values.take(positions, axis), self.record.take(positions, axis)
        return replace(self, axes=axes, values=values, record=record)

    def without(self, part: str) -> "Cube":
        """The cube without an axis that has one label."""
        axis = list(self.axes).index(part)
        axes = {name: labels for name, labels in self.axes.items() if name != part}
        return replace(self, axes=axes, values=self.values.squeeze(axis), record=self.record.squeeze(axis))

    def added_up(self, part: str) -> "Cube":
        """The sum over an axis. A row that is left out counts as zero, and a missing value stays missing."""
        axis, cube = list(self.axes).index(part), self.take(part, [0]).without(part)
        values = np.where(self.record < 0, 0.0, self.values)
        blank = np.where(np.isnan(values), self.record, -1).max(axis)
        record = np.where(blank < 0, self.record.max(axis), blank)
        if (absent := record < 0).any():
            self.records.notes.append(f"{absent.sum():,} cells have no row to add up, and are zero.")
        return replace(cube, values=values.sum(axis), record=record)

    def error(self, faulty: np.ndarray, cause: str) -> Unsettled:
        """An error at the first faulty cell. `{cell}` in the cause stands for its text."""
        index = np.unravel_index(int(faulty.argmax()), faulty.shape)
        labels = describe({part: self.axes[part][i] for part, i in zip(self.axes, index, strict=True)})
        record = int(self.record[index])
        if record < 0:
            hint = " `select` can pick years that are complete." if len(self.axes.get("year", ())) > 1 else ""
            return self.records.refusal(
                f"{self.records.source.name}: the value for {labels} is missing.{hint}"
            )
        cause = cause.replace("{cell}", self.records.text[record])
        return Unsettled(f"{self.records.place(record)}: {cause}" + (f" ({labels})." if labels else "."))


def _decimal(records: Records, whole_file: np.ndarray, request: Request, kind: str) -> str:
    """The decimal mark. Where no cell shows it, 1,234 is read only if it cannot be over a thousand."""
    if request.decimal not in (None, ".", ","):
        raise InputError(f'`{request.key}.decimal` is \'{request.decimal}\', and must be "." or ",".')
    if given := request.decimal or records.conventions.decimal:
        return given
    mark, doubtful = decimal_mark(records.text)
    if mark or doubtful is None:
        return mark or "."
    used, other = (",", ".") if "," in doubtful else (".", ",")
    whole = [cell.lstrip("-0") for cell in set(records.text) if used not in cell and not is_missing(cell)]
    # 251,234 among numbers like 249876 was typed in by hand, whatever the rest of the file shows.
    if max(map(len, whole), default=0) < 5 and (mark := decimal_mark(whole_file)[0]):
        return mark
    if used == "." and records.source.separator == ",":
        return used
    if kind == "rate" and not any(whole):
        highest = np.nanmax(np.abs(parse_all(records.text, other)))
        if highest * (request.unit or _stated_unit(records, request, False)) > _HIGHEST_RATE:
            return used
    raise Unsettled(
        f"{records.place(int((records.text == doubtful).argmax()))}: '{doubtful}' is ambiguous: "
        f"'{used}' may mark decimals or thousands. "
        f'Set `{request.key}.decimal` to the decimal mark, "." or ",".'
    ).settled_by(decimal=other)


def _stated_unit(records: Records, request: Request, counts: bool) -> float:
    """By a column of units or a label that all the records share, else by the header, title or publisher."""
    places = {name for part in ("region", "group", *request.dimensions) for name in records.names(part)}
    for name, label in records.labels.items():
        if name in places:
            continue
        is_power = re.search("unitmult(iplier)?$", key(name))
        if is_power and all(re.fullmatch(r"-?\d", text) for text in label.values):
            units = [10.0 ** int(text) for text in label.values]
        elif _UNIT_HEADER.search(key(name)):
            units = [unit_in(f"({text})", counts) or 1.0 for text in label.values]
        elif len(label.values) == 1 and name != COLUMN and (not counts or label.values[0].endswith(")")):
            units = [unit_in(label.values[0], counts) or 1.0]
        else:
            continue
        if len(set(units)) > 1:
            raise Unsettled(
                f"{records.source.name}: the column '{name}' has several units: {listed(label.values)}."
            ).for_example(select={name: label.values[0]})
        if units[0] != 1:
            return units[0]
    return records.conventions.unit(records.labels[COLUMN].values[0], counts)


def _unit(records: Records, values: np.ndarray, request: Request, kind: str) -> float:
    """The multiplier that the request gives, or else the one that is stated, if the numbers allow it."""
    if request.unit is not None or kind == "ratio" or records.text[0].endswith(("%", "‰")):
        return request.unit or 1.0
    if (unit := _stated_unit(records, request, kind == "count")) == 1:
        return unit
    many = {1e3: "in thousands", 1e6: "in millions"}.get(unit, f"in units of {unit:g}")
    meaning = many if unit > 1 else f"per {1 / unit:,.0f}"
    peak, (low, high) = np.nan_to_num(values).max(), _PEAKS.get(request.role, (0, 0))
    said = f"The values are {meaning}"
    if records.titles and len(values) > 5 and low < peak < high and not low / 10 < peak * unit < high * 10:
        unit, said = 1.0, f"The values are said to be {meaning}, but cannot be, and are taken as they stand"
    records.notes.append(f"{said}; `{request.key}.unit` overrides that.")
    return unit


def _numbers(records: Records, whole_file: np.ndarray, request: Request, kind: str) -> np.ndarray:
    decimal = _decimal(records, whole_file, request, kind)
    values = parse_all(records.text, decimal)
    faulty = np.flatnonzero(~np.isfinite(values))
    cells: dict[str, list[int]] = {}
    for record in faulty.tolist():
        cells.setdefault(records.text[record], []).append(record)
    for cell, at in cells.items():
        if cell == "-" and records.conventions.dash_is_zero:
            values[at] = 0.0
            records.notes.append(f"A dash is read as zero, in {len(at)} cells.")
        elif not is_missing(cell):
            cause = f"'{cell[:40]}' is not a finite number."
            if np.isfinite(parse_all(records.text[at[:1]], "," if decimal == "." else ".")[0]):
                cause += f" The decimal mark of this table is '{decimal}' (`{request.key}.decimal`)."
            error = records.error(at[0], cause)
            error.of_layout &= bool(
                re.search(r"(?<![#\w])[^\W\d]{3}", cell)
            )  # words may be no part of the table
            raise error.for_example(labels={"value": {cell[:40]: BLANK}})
    return values


def build_cube(
    records: Records, axes: dict[str, Label], whole_file: np.ndarray, request: Request, kind: str
) -> Cube:
    """Parse the records and lay them out."""
    shape = tuple(len(axis.values) for axis in axes.values())
    if math.prod(shape) > MAX_TABLE_CELLS:
        sizes = " x ".join(f"{len(axis.values):,} {part}" for part, axis in axes.items())
        raise InputError(
            f"{records.source.name}: {sizes} is more than the limit of {MAX_TABLE_CELLS:,} cells. "
            f"Narrow it with `{request.key}.select`."
        )
    numbers = _numbers(records, whole_file, request, kind)
    unit = _unit(records, numbers, request, kind)
    with np.errstate(over="ignore"):
        numbers = numbers * unit if records.factor is None else numbers * unit * records.factor
    if (huge := np.abs(numbers) > 1e100).any():
        raise records.error(int(huge.argmax()), f"'{records.text[huge.argmax()]}' is too large.")
    present = np.flatnonzero(records.text != "") if records.conventions.sparse else np.arange(len(records))
    cell = np.ravel_multi_index([axis.codes[present] for axis in axes.values()], shape) if axes else present
    values, record = np.full(math.prod(shape), np.nan), np.full(math.prod(shape), -1, dtype=np.int32)
    values[cell], record[cell] = numbers[present], present
    labels = {part: axis.values for part, axis in axes.items()}
    return Cube(records, labels, values.reshape(shape), record.reshape(shape), unit)


def disagreement(total: np.ndarray, parts: np.ndarray, count: int) -> str:
    """A clause for a note, if a total differs from the sum of its `count` parts by more than rounding."""
    rounding = 0.5 * count if np.all(np.nan_to_num(parts) % 1 == 0) else 0.0
    excess = (
        np.abs(total - parts) - np.maximum(2e-3 * np.abs(total), min(rounding, 2.0)) - 0.011 * (total > 1)
    )
    if not (excess > 0).any():
        return ""
    worst = np.nanargmax(excess)
    far = np.nansum(np.abs(total - parts)) > 0.02 * np.nansum(np.abs(total))
    verb = FAR_OFF if far else "disagrees with its parts"
    return f"; it {verb}: {total.flat[worst]:,.10g} against {parts.flat[worst]:,.10g}"
