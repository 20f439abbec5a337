"""Medians and intervals over an ensemble."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.results.variables import INDICATORS, RESERVED
from popstep.scenario.random_paths import DRAW

PROBABILITIES = (0.025, 0.1, 0.5, 0.9, 0.975)


def indicators_in(result: xr.Dataset) -> list[str]:
    """The names of a result's indicators: the usual ones, and then its profiles, ratios and the like."""
    usual = [name for name in INDICATORS if name in result]
    own = [
        name
        for name in map(str, result.data_vars)
        if name not in RESERVED and not name.startswith(("input_", "regional_"))
    ]
    return usual + [name for name in own if usual and set(result[name].dims) == set(result[usual[0]].dims)]


def quantiles(
    result: xr.Dataset,
    variables: str | Sequence[str] | None = None,
    probabilities: Sequence[float] = PROBABILITIES,
    over: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Quantiles of variables over an ensemble's members, on the new dimension `quantile`.

    The default is the median and the 80% and 95% intervals of every indicator, over the dimension `draw` if
    there is one, and else over all ensemble dimensions.
    """
    ensemble = [str(dim) for dim in result["converged_year"].dims]
    if over is None:
        over = [DRAW] if DRAW in ensemble else ensemble
    dims = [over] if isinstance(over, str) else list(over)
    names = [variables] if isinstance(variables, str) else list(variables or indicators_in(result))
    if not ensemble:
        raise InputError("quantiles: the result is a single run, not an ensemble.")
    for given, known, what in ((dims, ensemble, "ensemble dimension"), (names, result.data_vars, "variable")):
        if unknown := [name for name in given if name not in known]:
            raise InputError(
                f"quantiles: the result has no {what} '{unknown[0]}'. {suggest(unknown[0], known)}"
            )
    if not all(0 <= p <= 1 for p in probabilities):
        raise InputError("quantiles: probabilities lie between 0 and 1.")
    with np.errstate(invalid="ignore"):
        summary = result[names].quantile(list(probabilities), dims, keep_attrs=True, skipna=False)
    summary["quantile"].attrs = {"units": "1", "long_name": "share of members at or below the value"}
    return summary.drop_attrs(deep=False)
