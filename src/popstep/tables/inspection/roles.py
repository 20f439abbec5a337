"""Which section of a scenario a table is for, by its words or else by its numbers."""

import re
from typing import cast, get_args

import numpy as np

from popstep.tables.cells.ages import Ages
from popstep.tables.cells.phrases import ages_of
from popstep.tables.cells.topics import topics_in
from popstep.tables.cells.words import MEASURES, fold, measure_named, measures_titled, series_named
from popstep.tables.records import COLUMN, Records
from popstep.tables.table import STAY, Role

_LEVELS = {
    "fertility.sex_ratio_at_birth": ("sex.?ratio|srb", 0.9, 1.25),
    "fertility.tfr": ("tfr|total fertility", 0.5, 10),
    "mortality.e0": ("e0|expectan|expectation", 15, 110),
}
_FEW = 30
_GUESS = "a guess from the numbers: the file does not say what it holds"


def _sample(records: Records) -> np.ndarray:
    values = records.take(np.arange(len(records)) < 5000).numbers()
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def _described(records: Records) -> str:
    return fold(" ".join([records.source.path.stem, *records.header.values[:_FEW], *records.titles]))


def role_of(records: Records) -> tuple[Role, str]:
    """The likeliest role, and why it is not certain, if it is not."""
    if held := records.conventions.role:
        return (cast(Role, held) if held in get_args(Role) else "series"), ""
    if records.names("origin") and records.names("destination"):
        return "moves", ""
    age, headers = records.label("age"), records.labels[COLUMN].values
    has_rates = {"lx", "mx", "qx"} & set(map(measure_named, headers))
    if {"deaths", "exposures"} <= set(map(series_named, headers)) and not has_rates:
        return "series", ""
    few = [text for label in records.labels.values() if len(label.values) < _FEW for text in label.values]
    if age and any(
        measure_named(name) in (*MEASURES, "LX") for name in headers + [t for t in few if len(t) > 3]
    ):
        return "mortality", ""
    if age and {*measures_titled(" ".join(records.titles))} & {*MEASURES}:
        return "mortality", ""
    shared = [label.values[0] for label in records.labels.values() if len(label.values) == 1]
    for texts in (records.header.values[:_FEW], [records.source.path.stem], records.titles, shared, few):
        text = fold(" ".join(texts))
        if re.search(r"(?<![a-z])stocks?(?![a-z])", text) and age:
            return "population", ""
        named = [role for role in topics_in(text) if age or "migration" in role]
        if named:
            flows = [role for role in named if "migration" in role]
            return named[0], f"one choice: the file names {' and '.join(flows)}" if len(flows) > 1 else ""
    if age and {"net", "netto"} & set(map(fold, headers)):
        return "net_migration", _GUESS
    if age and {"mig", "migr", "migration"} & set(map(fold, headers)):
        return ("net_migration" if _sample(records).min() < 0 else "immigration"), _GUESS
    if records.names(STAY):
        return "emigration", _GUESS
    if age is None:
        is_named = any(re.search(words, _described(records)) for words, _, _ in _LEVELS.values())
        return "level", "" if is_named else _GUESS
    starts = sorted(found.start for found in ages_of(age.values) if isinstance(found, Ages)) or [0]
    values = _sample(records)
    if values.min() < 0:
        return "net_migration", _GUESS
    # A first group "under 20" starts at 0.
    begins_late = starts[len(starts) > 1] >= 10 and (starts[0] or len(starts) > 4)
    if begins_late and 30 <= starts[-1] <= (60 if starts[0] else 50):
        return "fertility", _GUESS
    return ("mortality" if values.max() < 7 and np.median(values) < 0.3 else "population"), _GUESS


def level_key(records: Records) -> str:
    """The level that a table without ages is likeliest to give."""
    text, values = _described(records), _sample(records)
    named = [name for name, (words, _, _) in _LEVELS.items() if re.search(words, text)]
    fitting = [
        name for name, (_, low, high) in _LEVELS.items() if low <= values.min() <= values.max() <= high
    ]
    return [*named, *fitting, "population.total"][0]
