"""What the closed-form studies ask of a scenario and of their arguments."""

import math
import warnings

import numpy as np

from popstep._errors import InputError, PopstepWarning
from popstep.model import Array, Model
from popstep.scenario.scenario import Scenario, model_of, resolved_of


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
    with warnings.catch_warnings(action="ignore", category=PopstepWarning):  # They are not new.
        return model_of(scenario.replace(changes))


def quotient(above: Array, below: Array) -> Array:
    """NaN where `below` is zero."""
    return above / np.where(below != 0, below, np.nan)
