"""The numbers behind the page's moving pyramids, cut down to a size that can be mailed."""

from base64 import b64encode
from collections.abc import Sequence
from math import prod

import numpy as np

from popstep.model import Index
from popstep.output.plots.run import Run, Theory
from popstep.output.plots.series import NAMED
from popstep.output.plots.style import rounded
from popstep.output.plots.time_axis import thinned
from popstep.output.report.subject import Subject
from popstep.scenario.inputs.random_paths import DRAW

_VALUES = 900_000
"""The cells of all pyramids on a page. Each takes 2.7 bytes."""
_FRAMES, _VIEWS = 260, 250
_FEWEST_FRAMES, _GRID = 60, 150
_STEADY = 8
"""A population whose size varies by more than this factor is drawn to each year's own scale."""
_LEVELS = 2**16 - 1


def pyramids(subjects: Sequence[Subject]) -> dict[str, object]:
    """The slider's years, and for each result the populations that can be shown."""
    years = np.unique(np.concatenate([subject.run.years_by_age for subject in subjects]))
    cells = [len(s.run.groups) * len(s.space.sexes) * len(s.space.ages) for s in subjects]
    most = int(_FRAMES / min(subject.space.step for subject in subjects) ** 0.5)
    # A few members or regions all get into the menu, at the cost of some years.
    wanted = [min(s.space.members + len(s.space.regions), NAMED) for s in subjects]
    affordable = _VALUES // len(subjects) // max(np.multiply(cells, wanted))
    years = years[thinned(years, min(most, max(affordable, _FEWEST_FRAMES)))]
    panels = []
    for subject, size in zip(subjects, cells, strict=True):
        own = subject.run.years_by_age
        frames = np.unique(own[np.maximum(np.searchsorted(own, years, "right") - 1, 0)])
        room = int(np.clip(_VALUES // len(subjects) // (size * len(frames)), 1, _VIEWS))
        panels.append(_panel(subject, frames, room))
    return {"years": years.tolist(), "panels": panels}


def _panel(subject: Subject, years: Index, room: int) -> dict[str, object]:
    space, run = subject.space, subject.run
    runs, shown = {"All regions": run}, "All regions"
    if space.ensemble:
        members = subject.members(max(1, room // 2) if space.regions else room)
        runs = dict(zip(members, _runs(subject, list(members.values())), strict=True))
        shown = subject.median
    regions = [
        (f"{shown}: {one.region}" if space.ensemble else str(one.region), one)
        for one in run.in_regions(subject.regions(room - len(runs)), years)
    ]
    # A draw's limit would be that of its last year's chance rates, held for ever.
    outlined = DRAW not in space.ensemble
    views = [_view(name, one, years, outlined) for name, one in [*runs.items(), *regions]]
    return {
        "years": years.tolist(),
        "ages": len(space.ages),
        "step": space.step,
        "sexes": list(space.sexes),
        "groups": list(run.groups),
        "colours": list(run.groups.values()),
        "views": views,
        "shown": list(runs).index(shown),
    }


def _runs(subject: Subject, places: Sequence[dict[str, int]]) -> list[Run]:
    """Some members. One scenario and one closed form serve the smallest grid that holds them all."""
    if len(places) == subject.space.members:
        return [Run(subject.theory, place) for place in places]
    grid = {dim: sorted({place[dim] for place in places}) for dim in places[0]}
    if prod(map(len, grid.values())) > _GRID:
        return [Run(Theory(subject.data.isel(place))) for place in places]
    theory = Theory(subject.data.isel(grid))
    return [Run(theory, {dim: grid[dim].index(i) for dim, i in place.items()}) for place in places]


def _view(name: str, run: Run, years: Index, outlined: bool) -> dict[str, object]:
    """Each year's cells as 16-bit shares of its widest bar, with the scales that undo that."""
    people = np.array([run.people(year) for year in years])
    totals, widths = people.sum((1, 2, 3)), people.sum(1).max((1, 2))
    levels = people / np.where(widths > 0, widths, 1)[:, None, None, None] * _LEVELS
    steady, shares = bool(totals.max() <= _STEADY * totals.min()), run.structure() if outlined else None
    return {
        "name": name,
        "cells": b64encode(levels.round().astype("<u2").tobytes()).decode(),
        "widths": _short(widths),
        "totals": _short(totals),
        "sizes": [rounded(total) for total in totals],
        "steady": steady,
        "outline": None if shares is None else _short(shares.sum(0)),
        "limit": (limit := run.outline_size(totals.max()) if steady and outlined else None),
        "limitLabel": "Limit" if limit else "Limit's shape",
        "limitSize": rounded(limit) if limit else "",
    }


def _short(values: np.ndarray) -> list[float]:
    return [float(f"{value:.5g}") for value in values.ravel()]
