"""`solve`: the immigration or fertility that meets a target."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from popstep._errors import InputError, PopstepWarning, suggest
from popstep.engine.inputs import Grid
from popstep.engine.plan import Plan
from popstep.engine.workers import Job, run_block
from popstep.model import Array, Field, Index, Model, Schedule, combine, limits
from popstep.scenario.scenario import Scenario, as_scenario, model_of, resolved_of, settings_of
from popstep.studies.waves import turning_points
from popstep.theory.cohorts import a_step_on
from popstep.theory.figures import Figures, labelled
from popstep.theory.indicators import share_below, working_share
from popstep.theory.rates import Rates, rates_of, values_per_member
from popstep.theory.regimes import Limit, limit_of

_LEVELS = {
    "immigration": ("immigration.total", "persons year-1", "immigration"),
    "tfr": ("fertility.tfr", "1", "total fertility rate"),
}
_HELD = {
    "total_population": ("persons", "total population"),
    "working_age_population": ("persons", "population of working age"),
    "old_age_dependency_ratio": ("1", "old-age dependency ratio"),
}
_MET = 1e-9
_HIGHEST_TFR = 12.0
_HIGHEST_LEVEL = 1e15
_HOLD_YEARS = 200
_CYCLE_PROMINENCE = 0.1
_CELLS = (1, 2, 3, 4, 5)


def solve(
    scenario: Scenario | xr.Dataset | str,
    target: float | None = None,
    *,
    vary: str = "immigration",
    year: int | None = None,
    hold: str | None = None,
    cap: float | None = None,
) -> xr.Dataset:
    """The yearly immigration, or with `vary="tfr"` the total fertility rate, that meets `target`.

    - Without `hold`: the constant level that makes the size `target`, in `year` or else in the limit.
    - With `hold`: the immigration of each step that keeps "total_population", "working_age_population" or
      "old_age_dependency_ratio" at `target`, up to `year`: by default `run.until`, or else for 200 years.

    `target` is by default the value at the start. The level stays between zero and `cap`, and the scenario's
    table keeps its shape. Where no such level meets the target, `met` is false, a warning is given, and
    `answer` and `attained` are the nearest there are. The answer feeds back as a scenario:

        found = solve(scenario, 80e6)
        solved = scenario.replace({found.attrs["key"]: found["answer"]})

    Where no table shares the immigrants between regions, `regional_answer` does, and feeds back likewise.
    """
    _check(target, vary, year, hold, cap)
    scenario, (key, units, what) = as_scenario(scenario), _LEVELS[vary]
    shares = _regional_shares(scenario) if vary == "immigration" else None
    model = _at_level_one(scenario, key, shares)
    space, until = model.space, settings_of(scenario).run.until
    if hold and year is None:
        year = space.start - (-_HOLD_YEARS // space.step) * space.step if until == "converged" else until
    if year is not None:
        if year <= space.start or (year - space.start) % space.step:
            raise InputError(
                f"year: {year} is not a whole number of {space.step}-year steps after {space.start}."
            )
        limits.refuse_above(
            min(year - space.start, 10**18), limits.MAX_YEARS, "year", "years after run.start"
        )
    steps = 0 if year is None else (year - space.start) // space.step
    highest = min(_HIGHEST_TFR if vary == "tfr" else _HIGHEST_LEVEL, np.inf if cap is None else cap)
    figures: Figures = {}
    coords: dict[str, np.ndarray | xr.Variable] = {}
    if hold:
        years = space.start + space.step * np.arange(steps + 1)
        found = _year_by_year(model, hold, target, len(years), highest)
        figures, coords = turning_points(found["answer"], years, _CYCLE_PROMINENCE, units, what)
        peaks = figures["peak_year"][1]
        gaps = np.isfinite(peaks).sum(1) - 1
        cycle = (np.fmax.reduce(peaks, 1) - peaks[:, 0]) / np.where(gaps > 0, gaps, np.nan)
        figures["cycle_years"] = (), cycle, "year", "mean time between the peaks of immigration"
        figures["total_population"] = ("year",), found["total_population"]
    else:
        found = _constant(model, vary, target, steps, highest)
    dims, (own_units, aim) = ("year",) if hold else (), _HELD[hold or "total_population"]
    miss = abs(found["attained"].reshape(space.members, -1) - found["target"][:, None])
    missed = ~(miss <= _MET * found["target"][:, None])[:, 1 if hold else 0 :]
    answer = {
        "met": ((), ~missed.any(1), "1", "whether the target is met"),
        "target": ((), found["target"], own_units, f"{aim} asked for"),
        "answer": (dims, found["answer"], units, f"{what} that meets the target, or comes nearest"),
        "attained": (dims, found["attained"], own_units, f"{aim} that the answer gives"),
    }
    if hold:
        figures["years_missed"] = (), missed.sum(1) * space.step, "year", "time in which the target is missed"
    if missed.any():
        warnings.warn(_shortfall(model, found, missed, what, aim), PopstepWarning, stacklevel=2)
    when = "in the limit" if year is None else f"{'up to' if hold else 'in'} {year}"
    if vary == "immigration" and "net_migration" in resolved_of(scenario).inputs:
        when += ", with immigration on top of the scenario's net migration"
    solved = labelled(space, answer | figures, coords)
    if shares is not None:
        when += f", shared between the regions as {shares.name} is"
        described = {"units": units, "long_name": "each region's part of the answer"}
        solved["regional_answer"] = (solved["answer"] * shares).assign_attrs(described)
    for name in {"answer", "regional_answer"} & set(solved.data_vars) if hold else ():
        solved[name].attrs["between_years"] = "held"  # Fed back as a level, it is not interpolated.
    return solved.assign_attrs(title=scenario.title, key=key, goal=f"{aim} {when}")


def _check(target: Any, vary: str, year: Any, hold: str | None, cap: Any) -> None:
    if vary not in _LEVELS:
        raise InputError(f"vary: '{vary}' cannot be varied. {suggest(vary, _LEVELS)}")
    if hold is not None and hold not in _HELD:
        raise InputError(f"hold: '{hold}' cannot be held. {suggest(hold, _HELD)}")
    if hold and vary != "immigration":
        raise InputError("hold: only immigration can be varied year by year.")
    if target is not None and not (isinstance(target, Real) and 0 < float(target) <= _HIGHEST_LEVEL):
        raise InputError(f"target: should be a number above 0 and up to 1e15 (found {target!r:.60}).")
    if cap is not None and not (isinstance(cap, Real) and float(cap) >= 0):
        raise InputError(f"cap: should be a number from 0 up (found {cap!r:.60}).")
    if year is not None and not isinstance(year, int | np.integer):
        raise InputError(f"year: should be a whole number (found {year!r:.60}).")


def _shortfall(model: Model, found: dict[str, Array], missed: Array, what: str, aim: str) -> str:
    space, member = model.space, int(np.argmax(missed.any(1)))
    answer, attained, when = found["answer"][member], found["attained"][member], ""
    if answer.ndim:
        step = int(np.argmax(missed[member]))
        answer, attained = answer[step], attained[step + 1]
        first = space.start + space.step * (step + 1)
        when = f" in {missed[member].sum()} of {missed.shape[1]} steps, first in {first}"
    who = (
        f" for {missed.any(1).sum():,} of the members, such as {space.describe(member)}"
        if space.ensemble
        else ""
    )
    if not np.isfinite(attained):
        why = "the population grows without bound at every level"
    else:
        why = f"the nearest attainable {aim} is {attained:,.9g}, with {what} at {answer:,.9g}"
    return f"The target of {found['target'][member]:,.9g} cannot be met{when}{who}: {why}."


def _regional_shares(scenario: Scenario) -> xr.DataArray | None:
    """Where immigrants go if no table says: as the scenario's own totals do, or else as the people live."""
    inputs, space = resolved_of(scenario).inputs, model_of(scenario).space
    if not space.regions or ("immigration" in inputs and "region" in inputs["immigration"].dims):
        return None
    counts, name = inputs["population"], "the starting population"
    if (total := inputs.get("immigration.total")) is not None and "region" in total.dims and total.any():
        counts, name = total, "the scenario's immigration"
    counts = counts.sum([dim for dim in counts.dims if dim != "region" and dim not in space.ensemble])
    return (counts / counts.sum("region")).fillna(1 / len(space.regions)).rename(name)


def _at_level_one(scenario: Scenario, key: str, shares: xr.DataArray | None) -> Model:
    """The model with `key` set to 1, so that any level is a factor on its schedule."""
    random = settings_of(scenario).random
    for varied in random.paths if random else ():
        if varied.partition(".")[0] == key.partition(".")[0] and not varied.endswith("sex_ratio_at_birth"):
            raise InputError(f"random.{varied}: a level that is solved for cannot also be random.")
    with warnings.catch_warnings(action="ignore", category=PopstepWarning):
        return model_of(scenario.replace({key: 1.0 if shares is None else shares}))


def _at_level(model: Model, vary: str, levels: Array) -> Model:
    factor = Field(levels.reshape(*model.space.shape, 1, 1, 1, 1, 1), np.zeros(1, np.int64))

    def scaled(schedule: Schedule) -> Schedule:
        return Schedule(schedule.table, combine(np.multiply, schedule.level, factor))

    if vary == "tfr":
        return replace(model, fertility=scaled(model.fertility))
    return replace(model, counts=(scaled(model.counts[0]), *model.counts[1:]))


def _as_stepped(model: Model, members: Index) -> Rates:
    """The rates on the engine's own grid, so that an answer is exact for the scheme that will project it."""
    rates = rates_of(model, members, model.substeps)
    grid = Grid(len(model.space.ages), model.substeps, model.continuous, rates.duration)
    steps, mortality = np.arange(model.settled + 1), model.mortality
    values = [model.take(field, members, steps) for field in mortality.fields]
    return replace(rates, survival=grid.survival(mortality, *values))


def _root(miss: Callable[[Array, Index], Array], highest: Array) -> tuple[Array, Array]:
    """For each member, the ends of the last bracket about a zero of `miss`, between 0 and `highest`.

    `miss` takes every member's level, and gives its value for the members that are still unsolved.
    """
    from scipy.optimize.elementwise import find_root

    shares = np.zeros(len(highest))

    def of_some(tried: Array, which: Index) -> Array:
        shares[which] = tried
        return miss(shares * highest, which)

    tolerances = {"fatol": 1e-13, "xrtol": 1e-15, "xatol": 1e-18}
    low, high = find_root(of_some, (0.0, 1.0), args=(np.arange(len(highest)),), tolerances=tolerances).bracket
    return low * highest, high * highest


def _constant(model: Model, vary: str, target: float | None, steps: int, highest: float) -> dict[str, Array]:
    """The level for a size after `steps`, or with none in the limit."""
    space, everyone = model.space, np.arange(model.space.members)
    first = model.population.flat.sum(_CELLS)[model.population.variants(everyone, space.shape)]
    wanted = _targets(first, target)

    def size(levels: Array, which: Index = everyone) -> Array:
        tried = _at_level(model, vary, levels)
        if steps:
            sizes = _sizes_after(tried, steps)[which]
        else:
            sizes = np.concatenate([limit.population.sum(_CELLS) for limit in _limits(tried, which)])
        return np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)

    def miss(levels: Array, which: Index) -> Array:
        """Bounded, so that a population without a limit is merely one that is too large."""
        return 1 - 2 * wanted[which] / (size(levels, which) + wanted[which])

    upper = np.full(space.members, highest) if vary == "tfr" else np.minimum(highest, 10 * (first + wanted))
    candidates = []
    if vary == "tfr" and not steps:
        # The limit jumps at replacement, which is the one level at which a closed population has any.
        reproduction = np.concatenate([limit.net_reproduction for limit in _limits(model, everyone)])
        replacement = 1 / np.maximum(reproduction, 1e-300)
        candidates, upper = [np.minimum(upper, replacement)], np.minimum(upper, replacement * (1 - 1e-8))
    tried = np.array([*_root(miss, upper), *candidates])
    sizes = np.array([size(levels) for levels in tried])
    nearest = np.argmin(abs(sizes - wanted), 0), everyone
    return {"target": wanted, "answer": tried[nearest], "attained": sizes[nearest]}


def _sizes_after(model: Model, steps: int) -> Array:
    plan, job = Plan(model, _MET), Job(steps, 1, False)
    blocks = model.space.chunks(4_000_000 // prod(model.space.cells))
    return np.concatenate([run_block(plan, job, range(b[0], b[-1] + 1)).final.sum(1) for b in blocks])


def _limits(model: Model, members: Index) -> Iterator[Limit]:
    at_once = max(1, 2_000_000 // values_per_member(model, 0, model.substeps))
    for block in np.split(members, range(at_once, len(members), at_once)):
        yield limit_of(_as_stepped(model, block))


def _targets(first: Array, target: float | None) -> Array:
    if target is None and not (first > 0).all():
        raise InputError("target: the value at the start is not above 0, so a target has to be given.")
    return first if target is None else np.full(len(first), float(target))


def _year_by_year(
    model: Model, hold: str, target: float | None, years: int, highest: float
) -> dict[str, Array]:
    if model.per_birth:
        raise InputError("net_migration.measure: hold needs migrants as counts or rates, not per birth.")
    space = model.space
    limits.refuse_above(3 * space.members * years, limits.MAX_INPUT_VALUES, "year", "values on the paths")
    blocks = space.chunks(2_000_000 // values_per_member(model, 0, model.substeps))
    pieces = [_held(model, members, hold, target, years, highest) for members in blocks]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _held(
    model: Model, members: Index, hold: str, target: float | None, years: int, highest: float
) -> dict[str, Array]:
    """One pass through the years. Each step's level is found by trying that step alone."""
    space, parts = model.space, model.substeps
    others = _as_stepped(replace(model, counts=model.counts[1:]), members)
    profile = _as_stepped(replace(model, counts=model.counts[:1]), members).arrivals
    working, old = working_share(space, model.working_ages), 1 - share_below(space, model.working_ages[1])
    is_ratio = hold == "old_age_dependency_ratio"
    counted = old if is_ratio else working if hold == "working_age_population" else np.ones(len(old))
    counted, working = (np.repeat(shares, parts)[: others.ages] for shares in (counted, working))

    def measure(people: Array) -> tuple[Array, Array]:
        """The held figure's numerator and denominator."""
        by_age = people.sum((1, 2, 3, 4))
        return by_age @ counted, by_age @ working if is_ratio else np.ones(len(by_age))

    def value(people: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.divide(*measure(people))

    people = np.broadcast_to(others.population, (len(members), *others.population.shape[1:]))
    wanted, rows = _targets(value(people), target), []
    for step in range(years):
        now, total = np.array([step * parts]), people.sum(_CELLS)

        def after(levels: Array, people: Array = people, now: Index = now) -> Array:
            coming = levels.reshape(-1, 1, 1, 1, 1, 1) * others.at(profile, now)
            rates = replace(
                others,
                arrivals=others.at(others.arrivals, now) + coming,
                departures=others.at(others.departures, now),
            )
            for _ in range(parts):
                people = a_step_on(rates, people, now, None)["population"]
            return people

        # Linear in the level unless emigrants run a group short, so that few trials are needed.
        def miss(
            levels: Array, which: Any = ..., scale: Array = wanted * (total + 1 if is_ratio else 1)
        ) -> Array:
            top, bottom = measure(after(levels))
            return ((top - wanted * bottom) / scale)[which]

        low, high = _root(miss, np.minimum(highest, total + (0 if is_ratio else 10 * wanted)))
        level = np.where(abs(miss(high)) < abs(miss(low)), high, low)
        rows.append((level, value(people), total))
        people = after(level)
    answer, attained, totals = np.moveaxis(np.array(rows), 0, -1)
    return {"target": wanted, "answer": answer, "attained": attained, "total_population": totals}
