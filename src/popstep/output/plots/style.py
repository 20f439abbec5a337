"""What all plots share: the palette, the frame, legends, and axes that state their units."""

import re
import textwrap
from collections.abc import Sequence
from math import log10
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from popstep.model import Array

Look = dict[str, Any]
"""Keyword arguments of a matplotlib artist."""

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#6B6B6B")
"""Six of Okabe and Ito's colours, which readers with any common colour blindness tell apart, and a grey."""
ORIGIN_COLOURS = tuple(PALETTE[i] for i in (0, 1, 3, 5, 2, 4, 6))
SHADES = "cividis"
INK, MUTED, FAINT = "#1D2329", "#59636E", "#E3E7EB"
LIMIT: Look = {"color": INK, "linestyle": (0, (4, 2)), "linewidth": 1.1}
THEORY: Look = {"color": INK, "markersize": 3.5, "markerfacecolor": "white", "markeredgewidth": 0.8}
NOTE: Look = {"color": INK, "fontsize": 9, "textcoords": "offset points"}
BARS: Look = {"orientation": "horizontal", "fill": True}

_WIDE_RANGE = 30
_DASH = 3
_MULTIPLES = ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
_LEVEL_UNITS = {
    "_tfr": "births per woman",
    "_nrr": "daughters per woman",
    "_e0": "years",
    "_total": "persons a year",
    "_ages": "years",
    "_mean_age": "years",
    "_scale": "factor",
    "_sex_ratio_at_birth": "boys per girl",
}
_KEY_WORDS = {"fertility_tfr": "TFR", "fertility_nrr": "NRR", "mortality_e0": "e0"}
_SECTIONS = ("population_", "mortality_", "fertility_", "immigration_", "emigration_", "net_migration_")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNPRINTABLE = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+")


def literal(text: object, width: int = 40, lines: int = 1) -> str:
    """A user's words as matplotlib shows them unchanged: not as mathtext, and not hidden from a legend."""
    words = _UNPRINTABLE.sub(" ", str(text)).strip()
    rows = textwrap.wrap(words, width) if lines > 1 else [words]
    last = " ".join(rows[lines - 1 :])
    rows[lines - 1 :] = [last if len(last) <= width else last[: width - 1] + "…"] if last else []
    return re.sub("^_", " _", "\n".join(rows).replace("$", r"\$"))


def framed(ax: Axes | None, title: str = "") -> Axes:
    """`ax`, or new axes, in the house style. Global settings are left alone."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.8, 4.6), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelcolor=INK, length=3)
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    ax.set_title(literal(title, max(20, int(width_of(ax) / 6)), 3), fontsize="medium", color=INK)
    return ax


def width_of(ax: Axes) -> float:
    """In points."""
    return ax.bbox.width * 72 / ax.figure.dpi


def with_legend(ax: Axes, least: int = 2) -> Axes:
    """It lies under the axes, where it hides nothing, in as many columns as fit."""
    labels = ax.get_legend_handles_labels()[1]
    if len(labels) < least:
        return ax

    def width(columns: int) -> float:
        return sum(27 + 4.8 * max(map(len, column)) for column in np.array_split(labels, columns))

    fitting = [columns for columns in range(2, len(labels) + 1) if width(columns) <= 1.1 * width_of(ax)]
    rows = -(-len(labels) // max(fitting, default=1))
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -30 / 72, ax.figure.dpi_scale_trans),
        ncols=-(-len(labels) // rows),
        frameon=False,
        fontsize=9,
        handlelength=1.5,
        handletextpad=0.5,
        columnspacing=1.2,
    )
    return ax


def colour_bar(ax: Axes, mesh: QuadMesh) -> Axis:
    """The axis of a new key to the shades of `mesh`."""
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.03, aspect=25)
    bar.ax.spines["outline"].set_visible(False)
    bar.ax.tick_params(color=MUTED, labelcolor=INK, length=3)
    return bar.ax.yaxis


def dashes(curves: Sequence[Array]) -> list[Look]:
    """A look for each line, such that equal lines take turns: the first is solid, the rest dashes on it."""
    looks: list[Look] = []
    for place, curve in enumerate(curves):
        equal = [
            number
            for number, other in enumerate(curves)
            if other.shape == curve.shape and np.allclose(other, curve, 1e-6, 0, equal_nan=True)
        ]
        turn, period = equal.index(place), _DASH * len(equal)
        looks.append({"linestyle": (_DASH * turn, (_DASH, period - _DASH))} if turn else {})
    return looks


def outgrows(values: Array, typical: float) -> bool:
    """Whether a linear axis that holds `values` would flatten `typical`."""
    return bool(0 < typical * _WIDE_RANGE < np.nanmax(values))


class _Scaled(Formatter):
    """Ticks in multiples of `size`, such as millions or hundredths. The data keep their own units."""

    def __init__(self, size: float, signed: bool = True) -> None:
        self.size, self.signed = size, signed

    def __call__(self, value: float, pos: int | None = None) -> str:
        return self.format_ticks([value])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        scaled = np.asarray(values, float) / self.size
        scaled = scaled if self.signed else abs(scaled)
        top = abs(scaled).max(initial=0)
        if top >= 1e7 or 0 < top < 1e-5:
            return [f"{value:.3g}".replace("-", "−") for value in scaled]
        digits = next((n for n in range(8) if abs(scaled - scaled.round(n)).max(initial=0) <= 1e-9 * top), 8)
        return [f"{value:z,.{digits}f}".replace("-", "−") for value in scaled]


def _scaled_axis(axis: Axis, label: str, formatter: _Scaled) -> None:
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axis.set_major_formatter(formatter)
    axis.set_label_text(label)


def count_axis(axis: Axis, label: str, top: float, signed: bool = True) -> None:
    """A linear axis of persons up to `top`, ticked in thousands or millions."""
    size, name = next(((size, name) for size, name in _MULTIPLES if top >= 2 * size), (1.0, ""))
    _scaled_axis(axis, f"{label} ({name})" if name else label, _Scaled(size, signed))


def percent_axis(axis: Axis, label: str, per: str = "") -> None:
    _scaled_axis(axis, f"{label} (%{per})", _Scaled(0.01))


def measure_axis(axis: Axis, label: str, array: xr.DataArray, top: float = 0.0) -> None:
    """A linear axis in the units of a variable."""
    units, name = array.attrs.get("units", ""), str(array.name)
    if units == "persons" or (units == "1" and top >= 1e5):
        count_axis(axis, label, top)
    elif units == "year-1" or name.endswith("_share"):
        percent_axis(axis, label, " a year" if units == "year-1" else "")
    else:
        words = {"year": "years", "persons year-1": "persons a year", "1": ""}.get(units, literal(units))
        words = "per person of working age" if name.endswith("dependency_ratio") else words
        words = "per younger adult" if "prospective_old_age" in name else words
        words = "old per young person" if name.endswith("ageing_index") else words
        gap = "\n" if len(words) > 15 else " "
        _scaled_axis(axis, f"{label}{gap}({words})" if words else label, _Scaled(1))


def in_units_of(axis: Axis, value: float) -> str:
    """A value as a linear axis counts it, to three digits."""
    scaled = value / getattr(axis.get_major_formatter(), "size", 1)
    if 100 <= abs(scaled) < 1e6:
        return f"{scaled:.0f}"
    return f"{scaled:#.3g}" if abs(scaled) > 0.01 else f"{scaled:.1g}"


def key_words(dim: str) -> str:
    """The dimension of a swept key in words. Any other is the user's own name, and stays."""
    return _KEY_WORDS.get(dim) or (dim.replace("_", " ") if dim.startswith(_SECTIONS) else dim)


def key_label(dim: str) -> str:
    """An ensemble dimension's name, with the units of the level that it sweeps."""
    units = next((units for ending, units in _LEVEL_UNITS.items() if dim.endswith(ending)), "")
    units = "persons" if dim == "population_total" else units
    return literal(key_words(dim), 32) + (f" ({units})" if units else "")


def _power_of_ten(value: float, _: object = None) -> str:
    if not 0 < value < np.inf:  # The tick beyond the end of a very long axis.
        return ""
    return "10" + str(round(log10(value))).translate(_RAISED) if abs(log10(value)) > 1.5 else f"{value:g}"


def log_ticks(axis: Axis, label: str) -> None:
    axis.set_major_locator(LogLocator(numticks=8))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_power_of_ten))
    axis.set_label_text(f"{label} (log scale)")


def log_axis(ax: Axes, label: str) -> None:
    """A vertical axis with at least two powers of ten, for values that are already drawn."""
    ax.set_yscale("log", nonpositive="mask")
    low, high = np.log10(ax.get_ylim())
    if high - low < 2:
        ax.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    log_ticks(ax.yaxis, label)


def persons_axis(ax: Axes, label: str, logarithmic: bool) -> None:
    """The vertical axis of counts that are already drawn."""
    if logarithmic:
        log_axis(ax, label)
    else:
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.04 * ax.dataLim.y1) if ax.get_autoscaley_on() else None)
        count_axis(ax.yaxis, label, ax.get_ylim()[1])


def rounded(value: float) -> str:
    """A count to three digits, such as `34.4 million`."""
    if not abs(value) < 1e12:
        return f"{value:.2e}".replace("e+", "e")
    size, name = next(((size, name) for size, name in _MULTIPLES[:2] if abs(value) >= 0.9995 * size), (1, ""))
    short = float(f"{value / size:.3g}")
    return f"{short:#.3g}".rstrip(".") + f" {name[:-1]}" if name else f"{round(short, 2):,g}"
