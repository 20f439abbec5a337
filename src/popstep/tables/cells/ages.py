"""The ages that a label such as `20 to 24 years`, `unter 1 Jahr` or `Y_GE100` stands for."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from popstep.tables.cells.words import TOTAL, UNKNOWN, fold, key, sex_named

MAX_AGE = 200
REST = "rest"
"""An open group that starts wherever the other ages end."""
BIRTH = "birth"
"""Those born during the year, in a table by age at its start."""


class Ages(NamedTuple):
    """Ages from `start` up to but not including `end`, which is None for a bare number."""

    start: int
    end: float | None

    def __str__(self) -> str:
        if self.start < 0:
            return BIRTH
        if self.end == math.inf:
            return f"{self.start}+"
        if self.end is None or self.end == self.start + 1:
            return str(self.start)
        return f"{self.start}-{self.end - 1:g}"


_FILLER = re.compile(
    r"(?<![a-z])(years?|yrs?|y|aged?|ages|old|of|from|x|jahr|jahren?|j|-?jahrigen?|-?jaehrigen?|alter|von|ans?|"
    r"ann[oi]|anos?|eta|edad|de|da|di|d'|entre|jaar|jarigen?|leeftijd|van|ar|ars|ara|arige?|aringar|"
    r"idade|vuotta|vuotiaat|v|que|dan|than|anys?|let|rok[uyi]?|lata?|eves|ev|ani|aastat|tahun)"
    r"(?![a-z])\.?|" + fold("[歳才岁歲]|세|лет|года?")
)
_OVER = (
    r"(?:\+|plus|(?:and|or|&|und|oder|u\.|et|ou|e|o|of|en|och|og|eller|ja|eda)? ?"
    r"(?:over|older|above|more|up|upwards|mehr|alter|aelter|daruber|plus|piu'?|oltre|mas|"
    r"mais|ouder|meer|aldre|aeldre|eldre|eldri|derover|daruover|darover|mer|yli|以上"
    rf"|{fold('이상')}|及以上|a vice|i wiecej|i mes|si peste|ja vanemad|и старше|и более|es (tobb|idosebb)))"
)
_FORMS: list[tuple[str, Callable[..., tuple[int, float | None]]]] = [
    (r"(\d+)(?:[.,]0+)?", lambda a: (a, None)),
    (
        r"(\d+) ?(?:-|to|bis|a|-? ?bis) ?(?:unter|under|less|moins|meno|menos|<) ?(\d+)",
        lambda a, b: (a, b),
    ),
    (r"(\d+) tot (\d+)", lambda a, b: (a, b)),
    (r"\[ ?(\d+) ?[,;-] ?(\d+) ?[)\[]", lambda a, b: (a, b)),
    (
        r"\[? ?(\d+) ?(?:-+|~|\.\.+|to|bis|- bis|a|al|t|et|az|do|through|tot en met|t/m|till?| ) ?(\d+) ?\]?",
        lambda a, b: (a, b + 1),
    ),
    (rf"(\d+) ?{_OVER}|\[(\d+), ?inf\)", lambda a: (a, math.inf)),
    (r"(?:>=|ge|ab|od|\+) ?(\d+)", lambda a: (a, math.inf)),
    (r"(?:>|gt|over|above|more|uber|plus|oltre|piu|mas|mais|ouder|yli) ?(\d+)", lambda a: (a + 1, math.inf)),
    (
        r"(?:<|lt|under|below|less|younger|unter|moins|meno|menos|menore?s?|jonger|yngre|alle|tot) ?(\d+)",
        lambda a: (0, a),
    ),
    (r"(\d+) ?(?:未満|" + fold("미만") + ")", lambda a: (0, a)),
    (r"(?:<=|le|up to|bis|jusqu'a|fino a|hasta|ate) ?(\d+)", lambda a: (0, a + 1)),
    (
        r"(\d+) ?(?:-|(?:and|or|und|et|ou|e|o|och|og|eller)? ?(?:under|less|younger|junger|moins|meno|menos"
        r"|jonger|yngre))",
        lambda a: (0, a + 1),
    ),
]
_ASIDE = re.compile(r"\(([^(),;]+)\)|(\D{0,4}\d[^(]*) \(\D{8,}\d[^)]*\)")
"""An age in brackets, or one that the brackets after it spell out."""
_FOOTNOTED = re.compile(r"(.*(?:[a-z+]|\D\d\d) |.*[a-z]{3})[1-9]")
_ALL_AGES = re.compile(
    r"(total|insgesamt|zusammen|summe|ensemble|totale?)\D*|all ages|alle alter\w*|tous (les )?ages"
    r"|tutte le eta|todas las edades|todas as idades|alle leeftijden|alle aldre|alla aldrar|(totaal"
    r"|totalt)\D*"
    r"|(alder|age|alter|leeftijd)\W+(i alt|total|insgesamt|totaal)|_t"
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?[-/. ]+[a-z]{3,9}\.?([-/. ]+\d+)?|[a-z]{3,9}[-/. ]+\d+|[34]\d{4}"
    r"|\d\d?/\d\d?"
)
_MONTH = re.compile(r"\b(jan|gen|ene|apr|avr|abr|ma[iyg]|se[pt]|o[ckt]t)")


@lru_cache(maxsize=4096)
def ages_named(label: str) -> Ages | str | None:
    """The ages of a label; or `total`, `unknown`, `rest` or `birth`; or None if it is no age."""
    if len(label) > 60:
        return None
    if marked := _ASIDE.fullmatch(label):
        return ages_named(marked[1] or marked[2])
    if label.isascii() and label.isdigit():
        return Ages(int(label), None) if int(label) <= MAX_AGE else None
    text = re.sub(r"^\.+(?=.*[a-z])", "", fold(label))  # dots indent the US Census Bureau's labels
    if _ALL_AGES.fullmatch(text) or ((len(text) > 1 or not text.isascii()) and sex_named(text) == TOTAL):
        return TOTAL
    if sex_named(re.sub(r"\b(age|alter|eta|edad|idade|leeftijd|alder|ika)\b", "", text)) == UNKNOWN:
        return UNKNOWN
    if key(text) in ("birth", "births", "atbirth", "naissance", "geburt", "nacimiento", "nascita"):
        return BIRTH
    if key(text) in ("yopen", "openended", "openendedageclass", "openagegroup"):
        return REST
    if re.fullmatch(
        r"(in (the )?)?(1st|first) year( of life)?|(under|less than) one( year)?|infants?|a 1\. ari", text
    ):
        return Ages(0, 1)
    if not re.search(r"\d", text):
        return None
    return _bounds(text) or _before_footnote(text)


def _before_footnote(text: str) -> Ages | str | None:
    """`Under 20 1` and `All ages1` end in the number of a footnote."""
    found = ages_named(noted[1].strip()) if (noted := _FOOTNOTED.fullmatch(text)) else None
    is_group = isinstance(found, Ages) and found.end is not None
    return found if is_group or (found == TOTAL and "ages" in text) else None


def _bounds(text: str) -> Ages | None:
    text = " ".join(
        _FILLER.sub(" ", text.replace("_", " ").replace("und alter", "+").replace("oder alter", "+")).split()
    )
    for pattern, bounds in _FORMS:
        if found := re.fullmatch(pattern, text):
            start, end = bounds(*(int(number) for number in found.groups() if number))
            fits = start <= MAX_AGE and (end is None or end == math.inf or start < end <= 1000)
            return Ages(start, math.inf if end and end > MAX_AGE else end) if fits else None
    return None


def looks_like_date(label: str) -> bool:
    """Whether a spreadsheet may have made this out of an age group such as `5-9` or `10-14`."""
    text = fold(label)
    return bool(_DATE.fullmatch(text)) and (not re.search("[a-su-z]", text) or bool(_MONTH.search(text)))


_DEFINITIONS = {
    "reached": r"^(reach|ardy)$|age reached|reached age|age atteint|erreichtes alter|eta raggiunta"
    r"|edad alcanzada"
    r"|difference de millesime|geburtsjahrmethode|age (at|on) (the )?(end of (the )?year|31 dec)"
    r"|leeftijd op 31 dec|alder (vid|ved) arets (slut|udgang)",
    "at_start": r"age at (the )?(start|beginning)|age (en|au) debut d|alter (am|zu) jahres(anfang|beginn)",
    "completed": r"^complet$|completed (age|years)|age completed|age (at )?last birthday|age revolu"
    r"|annees revolues"
    r"|vollendete[sn] alter|anni compiuti|eta compiuta|anos cumplidos",
}


def definition_named(text: str) -> str | None:
    """How ages are counted, if a header, a label or a title names exactly one way."""
    words = fold(text).replace("_", " ")
    found = [name for name, pattern in _DEFINITIONS.items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 else None
