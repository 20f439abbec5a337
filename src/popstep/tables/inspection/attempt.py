"""The keys that read one table: found by trying, and marked wherever they are a choice or a guess."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from popstep._errors import InputError
from popstep.tables import figures
from popstep.tables.advice.trial import CHOICE
from popstep.tables.cells.phrases import sex_titled
from popstep.tables.cells.words import key
from popstep.tables.cells.years import dated_in
from popstep.tables.inspection.roles import level_key, role_of
from popstep.tables.read import read_plainly, recognise
from popstep.tables.records import COLUMN, GENERAL, Records, Unsettled
from popstep.tables.shaping.selection import start_year, without_ignored
from popstep.tables.shaping.tabulate import selected, tabulate
from popstep.tables.table import STAY, Request, Role, Table

_MOST_SETTINGS = 16
_MOST_YEARS_TRIED = 8
_GUESS = "a guess: check it"


@dataclass
class Attempt:
    """One table of a file, and the request that reads it so far."""

    records: Records
    request: Request
    comments: dict[str, str] = field(default_factory=dict)
    """For each key that is not certain, why. That of the section is under the empty name."""
    picked: list[str] = field(default_factory=list)
    """The dotted keys that were chosen or guessed."""
    notes: list[str] = field(default_factory=list)

    @property
    def years(self) -> list[int]:
        """The years that have values for what is selected, such as a country."""
        records = replace(self.records, notes=[], aliases=dict(self.records.aliases))
        request = replace(self.request, select={k: v for k, v in self.request.select.items() if k != "year"})
        with suppress(InputError):
            records = selected(without_ignored(records, request), request)
        dated = records.label("year")
        texts = records.with_values(dated).values if dated else [dated_in(records.titles) or ""]
        years = {start_year(records, text, request.role) for text in texts}
        return sorted(year for year in years if year is not None)

    def add(self, keys: Mapping[str, object], comment: str | None = None) -> None:
        self.request = self.request.with_keys(keys)
        self.mark(keys, comment)

    def mark(self, keys: Mapping[str, object], comment: str | None) -> None:
        for name, value in keys.items():
            self.picked += [f"{name}.{inner}" for inner in value] if isinstance(value, dict) else [name]
            is_choice = name in ("select", "columns") and self.picked[-1:] != ["columns.sum"]
            self.comments[name] = comment or (CHOICE if is_choice else _GUESS)

    def settle(self) -> Table:
        """Add keys until the table reads."""
        is_given = "year" in self.request.select and "select.year" not in self.picked
        tried: list[int] = []
        refusal = None
        for _ in range(_MOST_SETTINGS + _MOST_YEARS_TRIED):
            try:
                return tabulate(self.records, self.request)
            except InputError as error:
                doubt = error if isinstance(error, Unsettled) else Unsettled(str(error))
            if not doubt.is_example and self.request.with_keys(doubt.proposal) != self.request:
                self.add(doubt.proposal)
                continue
            refusal = refusal or doubt
            refusal.request = refusal.request or self.request
            # Some years of a long series are often incomplete.
            years = [] if is_given else self.years[-_MOST_YEARS_TRIED:]
            if len(years) < 2 or not (untried := [year for year in years if year not in tried]):
                break
            tried.append(untried[-1])
            self.notes = [f"One year is picked, as not all can be read: {refusal}"]
            self.add({"select": {"year": untried[-1]}})
        raise refusal or doubt


def first_attempt(records: Records, request: Request, role: Role | None) -> Attempt:
    guessed, doubt = (role, "") if role else role_of(records)
    section = {"level": level_key(records), "profile": "profiles.name"}.get(guessed, guessed)
    request = replace(request, role=guessed, key=section)
    if guessed in ("level", "series") or "migration" in guessed:  # the readers themselves treat these apart
        records = recognise(records.source, request)
    return Attempt(records, request, {"": doubt} if doubt else {})


def refined(attempt: Attempt) -> Table:
    """The table, with a unit that suits its size, and one sex's table given to that sex alone."""
    records, role = attempt.records, attempt.request.role
    given = attempt.request.select.keys() | attempt.request.labels.keys()
    is_open = "group" not in map(key, given) and "group" not in attempt.request.columns
    # Numbers are codes, and not the run's groups.
    if is_open and (group := records.label("group")) and all(map(str.isdigit, group.values)):
        attempt.add({"select": {records.names("group")[0]: group.values[0]}})
    if role == "emigration" and records.names(STAY) and attempt.request.measure is None:
        attempt.add({"measure": "rate"})
    table = attempt.settle()
    if attempt.request.key == "population.total" and table.data.sizes.get("year", 1) > 1:
        attempt.add({"select": {"year": int(table.data["year"][0])}})
        table = attempt.settle()
    words = " ".join([*records.titles, *records.header.values[:30], records.source.path.stem])
    if attempt.request.unit is None and (unit := figures.likely_unit(table, role, words)):
        unit = int(unit) if unit > 1 else unit * table.unit
        attempt.add({"unit": unit}, "a guess from the size of the figures")
        table = attempt.settle()
    request, path = attempt.request, records.source.path
    sexes = table.data["sex"].values.tolist() if "sex" in table.data.dims else []
    if not sexes and role not in ("fertility", "level", "moves", "profile", "series"):
        chosen = [*request.columns.values(), *map(str, request.select.values()), request.sheet or ""]
        own = records.labels[COLUMN].values[:1] if len(records.labels[COLUMN].values) == 1 else []
        said = filter(None, map(sex_titled, (chosen, own, records.titles, [path.stem])))
        sexes = [] if records.names("sex") else list(islice(said, 1))
    if len(sexes) == 1 and role != "series":
        if (by_sex := records.source.sheets_by_sex) and by_sex[sexes[0]] == request.sheet:
            attempt.request = request.with_keys({"sheet": by_sex})
            attempt.comments.pop("sheet", None)
            attempt.picked = [name for name in attempt.picked if name != "sheet"]
        else:
            attempt.request = replace(request, file={sexes[0]: path})
            alone = 'add a male file, or set run.sexes = ["female"]'
            attempt.comments["file"] = alone if sexes == ["female"] else "add a female file"
    # Keys can change what the general reader takes for labels, so the figures come from a fresh reading.
    is_same = attempt.request.file == path and not (request.keys and records.layout == GENERAL)
    return table if is_same else read_plainly(attempt.request)
