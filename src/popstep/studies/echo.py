"""`echo`: the waves on the way to the limit, from the path and from theory."""

from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest, warn
from popstep.engine.kernel.layout import CONVERGED_STEP
from popstep.engine.plan import Plan
from popstep.engine.workers import BlockTask, run_block
from popstep.model import Array, Index, Model, limits
from popstep.scenario.scenario import Scenario, as_scenario, model_of, settings_of
from popstep.studies.shared.stepping import stepped_members
from popstep.studies.shared.waves import PROMINENCE, measured_period, padded, turning_points
from popstep.studies.summary import years_to_within
from popstep.theory import regimes
from popstep.theory.figures import Figures, joined, label, labelled
from popstep.theory.indicators import MEDIAN, IndicatorWeights, described, keyfitz_delta
from popstep.theory.limit import closed_form
from popstep.theory.rates import values_per_member
from popstep.theory.transients import lotka_roots, momentum

Ends = dict[str, Array]
"""The limits of the indicator, the size and the ages, by member."""

_WITHIN = [0.05, 0.01, 0.001]
_ROOTS_KEPT = 6
_DELTA = "share that would have to change age group to give the limit's ages"


def echo(scenario: Scenario | xr.Dataset | str, indicator: str = "dependency_ratio") -> xr.Dataset:
    """How a population rings on its way to the limit. A result stands for its scenario.

    The scenario is stepped until it converges, whatever `run.until` says. `indicator` is any of a result's.

    - From the path: `path`, its `limit`, peaks and troughs, `overshoot`, `years_to_within`, `keyfitz_delta`
      and `measured_period_years`.
    - From theory: the roots of Lotka's equation, `period_years`, `damping_ratio`, `half_life_years` and
      `momentum`.
    - `start_wave` and `migration_wave` add up to `path - limit`. The first is the part of the starting
      population and its descendants, had no counts of migrants come or gone.

    docs/echoes-and-policy.md defines each of them.
    """
    scenario = as_scenario(scenario)
    model, space, run = model_of(scenario), model_of(scenario).space, settings_of(scenario).run
    if indicator not in (known := described(model)):
        raise InputError(f"indicator: there is no indicator '{indicator}'. {suggest(indicator, known)}")
    if indicator == "foreign_born_share" and not space.foreign:
        raise InputError(
            "indicator: foreign_born_share needs groups.by_origin = true, or groups.foreign_born."
        )
    closed, limit = _without_counts(model), closed_form(model)
    ends = {
        "limit": _limit_of(limit, indicator).ravel(),
        "size": limit["total_population"].values.ravel(),
        "ages": limit["age_structure"].values.reshape(space.members, -1, len(space.ages)).sum(1),
    }
    # A ratio is split about its own limit; of a sum, each part has a limit to itself.
    is_sum = indicator == "total_population" or indicator in model.indicators.profiles
    ends["own"] = closed_form(closed)[indicator].values.ravel() if is_sum else ends["limit"]
    # Theory comes first, as it may refuse the scenario.
    theory_values = values_per_member(model)
    batches = list(space.chunks(8_000_000 // theory_values))
    roots = [found for members in batches for found in lotka_roots(model, members)]
    momenta = np.concatenate([momentum(model, members) for members in batches])

    plans, most = (Plan(model, run.tolerance), Plan(closed, run.tolerance)), run.max_years // space.step
    limits.refuse_many(4 * space.members * min(most, model.settled), "sweep", "values on the paths")
    steps = _horizon(plans[0], max(1, most))
    limits.refuse_many(4 * space.members * steps, "sweep", "values on the paths")
    years = space.start + space.step * np.arange(steps + 1)
    chunks = space.chunks(8_000_000 // (2 * (steps + 1) * prod(space.cells) + theory_values))
    found = joined([_figures(plans, members, years, indicator, ends, roots) for members in chunks])
    found["momentum"] = momenta
    units, what = known[indicator]
    turns, coords = turning_points(found["path"], years, PROMINENCE, units, what)
    figures = {name: (dims, found[name], *text) for name, (dims, *text) in _described(units, what).items()}
    coords["within"] = label("within", _WITHIN, "1", "share of the limit")
    coords["root"] = label("root", np.arange(_ROOTS_KEPT), "1", "rank of the root, by its real part")
    return labelled(space, figures | turns, coords).assign_attrs(title=scenario.title, indicator=indicator)


def _described(units: str, what: str) -> Figures:
    return {
        "period_years": ((), "year", "period of the slowest wave, from Lotka's equation"),
        "damping_ratio": ((), "1", "factor by which that wave shrinks in a year, against the trend"),
        "half_life_years": ((), "year", "time in which that wave halves, against the trend"),
        "measured_period_years": ((), "year", "period of the births on the projected path"),
        "momentum": ((), "1", "final over first size, at replacement fertility without migration"),
        "limit": ((), units, f"{what}, in the limit"),
        "overshoot": ((), units, "furthest that the path goes beyond its limit, seen from the start"),
        "converged_year": ((),),
        "years_to_within": (("within",), "year", "years until the indicator stays this near its limit"),
        "size_years_to_within": (("within",), "year", "years until the size stays this near its limit"),
        "root_growth_rate": (("root",), "year-1", "real part of the root of Lotka's equation"),
        "root_frequency": (("root",), "radian year-1", "imaginary part of the root of Lotka's equation"),
        "path": (("year",), units, what),
        "start_wave": (("year",), units, "part of path - limit that is due to the starting population"),
        "migration_wave": (("year",), units, "part of path - limit that is due to migrants"),
        "keyfitz_delta": (("year",), "1", _DELTA),
    }


def _horizon(plan: Plan, most: int) -> int:
    """The steps that the slowest member needs to converge."""
    out = run_block(plan, BlockTask(most, 0, False), range(plan.model.space.members))
    steps = out.summary[CONVERGED_STEP]
    if not np.isnan(steps).any():
        return int(steps.max())
    who = f"{np.isnan(steps).sum():,} of the members" if len(steps) > 1 else "The run"
    warn(f"{who} did not converge within run.max_years: figures from the path cover only those years.")
    return most


def _limit_of(limit: xr.Dataset, indicator: str) -> Array:
    if indicator != "growth_rate":
        return limit[indicator].values
    return np.where(limit["regime"] == regimes.STABLE, limit["intrinsic_growth_rate"], 0.0)


def _without_counts(model: Model) -> Model:
    stay = model.stay and replace(model.stay, model=_without_counts(model.stay.model))
    return replace(model, counts=(), stay=stay)


def _denominator(indicators: IndicatorWeights, run: dict[str, Array], indicator: str) -> Array:
    """The people that an indicator is a mean over, or a ratio to."""
    total = run["total_population"]
    if indicator in (MEDIAN, "growth_rate"):
        return total
    below = indicators.sums(indicator, run["population"])[1]
    return np.ones_like(total) if below is None else below


def _figures(
    plans: tuple[Plan, Plan], members: Index, years: Index, indicator: str, ends: Ends, roots: list[Array]
) -> dict[str, Array]:
    """`plans` are the scenario's, and those without its counts of migrants."""
    model, steps = plans[0].model, np.arange(len(years))
    ends, roots = {name: values[members] for name, values in ends.items()}, [roots[k] for k in members]
    run, closed = (stepped_members(plan, members, steps[-1]) for plan in plans)
    indicators = IndicatorWeights(model, members, steps)
    path, limit, total = run[indicator], ends["limit"], run["total_population"]
    ages = run["population"].reshape(*total.shape, -1, ends["ages"].shape[-1]).sum(2)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = np.where(np.isfinite(path), path - limit[:, None], np.nan)
        weight = _denominator(indicators, closed, indicator) / _denominator(indicators, run, indicator)
        start = np.where(
            closed["total_population"] > 0, weight * (closed[indicator] - ends["own"][:, None]), 0 * gap
        )
    # A path that starts at its limit overshoots to either side.
    direction = np.sign(gap) * (abs(gap) > 1e-9 * abs(limit[:, None]))
    side = np.where(direction[:, :1] != 0, -direction[:, :1], direction)

    def settling(values: Array, end: Array) -> Array:
        end, linear = np.where(end != 0, end, np.nan), run["regime"][:, None] == regimes.LINEAR
        found = np.stack([years_to_within(values, end, x, years) for x in _WITHIN], 1)
        return np.where(linear & np.isnan(found), _years_under_linear_growth(values, end, years), found)

    return {
        **_from_roots(model, roots, run["births"].reshape(*total.shape, -1).sum(-1)[:, :-1]),
        "limit": limit,
        "overshoot": np.fmax.reduce(abs(gap) * (side * direction > 0), 1),
        "converged_year": run["converged_year"],
        "years_to_within": settling(path, limit),
        "size_years_to_within": settling(total, ends["size"]),
        "path": path,
        "start_wave": start,
        "migration_wave": gap - start,
        "keyfitz_delta": keyfitz_delta(ages, ends["ages"][:, None]),
    }


def _years_under_linear_growth(values: Array, limit: Array, years: Index) -> Array:
    """The years until a ratio comes `_WITHIN` its limit, where that is after the path's end.

    Both of its terms grow by a fixed amount a step, and so does the reciprocal of its gap.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        before, last = abs(limit[:, None] / (values[:, -2:] - limit[:, None])).T[..., None]
        steps = np.ceil((1 / np.array(_WITHIN) - last) / np.where(last > before, last - before, np.nan))
    return years[-1] - years[0] + steps * (years[1] - years[0])


def _from_roots(model: Model, found: list[Array], births: Array) -> dict[str, Array]:
    step = model.space.step
    wave, measured = np.full(len(found), complex(np.nan, np.nan)), np.full(len(found), np.nan)
    # People who go round a ring of regions make slow waves of their own. An echo is a generation long.
    rates = model.fertility.table.values
    fertile = np.flatnonzero(rates.reshape(-1, rates.shape[-1]).any(0))
    circling = model.space.regions and (model.moves or model.move_shares) and len(fertile)
    slowest = 2 * np.pi / (step * (fertile[-1] + 1)) if circling else 0
    for k, roots in enumerate(found):
        if (roots.imag > 0).any():
            first = int(np.argmax(roots.imag > slowest) or np.argmax(roots.imag > 0))
            wave[k] = roots[first] - roots[0]
            # Once the rates are constant, it takes two cycles for the faster waves to fade.
            quiet = model.settled + round(4 * np.pi / roots[first].imag / step)
            measured[k] = measured_period(
                births[k, quiet:], step, roots[:first].real[roots[:first].imag == 0]
            )
    with np.errstate(divide="ignore"):
        half_life = np.log(2) / np.where(abs(wave.real) < 1e-12, 0, -wave.real)
    return {
        "period_years": 2 * np.pi / wave.imag,
        "damping_ratio": np.exp(-wave.real),
        "half_life_years": half_life,
        "measured_period_years": measured,
        "root_growth_rate": padded([roots.real for roots in found], _ROOTS_KEPT),
        "root_frequency": padded([roots.imag for roots in found], _ROOTS_KEPT),
    }
