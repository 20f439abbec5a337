"""Age grids, and refusals that name the age at fault."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from popstep._errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

OLDEST_AGE = 130


def target_ages(step: int, open_age: int) -> Ints:
    """The lower bounds 0, step, ..., open_age."""
    if not (step >= 1 and float(step).is_integer()):
        raise InputError(f"the step must be a whole number of years, not {step}")
    if not step <= open_age <= OLDEST_AGE or open_age % step:
        raise InputError(
            f"the open age must be a multiple of the step ({step}) up to {OLDEST_AGE}, not {open_age}"
        )
    return np.arange(0, int(open_age) + 1, int(step))


def source_ages(ages: ArrayLike, values: Floats) -> Ints:
    """The lower bounds of a table's age groups, checked against its values."""
    bounds = np.asarray(ages, dtype=float)
    if bounds.ndim != 1 or not bounds.size or values.shape[-1:] != bounds.shape:
        raise InputError(f"{bounds.size} ages do not fit values of shape {values.shape}")
    refuse(bounds != np.floor(bounds), bounds, "ages must be whole years")
    refuse((bounds < 0) | (bounds > OLDEST_AGE), bounds, f"ages must lie between 0 and {OLDEST_AGE}")
    refuse(np.diff(bounds) <= 0, bounds[1:], "ages must rise")
    return bounds.astype(np.int64)


def refuse(bad: Mask, ages: NDArray, cause: str, values: Floats | None = None) -> None:
    """Raise for the first cell that is `bad`, with its age and its value."""
    if bad.any():
        cell = np.unravel_index(np.argmax(bad), bad.shape)
        found = "" if values is None else f" (found {values[cell]:g})"
        raise InputError(f"at age {ages[cell[-1]]:g}: {cause}{found}")


def cumulative_before(values: Floats) -> Floats:
    """For each age, the sum over the younger ones."""
    total = np.zeros_like(values)
    np.cumsum(values[..., :-1], axis=-1, out=total[..., 1:])
    return total
