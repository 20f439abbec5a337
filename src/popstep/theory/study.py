"""What the closed-form studies share: their refusals, a change of scheme, and the loop over members."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from popstep._errors import InputError, PopstepWarning
from popstep.scenario.field import Array, Index, Space
from popstep.scenario.model import Model
from popstep.scenario.scenario import Scenario
from popstep.theory.labels import labelled

Figures = dict[str, tuple[Any, ...]]
"""Dimensions, values, units and long name by variable, as `labelled` takes them."""


def require_one_population(model: Model, study: str) -> None:
    """Refuse regions and moves: these studies follow people who stay in one place and one group."""
    if model.space.regions:
        raise InputError(f"population: {study} is for one population, and this scenario has regions.")
    if model.moves:
        raise InputError(f"moves: {study} does not support moves between groups.")


def require_closed_age(model: Model, key: str, age: float) -> None:
    """Refuse a dividing age inside the open age group, which cannot be split."""
    if age > (open_age := model.space.ages[-1]):
        raise InputError(f"{key}: {age:g} lies inside the open age group, {open_age}+.")


def finite(name: str, value: float, lowest: float = -math.inf, highest: float = math.inf) -> float:
    """An argument as a number, refused unless it is finite and in its range."""
    if not math.isfinite(value) or not lowest <= value <= highest:
        bounds = f" from {lowest:g} to {highest:g}" if math.isfinite(lowest) else ""
        raise InputError(f"{name}: should be a finite number{bounds} (found {value:g}).")
    return float(value)


def model_under(scenario: Scenario, scheme: str) -> Model:
    """The scenario's model under `scheme`. The other scheme gets the same tables in single years."""
    settings, inputs = scenario._resolved.settings, scenario._resolved.inputs
    if settings.run.scheme == scheme:
        return scenario._model
    changes: dict[str, Any] = {"run.scheme": scheme, "run.step": 1, "run.migration_timing": None}
    if settings.random:  # Another step would draw other paths.
        changes |= {"random": None} | {key: {"data": inputs[key]} for key in settings.random.paths}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PopstepWarning)  # They were given when the scenario was built.
        return scenario.replace(changes)._model


def quotient(above: Array, below: Array) -> Array:
    """NaN where `below` is zero."""
    return above / np.where(below != 0, below, np.nan)


def over_members(
    space: Space,
    values_per_member: int,
    figures: Callable[[Index], Figures],
    coords: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The `figures` of a few members at a time, as one Dataset. A first axis of length 1 serves them all."""
    chunks = list(space.chunks(2_000_000 // values_per_member))
    pieces = [figures(members) for members in chunks]

    def joined(name: str) -> Array:
        parts = [(len(members), piece[name][1]) for members, piece in zip(chunks, pieces, strict=True)]
        return np.concatenate([np.broadcast_to(part, (count, *part.shape[1:])) for count, part in parts])

    variables = {name: (dims, joined(name), *rest) for name, (dims, _, *rest) in pieces[0].items()}
    return labelled(space, variables, coords)
