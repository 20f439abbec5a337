"""The scenario behind a result, made again only if none in memory has the very same keys and inputs."""

import threading
import weakref
from collections.abc import Hashable

import numpy as np
import xarray as xr

from popstep.results.netcdf import loaded
from popstep.scenario.scenario import Scenario, load

_ATTRIBUTES = ("scenario", "popstep_format", "run_sizes")
_KNOWN: weakref.WeakKeyDictionary[Scenario, xr.Dataset] = weakref.WeakKeyDictionary()
_LOCK = threading.Lock()
_AT_ONCE = 2_000_000


def _description(result: xr.Dataset) -> tuple[list[object], dict[Hashable, xr.Variable]]:
    """All that `load` reads of a result."""
    coords = set(result.coords)
    variables = {
        name: variable
        for name, variable in result.variables.items()
        if name in coords or "scenario_key" in variable.attrs
    }
    converged = result.variables.get("converged_year")
    keys = {name: (variable.dims, variable.attrs.get("scenario_key")) for name, variable in variables.items()}
    attributes = [str(result.attrs.get(name)) for name in _ATTRIBUTES]
    return [attributes, keys, None if converged is None else converged.dims], variables


def _same(known: xr.Variable, found: xr.Variable) -> bool:
    if known.shape != found.shape:
        return False
    if known.size > _AT_ONCE:
        dim, half = next((dim, size // 2) for dim, size in known.sizes.items() if size > 1)
        return all(_same(known[{dim: part}], found[{dim: part}]) for part in (slice(half), slice(half, None)))
    known, found = loaded(known), loaded(found)
    return known.values is found.values or np.array_equal(known.values, found.values) or known.equals(found)


def _frozen(values: np.ndarray) -> np.ndarray:
    values = values.copy()
    values.flags.writeable = False
    return values


def remember(scenario: Scenario, inputs: xr.Dataset, result: xr.Dataset) -> None:
    """Note that the `inputs`, which nobody can change, are `scenario`'s, while it or `result` lives."""
    with _LOCK:
        _KNOWN[scenario] = inputs
    weakref.finalize(result, id, scenario).atexit = False


def scenario_behind(result: xr.Dataset) -> Scenario:
    """A scenario with the model and settings that `load` would give. Its keys may name the first files."""
    outline, variables = _description(result)
    with _LOCK:
        known = list(_KNOWN.items())
    for scenario, inputs in known:
        own, values = _description(inputs)
        if own == outline and all(_same(values[name], variables[name]) for name in values):
            return scenario
    inputs = result.drop_vars(set(result.variables) - {*variables, "converged_year"})
    # One copy that nobody can change serves both the scenario and the comparison.
    inputs = inputs.copy(data={name: _frozen(loaded(inputs.variables[name]).values) for name in inputs})
    inputs = loaded(inputs)  # Its labels.
    scenario = load(inputs)
    remember(scenario, inputs, result)
    return scenario
