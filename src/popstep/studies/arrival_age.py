"""`by_arrival_age`: the stationary limit as a function of the age at which immigrants arrive.

One arrival a year at exact age z keeps up e(z) foreign-born and v(z) e(0) / (1 - R) native-born persons:
Schmertmann's (2). With years of working age in place of years of life it is his (3). Here R is a matrix
between generations, and there may be two sexes. The integral in e_w(z) runs over a >= z.
"""

import warnings
from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError, PopstepWarning
from popstep.demography import piecewise
from popstep.demography.piecewise import NODES, ORDER, WEIGHTS
from popstep.model import Array, Index, Model
from popstep.scenario.scenario import Scenario, as_scenario, model_of
from popstep.studies.shared.premises import (
    finite,
    model_under,
    quotient,
    require_closed_age,
    require_one_population,
    require_plain_step,
)
from popstep.theory.continuous import Schedules
from popstep.theory.figures import Figures, over_members
from popstep.theory.indicators import IndicatorWeights, require_ratio

_BIRTHDAY = np.zeros(1)
_ROUNDING = 1e-10


def by_arrival_age(
    scenario: Scenario | xr.Dataset | str, *, children: float = 0.0, ratio: str | None = None
) -> xr.Dataset:
    """The limit under the final rates if all immigrants arrived at one exact age, for each `arrival_age`.

    The number of immigrants and their sexes are the scenario's. If it has none, one person comes a year.
    Emigration rates count as a way of leaving; counts of emigrants are left out. Whatever the scenario's
    scheme, this uses the continuous closed forms: Schmertmann's (1) to (3).

    With `children`, each woman brings the surviving children that she would have had at that multiple of
    native fertility, and they count among the immigrants. `entry_profile` is then the scenario's own age
    profile with such children, and the `profile_` figures are its limit: his panel D has `children=2`.

    `ratio` names one of the scenario's `[ratios]`, or a dependency ratio. It is then given by arrival age,
    and takes the place of the working share in `best_age`, `worst_age` and `beats_replacement`. Higher is
    better for a ratio of the scenario's own, and lower for a built-in one.

    Where the net reproduction rate is 1 or more there is no limit: the figures are NaN, with a warning.
    """
    loaded, children = as_scenario(scenario), finite("children", children, 0, 100)
    require_one_population(own := model_of(loaded), "the arrival-age study")
    if own.per_birth:
        raise InputError(
            "net_migration.measure: the arrival-age study needs a constant number of immigrants. "
            "For migration per birth, see the trade-off."
        )
    require_plain_step(own, "the arrival-age study", allowed=("run.migration_timing",))
    if ratio is not None:
        require_ratio(own, ratio)
    model = model_under(loaded, "mckendrick")
    require_closed_age(model, "output.working_ages", model.indicators.working_ages[1].values.max())
    ages = xr.Variable(
        "arrival_age", model.space.ages, {"units": "year", "long_name": "exact age at arrival"}
    )
    study = over_members(
        model.space,
        4 * ORDER * prod(model.space.cells),
        lambda members: _figures(model, members, children, ratio),
        {"arrival_age": ages},
    )
    if endless := int(study["persons_per_daughter"].isnull().sum()):
        who = f"{endless:,} of the members have" if model.space.ensemble else "The population has"
        message = f"{who} no stationary limit at any arrival age, as the net reproduction rate is 1 or more."
        warnings.warn(message, PopstepWarning, stacklevel=2)
    return study.assign_attrs(title=loaded.title)


def _descendants(schedules: Schedules, host: int) -> Array:
    """The yearly births in each group that one birth a year to immigrants leads to, itself included."""
    links = schedules.child_group[:, 0, 0]
    reached = links[:, None, host] > 0
    for _ in range(links.shape[-1]):
        reached = reached | (reached @ links > 0)
    matrix = schedules.next_generation()[:, 0, 0] * reached
    settles = abs(np.linalg.eigvals(matrix)).max(-1, keepdims=True) < 1 - _ROUNDING
    births = np.linalg.solve(np.eye(links.shape[-1]) - matrix * settles[..., None], links[:, host, :, None])
    return np.where(settles, births[..., 0], np.nan)


def _arrivals(model: Model, members: Index) -> Array:
    """Those who come each year under the final rates, on (member, sex, year of age, node)."""
    _, _, sexes, ages = model.space.cells
    flows = [model.by_group(model.scaled(flow, members, np.array([model.settled]))) for flow in model.counts]
    coming = (piecewise.at_nodes(np.maximum(flow, 0).sum((1, 2, 3)), ages) for flow in flows)
    return sum(coming, np.zeros((len(members), sexes, ages, ORDER)))


def _with_children(arrivals: Array, fertility: Array, surviving: Array) -> Array:
    """An entry profile with the children of its women, scaled back to the same total."""
    ages, women = arrivals.shape[-2], arrivals[:, 0] * WEIGHTS
    # Births x years before arrival, at whole x. For tables by year of age they are linear in between.
    born = np.stack([(women[:, x:] * fertility[:, : ages - x]).sum((1, 2)) for x in range(ages + 1)], -1)
    everyone = arrivals + surviving * (born[:, None, :-1, None] + np.diff(born)[:, None, :, None] * NODES)
    before, after = ((people @ WEIGHTS).sum((1, 2)) for people in (arrivals, everyone))
    return everyone * np.nan_to_num(quotient(before, after))[:, None, None, None]


def _brought(fertility: Array, by_child_age: Array) -> Array:
    """For a woman of each exact age z, the integral of fertility at z - x times `by_child_age` at x."""
    terms, earlier = by_child_age * WEIGHTS, fertility[:, ::-1, ::-1]
    ages = fertility.shape[1]
    return np.stack([(terms[..., :z, :] * earlier[:, ages - z :]).sum((-2, -1)) for z in range(ages)], -1)


def _figures(model: Model, members: Index, children: float, ratio: str | None) -> Figures:
    space, schedules, indicators = (
        model.space,
        Schedules.of(model, members),
        IndicatorWeights.final(model, members),
    )
    everyone = np.ones((1,) * 6)
    top, bottom = indicators.terms(ratio) if ratio else (indicators.bands["working"], everyone)
    counted = [w[..., None] for w in (everyone, indicators.bands["working"], top, bottom) if w is not None]
    shares = schedules.sex_share[:, 0, 0]
    # What a birth in each group comes to, and all the descendants of one birth to an immigrant.
    per_birth = [(schedules.remaining(w, _BIRTHDAY)[:, 0, 0, ..., 0, 0] * shares).sum(-1) for w in counted]
    births = _descendants(schedules, space.host)
    native = np.stack([(births * years).sum(-1) for years in per_birth])
    native_born, native_working_share = native[0], quotient(native[1], native[0])

    def left_by(points: Array) -> Array:
        """An arrival, her births, and each of the `counted` in her life: (6, member, sex, age, point)."""
        lived = [schedules.remaining(weight, points)[:, 0, 0, space.host] for weight in counted]
        value = schedules.remaining(schedules.fertility, points)[:, 0, 0, space.host]
        women = (np.arange(len(space.sexes)) == 0)[:, None, None]
        return np.stack([np.ones_like(lived[0]), value * women, *lived])

    def limit(left: Array) -> tuple[Array, Array, Array, Array]:
        """The size per arrival, the share foreign-born, the share of working age and the ratio."""
        size, workers, above, below = left[2:] + left[1] * native[..., None]
        return (
            quotient(size, left[0]),
            quotient(left[2], size),
            quotient(workers, size),
            quotient(above, below),
        )

    arrivals = _arrivals(model, members)
    by_sex = (arrivals @ WEIGHTS).sum(-1)
    by_sex = np.where(by_sex.any(-1, keepdims=True), by_sex, 1 / len(space.sexes))
    immigrants = by_sex.sum(-1, keepdims=True)
    at_birthdays, at_nodes = left_by(_BIRTHDAY)[..., 0], left_by(NODES)
    left = (at_birthdays * by_sex[..., None]).sum(2)
    if children:
        hazard = Schedules.of(replace(model, emigration_rates=()), members).hazard[:, 0, 0, 0]
        surviving = shares[:, 0, :, None, None] * np.exp(-piecewise.running_integral(hazard)[0])
        fertility = children * schedules.fertility[:, 0, 0, 0, 0]
        left = left + by_sex[:, :1] * _brought(fertility, (at_nodes * surviving).sum(2))
        arrivals = _with_children(arrivals, fertility, surviving)

    per_arrival, foreign, working, judged = limit(left)
    own = limit(((at_nodes * arrivals) @ WEIGHTS).sum((2, 3))[..., None])
    replacement = per_birth[1][:, :1] / per_birth[0][:, :1]
    to_beat = quotient(per_birth[2][:, :1], per_birth[3][:, :1])
    sign = 1 if ratio is None or ratio in model.indicators.ratios else -1
    beats = sign * (judged - to_beat) > _ROUNDING
    best, worst = (
        np.argmax(np.nan_to_num(way * judged, nan=-np.inf), 1, keepdims=True) for way in (sign, -sign)
    )
    settles = np.where(np.isnan(native_born), np.nan, 1.0)[:, None]
    oldest = np.where(beats.any(1), (beats * space.ages).max(1), np.nan)
    z, size, share = ("arrival_age",), per_arrival * immigrants, "share of working age"
    best_size, best_working = (np.take_along_axis(values, best, 1) for values in (size, working))
    girls, entries = shares[:, 0, :1], arrivals @ WEIGHTS
    per_daughter = "native-born persons for each daughter born a year to immigrants"
    figures: Figures = {
        "size": (z, size, "persons", "stationary population"),
        "foreign_born_share": (z, foreign, "1", "share of the stationary population born abroad"),
        "working_share": (z, working, "1", share),
        "foreign_born_working_share": (z, quotient(left[3], left[2]), "1", f"{share} among the foreign-born"),
        "native_born_working_share": ((), native_working_share, "1", f"{share} among the native-born"),
        "replacement_working_share": ((), replacement, "1", f"{share} at replacement fertility, closed"),
        "beats_replacement": (z, beats, "1", f"whether the {share} is above that at replacement fertility"),
        "best_age": ((), space.ages[best] * settles, "year", f"arrival age with the highest {share}"),
        "best_working_share": ((), best_working, "1", f"{share} at the best age"),
        "best_size": ((), best_size, "persons", "stationary population at the best age"),
        "oldest_better_age": ((), oldest, "year", "oldest arrival age that beats replacement fertility"),
        "life_expectancy": (("sex", *z), at_birthdays[2], "year", "years to be lived after arrival, e(z)"),
        "reproductive_value": (z, at_birthdays[1, :, 0] * girls, "1", "daughters after arrival, v(z)"),
        "persons_per_daughter": ((), native_born / girls[:, 0], "year", f"{per_daughter}, e(0) / (1 - R)"),
        "immigrants": ((), immigrants, "persons year-1", "immigrants"),
        "entry_profile": (("sex", "age"), entries, "persons year-1", "immigrants, with any children"),
        "profile_size": ((), own[0] * immigrants, "persons", "stationary population under the entry profile"),
        "profile_foreign_born_share": ((), own[1], "1", "share born abroad under the entry profile"),
        "profile_working_share": ((), own[2], "1", f"{share} under the entry profile"),
    }
    if ratio is None:
        return figures
    better, worse = ("highest", "lowest")[::sign]
    return figures | {
        ratio: (z, judged, "1", f"{ratio} in the stationary population"),
        "best_age": ((), space.ages[best] * settles, "year", f"arrival age with the {better} {ratio}"),
        "worst_age": ((), space.ages[worst] * settles, "year", f"arrival age with the {worse} {ratio}"),
        "beats_replacement": (z, beats, "1", f"whether {ratio} is better than at replacement fertility"),
        f"best_{ratio}": ((), np.take_along_axis(judged, best, 1), "1", f"{ratio} at the best age"),
        f"replacement_{ratio}": ((), to_beat, "1", f"{ratio} at replacement fertility, closed"),
        f"profile_{ratio}": ((), own[3], "1", f"{ratio} under the entry profile"),
    }
