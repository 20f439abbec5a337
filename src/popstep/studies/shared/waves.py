"""The ups and downs of a path."""

import numpy as np
import xarray as xr

from popstep.model import Array, Index
from popstep.theory.figures import Figures, label

PROMINENCE = 1e-4
"""The share of its height by which a peak has to stand out."""
_ROUNDING = 1e-9


def padded(rows: list[Array], length: int | None = None) -> Array:
    """Rows of unequal length as one array, filled up with NaN."""
    length = max(map(len, rows)) if length is None else length
    return np.array([np.append(row, np.full(length, np.nan))[:length] for row in rows])


def turning_points(
    paths: Array, years: Index, prominence: float, units: str, what: str
) -> tuple[Figures, dict[str, xr.Variable | Index]]:
    """The peaks and troughs of paths on (member, year), as variables and coordinates for `labelled`.

    A turn counts if it stands out by `prominence` times its own value, or the first year's if that is larger.
    """
    from scipy.signal import find_peaks

    def peaks(path: Array) -> Index:
        path = np.nan_to_num(path, nan=np.inf, posinf=np.inf, neginf=np.inf)
        scale = np.maximum(abs(path), np.nan_to_num(abs(path[0]), posinf=0))
        found = find_peaks(path, prominence=prominence * scale + _ROUNDING)[0]
        return found[np.isfinite(path[found])]

    turns = {name: [peaks(sign * path) for path in paths] for name, sign in (("peak", 1), ("trough", -1))}
    count = max(1, *[len(places) for found in turns.values() for places in found])
    variables = {}
    for name, found in turns.items():
        when = [years[places] for places in found]
        values = [path[places] for path, places in zip(paths, found, strict=True)]
        variables[f"{name}_year"] = ("turn",), padded(when, count), "1", f"year of each {name}"
        variables[f"{name}_value"] = ("turn",), padded(values, count), units, f"{what} at each {name}"
    turn = label("turn", np.arange(1, count + 1), "1", "number of the peak or trough, in time order")
    return variables, {"turn": turn, "year": years}


def measured_period(births: Array, step: int, trends: Array) -> float:
    """The median time from one cycle of `births` to the next, or NaN if under three can be told apart.

    A constant is differenced away, and so is the exponential at each yearly rate in `trends`. Cycles are
    timed where the remainder crosses zero upwards, for as long as it is larger than rounding.
    """
    wave, noise = births, 1e-13 * abs(births)
    for factor in (1, *np.exp(trends * step)):
        wave, noise = wave[1:] - factor * wave[:-1], noise[1:] + factor * noise[:-1]
    clear = np.flatnonzero(abs(wave) > 100 * noise)
    wave = wave[: clear.max(initial=0)]
    before = np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))
    crossings = before + wave[before] / (wave[before] - wave[before + 1])
    return float(np.median(np.diff(crossings)) * step) if len(crossings) > 3 else np.nan
