"""Any column of a life table, turned into survival ratios and death rates on a projection's grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from popstep._errors import InputError, require_known
from popstep.demography._ages import (
    OLDEST_AGE,
    Floats,
    Ints,
    Mask,
    cumulative_before,
    refuse,
    source_ages,
    target_ages,
)
from popstep.demography._childhood import INFANT_RULES
from popstep.demography._intervals import CERTAIN_DEATH, TINY, Intervals, Separation
from popstep.demography._old_age import close_table, fill_oldest
from popstep.demography._single_years import single_years

MEASURES = ("mx", "qx", "lx", "Lx", "Sx")
RADIX = 100_000

_OLD = 80  # From this age a table may run out.
_SPARSE = 100  # From this age it may have holes, and it ends at the first.
_NEGLIGIBLE = 1e-3  # A fall to zero from fewer survivors than this is the publisher's rounding.
_HIGHEST_RATE = 1e3  # Stands for certain death, which has no finite rate.
_BLOCK = 512  # Rows worked on at once, so that the intermediate arrays stay in the cache.


@dataclass(frozen=True)
class LifeTable:
    """A life table at ages 0, step, ..., open_age, with age on the last axis.

    `survival_ratio` carries people into each group: births into the first, the last two groups into
    the open one. `hazard` is each group's deaths per person-year. `notes` says what was done.
    """

    survival_ratio: Floats
    hazard: Floats
    life_expectancy: Floats
    notes: tuple[str, ...]


def life_table(
    values: ArrayLike,
    ages: ArrayLike,
    measure: str,
    *,
    step: int,
    open_age: int,
    female: ArrayLike,
    last_width: float = np.inf,
    infant_rule: str | None = None,
) -> LifeTable:
    """The life table that has `values` as its `measure` (mx, qx, lx, Lx or Sx) at the lower bounds `ages`.

    `female` broadcasts against the leading axes of `values`. `last_width` is finite if the last age
    is closed. `infant_rule` is "andreev_kingkade" or "coale_demeny"; by default the second for an
    abridged mx, qx or lx (ages 0, 1, 5, ...), else the first. Person-years, and so life expectancy, are the
    same on every grid. docs/life-tables.md gives the methods.
    """
    grid = target_ages(step, open_age)
    require_known(measure, MEASURES, f"unknown life-table measure '{measure}'.")
    given = np.asarray(values, dtype=float)
    edges = _edges(source_ages(ages, given), last_width, measure)
    rule = infant_rule or _usual_rule(edges, measure)
    require_known(rule, INFANT_RULES, f"unknown infant rule '{rule}'.")

    shape = np.broadcast_shapes(given.shape[:-1], np.shape(female))
    is_female = np.broadcast_to(np.asarray(female, dtype=bool), shape).ravel()
    rows = np.full((is_female.size, len(edges)), np.nan)
    rows.reshape(*shape, len(edges))[..., : given.shape[-1]] = given
    _check_cells(rows, edges, measure)
    notes = _describe(edges, grid, measure, rule)
    column = _READERS[measure](rows, edges, notes)
    if np.isnan(column).any():
        first = edges[np.isnan(column).any(axis=0)][0]
        notes.append(f"From age {first}, death rates that the table does not give follow a Kannisto curve.")

    ratio, hazard = np.empty((2, len(rows), len(grid)))
    for start in range(0, len(rows), _BLOCK):
        block = slice(start, start + _BLOCK)
        table, open_rate = _build(column[block], measure, Separation(edges, is_female[block], rule))
        table, open_rate = close_table(table, open_rate, open_age)
        if not np.isin(grid, table.edges).all():
            table = single_years(table, is_female[block], rule)
        ratio[block], hazard[block] = _on_grid(table, open_rate, grid)
    if np.array_equal(edges, grid) and measure in ("mx", "Lx", "Sx"):
        np.copyto(hazard if measure == "mx" else ratio, column, where=~np.isnan(column))

    person_years = step * np.cumprod(ratio, axis=1)
    person_years[:, -1] /= 1 - ratio[:, -1]
    return LifeTable(
        ratio.reshape(*shape, len(grid)),
        hazard.reshape(*shape, len(grid)),
        person_years.sum(axis=1).reshape(shape),
        tuple(notes),
    )


def on_own_ages(
    rates: Floats, ages: Ints, last_width: float, female: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """The survivors to each age, the deaths and the years lived in each group, of one alive at the first.

    The ages need not begin at 0, and the table ends where they do.
    """
    is_open, rows = last_width == np.inf, rates.reshape(-1, len(ages))
    edges = ages if is_open else np.append(ages, ages[-1] + int(last_width))
    is_female = np.broadcast_to(np.asarray(female, dtype=bool), rates.shape[:-1]).ravel()
    dying, years = np.ones_like(rows), 1 / np.maximum(rows, TINY)
    if (count := len(edges) - 1) > 0:
        closed = Separation(edges, is_female, _usual_rule(edges, "mx")).from_rates(rows[:, :count])
        dying[:, :count], years[:, :count] = -np.expm1(-closed.force), closed.years
    alive = np.cumprod(np.column_stack([np.ones(len(rows)), 1 - dying[:, :-1]]), axis=1)
    alive, deaths, lived = (values.reshape(rates.shape) for values in (alive, alive * dying, alive * years))
    return alive, deaths, lived


def _usual_rule(edges: Ints, measure: str) -> str:
    abridged = edges[:3].tolist() == [0, 1, 5] and measure != "Lx"
    return "coale_demeny" if abridged else "andreev_kingkade"


def _edges(ages: Ints, last_width: float, measure: str) -> Ints:
    """Lower bounds that end in an open group, which is added after a closed last age."""
    if ages[0] != 0:
        raise InputError(f"a life table must start at age 0, not {ages[0]}")
    if last_width != np.inf and measure != "lx":
        if not (1 <= last_width <= OLDEST_AGE and float(last_width).is_integer()):
            raise InputError(f"at age {ages[-1]}: a group must span whole years (found {last_width:g})")
        ages = np.append(ages, ages[-1] + int(last_width))
    if len(ages) < 2:
        raise InputError("a life table needs at least two ages")
    if measure == "Sx":
        refuse(np.diff(ages) != ages[1], ages, "survival ratios need age groups of equal width")
    return ages


def _check_cells(rows: Floats, edges: Ints, measure: str) -> None:
    refuse(np.isinf(rows), edges, f"{measure} is infinite")
    refuse(rows < 0, edges, f"{measure} cannot be negative", rows)
    if measure in ("qx", "Sx"):
        refuse(rows > 1, edges, f"{measure} cannot exceed 1", rows)
    missing = np.isnan(rows)
    if missing.any():
        rows[np.logical_or.accumulate(missing & (edges >= _SPARSE), axis=1)] = np.nan
        refuse(missing & ~_final_run(np.isnan(rows) | (rows == 0), edges), edges, f"{measure} is missing")


def _final_run(empty: Mask, edges: Ints) -> Mask:
    """The cells of `empty` that reach unbroken to the end of the table, at old ages or in the open group."""
    run = np.logical_and.accumulate(empty[:, ::-1], axis=1)[:, ::-1]
    return run & (edges >= min(_OLD, edges[-1]))


def _read_rates(rows: Floats, edges: Ints, notes: list[str]) -> Floats:
    return np.where(_final_run(~(rows > 0), edges), np.nan, rows)


def _read_probabilities(rows: Floats, edges: Ints, notes: list[str]) -> Floats:
    # A final q of 1 only marks an open group, and no q gives that group's death rate.
    rows[:, -1] = np.nan
    return np.where(_final_run(~((rows > 0) & (rows < 1)), edges), np.nan, rows)


def _read_survivors(rows: Floats, edges: Ints, notes: list[str]) -> Floats:
    """The probabilities of dying."""
    refuse(~(rows[:, :1] > 0), edges, "lx must be positive")
    refuse(np.diff(rows) > 0, edges[1:], "lx cannot rise with age", rows[:, 1:])
    alive = _without_rounded_zeros(rows)
    probability = np.full_like(rows, np.nan)
    probability[:, :-1] = 1 - alive[:, 1:] / np.maximum(alive[:, :-1], 1e-300)
    return np.where(_final_run(~(probability > 0), edges), np.nan, probability)


def _read_person_years(rows: Floats, edges: Ints, notes: list[str]) -> Floats:
    """Survival ratios, which for groups of unequal width compare person-years per year of age."""
    refuse(~(rows[:, :1] > 0), edges, "Lx must be positive")
    width = np.diff(edges)
    years = _without_rounded_zeros(rows)
    ratio = np.empty_like(rows)
    ratio[:, 1:-1] = years[:, 1:-1] / np.maximum(years[:, :-2], 1e-300) * (width[:-1] / width[1:])
    ratio[:, -1] = years[:, -1] / np.maximum(years[:, -2] + years[:, -1], 1e-300)
    refuse(ratio[:, 1:-1] > 1 + 1e-9, edges[1:], "Lx per year of age cannot rise with age", rows[:, 1:-1])
    refuse(ratio[:, -1:] >= 1, edges[-1:], "Lx cannot be positive after an age that nobody reaches")

    first = rows[:, 0] / width[0]
    radix = 10 ** np.ceil(np.log10(first) - 1e-12)
    next_fall = -np.log(np.fmax(ratio[:, 1], TINY))
    # No table loses so many more before its first age group than between the first two.
    odd = np.log(radix / first) > 0.15 + 10 * next_fall
    radix = np.where(odd, first * np.exp(4 * next_fall), radix)
    ratio[:, 0] = rows[:, 0] / (width[0] * radix)
    if odd.any():
        notes.append(
            f"The radix of Lx, not a power of ten, is estimated from child mortality as {radix[odd][0]:,.6g}."
        )
    else:
        found = " or ".join(f"{each:,.12g}" for each in sorted(set(radix.tolist())))
        notes.append(f"The radix of Lx is taken to be {found}.")
    return np.minimum(ratio, 1)


def _read_ratios(rows: Floats, edges: Ints, notes: list[str]) -> Floats:
    refuse(rows[:, -1:] == 1, edges[-1:], "Sx of the open age group must be below 1, or nobody in it dies")
    return rows


# Each checks its measure, and returns rates, probabilities or survival ratios with NaN for what is unknown.
_READERS = {
    "mx": _read_rates,
    "qx": _read_probabilities,
    "lx": _read_survivors,
    "Lx": _read_person_years,
    "Sx": _read_ratios,
}


def _without_rounded_zeros(alive: Floats) -> Floats:
    rounded = np.zeros(alive.shape, dtype=bool)
    rounded[:, 1:] = (alive[:, 1:] == 0) & (alive[:, :-1] > 0) & (alive[:, :-1] < _NEGLIGIBLE * alive[:, :1])
    return np.where(np.logical_or.accumulate(rounded, axis=1), np.nan, alive)


def _build(column: Floats, measure: str, separation: Separation) -> tuple[Intervals, Floats]:
    """The closed groups, and the rate of the open one, which is NaN if the table does not give it."""
    edges = separation.edges
    width = np.diff(edges).astype(float)
    middle = edges[:-1] + width / 2
    closed, last = column[:, :-1], column[:, -1]
    if measure == "mx":
        return separation.from_rates(fill_oldest(closed * width, middle, width) / width), last
    with np.errstate(divide="ignore"):
        force = np.minimum(-np.log1p(-closed) if measure in ("qx", "lx") else -np.log(closed), CERTAIN_DEATH)
    if measure in ("qx", "lx"):
        return separation.from_force(fill_oldest(force, middle, width)), last
    between = np.diff(middle, prepend=0)
    table = separation.from_decrements(fill_oldest(force, middle - between / 2, between))
    open_years = table.years[:, -1] * np.maximum(last, TINY) / (1 - last)
    return table, np.exp(-table.force[:, -1]) / open_years


def _on_grid(table: Intervals, open_rate: Floats, grid: Ints) -> tuple[Floats, Floats]:
    """Survival ratios and death rates of groups whose bounds are all among the table's."""
    force = np.column_stack([table.force, np.full(len(open_rate), np.inf)])
    years = np.column_stack([table.years, 1 / open_rate])
    if len(table.edges) > len(grid):
        starts = np.searchsorted(table.edges, grid)
        before = cumulative_before(force)
        at_start = np.repeat(before[:, starts], np.diff(starts, append=len(table.edges)), axis=1)
        years = np.add.reduceat(years * np.exp(at_start - before), starts, axis=1)
        force = np.add.reduceat(force, starts, axis=1)
    ratio = np.empty_like(years)
    ratio[:, 0] = years[:, 0] / grid[1]
    ratio[:, 1:] = np.exp(-force[:, :-1]) * years[:, 1:] / years[:, :-1]
    ratio[:, -1] = np.minimum(ratio[:, -1] / (1 + ratio[:, -1]), 1 - 1e-15)
    return np.minimum(ratio, 1), np.minimum(-np.expm1(-force) / years, _HIGHEST_RATE)


def _describe(edges: Ints, grid: Ints, measure: str, rule: str) -> list[str]:
    notes = []
    step, open_age = grid[1], grid[-1]
    graduated = not np.isin(grid[grid < edges[-1]], edges).all() or (
        open_age < edges[-1] and open_age not in edges
    )
    from_rates = measure in ("mx", "qx", "lx")
    if edges[1] > 1 and (from_rates or graduated):
        notes.append(f"Deaths under age {edges[1]} are spread as in a log-quadratic model life table.")
    if (edges[1] == 1 and from_rates) or (edges[1] > 1 and graduated and step == 1):
        notes.append(f"Deaths under age 1 are spread by the {INFANT_RULES[rule]} rule.")
    if graduated:
        notes.append(f"The life table is graduated to {step}-year ages, keeping each group's person-years.")
    elif (edges[edges < open_age] % step).any():
        notes.append(f"The life table is aggregated to {step}-year ages.")
    if edges[-1] < open_age:
        notes.append(f"The life table is extended from {edges[-1]}+ to {open_age}+ by a Kannisto curve.")
    elif edges[-1] > open_age:
        notes.append(
            f"The life table is collapsed from {edges[-1]}+ to {open_age}+, keeping life expectancy."
        )
    return notes
