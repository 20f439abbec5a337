"""`renewal`: the renewal equation, solved for the whole path of births.

    B(t) = G(t) + B_I(t) + sum over lags a of phi(t, a) B(t - a)

G are the births to those present at the start, B_I those to migrants, and phi the net maternity function: a
matrix between groups and regions (Manfredi and Valentini's equation 34). `lexis/follow.py` solves it by
forward substitution. The continuous equation is Volterra's, by the product trapezoid rule on two grids.
"""

from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.checks.expected import Follower
from popstep.checks.tables import Tables
from popstep.model import Index, limits
from popstep.scenario.scenario import Scenario, as_scenario, model_of, settings_of
from popstep.theory.figures import Figures, over_members, unit_dims
from popstep.theory.grids import PATH_GRIDS, extrapolated


def renewal(scenario: Scenario | xr.Dataset | str, until: int | None = None) -> xr.Dataset:
    """The births of every step before the year `until`, from the renewal equation, without the engine.

    Given a result, `until` is its last year; given a scenario, `run.until`. The Dataset has
    `births(year, group, sex)` in persons a step, as a result has.
    """
    if until is None and isinstance(scenario, xr.Dataset):
        until = int(scenario["year"].max())
    scenario = as_scenario(scenario)
    model, space = model_of(scenario), model_of(scenario).space
    last = settings_of(scenario).run.until if until is None else until
    if last == "converged" or last <= space.start:
        raise InputError(f"until: give a year after {space.start} up to which births are wanted.")
    limits.refuse_above(last - space.start, limits.MAX_YEARS, "until", "years after run.start")
    steps = -((space.start - last) // space.step)
    values = steps * prod(space.cells[:3])
    limits.refuse_many(space.members * values, "until", "values")
    grid_parts = PATH_GRIDS if model.continuous else (1,)
    grids = [Tables(model.stepped, parts, mothers_only=True) for parts in grid_parts]

    def figures(members: Index) -> Figures:
        paths = [Follower(model, grid, members, steps).through(slice(0, steps + 1)) for grid in grids]
        births = [path.flow("births") for path in paths]
        return {"births": (("year", *unit_dims(space), "sex"), extrapolated(births[0], births[-1]))}

    size = 20 * values + grids[-1].converted_values + prod(grids[-1].rows) * grids[-1].cells
    return over_members(space, size, figures, {"year": space.start + space.step * np.arange(steps)})
