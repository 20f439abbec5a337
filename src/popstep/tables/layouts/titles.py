"""What a table's titles and footers say about its values."""

import re
from collections.abc import Sequence

from popstep.tables.cells.phrases import unit_in
from popstep.tables.cells.words import fold
from popstep.tables.cells.years import Moment
from popstep.tables.records import Conventions

_BY_COHORT = (
    r"cohort (life table|mortality|fertility|rates)|(kohorten|generationen)sterbet|(de|par) generation"
)
_MOMENTS: dict[Moment, str] = {
    "end": r"\b(at|on|of|am|zum|au|al|a|em|op|per|den|stichtag) (31[./]? ?(st )?(de )?(12\b|de[cz]|dic)"
    r"|dec(ember|\.)? 31|12[-/]31\b)|(vaesto|population) 31\.12\."
    r"|^at (the )?(end of|year.?end|(utgangen|slutet) av)",
    "middle": r"mid-year|\bjuly 1\b|\b1(st)? july|\b30 june|\bjune 30",
    "start": r"^at (0?1(st)?[./]? ?(0?1\b|jan)|january 1\b)",
}


def moment_in(text: str) -> Moment | None:
    """The day of its year to which a text says that a population refers."""
    return next((moment for moment, words in _MOMENTS.items() if re.search(words, fold(text))), None)


def conventions_of(titles: Sequence[str], footers: str = "") -> Conventions:
    """A column's own header beats the titles."""
    title = " ".join(titles)
    return Conventions(
        unit=lambda column, counts: unit_in(column, counts) or unit_in(title, counts) or 1.0,
        moment=moment_in(title),
        by_cohort=bool(re.search(_BY_COHORT, fold(title))) and "period" not in fold(title),
        dash_is_zero=bool(re.search("destatis|genesis|statistisches", fold(title + footers))),
    )
