"""A grouped life table in single years, with each group's survivors and person-years kept."""

import numpy as np

from popstep.demography._ages import Floats, Ints, Mask
from popstep.demography._childhood import infant_years
from popstep.demography._intervals import TINY, Intervals


def single_years(table: Intervals, female: Mask, infant_rule: str) -> Intervals:
    """Split every group. Infants are set apart first, since no smooth curve passes through them."""
    if table.edges[1] > 1:
        first = int(table.edges[1])
        guess = _set_infants_apart(table, np.array(1 + 0.38 * (first - 1)), female, infant_rule)
        deaths = _deaths(_smooth_force(guess.force[:, 1:], guess.edges[1:]).T[: first - 1])
        older = (np.arange(1, first) + 0.5) @ deaths
        if first <= 10:  # Mortality falls through childhood, so these deaths come early.
            older = np.minimum(older, 1 + 0.42 * (first - 1))
        table = _set_infants_apart(table, older, female, infant_rule)
    edges, width = table.edges, np.diff(table.edges)
    force = np.repeat(table.force, width, axis=1)
    lived = np.repeat(table.lived, width, axis=1)
    if (width > 1).any():
        smooth = _smooth_force(table.force[:, 1:], edges[1:])
        for span in set(width[width > 1].tolist()):
            groups = np.flatnonzero(width == span)
            # Years within the group come first: sums over a short last axis are slow.
            ages = edges[groups] + np.arange(span)[:, None]
            split = _keep_person_years(
                np.ascontiguousarray(smooth.T[ages - 1]), table.force.T[groups], span * table.lived.T[groups]
            )
            force.T[ages], lived.T[ages] = split
    return Intervals(np.arange(edges[-1] + 1), force, lived)


def _set_infants_apart(table: Intervals, older: Floats, female: Mask, infant_rule: str) -> Intervals:
    """Give infants the share of the first group's deaths that leaves its mean age at death as it is.

    The others die at the mean age `older`.
    """
    width = int(table.edges[1])
    dead = np.maximum(-np.expm1(-table.force[:, 0]), TINY)
    mean_age = width * table.lived[:, 0]
    older = np.maximum(older, mean_age)
    share = np.full_like(dead, 0.7)
    for _ in range(3):
        infant = np.minimum(infant_years(share * dead, female, infant_rule), mean_age)
        share = (older - mean_age) / (older - infant)
    first = np.minimum(-np.log1p(-np.minimum(share * dead, 1 - 1e-16)), table.force[:, 0])
    return Intervals(
        np.insert(table.edges, 1, 1),
        np.column_stack([first, table.force[:, 0] - first, table.force[:, 1:]]),
        np.column_stack([infant, (older - 1) / (width - 1), table.lived[:, 1:]]),
    )


def _smooth_force(force: Floats, edges: Ints) -> Floats:
    """Yearly hazards whose log is a cubic spline, adjusted until they sum to `force` in each group."""
    width, starts = np.diff(edges), edges[:-1] - edges[0]
    ages = np.arange(edges[0], edges[-1]) + 0.5
    # Stretching childhood makes its power-law fall, like the Gompertz rise, nearly a straight line.
    stretched = ages + 10 * np.log(ages)
    spline = _natural_spline(np.add.reduceat(stretched, starts) / width, stretched)
    # The floor keeps a group without deaths from bending its neighbours.
    target = np.log(np.maximum(force, 1e-5 * width))
    knots = target - np.log(width)
    for _ in range(5):
        hazard = np.exp(np.clip(knots @ spline, -30, 10))
        total = np.add.reduceat(hazard, starts, axis=1)
        knots = knots + target - np.log(total)
    return hazard * np.repeat(np.maximum(force, TINY) / total, width, axis=1)


def _natural_spline(knots: Floats, points: Floats) -> Floats:
    """The matrix that takes values at `knots` to values at `points`, linear beyond the ends."""
    count = len(knots)
    if count == 1:
        return np.ones((1, len(points)))
    at = (np.append(knots, points) - knots[0]) / (knots[-1] - knots[0])
    basis = np.column_stack([np.abs(at[:, None] - at[:count]) ** 3, np.ones_like(at), at])
    ends = np.hstack([basis[:count, count:].T, np.zeros((2, 2))])
    return np.linalg.solve(np.vstack([basis[:count], ends]).T, basis[count:].T)[:count]


def _deaths(hazard: Floats) -> Floats:
    """Each year's share of a group's deaths, with the year on the first axis."""
    deaths = np.exp(hazard - np.cumsum(hazard, axis=0)) * -np.expm1(-hazard)
    return deaths / deaths.sum(axis=0)


def _keep_person_years(hazard: Floats, force: Floats, mean_age: Floats) -> tuple[Floats, Floats]:
    """Move deaths within groups until their mean age, from the group's start, is `mean_age`.

    The first axis of `hazard` is the year within the group. Returns each year's force and share lived.
    """
    span = len(hazard)
    deaths = _deaths(hazard)
    lived = 0.5 / (1 + hazard / 6)
    year = np.arange(span)[:, None, None]
    centre = (deaths * (year + lived)).sum(axis=0)
    # Moving deaths within their own year leaves the hazard smooth, so it goes first; a tilt does the rest.
    # The move fades towards the group's ends, where survival ratios would show a step.
    move = lived * np.sin(np.pi * (year + 0.5) / span)
    effect = (deaths * move).sum(axis=0)
    amount = np.clip((mean_age - centre) / effect, -0.7, 0.7)
    lived += amount * move
    centre += amount * effect
    offset = year + lived - centre
    tilt = (mean_age - centre) / np.maximum((deaths * offset**2).sum(axis=0), TINY)
    deaths *= np.maximum(1 + tilt * offset, 0.1)
    deaths /= deaths.sum(axis=0)

    # Where the tilt met its floor, the rest is made up by deaths at the group's very start or end.
    early = deaths * lived
    reached = (deaths * year + early).sum(axis=0)
    younger = reached > mean_age
    kept = np.where(younger, mean_age / reached, (span - mean_age) / (span - reached))
    deaths *= kept
    early *= kept
    deaths[0] += younger * (1 - kept)
    deaths[-1] += ~younger * (1 - kept)
    early[-1] += ~younger * (1 - kept)

    dead = -np.expm1(-force)
    later = np.zeros_like(deaths)
    later[:-1] = np.cumsum(deaths[:0:-1], axis=0)[::-1]
    yearly = np.log1p(dead * deaths / (np.exp(-force) + dead * later))
    return yearly, np.clip(early / np.maximum(deaths, TINY), TINY, 1)
