"""PC-Axis and JSON-stat: formats that name their dimensions, and then list every value."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.words import part_named
from popstep.tables.formats.source import MAX_CELLS, TableFile, cell_text, damage_reported

PX_START = re.compile(
    r"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGES?|CREATION-DATE|DECIMALS|MATRIX|TITLE|STUB|SUBJECT-\w+)\s*="
)
_STATEMENT = re.compile(r'\s*([A-Z0-9-]+)(\[[\w-]+\])?(?:\(((?:"[^"]*"|[^")])*+)\))?\s*=')
_VALUE = re.compile(r'(?:"[^"]*"|[^";])*+;')


@dataclass
class Dimension:
    """`codes` and `labels` are two names for each category. `part` is what the file says that it is."""

    name: str
    labels: list[str]
    codes: list[str] = field(default_factory=list)
    part: str | None = None
    units: list[str] = field(default_factory=list)
    """The unit of each category, where the dimension is one of quantities."""


class CubeFile(TableFile):
    """Values as text, with the last dimension varying fastest."""

    layout: str
    dimensions: list[Dimension]
    values: np.ndarray
    titles: list[str]

    def __init__(self, path: Path, layout: str, dimensions: list[Dimension], titles: Iterable[str]) -> None:
        self.path, self.name, self.layout, self.head = path, str(path), layout, [[""]]
        self.dimensions, self.titles = dimensions, list(filter(None, titles))
        self.size = math.prod(len(dimension.labels) for dimension in dimensions)
        if self.size > MAX_CELLS:
            raise InputError(
                f"{path}: more than {MAX_CELLS:,} cells, the limit for one table. Download fewer."
            )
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


def pc_axis(path: Path, text: str) -> CubeFile:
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

    dimensions = []
    for name in texts("STUB") + texts("HEADING"):
        labels = texts("VALUES", name)
        units = (
            ["".join(texts("UNITS", label)) for label in labels] if [name] == texts("CONTVARIABLE") else []
        )
        part = "year" if ("TIMEVAL", name) in said else None
        dimensions.append(Dimension(name, labels, texts("CODES", name), part, units))
    titles = [*texts("TITLE"), *texts("CONTENTS"), *(f"at {when}" for when in texts("REFPERIOD"))]
    if not any(any(dimension.units) for dimension in dimensions):
        titles += [f"({unit})" for unit in texts("UNITS")]
    cube, data = CubeFile(path, "PC-Axis", dimensions, titles), text[start.end() :].rstrip("\x1a\0")
    if keys := {about: value for (keyword, about), value in said.items() if keyword == "KEYS"}:
        with damage_reported(str(path), "PC-Axis file"):
            return cube.holding(_keyed(data, cube, keys, len(texts("STUB"))))
    return cube.holding(re.sub(r'[",;]', " ", data).split())


def json_stat(path: Path, text: str) -> CubeFile:
    """A JSON-stat dataset of version 1 or 2."""
    with damage_reported(str(path), "JSON-stat file"):
        whole = json.loads(text)
        found = [
            item
            for item in (whole, *whole.values())
            if isinstance(item, dict) and {"dimension", "value"} <= {*item}
        ]
        if len(found) != 1:
            raise InputError(f"{path}: this JSON holds {len(found)} JSON-stat datasets, and should hold one.")
        data, described = found[0], found[0]["dimension"]
        roles = data.get("role") or described.get("role") or {}
        dimensions = []
        for name in data.get("id") or described["id"]:
            category = described[name]["category"]
            codes = category.get("index") or list(category["label"])
            codes = sorted(codes, key=codes.__getitem__) if isinstance(codes, dict) else codes
            labels = [str(category.get("label", {}).get(code, code)).strip() for code in codes]
            units = [category.get("unit", {}).get(code, {}) for code in codes]
            texts = [str(unit.get("label") or unit.get("base") or "") for unit in units]
            part = (
                "year"
                if name in (roles.get("time") or ())
                else part_named(described[name].get("label") or "")
            )
            dimensions.append(Dimension(name, labels, list(map(str, codes)), part, texts))
        if (data.get("size") or described["size"]) != [len(dimension.labels) for dimension in dimensions]:
            raise ValueError("its sizes are not those of its dimensions")
        cube, values = CubeFile(path, "JSON-stat", dimensions, [str(data.get("label") or "")]), data["value"]
        if isinstance(values, dict):
            values = [values.get(str(i)) for i in range(cube.size)]
        return cube.holding(list(map(cell_text, values)))
