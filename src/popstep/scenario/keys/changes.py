"""What `--set`, `load` and `replace` do to a scenario's keys, beyond setting them."""

from collections.abc import Mapping
from pathlib import Path

from popstep._errors import suggest, warn
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import Keys, change, normalise, plain
from popstep.scenario.keys.ends import with_ends_of
from popstep.scenario.keys.names import names_in
from popstep.scenario.keys.validation import section_at

_BAKED_IN = {
    *("fit", "mean_age", "growth_rate", "foreign_born", "descendants", "open_age", "ages", "graduation"),
    *schema.TableSource.model_fields,
}
"""The keys whose work a result holds in its tables, as it does that of `population.total` and of a sweep."""
_DOTTED = ("sweep", "random", "past")
"""The sections whose keys have full stops in them."""


def changed(keys: Keys, changes: Mapping[str, object] | None) -> Keys:
    """A copy of `keys` with private copies of the `changes`."""
    keys, changes = normalise(keys), changes or {}
    copies = {key: plain({key: value}, Path()).get(key) for key, value in changes.items()}
    new = keys
    for key, value in copies.items():
        before, new = new, change(new, {key: value})
        if value is None and _size(new) == _size(before) and (doubt := _nothing_removed(before, key)):
            warn(f"{key}: {doubt}")
    if added := names_in(new).keys() - names_in(keys).keys():
        new = new | {"_added": sorted({*new.get("_added", ()), *added})}
    return with_ends_of(changes.values(), new)


def _size(keys: object) -> int:
    """The number of a scenario's own keys, at every depth."""
    if not isinstance(keys, dict):
        return 0
    return sum(1 + _size(value) for name, value in keys.items() if not name.startswith("_"))


def _nothing_removed(keys: Keys, key: str) -> str | None:
    """A key that could be there and is not may be removed in silence. A misspelt one may not."""
    parts, present = key.replace('"', "").split("."), keys
    if "_earlier" in keys and (parts[-1] in _BAKED_IN or parts[0] == "sweep" or key == "population.total"):
        return "a result holds its tables as resolved, so this removes nothing. Change the scenario file."
    for depth, part in enumerate(parts):
        section = section_at(schema.Settings, parts[:depth])
        known = [name for name, field in section.model_fields.items() if not field.alias] if section else []
        if part not in known and part not in present and not _is_group(keys, parts[: depth + 1]):
            others = dict.fromkeys([*known, *(name for name in present if not name.startswith("_"))])
            hint = f" {suggest('.'.join(parts[depth:]) if parts[0] in _DOTTED else part, others)}"
            return f"the scenario has no such key, so nothing was removed.{hint}" if others else None
        present = inner if isinstance(inner := present.get(part), dict) else {}
    return None


def _is_group(keys: Keys, parts: list[str]) -> bool:
    if len(parts) != 2 or parts[0] != "groups":
        return False
    return parts[1] in schema.Groups.model_validate({}).labels or f"groups.names.{parts[1]}" in names_in(keys)
