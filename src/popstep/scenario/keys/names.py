"""The names that users give to streams, profiles, ratios and groups: a slip in one makes another."""

import re
from collections.abc import Iterator
from itertools import combinations

from popstep.results.inputs import Keys
from popstep.scenario.keys import schema

_HOST = "immigrant"


def names_in(keys: Keys) -> dict[str, tuple[str, str]]:
    """The kind and the name of each, by its dotted key. `keys` need not be valid."""

    def under(*path: str) -> list[str]:
        found: object = keys
        for part in path:
            found = found.get(part) if isinstance(found, dict) else None
        return list(map(str, found)) if isinstance(found, dict | list) else []

    places = {f"{section}.streams": "stream" for section in schema.MIGRATIONS}
    places |= {"profiles": "profile", "ratios": "ratio", "groups.names": "group"}
    return {
        f"{place}.{name}": (kind, name) for place, kind in places.items() for name in under(*place.split("."))
    }


def near_names(settings: schema.Settings, keys: Keys, before_sweeps: Keys) -> Iterator[tuple[str, str]]:
    """Each key with its doubt. A name that a change or a sweep adds may lie further from the other."""
    names = names_in(keys)
    added = {*settings.added, *(names.keys() - names_in(before_sweeps).keys())}
    in_order = sorted(names.items(), key=lambda item: item[0] in added)
    for (old_key, (kind, old)), (key, (other_kind, new)) in combinations(in_order, 2):
        if kind == other_kind and _is_near(old, new, widely=key in added and old_key not in added):
            place = "groups.names" if kind == "group" else key
            yield place, f"'{new}' is a {kind} of its own, beside '{old}'. Did you mean '{old}'?"
    groups = settings.groups
    if groups.names and _HOST not in groups.names and groups.foreign_born is None:
        for name in groups.names:
            if _is_near(_HOST, name, widely=False):
                yield (
                    "groups.names",
                    f"'{name}' is not '{_HOST}', so migrants join the first group, and nobody counts as "
                    f"foreign-born. Did you mean '{_HOST}'? If not, set groups.foreign_born.",
                )


def _is_near(one: str, other: str, widely: bool) -> bool:
    """Names that differ only in a number or a short tag, as `pupils_f` and `pupils_m` do, are meant to."""
    if one == other:
        return False
    words = [re.findall(r"[^\W\d_]+|\d+", name.casefold()) for name in (one, other)]
    if "".join(words[0]) == "".join(words[1]):
        return True
    if all(len(word) <= 2 or word.isdigit() for word in set(words[0]) ^ set(words[1])):
        return False
    shortest = min(len(one), len(other))
    allowed = (shortest >= 5) + (widely and (shortest >= 7 or 3 <= shortest < 5))
    return abs(len(one) - len(other)) <= allowed and _edits(one.casefold(), other.casefold()) <= allowed


def _edits(one: str, other: str) -> int:
    """The fewest letters to add, drop, change or swap with the next, to make one word of the other."""
    rows = [list(range(len(other) + 1))]
    for i, letter in enumerate(one, 1):
        row = [i]
        for j, wanted in enumerate(other, 1):
            ways = [rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != wanted)]
            if i > 1 and j > 1 and one[i - 2 : i] == other[j - 2 : j][::-1]:
                ways.append(rows[-2][j - 2] + 1)
            row.append(min(ways))
        rows.append(row)
    return rows[-1][-1]
