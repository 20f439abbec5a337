"""`equivalent`: the stationary population equivalent of a base population, or of each year of a run."""

import os
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from popstep._errors import InputError
from popstep.model import Array, Index
from popstep.results.netcdf import is_netcdf, opened
from popstep.results.stored_run import StoredRun
from popstep.scenario.scenario import Scenario, as_scenario, load, model_of, settings_of
from popstep.studies.equivalent.replacement import Setting, Valuation, balance, by_age
from popstep.studies.shared.premises import require_one_population, require_plain_step
from popstep.theory.figures import Figures, over_members
from popstep.theory.rates import values_per_member


def equivalent(
    source: Scenario | xr.Dataset | str | os.PathLike[str], *, reproductive_value: ArrayLike | None = None
) -> xr.Dataset:
    """Edmonston's stationary population equivalent: the size that replacement fertility would lead to.

    For a scenario, this is of the base population under the first year's rates, with the age distributions
    and the life table adjusted for migration. For a result, or its file, the figures without age are given
    for each `year`, under that year's rates.

    Births are those of girls, as in the paper. `replacement_immigration` keeps the immigrants' ages and
    sexes: it is NaN if no women of fertile age or younger come, and negative if none are needed. A group
    with its own rates has its own reproductive value, and counts of emigrants are valued as immigrants.

    `reproductive_value`, one number for each age group, takes the place of equation (20). The paper's own
    column is 7.8% below that equation: see docs/studies.md.
    """
    if isinstance(source, Scenario) or not (isinstance(source, xr.Dataset) or is_netcdf(Path(source))):
        return _study(as_scenario(source), None, reproductive_value)
    with opened(source) as result:
        scenario = load(result)
        keep = settings_of(scenario).output.keep
        if keep == "indicators":
            raise InputError('output.keep: the equivalent at each year needs ages. Run with "population".')
        return _study(scenario, StoredRun(result, model_of(scenario).space, keep), reproductive_value)


def _study(scenario: Scenario, run: StoredRun | None, reproductive_value: ArrayLike | None) -> xr.Dataset:
    model, space = model_of(scenario), model_of(scenario).space
    require_one_population(model, "the stationary equivalent")
    require_plain_step(model, "the stationary equivalent")
    if model.per_birth:
        raise InputError(
            "net_migration.measure: the stationary equivalent needs migrants as counts or rates."
        )
    for name, group in settings_of(scenario).groups.own.items():
        if group.births_to:
            raise InputError(f"groups.{name}.births_to: the stationary equivalent does not support this.")
    given = None if reproductive_value is None else _column(reproductive_value, len(space.ages))
    years = np.array([space.start]) if run is None else run.years
    steps = (years - space.start) // space.step

    def valued(setting: Setting) -> Valuation:
        own = setting.valuation()
        return own if given is None else replace(own, value=np.broadcast_to(given, own.value.shape))

    def figures(members: Index) -> Figures:
        setting = Setting.of(model, members, steps)
        if run is None:
            people = np.broadcast_to(setting.rates.population, (len(members), 1, *space.cells))[:, :, 0]
        else:
            people = run.read("final_population" if run.keep == "final" else "population", members)
            people = people.reshape(len(members), len(years), *space.cells[1:])
        valuation = valued(setting)
        found = balance(valuation, people, *setting.migrants(people))
        if run is None:
            return found | by_age(setting, valuation, people, found["replacement_immigration"][1])
        return {name: (("year",), *rest) for name, (_, *rest) in found.items()}

    size = values_per_member(model, 0) + 8 * len(years) * prod(space.cells)
    return over_members(space, size, figures, {"year": years}).assign_attrs(title=scenario.title)


def _column(values: ArrayLike, ages: int) -> Array:
    column = np.asarray(values, float)
    if column.shape != (ages,) or not (np.isfinite(column) & (column >= 0)).all():
        raise InputError(f"reproductive_value: give {ages} numbers, one for each age group, none negative.")
    return column
