"""`stationary`: the limit in closed form."""

from functools import partial
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import warn
from popstep.model import Array, Index, Model, limits
from popstep.scenario.scenario import Scenario, as_scenario, model_of
from popstep.theory import generations
from popstep.theory.continuous import Schedules
from popstep.theory.figures import Figures, over_members, unit_dims
from popstep.theory.indicators import IndicatorWeights, described
from popstep.theory.long_run import limit_in_years
from popstep.theory.rates import final_rates, values_per_member


def stationary(scenario: Scenario | xr.Dataset | str) -> xr.Dataset:
    """The limit of a scenario under its final rates, from theory alone. A result stands for its scenario.

    `population(group, sex, age)` is the stationary population: zero for a closed population that dies out,
    and NaN, with a warning, for one that grows for ever. `age_structure` and the indicators describe the
    limit in every regime, which `regime` names. See docs/methods.md for the equations.
    """
    limit = closed_form(model_of(as_scenario(scenario)))
    if endless := int(limit["total_population"].isnull().sum()):
        who = f"{endless:,} of the members have" if limit["regime"].ndim else "The population has"
        warn(f"{who} no stationary limit, as the net reproduction rate is 1 or more.")
    return limit


def closed_form(model: Model) -> xr.Dataset:
    """As `stationary`, without its warning."""
    space = model.space
    limits.refuse_many(space.members * prod(space.cells), "sweep", "cells in the limit")
    return over_members(space, values_per_member(model), partial(_figures, model))


def _figures(model: Model, members: Index) -> Figures:
    space, units = model.space, unit_dims(model.space)
    limit, cells = limit_in_years(model, members), (*units, "sex", "age")
    measured = IndicatorWeights.final(model, members).of_limit(limit.structure, limit.population)
    texts = described(model)
    births, reproduction = limit.births * space.step, limit.net_reproduction
    figures: Figures = {
        "population": (cells, limit.population, "persons", "stationary population"),
        "births": (cells[:-1], births, "persons", "births in a step, by the child's group"),
        "age_structure": (cells, limit.structure, "1", "share of the limiting population"),
        **{name: ((), whole, *texts[name]) for name, (whole, _) in measured.items()},
        "regime": ((), limit.regime.astype(np.int8)),
        "net_reproduction_rate": ((), reproduction, "1", "NRR of the groups that reproduce themselves"),
        "intrinsic_growth_rate": ((), limit.growth_rate, "year-1", "Lotka's r"),
        "yearly_increase": ((), limit.increase, "persons year-1", "increase under linear growth"),
    }
    if not (model.moves or model.move_shares or model.stay):
        figures |= _by_age(model, members)
    if space.regions:
        share = limit.structure.sum((1, 3, 4, 5))
        figures["regional_share"] = ("region",), share, "1", "the region's share of the limit"
        for name, (_, values) in measured.items():
            figures[f"regional_{name}"] = ("region",), values, texts[name][0], f"{texts[name][1]}, by region"
    return figures


def _by_age(model: Model, members: Index) -> Figures:
    """What is still to come to a person of each age, who stays in her unit."""
    space, units = model.space, unit_dims(model.space)
    if model.continuous:
        schedules = Schedules.of(model, members)
        expectancy, value = schedules.life_expectancy(np.zeros(1)), schedules.reproductive_value(np.zeros(1))
        expectancy, value = expectancy[..., 0], value[..., 0] * schedules.sex_share[..., :1, None]
    else:
        rates = final_rates(model, members)
        expectancy = generations.life_expectancy(rates)
        value = generations.reproductive_value(rates) * rates.sex_share[..., :1, :]

    def whole(values: Array) -> Array:
        return np.broadcast_to(values, (len(members), 1, *space.cells[:2], *values.shape[-2:]))

    years = "years still to be lived in the population, at the exact age of the label"
    return {
        "life_expectancy": ((*units, "sex", "age"), whole(expectancy), "year", years),
        "reproductive_value": ((*units, "age"), whole(value), "1", "daughters still to be born to a woman"),
    }
