"""A result with its labels, inputs and attributes, before the run has filled it."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from popstep._version import __version__
from popstep.model import AXES, Model, Space
from popstep.results import variables
from popstep.results.checksums import input_checksums
from popstep.results.inputs import StoredScenario, stored_inputs
from popstep.results.text import text_labels
from popstep.tables import STAY

Outputs = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
Variables = dict[str, xr.Variable]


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


def _attributes(model: Model, name: str) -> dict[str, str | np.ndarray]:
    for own, (units, text) in model.indicators.described.items():
        if name in (own, f"regional_{own}"):
            return {"units": units, "long_name": text if name == own else f"{text}, by region"}
    found = variables.attributes(name)
    if name in variables.BY_AGE:
        reached = model.timing.by_cohort or name == "deaths_by_age"
        found["age_definition"] = "reached" if reached else "completed"
    if name in ("population", "final_population") and (model.stay or model.per_birth):
        found[variables.OMITS] = variables.FINAL_BY_STAY if model.stay else variables.COHORT_BIRTHS
    return found


def skeleton(
    record: StoredScenario, model: Model, extent: Extent, outputs: Callable[[], Outputs]
) -> xr.Dataset:
    """`outputs` are one member's, and give each variable's dimensions and type."""
    space, memo = record.space, record.memo
    inputs, input_coords = stored_inputs(record)
    # The inputs' values decide whether there are any moves, and how many classes of stay.
    made_from = (
        record.outline,
        space,
        extent.steps,
        bool(model.moves or model.move_shares),
        model.stepped.classes,
    )
    data, coords, sizes = memo.get("outputs", made_from, lambda: _blank(space, model, extent, outputs()))
    attrs = {
        "title": record.keys["title"],
        "scenario": json.dumps(record.keys),
        **record.attributes,
        "run_sizes": sizes,
        "source": f"popstep {__version__}",
        "popstep_version": __version__,
        "popstep_format": variables.FORMAT,
    }
    members = dict(zip(space.ensemble, space.shape, strict=True))
    checksums, parts = input_checksums(inputs | coords | input_coords, members, memo)
    own, labels = {**inputs, **checksums}, {**coords, **input_coords, **parts}
    layout = repr([(name, one.dims, one.shape) for name, one in own.items()])
    labelled = {name: one.values for name, one in labels.items()}
    frame = memo.get("frame", (data, layout, labelled), lambda: xr.Dataset({**data, **own}, labels))
    return with_variables(frame, {**frame.variables, **own}, attrs)


def _blank(space: Space, model: Model, extent: Extent, outputs: Outputs) -> tuple[Variables, Variables, str]:
    """The outputs without values, their coordinates, and the attribute `run_sizes`."""
    years = space.start + space.step * np.arange(extent.steps + 1)[-extent.years :]
    labels = {**space.labels(), "year": years}
    if model.streams:
        labels["stream"] = np.array(model.streams)
    coords = {name: xr.Variable(name, values, variables.attributes(name)) for name, values in labels.items()}
    if model.stay:
        stay = labels[STAY] = np.arange(len(model.stay.model.classes))
        coords[STAY] = xr.Variable(STAY, stay, variables.STAY_ATTRIBUTES)
    data = {}
    for name, (dims, values) in outputs.items():
        dims = (*space.ensemble, *dims)
        placeholder = np.broadcast_to(np.zeros((), values.dtype), [len(labels[dim]) for dim in dims])
        data[name] = xr.Variable(dims, placeholder, _attributes(model, name))
    sizes = json.dumps({dim: len(labels[dim]) for dim in AXES if dim in labels})
    return data, {name: text_labels(one) for name, one in coords.items()}, sizes


def with_variables(frame: xr.Dataset, own: dict[Any, xr.Variable], attrs: Mapping[Any, object]) -> xr.Dataset:
    """A shallow copy of `frame`, with other values for its variables."""
    # The public way makes each index anew, which takes longer than one member's run. It is the fallback.
    with suppress(AttributeError, TypeError):
        return frame._replace(variables=own, attrs=dict(attrs))
    copy = frame.copy(data={name: own[name].data for name in frame.data_vars})
    copy.attrs = dict(attrs)
    for name in frame.data_vars:
        copy.variables[name].attrs = own[name].attrs
    return copy
