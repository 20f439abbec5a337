"""Finding a country by one of its names or codes, which the package countryinfo knows."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache

from popstep._errors import InputError, suggest
from popstep.tables.cells.words import fold, key

FIRST_REGION = 900
"""The UN's codes from here on are those of regions and other groups of countries."""
# Kosovo has no ISO code, and is not in countryinfo. These are the customary ones, with the UN's number.
_KOSOVO = 412, ["Kosovo", "XK", "XKX"]
_WRITTEN_OUT = {"the": "", "&": "and", "st": "saint", "dem": "democratic", "rep": "republic"}


@cache
def _names() -> dict[int, list[str]]:
    """By ISO number, which is the UN's code: a country's English name, its two ISO codes, and others."""
    from countryinfo import all_countries

    names = defaultdict(list, [_KOSOVO])
    for country in all_countries():
        facts = country.info()
        if number := facts.get("ISO", {}).get("numeric"):
            others = [facts.get("nativeName"), *(facts.get("translations") or {}).values()]
            codes = [facts["ISO"]["alpha2"], facts["ISO"]["alpha3"]]
            names[int(number)] += filter(None, [facts["name"], *codes, *country.alt_spellings(), *others])
    return dict(names)


@cache
def _spelling(name: str) -> str:
    """A name without its case, accents, marks and `the`, and with its short words written out."""
    return key(re.sub(r"\w+|&", lambda word: _WRITTEN_OUT.get(word[0], word[0]), fold(name)))


@cache
def _codes() -> dict[str, set[int]]:
    codes = defaultdict(set)
    for code, names in _names().items():
        for name in filter(None, map(_spelling, [*names, str(code), f"{code:03}"])):
            codes[name].add(code)
    return dict(codes)


def code_of(name: str) -> int | None:
    """The number of the one country that a name or code stands for, if there is one."""
    codes = _codes().get(_spelling(name), set())
    return next(iter(codes)) if len(codes) == 1 else None


def countries_in(text: str) -> set[int]:
    """Those that a title or a file's name spells out, or gives by three capitals."""
    words = re.findall(r"[^\W\d_]+", text)
    phrases = [" ".join(words[first : first + n]) for n in (1, 2, 3, 4) for first in range(len(words))]
    named = [phrase for phrase in phrases if len(_spelling(phrase)) > 3 or re.fullmatch("[A-Z]{3}", phrase)]
    return {code for phrase in named if (code := code_of(phrase))}


def name_of(code: int) -> str:
    """A country's usual English name."""
    return _names()[code][0]


def written_like(code: int, example: str) -> str:
    """A country in the form that `example` has: a number, two letters, three letters or a name."""
    name, two, three, *_ = _names()[code]
    return str(code) if example.isdecimal() else {2: two, 3: three}.get(len(example), name)


def find_country(asked: str, places: Mapping[int, str], tell: Callable[[str], object]) -> int:
    """The code, among those of `places`, that a name, a number or an ISO code stands for.

    The UN's own names come first, and a country before a region. `tell` hears of the other meanings.
    """
    wanted = _spelling(asked)
    own = [
        code
        for code, name in places.items()
        if wanted and wanted in (_spelling(name), _spelling(name.split("(")[0]), str(code), f"{code:03}")
    ]
    own.sort(key=lambda code: (code >= FIRST_REGION, _spelling(places[code]) != wanted))
    found = own[0] if own else code_of(asked)
    if found is None or found not in places:
        holding = [f"'{name}'" for name in places.values() if len(wanted) > 3 and wanted in _spelling(name)]
        near = suggest(asked, sorted(places.values()))
        hint = f"Did you mean {' or '.join(holding[:5])}?" if holding else near
        raise InputError(f"The UN's files have no country '{asked}'. {hint}")
    # ISO writes "Congo, Democratic Republic of the": the part before the comma is what people say.
    namesakes = [
        code
        for code in places
        if any("," in name and _spelling(name.split(",")[0]) == wanted for name in _names().get(code, ()))
    ]
    for other in dict.fromkeys([*own, *namesakes]):
        if places[other] != places[found]:
            kind = "the region " if other >= FIRST_REGION else ""
            tell(f"'{asked}' is taken as {places[found]}. For {kind}{places[other]}, ask for {other}.")
    return found
