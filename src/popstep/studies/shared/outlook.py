"""What theory says of a run whose last year is not its limit."""

from contextlib import suppress

import numpy as np

from popstep._errors import InputError
from popstep.model import CELLS, Array, Index, Model
from popstep.results.stored_run import StoredRun
from popstep.scenario.keys.schema import Run
from popstep.theory import regimes
from popstep.theory.indicators import IndicatorWeights
from popstep.theory.long_run import limit_in_years
from popstep.theory.rates import final_rates, values_per_member
from popstep.theory.transients import lotka_roots

FIGURES = {
    "limit_size": ((), "persons", "stationary population, from theory"),
    "limit_growth_rate": ((), "year-1", "growth rate in the limit, from theory"),
    "limit_yearly_increase": ((), "persons year-1", "increase under linear growth, from theory"),
    "limit_share": (("group",), "1", "share of the population in the limit, from theory"),
    "limit_dependency_ratio": ((), "1", "dependency ratio in the limit, from theory"),
    "years_to_converge": ((), "year", "estimate of the run.max_years that a single run would need"),
}


def beyond_the_run(model: Model, settings: Run, run: StoredRun, members: Index) -> dict[str, Array]:
    """The `FIGURES` of members that grow linearly, or were to converge and did not. The others' are NaN."""
    space, regime = model.space, run.read("regime", members)
    found = {
        name: np.full((len(members), *[len(space.groups)] * len(dims)), np.nan)
        for name, (dims, *_) in FIGURES.items()
    }
    short = np.flatnonzero((regime == regimes.LINEAR) | ((regime == 0) & (settings.until == "converged")))
    at_once = max(1, 1_000_000 // values_per_member(model))
    with suppress(InputError):  # The closed forms refuse a system that is too large for them.
        for first in range(0, len(short), at_once):
            rows = short[first : first + at_once]
            limit = limit_in_years(model, members[rows])
            ratio = IndicatorWeights.final(model, members[rows]).value("dependency_ratio", limit.structure)
            found["limit_size"][rows] = limit.population.sum(CELLS)
            found["limit_growth_rate"][rows] = np.where(limit.regime == regimes.STABLE, limit.growth_rate, 0)
            found["limit_yearly_increase"][rows] = limit.increase
            found["limit_share"][rows] = limit.structure.sum((1, 2, 4, 5))
            found["limit_dependency_ratio"][rows] = ratio[:, 0]
            if space.members == 1 and regime[0] == 0 and limit.regime[0] != regimes.LINEAR:
                found["years_to_converge"][:] = _years_to_converge(model, run, limit, settings.tolerance)
    return found


def _years_to_converge(model: Model, run: StoredRun, limit: regimes.Limit, tolerance: float) -> float:
    """The run's years, and those in which its slowest term takes the distance left down to the tolerance.

    Against a stationary limit that term fades at Lotka's r. Against a stable one, it is the second root of
    Lotka's equation or the constant that migrants add, whichever falls behind more slowly.
    """
    only, space = np.zeros(1, np.int64), model.space
    roots = lotka_roots(model, only)[0].real
    if not len(roots) or run.steps < model.settled:
        return np.nan
    people = run.read("final_population", only)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        if limit.regime[0] == regimes.STATIONARY:
            fading, distance = -roots[0], abs(people - limit.population).sum() / limit.population.sum()
        else:
            rates = final_rates(model.stepped, only)
            migrants = (rates.arrivals - rates.all_departures).any()
            fading = roots[0] - max([*roots[1:2], 0.0 if migrants else -np.inf])
            distance = abs(people / people.sum() - limit.structure).sum()
        more = np.log(distance / tolerance) / fading
    return run.steps * space.step + max(more, space.step) if fading > 0 and np.isfinite(more) else np.nan
