"""What a scenario asks of a file, and the labelled table that it gets back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd
import xarray as xr

from popstep.tables.spans import Span

Role = Literal[
    "population", "mortality", "fertility", "immigration", "emigration", "net_migration", "moves", "level",
    "profile", "series",
]  # fmt: skip
"""A profile is weights by age, of any sign. A series is deaths, exposures or rates in all their years."""
STAY = "years_since_arrival"
VALUE_PARTS = ("value", "rate", "female", "male")
BLANK = "___"
"""What advice leaves for the user to fill in."""
_KEYS = (
    "sheet", "range", "header_rows", "select", "columns", "labels", "measure", "unit", "decimal", "encoding",
    "unknown_age", "age_definition", "dated",
)  # fmt: skip
_LISTS = {"ignore": "ignore", "sum": "summed"}
"""The keys of `columns` that take lists, and the fields of a request that hold them."""


@dataclass(frozen=True)
class Request:
    """One table of a scenario: where it is, and how to read it."""

    role: Role
    key: str
    """The scenario key, such as `mortality` or `fertility.sex_ratio_at_birth`, for messages."""
    file: Path | Mapping[str, Path]
    """One file, or one for each sex."""
    select: Mapping[str, object] = field(default_factory=dict)
    """Column to value, or to a list of values."""
    unit: float | None = None
    """What the values are multiplied by. None leaves it to the publisher's convention, else 1."""
    sheet: str | None = None
    sheets: Mapping[str, str] = field(default_factory=dict)
    """With a file for each sex, the sheet for each, in place of `sheet`."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """Part (`age`, `year`, `sex`, `group`, `region`, `value`, `female`, ...) to the column that plays it."""
    ignore: tuple[str, ...] = ()
    """Columns that are set aside."""
    summed: tuple[str, ...] = ()
    """Columns of labels over which counts are added up."""
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Part or column to new names for its labels. `total`, `unknown` and `skip` set rows aside."""
    unknown_age: str | None = None
    """`spread` shares those of unknown age among the ages, in proportion. Otherwise they are left out."""
    frame: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    """A table in memory, read in place of `file`."""
    measure: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dimensions: tuple[str, ...] = ()
    """Columns that become ensemble dimensions where the table has them."""
    sexes: tuple[str, ...] | None = None
    start: int | None = None
    """The run's first year: it picks the base population, and makes earlier rows of rates irrelevant."""
    until: int | None = None
    """The run's last year. Later years may have blank cells: the table then ends before the first such."""
    age_definition: str | None = None
    """`completed`, `reached` or `at_start`. It picks one where a file has several, and beats its word."""
    all_years: bool = False
    """Keep every year, also of a population, which then need not have ages. True of every series."""
    gaps: bool = False
    """Give NaN for a missing cell, in place of a refusal. True of every series."""
    groups: tuple[str, ...] = ()
    """The run's groups. None of these is taken for a total, whatever its name."""
    range: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = field(default=None, repr=False)
    """Where the table is: a range of cells, several to stack, or either for each sex."""
    header_rows: int | None = field(default=None, repr=False)
    dated: str | None = field(default=None, repr=False)
    """`end` if a year labels the flows that end in it, or the population at its end. Else `start`."""
    titles: tuple[str, ...] = field(default=(), repr=False)
    """Text outside the range that counts all the same, while advice is tried."""

    @property
    def label_names(self) -> list[str]:
        """The names by which it speaks of columns of labels."""
        names = [*self.select, *self.summed, *self.dimensions, *self.labels.keys() - {"value"}]
        return names + [name for part, name in self.columns.items() if part not in VALUE_PARTS]

    @property
    def shift(self) -> int:
        """What `dated` adds to a year, to give the one at whose start a population or a flow begins."""
        is_stock = self.role == "population" or self.key == "population.total"
        return (self.dated == "end") * (1 if is_stock else -1)

    @property
    def spans(self) -> list[Span]:
        texts = [self.range] if isinstance(self.range, str) else self.range or ()
        return [Span.of(text, self.key) for text in texts]

    @property
    def has_all_ages(self) -> bool:
        """Whether the table must begin at 0, and so goes on to an open group."""
        return self.role == "mortality" or (self.role == "population" and not self.gaps)

    @property
    def keys(self) -> dict[str, object]:
        """The scenario keys that say how to read the file, where they are set."""
        lists = {key: list(names) for key, name in _LISTS.items() if (names := getattr(self, name))}
        columns = {**self.columns, **lists}
        found = {name: getattr(self, name) for name in _KEYS}
        found |= {"sheet": self.sheets or self.sheet, "columns": columns}
        return {name: value for name, value in found.items() if value or value == 0}

    def for_sex(self, sex: str) -> "Request":
        """The request with one sex's file, sheet and range, of those that it has for each."""
        file = self.file[sex] if isinstance(self.file, Mapping) else self.file
        place = self.range.get(sex) if isinstance(self.range, Mapping) else self.range
        return replace(self, file=Path(file), sheet=self.sheets.get(sex, self.sheet), sheets={}, range=place)

    def with_keys(self, keys: Mapping[str, object]) -> "Request":
        """The request with more keys. Those that hold tables of keys add to what it has."""
        changes = {name: _merged(getattr(self, name), value) for name, value in keys.items()}
        for name in ("sheet", "range"):
            if isinstance(by_sex := changes.get(name), Mapping) and not isinstance(self.file, Mapping):
                changes["file"] = dict.fromkeys(by_sex, self.file)
        if isinstance(changes.get("sheet"), Mapping):
            changes |= {"sheet": None, "sheets": changes["sheet"]}
        if isinstance(columns := changes.get("columns"), dict):
            for key, name in _LISTS.items():
                names = columns.pop(key, ())
                changes[name] = (*getattr(self, name), *([names] if isinstance(names, str) else names))
        return replace(self, **changes)  # type: ignore[arg-type]


def _merged(old: object, new: object) -> object:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return {**old, **{name: _merged(old.get(name), value) for name, value in new.items()}}
    return new


class Blank(NamedTuple):
    """The first year that was left out for its blank cells, and the refusal for a run that needs it."""

    year: int
    refusal: str
    last_until: int
    """The latest `run.until` that does without it."""


@dataclass(frozen=True)
class Table:
    """Values in persons, persons a year or rates a year, on a full grid of labels.

    `data` has some of the dimensions `year`, `region`, `group`, `sex` and `age`, and any of the requested
    ensemble dimensions. Years and ages are rising whole numbers. `age` is the lower bound; the groups
    leave no gap, and the coordinate `age_width` gives their widths, infinite for an open group. Moves have
    the dimension `move`, with the coordinates `origin` and `destination`. A row `birth` is the age -1.
    `years_since_arrival` has lower bounds that rise from 0, and its last class is open.
    """

    data: xr.DataArray
    source: str
    """The file or files, as messages and the result name them."""
    measure: str | None = None
    notes: tuple[str, ...] = ()
    """What the reader did or assumed, a sentence each, for the run to report."""
    unit: float = 1.0
    """What the file's numbers were multiplied by. `data` already has it applied."""
    blank: Blank | None = None
    age_definition: str | None = None
    """The request's, else what the file says, else None."""
    doubts: tuple[str, ...] = ()
    """What deserves a warning, unless a level sets the table's size."""
    column: str = ""
    """The header of the column of numbers, less its sex, year and age."""
    about: tuple[tuple[str, str], ...] = ()
    """The labels that all rows share, each after its column's name."""
    heading: str = ""
    """The file's name, and its titles."""
    ends_in_range: bool = False
    """Whether the last age group was written with its end, as 85-89 is. A bare 85 may mean 85 and over."""
