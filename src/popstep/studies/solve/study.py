"""`solve`: the immigration, fertility or pension age that meets a target."""

import warnings
from numbers import Real

import numpy as np
import xarray as xr

from popstep._errors import InputError, PopstepWarning, require_known, suggest, warn
from popstep.model import Array, Model, limits
from popstep.scenario.inputs.levels import BOUND, WORKING_AGES
from popstep.scenario.keys.ends import carrying
from popstep.scenario.scenario import Scenario, as_scenario, model_of, resolved_of, settings_of
from popstep.studies.shared.waves import turning_points
from popstep.studies.solve.constant import constant_level
from popstep.studies.solve.held import held_by_immigration, held_by_pension_age
from popstep.studies.solve.trials import MET, immigrants_at_level_one
from popstep.theory.figures import Figures, labelled
from popstep.theory.indicators import described

_LEVELS = {
    "immigration": ("immigration.total", "persons year-1", "immigration"),
    "tfr": ("fertility.tfr", "1", "total fertility rate"),
    "pension_age": (WORKING_AGES, "year", "pension age"),
}
_STREAMS = ("immigration.factor", "1", "factor on immigration")
_HELD = {
    "total_population": ("persons", "total population"),
    "working_age_population": ("persons", "population of working age"),
    "old_age_dependency_ratio": ("1", "old-age dependency ratio"),
}
_HIGHEST_TFR = 12.0
_HIGHEST_LEVEL = 1e15
_HOLD_YEARS = 200
_CYCLE_PROMINENCE = 0.1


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
    - With `hold`: the immigration of each step that keeps an indicator, or "working_age_population", at
      `target`, up to `year`: by default `run.until`, or else for 200 years.
    - With `vary="pension_age"`: the second of `output.working_ages` in each year that keeps `hold`, by
      default the old-age dependency ratio, at `target`. It feeds back as `[20, found["answer"]]`.

    `target` is by default the value at the start. The level stays between zero and `cap`, and the scenario's
    table keeps its shape. Where no such level meets the target, `met` is false, a warning is given, and
    `answer` and `attained` are the nearest there are. The answer feeds back as a scenario:

        found = solve(scenario, 80e6)
        solved = scenario.replace({found.attrs["key"]: found["answer"]})

    Where no table shares the immigrants between regions, `regional_answer` does, and feeds back likewise.
    With streams of immigrants, the answer is `immigration.factor`, which multiplies them all.
    `immigrants` are those who then arrive in a year, with every factor applied.
    """
    _check(target, vary, year, hold, cap)
    scenario, (key, units, what) = as_scenario(scenario), _LEVELS[vary]
    model, shares = model_of(scenario), None
    if vary == "pension_age":
        hold = hold or "old_age_dependency_ratio"
    elif vary == "immigration" and any(one.key.startswith("immigration.streams.") for one in model.counts):
        key, units, what = _STREAMS
    elif vary == "immigration":
        shares = _regional_shares(scenario)
    held = {name: text for name, text in described(model).items() if name != "growth_rate"} | _HELD
    if hold is not None and hold not in held:
        raise InputError(f"hold: '{hold}' cannot be held. {suggest(hold, held)}")
    model = model if vary == "pension_age" else _at_level_one(scenario, key, shares)
    space, until = model.space, settings_of(scenario).run.until
    if hold and year is None:
        year = space.start - (-_HOLD_YEARS // space.step) * space.step if until == "converged" else until
    if year is not None:
        if year <= space.start or (year - space.start) % space.step:
            raise InputError(
                f"year: {year} is not a whole number of {space.step}-year steps after {space.start}."
            )
        span = min(year - space.start, 10**18)
        limits.refuse_above(span, limits.MAX_YEARS, "year", "years after run.start")
    steps = 0 if year is None else (year - space.start) // space.step
    highest = min(_HIGHEST_TFR if vary == "tfr" else _HIGHEST_LEVEL, np.inf if cap is None else cap)
    figures: Figures = {}
    coords: dict[str, np.ndarray | xr.Variable] = {}
    if hold:
        years = space.start + space.step * np.arange(steps + 1)
        limits.refuse_many(3 * space.members * len(years), "year", "values on the paths")
        by_level = held_by_pension_age if vary == "pension_age" else held_by_immigration
        found = by_level(model, hold, target, len(years), highest)
        figures, coords = turning_points(found["answer"], years, _CYCLE_PROMINENCE, units, what)
        peaks = figures["peak_year"][1]
        gaps = np.isfinite(peaks).sum(1) - 1
        cycle = (np.fmax.reduce(peaks, 1) - peaks[:, 0]) / np.where(gaps > 0, gaps, np.nan)
        figures["cycle_years"] = (), cycle, "year", f"mean time between the peaks of {what}"
        figures["total_population"] = ("year",), found["total_population"]
    else:
        found = constant_level(model, vary, target, steps, highest)
    dims, (own_units, aim) = ("year",) if hold else (), held[hold or "total_population"]
    aim = hold if hold in model.indicators.names else aim
    miss = abs(found["attained"].reshape(space.members, -1) - found["target"][:, None])
    missed = ~(miss <= MET * found["target"][:, None])
    lag = int(bool(hold) and vary == "immigration")  # Immigrants change the year after theirs.
    missed = missed[:, lag:]
    answer = {
        "met": ((), ~missed.any(1), "1", "whether the target is met"),
        "target": ((), found["target"], own_units, f"{aim} asked for"),
        "answer": (dims, found["answer"], units, f"{what} that meets the target, or comes nearest"),
        "attained": (dims, found["attained"], own_units, f"{aim} that the answer gives"),
    }
    if vary == "immigration":
        last = steps - 1 if steps else model.settled
        at_one = immigrants_at_level_one(model, np.arange(steps + 1) if hold else np.array([last]))
        arrivals = found["answer"] * (at_one if hold else at_one[:, 0])
        figures["immigrants"] = dims, arrivals, "persons year-1", "immigrants whom the answer brings"
    if hold:
        figures["years_missed"] = (), missed.sum(1) * space.step, "year", "time in which the target is missed"
    if missed.any():
        warn(_shortfall(model, found, missed, lag, what, aim))
    when = "in the limit" if year is None else f"{'up to' if hold else 'in'} {year}"
    if vary == "immigration" and "net_migration" in resolved_of(scenario).inputs:
        when += ", with immigration on top of the scenario's net migration"
    solved = labelled(space, answer | figures, coords)
    if shares is not None:
        when += f", shared between the regions as {shares.name} is"
        text = {"units": units, "long_name": "each region's part of the answer"}
        solved["regional_answer"] = (solved["answer"] * shares).assign_attrs(text)
    for name in {"answer", "regional_answer"} & set(solved.data_vars):
        solved[name] = carrying(solved[name], resolved_of(scenario).ends)
        if hold:
            solved[name].attrs["between_years"] = "held"  # Fed back as a level, it is not interpolated.
    return solved.assign_attrs(title=scenario.title, key=key, goal=f"{aim} {when}")


def fed_back(scenario: Scenario, found: xr.Dataset) -> dict[str, object]:
    """The change to a scenario that puts an answer into it."""
    key, answer = found.attrs["key"], found.get("regional_answer", found["answer"])
    if key != WORKING_AGES:
        return {key: answer}
    if (ages := resolved_of(scenario).inputs.get(key)) is None:
        return {key: [settings_of(scenario).output.working_ages[0], answer]}
    return {key: [ages.isel({BOUND: 0}, drop=True).assign_attrs(between_years="held"), answer]}


def _check(target: object, vary: str, year: object, hold: str | None, cap: object) -> None:
    require_known(vary, _LEVELS, f"vary: '{vary}' cannot be varied.")
    if hold and vary == "tfr":
        raise InputError("hold: only immigration and the pension age can be varied year by year.")
    if target is not None and not (isinstance(target, Real) and 0 < float(target) <= _HIGHEST_LEVEL):
        raise InputError(f"target: should be a number above 0 and up to 1e15 (found {target!r:.60}).")
    if cap is not None and not (isinstance(cap, Real) and float(cap) >= 0):
        raise InputError(f"cap: should be a number from 0 up (found {cap!r:.60}).")
    if year is not None and not isinstance(year, int | np.integer):
        raise InputError(f"year: should be a whole number (found {year!r:.60}).")


def _shortfall(model: Model, found: dict[str, Array], missed: Array, lag: int, what: str, aim: str) -> str:
    space, member = model.space, int(np.argmax(missed.any(1)))
    answer, attained, when = found["answer"][member], found["attained"][member], ""
    if answer.ndim:
        step = int(np.argmax(missed[member]))
        answer, attained = answer[step], attained[step + lag]
        first = space.start + space.step * (step + lag)
        when = f" in {missed[member].sum()} of {missed.shape[1]} steps, first in {first}"
    who = f" for {missed.any(1).sum():,} of the members, such as {space.describe(member)}"
    who = who if space.ensemble else ""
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
        rival = varied == key if key == _STREAMS[0] else varied.partition(".")[0] == key.partition(".")[0]
        if rival and not varied.endswith("sex_ratio_at_birth"):
            raise InputError(f"random.{varied}: a level that is solved for cannot also be random.")
    with warnings.catch_warnings(action="ignore", category=PopstepWarning):
        return model_of(scenario.replace({key: 1.0 if shares is None else shares}))
