"""The HMD and HFD files in a user's folder, found by the names that they are downloaded under."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from popstep._errors import InputError
from popstep.studies.reproduce.rows import Row
from popstep.tables import publisher_of

Sections = dict[str, dict[str, object]]
Computed = Mapping[str, float]

_HMD = {"population": "Population.txt", "mortality": "fltper_1x1.txt"}
_HFD = "asfrRR.txt"


class Missing(Exception):
    """Its arguments are the names of the files that were not found."""


@dataclass(frozen=True)
class UsersData:
    files: tuple[Path, ...]
    """The nearest to the top of the folder come first."""

    @classmethod
    def under(cls, folder: str | os.PathLike[str] | None) -> "UsersData":
        if folder is None:
            return cls(())
        if not Path(folder).is_dir():
            raise InputError(f"{folder}: there is no such folder.")
        found = [
            Path(place, name) for place, _, names in os.walk(folder) for name in names if publisher_of(name)
        ]
        return cls(tuple(sorted(found, key=lambda path: (len(path.parts), path))))

    def _named(self, name: str, folder: str | None = None) -> Path | None:
        matches = (path for path in self.files if path.name == name and folder in (None, *path.parts[-3:-1]))
        return next(matches, None)

    def tables(self, country: str, **years: int) -> Sections:
        """`file` and `select` for each of population, mortality and fertility that is given a year."""
        sections, missing = Sections(), []
        for key, year in years.items():
            select: dict[str, object] = {"year": year}
            if key == "fertility":
                name = country + _HFD
                if not (path := self._named(name)):
                    path, select["code"] = self._named(_HFD), country
            else:
                name = f"{country}.{_HMD[key]}"
                path = self._named(name) or self._named(_HMD[key], country)
            sections[key] = {"file": path, "select": select}
            missing += [] if path else [name]
        if missing:
            raise Missing(*missing)
        return sections


def as_changes(sections: Sections) -> dict[str, object]:
    """The same keys by their dotted names, which leaves a section's other keys as they are."""
    return {f"{section}.{key}": value for section, keys in sections.items() for key, value in keys.items()}


def judged(compute: Callable[[], Computed], judge: Callable[[Computed], Iterable[Row]]) -> list[Row]:
    """The rows of `judge`. If `compute` lacks a file, they are the same rows, saying what to download."""
    try:
        return list(judge(compute()))
    except Missing as missing:
        wanted = defaultdict(list)
        for name in missing.args:
            wanted[publisher_of(name)].append(name)
        places = [f"{', '.join(names)} from the {publisher}" for publisher, names in wanted.items()]
        pooled = f" The pooled {_HFD} serves every country." if _HFD in "".join(missing.args) else ""
        note = f"Download {', and '.join(places)}.{pooled}"
        rows = judge(defaultdict(lambda: math.nan))
        return [replace(row, computed=None, status="needs_data", note=note) for row in rows]
