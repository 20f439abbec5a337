"""PC-Axis and JSON-stat: formats that name their dimensions, and then list every value."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.numbers import is_missing
from popstep.tables.cells.words import part_named
from popstep.tables.formats.source import Sheet, TableFile, cell_text, check_cells, damage_reported

PX_START = re.compile(
    r"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGES?|CREATION-DATE|DECIMALS|MATRIX|TITLE|STUB|SUBJECT-\w+)\s*="
    r'|\s*[A-Z][A-Z0-9._-]*(?:\[[\w-]+\])?\s*[=(].*?\bVALUES\("',
    re.DOTALL,
)
_STATEMENT = re.compile(r'\s*([A-Z0-9._-]+)(\[[\w-]+\])?(?:\(((?:"[^"]*"|[^")])*+)\))?\s*=')
_VALUE = re.compile(r'(?:"[^"]*"|[^";])*+;')
_AVERAGE = "mid-year"


@dataclass
class Dimension:
    """`codes` and `labels` are two names for each category. `part` is what the file says that it is."""

    name: str
    labels: list[str]
    codes: list[str]
    part: str | None
    facts: dict[str, list[str]]
    """The `unit`, `unit multiplier` and `refperiod` of each category, in a dimension of quantities."""


class CubeFile(TableFile):
    """Values as text, with the last dimension varying fastest."""

    values: np.ndarray

    def __init__(
        self, path: Path, name: str, layout: str, dimensions: list[Dimension], titles: Iterable[str]
    ) -> None:
        self.path, self.name, self.layout, self.head = path, name, layout, [[""]]
        self.dimensions, self.titles = dimensions, list(filter(None, titles))
        self.size = math.prod(len(dimension.labels) for dimension in dimensions)
        check_cells(name, self.size)
        if not self.size or not dimensions:
            raise InputError(f"{path}: this {layout} file names no dimensions, or one without categories.")

    def holding(self, values: Sequence[str] | np.ndarray) -> "CubeFile":
        if len(values) != self.size:
            raise InputError(
                f"{self.name}: damaged or cut off: it has {len(values):,} values, and its dimensions "
                f"need {self.size:,}."
            )
        self.values = np.array(values, dtype=object)
        return self


def _texts(value: str) -> list[str]:
    """The quoted texts of a list. A long text is written in pieces, with no comma between them."""
    items = re.findall(r'(?:"[^"]*"\s*)+', value)
    return ["".join(re.findall(r'"([^"]*)"', item)).strip() for item in items]


def _keyed(data: str, cube: CubeFile, keys: dict[str, str], stubs: int) -> np.ndarray:
    """With KEYS, each row names its categories, and the rows that are left out are zero."""
    sizes = [len(dimension.labels) for dimension in cube.dimensions]
    values = np.full(sizes, "0", dtype=object).reshape(*sizes[:stubs], -1)
    places = [
        {text: i for i, text in enumerate(d.codes if "CODES" in keys[d.name] else d.labels)}
        for d in cube.dimensions[:stubs]
    ]
    cells, width = re.findall(r'"[^"]*"|[^\s,;]+', data), stubs + values.shape[-1]
    for start in range(0, len(cells), width):
        row = [cell.strip('" ') for cell in cells[start : start + width]]
        if len(row) < width:
            raise ValueError("its last row is short")
        values[tuple(place[text] for place, text in zip(places, row, strict=False))] = row[stubs:]
    return values.ravel()


def pc_axis(path: Path, text: str, notes: Sequence[str], name: str) -> CubeFile:
    """A PC-Axis file, in its first language."""
    said: dict[tuple[str, str], str] = {}
    at = 0
    while (start := _STATEMENT.match(text, at)) and start[1] != "DATA":
        if not (end := _VALUE.match(text, start.end())):
            break
        if not start[2]:
            said[start[1], "".join(_texts(start[3] or ""))] = end[0]
        at = end.end()
    if not start or start[1] != "DATA":
        raise InputError(
            f"{path}, line {text.count(chr(10), 0, at) + 2}: this PC-Axis file is damaged, or has no DATA."
        )

    def texts(keyword: str, about: str = "") -> list[str]:
        return _texts(said.get((keyword, about), ""))

    def period(about: str = "") -> str:
        return "".join(texts("REFPERIOD", about)) or _AVERAGE * (texts("STOCKFA", about) == ["A"])

    dimensions = []
    for variable in texts("STUB") + texts("HEADING"):
        labels, facts = texts("VALUES", variable), {}
        if [variable] == texts("CONTVARIABLE"):
            facts["unit"] = ["".join(texts("UNITS", label)) for label in labels]
            facts["refperiod"] = list(map(period, labels))
        part = "year" if ("TIMEVAL", variable) in said else None
        dimensions.append(Dimension(variable, labels, texts("CODES", variable), part, facts))
    titles = [*texts("TITLE"), *texts("CONTENTS"), period() and f"at {period()}"]
    if not any(any(dimension.facts.get("unit", ())) for dimension in dimensions):
        titles += [f"({unit})" for unit in texts("UNITS")]
    cube = CubeFile(path, name, "PC-Axis", dimensions, titles)
    cube.notes = notes
    data = text[start.end() :].rstrip("\x1a\0")
    if keys := {about: value for (keyword, about), value in said.items() if keyword == "KEYS"}:
        with damage_reported(str(path), "PC-Axis file"):
            return cube.holding(_keyed(data, cube, keys, len(texts("STUB"))))
    return cube.holding(re.sub(r'[",;]', " ", data).split())


def _dimension(name: str, described: dict[str, Any], is_time: bool) -> Dimension:
    category, extension = described["category"], described.get("extension") or {}
    codes = category.get("index") or list(category["label"])
    codes = sorted(codes, key=codes.__getitem__) if isinstance(codes, dict) else codes
    labels = [str(category.get("label", {}).get(code, code)).strip() for code in codes]
    units = [category.get("unit", {}).get(code, {}) for code in codes]
    periods, kinds = extension.get("refperiod") or {}, extension.get("measuringType") or {}
    facts = {
        "unit multiplier": [cell_text(unit.get("multiplier")) for unit in units],
        "unit": [str(unit.get("label") or unit.get("base") or "") for unit in units],
        "refperiod": [str(periods.get(c) or _AVERAGE * (kinds.get(c) == "Average")) for c in codes],
    }
    part = "year" if is_time else part_named(described.get("label") or "")
    return Dimension(name, labels, list(map(str, codes)), part, facts)


def _marked(status: str, is_eurostat: bool) -> str:
    """The text of a cell without a value. It is empty if the cell does not exist, as against withheld."""
    if status.strip(" :") in (".", "z") or (is_eurostat and "c" not in status.casefold()):
        return ""
    return status if is_missing(status) else ".."


def _dataset(path: Path, data: dict[str, Any], name: str) -> CubeFile:
    with damage_reported(name, "JSON-stat file"):
        described = data["dimension"]
        times = (data.get("role") or described.get("role") or {}).get("time") or ()
        dimensions = [_dimension(d, described[d], d in times) for d in data.get("id") or described["id"]]
        if (data.get("size") or described["size"]) != [len(dimension.labels) for dimension in dimensions]:
            raise ValueError("its sizes are not those of its dimensions")
        cube = CubeFile(path, name, "JSON-stat", dimensions, [str(data.get("label") or "")])
        values, status = data["value"], data.get("status") or ""
        if isinstance(values, dict):
            values = [values.get(str(i)) for i in range(cube.size)]
        cube.holding(list(map(cell_text, values)))
        if isinstance(status, list):
            status = status[0] if len(status) == 1 else {str(i): mark for i, mark in enumerate(status)}
        is_eurostat = str(data.get("source")).casefold() in ("estat", "eurostat")
        for i in np.flatnonzero(cube.values == "").tolist() if status else ():
            # One status for all the cells is a flag on the values, unless it is a mark for none.
            mark = status.get(str(i)) if isinstance(status, dict) else status * is_missing(status)
            cube.values[i] = _marked(cell_text(mark), is_eurostat)
        return cube


def _datasets(value: object, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The dataset itself, or those in a bundle or a collection, each with its name."""
    if isinstance(value, dict) and {"dimension", "value"} <= value.keys():
        yield name or str(value.get("label") or ""), value
    elif isinstance(value, dict | list):
        for inner, item in value.items() if isinstance(value, dict) else (("", item) for item in value):
            yield from _datasets(item, inner)


def json_stat(path: Path, text: str) -> dict[str, Sheet]:
    """The datasets of a JSON-stat file of version 1 or 2."""
    with damage_reported(str(path), "JSON-stat file"):
        found = list(_datasets(json.loads(text), ""))
    if not found:
        raise InputError(f"{path}: this JSON holds no JSON-stat dataset. If it links to one, download that.")
    titles = [title for title, _ in found] if len(found) > 1 else [""]
    if len(set(titles) - {""}) < len(found) > 1:
        titles = [f"{number} {title}".strip() for number, title in enumerate(titles, 1)]
    return {
        title: Sheet(partial(_dataset, path, data)) for title, (_, data) in zip(titles, found, strict=True)
    }
