"""What an inspection found, and how it is printed."""

from dataclasses import dataclass, field

from popstep.tables.records import listed


@dataclass(frozen=True)
class Inspection:
    """What was recognised in a file. Its figures and `ages` are those of the table that `toml` reads."""

    file: str
    layout: str
    sheets: tuple[str, ...]
    role: str
    measure: str
    unit: float
    years: tuple[int, ...]
    ages: tuple[str, ...]
    sexes: tuple[str, ...]
    columns: dict[str, tuple[str, ...]]
    """The other columns that have several values, for `select` or `run.dimensions`."""
    total: float | None
    """Persons, persons a year or the TFR, in `total_year` if the table has years."""
    total_year: int | None
    notes: tuple[str, ...]
    toml: str
    section: str = ""
    """The scenario key that the table is for, such as `mortality` or `fertility.tfr`."""
    keys: dict[str, object] = field(default_factory=dict)
    """What `toml` sets there."""
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The dotted keys among them that are only a choice or a guess, each with what else the file offers."""
    regions: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    e0: dict[str, float] = field(default_factory=dict)
    """Life expectancy at birth by sex, in `total_year`."""
    figure: str = ""
    """The total, TFR or e0 in words, in the last year and the first."""
    sketch: str = ""
    """A pyramid or curve of the values by age, in text."""
    problems: tuple[str, ...] = ()
    """Why `toml` should not be used as it stands."""
    tables: str = ""
    """Each table that is seen on the sheet, as a grid with the `range` and `columns` that would read it."""

    def __str__(self) -> str:
        facts = {
            "file": self.file,
            "layout": self.layout,
            "sheets": listed(self.sheets),
            "holds": f"{self.role.replace('_', ' ')}: {self.measure}",
            "unit": f"{self.unit:g}",
            "years": listed(self.years, 5),
            "ages": listed(self.ages, 5),
            "sexes": listed(self.sexes),
            {"fertility": "TFR", "mortality": "e0"}.get(self.role, "total"): self.figure,
        }
        rows = [*facts.items(), *((name, listed(values)) for name, values in self.columns.items())]
        rows += [("note", note) for note in self.notes] + [("PROBLEM", text) for text in self.problems]
        width = max(len(name) for name, _ in rows)
        table = "\n".join(f"{name:<{width}}  {text}" for name, text in rows if text)
        return "\n\n".join(filter(None, [table, self.tables, self.sketch, self.toml]))
