"""Random deviations through time, from standard normal shocks. Time is `axis`, counted from the end."""

from statistics import NormalDist

import numpy as np

from popstep.demography._ages import Floats


def correlate(shocks: Floats, axis: int, correlation: float) -> None:
    """Give every pair along `axis` this correlation, in place, by the matrix's symmetric square root."""
    own, count = np.sqrt(1 - correlation), shocks.shape[axis]
    common = shocks.mean(axis, keepdims=True) * (np.sqrt(max(0, 1 + (count - 1) * correlation)) - own)
    shocks *= own
    shocks += common


def autoregressive(shocks: Floats, axis: int, sd: float, autocorrelation: float) -> Floats:
    """Zero at first, and with the standard deviation `sd` in the long run."""
    deviation = shocks * (sd * np.sqrt(1 - autocorrelation**2))
    by_year = np.moveaxis(deviation, axis, 0)
    by_year[0] = 0
    for year in range(1, len(by_year)):
        by_year[year] += autocorrelation * by_year[year - 1]
    return deviation


def random_walk(shocks: Floats, axis: int, sd: Floats, drift: Floats, drift_sd: Floats, age: int) -> Floats:
    """A walk that left zero `age` years before the first, or will leave it `-age` years after.

    The first shock is not a year's: it is the draw's error in the drift.
    """
    error, steps = np.split(shocks, [1], axis)
    years = np.maximum(age + np.arange(steps.shape[axis]), 0)
    weights, years = (v.reshape(-1, *[1] * (-1 - axis)) for v in (np.sqrt(np.diff(years, prepend=0)), years))
    return sd * np.cumsum(steps * weights, axis) + (drift + drift_sd * error) * years


def implied_autocorrelation(widths: Floats, axis: int) -> Floats:
    """That of the autoregression whose spread, from a known value the year before, widens most like `widths`.

    The first ten years count: later, bounds also widen with what they are a share of.
    """
    early = np.log(np.moveaxis(widths, axis, -1)[..., None, :10])
    tried = np.linspace(0, 1, 201)
    misfit = early - np.log(np.cumsum(tried[:, None] ** (2 * np.arange(early.shape[-1])), -1)) / 2
    return np.expand_dims(tried[misfit.var(-1).argmin(-1)], axis)


def within_bounds(
    shocks: Floats, axis: int, below: Floats, above: Floats, coverage: float, autocorrelation: Floats
) -> Floats:
    """Deviations with a median of zero and, in every year, `coverage` of them from `-below` to `above`.

    Each year keeps `autocorrelation` of last year's deviation, and adds the shock that brings the spread to
    the bounds'. So 1 is a random walk whose steps are the widening of the bounds. Where the bounds narrow
    faster than the deviations fade, there is no shock, and the draws keep their ranks. Each side is half of
    a normal distribution. `shocks` may end before the bounds: the ranks then hold.
    """
    widths, shocks = np.moveaxis(below + above, axis, 0), np.moveaxis(shocks, axis, 0)
    scores = np.empty((len(widths), *np.broadcast_shapes(widths.shape[1:], shocks.shape[1:])))
    scores[0], spread, memory = shocks[0], widths[0], autocorrelation.take(0, axis)
    for year in range(1, len(shocks)):
        kept = memory * spread
        spread = np.maximum(widths[year], abs(kept))
        carried = kept / np.where(spread > 0, spread, 1)
        scores[year] = carried * scores[year - 1] + np.sqrt(1 - carried**2) * shocks[year]
    scores[len(shocks) :] = scores[len(shocks) - 1]
    scores, edge = np.moveaxis(scores, 0, axis), NormalDist().inv_cdf((1 + coverage) / 2)
    return scores * np.where(scores > 0, above / edge, below / edge)
