"""What the closed-form studies ask of a scenario and of their arguments."""

import math
import warnings

import numpy as np

from popstep._errors import InputError, PopstepWarning
from popstep.model import Array, Model
from popstep.scenario.scenario import Scenario, model_of, resolved_of


def require_one_population(model: Model, study: str) -> None:
    """Refuse regions and moves: these studies follow people who stay in one place and one group."""
    if model.space.regions:
        raise InputError(f"population: {study} is for one population, and this scenario has regions.")
    if model.moves or model.move_shares:
        raise InputError(f"moves: {study} does not support moves between groups.")


def require_plain_step(model: Model, study: str, *, allowed: tuple[str, ...] = ()) -> None:
    """Refuse, by its key, each part of a model that `study` has no equations for."""
    parts = {
        "run.migration_timing": (model.timing.by_cohort, 'the timing "cohort"'),
        "emigration.measure": (model.emigration_shares, "probabilities"),
        "moves.measure": (model.move_shares, "probabilities"),
        "groups.parents": (model.parents, "two parents"),
        "years_since_arrival": (model.stay, "rates by years of stay"),
    }
    for key, (present, what) in parts.items():
        if present and key not in allowed:
            raise InputError(f"{key}: {study} does not support {what}.")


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
    resolved = resolved_of(scenario)
    if resolved.settings.run.scheme == scheme:
        return resolved.model
    changes: dict[str, object] = {"run.scheme": scheme, "run.step": 1, "run.migration_timing": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PopstepWarning)  # They were given when the scenario was built.
        return model_of(scenario.replace(changes))


def quotient(above: Array, below: Array) -> Array:
    """NaN where `below` is zero."""
    return above / np.where(below != 0, below, np.nan)
