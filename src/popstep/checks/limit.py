"""The check of a run's last year against the closed-form limit of its regime."""

import numpy as np

from popstep._errors import InputError
from popstep.checks.findings import TOLERANCE, Findings
from popstep.model import CELLS, Array, Index, Model
from popstep.model.axes import at_ages
from popstep.results.stored_run import StoredRun
from popstep.results.variables import REGIMES
from popstep.theory import regimes
from popstep.theory.grids import GRIDS
from popstep.theory.long_run import continuous_limits, limit_of
from popstep.theory.rates import Rates, final_rates
from popstep.theory.reproduction import per_member

_ESTIMATE = 5
"""The run stops on an estimate of its distance from the limit: the true one may be this many times that."""


def scheme_tolerance(model: Model, grid_error: Array, parts: int) -> Array:
    """What the continuous scheme may be off by: C / substeps squared, as it is of second order.

    C is three times the constant that the theory's own grid of `parts` steps shows, plus 0.001 for terms in
    which the two discretisations differ.
    """
    return (3 * grid_error * parts**2 + 1e-3) / model.substeps**2


def _errors(limit: regimes.Limit, people: Array, growth: Array, increase: Array, migrants: Array) -> Array:
    """The distance from `limit`, in the measure that suits each member's regime."""
    size = np.maximum(limit.population.sum(CELLS), migrants)
    with np.errstate(invalid="ignore", divide="ignore"):
        stationary = abs(people - limit.population).sum(CELLS) / size
        structure = abs(people / people.sum(CELLS, keepdims=True) - limit.structure).sum(CELLS)
        stable = np.maximum(structure, abs(growth - limit.growth_rate))
        linear = abs(increase / limit.increase - 1)
    kinds = [limit.regime == regimes.STATIONARY, limit.regime == regimes.LINEAR]
    return np.select(kinds, [stationary, linear], stable)


def check_limit(
    findings: Findings, model: Model, run: StoredRun, members: Index, run_tolerance: float
) -> None:
    converged = ~np.isnan(run.read("converged_year", members))
    findings.skip(f"the run had not converged by {run.years[-1]}", (~converged).sum())
    if not converged.any():
        return
    people = run.read("final_population", members)[converged, None]
    growth = run.read("growth_rate", members, slice(-1, None))[converged, 0]
    batch, members, step = members, members[converged], model.space.step
    rates = final_rates(model, members)
    tolerance = np.full(len(members), max(TOLERANCE, _ESTIMATE * run_tolerance))
    net = rates.arrivals - rates.all_departures
    migrants = abs(net).sum(CELLS) / step
    if model.continuous:
        limit, coarse = continuous_limits(model, members, people, with_rate=False)
        rough = np.where(per_member(limit.regime == regimes.STATIONARY), coarse.population, coarse.structure)
        grid_error = _errors(limit, rough, coarse.growth_rate, coarse.increase, migrants)
        tolerance += scheme_tolerance(model, grid_error, GRIDS[0])
    else:
        try:
            limit = limit_of(model, members, present=people, with_rate=False)
        except InputError as refusal:
            findings.skip(f"the closed form is too large ({refusal})", len(members))
            return
    errors = _errors(limit, people, growth, people.sum(CELLS) * np.expm1(growth * step) / step, migrants)

    leavers = np.broadcast_to((net < 0).any(CELLS), len(members))
    grows = limit.regime != regimes.STATIONARY
    linear, empty = limit.regime == regimes.LINEAR, people.sum(CELLS) <= tolerance * migrants
    outlasted = (limit.regime == regimes.STABLE) & np.isnan(limit.structure).any(CELLS)
    level, unlike = linear & ~(limit.increase > 1e-9), linear & rates.groups_differ
    checked = np.ones(len(members), bool)
    for reason, applies in {
        "the population died out, as theory allows": grows & empty & (leavers | np.isnan(limit.growth_rate)),
        "no lineage goes on, or the open age group outlasts it": outlasted,
        "at replacement with no steady rise of births, the limit depends on the start": level,
        "the continuous scheme's own error decides the regime at replacement": linear & model.continuous,
        "under linear growth, emigrants from other groups have no closed form": unlike & _runs_short(rates),
        "under linear growth, fathers from unlike groups have no closed form": unlike & bool(rates.fathers),
    }.items():
        findings.skip(reason, (applies & checked).sum())
        checked &= ~applies
    for code, name in enumerate(REGIMES):
        these = checked & (limit.regime == code)
        findings.note(f"the {name} limit", errors[these], tolerance[these], members[these], {})
    if run.keep != "final":
        these, size = checked & (limit.regime == regimes.STATIONARY), limit.population.sum(CELLS)
        with np.errstate(invalid="ignore", divide="ignore"):
            errors = abs(_size_on_converging(run, batch)[converged] - size) / np.maximum(size, migrants)
        findings.note("the size in converged_year", errors[these], tolerance[these], members[these], {})


def _size_on_converging(run: StoredRun, members: Index) -> Array:
    """In the last year, for a member that has not converged."""
    rows = np.searchsorted(run.years, run.read("converged_year", members)).clip(None, run.steps)
    return run.read("total_population", members)[np.arange(len(members)), rows]


def _runs_short(rates: Rates) -> Array:
    """Whether, at some age, a group's net migrants would leave fewer than none of its own migrants."""
    if not rates.departures.any():
        return np.zeros(rates.members, bool)
    stock, short = np.zeros((1,) * 5), np.zeros(rates.members, bool)
    for age in range(rates.fertile_ages):
        stock = stock * rates.survival[..., age] + at_ages(rates.net, slice(age, age + 1))[..., 0]
        short |= (stock < 0).any((1, 2, 3, 4))
    return short
