"""The Lee-Carter model, log m(x, t) = a(x) + b(x) k(t), fitted to one population's table on (year, age)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from popstep._errors import InputError
from popstep.demography._ages import Floats, Mask

_FEWEST_YEARS = 3
"""With deaths in fewer years, an age's likelihood may rise for ever with its b."""
_ROUNDS = 5000

Scoring = Callable[[Floats], tuple[Floats, Floats]]
"""From log rates to the log-likelihood's first derivative in each, and its second with the sign turned."""


@dataclass(frozen=True)
class LeeCarter:
    """`k` sums to 0, and `b` to 1 or, if it is of a departure from an offset, in absolute value."""

    a: Floats
    b: Floats
    k: Floats
    deviance: float
    sparse: Mask
    """The ages whose b is that of their neighbours."""
    empty: Mask
    """The years whose k lies between their neighbours'."""


def poisson(deaths: Floats, exposures: Floats, offset: Floats | None = None) -> LeeCarter:
    """By maximum likelihood, with Poisson deaths. A cell with NaN or no exposure is skipped."""
    known = np.isfinite(deaths) & (exposures > 0)
    known &= (known & (deaths > 0)).any(1, keepdims=True)
    counted = np.where(known, deaths, 0)
    at_risk = np.where(known, exposures, 0) * np.exp(0 if offset is None else offset)
    # An age without any death would have a rate of zero for ever. It gets half a death in all.
    spread = 0.5 * at_risk / np.maximum(at_risk.sum(0), 1e-300)
    taken = np.where(counted.any(0), counted, spread)

    def scoring(log_rates: Floats) -> tuple[Floats, Floats]:
        expected = at_risk * np.exp(np.where(known, log_rates, 0))
        return taken - expected, expected

    rough = np.log(np.where(known, np.where(counted > 0, counted, 0.5) / np.maximum(at_risk, 1e-300), np.nan))
    a, b, k, sparse = _fit(rough, np.sqrt(counted.mean(0)), counted > 0, scoring, offset is None)
    expected = scoring(a + np.outer(k, b))[1]
    logs = np.log(np.where(counted > 0, counted / np.maximum(expected, 1e-300), 1))
    return LeeCarter(
        a, b, k, 2 * float((counted * logs - counted + expected).sum()), sparse, known.sum(1) == 0
    )


def least_squares(rates: Floats, offset: Floats | None = None) -> LeeCarter:
    """By the singular value decomposition of the log rates, carried on to least squares if cells are missing.

    A rate of zero counts as missing. The deviance is the sum of the squared residuals.
    """
    known = rates > 0
    logs = np.log(np.where(known, rates, np.nan)) - (0 if offset is None else offset)

    def scoring(log_rates: Floats) -> tuple[Floats, Floats]:
        return np.where(known, logs - log_rates, 0), known.astype(np.float64)

    a, b, k, sparse = _fit(logs, np.ones(rates.shape[1]), known, scoring, offset is None)
    return LeeCarter(a, b, k, float((scoring(a + np.outer(k, b))[0] ** 2).sum()), sparse, known.sum(1) == 0)


def _between(values: Floats, known: Mask) -> Floats:
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def _fit(
    rough: Floats, weights: Floats, informative: Mask, scoring: Scoring, is_trend: bool
) -> tuple[Floats, Floats, Floats, Mask]:
    """Newton steps for k, and for a and b together, in turn; from the decomposition of the `rough` logs."""
    seen = np.isfinite(rough)
    ages, years, free = seen.sum(0) > 0, seen.sum(1) > 0, informative.sum(0) >= _FEWEST_YEARS
    if not free.any():
        raise InputError(f"a fit needs deaths at some age in at least {_FEWEST_YEARS} years.")
    a = _between(np.nansum(rough, 0) / np.maximum(seen.sum(0), 1), ages)
    centred = np.where(seen & free, rough - a, 0)
    k = np.linalg.svd(centred * weights, full_matrices=False)[0][:, 0]
    k *= years
    b = _between(k @ centred, free)
    for _ in range(_ROUNDS):
        before = a + np.outer(k, b)
        slope, weight = scoring(before)
        total = np.maximum(weight.sum(0), 1e-300)
        middle = k @ weight / total
        offsets = k[:, None] - middle
        tilt = free * (offsets * slope).sum(0) / np.maximum((offsets**2 * weight).sum(0), 1e-300)
        tilt /= np.maximum(1, abs(tilt) * np.ptp(k))
        a, b = a + np.clip(slope.sum(0) / total, -1, 1) - tilt * middle, _between(b + tilt, free)
        slope, weight = scoring(a + np.outer(k, b))
        step = slope @ (b * free) / np.maximum(weight @ (b * free) ** 2, 1e-300)
        k = k + step / np.maximum(1, abs(step) * abs(b).max())
        if abs(a + np.outer(k, b) - before)[seen].max() < 1e-10:
            break
    else:
        if is_trend:
            raise InputError("the fit does not settle, as the deaths are too few. Use wider age groups.")
    k, scale = _between(k, years), b.sum() if is_trend else np.copysign(abs(b).sum(), b.sum())
    if abs(scale) < 1e-12:
        return _between(a + b * k.mean(), ages), np.full(len(b), 1 / len(b)), 0 * k, ~free
    return _between(a + b * k.mean(), ages), b / scale, (k - k.mean()) * scale, ~free
