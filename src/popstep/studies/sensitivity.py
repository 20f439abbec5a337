"""`sensitivity`: how the stationary limit responds to each age's fertility, mortality and arrivals."""

from collections.abc import Callable
from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError, warn
from popstep.demography.piecewise import cell_means
from popstep.model import AGE, Array, Index, Model, limits
from popstep.scenario.scenario import Scenario, as_scenario, model_of
from popstep.studies.shared.premises import quotient
from popstep.theory import regimes
from popstep.theory.derivative import Linearised
from popstep.theory.figures import Figures, joined, labelled, unit_dims
from popstep.theory.grids import GRIDS, by_year_of_age, extrapolated
from popstep.theory.indicators import IndicatorWeights, described, require_ratio
from popstep.theory.long_run import limit_of
from popstep.theory.rates import Rates, final_rates, in_result_groups, values_per_member

_INPUTS = {
    "fertility": (("age",), "yearly births per woman", "persons year", "year"),
    "mortality": (("sex", "age"), "the yearly hazard of death", "persons year", "year"),
    "arrivals": (("sex", "age"), "yearly arrivals", "year", "year persons-1"),
}
"""Dimensions, description, and the units of the sensitivities of a size and of a ratio."""
_CELLS = (2, 3, 4, 5)


def sensitivity(scenario: Scenario | xr.Dataset | str, *, ratio: str | None = None) -> xr.Dataset:
    """Derivatives of the stationary size and dependency ratio, exact for the scenario's own step.

    Each is for a lasting change in one cell of the scenario's final rates, levels included, with all other
    cells fixed. `OUTCOME_sensitivity_to_INPUT` is dy/dx and `OUTCOME_elasticity_to_INPUT` is (x/y) dy/dx,
    for the outcomes `size` and `dependency` and the inputs:

    - `fertility(group, age)`: births of both sexes per woman and year, by the mother's group.
    - `mortality(group, sex, age)`: the yearly hazard. Under the Leslie scheme it is -ln(Sx) / step for the
      survival ratio into the age group, and -ln(Sx) / (step / 2) for the first, which starts from births.
    - `arrivals(group, sex, age)`: persons a year. The elasticity is to gross arrivals.

    With years of stay, the immigrants' rates change in every class alike.
    `ratio` names a further outcome, such as one of the scenario's `[ratios]`.
    Members without a stationary limit are NaN, with a warning.
    """
    scenario = as_scenario(scenario)
    model, space = model_of(scenario), model_of(scenario).space
    outcomes = {"size": "total_population", "dependency": "dependency_ratio"}
    if ratio is not None:
        require_ratio(model, ratio)
        outcomes[ratio] = ratio
    limits.refuse_many(10 * space.members * prod(space.cells), "sweep", "derivatives")
    chunks = space.chunks(250_000 // values_per_member(model))
    found = joined([_extrapolated(model, members, [*outcomes.values()]) for members in chunks])
    need = "no stationary limit to differentiate: that takes immigration and a net reproduction rate below 1."
    if (lacking := int(np.isnan(found["outcomes"][:, 0]).sum())) == space.members:
        raise InputError(f"The population has {need}")
    if lacking:
        warn(f"{lacking:,} of the members have {need}")
    figures: Figures = {}
    for k, (outcome, indicator) in enumerate(outcomes.items()):
        figures[indicator] = (), found["outcomes"][:, k], *described(model)[indicator]
        what = "the stationary " + {"size": "size", "dependency": "dependency ratio"}.get(outcome, outcome)
        for name, (dims, rate, *own_units) in _INPUTS.items():
            for kind, unit in (("sensitivity", own_units[k > 0]), ("elasticity", "1")):
                values, text = found[f"{kind} {name}"][:, k], f"{kind} of {what} to {rate}"
                figures[f"{outcome}_{kind}_to_{name}"] = (*unit_dims(space), *dims), values, unit, text
    return labelled(space, figures).assign_attrs(title=scenario.title)


def _extrapolated(model: Model, members: Index, names: list[str]) -> dict[str, Array]:
    if not model.continuous:
        return _on_grid(model, members, names, 1)
    coarse, fine = (_on_grid(model, members, names, parts) for parts in GRIDS)
    return {name: extrapolated(coarse[name], fine[name]) for name in fine}


def _on_grid(model: Model, members: Index, names: list[str], parts: int) -> dict[str, Array]:
    rates = final_rates(model, members, parts)
    limit = limit_of(model.stepped, members, parts, with_rate=False)
    step = Linearised(rates, limit.state(rates))
    outcomes, weights = _outcomes(model.stepped, members, limit, names, parts)
    worth = step.worth(weights)

    # A year of age gathers its cells: a rate changes in all of them, and a migrant is shared between them.
    cells = by_year_of_age(np.ones(rates.ages), parts)
    hazard, exposure = _hazards(model, members, rates)
    by_input = {
        "fertility": (
            lambda more: replace(rates, maternity=rates.maternity + more * rates.duration / 2),
            rates.maternity * 2 / rates.duration,
        ),
        "mortality": (lambda more: replace(rates, survival=rates.survival * (1 - exposure(more))), hazard),
        "arrivals": (
            lambda more: replace(rates, arrivals=rates.arrivals + more * rates.duration),
            rates.arrivals / rates.duration,
        ),
    }
    found = {"outcomes": outcomes}
    for name, (changed, rate) in by_input.items():
        slope = step.response(worth, changed, by_sex=name != "fertility")
        effect = in_result_groups(model, by_year_of_age(slope * rate, parts))
        slope = by_year_of_age(slope, parts)
        if name == "arrivals":  # They join the first class of stay, which has their group's place.
            slope = slope[:, :, :, : len(model.space.groups)] / cells
        else:
            slope = in_result_groups(model, slope)
        found[f"sensitivity {name}"] = slope + 0 * outcomes
        found[f"elasticity {name}"] = quotient(effect, outcomes)
    return found


def _outcomes(
    model: Model, members: Index, limit: regimes.Limit, names: list[str], parts: int
) -> tuple[Array, Array]:
    """Each indicator along the time axis, and its derivative for each cell of the population."""
    people = np.nan_to_num(limit.population)
    size = people.sum(_CELLS, keepdims=True)
    settles = np.where((limit.regime == regimes.STATIONARY).reshape(size.shape) & (size > 0), 1.0, np.nan)
    year = np.arange(people.shape[AGE]) // parts
    values, weights = [], []
    for name in names:
        terms = IndicatorWeights.final(model, members).terms(name)
        top, bottom = (0 if term is None else term.take(year, AGE, mode="clip") for term in terms)
        below = settles if terms[1] is None else (people * bottom).sum(_CELLS, keepdims=True) * settles
        values.append(quotient((people * top).sum(_CELLS, keepdims=True), below))
        weights.append(quotient(top - values[-1] * bottom, below))
    return np.concatenate(values, 1), np.concatenate(np.broadcast_arrays(*weights), 1)


def _hazards(model: Model, members: Index, rates: Rates) -> tuple[Array, Callable[[Array], Array]]:
    """Each cell's hazard, and what a rise in those takes from the log of each survival ratio."""
    ages = np.arange(rates.ages + 1)
    reached = ages.clip(None, rates.ages - 1)
    years = np.where(ages == 0, 0.5, 1) * rates.duration
    if not model.continuous:
        hazard = -np.log(np.maximum(rates.survival, 1e-300)) / years
        return hazard[..., :-1], lambda more: more[..., reached] * years
    # The way into a cell is half in the one before.
    hazard = cell_means(model.life_tables(members, model.settled), len(model.space.ages), rates.parts)
    return hazard, lambda more: (more[..., (ages - 1).clip(0)] + more[..., reached]) / 2 * years
