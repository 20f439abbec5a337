"""A result with its labels, inputs and attributes, before the run has filled it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from popstep._version import __version__
from popstep.model import AXES, Model
from popstep.results import variables
from popstep.results.checksums import input_checksums
from popstep.results.inputs import StoredScenario, stored_inputs
from popstep.results.text import text_labels
from popstep.tables import STAY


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
    record: StoredScenario,
    model: Model,
    extent: Extent,
    outputs: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
) -> xr.Dataset:
    """`outputs` are one member's, and give each variable's dimensions and type."""
    space = record.space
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
    inputs, input_coords = stored_inputs(record)
    attrs = {
        "title": record.keys["title"],
        "scenario": json.dumps(record.keys),
        **record.attributes,
        "run_sizes": json.dumps({dim: len(labels[dim]) for dim in AXES if dim in labels}),
        "source": f"popstep {__version__}",
        "popstep_version": __version__,
        "popstep_format": variables.FORMAT,
    }
    coords = {name: text_labels(labels) for name, labels in (coords | input_coords).items()}
    checksums, parts = input_checksums(inputs | coords, dict(zip(space.ensemble, space.shape, strict=True)))
    return xr.Dataset({**data, **inputs, **checksums}, {**coords, **parts}, attrs)
