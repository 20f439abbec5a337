"""Several curves on one pair of axes: named lines, and medians with their bands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from popstep.model import Array
from popstep.output.plots import style
from popstep.output.plots.run import described, member_name
from popstep.studies.quantiles import PROBABILITIES

NAMED = len(style.PALETTE)
"""More curves than colours are not named one by one."""
_AT_ONCE = 5_000_000


@dataclass(frozen=True)
class Series:
    name: str
    x: Array
    y: Array
    """One row, or a row for each of the five probabilities."""
    members: int = 1

    @property
    def middle(self) -> Array:
        return self.y[len(self.y) // 2]


def each(array: xr.DataArray, dims: Sequence[str]) -> Iterator[tuple[str, xr.DataArray]]:
    """The named parts of `array` along `dims`."""
    for index in np.ndindex(*[array.sizes[dim] for dim in dims]):
        place = dict(zip(dims, index, strict=True))
        yield member_name(array, place), array.isel(place)


def series_of(name: str, array: xr.DataArray, along: str, summed: Sequence[str] = ()) -> Series:
    """The curve of `array`, or the quantiles of its curves. It is read a piece of `along` at a time."""
    over = [dim for dim in array.dims if dim != along and dim not in summed]
    members, length = prod(array.sizes[dim] for dim in over), array.sizes[along]
    size, pieces = max(1, _AT_ONCE * length // array.size), []
    for first in range(0, length, size):
        piece = array.variable.isel({along: slice(first, first + size)}).compute()
        values = piece.sum(summed, skipna=False).transpose(*over, along).values.reshape(members, -1)
        pieces.append(_quantiles(values) if members > 1 else values)
    return Series(name, array[along].values, np.concatenate(pieces, 1), members)


def single_lines(array: xr.DataArray, apart: Sequence[str], summed: Sequence[str]) -> Iterator[Series]:
    """A line by year for each part along `apart`, all read at once. There may be no other members."""
    values = array.variable.compute().sum(summed, skipna=False).transpose(*apart, "year").values
    years, labels = array["year"].values, {dim: array[dim].values for dim in apart}
    for index in np.ndindex(values.shape[:-1]):
        name = described({dim: labels[dim][i] for dim, i in zip(apart, index, strict=True)})
        yield Series(name, years, values[index][None])


def _quantiles(values: Array) -> Array:
    """Over the members that have a value."""
    known = np.isfinite(values)
    some = known.any(0)
    if (known == some).all():
        return np.where(some, np.quantile(np.where(some, values, 0), PROBABILITIES, axis=0), np.nan)
    found = np.nanquantile(np.where(known, values, np.where(some, np.nan, 0)), PROBABILITIES, axis=0)
    return np.where(some, found, np.nan)


def draw(ax: Axes, curves: Sequence[Series]) -> None:
    """One fan has its 80% and 95% bands; of several, each has its 80% band."""
    alone, named = len(curves) == 1, len(curves) <= NAMED
    faint = {"linewidth": 0.8, "alpha": min(0.8, 2.5 / len(curves) ** 0.5), "rasterized": True}
    bands = [("Middle 80%", 1, 3, 0.3), ("Middle 95%", 0, 4, 0.13)] if alone else [("", 1, 3, 0.18)]
    dashes = style.dashes([curve.middle for curve in curves]) if named else []
    for number, curve in enumerate(curves):
        colour = style.PALETTE[number if named else 0]
        label = style.literal(curve.name, max(20, int(style.width_of(ax) / 6))) if named else ""
        if alone and curve.members > 1:
            label = f"Median of {curve.members:,}"
        look: style.Look = {"linewidth": 1.6, **dashes[number]} if named else faint
        ax.plot(curve.x, curve.middle, color=colour, label=label, **look)
        for text, low, high, alpha in bands if curve.members > 1 else ():
            ax.fill_between(curve.x, curve.y[low], curve.y[high], label=text, alpha=alpha, color=colour, lw=0)
    if not alone and any(curve.members > 1 for curve in curves):
        ax.fill_between([], [], color=style.MUTED, alpha=0.25, linewidth=0, label="Middle 80%")
