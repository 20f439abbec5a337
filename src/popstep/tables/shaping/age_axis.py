"""A table's age labels as groups that neither overlap nor leave a gap."""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.ages import BIRTH, REST, Ages
from popstep.tables.cells.words import TOTAL, UNKNOWN
from popstep.tables.records import listed
from popstep.tables.shaping.cube import Cube, disagreement
from popstep.tables.table import STAY, Request

_OLD, _VERY_OLD = 80, 90
_WIDEST_GAP = 5


def _end(ages: Ages) -> float:
    return ages.start + 1 if ages.end is None else ages.end


def _relabelled(cube: Cube, ages: list[Ages]) -> Cube:
    return replace(cube, axes=cube.axes | {"age": ages})


def _gap(cube: Cube, position: int, missing: Ages, hint: str = "") -> InputError:
    record = int(cube.record[..., position].max())
    cause = f"age {missing} is missing before age {cube.axes['age'][position]}.{hint}"
    error = cube.records.error(record, cause, cube.records.names("age")[0])
    error.of_layout &= position in (0, len(cube.axes["age"]) - 1)  # a row may be missed or stray at an end
    return error


def _with_ends(cube: Cube) -> Cube:
    """Give bare numbers a width, and read `0-5, 5-10` and `over 85` as their neighbours show them."""
    ages: list[Ages] = cube.axes["age"]
    ranges = [group for group in ages if group.end not in (None, math.inf) and group.start > 0]
    starts = {group.start for group in ages}
    if len(ranges) > 1 and all(_end(a) - 1 == b.start for a, b in pairwise(ranges)):
        ages = [Ages(a.start, a.end - 1) if a.end and a.end - 1 in starts - {a.start} else a for a in ages]
        if ranges[-1] in ages:
            ages[ages.index(ranges[-1])] = Ages(ranges[-1].start, _end(ranges[-1]) - 1)
    bare = [group.start for group in ages if group.end is None]
    if len(ranges) > 1 or not bare:
        ages = [Ages(group.start, _end(group)) for group in ages]
    else:
        bounds = sorted({*bare, *(group.start for group in ages if group.start > bare[-1])})[: len(bare) + 1]
        steps = Counter(b - a for a, b in pairwise(bounds) if a >= 5) or Counter(
            np.diff(bounds)[-1:].tolist()
        )
        width = 1 if ranges else min(steps, key=lambda step: (-steps[step], step), default=1)
        ends = {}
        for a, b in pairwise([*bounds, math.inf]):
            # Only the first group is ever split: into 0 and 1-4, or into single years.
            infant = b <= width and (b - a == 1 or a == 1 or b - a == 5)
            ends[a] = b if infant or a < b < a + width else a + width
        ages = [Ages(group.start, group.end or ends[group.start]) for group in ages]
    if len(ages) > 1 and ages[-1].end == math.inf and ages[-1].start == _end(ages[-2]) + 1:
        written = cube.records.labels[cube.records.names("age")[0]].at(int(cube.record[..., -1].max()))
        if str(ages[-1].start) not in written:
            ages[-1] = Ages(ages[-1].start - 1, math.inf)
    return _relabelled(cube, ages)


def _place_rest(cube: Cube, rest: Cube) -> Cube:
    """Start each slice's open group where its other ages end."""
    ends = np.array([_end(group) for group in cube.axes["age"]])
    reach = np.where((cube.record >= 0) & np.isfinite(ends), ends, 0).max(axis=-1, keepdims=True)
    starts = np.unique(reach[rest.record >= 0])
    values = np.concatenate([cube.values, np.where(reach == starts, rest.values, np.nan)], axis=-1)
    record = np.concatenate([cube.record, np.where(reach == starts, rest.record, -1)], axis=-1)
    ages = cube.axes["age"] + [Ages(int(start), math.inf) for start in starts]
    return _relabelled(replace(cube, values=values, record=record), ages)


def _finest_chain(cube: Cube) -> list[int]:
    """The most groups that adjoin each other from the first age to the last, if each has all its values."""
    ages: list[Ages] = cube.axes["age"]
    whole = ~np.isnan(cube.values).reshape(-1, len(ages)).any(axis=0)
    chains: dict[float, list[int]] = {ages[0].start: []}
    for i, group in enumerate(ages):
        if (
            whole[i]
            and group.start in chains
            and len(chains[group.start]) >= len(chains.get(_end(group), ()))
        ):
            chains[_end(group)] = [*chains[group.start], i]
    chain = chains.get(max(map(_end, ages)), [])
    # A coarse chain beside finer groups with a gap would hide that gap.
    return chain if 2 * len(chain) > len(ages) else []


def _without_overlaps(cube: Cube, counts: bool, key: str) -> Cube:
    """Set aside groups that finer ones cover. Where only some slices have the finer ones, add those up."""
    ages: list[Ages] = cube.axes["age"]
    if all(_end(a) <= b.start for a, b in pairwise(ages)):
        return cube
    values, record = cube.values.copy(), cube.record.copy()
    kept, aside, differs = set(range(len(ages))), [], ""
    for i in sorted(kept, key=lambda i: (_end(ages[i]) - ages[i].start, -ages[i].start)):
        group = ages[i]
        inner = [
            j for j in sorted(kept - {i}) if group.start <= ages[j].start and _end(ages[j]) <= _end(group)
        ]
        if not inner or i not in kept:
            continue
        tiled = [ages[j].start for j in inner] + [group.end] == [group.start] + [ages[j].end for j in inner]
        has_inner, has_group = ~np.isnan(values[..., inner]).any(axis=-1), ~np.isnan(values[..., i])
        sums = values[..., inner].sum(axis=-1)
        if tiled and (has_inner | ~has_group).all():
            kept.remove(i)
            aside.append(group)
            differs = differs or (disagreement(values[..., i], sums, len(inner)) if counts else "")
        elif (tiled and counts) or (cube.records.conventions.sparse and has_group.all()):
            record[..., i] = np.where(has_group, record[..., i], record[..., inner].max(axis=-1))
            values[..., i] = np.where(has_group, values[..., i], sums)
            kept -= set(inner)
            cube.records.notes.append(f"Ages {group} are one group, since not every row gives them apart.")
    if aside:
        cube.records.notes.append(f"A total over finer ages is set aside: {listed(aside)}{differs}.")
    cube = replace(cube, values=values, record=record).take("age", sorted(kept))
    if (chain := _finest_chain(cube)) and len(chain) < len(kept):
        others = [group for i, group in enumerate(cube.axes["age"]) if i not in chain]
        cube.records.notes.append(f"Groups that cut across the others are set aside: {listed(others)}.")
        cube = cube.take("age", chain)
    for i, (a, b) in enumerate(pairwise(cube.axes["age"]), 1):
        if _end(a) > b.start:
            cause = f"the ages {a} and {b} overlap. Skip one, or narrow the table with `{key}.select`."
            at, name = int(cube.record[..., i].max()), cube.records.names("age")[0]
            skipped = {cube.records.labels[name].at(at): "skip"}
            raise cube.records.error(at, cause, name).for_example(labels={"age": skipped})
    return cube


def _in_order(cube: Cube) -> Cube:
    ages = cube.axes["age"]
    used = cube.record.reshape(-1, len(ages)).max(axis=0) >= 0
    positions = [i for i, group in enumerate(ages) if isinstance(group, Ages) and used[i]]
    return cube.take("age", sorted(positions, key=lambda i: (ages[i].start, _end(ages[i]))))


def _close_ends(cube: Cube) -> Cube:
    """Fertility's `12-` and `55+` hold a few births, and are as wide as the group next to them."""
    ages: list[Ages] = list(cube.axes["age"])
    if len(ages) > 1 and ages[0].start == 0 and _end(ages[0]) >= 10:
        width = min(_end(ages[1]) - ages[1].start, _end(ages[0]))
        ages[0] = Ages(int(_end(ages[0]) - width), ages[0].end)
    if ages[-1].end == math.inf:
        ages[-1] = Ages(ages[-1].start, ages[-1].start + (_end(ages[-2]) - ages[-2].start if ages[1:] else 1))
    return _relabelled(cube, ages)


def _with_unknown(cube: Cube, unknown: np.ndarray, request: Request, counts: bool) -> Cube:
    """Count those of unknown age, and spread them over the ages if the request says so."""
    if not counts:
        cube.records.notes.append("The values for unknown ages are left out.")
        return cube
    apart = tuple(i for i, part in enumerate(cube.axes) if part == "year" or part in request.dimensions)
    sums = unknown.sum(axis=tuple(i for i in range(unknown.ndim) if i not in apart))
    many = f"{np.abs(sums).max():,.10g} people of unknown age"
    many = f"up to {many} a year" if sums.size > 1 else many
    if request.unknown_age != "spread":
        cube.records.notes.append(f'Left out: {many}; `{request.key}.unknown_age = "spread"` spreads them.')
        return cube
    weights = np.abs(cube.values)
    known = np.nansum(weights, axis=-1, keepdims=True)
    if ((known[..., 0] == 0) & (unknown != 0)).any():
        raise InputError(
            f"{cube.records.source.name}: some of unknown age have nobody of known age to follow."
        )
    cube.records.notes.append(f"Spread over the ages in proportion: {many}.")
    return replace(cube, values=cube.values + unknown[..., None] * weights / np.where(known > 0, known, 1))


def to_common_age(cube: Cube, measure: str | None, closed: bool) -> tuple[Cube, bool]:
    """Life tables cut where the first of them ends, if in old age, and whether their last age is closed."""
    ages = cube.axes["age"]
    blank = np.isnan(cube.values).reshape(-1, len(ages))
    ended = np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]
    first = int(ended[~ended[:, 0]].any(axis=0).argmax())
    is_late = ages[first].start >= _VERY_OLD and ages[first].end != math.inf
    # Rows that are not there, or one empty cell at the very end, may be a download that was cut off.
    cells = cube.record.reshape(blank.shape)[:, first:][ended[:, first:] & ~ended[:, :1]]
    is_marked = (cells >= 0).all() and (first < len(ages) - 1 or cube.records.text[cells].all())
    is_tail = bool(ages[first].start >= _OLD and is_marked and ended[:, -1].all())
    if not is_late and not is_tail:
        return cube, closed
    cube.records.notes.append(f"Ages from {ages[first].start} are left out, as values are missing there.")
    cube = cube.take("age", list(range(first)))
    if measure == "qx":
        return cube, not (cube.values[..., -1] == 1).any()
    return cube, is_tail and (measure == "mx" or not is_late)


def settle_stay(cube: Cube) -> Cube:
    """The cube on the lower bounds of the years since arrival, which must start at 0 and leave no gap."""
    labels, records = cube.axes[STAY], cube.records
    order = sorted(
        (i for i, label in enumerate(labels) if isinstance(label, Ages)), key=lambda i: labels[i].start
    )
    if aside := [label for label in labels if isinstance(label, str)]:
        records.notes.append(f"Of the years since arrival, these are set aside: {listed(aside)}.")
    classes = [labels[i] for i in order]
    touching = len(classes) > 2 and all(a.end == b.start + 1 for a, b in pairwise(classes[1:]))  # 1-5, 5-10
    faults = [f"they start at {classes[0]}, not 0"] if classes and classes[0].start else []
    for a, b in pairwise(classes):
        if a.start == b.start or not (a.end in (None, b.start) or (touching and a.end == b.start + 1)):
            faults.append(f"{a} is followed by {b}")
    if faults or not classes:
        cause = faults[0] if faults else "there are none"
        raise InputError(
            f"{records.source.name}, column '{records.names(STAY)[0]}': the years since arrival must "
            f"neither overlap nor leave a gap, but {cause}."
        )
    if classes[-1].end != math.inf:
        records.notes.append(
            f"The last class of years since arrival is taken as open: {classes[-1].start} and more."
        )
    cube = cube.take(STAY, order)
    return replace(cube, axes=cube.axes | {STAY: [group.start for group in classes]})


def settle_ages(cube: Cube, request: Request, counts: bool, measure: str | None) -> Cube:
    """The cube on rising, adjoining age groups, each with its end. Age is the last axis."""
    role, key = request.role, request.key
    notes, labels = cube.records.notes, cube.axes["age"]
    special = {label: cube.take("age", [i]) for i, label in enumerate(labels) if isinstance(label, str)}
    cube = _in_order(cube)
    if not cube.axes["age"]:
        if TOTAL in special and (request.all_years or role not in ("population", "mortality", "fertility")):
            return special[TOTAL].without("age")
        raise InputError(f"{cube.records.source.name}: no values by age; check `{key}.select`.")
    cube = _with_ends(cube)
    if REST in special:
        cube = _in_order(_place_rest(cube, special[REST]))
    cube = _without_overlaps(cube, counts, key)
    if role == "fertility":
        cube = _close_ends(cube)
    if BIRTH in special and role == "population":
        notes.append("Age -1, those born in the year, is no part of the population at its start.")
    elif BIRTH in special:
        values = np.concatenate([special[BIRTH].values, cube.values], -1)
        record = np.concatenate([special[BIRTH].record, cube.record], -1)
        cube = _relabelled(replace(cube, values=values, record=record), [Ages(-1, 0), *cube.axes["age"]])
    ages = cube.axes["age"]
    if request.has_all_ages and ages[0].start > 0:
        raise _gap(cube, 0, Ages(0, ages[0].start))
    for i, (a, b) in enumerate(pairwise(ages), 1):
        if measure == "lx" and 0 < b.start - a.end < _WIDEST_GAP and a.end - a.start == 1 < a.start:
            # Survivors at exact ages lose no deaths by it.
            notes.append(f"Age {Ages(int(a.end), b.start)} is missing: the survivors are interpolated.")
            ages[i - 1] = Ages(a.start, b.start)
        elif a.end < b.start:
            hint = " Groups of unequal width are written as ranges." if Ages(b.start, None) in labels else ""
            raise _gap(cube, i, Ages(int(a.end), b.start), hint)

    unknown = np.nan_to_num(special[UNKNOWN].values[..., 0]) if UNKNOWN in special else np.zeros(())
    if TOTAL in special:
        weights = [group.end - group.start for group in ages] if role == "fertility" else 1.0
        sums = np.nansum(cube.values * weights, axis=-1) + unknown
        # The rate of women of all ages is a mean, and no TFR.
        adds_up = counts or (role == "fertility" and (special[TOTAL].values[..., 0] > sums / 10).any())
        differs = disagreement(special[TOTAL].values[..., 0], sums, len(ages)) if adds_up else ""
        notes.append(f"The total over ages is set aside{differs}.")
    return _with_unknown(cube, unknown, request, counts) if unknown.any() else cube
