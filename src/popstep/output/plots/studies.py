"""Plots of the studies: the limit by arrival age, and the trade-off of fertility and migration."""

from math import prod

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from popstep._errors import InputError, require_known
from popstep.output.plots import style
from popstep.output.plots.ensembles import quantity
from popstep.output.plots.series import NAMED, Series, draw, each, series_of


def arrival_age(study: xr.Dataset, variable: str = "working_share", *, ax: Axes | None = None) -> Axes:
    """A figure of `popstep.by_arrival_age` against the age at which immigrants arrive.

    The default is the share of working age, with its best arrival age and, for a single run, the shares
    among the foreign-born, among the native-born and at replacement fertility. Others are "size" and
    "foreign_born_share".
    """
    _require(study, "best_age", "by_arrival_age")
    known = [
        name
        for name, array in study.data_vars.items()
        if set(array.dims) == {*study["best_age"].dims, "arrival_age"} and array.dtype.kind == "f"
    ]
    require_known(variable, known, f"variable: the study has no curve '{variable}'.")
    if study[variable].isnull().all():
        raise InputError("there is no stationary limit at any arrival age: the NRR is 1 or more.")
    ax, ages = style.framed(ax, study.attrs.get("title", "")), study["arrival_age"].values
    curves = _curves(study[variable], "arrival_age", "Everyone")
    draw(ax, curves)
    if variable == "working_share" and len(curves) == 1 and curves[0].members == 1:
        foreign = study["foreign_born_working_share"].values.ravel()
        ax.plot(ages, foreign, color=style.PALETTE[1], linewidth=1.2, label="Foreign-born")
        native = study["native_born_working_share"].item()
        ax.axhline(native, color=style.PALETTE[3], linewidth=1.2, label="Native-born")
        replacement = study["replacement_working_share"].item()
        ax.axhline(replacement, label="At replacement fertility", **style.LIMIT)
        best, share = study["best_age"].item(), study["best_working_share"].item()
        ax.plot(best, share, "o", markersize=5, color=style.PALETTE[0], label=f"Best age, {best:.0f}")
    label = "Share of working age" if variable == "working_share" else quantity(study[variable])
    ax.set(xlim=(ages[0], ages[-1]), xlabel="Age at arrival (years)")
    ax.set_ylim(bottom=0)
    style.measure_axis(ax.yaxis, label, study[variable], ax.get_ylim()[1])
    return style.with_legend(ax)


def trade_off(study: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The pairs of fertility and migration at which `popstep.trade_off` finds its target growth rate.

    A dot is the scenario's own pair: below the curve, it grows more slowly than the target.
    """
    _require(study, "curve_grr", "trade_off")
    per_daughter = (study["tfr"] / study["grr"]).fillna(study["required_tfr"] / study["required_grr"])
    fertility = study["curve_grr"] * per_daughter
    if fertility.isnull().all():
        raise InputError("no fertility reaches the growth rate at any migration on the study's curve.")
    rate = study.attrs.get("target_growth_rate", 0.0)
    target = f"Growth of {rate:.2%} a year" if rate else "Zero growth"
    ax = style.framed(ax, study.attrs.get("title", ""))
    own = study["per_birth"].values.ravel(), study["tfr"].values.ravel()
    fertility = fertility.transpose(*study["tfr"].dims, ...).sortby("curve_per_birth")
    first = fertility.isel(dict.fromkeys(study["tfr"].dims, 0))
    # Members that differ only in their levels of fertility and migration share one curve.
    shared = np.allclose(fertility, first, equal_nan=True)
    curves = _curves(first if shared else fertility, "curve_per_birth", target)
    draw(ax, curves)
    colours = style.PALETTE[: len(curves)] if len(curves) > 1 else style.PALETTE[1]
    count = len(own[0])
    label = "This scenario" if count == 1 else "Each member" if len(curves) == 1 else ""
    ax.scatter(*own, s=28 if count <= NAMED else 8, c=colours, label=label, zorder=3, rasterized=count > 999)
    ax.set_xlabel("Net migrants per birth")
    ax.set_ylabel(f"TFR for {target.lower()}\n(births per woman)")
    return style.with_legend(ax)


def _require(study: object, name: str, function: str) -> None:
    if not isinstance(study, xr.Dataset) or name not in study:
        raise InputError(f"this plot draws the Dataset that popstep.{function}(scenario) returns.")


def _curves(array: xr.DataArray, along: str, single: str) -> list[Series]:
    """A curve for each of a few members, or the fan of many."""
    dims = [str(dim) for dim in array.dims if dim != along]
    apart = dims if prod(array.sizes[dim] for dim in dims) <= NAMED else []
    return [series_of(name or single, part, along) for name, part in each(array, apart)]
