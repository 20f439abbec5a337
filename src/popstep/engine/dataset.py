"""The kernel's outputs as the result's named variables."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep._version import __version__
from popstep.engine import layout as at
from popstep.scenario import variables
from popstep.scenario.field import AXES, Space
from popstep.scenario.resolve import Resolved
from popstep.scenario.stored import stored_attributes, stored_inputs


@dataclass(frozen=True)
class Extent:
    """How far a run goes, and what it keeps."""

    steps: int
    keep: str

    @property
    def years(self) -> int:
        return 1 if self.keep == "final" else self.steps + 1

    @property
    def population(self) -> bool:
        return self.keep == "population"

    @property
    def advice(self) -> str:
        """How to make the result smaller."""
        if self.keep == "final":
            return "Run fewer members at a time"
        less = '"indicators" or "final"' if self.population else '"final"'
        return f"Keep less with output.keep = {less}"


def named_outputs(
    space: Space, out: at.Outputs, first: int = 0
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each variable's own dimensions, and its values with the members (from `first` on) leading."""
    region = ("region",) if space.regions else ()
    rows, sizes = (*region, "group", "sex"), space.cells[0 if region else 1 :]
    _, years, members = out.series.shape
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
    first_figure = at.INDICATORS * (len(space.regions) + 1)
    indicators = out.series[:first_figure].reshape(-1, at.INDICATORS, years, members).transpose(1, 3, 2, 0)
    figures = np.moveaxis(
        out.series[first_figure:].reshape(-1, *sizes[:-1], years, members), (-1, -2), (1, 2)
    )
    for name, values in zip(("group_population", *variables.FLOWS), figures, strict=False):
        named[name] = ("year", *rows), values
    for name, values in zip(variables.INDICATORS, indicators[..., -1], strict=True):
        named[name] = ("year",), values
    for name, values in zip(variables.INDICATORS, indicators[..., :-1] if region else (), strict=False):
        named[f"regional_{name}"] = ("year", "region"), values
    named["converged_year"] = (), space.start + space.step * out.summary[at.CONVERGED_STEP]
    named["regime"] = (), out.summary[at.REGIME].astype(np.int8)
    named["distance_to_limit"] = (), out.summary[at.DISTANCE]
    named["total_unmet_emigration"] = (), out.summary[at.TOTAL_UNMET]
    return named


def skeleton(resolved: Resolved, extent: Extent, one_member: at.Outputs) -> xr.Dataset:
    """The result with its labels, inputs and attributes, and empty placeholders for the rest."""
    space = resolved.model.space
    years = space.start + space.step * np.arange(extent.steps + 1)[-extent.years :]
    labels = {**space.labels(), "year": years}
    coords = {name: xr.Variable(name, values, variables.attributes(name)) for name, values in labels.items()}
    data = {}
    for name, (dims, values) in named_outputs(space, one_member).items():
        dims = (*space.ensemble, *dims)
        placeholder = np.broadcast_to(np.zeros((), values.dtype), [len(labels[dim]) for dim in dims])
        data[name] = xr.Variable(dims, placeholder, variables.attributes(name))
    inputs, input_coords = stored_inputs(resolved)
    attrs = stored_attributes(resolved) | {
        "run_sizes": json.dumps({dim: len(labels[dim]) for dim in AXES if dim in labels}),
        "source": f"popstep {__version__}",
        "popstep_version": __version__,
        "popstep_format": variables.FORMAT,
    }
    return xr.Dataset(data | inputs, coords | input_coords, attrs)
