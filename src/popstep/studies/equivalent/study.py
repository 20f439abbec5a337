"""`equivalent`: the stationary population equivalent of a base population, or of each year of a run."""

import os
from dataclasses import replace
from itertools import islice
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from popstep._errors import InputError
from popstep.model import Array, Index, Model
from popstep.results.netcdf import is_netcdf, opened
from popstep.results.stored_run import StoredRun
from popstep.scenario.scenario import Scenario, as_scenario, load, model_of, settings_of
from popstep.studies.equivalent.valuation import Valuation, balance, by_age
from popstep.theory.cohorts import yearly_migrants
from popstep.theory.figures import Figures, over_members, unit_dims
from popstep.theory.long_run import path
from popstep.theory.rates import State, rates_of, values_per_member
from popstep.theory.replacement import Replacement
from popstep.theory.transients import left_alone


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
    Moves go on at replacement, and a child's group follows from its mother's alone. With regions,
    `regional_size` says where the equivalent lives.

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
    given = None if reproductive_value is None else _column(reproductive_value, len(space.ages))
    years = np.array([space.start]) if run is None else run.years
    steps = (years - space.start) // space.step

    def figures(members: Index) -> Figures:
        states = _states(model, run, members, steps)
        # The years from the last change on have the same rates, and are valued together.
        periods = np.split(np.arange(len(steps)), np.flatnonzero(steps[1:] <= model.settled) + 1)
        found = [in_period(members, steps[rows[0]], _rows(states, rows)) for rows in periods]
        if run is None:
            return found[0]
        return {
            name: (("year", *dims), np.concatenate([one[name][1] for one in found], 1), *rest)
            for name, (dims, _, *rest) in found[0].items()
        }

    def in_period(members: Index, step: int, state: State) -> Figures:
        people, closed = state.people, left_alone(model, members, step)
        valuation = Valuation.of(theory := Replacement(closed), people)
        if given is not None:
            valuation = replace(valuation, value=given + 0 * valuation.value)
        coming, going = yearly_migrants(rates_of(model, members, 1, step), state)
        found = balance(valuation, people, coming, going)
        if space.regions:
            sizes = theory.final_sizes(people)
            found["regional_size"] = ("region",), sizes, "persons", "equivalent by region"
        if run is None:
            value = valuation.value[:, :, :, : len(space.groups)]
            text = "reproductive value at replacement, V"
            found["reproductive_value"] = (*unit_dims(space), "age"), value, "1", text
            found |= by_age(valuation, closed, people, coming, going, found["replacement_immigration"][1])
        return found

    size = 4 * values_per_member(model) + 8 * len(years) * prod(model.stepped.space.cells)
    return over_members(space, size, figures, {"year": years}).assign_attrs(title=scenario.title)


def _states(model: Model, run: StoredRun | None, members: Index, steps: Index) -> State:
    """In the `steps`, along the time axis. Theory's path stands in where a result lacks a part of them."""
    if run is None or model.stay or model.per_birth:
        states = islice(path(model, members), steps[0], steps[-1] + 1)
        each = np.zeros((len(members), *[1] * 5))
        parts = [[part + each for part in one if part is not None] for one in states]
        return State(*[np.concatenate(years, 1) for years in zip(*parts, strict=True)])
    people = run.read("final_population" if run.keep == "final" else "population", members)
    return State(people.reshape(len(members), len(steps), *model.space.cells))


def _rows(states: State, rows: Index) -> State:
    return State(*[part[:, rows] for part in states if part is not None])


def _column(values: ArrayLike, ages: int) -> Array:
    column = np.asarray(values, float)
    if column.shape != (ages,) or not (np.isfinite(column) & (column >= 0)).all():
        raise InputError(f"reproductive_value: give {ages} numbers, one for each age group, none negative.")
    return column
