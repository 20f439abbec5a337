"""What headers and labels mean, in English, German, Dutch, the Nordic and four Romance languages."""

import html
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache

from popstep.tables.cells.languages import PART_WORDS, SEX_WORDS, VALUE_WORDS

SEXES = ("female", "male")
TOTAL = "total"
UNKNOWN = "unknown"
MEASURES = ("mx", "qx", "Lx", "lx", "Sx")
"""The life-table functions that define mortality, the one that loses least to rounding first."""

_PLAIN = str.maketrans(
    dict.fromkeys("‐‑‒–—―−～〜", "-")
    | dict.fromkeys("¹²³⁴⁵⁶⁷⁸⁹⁰†‡*\u200b\ufeff\xad", "")
    | {
        "≥": ">=",
        "≤": "<=",
        "ø": "o",
        "Ø": "o",
        "æ": "ae",
        "Æ": "ae",
        "ð": "d",
        "ł": "l",
        "ı": "i",
        "þ": "th",
    }
)
_FOOTNOTE = re.compile(r"(?<=\S) ?(\[(note )?\w{1,2}\]|\((\d|[a-e])\)| \d\))$")


def _mended(damaged: re.Match[str]) -> str:
    """The known word that lost an accented letter, as `m\ufffdnnlich` has."""
    words = (damaged[0].casefold().replace("\ufffd", letter) for letter in "aoeunic")
    known = (*_SEX, *_PARTS, "jahrige", "jahrigen", "uber", "mas", "anos", "aldre", "revolu")
    return next((word for word in words if word in known), damaged[0])


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """`text` without case, accents, footnote marks, odd dashes or a spreadsheet's guard against dates."""
    if "Ã" in text or "ï¿½" in text:
        with suppress(UnicodeError):  # UTF-8 that was once read as a Western code page
            text = text.encode("cp1252").decode()
    if "&" in text and ";" in text:
        text = html.unescape(text)
    if "\ufffd" in text:
        text = re.sub(r"[^\W\d_]*\ufffd[^\W\d_]*", _mended, text)
    if not text.isascii() or "*" in text:
        text = unicodedata.normalize("NFKD", text.translate(_PLAIN))
        text = "".join(c for c in text if not unicodedata.combining(c))
    text = " ".join(text.casefold().split()).removeprefix('="').strip("'\" ")
    return _FOOTNOTE.sub("", text)


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A header reduced to its letters and digits, so that `Age group` and `age_group` are one."""
    return re.sub(r"[\W_]+", "", fold(text))


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_SEX = _meanings(
    female="f w female females fem woman women girls weiblich frau frauen femme femmes feminin feminins "
    "femmina femmine femminile donna donne mujer mujeres femenino "
    "weibliche weibliches weiblichen filles mulher mulheres feminino vrouw vrouwen vrouwelijk "
    "kvinna kvinnor kvinne kvinner kvinde kvinder nainen naiset kona konur",
    male="m h male males man men boys mannlich maennlich mann manner maenner homme hommes masculin masculins "
    "maschio maschi maschile uomo uomini hombre hombres varon varones masculino "
    "mannliche mannliches mannlichen garcons homem homens mannen mannelijk mand maend menn mies miehet karl "
    "karlar",
    total="t total totals all both bothsexes bothsexescombined allsexes persons allpersons sum "
    "insgesamt gesamt zusammen summe ensemble tous totale totali maschiefemmine "
    "ambossexos ambos ambas todos todas toutes tutti tutte "
    "grandtotal mf hm btsx totalsex totalsexes allgenders beidegeschlechter "
    "lesdeuxsexes deuxsexes "
    "ambosossexos totaal mannenenvrouwen totalt ialt samtliga samtals alls alle yhteensa badakonen "
    "beggekjonn",
    unknown="unk unknown notstated unbekannt ohneangabe inconnu nonindicato ignoto desconocido noconsta "
    "unspecified notspecified notreported notknown "
    "notavailable datanotavailable ns keineangabe nondeclare nonprecise noespecificado nodeclarado ignorado "
    "ignorada desconhecido desconhecida naodeclarada onbekend okand uppgiftsaknas ukjent uoppgitt ukendt "
    "uoplyst "
    "tuntematon othekkt",
)
_PARTS = _meanings(
    age="age ages x agex agegroup agegroups agegrp ageband ageclass agerange ageyears ageinyears ageinterval "
    "alter altersgruppe altersgruppen altersjahre altersjahr altersklasse vollendetesalter agerevolu "
    "groupedage groupedages classedage tranchedage eta classedieta classidieta fasciadieta edad edades "
    "agereached ageatstart ageatend agecompleted completedage reachedage agelastbirthday ardy "
    "erreichtesalter "
    "edadsimple grupodeedad gruposdeedad grupoquinquenaldeedad idade idades grupoetario gruposetarios "
    "grupodeidade "
    "gruposdeidade faixaetaria leeftijd leeftijdsgroep leeftijdsklasse alder aldersgrupp aldersgruppe "
    "aldersklass "
    "modersalder modernsalder morsalder ika ikaryhma ikaluokka aidinika aldur aldursflokkur",
    year="year years yr time period timeperiod date calendaryear jahr jahre stichtag zeit zeitraum "
    "datum annee annees periode anno periodo ano refdate referenceperiod jaar perioden ar tid vuosi timi "
    "kvartal",
    sex="sex sexes gender geschlecht sexe genre sesso genere sexo genero geslacht kon kjonn sukupuoli kyn",
    cohort="cohort birthcohort yearofbirth birthyear generation kohorte geburtsjahr geburtsjahrgang "
    "jahrgang "
    "anneedenaissance cohorte generacion anodenacimiento annodinascita generazione coorte anodenascimento "
    "geracao "
    "geboortejaar geboortegeneratie fodelsear fodselsar kohort syntymavuosi faedingarar",
    years_since_arrival="yearssincearrival yearsincearrival yearssincemigration yearssinceimmigration ysm "
    "ysa "
    "duration stay timesincearrival timesincemigration yearsofstay yearsofresidence yearsincountry "
    "durationofstay "
    "lengthofstay durationofresidence lengthofresidence residenceduration aufenthaltsdauer dureedesejour "
    "dureederesidence anciennetedarrivee duratadelsoggiorno duratadellapresenza anosderesidencia "
    "tiempoderesidencia tempoderesidencia verblijfsduur botid opholdstid vistelsetid",
    group="group",
    region="region regione",
    origin="origin from herkunft origine origen",
    destination="destination to ziel destinazione destino",
)
_SEX |= {key(word): sex for word, sex in _meanings(**SEX_WORDS).items()}
_PARTS |= {key(word): part for word, part in _meanings(**PART_WORDS).items()}
_AGE_HEADER = re.compile(r"(age|alter|eta|edad|idade|leeftijd|alder|ika|aldur)\b(?!-)(?!.*\d)(?! specifi)")
_ASIDES = re.compile(r"(?<=group|class)( \d\d?)+$| (op|per|am|au|at|on) (1|31)\W.*")
_COMPANIONS = re.compile(
    r"(?<![^\W_])(cd|txt?|of|the|mother'?s?|maternal|single|years?|yrs?|label|name)(?![^\W_])"
)
_AXES = ("age", "sex", "year")
_GLUED = re.compile(r"([A-Z][a-z]+)(V\d*|Cd|Lang|Kurz|Dat|Jahr|Label|Text|Name|Desc)+")
_LEGEND = re.compile(r"([^\W\d]+)\W+\d ?[-=:]")
"""A header that explains its codes: `Sex (1 = male, 2 = female)`."""
_UNCERTAINTY = r"margin of error|standard error|confidence|marge d'erreur|standardfehler"
_STAY_HEADER = r"^(years?|time|duration|length) (since|of) (first )?(arriv|(im)?migr|entry|stay|resid)"
_VALUE = "value values obsvalue wert valeur valore valor waarde varde vaerdi verdi arvo indhold "
_VALUE += VALUE_WORDS
_COUNT = f"{_VALUE} count number persons people anz anzahl personen nombre effectif numero personas"
_COUNT += " pessoas aantal antal antall personer"
_QUANTITIES = {
    "population": f"{_COUNT} population pop bevolkerung bevoelkerung einwohner popolazione poblacion "
    "populacao bevolking folkmangd befolkning folketal folkemengde vaesto mannfjoldi",
    "fertility": f"{_VALUE} asfr fx rate fertility fertilityrate geburtenziffer taux tasso tasa",
    "immigration": f"{_COUNT} immigration immigrants zuzuge immigrati inmigrantes arrivals inflow imigrantes "
    "immigratie invandringar indvandring innvandring",
    "emigration": f"{_COUNT} rate emigration emigrants fortzuge emigrati emigrantes departures outflow "
    "emigratie utvandringar udvandring utvandring",
    "net_migration": f"{_COUNT} rate net netto netmigration netmigrations migration saldo solde",
    "moves": f"{_VALUE} rate hazard",
    "mortality": _VALUE,
    "level": _VALUE,
    "profile": f"{_VALUE} weight weights",
    "series": _VALUE,
}
_SYMBOL = re.compile(r"(?<![^\W_])[n15]?_?([mqlspdtea])[ _]?\(?x(?:, ?n)?\)?(?![^\W_])", re.IGNORECASE)
_MEASURE_NAMES = {
    "mx": "death rate|^crude rate$|mortality rate|sterberate|sterbeziffer|taux de mortalite"
    "|tass[oi] di mortalita"
    "|ta[sx]as? (centra\\w+ |especificas? )?de mortalidad|sterftecijfer|dodstal|dodsrate",
    "qx": "probabilit(y|ies) of d(ying|eath)|death probabilit|sterbewahrscheinlichkeit"
    "|quotients? de mortalite|probabilita di morte|riesgo de muerte|probabilidad de (muerte|morir)"
    "|probabilidades? de morte|quocientes? de mortalidade|sterftekans|dodsrisk|dodssannsynlighet"
    "|dodshyppighed"
    "|dodssandsynlighed|kuolemanvaara|danarlikur",
    "Lx": "person.?years|durchlebte jahre|annees vecues|anni vissuti|poblacion estacionaria",
    "lx": r"survivors|uberlebende\b|survivants|sopravviventi|supervivientes|sobreviventes|levenden"
    r"|kvarlevande|overlevende|elossa olevat|eftirlifend",
    "Sx": "survival ratio",
    "ex": "life expectancy|lebenserwartung|esperance de vie|speranza di vita|esperan[zc]a de vida"
    "|levensverwachting"
    "|medellivslangd|middellevetid|levealder|elinajanodote",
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


@lru_cache(maxsize=4096)
def part_named(header: str) -> str | None:
    """The part (`age`, `year`, `sex`, ...) that a column with this header plays."""
    text = fold(header)
    if text == "ar" and header.isascii():  # a place's code, and not the Nordic word for a year
        return None
    found = _PARTS.get(key(text)) or _PARTS.get(key(re.split(r"[(\[\\/]", text)[0]))
    if (
        not found
        and (bare := _PARTS.get(key(_COMPANIONS.sub("", text)))) in ("age", "sex")
        and "x" not in text.split()
    ):
        return bare
    if not found and (glued := _GLUED.fullmatch(header)) and _PARTS.get(key(glued[1])) in _AXES:
        return _PARTS[key(glued[1])]
    if not found and (legend := _LEGEND.match(text)) and _PARTS.get(legend[1]) == "sex":
        return "sex"
    if not found and re.search(_STAY_HEADER, text.replace("_", " ")):
        return "years_since_arrival"
    return found or ("age" if _AGE_HEADER.match(_ASIDES.sub("", text)) else None)


def names_quantity(header: str, role: str | None = None) -> bool:
    """Whether `header` is a usual name for the values of a table in this role, or in any."""
    words = _QUANTITIES[role] if role else " ".join(_QUANTITIES.values())
    return key(header.split("(")[0]) in words.split()


@lru_cache(maxsize=4096)
def measure_named(header: str) -> str | None:
    """The life-table function in a header. `LX` is returned where the case does not tell lx from Lx."""
    if re.search(_UNCERTAINTY, fold(header)):
        return None
    if found := _SYMBOL.search(unicodedata.normalize("NFKC", header)):
        letter = found[1]
        if letter in "lL":
            return "LX" if "X" in found[0] else letter + "x"
        return "Sx" if letter in "sS" else letter.lower() + "x"
    return next(iter(measures_titled(header)), None)


def measures_titled(title: str) -> list[str]:
    """The life-table functions that a title names in words."""
    return [name for name, words in _MEASURE_NAMES.items() if re.search(words, fold(title))]


def sex_named(label: str) -> str | None:
    """`female`, `male`, `total` or `unknown`."""
    if label.casefold() == "nő":  # Hungarian, and no "no"
        return "female"
    return None if "%" in label else _SEX.get(key(label))


def is_total(label: str) -> bool:
    """Whether a label stands for the sum of the others."""
    is_word = len(label) > 1 or not label.isascii()
    return is_word and sex_named(label) == TOTAL and key(label) not in ("mf", "hm", "alls", "alle")
