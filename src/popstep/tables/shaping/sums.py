"""Counts added up over the columns that `columns.sum` names, such as marital status."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from popstep._errors import InputError, suggest
from popstep.tables.cells.numbers import is_number
from popstep.tables.cells.words import fold, is_total
from popstep.tables.records import COLUMN, Label, Records, listed
from popstep.tables.table import Request

SUMMED = "added over"
"""The axis that is added up."""
_STATUS = re.compile(
    r"marital|civ\w*.?st|[sz]ivilst|familienst|(etat|estado|stato).civil|matrimoni|burgerlijke|siviilisaaty"
    r"|hjuskap"
)
_HALVES = re.compile(
    r"nationali|natlty|citizen|staatsang|herkunft|nacionalid|cittadinanza|medborg|statsborg|kansalais"
    r"|foreign|auslander|etranger|extranjer|stranier|urban|rural"
)


def divides_people(name: str, label: Label[str]) -> bool:
    """Whether a column splits one population into kinds of people, where others list places or variants."""
    halves = len(label.values) == 2 and _HALVES.search(fold(" ".join([name, *label.values])))
    return bool(_STATUS.search(fold(name)) or halves)


def with_parts(records: Records, request: Request) -> Records:
    """The records with one label for all the columns to add up, and without the totals of those."""
    names = []
    for asked in (records.lettered.get(text, text) for text in request.summed):
        if not (found := records.names(asked)):
            raise InputError(
                f"{records.source.name}: no column of labels is called '{asked}' "
                f"(`{request.key}.columns.sum`). {suggest(asked, records.labels)}"
            )
        names.append(found[0])
        label = records.labels[found[0]]
        are_counts = (
            all(map(is_number, label.values)) and 2 * len(label.values) > len(np.unique(records.line)) > 5
        )
        if are_counts and records.names("age"):
            raise InputError(
                f"{records.source.name}: '{found[0]}' holds counts, and `{request.key}.columns.sum` takes "
                f'labels. To add up all the columns of counts, write sum = ["{COLUMN}"].'
            )
        if totals := _totals(records, label):
            records.notes.append(f"Of '{found[0]}', the total is not added in: {listed(totals)}.")
            records = records.take(~label.where(totals.__contains__))
    codes = np.zeros(len(records), dtype=np.int64)
    for name in names:
        label = records.labels[name]
        codes = pd.factorize(codes * len(label.values) + label.codes)[0]
        records.notes.append(f"Added up over '{name}': {listed(label.values, 5)}.")
    firsts = np.unique(codes, return_index=True)[1]
    texts = [", ".join(records.labels[name].at(first) for name in names) for first in firsts]
    aliases = {part: those for part, those in records.aliases.items() if not {*those} & {*names}}
    labels = {name: label for name, label in records.labels.items() if name not in names}
    labels.setdefault(COLUMN, Label(np.zeros_like(codes), [""]))
    return replace(records, labels=labels | {SUMMED: Label(codes, texts)}, aliases=aliases)


def _totals(records: Records, label: Label[str]) -> list[str]:
    """The labels that are totals by their words, or else the one that equals the sum of the others."""
    named = [text for text in label.values if is_total(text)]
    if named:
        return named if len(named) < len(label.values) else []
    return [*filter(None, [records.sum_of_others(label, 1e-5)])]
