"""The parts of a result that are no step of the path: its labels, inputs, and figures on convergence."""

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.checks.batch import Batch
from popstep.checks.expected import BY_AGE, flow_names
from popstep.checks.findings import Findings
from popstep.model import Model
from popstep.results import variables
from popstep.results.checksums import AT_THE_END, changed_parts, final_checksum
from popstep.results.formats import refuse_foreign
from popstep.results.netcdf import reading

_WITH_CHECKSUMS = 3
"""The first format that has them."""

Change = tuple[str, np.ndarray]
"""A fault in words, and whether each member has it."""


def first_change(result: xr.Dataset) -> Change | None:
    """An input or a set of labels that is not as the run stored it. Labels come first."""
    refuse_foreign(result)
    if result.attrs["popstep_format"] < _WITH_CHECKSUMS:
        return None
    for name in (variables.INPUT_CHECKSUM, "converged_year"):
        if name not in result:
            raise InputError(f"the variable '{name}' is missing from the result.")
    with reading(result):
        changed = dict(changed_parts(result))
    if not changed:
        return None
    name = min(changed, key=lambda name: name not in result.coords)
    what = f"the labels of {name} are" if name in result.coords else f"{name} is"
    return f"{what} not as the run stored", changed[name]


def check_labels(findings: Findings, model: Model, result: xr.Dataset) -> None:
    """The other checks take the cells in the model's order."""
    space = model.space
    labels = {"group": space.groups, "sex": space.sexes, "age": space.ages, "stream": model.streams}
    for dim, own in labels.items():
        if len(own) and dim in result.dims and result[dim].values.tolist() != list(own):
            findings.fail(f"the labels of {dim} are not those of the scenario", np.arange(space.members))


def check_ending(findings: Findings, batch: Batch, tolerance: float) -> None:
    """The figures on convergence against each other, and against their checksum. No step leaves the end."""
    model, run, members = batch.model, batch.run, batch.members
    year, regime, distance = (run.read(name, members) for name in AT_THE_END[:3])
    converged, steps = ~np.isnan(year), (year - model.space.start) / model.space.step
    faults = {
        "converged_year is no year of the run": converged & ~np.isin(steps, np.arange(run.steps + 1)),
        "regime does not agree with converged_year": np.where(
            converged, ~np.isin(regime, range(1, len(variables.REGIMES))), regime != 0
        ),
        "distance_to_limit does not agree with converged_year": converged != (distance <= tolerance),
    }
    series = (*flow_names(model), *(variables.BY_STREAM if model.streams else ()))
    last = {name: batch.series(name)[:, -1] for name in series}
    if model.flows_by_age:
        last |= {name: run.read(name, members, slice(-1, None)) for name in BY_AGE}
    for name, values in last.items():
        filled = ~np.isnan(values).reshape(len(members), -1).all(1)
        faults[f"{name} has a value for the last year, in which no step begins"] = filled
    if run.format >= _WITH_CHECKSUMS:
        rates = AT_THE_END[3:] if model.space.regions else AT_THE_END[3:4]
        found = final_checksum([year, regime, distance, *(batch.series(name)[:, -1] for name in rates)])
        text = "converged_year, regime, distance_to_limit or the last growth_rate is not as the run stored"
        faults[text] = found != run.read(variables.FINAL_CHECKSUM, members)
    for text, wrong in faults.items():
        findings.fail(text, members[wrong], order=np.inf)
