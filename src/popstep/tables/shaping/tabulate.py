"""From the records of one file to a checked table."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.tables.cells.words import SEXES, TOTAL, UNKNOWN, fold, is_total
from popstep.tables.records import COLUMN, Records, listed
from popstep.tables.shaping import selection
from popstep.tables.shaping.age_axis import settle_ages, settle_stay, to_common_age
from popstep.tables.shaping.axes import find_axes, refuse_repeats, without_sum_rows
from popstep.tables.shaping.cube import Cube, build_cube, disagreement
from popstep.tables.shaping.life_columns import choose_measure
from popstep.tables.shaping.meanings import (
    apply_labels,
    one_date_a_year,
    prefer_understood,
    with_calendar_years,
    with_evidence,
)
from popstep.tables.shaping.slips import ended_moves, refuse_empty_own_column
from popstep.tables.shaping.sums import SUMMED, with_parts
from popstep.tables.table import STAY, Blank, Request, Table

MIGRATION = ("immigration", "emigration", "net_migration")
_OLD_AGE = 85
_CELLS_OF_EVIDENCE = 4
BOTH_SEXES = "both|ambos|beide|deux sexes|bada|begge"
TAKEN_AS_OPEN = "is taken as open"
_COUNTS = ("total", "total.lower", "total.upper", "total_population", "scaled_to")


def kind_of(request: Request, measure: str | None) -> str:
    """`count`, `rate`, or `ratio` for values on any scale."""
    if request.role == "level":
        return "count" if request.key.endswith(_COUNTS) else "rate"
    if request.role == "profile":
        return "ratio"
    if request.role == "series":
        return "rate" if measure in ("mx", "qx") else "count"
    if (request.role == "population" and measure != "share") or (
        request.role in MIGRATION and measure in (None, "count")
    ):
        return "count"
    return "ratio" if measure in ("lx", "Lx") else "rate"


def _sum_among(cube: Cube, part: str) -> list[int]:
    """The place or group that equals the sum of the others in every cell, though their shares vary."""
    values = np.moveaxis(cube.values, list(cube.axes).index(part), 0).reshape(len(cube.axes[part]), -1)
    values = values[:, ~np.isnan(values).any(axis=0) & values.any(axis=0)]
    if len(values) < 3 or values.shape[1] < _CELLS_OF_EVIDENCE:
        return []
    largest = int(np.abs(values).sum(axis=1).argmax())
    whole, parts = values[largest], np.delete(values, largest, axis=0)
    shares = parts[:, whole != 0] / whole[whole != 0]
    # Made-up places are often multiples of each other, and one of them a sum by chance.
    if disagreement(whole, parts.sum(axis=0), len(parts)) or (np.ptp(shares, axis=1) > 1e-3).sum() < 2:
        return []
    return [largest] if np.isclose(whole.sum(), parts.sum(), rtol=1e-3) else []


def _without_totals(cube: Cube, counts: bool, request: Request) -> Cube:
    named = {*request.groups, *(name for pairs in request.labels.values() for name in pairs.values())} - {
        TOTAL
    }
    for part in ("sex", "region", "group"):
        labels = cube.axes.get(part, [])
        totals = [i for i, label in enumerate(labels) if is_total(label) and label not in named]
        if labels and counts and part != "sex" and not totals:
            totals = [i for i in _sum_among(cube, part) if labels[i] not in named]
            cube.records.notes.extend(f"The {part} '{labels[i]}' is the sum of the others." for i in totals)
        parts = [i for i in range(len(labels)) if i not in totals]
        if totals and not parts and part == "sex":
            cube = cube.without(part)
        elif totals and parts:
            whole, cube = cube.take(part, totals[:1]).values, cube.take(part, parts)
            sums = cube.values.sum(axis=list(cube.axes).index(part), keepdims=True)
            differs = disagreement(whole, sums, len(parts)) if counts and len(parts) > 1 else ""
            cube.records.notes.append(f"The total over {part} is set aside{differs}.")
    return cube


def _women_of_both(cube: Cube, request: Request) -> Cube:
    """A table that says that it counts both sexes is not all women, in a run that follows only them."""
    records = cube.records
    if "sex" in cube.axes or request.sexes != ("female",) or isinstance(request.file, Mapping):
        return cube
    if not records.names("sex") and not re.search(BOTH_SEXES, fold(records.header.at(0))):
        return cube
    records.notes.append("The table counts both sexes, and half are taken to be women.")
    return replace(cube, values=cube.values / 2)


def _wanted_sexes(cube: Cube, request: Request) -> Cube:
    if "sex" not in cube.axes:
        return cube
    found = cube.axes["sex"]
    if UNKNOWN in found:
        most = np.nansum(cube.take("sex", [found.index(UNKNOWN)]).values)
        cube.records.notes.append(f"Those of unknown sex are left out: their cells sum to {most:,.10g}.")
    wanted = ("female",) if request.role == "fertility" else request.sexes
    wanted = wanted or tuple(sex for sex in SEXES if sex in request.columns and "sex" not in request.select)
    wanted = wanted or tuple(sex for sex in SEXES if sex in found) or SEXES
    if lacking := [sex for sex in wanted if sex not in found]:
        raise cube.records.refusal(
            f"{cube.records.source.name}: there are no {lacking[0]} values, only {listed(found)}. "
            f"Give `{request.key}.file` one file for each sex, or set `run.sexes`."
        )
    cube = cube.take("sex", [found.index(sex) for sex in SEXES if sex in wanted])
    if request.role == "fertility" and "male" in found:
        cube.records.notes.append("Only the fertility of women is used.")
    return cube.without("sex") if request.role == "fertility" else cube


def _missing(cube: Cube, faulty: np.ndarray) -> InputError:
    record = cube.record.flat[int(faulty.argmax())]
    marked = record >= 0 and cube.records.text[record]
    error = cube.error(faulty, "'{cell}' marks a missing value" if marked else "the cell is empty")
    return error.for_example(labels={"value": {marked: "0"}}) if marked in ("-", "–", "—") else error


def _before_blanks(cube: Cube, faulty: np.ndarray, request: Request) -> tuple[Cube, Blank]:
    """The years before the first with a blank cell, if the run ends before that one."""
    if "year" not in cube.axes or request.until is None:
        raise _missing(cube, faulty)
    axis = list(cube.axes).index("year")
    first = int(np.nonzero(faulty)[axis].min())
    year, its = cube.axes["year"][first], cube.take("year", [first])
    refusal = _missing(its, faulty.take([first], axis))
    # The last year's growth rate uses the row of `run.until`, if there is one.
    last_until = year if np.isnan(its.values).all() else year - 1
    if first == 0 or request.until > last_until:
        raise refusal
    cube.records.notes.append(f"{year} has blank cells. The run does not need it: the table ends before it.")
    return cube.take("year", list(range(first))), Blank(year, str(refusal), last_until)


def _filled(cube: Cube, request: Request) -> tuple[Cube, Blank | None]:
    """Put zero where a table may leave rows out, and refuse every other needed cell without a number."""
    role = request.role
    absent, values = cube.record < 0, cube.values
    allowed = np.full(values.shape, request.gaps)
    if role == "moves":
        values = np.where(absent, 0.0, values)
    elif "age" in cube.axes and role in ("fertility", *MIGRATION) and absent.any():
        young = np.logical_and.accumulate(absent, axis=-1)
        old = np.logical_and.accumulate(absent[..., ::-1], axis=-1)[..., ::-1]
        values = np.where(young ^ old, 0.0, values)
        if cube.records.conventions.sparse and (zeros := (young ^ old).sum()):
            cube.records.notes.append(
                f"{zeros:,} cells at the first or last ages have no value, and are zero."
            )
    elif role == "mortality" and cube.records.conventions.thins_out:
        old = np.array([group.start >= _OLD_AGE for group in cube.axes["age"]])
        allowed = np.logical_or.accumulate(old & ~absent & (np.isnan(values) | (values == 0)), axis=-1)
        if allowed.any():
            values = np.where(allowed, np.nan, values)
            first = cube.axes["age"][int(allowed.reshape(-1, len(old)).any(axis=0).argmax())].start
            cube.records.notes.append(
                f"Rates from the first missing or zero one on (age {first}) are left out."
            )
    if (faulty := np.isnan(values) & ~allowed).any():
        return _before_blanks(replace(cube, values=values), faulty, request)
    return replace(cube, values=values), None


def _check(cube: Cube, request: Request, measure: str | None) -> None:
    values, key = cube.values, request.key
    if request.role not in ("net_migration", "level", "profile") and (values < 0).any():
        raise cube.error(values < 0, "{cell} is negative")
    radixes = cube.unit * 10.0 ** np.arange(1, 10)
    if measure == "Sx" and not request.measure and np.isin(values[..., 0], radixes).all():
        cause = f"survivors (lx) start at {{cell}}, and survival ratios (Sx) do not; set `{key}.measure`"
        raise cube.error(~np.isnan(values), cause).settled_by(measure="lx")
    if measure in ("qx", "Sx") and (values > 1).any():
        cause = f"{{cell}} is above 1, but {measure} is a probability; see `{key}.measure` and `{key}.unit`"
        error = cube.error(values > 1, cause)
        size = next((size for size in (1e2, 1e3, 1e4, 1e5) if np.nanmax(values) <= size), None)
        raise error.settled_by(unit=(request.unit or 1) / size) if size and np.nanmax(values) > 10 else error
    reaches_old_age = measure == "mx" and "age" in cube.axes and cube.axes["age"][-1].start >= 60
    # In whatever unit, death rates rise in old age.
    if (
        reaches_old_age
        and (values > 1).all()
        and (values[..., -1] < values[..., values.shape[-1] // 2]).all()
    ):
        raise cube.error(values > 1, f"{{cell}} is no death rate: these fall with age; see `{key}.measure`")
    if measure in ("lx", "Lx") and request.measure is None:
        # Survivors start at a round radix, and person-years do not: a header's case is easily lost.
        first = values[..., 0]
        is_round = bool(np.isin(first, 10.0 ** np.arange(10)).all())
        if is_round != (measure == "lx"):
            cause = (
                f"the header says {measure}, but {{cell}} is {'' if is_round else 'not '}a round radix, "
                f"so this may be lx (survivors) or Lx (person-years); set `{key}.measure`"
            )
            raise cube.error(~np.isnan(values), cause).settled_by(measure="lx" if is_round else "Lx")
    if (
        measure == "lx"
        and request.role == "mortality"
        and (rising := np.diff(values, axis=-1, prepend=np.inf) > 0).any()
    ):
        raise cube.error(rising, f"lx rises to {{cell}}, but survivors can only fall; see `{key}.measure`")


def _labelled(cube: Cube, opened: bool) -> xr.DataArray:
    coords: dict[str, object] = dict(cube.axes)
    if "move" in coords:
        del coords["move"]
        origins, destinations = zip(*cube.axes["move"], strict=True)
        coords |= {"origin": ("move", list(origins)), "destination": ("move", list(destinations))}
    if "age" in coords:
        ages = cube.axes["age"]
        widths = np.array([group.end - group.start for group in ages], dtype=np.float64)
        if opened:
            widths[-1] = math.inf
        coords |= {"age": [group.start for group in ages], "age_width": ("age", widths)}
    return xr.DataArray(cube.values, coords, list(cube.axes))


def selected(records: Records, request: Request) -> Records:
    """The records that a request speaks of, with the parts, labels and dates that it gives them."""
    if request.dated:
        conventions = replace(records.conventions, shift=request.shift)
        conventions.moment = "end" if request.shift > 0 else None
        records = replace(records, conventions=conventions, moments=None)
    records = prefer_understood(apply_labels(selection.apply_columns(records, request), request), request)
    return selection.apply_select(with_calendar_years(records, request), request)


def tabulate(records: Records, request: Request) -> Table:
    """Select, parse, lay out and check the records that a request asks for. They stay as they are."""
    records = replace(records, notes=list(records.notes), aliases=dict(records.aliases))
    role, found, held = request.role, records, records.conventions.role
    if role == "series":
        request, held = replace(request, all_years=True, gaps=True), None
    if held not in (None, role) and {role, held} - {*MIGRATION}:
        raise InputError(
            f"{records.source.name}: this {records.layout} file holds {records.conventions.role} data, "
            f"which `{request.key}` cannot use."
        )
    whole = selection.without_ignored(records, request)
    records = one_date_a_year(selected(whole, request), request)
    records, definition = selection.choose_definition(records, request)
    measure, closed = request.measure, False
    if role == "mortality":
        records, measure, closed = choose_measure(records, request)
    elif role == "series":
        records, measure = selection.choose_series(records, request)
    else:
        records = selection.choose_column(records, request)
        refuse_empty_own_column(found, records, request)
    records = with_evidence(without_sum_rows(records, request), request)
    kind = kind_of(request, measure)
    if request.summed:
        if kind != "count":
            raise InputError(f"`{request.key}.columns.sum` adds up counts, and this table holds none.")
        records = with_parts(records, request)
    axes = find_axes(records, request)
    refuse_repeats(records, axes, request)
    doubts = []
    if "year" in axes:
        if "move" in axes:
            doubts += ended_moves(records, axes["move"], axes["year"], request.key)
        keep = selection.years_to_keep(records, axes["year"], request)
        if not keep.all():
            records = records.take(keep)
            axes = {part: axis.take(np.flatnonzero(keep)) for part, axis in axes.items()}

    cube = build_cube(records, axes, whole.text, request, kind)
    cube = cube.added_up(SUMMED) if request.summed else cube
    is_base = role == "population" or request.key == "population.total"
    if is_base and len(cube.axes.get("year", ())) == 1 and not request.all_years:
        cube = cube.without("year")
    cube = _wanted_sexes(_without_totals(cube, kind == "count", request), request)
    if role == "population" and kind == "count" and not request.all_years:
        cube = _women_of_both(cube, request)
    if STAY in axes and STAY not in request.dimensions:
        cube = settle_stay(cube)
    ends_in_range = False
    if "age" in axes:
        written = cube.axes["age"]
        cube = settle_ages(cube, request, kind == "count", measure)
        if role == "mortality" and not records.conventions.thins_out and not request.gaps:
            cube, closed = to_common_age(cube, measure, closed)
        last = cube.axes["age"][-1] if "age" in cube.axes else None
        ends_in_range = bool(last and last in written and last.end - last.start > 1)
        opened = request.has_all_ages and not closed and last and last.end != math.inf
        if last and opened and (last in written or last.start < _OLD_AGE - 5):
            records.notes.append(f"The last age group, {last}, {TAKEN_AS_OPEN}: {last.start} and over.")
    cube, blank = _filled(cube, request)
    _check(cube, request, measure)
    notes = tuple(f"{records.source.path.name}: {note}" for note in dict.fromkeys(records.notes))
    unstated = role == "population" and kind == "count" and request.unit is None and cube.unit == 1
    # Nobody counts a small population in fractions.
    if (
        unstated
        and cube.values.size > 3
        and np.nanmean(cube.values) < 100
        and (cube.values % 1 > 0).mean() > 0.5
    ):
        doubts.append(
            f"{records.source.path.name} has only {np.nansum(cube.values):,.6g} people, in fractions. "
            f"If it counts thousands, set {request.key}.unit = 1000; if persons, set it to 1."
        )
    return Table(
        _labelled(cube, request.has_all_ages and not closed),
        records.source.name,
        measure,
        notes,
        cube.unit,
        blank,
        definition,
        tuple(doubts),
        column=records.labels[COLUMN].at(0),
        about=tuple((name, one.values[0]) for name, one in records.labels.items() if len(one.values) == 1),
        heading=", ".join([records.source.path.name, *records.titles]),
        ends_in_range=ends_in_range,
    )
