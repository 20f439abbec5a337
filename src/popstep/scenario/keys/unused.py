"""Valid keys that the rest of the scenario leaves without an effect, each with the reason."""

from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd

from popstep.scenario.keys import schema
from popstep.tables import Table, is_text_file

Unused = Iterator[tuple[str, str]]

_OF_CELLS = ("range", "header_rows", "columns", "labels", "unknown_age", "decimal")
_OF_FILES = ("sheet", "encoding")
_OF_ARRAYS = ("select", "unit", "interpolate", "age_definition", "dated")


def _set(section: schema.Section, *names: str) -> list[str]:
    """Those of `names` that the section has, and that differ from their defaults."""
    fields = type(section).model_fields
    return [name for name in names if name in fields and getattr(section, name) != fields[name].default]


def unused_reading_keys(role: str, section: schema.TableSource, table: Table | None) -> Unused:
    """Of those that say how to read a section's table."""

    def because(why: str, *names: str) -> Unused:
        return ((name, why) for name in _set(section, *names))

    if table is None:
        own = "measure" if role == "mortality" else "graduation"
        yield from because("the section has no file to read", *_OF_FILES, *_OF_CELLS, *_OF_ARRAYS, own)
        return
    if section.file is not None:
        files = section.file.values() if isinstance(section.file, dict) else [section.file]
        if section.encoding and not any(is_text_file(Path(file)) for file in files):
            yield "encoding", "the file is not a text file"
    elif isinstance(section.data, pd.DataFrame):
        yield from because("the table is a DataFrame", *_OF_FILES)
    else:
        yield from because(f"the table is {table.source}", *_OF_FILES, *_OF_CELLS)
        if "scenario_key" in table.data.attrs and not getattr(section, "from_model", False):
            yield from because("a result holds the table on the run's ages", "graduation", "infant_rule")
    if role == "population":
        yield from because("a population is that of one day", "interpolate")
    elif "year" not in table.data.dims:
        yield from because("the table has no years", "interpolate", *["dated"] * (role != "level"))
    if section.age_definition != "completed":
        if "age" not in table.data.dims:
            yield from because("the table has no ages", "age_definition")
        elif role in ("profile", "level"):
            yield from because("weights and levels go by completed age", "age_definition")


def unused_keys(settings: schema.Settings, levels: Collection[str], ends: Collection[str]) -> Unused:
    """Of all others. `levels` are those that are given or drawn, and `ends` those that no key gives."""
    run, mortality, groups = settings.run, settings.mortality, settings.groups
    if run.scheme == "leslie" and _set(run, "substeps"):
        yield "run.substeps", 'only the scheme "mckendrick" cuts its steps'
    if mortality.improvement_until is not None and "mortality.improvement_until" not in ends:
        has_fit = mortality.fit is not None or mortality.trend is not None
        if not has_fit and "mortality.e0" in levels and mortality.improvement is not None:
            yield "mortality.improvement_until", "mortality.e0 sets the pace of the improvement, and its end"
        elif not has_fit and "mortality.improvement" not in levels:
            yield "mortality.improvement_until", "there is neither mortality.improvement nor mortality.fit"
    if mortality.b is not None and "mortality.k_shift" not in levels:
        yield "mortality.b", "it is the pattern of mortality.k_shift, which is not set"
    for key, section in settings.sections.items():
        if key.startswith("immigration") and getattr(section, "leavers", None) == "everyone":
            yield f"{key}.leavers", "immigration has no departures"
        if _set(section, "adjust") and f"{key}.total" not in levels:
            yield f"{key}.adjust", f"it says how to meet {key}.total, which is not set"
    of_generations = ("generations", "later_generations")
    if not groups.by_origin:
        for name in _set(groups, *of_generations, "names", "foreign_born", "parents"):
            yield f"groups.{name}", "groups.by_origin is false"
    elif groups.names:
        for name in _set(groups, *of_generations):
            yield f"groups.{name}", "groups.names takes the place of the generations"
    if random := settings.random:
        shift = random.paths.get("mortality.k_shift")
        if shift and shift.kind == "autoregressive" and mortality.fit is not None:
            yield "random.mortality.k_shift.kind", "a fit's k is a random walk"
