"""The headline figures of a result."""

import os
from math import prod

import numpy as np
import xarray as xr

from popstep.scenario.factors import Measures
from popstep.scenario.field import Array, Index
from popstep.scenario.model import Model
from popstep.scenario.netcdf import opened
from popstep.scenario.scenario import load
from popstep.scenario.variables import REGIMES
from popstep.studies.stored_run import StoredRun
from popstep.theory.study import Figures, over_members

_FIGURES = {
    "initial_size": ((), "persons", "population at the start"),
    "initial_tfr": ((), "1", "total fertility rate of the first group at the start, averaged over regions"),
    "initial_life_expectancy": ((), "year", "life expectancy of the first group at the start, likewise"),
    "final_size": ((), "persons", "population in the last year"),
    "final_share": (("group",), "1", "share of the population in the last year"),
    "final_dependency_ratio": ((), "1", "dependency ratio in the last year"),
    "final_growth_rate": ((), "year-1", "growth rate in the last year"),
    "peak_dependency_ratio": ((), "1", "highest dependency ratio"),
    "peak_dependency_year": ((), "1", "year of the highest dependency ratio"),
    "years_to_within_1_percent": ((), "year", "years until the size stays within 1% of its stationary limit"),
    "converged_year": ((),),
    "regime": ((),),
}


def summary(result: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """A result's headline figures, for each member. What the kept years cannot tell is NaN."""
    with opened(result) as dataset:
        scenario = load(dataset)
        space = scenario._model.space
        run = StoredRun(dataset, space, scenario._resolved.settings.output.keep)

        def described(members: Index) -> Figures:
            found = _at_the_start(scenario._model, members) | _figures(run, members)
            return {name: (dims, found[name], *rest) for name, (dims, *rest) in _FIGURES.items()}

        figures = over_members(space, 2 * max(len(run.years), 8 * prod(space.cells)), described)
        return figures.assign_attrs(title=scenario.title, start=space.start, end=int(run.years[-1]))


def years_to_within(values: Array, limit: Array, share: float, years: Index) -> Array:
    """The years from the first until `values`, with years last, stay within `share` of `limit`; else NaN."""
    outside = ~(abs(values - limit[..., None]) <= share * abs(limit[..., None]))
    settles = (outside * np.arange(1, len(years) + 1)).max(-1)
    return np.append(years - years[0], np.nan)[settles]


def _at_the_start(model: Model, members: Index) -> dict[str, np.ndarray]:
    measures, first = Measures(model.space, model.continuous), np.zeros(1, np.int64)
    fields = model.population, model.mortality.table, model.mortality.level, model.sex_share
    people, mortality, factor, sex_share = (model.take(field, members, first) for field in fields)
    tfr = model.space.step * measures.age_sum(model.scaled(model.fertility, members, first)[..., :1, :, :])
    return {
        "initial_size": people.sum((1, 2, 3, 4, 5)),
        "initial_tfr": tfr.mean((1, 2, 3, 4, 5)),
        "initial_life_expectancy": measures.expectancy(mortality, factor[..., :1, :, :], sex_share).mean(
            (1, 2, 3, 4, 5)
        ),
    }


def _figures(run: StoredRun, members: Index) -> dict[str, np.ndarray]:
    total, dependency = run.read("total_population", members), run.read("dependency_ratio", members)
    regime = run.read("regime", members).astype(np.int8)
    by_group = run.read("group_population", members, slice(-1, None)).sum((1, 2, 4))
    has_path = 1.0 if run.keep != "final" else np.nan
    # The first year that comes within rounding of the top: a ratio that only rises has no peak later on.
    ratios = np.nan_to_num(dependency, nan=0.0)
    peak = np.argmax(ratios >= ratios.max(1, keepdims=True) * (1 - 1e-9), 1)
    limit = np.where(regime == REGIMES.index("stationary"), total[:, -1], np.nan)
    return {
        "final_size": total[:, -1],
        "final_share": by_group / np.where(total[:, -1:] > 0, total[:, -1:], np.nan),
        "final_dependency_ratio": dependency[:, -1],
        "final_growth_rate": run.read("growth_rate", members, slice(-1, None))[:, 0],
        "peak_dependency_ratio": dependency[np.arange(len(members)), peak] * has_path,
        "peak_dependency_year": run.years[peak] * has_path,
        "years_to_within_1_percent": years_to_within(total, limit, 0.01, run.years) * has_path,
        "converged_year": run.read("converged_year", members),
        "regime": regime,
    }
