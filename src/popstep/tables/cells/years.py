"""The year, and the day in it, that a label or a title gives."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from popstep.tables.cells.words import fold

Moment = Literal["start", "middle", "end"]


class Year(NamedTuple):
    """A year or the first year of a period, and the day in it if the label gives one."""

    year: int
    moment: Moment | None = None
    length: int = 0
    """The years that a period spans."""
    is_part: bool = False
    """Whether this is a quarter or a month, which can date a population but not a year's events."""


_PERIOD = re.compile(r"(\d{4}) ?(?:[-/_]|to|bis|a) ?(\d{4}|\d\d)")
_YEAR = re.compile(r"(?<!\d)(1[6-9]|2[0-3])\d\d(?!\d)")
_MONTH = (
    r"(?:jan(?:uar[iy]?|vier|eiro|ner)?|gen(?:naio)?|ene(?:ro)?|fe[bv](?:[rbe][a-z]+)?|mar(?:ch|s|z|zo|co|ts)?|maart"
    r"|a[pvb]r(?:ile?)?|ma[ijy]o?|mag(?:gio)?|mei|ju[nl](?:[eiy]|[ih]o)?|juin|juil(?:let)?|giu(?:gno)?|lug(?:lio)?"
    r"|aug(?:ust[a-z]*)?|aout?|ago(?:sto)?|se[pt]t?(?:i?embe?r[eo]?)?|o[ckut]t(?:[ou]be?r[eo]?)?|nov(?:i?embe?r[eo]?)?"
    r"|d[ei][csz](?:i?embe?r[eo]?)?)"
)
_DATE = re.compile(
    rf"(?<![\w.,-])(?:\d\d?[./-] ?\d\d?[./-] ?|\d\d?(?:\.|st|er|o)? (?:de )?{_MONTH}\.? (?:de )?"
    rf"|{_MONTH} \d\d?,? |mid[- ])?"
    r"(?P<year>(?:1[89]|2[01])\d\d)(?:-\d\d-\d\d)?(?![\w]|[.,]\d)"
)
_PUBLISHED = re.compile(
    r"\d:\d\d|^\W*(date|datum|fecha|data)\b|export|print|retriev|access|abgerufen|releas|updat|modified|publi|extract|creat|generated|download|revis|based|basis|source|quelle|fuente|fonte|bron"
    r"|stand\b|©|copyright|\(from|census|zensus|recensement|\d{4} ?[-/] ?\d\d(\d\d)?(?![-/\d])"
)
_DATE_WORDS = re.compile(
    r"([\d\W_]|\b(t|x|y|yr|year|jahr|annee|anno|ano|mid|st|er|o|de|of|at|on|am|au|al|jaar|ar|vuosi|jj|"
    rf"{_MONTH})\b|[年月日]|現在|{fold('년')})*"
)


@lru_cache(maxsize=4096)
def year_named(label: str) -> Year | None:
    """The year in `2020`, `2020-2025`, `2022/24`, `31.12.2019` or `1 de enero de 2020`."""
    if len(label) > 200:
        return None
    text = re.sub(r" \[yr\d{4}\]$| ?\([pr]\)$", "", fold(label))
    if plain := re.fullmatch(r"(-?\d{1,6})([.,]0+)?", text):
        return None if plain[2] and len(plain[2]) == 4 else Year(int(plain[1]))
    if part := re.fullmatch(r"(\d{4})[- ]?(?:[qkt]|kw0?)([1-4])|(\d{4})[- ]?mm?(0[1-9]|1[0-2])", text):
        return Year(
            int(part[1] or part[3]), "start" if int(part[2] or part[4]) == 1 else "middle", is_part=True
        )
    text = text.removesuffix("jj00")  # the Dutch code for a whole year
    if period := _PERIOD.fullmatch(text):
        last = int(period[1][: 4 - len(period[2])] + period[2])
        return Year(int(period[1]), None, max(last - int(period[1]), 1))
    found = list(_YEAR.finditer(text))
    rest = re.sub(r"t?\d\d:\d\d(:\d\d)?z?", "", _YEAR.sub(" ", text))
    if len(found) != 1 or not _DATE_WORDS.fullmatch(re.sub(r"\d+", " ", rest)):
        return None
    numbers = [int(number) for number in re.findall(r"\d+", rest)]
    if len(numbers) > 2 or any(not 1 <= number <= 31 for number in numbers):
        return None
    moment: Moment | None = None
    if 31 in numbers and (12 in numbers or re.search("de[csz]|dic", rest)):
        moment = "end"
    elif numbers == [1, 1] or re.search(r"\b(jan|gen|ene)", rest):
        moment = "start"
    elif numbers or "mid" in rest:
        moment = "middle"
    return Year(int(found[0][0]), moment)


def is_calendar_year(label: str) -> bool:
    """Whether a label with no header to vouch for it looks like a year, a period or a date."""
    found = year_named(label)
    is_code = label.isdigit() and label[0] == "0"
    return found is not None and 1600 <= found.year < 2400 and not is_code


def dated_in(titles: Iterable[str]) -> str | None:
    """The one date or year that a table's titles give for its figures, written as a label."""
    found = set()
    for title in map(fold, titles):
        if _PUBLISHED.search(title):
            continue
        for span in _DATE.finditer(title):
            if date := year_named(span[0].replace(",", " ")) or year_named(span["year"]):
                found.add(date)
    if len({date.year for date in found}) != 1:
        return None
    date = max(found, key=lambda date: date.moment or "")
    return {"start": "1.1.", "middle": "mid-", "end": "31.12.", None: ""}[date.moment] + str(date.year)
