"""`sensitivity`: how the stationary limit responds to each age's fertility, mortality and arrivals."""

import warnings
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError, PopstepWarning
from popstep.demography.piecewise import cell_means
from popstep.model import AGE, Array, Index, Model, limits
from popstep.scenario.scenario import Scenario, as_scenario, model_of
from popstep.studies.sensitivity.adjoint import Steady
from popstep.studies.shared.premises import quotient, require_plain_step
from popstep.theory import regimes
from popstep.theory.figures import Figures, labelled, unit_dims
from popstep.theory.indicators import IndicatorWeights, described, require_ratio
from popstep.theory.long_run import limit_of
from popstep.theory.rates import Rates, final_rates, values_per_member
from popstep.theory.renewal import extrapolated

_MAX_UNITS = 200
_INPUTS = {
    "fertility": (("age",), "yearly births per woman", "persons year", "year"),
    "mortality": (("sex", "age"), "the yearly hazard of death", "persons year", "year"),
    "arrivals": (("sex", "age"), "yearly arrivals", "year", "year persons-1"),
}
"""Dimensions, description, and the units of the sensitivities of a size and of a ratio."""
_CELLS = (2, 3, 4, 5)


def sensitivity(scenario: Scenario | xr.Dataset | str, *, ratio: str | None = None) -> xr.Dataset:
    """Derivatives of the stationary size and dependency ratio, by the adjoint method.

    Each is for a lasting change in one cell of the scenario's final rates, levels included, with all other
    cells fixed. `OUTCOME_sensitivity_to_INPUT` is dy/dx and `OUTCOME_elasticity_to_INPUT` is (x/y) dy/dx,
    for the outcomes `size` and `dependency` and the inputs:

    - `fertility(group, age)`: births of both sexes per woman and year, by the mother's group.
    - `mortality(group, sex, age)`: the yearly hazard. Under the Leslie scheme it is -ln(Sx) / step for the
      survival ratio into the age group, and -ln(Sx) / (step / 2) for the first, which starts from births.
    - `arrivals(group, sex, age)`: persons a year. The elasticity is to gross arrivals.

    `ratio` names a further outcome, such as one of the scenario's `[ratios]`.
    Members without a stationary limit are NaN, with a warning.
    """
    scenario = as_scenario(scenario)
    model, space = model_of(scenario), model_of(scenario).space
    if model.per_birth:
        raise InputError(
            "net_migration.measure: sensitivities need migrants as counts or rates, not per birth."
        )
    require_plain_step(model, "the sensitivity study")
    outcomes = {"size": "total_population", "dependency": "dependency_ratio"}
    if ratio is not None:
        require_ratio(model, ratio)
        outcomes[ratio] = ratio
    units, parts = prod(space.cells[:2]), regimes.GRIDS[1] if model.continuous else 1
    limits.refuse_above(units, _MAX_UNITS, "sensitivity", "regions times groups")
    limits.refuse_above(
        10 * space.members * prod(space.cells), limits.MAX_INPUT_VALUES, "sweep", "derivatives"
    )
    size = values_per_member(model, 0, parts) + 4 * units * parts * prod(space.cells)
    pieces = [
        _extrapolated(model, members, [*outcomes.values()]) for members in space.chunks(2_000_000 // size)
    ]
    joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    need = "no stationary limit to differentiate: that takes immigration and a net reproduction rate below 1."
    if (lacking := int(np.isnan(joined["outcomes"][:, 0]).sum())) == space.members:
        raise InputError(f"The population has {need}")
    if lacking:
        warnings.warn(f"{lacking:,} of the members have {need}", PopstepWarning, stacklevel=2)
    figures: Figures = {}
    for k, (outcome, indicator) in enumerate(outcomes.items()):
        figures[indicator] = (), joined["outcomes"][:, k], *described(model)[indicator]
        what = "the stationary " + {"size": "size", "dependency": "dependency ratio"}.get(outcome, outcome)
        for name, (dims, rate, *own_units) in _INPUTS.items():
            for kind, unit in (("sensitivity", own_units[k > 0]), ("elasticity", "1")):
                figures[f"{outcome}_{kind}_to_{name}"] = (
                    (*unit_dims(space), *dims),
                    joined[f"{kind} {name}"][:, k],
                    unit,
                    f"{kind} of {what} to {rate}",
                )
    return labelled(space, figures).assign_attrs(title=scenario.title)


def _extrapolated(model: Model, members: Index, names: list[str]) -> dict[str, Array]:
    if not model.continuous:
        return _on_grid(model, members, names, 1)
    coarse, fine = (_on_grid(model, members, names, parts) for parts in regimes.GRIDS)
    return {name: extrapolated(coarse[name], fine[name]) for name in fine}


def _on_grid(model: Model, members: Index, names: list[str], parts: int) -> dict[str, Array]:
    rates, limit = final_rates(model, members, parts), limit_of(model, members, parts, with_rate=False)
    people = np.nan_to_num(limit.population)
    births = (
        np.nan_to_num(limit.births[..., 0, 0]) * rates.duration / rates.at(rates.sex_share, None)[..., 0, 0]
    )
    size, indicators = people.sum(_CELLS, keepdims=True), IndicatorWeights.final(model, members)
    settles = np.where((limit.regime == regimes.STATIONARY).reshape(size.shape) & (size > 0), 1.0, np.nan)
    year = np.arange(rates.ages) // parts
    values, weights = [], []
    for name in names:
        top, bottom = indicators.terms(name)
        top, bottom = (
            top.take(year, AGE, mode="clip"),
            None if bottom is None else bottom.take(year, AGE, mode="clip"),
        )
        below = settles if bottom is None else (people * bottom).sum(_CELLS, keepdims=True) * settles
        values.append(quotient((people * top).sum(_CELLS, keepdims=True), below))
        weights.append(quotient(top if bottom is None else top - values[-1] * bottom, below))
    outcomes = np.concatenate(values, 1)
    slopes = Steady(rates, people, births).derivatives(np.concatenate(np.broadcast_arrays(*weights), 1))

    # A year of age gathers its cells: a rate changes in all of them, and a migrant is shared between them.
    firsts = np.arange(0, rates.ages, parts)
    cells = np.diff(firsts, append=rates.ages)
    by_input = {
        "fertility": (
            slopes.maternity * rates.duration / 2,
            rates.at(rates.maternity, None) * 2 / rates.duration,
            1,
        ),
        "mortality": (*_to_hazards(model, members, rates, slopes.log_survival), 1),
        "arrivals": (
            slopes.arrivals * rates.duration,
            rates.at(rates.arrivals, None) / rates.duration,
            cells,
        ),
    }
    found = {"outcomes": outcomes}
    for name, (slope, rate, shared) in by_input.items():
        found[f"sensitivity {name}"] = np.add.reduceat(slope, firsts, AGE) / shared + 0 * outcomes
        with np.errstate(invalid="ignore"):
            found[f"elasticity {name}"] = np.add.reduceat(slope * rate, firsts, AGE) / outcomes
    return found


def _to_hazards(model: Model, members: Index, rates: Rates, by_log_survival: Array) -> tuple[Array, Array]:
    """The derivative with respect to each cell's hazard, and that hazard."""
    slope = -by_log_survival * rates.duration
    if model.continuous:
        # Half of a cell is lived on the way into it and half on the way out; the open one, a whole step more.
        by_cell = (slope[..., :-1] + slope[..., 1:]) / 2
        by_cell[..., -1] += slope[..., -1] / 2
        hazard = model.life_tables(members, np.array([model.settled]))
        return by_cell, cell_means(hazard, len(model.space.ages), rates.parts)
    slope[..., -2] += slope[..., -1]
    exposure, survival = np.append(0.5, np.ones(rates.ages - 1)), rates.at(rates.survival, None)[..., :-1]
    return slope[..., :-1] * exposure, -np.log(np.maximum(survival, 1e-300)) / (exposure * rates.duration)
