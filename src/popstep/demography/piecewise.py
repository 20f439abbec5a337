"""Functions of exact age, held as their values at the Gauss nodes of each year of age.

A schedule has one value a year (a table: constant within the year) or `ORDER` values a year (a function:
a polynomial within the year), on one flat last axis. The last year stands for the open age group.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from popstep.demography._ages import Floats

ORDER = 8
_ROOTS, _WEIGHTS = legendre.leggauss(ORDER)
NODES = (_ROOTS + 1) / 2
WEIGHTS = _WEIGHTS / 2
_BASIS = np.linalg.inv(legendre.legvander(_ROOTS, ORDER - 1))


def integral_matrix(points: Floats) -> Floats:
    """Takes node values to the integrals from 0 to `points` in [0, 1]: shape (ORDER, points)."""
    return legendre.legval(2 * points - 1, legendre.legint(_BASIS, lbnd=-1)) / 2


def at_nodes(values: Floats, ages: int) -> Floats:
    """The schedule with its last axis split into (ages, ORDER)."""
    split = values.reshape(*values.shape[:-1], ages, -1)
    return np.broadcast_to(split, (*split.shape[:-1], ORDER))


def running_integral(nodes: Floats, points: Floats = NODES) -> tuple[Floats, Floats]:
    """The integral from age 0 up to `points` within each year, and up to each birthday."""
    yearly = nodes @ WEIGHTS
    birthdays = np.cumsum(yearly, axis=-1) - yearly
    return birthdays[..., None] + nodes @ integral_matrix(points), birthdays


@cache
def _mean_matrix(parts: int) -> Floats:
    return np.diff(integral_matrix(np.linspace(0, 1, parts + 1))) * parts


def cell_means(values: Floats, ages: int, parts: int) -> Floats:
    """Means over `parts` equal cells of each closed year of age, then the open group's value."""
    split = values.reshape(*values.shape[:-1], ages, -1)
    if split.shape[-1] == 1:
        closed = np.repeat(split[..., :-1, :], parts, axis=-1)
    else:
        # A sum per element, not a matrix product: the result must not depend on how many rows come along.
        terms = (split[..., :-1, k, None] * _mean_matrix(parts)[k] for k in range(ORDER))
        closed = sum(terms, np.zeros(()))
        never_negative = (split[..., :-1, :] >= 0).all(axis=-1, keepdims=True)
        closed = np.where(never_negative, np.maximum(closed, 0), closed)
    return np.concatenate([closed.reshape(*values.shape[:-1], -1), split[..., -1, :1]], axis=-1)
