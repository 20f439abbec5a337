"""`trade_off`: Alho's stable population, in which net migration is proportional to a cohort's births.

A cohort's size at age x is its births times v(x, c) = p(x) + c G(x), and the growth rate solves

    1 = T * integral of exp(-rho x) v(x, c) f(x)                                                  (4)

Theory's step stands for the integrals, so stepping converges to these figures exactly. In his (2) the ratio
is p(x) / p(y). Arrays are on (member, 1, region, group, sex, age).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.demography.graduation import regrid_counts
from popstep.demography.model_schedules import model_migration
from popstep.model import AGE, CELLS, GROUP, REGION, SEX, Array, Index, Model, Space
from popstep.scenario.scenario import Scenario, as_scenario
from popstep.studies.shared.premises import finite, model_under, quotient, require_closed_age
from popstep.theory.cohorts import cohort_of
from popstep.theory.figures import Figures, label, over_members
from popstep.theory.generations import steady_population
from popstep.theory.indicators import share_below
from popstep.theory.proportional import emptied, renewing
from popstep.theory.rates import NOBODY, Rates, State, final_rates, values_per_member
from popstep.theory.regimes import Limit
from popstep.theory.reproduction import per_member
from popstep.theory.settling import limit_from

_UNITS = (1, REGION, GROUP)
_CURVE = tuple(c / 20 for c in range(21))
_RATIOS = {
    "lower_dependency_ratio": "persons below the childbearing ages per person in them, L",
    "upper_dependency_ratio": "persons above the childbearing ages per person in them, U",
    "overall_dependency_ratio": "persons outside the childbearing ages per person in them, D",
}


def trade_off(
    scenario: Scenario | xr.Dataset | str,
    *,
    growth_rate: float = 0.0,
    grr: float | None = None,
    per_birth: float | None = None,
    ages: tuple[float, float] = (15, 50),
    curve: Sequence[float] = _CURVE,
) -> xr.Dataset:
    """Alho's stable population under the final rates, and the fertility or migration for a `growth_rate`.

    `grr`, the gross reproduction rate T, and `per_birth`, the net migrants per birth c, are the scenario's
    unless they are given. Counts of migrants give their net age profile, and c is their ratio to the base
    population's births. Without migration c is 0, and the profile is the Rogers-Castro standard.
    Rates and probabilities of emigrating, and moves, stay as they are. T is that of the first group, and the
    others' fertility changes in proportion. Over regions, T and c are means, weighted by the base births.

    `required_grr` reaches `growth_rate` at this c, and `required_per_birth` at this T. The `curve_` figures
    hold that growth rate for each c in `curve`. They are NaN where an age group would be negative.
    The dependency ratios are his (5), divided at `ages`, and `foreign_born_share` is his (6): that of the
    scenario's foreign-born groups, if it has any. Net emigration takes the foreign-born first, as in a run.
    """
    loaded, target = as_scenario(scenario), finite("growth_rate", growth_rate, -0.2, 0.2)
    grr = None if grr is None else finite("grr", grr, 0, 20)
    per_birth = None if per_birth is None else finite("per_birth", per_birth)
    if len(ages) != 2 or not 0 <= ages[0] < ages[1]:
        raise InputError(f"ages: should be two rising ages, such as 15 and 50 (found {ages}).")
    points = np.array([finite("curve", c) for c in curve])
    if not len(points):
        raise InputError("curve: give at least one value of c.")
    model = model_under(loaded, "leslie")
    require_closed_age(model, "ages", ages[1])
    growth = np.exp(target * model.space.step) * np.ones((1,) * 6)

    def figures(members: Index) -> Figures:
        levels = _Levels.of(model, members, grr, per_birth)
        limit = levels.limit(levels.rates)
        curve = _curve(_Levels.of(model, members.repeat(len(points)), 1.0, None), limit, points, growth, ages)
        return _own(levels, members, limit, ages) | _required(levels, limit, growth) | curve

    along = label("curve_per_birth", points, "1", "net migrants per birth, c")
    size = len(points) * values_per_member(model)
    study = over_members(model.space, size, figures, {"curve_per_birth": along})
    return study.assign_attrs(title=loaded.title, target_growth_rate=target)


@dataclass(frozen=True)
class _Levels:
    """The final rates with all counts of migrants as migrants per birth, and their two levels."""

    space: Space
    rates: Rates
    profile: Array
    """Net migrants per birth at c = 1: NaN if arrivals and departures cancel."""
    weights: Array
    """Each region's share of the base population's births, in the first group."""
    grr: Array

    @classmethod
    def of(cls, model: Model, members: Index, grr: float | None, per_birth: float | None) -> "_Levels":
        rates, inner = final_rates(model, members), model.stepped
        if rates.fertile_ages == rates.ages:
            raise InputError(
                "fertility: with births in the open age group, there is no gross reproduction rate."
            )
        each = np.ones((len(members), 1, *inner.space.cells))
        born = (rates.population[..., :1, :] * rates.fertility * each[..., :1, :]).sum(AGE, keepdims=True)
        births = (born * rates.duration * rates.sex_share).sum((GROUP, SEX), keepdims=True)
        counts = (rates.arrivals - rates.all_departures) * each
        if (counts.any((GROUP, SEX, AGE), keepdims=True) & (births == 0)).any():
            raise InputError("population: it has no births to set the migrants against. Give them per birth.")
        own_per_birth = NOBODY if rates.per_birth is None else rates.per_birth
        migrants = counts / np.where(births > 0, births, 1) + own_per_birth
        weights = np.where(births.any(REGION, keepdims=True), births, 1)
        weights = weights / weights.sum(REGION, keepdims=True)

        shape = migrants
        if model.per_birth and not counts.any():  # Its level may be zero.
            shape = model.by_group(model.take(model.per_birth.table, members, model.settled)) * each
        shape = np.where(shape.any(CELLS, keepdims=True), shape, inner.by_group(_standard(model.space)))
        net, gross = ((values * weights).sum(CELLS, keepdims=True) for values in (shape, abs(shape)))
        profile = quotient(shape, net * (abs(net) > 1e-9 * gross))
        if per_birth is not None:
            if np.isnan(profile).any():
                raise InputError(
                    "per_birth: arrivals and departures cancel, so there is no net profile to rescale."
                )
            migrants = per_birth * profile

        weights = weights * (np.arange(rates.units[1]) == 0)[:, None, None]
        own = (2 * rates.maternity[..., :1, :] * rates.sex_share[..., :1, :] * weights).sum(CELLS)
        factor = 1.0 if grr is None else per_member(np.nan_to_num(quotient(np.array(grr), own)))
        rates = replace(rates.closed, maternity=rates.maternity * factor, per_birth=migrants)
        return cls(inner.space, rates, profile, weights, own if grr is None else grr + 0 * own)

    def at(self, per_birth: Array) -> Rates:
        return replace(self.rates, per_birth=np.nan_to_num(per_member(per_birth) * self.profile))

    def mean(self, values: Array) -> Array:
        """Summed over the cells of a region, and averaged over the regions."""
        return (values * self.weights.sum(GROUP, keepdims=True)).sum(CELLS)

    def limit(self, rates: Rates) -> Limit:
        """From the base population or, if that has no births, from people of the first group."""
        fertile = (rates.population[..., :1, :] * rates.fertility).any(CELLS, keepdims=True)
        people = np.where(fertile, rates.population, self.weights)
        cohorts = people.mean(AGE, keepdims=True).sum((GROUP, SEX), keepdims=True) * np.ones(rates.ages)
        return limit_from(rates, State(people, None if rates.per_birth is None else cohorts))

    def renewing(self, rates: Rates, limit: Limit, growth: Array) -> tuple[Array, Array]:
        """As theory's, from the lineages of `limit`. The factor is NaN where an age group runs out."""
        each = len(self.weights) // len(limit.men)
        seeds = limit.reached.repeat(each, 0) * self.weights.sum(GROUP)[..., 0]
        births, factor = renewing(rates, growth, seeds, limit.men.repeat(each, 0))
        return births, np.where(emptied(rates, self.weights[..., 0, 0]).any(CELLS), np.nan, factor)


def _standard(space: Space) -> Array:
    """The Rogers-Castro profile on the run's ages."""
    last = int(space.ages[-1])
    widths = np.append(np.ones(last), np.inf)
    counts = regrid_counts(model_migration(last), np.arange(last + 1), widths, step=space.step, open_age=last)
    return counts.reshape(1, 1, 1, 1, 1, -1)


def _ratios(space: Space, people: Array, ages: tuple[float, float]) -> list[Array]:
    young, not_old = (people.sum((*_UNITS, SEX)) @ share_below(space, age) for age in ages)
    lower, upper = (quotient(part, not_old - young) for part in (young, people.sum(CELLS) - not_old))
    return [lower, upper, lower + upper]


def _own(levels: _Levels, members: Index, limit: Limit, ages: tuple[float, float]) -> Figures:
    """The stable population at (T, c)."""
    space, rates, people = levels.space, levels.rates, limit.structure
    assert rates.per_birth is not None
    per_birth = levels.mean(rates.per_birth)
    births = levels.weights[..., 0, 0]
    if (negative := emptied(rates, births)).any():
        member, *_, sex, age = np.argwhere(negative)[0]
        where = f" ({space.describe(members[member])})" if space.ensemble else ""
        raise InputError(
            f"per_birth: at {per_birth[member]:.4g} net migrants per birth, the {space.sexes[sex]} age "
            f"group {space.ages[age]} would be negative{where}. Bring it nearer to zero."
        )
    cohort = cohort_of(rates, births)
    assert cohort is not None

    def survivors(migrants: Array, births: Array, rates: Rates = rates, growth: Array | None = None) -> Array:
        return steady_population(replace(rates, per_birth=migrants), births, growth, cohort)

    # One cohort alone: nobody stays on in the open group.
    once = replace(rates, survival=rates.survival * (np.arange(rates.ages + 1) < rates.ages))
    alive = survivors(NOBODY, births, once)
    coming, going = (survivors(np.maximum(sign * levels.profile, 0), 0 * births, once) for sign in (1, -1))
    per_cohort = cohort.sum(CELLS, keepdims=True)

    if space.foreign:
        foreign = people[:, :, :, space.foreign].sum(CELLS)
    else:
        growth = per_member(np.exp(limit.growth_rate * space.step))
        incomers = rates.per_birth * (np.arange(rates.units[1]) == space.host)[:, None, None]
        everyone = survivors(rates.per_birth, births, growth=growth)
        abroad = np.minimum(survivors(incomers, 0 * births, growth=growth).sum(GROUP), everyone.sum(GROUP))
        foreign = (np.nan_to_num(quotient(abroad, everyone.sum(GROUP))) * people.sum(GROUP)).sum((1, 2, 3, 4))

    cells, girls = ("sex", "age"), levels.mean(rates.sex_share[..., :1, :1, :])
    intrinsic = levels.limit(rates.isolated).growth_rate
    ratios = zip(_RATIOS.items(), _ratios(space, people, ages), strict=True)
    survivor = ((coming - going) / per_cohort).sum(_UNITS)
    return {
        "grr": ((), levels.grr, "1", "gross reproduction rate, T"),
        "tfr": ((), levels.grr / girls, "1", "total fertility rate"),
        "per_birth": ((), per_birth, "1", "net migrants per birth, c"),
        "growth_rate": ((), limit.growth_rate, "year-1", "stable growth rate"),
        "intrinsic_growth_rate": ((), intrinsic, "year-1", "stable growth rate without migration"),
        **{name: ((), values, "1", text) for (name, text), values in ratios},
        "foreign_born_share": ((), foreign, "1", "share born abroad"),
        "age_structure": (cells, people.sum(_UNITS), "1", "share of the stable population"),
        "survivor": (cells, (alive / per_cohort).sum(_UNITS), "1", "survivors per birth, p(x)"),
        "migration_survivor": (cells, survivor, "1", "survivors per net migrant of the cohort, G(x)"),
    }


def _required(levels: _Levels, limit: Limit, growth: Array) -> Figures:
    """What T, or c, would have to be for `growth`. Unless the groups differ, the factor is linear in c."""
    grr = quotient(levels.grr, levels.renewing(levels.rates, limit, growth)[1])
    before = np.zeros(len(grr))
    now = 1e-3 / levels.mean(abs(levels.profile))
    missed = levels.renewing(levels.at(before), limit, growth)[1] - 1
    for _ in range(40):  # The secant method. Where migrants make no difference yet, it tries more of them.
        missing = levels.renewing(levels.at(now), limit, growth)[1] - 1
        if not (going := (abs(missing) > 1e-14) & (abs(now) < 1e4)).any():
            break
        level = abs(missed - missing) < 1e-15
        change = np.where(level, 9 * now, missing * (now - before) / np.where(level, 1, missed - missing))
        before, missed, now = now, missing, now + np.where(going, change, 0)
    girls, reaches = levels.mean(levels.rates.sex_share[..., :1, :1, :]), "that gives the target growth rate"
    per_birth = np.where(abs(missing) < 1e-10, now, np.nan)
    return {
        "required_grr": ((), grr, "1", f"gross reproduction rate {reaches}"),
        "required_tfr": ((), grr / girls, "1", f"total fertility rate {reaches}"),
        "required_per_birth": ((), per_birth, "1", f"net migration per birth {reaches}"),
    }


def _curve(levels: _Levels, limit: Limit, points: Array, growth: Array, ages: tuple[float, float]) -> Figures:
    """T and the ratios along the pairs (T, c) that give `growth`. Each point is a member at T = 1."""
    rates = levels.at(np.tile(points, len(limit.regime)))
    births, factor = levels.renewing(rates, limit, growth)
    factor = factor + 0 * levels.mean(levels.profile)
    people = steady_population(rates, births, growth) + 0 * per_member(factor)
    columns = [quotient(np.ones(1), factor), *_ratios(levels.space, people, ages)]
    texts = {"grr": "gross reproduction rate, T", **_RATIOS}
    along, target = ("curve_per_birth",), "at the target growth rate"
    return {
        f"curve_{name}": (along, values.reshape(-1, len(points)), "1", f"{text}, {target}")
        for (name, text), values in zip(texts.items(), columns, strict=True)
    }
