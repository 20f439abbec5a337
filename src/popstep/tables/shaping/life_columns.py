"""Which column of a life table to read. Its columns must agree with each other."""

import re

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.ages import Ages, ages_named
from popstep.tables.cells.numbers import is_missing, parse
from popstep.tables.cells.phrases import ages_of, sex_in
from popstep.tables.cells.words import MEASURES, SEXES, fold, measure_named, measures_titled, names_quantity
from popstep.tables.records import COLUMN, Records, Unsettled, listed
from popstep.tables.shaping.meanings import apply_labels
from popstep.tables.shaping.selection import LABEL_PARTS, apply_select, choose_column
from popstep.tables.table import Request

_COMPARED_UP_TO = 80
_POSSIBLE = 0.01, 20.0
"""Bounds on the cumulative hazard up to that age, in any human population."""
_AGREEMENT = 1.25
_LIFE_TABLE = r"(life|mortality).?table|sterbetafel|ta(b[lu]|vol)[ae]s? d[ei] (mortali|vida)|overlevingstafel"


def _last_age_is_closed(records: Records) -> bool:
    """Whether the table's own qx lets some outlive its last age."""
    age = records.label("age")
    is_q = records.labels[COLUMN].where(lambda name: measure_named(name) == "qx")
    if age is None or not is_q.any():
        return False
    starts = {text: found.start for text in age.values if isinstance(found := ages_named(text), Ages)}
    oldest = max(starts.values(), default=None)
    cells = records.text[is_q & age.where(lambda text: starts.get(text, -1) == oldest)][:50]
    return len(cells) > 0 and all(
        not is_missing(cell) and parse(cell.replace(",", "."), ".") not in (1, 1000) for cell in cells
    )


def _first_table(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The lower bounds and values of one life table among the records: of the last year, and one sex."""
    if not (age := records.label("age")):
        return np.zeros(0), np.zeros(0)
    starts = np.array([group.start if isinstance(group, Ages) else -1 for group in ages_of(age.values)])[
        age.codes
    ]
    keep = (starts >= 0) & ~np.isin(records.text, ["", ".", ":"])
    last = len(keep) - 1 - int(keep[::-1].argmax())
    for name, label in records.labels.items():
        same = keep & (label.codes == label.codes[last])
        # A label that changes with the age, such as its code or a flag, does not tell tables apart.
        if name not in records.names("age") and len(set(starts[same])) >= 0.6 * len(set(starts[keep])):
            keep = same
    ages, first = np.unique(starts[keep], return_index=True)
    return ages, records.take(keep).numbers()[first] if keep.any() else np.zeros(0)


def _likely_measure(records: Records) -> str:
    """A guess from the shape of the values. It is only ever proposed, never used unasked."""
    values = _first_table(records)[1]
    first, last = (values if len(values) else records.numbers())[[0, -1]]
    if first < 0.5 or last > 2 * first:
        if last in 10.0 ** np.arange(6) or re.match(r"q(?![a-z])|quot|prob", fold(records.header.at(0))):
            return "qx"
        words = " ".join([records.source.path.stem, *records.titles])
        if (named := measure_named(words)) in ("mx", "qx"):
            return str(named)
        # A life table that is one column is nearly always its probabilities.
        numbers = np.nan_to_num(records.numbers())
        is_q = numbers.max() == 1 or (numbers.max() < 1 and re.search(_LIFE_TABLE, fold(words)))
        return "qx" if is_q else "mx"
    if first in 10.0 ** np.arange(10):
        return "lx"
    return "Sx" if first < 1 and last > 0.1 else "Lx"


def _evident_measure(records: Records, request: Request) -> str | None:
    """Only probabilities rise to exactly 1, and only survivors fall from a round number all the way."""
    values = _first_table(records)[1]
    if len(values) < 10:
        return None
    if values[0] in 10.0 ** np.arange(10) and (np.diff(values) <= 0).all():
        return "lx"
    unit = request.unit or records.conventions.unit(records.header.at(0), False)
    return "qx" if values[-1] == np.nanmax(values) and values[-1] in (1, round(1 / unit)) else None


def _hazard(records: Records, text: str, request: Request) -> float | None:
    """The cumulative hazard to old age that a column of mx, qx or lx implies, if it goes so far."""
    measure = measure_named(text)
    ages, values = _first_table(records.take(records.labels[COLUMN].where(text.__eq__)))
    old = int(np.searchsorted(ages, _COMPARED_UP_TO, "right")) - 1
    if measure not in ("mx", "qx", "lx") or old < 1 or ages[old] < 60 or np.isnan(values[: old + 1]).any():
        return None
    rates = values[:old] * (request.unit or records.conventions.unit(text, False))
    with np.errstate(all="ignore"):
        if measure == "lx":
            return float(np.log(values[0] / values[old]))
        return float(rates @ np.diff(ages[: old + 1]) if measure == "mx" else -np.log1p(-rates).sum())


def _discordant(records: Records, request: Request) -> list[str]:
    """The columns that the others contradict, as the commutation column M(x) is when taken for a rate."""
    texts = [text for text in records.labels[COLUMN].values if measure_named(text) in ("mx", "qx", "lx")]
    if not 1 < len(texts) < 10:
        return []
    records = records.take(records.labels[COLUMN].where(texts.__contains__))
    for part in ("sex", "year"):  # compare like with like
        if label := records.label(part):
            held = np.zeros((len(label.values), len(texts)), dtype=bool)
            held[label.codes, records.labels[COLUMN].codes] = True
            if not held.all(axis=1).any():
                return []
            records = records.take(label.codes == np.flatnonzero(held.all(axis=1))[-1])
    hazards = {text: found for text in texts if (found := _hazard(records, text, request)) is not None}
    possible = {text: h for text, h in hazards.items() if _POSSIBLE[0] < h < _POSSIBLE[1]}
    if len(set(map(measure_named, possible))) < len(possible):  # tables of several kinds of people
        return [text for text in hazards if text not in possible]
    support = {
        text: sum(1 / _AGREEMENT < h / g < _AGREEMENT for g in possible.values())
        for text, h in possible.items()
    }
    most = max(support.values(), default=0)
    if most == 1 < len(possible):
        alive = ", ".join(f"{np.exp(-h):.1%} by {text}" for text, h in possible.items())
        raise Unsettled(
            f"{records.source.name}: the life table's columns disagree: of the newborn, there reach old age "
            f"{alive}. Name the right one with `{request.key}.measure`."
        ).for_example(measure=measure_named(list(possible)[-1]))
    return [text for text in hazards if support.get(text, 0) < most]


def _with_measures_as_columns(records: Records) -> Records:
    """Where a column of labels names the functions, each of its labels counts as a column of values."""
    if len(records.labels[COLUMN].values) > 1 and any(map(measure_named, records.labels[COLUMN].values)):
        return records
    parts = {name for part in LABEL_PARTS for name in records.names(part)}
    for name, label in records.labels.items():
        if name not in parts and len(label.values) < 30 and {*map(measure_named, label.values)} & {*MEASURES}:
            valued = records.take(
                records.labels[COLUMN].where(lambda text: names_quantity(text, "mortality"))
            )
            for one in (records, valued):
                if len(one.labels[COLUMN].values) == 1:
                    return one.relabelled(COLUMN, one.labels[name])
            return records
    return records


def choose_measure(records: Records, request: Request) -> tuple[Records, str, bool]:
    """The one life-table function to read, its name, and whether the last age is closed."""
    records = _with_measures_as_columns(records)
    closed = _last_age_is_closed(records)
    if request.measure is None and (wrong := _discordant(records, request)):
        records.notes.append(f"Set aside, as the life table's other columns contradict it: {listed(wrong)}.")
        records = records.take(~records.labels[COLUMN].where(wrong.__contains__))
    column, name = records.labels[COLUMN], records.source.name
    found = {text: measure_named(text) for text in column.values}
    offered = [measure for measure in MEASURES if measure in found.values()]
    measure = request.measure or (offered[0] if offered else records.conventions.measure)
    setting = f"`{request.key}.measure`"
    titled = [name for name in measures_titled(" ".join(records.titles)) if name in MEASURES]
    if measure is None and titled in (["mx"], ["qx"], ["lx"]) and not any(found.values()):
        (measure,) = titled
        said = f"By its title the table holds {measure}"
        if (shown := _evident_measure(records, request)) not in (None, measure):
            said, measure = f"The title speaks of {measure}, but the numbers are {shown}", shown
        records.notes.append(f"{said}; {setting} overrides that.")
    if measure is None or measure not in MEASURES:
        cause = "does not say which life-table function this is"
        if "LX" in found.values():
            cause = "may mean lx (survivors) or Lx (person-years)"
        raise Unsettled(
            f"{name}: the header {cause}. Set {setting} to one of {', '.join(MEASURES)}."
        ).settled_by(measure=_likely_measure(records))
    chosen = [text for text in found if found[text] == measure]
    if not chosen and measure in ("lx", "Lx"):
        chosen = [text for text in found if found[text] in ("lx", "Lx", "LX", "Sx") and len(offered) < 2]
    if not chosen and any(found.values()) and not request.columns:
        raise Unsettled(
            f"{name}: {setting} is {measure}, but the columns are {listed(column.values)}."
        ).for_example(**({"measure": offered[0]} if offered else {"columns": {"value": column.values[0]}}))
    if chosen:
        records = records.take(column.where(chosen.__contains__))
    if len(offered) > 1 and request.measure is None:
        records.notes.append(f"Of the life table's columns, {measure} is used; {setting} picks another.")
    return choose_column(records, request), measure, closed


def stated_e0(records: Records, request: Request) -> float | None:
    """The life expectancy at birth that the file itself gives, in its last year and for one of its sexes."""
    try:
        records = _with_measures_as_columns(apply_select(apply_labels(records, request), request))
    except InputError:
        return None
    if not (own := records.labels[COLUMN].where(lambda text: measure_named(text) == "ex")).any():
        return None
    if (sex := records.label("sex")) and (sexed := own & sex.where(lambda text: sex_in(text) in SEXES)).any():
        own = sexed
    ages, values = _first_table(records.take(own))
    return float(values[0]) if len(ages) and ages[0] == 0 else None
