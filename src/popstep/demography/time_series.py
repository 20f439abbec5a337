"""A random walk with drift, and a first-order autoregression, fitted to a series that may have gaps."""

from typing import NamedTuple

import numpy as np

from popstep.demography._ages import Floats, Ints


class RandomWalk(NamedTuple):
    drift: float
    sd: float
    drift_sd: float
    shocks: Floats


class Autoregression(NamedTuple):
    mean: float
    sd: float
    """Of the deviation from the mean, in the long run."""
    autocorrelation: float


def random_walk(values: Floats, years: Ints) -> RandomWalk:
    """The mean change a year, its standard error, and the standard deviation of a year's step."""
    span, gaps = years[-1] - years[0], np.diff(years)
    drift = (values[-1] - values[0]) / span
    shocks = (np.diff(values) - drift * gaps) / np.sqrt(gaps)
    sd = float(np.sqrt(shocks @ shocks / (len(shocks) - 1)))
    return RandomWalk(float(drift), sd, sd / float(np.sqrt(span)), shocks)


def autoregression(values: Floats, years: Ints, mean: float | None = None) -> Autoregression:
    """By the exact Gaussian likelihood, which keeps the autocorrelation below 1. `mean` fixes the mean."""
    if not np.ptp(values):
        return Autoregression(float(values[0] if mean is None else mean), 0.0, 0.0)
    gaps = np.diff(years)
    # Without neighbouring years, the sign of the autocorrelation cannot be told.
    low, high = -0.999 if gaps.min() == 1 else 0.0, 0.999
    for _ in range(4):
        tried = np.linspace(low, high, 101)
        kept = np.concatenate([np.zeros((len(tried), 1)), tried[:, None] ** gaps], 1)
        scale = np.sqrt(1 - kept**2)
        news, unit = (values - kept * np.roll(values, 1)) / scale, (1 - kept) / scale
        means = (news * unit).sum(1) / (unit**2).sum(1) if mean is None else np.full(len(tried), mean)
        sds = np.sqrt(((news - means[:, None] * unit) ** 2).mean(1))
        best = int(np.argmin(np.log(sds) + np.log(scale).mean(1)))
        low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    return Autoregression(float(means[best]), float(sds[best]), float(tried[best]))
