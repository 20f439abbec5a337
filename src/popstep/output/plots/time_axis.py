"""A time axis on which a long run does not squash its first century."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, MaxNLocator, StrMethodFormatter

from popstep.model import Array, Index
from popstep.output.plots.style import width_of

_LINEAR_SPAN = 200
_BEND = 50.0
"""A longer axis is nearly linear for this many years, and nearly logarithmic well after them."""
_GAPS = np.outer(10 ** np.arange(8), [1, 2, 5]).ravel()


def time_axis(ax: Axes, start: int, end: int) -> None:
    """Years from `start` to `end` across `ax`. The data stay in calendar years."""
    if end - start > _LINEAR_SPAN:
        functions = (lambda years: np.arcsinh((years - start) / _BEND), lambda x: start + _BEND * np.sinh(x))
        ax.set_xscale("function", functions=functions)
        ax.xaxis.set_major_locator(_RoundYears(ax, start))
        ax.set_xlabel("Year (later years compressed)")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10], integer=True))
        ax.set_xlabel("Year")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:.0f}"))
    ax.set_xlim(start, end)


def across(ax: Axes, years: Array) -> Array:
    """Where years lie on the axis, from 0 to 1."""
    scale = ax.xaxis.get_transform()
    left, right = scale.transform(np.array(ax.get_xlim()))
    return (scale.transform(np.asarray(years, float)) - left) / (right - left)


def thinned(years: Index, most: int = 600) -> Index:
    """The places of at most `most` of `years`: both ends, and round years at gaps that widen with time."""
    if len(years) <= most:
        return np.arange(len(years))
    steps, spacing = years // np.median(np.diff(years)), np.hypot(1, (years - years[0]) / _BEND)
    while True:
        gaps = _GAPS[np.maximum(np.searchsorted(_GAPS, spacing / most, "right") - 1, 0)]
        chosen = np.union1d(np.flatnonzero(steps % gaps == 0), [0, len(years) - 1])
        if len(chosen) <= most:
            return chosen
        spacing = spacing * 1.15


class _RoundYears(Locator):
    """The roundest years first, and each other one that still has room for its label."""

    def __init__(self, ax: Axes, start: int) -> None:
        self.ax, self.start = ax, start

    def __call__(self) -> list[float]:
        first, last = sorted(self.ax.get_xlim())
        room = (6.4 * len(f"{last:.0f}") + 9) / width_of(self.ax)
        candidates = [np.array([self.start])]
        for gap in (10_000, 5000, 1000, 500, 100, 50, 10, 5, 1):
            candidates.append(gap * (np.ceil(first / gap) + np.arange(10)))
        years = np.concatenate(candidates)
        years = years[(years >= first) & (years <= last)]
        ticks: dict[float, float] = {}
        for year, place in zip(years, across(self.ax, years), strict=True):
            if all(abs(place - other) >= room for other in ticks.values()):
                ticks[year] = place
        return sorted(ticks)
