"""What headers and labels mean, in English, German, French, Italian and Spanish."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

SEXES = ("female", "male")
TOTAL = "total"
UNKNOWN = "unknown"
MEASURES = ("mx", "qx", "Lx", "lx", "Sx")
"""The life-table functions that define mortality, the one that loses least to rounding first."""

_PLAIN = str.maketrans(
    dict.fromkeys("‐‑‒–—―−", "-")
    | dict.fromkeys("¹²³⁴⁵⁶⁷⁸⁹⁰†‡*\u200b\ufeff\xad", "")
    | {"≥": ">=", "≤": "<="}
)
_FOOTNOTE = re.compile(r"(?<=\S) ?(\[(note )?\w{1,2}\]|\((\d|[a-e])\)| \d\))$")


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """`text` without case, accents, footnote marks, odd dashes or a spreadsheet's guard against dates."""
    if not text.isascii() or "*" in text:
        text = unicodedata.normalize("NFKD", text.translate(_PLAIN))
        text = "".join(c for c in text if not unicodedata.combining(c))
    text = " ".join(text.casefold().split()).removeprefix('="').strip("'\" ")
    return _FOOTNOTE.sub("", text)


def key(text: str) -> str:
    """A header reduced to its letters and digits, so that `Age group` and `age_group` are one."""
    return re.sub(r"[\W_]+", "", fold(text))


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_SEX = _meanings(
    female="f w female females fem woman women girls weiblich frau frauen femme femmes feminin feminins "
    "femmina femmine femminile donna donne mujer mujeres femenino",
    male="m h male males man men boys mannlich maennlich mann manner maenner homme hommes masculin masculins "
    "maschio maschi maschile uomo uomini hombre hombres varon varones masculino",
    total="t total totals all both bothsexes bothsexescombined allsexes persons allpersons sum "
    "insgesamt gesamt zusammen summe ensemble tous totale totali maschiefemmine "
    "ambossexos ambos todos grandtotal",
    unknown="unk unknown notstated unbekannt ohneangabe inconnu nonindicato ignoto desconocido noconsta",
)
_PARTS = _meanings(
    age="age ages x agex agegroup agegroups agegrp ageband ageclass agerange ageyears ageinyears ageinterval "
    "alter altersgruppe altersgruppen altersjahre altersjahr altersklasse vollendetesalter agerevolu "
    "groupedage groupedages classedage tranchedage eta classedieta classidieta fasciadieta edad edades "
    "agereached ageatstart ageatend agecompleted completedage reachedage agelastbirthday ardy "
    "erreichtesalter "
    "edadsimple grupodeedad gruposdeedad grupoquinquenaldeedad",
    year="year years yr time period timeperiod date calendaryear jahr jahre stichtag zeit zeitraum "
    "datum annee annees periode anno periodo ano",
    sex="sex sexes gender geschlecht sexe genre sesso genere sexo genero",
    years_since_arrival="yearssincearrival yearsincearrival yearssincemigration yearssinceimmigration ysm "
    "ysa "
    "timesincearrival timesincemigration yearsofstay yearsofresidence yearsincountry durationofstay "
    "lengthofstay durationofresidence lengthofresidence residenceduration aufenthaltsdauer dureedesejour "
    "dureederesidence anciennetedarrivee duratadelsoggiorno duratadellapresenza anosderesidencia "
    "tiempoderesidencia tempoderesidencia verblijfsduur botid opholdstid vistelsetid",
    group="group",
    region="region regione",
    origin="origin from herkunft origine origen",
    destination="destination to ziel destinazione destino",
)
_AGE_HEADER = re.compile(r"(age|alter|eta|edad)\b(?!-)(?!.*\d)(?! specifi)")
_STAY_HEADER = r"^(years?|time|duration|length) (since|of) (first )?(arriv|(im)?migr|entry|stay|resid)"
_VALUE = "value values obsvalue wert valeur valore valor"
_COUNT = f"{_VALUE} count number persons people anzahl personen nombre effectif numero personas"
_QUANTITIES = {
    "population": f"{_COUNT} population pop bevolkerung bevoelkerung einwohner popolazione poblacion",
    "fertility": f"{_VALUE} asfr fx rate fertility fertilityrate geburtenziffer taux tasso tasa",
    "immigration": f"{_COUNT} immigration immigrants zuzuge immigrati inmigrantes",
    "emigration": f"{_COUNT} rate emigration emigrants fortzuge emigrati emigrantes",
    "net_migration": f"{_COUNT} rate netmigration netmigrations migration saldo solde",
    "moves": f"{_VALUE} rate hazard",
    "mortality": _VALUE,
    "level": _VALUE,
    "profile": f"{_VALUE} weight weights",
    "series": _VALUE,
}
_SYMBOL = re.compile(r"(?<![^\W_])[n15]?_?([mqlspdtea])[ _]?\(?x(?:, ?n)?\)?(?![^\W_])", re.IGNORECASE)
_MEASURE_NAMES = {
    "mx": "death rate|mortality rate|sterberate|sterbeziffer|taux de mortalite|tass[oi] di mortalita"
    "|tasas? de mortalidad",
    "qx": "probabilit(y|ies) of d(ying|eath)|death probabilit|sterbewahrscheinlichkeit"
    "|quotients? de mortalite|probabilita di morte|riesgo de muerte|probabilidad de (muerte|morir)",
    "Lx": "person.?years|durchlebte jahre|annees vecues|anni vissuti|poblacion estacionaria",
    "lx": r"survivors|uberlebende\b|survivants|sopravviventi|supervivientes",
    "Sx": "survival ratio",
}


_SERIES = _meanings(
    deaths="deaths death dx dxt sterbefalle gestorbene deces decessi morti defunciones obitos overledenen "
    "doda dode",
    exposures="exposure exposures exposuretorisk ex ext personyears population pop exposition",
)


def series_named(header: str) -> str | None:
    """`deaths`, `exposures`, `mx` or `qx`."""
    measure = "mx" if key(header) in ("rate", "rates") else measure_named(header)
    return measure if measure in ("mx", "qx") else _SERIES.get(key(header))


def part_named(header: str) -> str | None:
    """The part (`age`, `year`, `sex`, ...) that a column with this header plays."""
    text = fold(header)
    found = _PARTS.get(key(text)) or _PARTS.get(key(re.split(r"[(\[\\/]", text)[0]))
    if not found and re.search(_STAY_HEADER, text.replace("_", " ")):
        return "years_since_arrival"
    return found or ("age" if _AGE_HEADER.match(text) else None)


def names_quantity(header: str, role: str | None = None) -> bool:
    """Whether `header` is a usual name for the values of a table in this role, or in any."""
    words = _QUANTITIES[role] if role else " ".join(_QUANTITIES.values())
    return key(header.split("(")[0]) in words.split()


def measure_named(header: str) -> str | None:
    """The life-table function in a header. `LX` is returned where the case does not tell lx from Lx."""
    if found := _SYMBOL.search(unicodedata.normalize("NFKC", header)):
        letter = found[1]
        if letter in "lL":
            return "LX" if "X" in found[0] else letter + "x"
        return "Sx" if letter in "sS" else letter.lower() + "x"
    text = fold(header)
    return next((name for name, words in _MEASURE_NAMES.items() if re.search(words, text)), None)


def sex_named(label: str) -> str | None:
    """`female`, `male`, `total` or `unknown`."""
    return None if "%" in label else _SEX.get(key(label))


def sexes_named(labels: Sequence[str]) -> list[str | None]:
    """The sex of each label. `M` beside `H` and no `F` is Spanish: mujeres and hombres."""
    keys = [key(label) for label in labels]
    known = _SEX | {"m": "female", "v": "male"} if {"h", "v"} & set(keys) and "f" not in keys else _SEX
    return [known.get(word) for word in keys]


def is_total(label: str) -> bool:
    """Whether a label stands for the sum of the others."""
    return len(label) > 1 and sex_named(label) == TOTAL


Moment = Literal["start", "middle", "end"]


class Year(NamedTuple):
    """A year or the first year of a period, and the day in it if the label gives one."""

    year: int
    moment: Moment | None = None
    length: int = 1


_PERIOD = re.compile(r"(\d{4}) ?(?:[-/_]|to|bis|a) ?(\d{4}|\d\d)")
_YEAR = re.compile(r"(?<!\d)(1[6-9]|2[0-3])\d\d(?!\d)")
_DATE_WORDS = re.compile(
    r"([\d\W_]|\b(t|x|y|yr|year|jahr|annee|anno|ano|mid|st|er|o|de|of|at|on|am|au|al|"
    r"(jan|gen|ene|feb|fev|mar|apr|avr|abr|ma[iyg]|ju[nil]|giu|lug|aug|aou|ago|se[pt]|o[ckt]t|nov|d[ei][cz])"
    r"[a-z]{0,7})\b)*"
)


@lru_cache(maxsize=4096)
def year_named(label: str) -> Year | None:
    """The year in `2020`, `2020-2025`, `2022/24`, `31.12.2019` or `1 de enero de 2020`."""
    text = fold(label)
    if plain := re.fullmatch(r"(-?\d{1,6})([.,]0+)?", text):
        return None if plain[2] and len(plain[2]) == 4 else Year(int(plain[1]))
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
    if 31 in numbers and (12 in numbers or re.search("de[cz]|dic", rest)):
        moment = "end"
    elif numbers == [1, 1] or re.search(r"\b(jan|gen|ene)", rest):
        moment = "start"
    elif numbers or "mid" in rest:
        moment = "middle"
    return Year(int(found[0][0]), moment)


def is_calendar_year(label: str) -> bool:
    """Whether a label with no header to vouch for it looks like a year, a period or a date."""
    found = year_named(label)
    return found is not None and 1600 <= found.year < 2400
