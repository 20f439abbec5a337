"""The ensemble's dimensions, and inputs put in the order of their labels."""

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.model import AXES, Space
from popstep.results.variables import BY_AGE, BY_STREAM, RESERVED
from popstep.scenario.inputs.age_definitions import AT_START
from popstep.scenario.inputs.levels import BOUND
from popstep.scenario.inputs.random_paths import DRAW
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import dimension_of
from popstep.tables import STAY

_OWN_DIMS = {*AXES, "move", "node", AT_START, BOUND, STAY}


def _taken(settings: schema.Settings) -> frozenset[str]:
    """The result's own names. Those of an optional part are free in a run without it."""
    streams = any(getattr(section, "streams", None) for section in settings.sections.values())
    free = {*(() if streams else ("stream", *BY_STREAM)), *(() if settings.output.flows_by_age else BY_AGE)}
    return (RESERVED - free).union(settings.output.indicators)


def ensemble_of(
    inputs: dict[str, xr.DataArray], settings: schema.Settings, sources: Sources
) -> dict[str, np.ndarray]:
    """The ensemble's dimensions. The first input that has one decides its labels."""
    found: dict[str, np.ndarray] = {}
    taken = _taken(settings)
    for key, array in inputs.items():
        for dim in map(str, array.dims):
            if (dim in _OWN_DIMS and (dim != STAY or dim not in settings.run.dimensions)) or dim in found:
                continue
            if dim in taken or dim.startswith("input_") or not dim.isidentifier():
                raise InputError(f"{key}: '{dim}' cannot be the name of an ensemble dimension. Rename it.")
            labels = array[dim].values
            found[dim] = labels if labels.dtype.kind in "iuf" else np.array([str(label) for label in labels])
    for dim in settings.run.dimensions:
        if dim not in found and sources.read:
            raise InputError(f"run.dimensions: no table has a column '{dim}' that could be a dimension.")
        if dim not in found and settings.earlier.start is None:
            sources.unused("run.dimensions", f"no input has the dimension '{dim}'")
    if settings.random:
        found.setdefault(DRAW, np.arange(settings.random.draws))
        if len(found[DRAW]) != settings.random.draws:
            raise InputError(f"random.draws: the inputs have {len(found[DRAW])} draws of their own.")
    swept = [dimension_of(key) for key in settings.sweep]
    order = [*settings.run.dimensions, *[dim for dim in found if dim not in swept], *swept]
    return {dim: found[dim] for dim in order if dim in found}


def aligned(key: str, array: xr.DataArray, space: Space, sources: Sources) -> xr.DataArray:
    """`array` with the members and regions of `space`, in their order."""
    if "region" in array.dims and (not space.regions or key == "moves"):
        cause = (
            "rows name their regions as origin and destination"
            if space.regions
            else "the population has none"
        )
        raise InputError(f"{key}: the table has a region column, but {cause}.")
    for dim, labels in {**space.ensemble, "region": np.array(space.regions)}.items():
        if dim not in array.dims:
            continue
        own = array[dim].values
        names = [str(label) for label in own] if labels.dtype.kind == "U" else own.tolist()
        places = {label: i for i, label in enumerate(names)}
        source = f"{key}: {sources.origins[key]}" if key in sources.origins else key
        if len(places) < len(own):
            raise InputError(f"{source}: a label of '{dim}' appears more than once.")
        if missing := [label for label in labels.tolist() if label not in places]:
            raise InputError(
                f"{source}: there are no values for {dim} '{missing[0]}'. {suggest(missing[0], own)}"
            )
        if len(own) > len(labels):
            extra = next(label for label in places if label not in labels)
            if dim == "region":
                raise InputError(f"{source}: the population has no region '{extra}'.")
            sources.note(
                key, f"{len(own) - len(labels)} of its {dim} labels, such as {extra}, are not in the run."
            )
        if names != labels.tolist():
            array = array.isel({dim: [places[label] for label in labels.tolist()]})
        array = array.assign_coords({dim: labels})
    return array
