"""A table that ends before a year with blank cells says so in a result, so that no later run goes past it."""

from collections.abc import Mapping

import xarray as xr

from popstep.tables.table import Blank

ATTRIBUTES = ("blank_year", "last_until")


def mark_blanks(inputs: dict[str, xr.DataArray], blanks: Mapping[str, Blank]) -> None:
    """Put each blank on the input that its table went into: the longest key that its own begins with."""
    for key, blank in sorted(blanks.items(), key=lambda item: -item[1].last_until):
        place = key.removeprefix("random.").replace("[", ".") + "."
        if owner := max((name for name in inputs if place.startswith(f"{name}.")), key=len, default=None):
            marks = zip(ATTRIBUTES, (blank.year, blank.last_until), strict=True)
            inputs[owner] = inputs[owner].assign_attrs(dict(marks))


def marked_blank(array: xr.DataArray, key: str) -> Blank | None:
    if not set(ATTRIBUTES) <= set(array.attrs):
        return None
    year, last = (int(array.attrs[name]) for name in ATTRIBUTES)
    refusal = (
        f"{key}: its file had blank cells in {year}, so the stored table ends before that year, and "
        f"run.until cannot be past {last}. Fill them in, and give the file again."
    )
    return Blank(year, refusal, last)
