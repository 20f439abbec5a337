"""The ages that a table and a result both have."""

from dataclasses import dataclass

import numpy as np

from popstep._errors import InputError
from popstep.model import Array, Index
from popstep.scenario.inputs.age_definitions import WORDS, as_reached
from popstep.studies.compare.published import KEY, Published

_OLD_FLOW, _OLD_STOCK = 85, 75
_FERTILE = 16, 45
"""A table of births that reaches these ages lists all that have any."""
_EXACT_AGE = {"completed": 0.0, "reached": -0.5, "at_start": 0.5}
"""The exact age at which a label's events begin, on average, less the label. In years, or in steps."""


@dataclass(frozen=True)
class CommonAges:
    """How the result's ages are added up: between `bounds`; or into one total, with a share of each."""

    bounds: Array | None = None
    shares: Array | None = None

    def __bool__(self) -> bool:
        """Whether this takes figures by age."""
        return self.bounds is not None or self.shares is not None

    def gathered(self, values: Array, ages: Index) -> Array:
        if self.bounds is not None:
            *starts, end = np.searchsorted(ages, self.bounds)
            return np.add.reduceat(values[..., :end], starts, -1)
        return values if self.shares is None else values @ self.shares


def on_ages(published: Published, variable: str, given: str, own: str, ends_in_range: bool) -> CommonAges:
    """Cut and gather the table. `given` and `own` are its definition of age, and the result's."""
    space = published.space
    if "age" not in published.data.dims:
        return CommonAges()
    if given == "at_start" and own == "reached":
        published.data, given = as_reached(published.data, space.step), own
    edges = np.append(published.data["age"].values, _end(published, variable, ends_in_range)).astype(float)
    if given != own or (own == "reached" and space.step > 1):
        published.notes.append(
            f"Only totals are compared: the result is by {WORDS[own]}, in steps of {space.step}, "
            f"and the table by {WORDS[given]} in a year. `{KEY}.age_definition` changes the latter."
        )
        if variable == "births":
            edges = _all_fertile(edges, 0, np.inf)
        return _in_total(published, edges, given, own)
    ours = np.append(space.ages, np.inf)
    if variable == "births":
        edges = _all_fertile(edges, ours[ours <= max(edges[0], 0)][-1], ours[ours >= edges[-1]][0])
    bounds = np.intersect1d(edges, ours)
    if len(bounds) < 2:
        published.notes.append(
            "Only totals are compared, as no age group of the table is made of the result's."
        )
        return _in_total(published, edges, given, own)
    first, last = np.searchsorted(edges, bounds[[0, -1]])
    if last - first < len(edges) - 1:
        published.notes.append("The table's first or last ages cut a group of the result, and are left out.")
    _note_range(published, bounds[0], bounds[-1])
    if len(bounds) - 1 < last - first:
        published.notes.append("The table's ages are gathered into groups that the result has too.")
    data, places = published.data.drop_vars("age_width").transpose(..., "age"), np.searchsorted(edges, bounds)
    gathered = data.isel(age=places[:-1]).copy(data=np.add.reduceat(data.values[..., :last], places[:-1], -1))
    published.data = gathered.assign_coords(age=bounds[:-1].astype(np.int64))
    return CommonAges(bounds=bounds)


def _end(published: Published, variable: str, ends_in_range: bool) -> float:
    """The age at which the table ends. A bare last age is taken as open if it is high, or holds too many."""
    data = published.data
    last, end = data["age"].values[-1], (data["age"] + data["age_width"]).values[-1]
    if end == np.inf:
        return end
    is_open = end > max(published.space.ages[-1], _OLD_FLOW if ends_in_range else 0)
    if not ends_in_range and variable == "population":
        counts = data.sum([dim for dim in data.dims if dim != "age"]) / data["age_width"]
        is_open |= last >= _OLD_STOCK or (len(counts) > 1 and counts[-1] > 1.25 * counts[-2])
    elif not ends_in_range:
        is_open |= end > _OLD_FLOW
    if is_open:
        published.notes.append(f"The last age group is taken as open: {last} and over.")
    return np.inf if is_open else end


def _all_fertile(edges: Array, first: float, end: float) -> Array:
    """Births are listed only at the ages that have any, so such a table's ends may be widened."""
    first = first if edges[0] <= _FERTILE[0] else edges[0]
    return np.array([first, *edges[1:-1], end if edges[-1] >= _FERTILE[1] else edges[-1]])


def _in_total(published: Published, edges: Array, given: str, own: str) -> CommonAges:
    """The table's total, against the part of each of the result's age groups that lies within its ages."""
    space, first, end = published.space, edges[0], edges[-1]
    if first > space.ages[-1]:
        raise InputError(f"its ages begin at {first:.0f}, inside the result's open group, {space.ages[-1]}+.")
    published.data = published.data.sum("age", skipna=False)
    starts_at_birth = first <= (-1 if given == "at_start" else 0)
    if starts_at_birth and end == np.inf:
        return CommonAges()
    _note_range(published, first, end)
    published.notes.append("An age group of the result that reaches beyond those ages counts in proportion.")
    ours = np.maximum(np.append(space.ages, space.ages[-1] + space.step) + _EXACT_AGE[own] * space.step, 0)
    low, high = 0 if starts_at_birth else first + _EXACT_AGE[given], end + _EXACT_AGE[given]
    return CommonAges(shares=np.diff(np.clip(ours, low, high)) / np.diff(ours))


def _note_range(published: Published, first: float, end: float) -> None:
    if first > 0 or end < np.inf:
        upper = f"to {end - 1:.0f}" if end < np.inf else "and over"
        published.notes.append(
            f"The table has only the ages {max(first, 0):.0f} {upper}, and the totals count only those."
        )
