"""Keys that would settle a refusal. They are printed only if the table then reads."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from popstep._errors import InputError
from popstep.tables.advice.survey import Surveyed, surveyed
from popstep.tables.advice.view import view
from popstep.tables.cells.phrases import sex_titled
from popstep.tables.cells.words import SEXES
from popstep.tables.figures import implausible, likely_unit
from popstep.tables.layouts.titles import conventions_of
from popstep.tables.records import Unsettled
from popstep.tables.table import BLANK, Request, Table
from popstep.tables.toml_text import toml_lines

Read = Callable[[Request], Table]
CHOICE = "one choice of several"
_PICKS = re.compile(r'select =|sheet = "|columns = .*\bvalue = ')
_MOST_STEPS = 8
_MOST_PLACES = 5


class Place(NamedTuple):
    """The keys of a range to try, the titles above it, and whether it leaves out no other table."""

    keys: dict[str, object]
    titles: tuple[str, ...]
    is_all: bool


def _places(sheet: Surveyed, is_only: bool) -> Iterator[Place]:
    """The longest tables first. Those with one header are stacked, or are each one sex's."""
    for table in sorted(sheet.tables, key=lambda table: -len(table.body) // 5):
        alike = [other for other in sheet.tables if np.array_equal(other.head[-1:], table.head[-1:])]
        by_sex = {sex_titled(other.titles): sheet.keys([other])["range"] for other in alike}
        titles = (*dict.fromkeys((*sheet.tables[0].titles, *table.titles)),)
        if len(alike) > 1 and table is alike[0]:
            keys, is_all = sheet.keys(alike), is_only and len(alike) == len(sheet.tables)
            yield Place(keys, titles, is_all)
            if by_sex.keys() >= {*SEXES}:
                is_all &= len(by_sex) == len(alike)
                yield Place(keys | {"range": {sex: by_sex[sex] for sex in SEXES}}, titles, is_all)
        yield Place(sheet.keys([table]), table.titles, is_only and len(sheet.tables) == 1)


def places(sheets: list[Surveyed]) -> list[Place]:
    found = (place for sheet in sheets for place in _places(sheet, len(sheets) == 1))
    return list(islice(found, _MOST_PLACES))


def from_titles(request: Request, table: Table, read: Read) -> dict[str, object]:
    """The keys that give a table without the titles that it was read with, as those are outside its range."""
    bare, said = replace(request, titles=()), dict[str, object]()
    if request.role == "population" and conventions_of(request.titles).moment == "end":
        said["dated"] = "end"
    plain = None
    with suppress(InputError):
        plain = read(bare.with_keys(said))
    for name, usual in (("measure", None), ("unit", 1), ("age_definition", None)):
        if (value := getattr(table, name)) != getattr(plain, name, usual):
            said[name] = int(value) if name == "unit" and value > 1 else value
    read(bare.with_keys(said))
    return said


def _followed(doubt: Unsettled, request: Request, read: Read) -> tuple[Request, bool] | None:
    """The request with one proposal after another, if it then reads, and whether they are all certain."""
    is_certain = True
    for _ in range(_MOST_STEPS):
        if (changed := request.with_keys(doubt.proposal)) == request:
            break
        request, is_certain = changed, is_certain and not doubt.is_example
        if BLANK in str(doubt.proposal):
            return None if request.titles else (request, False)
        try:
            table = read(request)
            needs_unit = request.role == "mortality" and not request.unit
            if needs_unit and (unit := likely_unit(table, request.role, "")):
                request = request.with_keys({"unit": unit * table.unit})
                table = read(request)
            is_certain &= not implausible(table, request.role)
            return request.with_keys(from_titles(request, table, read) if request.titles else {}), is_certain
        except InputError as error:
            doubt = error if isinstance(error, Unsettled) else Unsettled()
    return None


def with_advice(doubt: Unsettled, request: Request, read: Read, given: Request) -> InputError:
    """A refusal that ends with lines under which `read` takes the table, in place of those of `given`."""
    failed = doubt.request or request
    sheets = surveyed(Path(str(failed.file)), failed) if doubt.of_layout else []
    found, is_certain = _followed(doubt, request, read) or (None, False)
    for place in () if is_certain or request.range else places(sheets):
        tried = _followed(Unsettled().settled_by(**place.keys), replace(request, titles=place.titles), read)
        if tried and (tried[1] or not found):
            found, is_certain = tried[0], tried[1] and place.is_all
            break
    parts = [str(doubt), view(sheets, failed)]
    if found:
        keys = {name: value for name, value in found.keys.items() if value != given.keys.get(name)}
        lines = [line + f"  # {CHOICE}" * bool(_PICKS.match(line)) for line in toml_lines(keys)]
        lead = "Fill in" if BLANK in str(lines) else "This would settle it" if is_certain else "For example"
        parts.append("\n    ".join([f"{lead}, in [{request.key}]:", *lines]))
    return InputError(("\n" if sheets else " ").join(filter(None, parts)))
