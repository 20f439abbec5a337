"""The continuous model on a grid of `parts` steps to the year."""

import numpy as np

from popstep.demography import piecewise
from popstep.model import AGE, Array

GRIDS = (4, 8)
"""The steps to the year from which the continuous limit is extrapolated, where it has no quadrature."""
PATH_GRIDS = (2, 4)
"""Those for its path of births, its roots and its momentum."""


def survival_on_grid(hazard: Array, ages: int, parts: int) -> Array:
    """Ratios of l(a) from the middle of each cell to the middle of the next, with l by quadrature."""
    nodes = piecewise.at_nodes(hazard, ages)
    middles, birthdays = piecewise.running_integral(nodes, (np.arange(parts) + 0.5) / parts)
    oldest = nodes[..., -1, :1] / parts
    entry = birthdays[..., -1:] + oldest / 2
    cumulated = [0 * oldest, middles[..., :-1, :].reshape(*hazard.shape[:-1], -1), entry, entry + oldest]
    return np.exp(-np.maximum(np.diff(np.concatenate(cumulated, AGE)), 0))


def extrapolated(coarse: Array, fine: Array) -> Array:
    """Richardson's limit of a second-order method, from a step and its half."""
    return fine + (fine - coarse) / 3


def by_year_of_age(cells: Array, parts: int) -> Array:
    """The sums of a grid's cells."""
    return cells if parts == 1 else np.add.reduceat(cells, np.arange(0, cells.shape[AGE], parts), AGE)
