"""Reading one table of a scenario from its file or files."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path

import xarray as xr

from popstep._errors import InputError, require_known
from popstep.tables.advice.trial import with_advice
from popstep.tables.cells.ages import ages_named
from popstep.tables.cells.phrases import split_age
from popstep.tables.cells.words import SEXES
from popstep.tables.cells.years import year_named
from popstep.tables.formats import open_sources
from popstep.tables.formats.cubes import CubeFile
from popstep.tables.formats.source import TableFile
from popstep.tables.layouts import dimensions, general
from popstep.tables.publishers import READERS
from popstep.tables.records import Records, Unsettled, listed
from popstep.tables.shaping.tabulate import tabulate
from popstep.tables.table import BLANK, STAY, Request, Table


def recognise(source: TableFile, request: Request) -> Records:
    if isinstance(source, CubeFile) and request.range:
        raise InputError(
            f"{source.name}: {source.layout} has no rows or columns. Remove `{request.key}.range`."
        )
    if isinstance(source, CubeFile):
        return dimensions.read(source)
    for reader in () if request.range else READERS:
        if (records := reader(source, request)) is not None:
            return records
    return general.read(source, request)


def _is_table(records: Records) -> bool:
    for part, understood in (
        ("age", lambda text: ages_named(text) or split_age(text)),
        (STAY, ages_named),
        ("year", year_named),
    ):
        if label := records.label(part):
            return 2 * sum(understood(text) is not None for text in label.values) > len(label.values)
    return bool(records.names("origin"))


def find_tables(path: Path, request: Request) -> Iterator[Records]:
    """The table in a file, or those in a workbook's sheets. Sheets of notes are passed over."""
    refusals, doubtful, found = [], [], False
    for source in open_sources(path, request):
        try:
            records = recognise(source, request)
        except InputError as error:
            refusals.append(error)
            continue
        if _is_table(records):
            found = True
            yield records
        else:
            doubtful.append(records)
    if not found and not doubtful:
        raise refusals[0]
    if not found:
        yield from doubtful


def _read_file(request: Request) -> Table:
    path = Path(str(request.file))
    try:
        first, *others = islice(find_tables(path, request), 2)
        source = first.source
        if others:
            by_sex = source.sheets_by_sex if request.role in ("population", "mortality") else None
            raise Unsettled(
                f"{path}: several sheets hold tables. Name one with `{request.key}.sheet`, "
                'or one for each sex, as in { female = "Women", male = "Men" }; '
                f"the sheets are {listed(source.sheets, 12)}."
            ).settled_by(sheet=by_sex or source.title)
        if len(source.sheets) > 1 and request.sheet is None:
            first.notes.append(f"The sheet '{source.title}' is read: no table was found on the others.")
        return tabulate(first, request)
    except Unsettled as doubt:
        doubt.request = request
        raise


def _labels(array: xr.DataArray, name: Hashable) -> list[object]:
    return array[name].to_numpy().tolist() if name in array.coords else []


def _read_by_sex(files: Mapping[str, Path], request: Request) -> Table:
    where = f"`{request.key}.file`"
    for sex in files:
        require_known(sex, SEXES, f"{where}: '{sex}' is not a sex.")
    wanted = ("female",) if request.role == "fertility" else request.sexes or tuple(files) or SEXES
    if lacking := [sex for sex in wanted if sex not in files]:
        raise InputError(f"{where} has no {lacking[0]} file. Add one, or set `run.sexes`.")
    sexes = [sex for sex in SEXES if sex in wanted]
    tables = [_read_file(replace(request.for_sex(sex), sexes=(sex,))) for sex in sexes]
    if request.role == "fertility":
        return tables[0]
    source = " and ".join(dict.fromkeys(table.source for table in tables))
    first, last = tables[0], tables[-1]
    arrays = [
        table.data.squeeze("sex", drop=True) if "sex" in table.data.dims else table.data for table in tables
    ]
    if blank := min((table.blank for table in tables if table.blank), default=None):
        arrays = [
            array.sel(year=slice(blank.year - 1)) if "year" in array.dims else array for array in arrays
        ]
    if first.measure != last.measure:
        raise InputError(
            f"{source}: one gives {first.measure}, the other {last.measure}. Set `{request.key}.measure`."
        )
    for name in {*arrays[0].coords, *arrays[-1].coords}:
        a, b = _labels(arrays[0], name), _labels(arrays[-1], name)
        if set(a) != set(b) or (name not in arrays[0].dims and a != b):
            odd = listed(sorted(set(a) ^ set(b), key=str))
            raise InputError(
                f"{source}: the files differ in {name}: {odd}. Narrow both with `{request.key}.select`."
            )
    arrays = [array.reindex_like(arrays[0]) for array in arrays]
    data = xr.concat(arrays, "sex", coords="minimal", compat="override", join="exact")
    data = data.assign_coords(sex=sexes).transpose(..., "sex", "age", missing_dims="ignore")
    notes, doubts = dict.fromkeys(first.notes + last.notes), dict.fromkeys(first.doubts + last.doubts)
    return replace(first, data=data, source=source, blank=blank, notes=tuple(notes), doubts=tuple(doubts))


def read_plainly(request: Request) -> Table:
    """As `read_table`, with no advice after a refusal."""
    if isinstance(request.file, Mapping):
        return _read_by_sex(request.file, request)
    return _read_file(request)


def read_table(request: Request) -> Table:
    """Read the table that a request describes, or raise an `InputError` with the file, place and cause."""
    if blanks := [name for name, value in request.keys.items() if repr(BLANK) in repr(value)]:
        raise InputError(f'`{request.key}.{blanks[0]}`: fill in the blank, "{BLANK}".')
    if request.header_rows is not None and not request.range:
        raise InputError(
            f"`{request.key}.header_rows` counts rows of a range. Give `{request.key}.range` too."
        )
    try:
        return read_plainly(request)
    except Unsettled as doubt:
        raise with_advice(doubt, request, read_plainly, request) from None
