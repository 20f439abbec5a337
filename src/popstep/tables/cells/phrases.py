"""The age, sex, year and unit inside any header or label, such as `ASFR_14` or `Male ; 0 ;`."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from popstep.tables.cells.ages import BIRTH, Ages, ages_named
from popstep.tables.cells.words import (
    SEXES,
    TOTAL,
    fold,
    is_total,
    key,
    measure_named,
    measures_titled,
    part_named,
    sex_named,
)
from popstep.tables.cells.years import is_calendar_year

STATISTIC = "statistic"
"""A row among the ages that describes them, such as the median age."""
_STATISTIC = re.compile(
    r"\b(medi[aeo]\w*|mean|average|ratio|percent\w*|share|durchschnitt\w*|moyen\w*|gemiddeld\w*|medel\w*|gennemsnit\w*"
    r"|gjennomsnitt\w*|keski\w*|tfr|total fertility|icf|indicateur conjoncturel|zusammengefasste"
    r"|crude|general fertility|reproduction|standardi[sz]ed)\b"
)
_JOINTS = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z][a-z]|[FM]\b)|(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])|(?<=[A-Z]{2})(?=(?<!FE)(FE)?MALES?(?![A-Z]))"
)
_GROUPED = r"[ ,.'_]?000"
_SIZES = {
    1e6: rf"1{_GROUPED}{_GROUPED}|millions?|millionen|mio|millones|milioni|milhoes|miljoe?n\w*",
    1e5: rf"100{_GROUPED}",
    1e4: rf"10{_GROUPED}",
    1e3: rf"1{_GROUPED}|thousands?|tausend|tsd|mille|milliers|migliaia|miles|mil"
    r"|milhares|duizend\w*|tusen\w*|tusind\w*|tuhatta|tys|tis|тыс",
    1e2: r"100|hundred",
}
_SIZE = "(?:" + "|".join(f"({words})" for words in _SIZES.values()) + r")(?![ ,.']?\d)\b"
_PER = re.compile(r"\b(?:per|je|pro|pour|por|pr\.?|x(?! ?100\b(?!.000))|auf) ?(?:cada )?" + _SIZE)
_IN = re.compile(r"(?:\b(?:in|en|em|i|x) ?|\(|\[|, )'?" + _SIZE)
_EASTERN = {"千人": 1e3, "万人": 1e4, "천명": 1e3}
_SHORTER = r"\b(month|week|day|mes|mois|monat|woche|semaine)"
_MOST_WORDS = 9


def unit_in(text: str, counts: bool) -> float | None:
    """The multiplier that a text states: for persons `in thousands`, for rates `per 10,000`."""
    words = fold(text).replace("_", " ")
    if counts and re.search(r"(\bin |\ben |\(|\[|, )'?000s?\b", words):
        return 1e3
    for word, size in _EASTERN.items() if counts else ():
        if fold(word) in words:
            return size
    if not counts and re.search("‰|promille", words):
        return 1e-3
    for found in (_IN if counts else _PER).finditer(words):
        size = list(_SIZES)[(found.lastindex or 1) - 1]
        if not counts or size in (1e3, 1e6):
            return size if counts else 1 / size
    return None


def words_of(text: str) -> list[str]:
    """The words and numbers of a text, also where they are run together: `PopFemale2020`."""
    return re.findall(r"[^\W_]+|%", _JOINTS.sub(" ", text))


def names_cohort(text: str) -> bool:
    """Whether a header or title speaks of a year of birth, where others have a calendar year."""
    words = re.sub(r"\d+", " ", fold(text)).split()
    runs = (" ".join(words[i : i + n]) for i in range(len(words)) for n in (1, 3))
    return any(part_named(run) == "cohort" for run in runs)


def _sex_word(text: str) -> str | None:
    """The one word of a text that names a sex, or both sexes."""
    text = re.split(r"(?i)(?<![^\W_])(?:per|je|pro|pour|por|pr)(?![^\W_])", text)[0]  # per 1,000 women
    words = words_of(text)
    lettered = sum(not word.isdigit() for word in words) < 4 and not (measure_named(text) and "(" in text)
    named = [word for word in words if sex_named(word) in SEXES and (len(word) > 1 or lettered)]
    if len(set(map(sex_named, named))) == 1:
        return named[0]
    totals = [word for word in words if len(word) > 1 and sex_named(word) == TOTAL]
    return totals[-1] if totals and not named else None


@lru_cache(maxsize=4096)
def sex_in(text: str) -> str | None:
    """`female`, `male`, `total` or `unknown`, for a label such as `Male (Person)`."""
    if found := sex_named(text):
        return found
    if "%" in text or _STATISTIC.search(fold(text)):
        return None
    word = _sex_word(text)
    return sex_named(word) if word else None


def sexes_named(labels: Sequence[str], header: str = "") -> list[str | None]:
    """The sex of each label. `M` beside `H` is mujeres, and beside `K` men."""
    keys = [key(label) for label in labels]
    letters: dict[str, str] = {}
    if "m" in keys and "v" in keys and key(header) == "geslacht":
        letters = {"v": "female"}
    elif {"h", "v"} & set(keys) and "f" not in keys:
        letters = {"m": "female", "v": "male"}
    elif "m" in keys and "f" not in keys:
        letters = {"k": "female"}
    return [letters.get(word) or sex_in(label) for word, label in zip(keys, labels, strict=True)]


@lru_cache(maxsize=4096)
def split_age(text: str) -> tuple[str, str] | None:
    """The words of a text that give an age, and the rest, which has no digits but a unit's."""
    if len(text) > 200 or not re.search(r"\d", text):
        return None
    text = _IN.sub(" ", _PER.sub(" ", fold(_JOINTS.sub(" ", text)).replace("_", " ")))
    pieces = re.findall(r"\d+(?:[.,]\d+)?|[^\W\d]+'?|[<>]=?|\S", text)
    digits = [i for i, piece in enumerate(pieces) if piece[0].isdigit()]
    if not digits or "%" in pieces:
        return None
    low, high = digits[0], digits[-1] + 1
    spans = [
        (a, b) for a in range(max(low - 3, 0), low + 1) for b in range(high, min(high + 5, len(pieces)) + 1)
    ]
    for a, b in sorted(spans, key=lambda span: span[0] - span[1]):
        # A dash that leads on to other words parts them from the age.
        if b - a <= _MOST_WORDS and not (pieces[b - 1] == "-" and b < len(pieces)):
            age = " ".join(pieces[a:b])
            if isinstance(ages_named(age), Ages):
                return age, " ".join(word for word in pieces[:a] + pieces[b:] if word.isalpha())
    return None


def ages_of(labels: Sequence[str]) -> list[Ages | str | None]:
    """The ages of each label in a column of ages, also where other words stand round them."""
    found = [ages_named(label) for label in labels]
    inner = {i: split_age(labels[i]) for i, ages in enumerate(found) if ages is None}
    # Words round an age may change its meaning, as in "4 weeks", unless most labels have them.
    rests = Counter(split[1] for split in inner.values() if split)
    for i, split in inner.items():
        text = fold(labels[i])
        if _STATISTIC.search(text) or "ex" in measures_titled(text):
            found[i] = STATISTIC
        elif re.fullmatch(r"- ?1( [a-z]+)?", text):  # born in the year or, with no age 0 beside it, under 1
            found[i] = BIRTH if any(isinstance(a, Ages) and not a.start for a in found) else Ages(0, 1)
        elif below := re.fullmatch(r"- ?(\d\d?)( [a-z]+)?", text):  # what a spreadsheet makes of 12-
            found[i] = Ages(0, int(below[1]) + 1)
        elif split and 2 * rests[split[1]] > len(labels) and not re.search(_SHORTER, split[1]):
            found[i] = ages_named(split[0])
        elif rests and not split and any(map(is_total, words_of(text))):
            found[i] = TOTAL
    starts = [ages.start for ages in found if isinstance(ages, Ages)]
    for i, ages in enumerate(found):
        if ages == TOTAL and _STATISTIC.search(fold(labels[i])):
            found[i] = STATISTIC
        # 100- is the open group in Finland, where 12- is the first group elsewhere.
        dashed = isinstance(ages, Ages) and re.fullmatch(r"(\d+) ?-\D*", fold(labels[i]))
        if dashed and len(starts) > 2 and int(dashed[1]) > max(starts):
            found[i] = Ages(int(dashed[1]), math.inf)
    return found


@lru_cache(maxsize=4096)
def parts_in(cell: str, ages: bool = False) -> tuple[dict[str, str], str]:
    """The sex and year in a header such as `Men 2020`, its age if `ages` is set, and what is left of it."""
    if sex_named(cell):
        return {"sex": cell}, ""
    if is_calendar_year(cell):
        return {"year": cell}, ""
    joined = re.fullmatch(r"([^\W\d_]+)[ _.,]*(\d.*)", cell)
    if joined and sex_named(joined[1]) and isinstance(ages_named(joined[2]), Ages):
        return {"sex": joined[1], "age": joined[2]}, ""
    found: dict[str, str] = {}
    years = [word for word in words_of(cell) if word.isdigit() and is_calendar_year(word)]
    if word := _sex_word(cell):
        found["sex"] = word
    if len(years) == 1 and not names_cohort(cell):
        found["year"] = years[0]
    rest = cell
    for word in found.values():
        alone = list(re.finditer(rf"(?<![^\W\d_]){re.escape(word)}(?![^\W\d_])", rest))
        at = alone[-1].start() if alone else rest.rfind(word)
        rest = rest[:at] + rest[at + len(word) :]
    if ages and (split := split_age(rest)):
        found["age"], rest = split
    if not found:
        return {}, cell
    rest = re.sub(r"\(\s*\)|\b(of|der|de|di|d['’])\s*$", "", rest).strip(" _-.,:;")
    return found, "" if is_total(rest) or part_named(rest) == "sex" else rest


def ages_across(cells: Sequence[str]) -> bool:
    """Whether headers such as `POP_0`, `POP_1` hold ages, and not the numbers of variants or regions."""
    texts = [parts_in(cell, True)[0].get("age", "") for cell in cells]
    groups = {ages for text in texts if isinstance(ages := ages_named(text), Ages)}
    if len(groups) < 3 or 2 * sum(map(bool, texts)) <= len(cells):
        return False
    first = min(group.start for group in groups)
    spelled = any(group.end for group in groups) or any(re.search("age|ye|yr", text) for text in texts)
    return spelled or first == 0 or (first >= 10 and len(groups) > 4)


def sex_titled(texts: Sequence[str]) -> str | None:
    """The one sex that titles or names speak of, if they do not speak of the other or of both."""
    text = re.sub(r"\b(per|je|pro|pour|por|pr)\b\W*[\d ,.]*\w+|isle of man", "", fold(" ".join(texts)))
    found = {sex_named(word) for word in words_of(text) if len(word) > 2} & set(SEXES)
    return found.pop() if len(found) == 1 else None
