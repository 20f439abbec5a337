"""The kernel's outputs as the result's named variables."""

from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.engine.kernel import layout as at
from popstep.engine.plan import Plan
from popstep.results import variables
from popstep.results.checksums import AT_THE_END, final_checksum
from popstep.results.skeleton import with_variables
from popstep.tables import STAY


def named_outputs(
    plan: Plan, out: at.Outputs, first: int = 0
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each variable's own dimensions, and its values with the members (from `first` on) leading."""
    model, out = plan.model, plan.by_member(out)
    space, streams = model.space, len(model.streams)
    region = ("region",) if space.regions else ()
    rows, sizes = (*region, "group", "sex"), space.cells[0 if region else 1 :]
    members, years, _ = out.series.shape
    if not np.isfinite(out.final.sum()):
        member = first + int(np.argmin(np.isfinite(out.final.sum(1))))
        who = f" of {space.describe(member)}" if space.ensemble else ""
        raise InputError(
            f"run.until: the population{who} grows past 1e308 before the run ends. End it earlier."
        )
    named: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    if out.population.size:
        named["population"] = ("year", *rows, "age"), out.population.reshape(members, years, *sizes)
    named["final_population"] = (*rows, "age"), out.final.reshape(members, *sizes)
    if model.stay:
        by_stay = out.handed_on.reshape(members, *sizes[:-3], len(model.stay.model.classes), *sizes[-2:])
        named[variables.FINAL_BY_STAY] = (*region, STAY, "sex", "age"), by_stay
    elif model.per_birth:
        named[variables.COHORT_BIRTHS] = (*region, "age"), out.handed_on.reshape(members, *sizes[:-3], -1)
    figures, count = at.Figures.names[: plan.shape.figures], prod(space.cells[1:3])
    ends = 0, count * len(figures), count * (len(figures) + 2 * streams), None
    by_row, by_stream, regional = (out.regional[..., start:end] for start, end in pairwise(ends))
    by_row = by_row.reshape(members, years, *sizes[:-3], len(figures), *sizes[-3:-1])
    named |= {name: (("year", *rows), by_row[..., n, :, :]) for n, name in enumerate(figures)}
    line = {name: n for n, name in enumerate([*variables.INDICATORS, *model.indicators.names])}
    for names in variables.INDICATORS, model.indicators.names:
        named |= {name: (("year",), out.series[..., line[name]]) for name in names}
        if region:
            named |= {f"regional_{name}": (("year", "region"), regional[..., line[name]]) for name in names}
    if streams:
        values = np.moveaxis(by_stream.reshape(members, years, *sizes[:-1], streams, 2), -2, 2)
        for n, name in enumerate(variables.BY_STREAM):
            named[name] = ("year", "stream", *rows), values[..., n]
    if out.by_age.size:
        values = out.by_age.reshape(members, years, at.BY_AGE, *sizes)
        for n, name in enumerate(variables.BY_AGE):
            named[name] = ("year", *rows, "age"), values[:, :, n]
        named["births_by_mother_age"] = ("year", *region, "group", "age"), values[:, :, at.BIRTHS, ..., 0, :]
    named["converged_year"] = (), space.start + space.step * out.summary[:, at.CONVERGED_STEP]
    named["regime"] = (), out.summary[:, at.REGIME].astype(np.int8)
    named["distance_to_limit"] = (), out.summary[:, at.DISTANCE]
    named["total_unmet_emigration"] = (), out.summary[:, at.TOTAL_UNMET]
    at_the_end = [named[name] for name in AT_THE_END if name in named]
    last = [values[:, -1] if "year" in dims else values for dims, values in at_the_end]
    named[variables.FINAL_CHECKSUM] = (), final_checksum(last)
    return named


def _shallow(variable: xr.Variable) -> xr.Variable:
    if isinstance(variable, xr.IndexVariable):
        return variable.copy(deep=False)
    return xr.Variable(variable.dims, variable.data, variable.attrs, variable.encoding, fastpath=True)


def filled(frame: xr.Dataset, outputs: dict[Hashable, np.ndarray]) -> xr.Dataset:
    """A shallow copy of a result's skeleton, with the values of its `outputs`."""
    own = {
        name: xr.Variable(blank.dims, outputs[name].reshape(blank.shape), blank.attrs, fastpath=True)
        if name in outputs
        else _shallow(blank)
        for name, blank in frame.variables.items()
    }
    return with_variables(frame, own, frame.attrs)


def in_file_order(result: xr.Dataset, threads: int) -> xr.Dataset:
    """The same result as if read from its file: each variable is an array of its own, in C's order."""
    names = list(result.data_vars)
    with ThreadPoolExecutor(threads, "popstep") as pool:
        copies = pool.map(lambda name: np.array(result.variables[name].values, order="C"), names)
        return filled(result, dict(zip(names, copies, strict=True)))
