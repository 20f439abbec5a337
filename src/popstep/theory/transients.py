"""What theory says of the way to the limit: the roots of Lotka's equation, and momentum."""

from dataclasses import replace
from math import prod

import numpy as np

from popstep.model import Array, Index, Model, limits
from popstep.theory import generations, regimes
from popstep.theory.grids import PATH_GRIDS, extrapolated
from popstep.theory.long_run import limit_of
from popstep.theory.rates import Rates, final_rates, rates_of
from popstep.theory.reproduction import Matrices, live_entries
from popstep.theory.settling import settle, with_fathers

_MAX_LAGS = 400
"""Only births in the open age group come later than this."""
_MAX_ROOTS = 2_500
_SAME = 1e-7


def lotka_roots(model: Model, members: Index) -> list[Array]:
    """For each member, the roots r, per year, of det(I - sum of phi(a) exp(-r a)) = 0 under the final rates.

    They come by falling real part, with one of each conjugate pair. These are the logarithms of the Leslie
    matrix's eigenvalues, less those of the ages past childbearing, which no birth ever feels. With two
    parents, the mix of fathers is held at that of the limit.
    """
    if not model.continuous:
        return _roots(model, members, 1)
    coarse, fine = (_roots(model, members, parts) for parts in PATH_GRIDS)
    found = []
    for rough, roots in zip(coarse, fine, strict=True):
        roots = roots[roots.imag < np.pi / 2]  # The grids resolve no wave of under four years.
        nearest = [rough[np.argmin(abs(rough - root))] for root in roots]
        found.append(extrapolated(np.array(nearest, complex), roots))
    return found


def _roots(model: Model, members: Index, parts: int) -> list[Array]:
    from scipy.sparse.csgraph import connected_components

    rates = final_rates(model, members, parts)
    if rates.linked:
        limits.refuse_above(prod(rates.units), regimes.MAX_MATRIX_UNITS, "moves", "regions times groups")
        _refuse_roots(_most_linked(rates) * (rates.fertile_ages - 1))
    limit = limit_of(model, members, parts, with_rate=False)
    rates = with_fathers(rates, limit.men)
    phi = generations.births_by_lag(rates, _MAX_LAGS * parts) * live_entries(rates, limit.reached)
    found, endless = [], rates.fertile_ages == rates.ages
    for member in np.moveaxis(phi, 0, 2):
        factors = [np.zeros(0, complex)]
        for block in member:
            # Generations that only lead on to others add roots at zero, which rounding would scatter widely.
            count, lineage = connected_components(block.any(0), connection="strong")
            units = [lineage == k for k in range(count)]
            factors += [_eigenvalues(block[:, own][:, :, own], endless) for own in units]
        growth = np.concatenate(factors)
        upper = growth.real + 1j * abs(growth.imag)
        roots = np.log(upper, where=growth != 0, out=np.full_like(growth, np.nan))
        roots = roots[np.isfinite(roots)] / rates.duration
        roots = roots[np.lexsort((roots.imag, -roots.real.round(9)))]
        found.append(roots[abs(np.diff(roots, prepend=np.inf)) > _SAME])
    return found


def _most_linked(rates: Rates) -> int:
    """The size of the largest set of regions that all lead to each other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    regions, groups = rates.units
    ends = np.hstack([[way.origin, way.destination] for way in (rates.transfer, rates.moving) if way])
    links = coo_array((np.ones(ends.shape[1]), tuple(ends // groups)), (regions, regions))
    return int(np.bincount(connected_components(links, connection="strong")[1]).max())


def _refuse_roots(count: int) -> None:
    limits.refuse_above(count, _MAX_ROOTS, "run.step, moves", "roots of Lotka's equation")


def _eigenvalues(phi: Array, endless: bool) -> Array:
    """Those of the block companion matrix of net maternity on (lag, to, from).

    Births in the open age group make Lotka's sum `endless`. It is cut off, and a root is kept only if the
    last term has died away there: the others are the cut's own.
    """
    if not phi.any():
        return np.zeros(0, complex)
    lags, size = np.flatnonzero(phi.any((1, 2)))[-1] + 1, phi.shape[-1]
    _refuse_roots(lags * size)
    companion = np.eye(lags * size, k=-size)
    companion[:size] = np.hstack(list(phi[:lags]))
    growth = np.linalg.eigvals(companion).astype(complex)
    return growth[abs(growth) > (phi[lags - 1].max() / 1e-9) ** (1 / lags)] if endless else growth


def momentum(model: Model, members: Index) -> Array:
    """Keyfitz's momentum: the final size over the first, at replacement fertility and without migration.

    The first year's rates hold for ever, with fertility rescaled at all ages alike. Regions that no moves
    connect are each brought to replacement. A child's group follows from its mother's alone.
    """
    if not model.continuous:
        return _momentum(model, members, 1)
    return extrapolated(*[_momentum(model, members, parts) for parts in PATH_GRIDS])


def left_alone(model: Model, members: Index, step: int, parts: int = 1) -> Rates:
    """A step's rates for ever, with nobody from or for abroad, and a child's group by its mother."""
    rates = rates_of(model, members, parts, step).isolated
    # Offices give no deaths to an open group that is still empty. It then takes its final survival.
    immortal = (rates.survival == 1) & (np.arange(rates.ages + 1) >= rates.ages - 1)
    final = final_rates(model, members, parts).survival if immortal.any() else rates.survival
    return replace(rates, survival=np.where(immortal, final, rates.survival), fathers=None)


def _momentum(model: Model, members: Index, parts: int) -> Array:
    rates = left_alone(model, members, 0, parts)
    matrix = Matrices(rates, generations.future_births(rates, rates.population))
    reproduction = matrix.by_block()[:, None, :, None, None, None]
    replacing = replace(rates, maternity=rates.maternity / np.where(reproduction > 0, reproduction, 1))
    final = settle(replacing, rates.population, True).population.sum((1, 2, 3, 4, 5))
    first = rates.population.sum((1, 2, 3, 4, 5))
    return final / np.where((first > 0) & reproduction.any((1, 2, 3, 4, 5)), first, np.nan)
