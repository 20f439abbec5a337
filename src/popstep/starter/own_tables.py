"""One section of a scenario from a user's own file, or from one file for each sex."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from popstep._errors import InputError
from popstep._shell import quoted
from popstep.scenario.keys.schema import READING_KEYS
from popstep.studies.shared.countries import code_of, name_of, written_like
from popstep.tables import Inspection, Role, inspect_file, key, toml_value

File = str | os.PathLike[str]
Files = File | Sequence[File] | Mapping[str, File]
"""A file, one for each sex if they say which is which, or else a mapping of `female` and `male` to files."""
Keys = dict[str, object]

_SEXES = ("female", "male")
_READING = (*READING_KEYS, "measure")
_BY_SEX = ("sheet", "range")
_LEVELS = {"total", "e0", "tfr", "nrr", "scale"}
"""Any of these rescales a table, whose own size then need not be plausible."""
_PLACES = ("country", "countrycode", "geo", "location", "refarea")
_MOST_LISTED = 6


def merged(keys: Mapping[str, object], changes: Mapping[str, object]) -> Keys:
    """Nested keys with others laid over them. None removes one."""
    result = dict(keys)
    for name, value in changes.items():
        if isinstance(value, Mapping):
            old = result.get(name)
            result[name] = merged(old if isinstance(old, Mapping) else {}, value)
        elif value is None:
            result.pop(name, None)
        else:
            result[name] = value
    return result


@dataclass(frozen=True)
class OwnTable:
    """The files of one section, and how they are read."""

    role: Role
    files: tuple[tuple[str | None, Path], ...]
    """Each file, with its sex if the user gave that."""
    given: Keys
    """The section's keys that the user set."""
    found: tuple[Inspection, ...] = ()
    is_series: bool = False
    """Whether the scenario takes all the years, although `found` describes one of them."""

    @classmethod
    def of(cls, role: Role, files: Files, given: Keys, country: int | None) -> "OwnTable":
        """Inspect the files, for `country` where they hold several."""
        if isinstance(files, Mapping):
            pairs: list[tuple[str | None, File]] = list(files.items())
        else:
            pairs = [(None, file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
        if not 0 < len(pairs) <= 2 or any(sex not in (None, *_SEXES) for sex, _ in pairs):
            raise InputError(f"{role}: give one file, or one for each of the sexes `female` and `male`.")
        table = cls(role, tuple((sex, Path(file).expanduser()) for sex, file in pairs), given).with_keys({})
        for name, values in table.choices.items():
            if name.startswith("select.") and _are_places(column := name.removeprefix("select."), values):
                return table.with_keys({"select": {column: table._place(column, values, country)}})
        return table

    def with_keys(self, keys: Keys) -> "OwnTable":
        """The files inspected with more keys."""
        given, found = merged(self.given, keys), []
        for sex, path in self.files:
            reading = {name: given[name] for name in _READING if name in given}
            for name in _BY_SEX:
                if sex and isinstance(each := reading.get(name), Mapping):
                    reading[name] = each.get(sex)
            found.append(inspect_file(path, role=self.role, keys=reading))
        return replace(self, given=given, found=tuple(found))

    def _place(self, column: str, values: Sequence[str], country: int | None) -> str:
        if matching := [value for value in values if country and code_of(value) == country]:
            return matching[0]
        if country and len(values) == 1:  # of a very large file, only the first place was read
            return written_like(country, values[0])
        pick = f"one with `--set {quoted(f'{self.role}.select.{column}=...')}`"
        cause, remedy = (
            ("holds several places", f"Name the country, as in `popstep new Norway ...`, or pick {pick}")
            if country is None
            else (f"does not seem to hold {name_of(country)}", f"Pick {pick}")
        )
        raise InputError(f"{self.files[0][1]} {cause}: its `{column}` has {_listed(values)}. {remedy}.")

    @property
    def choices(self) -> dict[str, tuple[str, ...]]:
        """The keys that were only picked or guessed, each with that value and the others on offer."""
        return {
            name: (str(_at(found.keys, name)), *others)
            for found in self.found
            for name, others in found.choices.items()
        }

    @property
    def years(self) -> list[int]:
        """Those that all the files have, or the one that was asked for."""
        if isinstance(year := _at(self.given, "select.year"), int):
            return [year]
        years = sorted(set(self.found[0].years).intersection(*(found.years for found in self.found)))
        # One place's figures may end before the file does. A projection is read from its first year.
        ends = [end for found in self.found if (end := found.total_year) and years and end > years[0]]
        return [year for year in years if year <= min(ends, default=year)]

    def starting_in(self, start: int) -> "OwnTable":
        """The table for a run from `start`: its whole series where that serves, else the nearest year."""
        years, each = self.years, {found.years for found in self.found}
        if _at(self.given, "select.year") is not None or (len(each) == 1 and len(self.found[0].years) < 2):
            return self
        if not years:
            raise InputError(f"{self.role}: the files for the two sexes share no year.")
        is_base = self.role == "population"
        year = start if is_base else max([years[0], *(year for year in years if year <= start)])
        is_whole = "select.year" not in self.choices and len(each) == 1 and years[0] <= start
        asked, found = {"select": {"year": year}}, []
        for whole in self.found:
            # With the keys of the whole series, which one year alone might do without.
            keys = merged({name: value for name, value in whole.keys.items() if name != "file"}, asked)
            choices = {name: others for name, others in whole.choices.items() if name != "select.year"}
            found.append(replace(inspect_file(whole.file, role=self.role, keys=keys), choices=choices))
        return replace(
            self, given=merged(self.given, asked), found=tuple(found), is_series=is_base or is_whole
        )

    def section(self, sexes: Sequence[str]) -> Keys:
        """The section's keys for a run of these sexes, unless they should not be used as they stand."""
        if not _LEVELS & set(self.given) and (problems := self.problems):
            raise InputError(f"{problems[0]} `--set {self.role}.KEY=VALUE` says what a file does not.")
        first, last = ({n: v for n, v in self.found[i].keys.items() if n != "file"} for i in (0, -1))
        by_sex = self._by_sex(sexes)
        for name in _BY_SEX:
            if by_sex and len(by_sex) == len(self.found) and first.get(name) != last.get(name):
                each = {sex: found.keys.get(name) for sex, found in zip(by_sex, self.found, strict=True)}
                first[name] = last[name] = each if all(each.values()) else None
        for name in sorted({*first, *last}):
            if first.get(name) != last.get(name) or first.get(name) is None:
                raise InputError(
                    f"{self.role}: the files for the two sexes need different values of `{name}`, and a "
                    "section has only one. `popstep inspect FILE` shows how each is read."
                )
        keys = merged({"file": by_sex or self.files[0][1], **first}, self.given)
        if self.is_series:
            keys = merged(keys, {"select": {"year": None}})
        return {name: value for name, value in keys.items() if name != "select" or value}

    def _by_sex(self, sexes: Sequence[str]) -> dict[str, Path]:
        """The file of each sex, or nothing if one file serves all."""
        flag, by_sex = f"--{self.role.replace('_', '-')}", {}
        for (stated, path), found in zip(self.files, self.found, strict=True):
            own = found.keys["file"]
            said = next(iter(own)) if isinstance(own, Mapping) else None
            if stated and said and stated != said:
                raise InputError(f"{path} was given for the sex '{stated}', but it holds '{said}'.")
            if sex := stated or said:
                by_sex[sex] = path
        if len(by_sex) < len(self.files) == 2:
            raise InputError(
                f"{self.role}: these files are not known to be one for each sex. If they are, write "
                f"`{flag} female=FILE {flag} male=FILE`."
            )
        if by_sex and self.role != "fertility" and (lacking := [sex for sex in sexes if sex not in by_sex]):
            alone = ", or follow women alone with `--set run.sexes='[\"female\"]'`" * (lacking == ["male"])
            raise InputError(
                f"{self.files[0][1]} holds one sex. Add the {lacking[0]} file with a second `{flag}`{alone}."
            )
        return by_sex

    @property
    def problems(self) -> list[str]:
        return [f"{found.file}: {text}" for found in self.found for text in found.problems]

    def comments(self) -> dict[str, str]:
        """For each key that should be checked, why."""
        said: dict[str, list[str]] = {}
        for name, values in self.choices.items():
            text = (
                f"{name} is one choice among {_listed(values)}" if len(values) > 1 else f"{name} is a guess"
            )
            said.setdefault(name.partition(".")[0], []).append(text)
        return {name: "; ".join(texts) for name, texts in said.items()}


def _at(keys: Mapping[str, object], dotted: str) -> object:
    name, _, inner = dotted.partition(".")
    value = keys.get(name)
    return value.get(inner) if inner and isinstance(value, Mapping) else None if inner else value


def _are_places(column: str, values: Sequence[str]) -> bool:
    countries = [value for value in values if not value.isdecimal() and code_of(value)]
    return key(column) in _PLACES or len(countries) > max(1, len(values) / 2)


def _listed(values: Sequence[str]) -> str:
    rest = f" and {len(values) - _MOST_LISTED:,} more" if len(values) > _MOST_LISTED else ""
    return ", ".join(map(toml_value, values[:_MOST_LISTED])) + rest
