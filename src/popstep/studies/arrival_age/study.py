"""`by_arrival_age`: the stationary limit as a function of the age at which immigrants arrive."""

from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError, warn
from popstep.demography.piecewise import ORDER
from popstep.model import Array, Index, Model
from popstep.scenario.assembly.conflicts import has_continuous_form
from popstep.scenario.scenario import Scenario, as_scenario, model_of
from popstep.studies.arrival_age.continuous import continuous_totals
from popstep.studies.arrival_age.stepped import stepped_totals
from popstep.studies.arrival_age.totals import ABOVE, BELOW, FOREIGN, FOREIGN_WORKERS, SIZE, WORKERS, Totals
from popstep.studies.shared.premises import finite, model_under, quotient, require_closed_age
from popstep.theory.figures import Figures, label, over_members
from popstep.theory.indicators import require_ratio
from popstep.theory.rates import values_per_member

_ROUNDING = 1e-10


def by_arrival_age(
    scenario: Scenario | xr.Dataset | str, *, children: float = 0.0, ratio: str | None = None
) -> xr.Dataset:
    """The limit under the final rates if all immigrants arrived at one exact age, for each `arrival_age`.

    The number of immigrants, their sexes, groups and regions are the scenario's. If it has none, one person
    comes a year. Emigration rates and probabilities count as a way of leaving; counts of emigrants are left
    out. This uses the continuous closed forms, Schmertmann's (1) to (3), where they hold. For moves,
    probabilities, two parents, years of stay and arrivals in several groups it uses the scenario's own step.

    With `children`, each woman brings the surviving children that she would have had at that multiple of
    native fertility, and they count among the immigrants. `entry_profile` is then the scenario's own age
    profile with such children, and the `profile_` figures are its limit: his panel D has `children=2`.

    `ratio` names one of the scenario's `[ratios]`, or a dependency ratio. It is then given by arrival age,
    and takes the place of the working share in `best_age`, `worst_age` and `beats_replacement`. Higher is
    better for a ratio of the scenario's own, and lower for a built-in one.

    Where the net reproduction rate is 1 or more there is no limit: the figures are NaN, with a warning.
    """
    loaded, children = as_scenario(scenario), finite("children", children, 0, 100)
    if (own := model_of(loaded)).per_birth:
        raise InputError(
            "net_migration.measure: with migrants per birth, there is no yearly number of them to move to "
            "one age. For those, see the trade-off."
        )
    if ratio is not None:
        require_ratio(own, ratio)
    elsewhere = any(
        np.delete(own.by_group(one.table.flat), own.space.host, 3).max(initial=0) > 0 for one in own.counts
    )
    model = model_under(loaded, "mckendrick") if has_continuous_form(own) and not elsewhere else own
    require_closed_age(model, "output.working_ages", model.indicators.working_ages[1].values.max())
    ages = label("arrival_age", model.space.ages, "year", "exact age at arrival")
    totals = continuous_totals if model.continuous else stepped_totals
    size = 12 * ORDER * prod(model.space.cells) if model.continuous else ages.size * values_per_member(model)

    def figures(members: Index) -> Figures:
        return _figures(model, totals(model, members, children, ratio), ratio)

    study = over_members(model.space, size, figures, {"arrival_age": ages})
    if endless := int(study["size"].isnull().all("arrival_age").sum()):
        who = f"{endless:,} of the members have" if model.space.ensemble else "The population has"
        warn(f"{who} no stationary limit at any arrival age, as the net reproduction rate is 1 or more.")
    return study.assign_attrs(title=loaded.title)


def _figures(model: Model, totals: Totals, ratio: str | None) -> Figures:
    def shares(above: int, below: int) -> list[Array]:
        """By arrival age, under the entry profile, among the native-born, and at replacement."""
        kinds = totals.by_age, totals.profile, totals.native_born, totals.replacement
        return [quotient(one[above], one[below]) for one in kinds]

    space, size = model.space, totals.by_age[SIZE]
    working, profile_working, native_working, replacement = shares(WORKERS, SIZE)
    judged, profile_judged, _, to_beat = shares(ABOVE, BELOW)
    foreign, profile_foreign, *_ = shares(FOREIGN, SIZE)
    foreign_working = shares(FOREIGN_WORKERS, FOREIGN)[0]
    sign = 1 if ratio is None or ratio in model.indicators.ratios else -1
    beats = sign * (judged - to_beat) > _ROUNDING
    ranked = (np.nan_to_num(way * judged, nan=-np.inf) for way in (sign, -sign))
    best, worst = (np.argmax(values, 1, keepdims=True) for values in ranked)
    settles = np.where(np.isnan(size).all(1, keepdims=True), np.nan, 1.0)
    oldest = np.where(beats.any(1), (beats * space.ages).max(1), np.nan)
    z, share = ("arrival_age",), "share of working age"
    best_size, best_working = (np.take_along_axis(values, best, 1) for values in (size, working))
    expectancy, profile_size = totals.life_expectancy, totals.profile[SIZE]
    per_daughter = "native-born persons for each daughter born a year to immigrants"
    figures: Figures = {
        "size": (z, size, "persons", "stationary population"),
        "foreign_born_share": (z, foreign, "1", "share of the stationary population born abroad"),
        "working_share": (z, working, "1", share),
        "foreign_born_working_share": (z, foreign_working, "1", f"{share} among the foreign-born"),
        "native_born_working_share": ((), native_working, "1", f"{share} among the native-born"),
        "replacement_working_share": ((), replacement, "1", f"{share} at replacement fertility, closed"),
        "beats_replacement": (z, beats, "1", f"whether the {share} is above that at replacement fertility"),
        "best_age": ((), space.ages[best] * settles, "year", f"arrival age with the highest {share}"),
        "best_working_share": ((), best_working, "1", f"{share} at the best age"),
        "best_size": ((), best_size, "persons", "stationary population at the best age"),
        "oldest_better_age": ((), oldest, "year", "oldest arrival age that beats replacement fertility"),
        "life_expectancy": (("sex", *z), expectancy, "year", "years to be lived after arrival, e(z)"),
        "reproductive_value": (z, totals.daughters, "1", "daughters after arrival, v(z)"),
        "persons_per_daughter": ((), totals.native_born[SIZE], "year", f"{per_daughter}, e(0) / (1 - R)"),
        "immigrants": ((), totals.immigrants, "persons year-1", "immigrants"),
        "entry_profile": (("sex", "age"), totals.entries, "persons year-1", "immigrants, with any children"),
        "profile_size": ((), profile_size, "persons", "stationary population under the entry profile"),
        "profile_foreign_born_share": ((), profile_foreign, "1", "share born abroad under the entry profile"),
        "profile_working_share": ((), profile_working, "1", f"{share} under the entry profile"),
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
        f"profile_{ratio}": ((), profile_judged, "1", f"{ratio} under the entry profile"),
    }
