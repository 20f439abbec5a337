"""The immigration of each step, or the pension age of each year, that holds an indicator."""

from dataclasses import replace
from math import prod

import numpy as np

from popstep._errors import InputError
from popstep.engine.plan import Plan
from popstep.model import CELLS, GROUP, REGION, SEX, Array, Index, Model
from popstep.studies.shared.stepping import stepped_members
from popstep.studies.solve import trials
from popstep.theory.cohorts import stepped
from popstep.theory.figures import joined
from popstep.theory.grids import by_year_of_age
from popstep.theory.indicators import MEDIAN, IndicatorWeights
from popstep.theory.rates import Rates, State, in_result_groups, values_per_member

_BY_WORKING_AGES = (
    "working_age_population", "ageing_index", "dependency_ratio", "child_dependency_ratio",
    "old_age_dependency_ratio",
)  # fmt: skip


def held_by_immigration(
    model: Model, hold: str, target: float | None, years: int, highest: float
) -> dict[str, Array]:
    if hold == "foreign_born_share" and not model.space.foreign:
        raise InputError("hold: foreign_born_share needs groups.by_origin = true, or groups.foreign_born.")
    blocks = model.space.chunks(2_000_000 // values_per_member(model))
    return joined([_immigration(model, members, hold, target, years, highest) for members in blocks])


def _immigration(
    model: Model, members: Index, hold: str, target: float | None, years: int, highest: float
) -> dict[str, Array]:
    """One pass through the years. Each step's level is found by trying that step alone."""
    inner, parts, persons = model.stepped, model.substeps, trials.persons_per_level(model)
    coming, others = (
        replace(inner, counts=tuple(one for one in inner.counts if trials.brings_immigrants(one) == wanted))
        for wanted in (True, False)
    )

    def as_result(state: State) -> Array:
        return in_result_groups(model, by_year_of_age(state.people, parts))

    indicators = IndicatorWeights(model, members, np.zeros(1, np.int64))
    state = trials.as_stepped(inner, members, parts, 0).start
    state = state._replace(people=np.broadcast_to(state.people, (len(members), *state.people.shape[1:])))
    wanted, rows = trials.targets(indicators.value(hold, as_result(state))[:, 0], target), []
    for step in range(years):
        if step <= inner.settled:
            rates, own = (trials.as_stepped(each, members, parts, step) for each in (others, coming))
        total, (top, bottom) = state.people.sum(CELLS), indicators.sums(hold, as_result(state))
        value, is_sum = indicators.value(hold, as_result(state))[:, 0], bottom is None and hold != MEDIAN
        scale = wanted * (1 if bottom is None else abs(bottom[:, 0]) + 1)
        indicators = replace(indicators, steps=indicators.steps + 1)

        def after(levels: Array, state: State = state, rates: Rates = rates, own: Rates = own) -> State:
            rates = replace(rates, arrivals=rates.arrivals + levels.reshape(-1, 1, 1, 1, 1, 1) * own.arrivals)
            for _ in range(parts):
                state = stepped(rates, state)[0]
            return state

        # Linear in the level unless emigrants run a group short, so that few trials are needed.
        def miss(
            levels: Array,
            which: Index | slice = slice(None),
            indicators: IndicatorWeights = indicators,
            scale: Array = scale,
        ) -> Array:
            top, bottom = indicators.sums(hold, as_result(after(levels)))
            return ((top[:, 0] - wanted * (1 if bottom is None else bottom[:, 0])) / scale)[which]

        # A sum takes more people for its target, the less each of them counts.
        heads = np.where(top[:, 0] > 0, np.maximum(total / np.maximum(top[:, 0], 1e-300), 1), 1)
        low, high = trials.bracket(
            miss, np.minimum(highest, (total + 10 * wanted * heads * is_sum) / persons)
        )
        level = np.where(abs(miss(high)) < abs(miss(low)), high, low)
        rows.append((level, value, total))
        state = after(level)
    answer, attained, totals = np.moveaxis(np.array(rows), 0, -1)
    return {"target": wanted, "answer": answer, "attained": attained, "total_population": totals}


def held_by_pension_age(
    model: Model, hold: str, target: float | None, years: int, highest: float
) -> dict[str, Array]:
    own = model.indicators
    cut = any(own.bands.get(name) in ("working", "old") for name in own.ratios.get(hold, (hold,)))
    if hold not in _BY_WORKING_AGES and not cut:
        is_own = hold in own.ratios or hold in own.profiles
        advice = ' Give a profile in it ages = "working" or "old".' if is_own else ""
        raise InputError(f"hold: the pension age does not change {hold}.{advice}")
    if highest <= (first := own.working_ages[0].values.max()):
        raise InputError(f"cap: a pension age should be above the first working age, {first:g}.")
    plan, highest = Plan(model, trials.MET), min(highest, model.space.ages[-1])
    blocks = model.space.chunks(4_000_000 // (years * prod(model.space.cells)))
    return joined([_pension_age(model, plan, members, hold, target, years, highest) for members in blocks])


def _pension_age(
    model: Model, plan: Plan, members: Index, hold: str, target: float | None, years: int, highest: float
) -> dict[str, Array]:
    """The age changes nobody's life, so one projection serves, and each year is solved by itself."""
    run = stepped_members(plan, members, years - 1)
    indicators = IndicatorWeights(model, members, np.arange(years))
    terms = [weights for weights in indicators.terms(hold) if weights is not None]
    level = tuple(axis for axis in (REGION, GROUP, SEX) if all(w.shape[axis] == 1 for w in terms))
    level = tuple(axis for axis in level if indicators.working_ages[0].shape[axis] == 1)
    people = run["population"].sum(level, keepdims=True)
    wanted = trials.targets(indicators.value(hold, people)[:, 0], target)
    lowest = (indicators.working_ages[0].max((2, 3, 4, 5)) + np.full((len(members), years), 1e-6)).ravel()

    def at(above_lowest: Array) -> IndicatorWeights:
        ages = lowest + above_lowest
        return replace(indicators, pension_age=ages.reshape(len(members), years, 1, 1, 1, 1))

    def miss(above_lowest: Array, which: Index | slice = slice(None)) -> Array:
        top, bottom = at(above_lowest).sums(hold, people)
        aim = wanted[:, None] * (1 if bottom is None else bottom)
        return ((top - aim) / (abs(top) + abs(aim) + 1e-300)).ravel()[which]

    low, high = trials.bracket(miss, highest - lowest)
    found = np.where(abs(miss(high)) < abs(miss(low)), high, low)
    return {
        "target": wanted,
        "answer": np.minimum(lowest + found, highest).reshape(len(members), years),
        "attained": at(found).value(hold, people),
        "total_population": run["total_population"],
    }
