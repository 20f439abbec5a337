"""Counts and rates by age group, moved to another grid of ages.

Coarse groups are split by a cubic spline through the cumulative total, so the density is one parabola
in each group. Its value at each group boundary is held between zero and three times the smaller
neighbouring mean, which keeps a cubic monotone: no group changes sign inside.
"""

import numpy as np
from numpy.typing import ArrayLike

from popstep.demography._ages import OLDEST_AGE, Floats, Ints, refuse, source_ages, target_ages

_SWEEPS = 16  # Each halves the error of the boundary densities. Totals are exact after any number.
_TAIL_SLOPE = 0.1  # Yearly rise of the log hazard that thins an open group.
_TAIL_YEARS = OLDEST_AGE + 20


def regrid_counts(
    values: ArrayLike, ages: ArrayLike, widths: ArrayLike, *, step: int, open_age: int
) -> Floats:
    """Persons by age group on the grid 0, step, ..., open_age.

    Each group keeps its total and its sign. Ages that no group covers are zero. An open group
    (a width of inf) that starts below `open_age` is spread like the survivors of a Gompertz table.
    """
    grid = target_ages(step, open_age)
    counts, edges, closed = _cover_all_ages(values, ages, widths)
    if closed:
        counts, edges = _pad_to(counts, edges, open_age)
    if not np.isin(grid, edges).all():
        width = np.diff(edges)
        tail = counts[..., -1:] * _tail_shares(counts, edges, max(open_age - edges[-1], 1))
        end = None if closed and edges[-1] > open_age else tail[..., 0]
        counts = np.concatenate([_single_years(counts[..., :-1] / width, edges, end), tail], axis=-1)
        edges = np.arange(counts.shape[-1])
    return np.add.reduceat(counts, np.searchsorted(edges, grid), axis=-1)


def regrid_rates(
    values: ArrayLike, ages: ArrayLike, widths: ArrayLike, *, step: int, open_age: int
) -> Floats:
    """Yearly rates by age group on the grid 0, step, ..., open_age.

    Each group keeps its mean. Rates taper to zero towards ages that no group covers, and the rate of
    an open group holds at every age in it. The grid's open group takes the mean of its first step.
    """
    grid = target_ages(step, open_age)
    rates, edges, closed = _cover_all_ages(values, ages, widths)
    refuse(rates < 0, edges, "a rate cannot be negative", rates)
    bounds = np.append(grid, open_age + step)
    if np.isin(bounds[bounds < edges[-1]], edges).all():
        yearly = np.repeat(rates[..., :-1], np.diff(edges), axis=-1)
    else:
        end = None if closed and edges[-1] >= open_age else rates[..., -1]
        yearly = _single_years(rates[..., :-1], edges, end)
    beyond = np.repeat(rates[..., -1:], max(bounds[-1] - edges[-1], 0), axis=-1)
    yearly = np.concatenate([yearly, beyond], axis=-1)[..., : bounds[-1]]
    by_group = yearly.reshape(*yearly.shape[:-1], len(grid), int(step))
    # Averaging the differences returns a group of equal rates bit for bit.
    return by_group[..., 0] + (by_group - by_group[..., :1]).mean(axis=-1)


def _cover_all_ages(values: ArrayLike, ages: ArrayLike, widths: ArrayLike) -> tuple[Floats, Ints, bool]:
    """Groups from age 0 to an open one, zero where none was given, and whether the last given was closed."""
    given = np.asarray(values, dtype=float)
    starts = source_ages(ages, given)
    ends = starts + np.broadcast_to(np.asarray(widths, dtype=float), starts.shape)
    refuse(~(ends > starts) | (ends != np.floor(ends)), starts, "a group must span whole years")
    refuse(ends[:-1] > starts[1:], starts[1:], "the age groups overlap")
    refuse(np.isfinite(ends) & (ends > _TAIL_YEARS), starts, f"the group ends past age {_TAIL_YEARS}")
    refuse(~np.isfinite(given), starts, "the value is missing or infinite")
    edges = np.array(sorted({0, *starts, *ends[np.isfinite(ends)]}), dtype=np.int64)
    covered = np.zeros((*given.shape[:-1], len(edges)))
    covered[..., np.searchsorted(edges, starts)] = given
    return covered, edges, bool(np.isfinite(ends[-1]))


def _pad_to(counts: Floats, edges: Ints, open_age: int) -> tuple[Floats, Ints]:
    """Cut an empty open group into single years up to `open_age`."""
    extra = np.arange(edges[-1] + 1, open_age + 1)
    empty = np.zeros((*counts.shape[:-1], len(extra)))
    return np.concatenate([counts, empty], axis=-1), np.append(edges, extra)


def _single_years(means: Floats, edges: Ints, end: Floats | None) -> Floats:
    """A smooth value for each year of age below the last edge, with the given mean in each group."""
    width = np.diff(edges)
    if not width.size:
        return means
    density = _boundary_density(means, width, end)
    group = np.repeat(np.arange(len(width)), width)
    low = (np.arange(edges[-1]) - edges[group]) / width[group]
    high = low + 1 / width[group]
    square, linear = low**2 + low * high + high**2, low + high
    mean = means[..., group]
    yearly = (
        mean
        + (density[..., :-1] - means)[..., group] * (square - 2 * linear + 1)
        + (density[..., 1:] - means)[..., group] * (square - linear)
    )
    return np.where(np.signbit(yearly) == np.signbit(mean), yearly, 0.0)


def _boundary_density(means: Floats, width: Ints, end: Floats | None) -> Floats:
    """The spline's equations, relaxed within the bounds that keep each group's sign.

    The density is level at age 0, and at the last edge unless `end` gives its value there.
    """
    left = np.concatenate([means[..., :1], means], axis=-1)
    right = np.concatenate([means, means[..., -1:] if end is None else end[..., None]], axis=-1)
    upper = 3 * np.maximum(np.minimum(left, right), 0)
    lower = 3 * np.minimum(np.maximum(left, right), 0)
    if end is not None:
        lower[..., -1] = upper[..., -1] = np.clip(end, lower[..., -1], upper[..., -1])
    pull = np.concatenate([[0], width[1:] / (width[:-1] + width[1:]), [1]])
    blend = right + pull * (left - right)
    density = blend.clip(lower, upper)
    for _ in range(_SWEEPS):
        relaxed = blend.copy()
        relaxed[..., 1:] += pull[1:] / 2 * (means - density[..., :-1])
        relaxed[..., :-1] += (1 - pull[:-1]) / 2 * (means - density[..., 1:])
        density = relaxed.clip(lower, upper)
    return density


def _tail_shares(counts: Floats, edges: Ints, years: int) -> Floats:
    """Shares of the open group in its first `years` single years, and in all the older ones.

    The hazard is the one at which Gompertz survivors give the observed ratio of the open group to
    the group before it, but no lower than in a very long-lived population.
    """
    hazards = np.geomspace(min(1e-5 * np.exp(_TAIL_SLOPE * edges[-1]), 0.5), 1.5, 40)
    hazard = np.full(counts.shape[:-1], hazards[0])
    if len(edges) > 1:
        width = edges[-1] - edges[-2]
        alive = _gompertz(hazards, np.arange(-width, _TAIL_YEARS - edges[-1] + 1) + 0.5)
        modelled = np.log(alive[:, :width].sum(axis=-1) / alive[:, width:].sum(axis=-1))
        with np.errstate(all="ignore"):
            observed = np.log(counts[..., -2] / counts[..., -1])
        hazard = np.interp(np.nan_to_num(observed, nan=-np.inf), modelled, hazards)
    alive = _gompertz(hazard, np.arange(max(_TAIL_YEARS - edges[-1], years + 1)) + 0.5)
    shares = np.add.reduceat(alive, np.arange(years + 1), axis=-1)
    return shares / shares.sum(axis=-1, keepdims=True)


def _gompertz(hazard: Floats, years: Floats) -> Floats:
    exponent = np.multiply.outer(hazard, np.expm1(_TAIL_SLOPE * years) / _TAIL_SLOPE)
    return np.exp(-np.minimum(exponent, 200))
