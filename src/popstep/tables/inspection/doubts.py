"""Why lines that read a table may still be wrong: a choice that was none, or people who are missing."""

import re

from popstep.tables.cells.words import fold, is_total, key
from popstep.tables.inspection.attempt import Attempt
from popstep.tables.records import COLUMN, listed
from popstep.tables.shaping.cube import FAR_OFF
from popstep.tables.shaping.tabulate import BOTH_SEXES, TAKEN_AS_OPEN
from popstep.tables.table import Table
from popstep.tables.toml_text import toml_value

PLACES = ("location", "geo", "countrycode", "refarea")


def doubts_about_choices(attempt: Attempt, table: Table) -> list[str]:
    """Where a choice among columns or labels may have been one among sexes or ages."""
    records, request = attempt.records, attempt.request
    guessed = request.labels["sex"] if "labels.sex" in attempt.picked else ()
    if words := [text for text in guessed if not re.fullmatch(r"-?\d+", text)]:
        return [f"The sexes {listed(words)} are in no known words. Put `labels` right."]
    picked = [
        records.label(name[7:])
        for name in attempt.picked
        if name.startswith("select.") and name != "select.year"
    ]
    numbered = any(
        label and re.search(r"\d", label.values[-1] + label.values[1 % len(label.values)]) for label in picked
    )
    if request.key == "population.total" and (numbered or "columns.value" in attempt.picked):
        return ["No ages were found. If a column holds them, name it with `columns.age`."]
    coded = [label for label in picked if label and sorted(label.values) == ["1", "2"]]
    if coded and not records.names("sex") and table.data.sizes.get("sex") == 1:
        return ["A title names one sex, but the codes 1 and 2 may be the sexes. If so, set `columns.sex`."]
    says_both = re.search(BOTH_SEXES, fold(" ".join(records.header.values[:3])))
    has_sexes = "sex" in table.data.dims or records.names("sex")
    if has_sexes or says_both or request.role not in ("population", "mortality"):
        return []
    picks = {
        name: (records.labels[name].values, value)
        for name, value in request.select.items()
        if name in records.labels and name not in records.names("year")
    }
    if "value" in request.columns:
        picks[COLUMN] = records.labels[COLUMN].values, request.columns["value"]
    for name, (texts, value) in picks.items():
        sums = records.sums(records.labels[name])
        whole = records.sum_of_others(records.labels[name]) if len(sums) == 3 else None
        others = [text for text in texts if not is_total(text) and text != whole]
        sizes = [sums[texts.index(text)] for text in others]
        alike = 2 <= len(others) <= 3 and (request.role == "mortality" or max(sizes) < 2 * min(sizes))
        is_pick = ("columns.value" if name == COLUMN else f"select.{name}") in attempt.picked
        if alike and is_pick and not is_total(str(value)) and key(name) not in PLACES:
            keys = {"female": others[-1], "male": others[-2]} if name == COLUMN else {"sex": name}
            return [
                f"'{value}' would serve both sexes, but {listed(others)} may be the sexes. If they are, "
                f"say which is which in its place, as in columns = {toml_value(keys)}."
            ]
    return []


def gaps_in(table: Table, role: str) -> list[str]:
    """Signs that a download holds only some of the ages."""
    if "age" not in table.data.dims:
        return []
    notes = [note.partition(": ")[2] for note in table.notes]
    if role == "population" or "migration" in role:
        for note in notes:
            if FAR_OFF in note and note.startswith(
                ("The total over ages", "The total over sex", "A total over")
            ):
                return [f"{note} Rows may be missing, or counted twice."]
    ages = table.data["age"].values
    opened = role in ("population", "mortality") and any(TAKEN_AS_OPEN in note for note in notes)
    if opened and len(ages) > 7 and ages[-1] < 65 and (ages[-1] > 30 or table.data.sum() > 1e5):
        advice = (
            "If that is not an open group, download the older ones too; if they are codes, give `labels`."
        )
        return [f"The ages end at {ages[-1]}. {advice}"]
    return []
