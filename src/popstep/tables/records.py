"""What every layout is reduced to: one record for each value cell, with its labels and its place."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from popstep._errors import InputError
from popstep.tables.cells.numbers import MISSING, decimal_mark, parse_all
from popstep.tables.cells.words import key, part_named
from popstep.tables.cells.years import Moment
from popstep.tables.formats.source import TableFile, TextCells
from popstep.tables.table import Request

T = TypeVar("T")
U = TypeVar("U")
COLUMN = "column"
"""The label that tells value columns apart by whatever their headers say besides sex, year and age."""
GENERAL = "general table"


class Unsettled(InputError):
    """A file that can be read in several ways. `proposal` holds table keys that pick one of them."""

    proposal: Mapping[str, object] = MappingProxyType({})
    is_example = False
    """Whether the proposal only shows what to write, and would lose or invent data if nobody checked it."""
    request: Request | None = None
    """That of the one file which was refused."""
    of_layout = False
    """Whether the cause may be where the table is, or what its columns are."""

    def for_example(self, **proposal: object) -> "Unsettled":
        self.is_example = True
        return self.settled_by(**proposal)

    def settled_by(self, **proposal: object) -> "Unsettled":
        self.proposal = proposal
        return self


def misplaced(message: str, of_layout: bool = True) -> Unsettled:
    """A refusal that `range` and `columns` may settle."""
    refusal = Unsettled(message)
    refusal.of_layout = of_layout
    return refusal


@dataclass(frozen=True)
class Label(Generic[T]):
    """One label of every record, as an index into its distinct values."""

    codes: np.ndarray
    values: list[T]

    @classmethod
    def of(cls, cells: Sequence[T] | np.ndarray) -> "Label[T]":
        codes, values = pd.factorize(np.asarray(cells, dtype=object))
        return cls(codes.astype(np.int32), list(values))

    def take(self, index: np.ndarray) -> "Label[T]":
        """The label of some records, without the values that none of them has."""
        codes = self.codes[index]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        if used.all():
            return Label(codes, self.values)
        renumbered = np.cumsum(used, dtype=np.int32) - 1
        return Label(
            renumbered[codes], [value for value, kept in zip(self.values, used, strict=True) if kept]
        )

    def renamed(self, names: Sequence[U], order: Callable[[U], int] | None = None) -> "Label[U]":
        """The label with a new name for each value. Values that get the same name merge."""
        values = list(dict.fromkeys(names))
        if order is not None:
            values.sort(key=order)
        position = {value: i for i, value in enumerate(values)}
        return Label(np.array([position[name] for name in names], dtype=np.int32)[self.codes], values)

    def where(self, test: Callable[[T], object]) -> np.ndarray:
        """Which records have a value that passes `test`."""
        return np.array([bool(test(value)) for value in self.values], dtype=bool)[self.codes]

    def at(self, record: int) -> T:
        return self.values[self.codes[record]]


@dataclass
class Conventions:
    """What a publisher, or a table's own titles, say about the values."""

    unit: Callable[[str, bool], float] = lambda column, counts: 1.0
    """The multiplier for a value column, given its name and whether it is read as persons."""
    decimal: str | None = None
    moment: Moment | None = None
    """The day of its year to which a population refers."""
    shift: int | None = None
    """What `dated` adds to a year."""
    measure: str | None = None
    role: str | None = None
    """What the file is known to hold."""
    sparse: bool = False
    """Whether an empty cell is no more than a row left out."""
    thins_out: bool = False
    """Whether death rates are raw, and so missing or zero at the oldest ages."""
    dash_is_zero: bool = False
    by_cohort: bool = False
    """Whether the years are years of birth."""


@dataclass(frozen=True)
class Records:
    """Value cells, still as text. `aliases` gives the labels that a part or another name stands for."""

    source: TableFile
    layout: str
    text: np.ndarray
    line: np.ndarray
    header: Label[str]
    labels: dict[str, Label[str]]
    aliases: dict[str, tuple[str, ...]]
    conventions: Conventions
    notes: list[str]
    factor: np.ndarray | None = None
    """A multiplier for each record that holds whatever the unit, such as 1/5 for five-year totals."""
    titles: Sequence[str] = field(default_factory=list)
    moments: Label[Moment | None] | None = None
    """Each record's day of the year, where a file holds several quantities that have their own."""
    lettered: Mapping[str, str] = field(default_factory=dict)
    """The names of the columns that `columns` gives by their letters."""

    @classmethod
    def of(
        cls,
        source: TableFile,
        layout: str,
        body: TextCells,
        rows: Mapping[str, np.ndarray],
        values: Mapping[int, str],
        across: Mapping[str, Sequence[str]],
    ) -> "Records":
        """Unfold a cross table.

        `rows` holds the labels of each row, `values` the header of each value column by its position,
        and `across` the labels of each value column.
        """
        height, width = len(body.cells), len(values)
        if not height or not width:
            raise misplaced(f"{source.name}: no rows of values were found.")

        def down(cells: np.ndarray) -> Label:
            label: Label[str] = Label.of(cells)
            return Label(np.repeat(label.codes, width), label.values)

        def along(cells: Sequence[str]) -> Label:
            label = Label.of(cells)
            return Label(np.tile(label.codes, height), label.values)

        labels = {name: down(cells) for name, cells in rows.items()}
        labels |= {name: along(cells) for name, cells in across.items()}
        labels.setdefault(COLUMN, along([""] * width))
        aliases: dict[str, tuple[str, ...]] = {}
        for name in labels:
            if (part := part_named(name)) and (part not in aliases or key(name) == part):
                aliases[part] = (name,)
        text, lines = body.cells[:, list(values)].ravel(), np.repeat(body.lines, width)
        header = along(list(values.values()))
        return cls(source, layout, text, lines, header, labels, aliases, Conventions(), list(source.notes))

    def __len__(self) -> int:
        return len(self.text)

    def take(self, keep: np.ndarray) -> "Records":
        """The records where `keep` is true."""
        if keep.all():
            return self
        index = np.flatnonzero(keep)
        return replace(
            self,
            text=self.text[index],
            line=self.line[index],
            header=self.header.take(index),
            labels={name: label.take(index) for name, label in self.labels.items()},
            factor=None if self.factor is None else self.factor[index],
            moments=self.moments and self.moments.take(index),
        )

    @property
    def moment(self) -> Moment | None:
        own = self.moments.values if self.moments else []
        return (own[0] if len(own) == 1 else None) or self.conventions.moment

    def names(self, asked: str) -> tuple[str, ...]:
        """The labels that a part or a column's name stands for, the main one first."""
        if asked.casefold() in self.aliases:
            return self.aliases[asked.casefold()]
        if asked in self.labels:
            return (asked,)
        return tuple(name for name in self.labels if key(name) == key(asked))[:1]

    def label(self, part: str) -> Label[str] | None:
        """The label that plays a part."""
        names = self.names(part)
        return self.labels[names[0]] if names else None

    def relabelled(self, name: str, label: Label[str], part: str | None = None) -> "Records":
        """The records with a new or changed label, which may take on a part."""
        aliases = self.aliases | ({part: (name,)} if part else {})
        return replace(self, labels=self.labels | {name: label}, aliases=aliases)

    def with_values(self, label: Label[T]) -> Label[T]:
        """A label without those of its values, such as years, for which a sparse file has no number."""
        if not self.conventions.sparse:
            return label
        return label.take(np.flatnonzero([text not in MISSING for text in self.text]))

    def numbers(self) -> np.ndarray:
        """The values as evidence of what a label means: by the likelier decimal mark, and without a unit."""
        return parse_all(self.text, self.conventions.decimal or decimal_mark(self.text)[0] or ".")

    def sums(self, label: Label[str]) -> np.ndarray:
        """Those numbers, added up for each value of a label."""
        return np.bincount(label.codes, np.nan_to_num(self.numbers(), posinf=0, neginf=0), len(label.values))

    def sum_of_others(self, label: Label[str], tolerance: float = 1e-3) -> str | None:
        """The value of a label whose numbers add up to those of its two or more others."""
        sums = self.sums(label)
        adds_up = len(sums) > 2 and np.isclose(2 * sums.max(), sums.sum(), tolerance)
        return label.values[int(sums.argmax())] if adds_up else None

    def place(self, record: int, column: str | None = None) -> str:
        """Where a record's value cell is, or its cell in another column."""
        column = self.header.at(record) if column is None else column
        if self.layout in ("PC-Axis", "JSON-stat"):
            return f"{self.source.name}, value {self.line[record]}" + (f", '{column}'" if column else "")
        row = "line" if self.source.separator else "row"
        return f"{self.source.name}, {row} {self.line[record]}, column '{column}'"

    def refusal(self, message: str) -> Unsettled:
        """A refusal of the layout, to which a proposal may be added. A publisher's layout is in no doubt."""
        return misplaced(message, self.layout == GENERAL)

    def error(self, record: int, cause: str, column: str | None = None) -> Unsettled:
        return self.refusal(f"{self.place(record, column)}: {cause}")


def listed(values: Iterable[object], most: int = 8) -> str:
    """Some values for a message, with the middle of a long list left out."""
    names = [str(value) for value in values]
    return ", ".join(names if len(names) <= most else [*names[: most - 2], "...", names[-1]])


def set_aside(rows: TextCells) -> list[str]:
    """The note that counts the rows which hold no values: titles, repeated headers and footnotes."""
    if not (count := len(rows)):
        return []
    rows = rows[rows.lines.argsort()]
    texts = {rows.lines[i]: " ".join(filter(None, rows.cells[i])) for i in (0, count // 2, -1)}
    some = [f"line {line} '{text[:30]}{'...' * (len(text) > 30)}'" for line, text in texts.items()]
    counted = "1 row is" if count == 1 else f"{count:,} rows are"
    return [f"{counted} set aside as text{', such as' if count > 3 else ':'} {', '.join(some)}."]
