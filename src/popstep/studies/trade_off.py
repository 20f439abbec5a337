"""`trade_off`: Alho's stable population, in which net migration is proportional to a cohort's births.

A cohort's size at age x is its births times v(x, c) = p(x) + c G(x), and the growth rate solves

    1 = T * integral of exp(-rho x) v(x, c) f(x)                                                  (4)

The integrals are written out on the grid of the Leslie scheme, with its timing of migrants, so stepping
converges to them exactly. In his (2) the ratio is p(x) / p(y). Arrays are on (member, sex, age).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.demography.graduation import regrid_counts
from popstep.demography.model_schedules import model_migration
from popstep.model import Array, Index, Model, Space
from popstep.scenario.scenario import Scenario, as_scenario, model_of
from popstep.studies.shared.premises import (
    finite,
    model_under,
    quotient,
    require_closed_age,
    require_one_population,
    require_plain_step,
)
from popstep.theory.figures import Figures, over_members
from popstep.theory.indicators import share_below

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

    `required_grr` reaches `growth_rate` at this c, and `required_per_birth` at this T. The `curve_` figures
    hold that growth rate for each c in `curve`. They are NaN where an age group would be negative.
    The dependency ratios are his (5), divided at `ages`, and `foreign_born_share` is his (6). Net emigration
    takes the foreign-born first, as in a run, so the share is 0 if every age group loses migrants.
    """
    loaded, target = as_scenario(scenario), finite("growth_rate", growth_rate, -0.2, 0.2)
    grr = None if grr is None else finite("grr", grr, 0, 20)
    per_birth = None if per_birth is None else finite("per_birth", per_birth)
    if len(ages) != 2 or not 0 <= ages[0] < ages[1]:
        raise InputError(f"ages: should be two rising ages, such as 15 and 50 (found {ages}).")
    points = np.array([finite("curve", c) for c in curve])
    if not len(points):
        raise InputError("curve: give at least one value of c.")
    require_one_population(model_of(loaded), "the trade-off")
    require_plain_step(model_of(loaded), "the trade-off", allowed=("groups.parents",))
    model = model_under(loaded, "leslie")
    require_closed_age(model, "ages", ages[1])
    if model.emigration_rates:
        raise InputError(
            "emigration.measure: the trade-off takes migrants as counts or per birth, not rates."
        )
    if model.per_birth and model.counts:
        raise InputError("net_migration: the trade-off takes migrants as counts or per birth, not both.")

    def figures(members: Index) -> Figures:
        cohort = _Cohort.of(model, members)
        return _own(cohort, members, grr, per_birth, target, ages) | _curve(cohort, points, target, ages)

    label = xr.Variable("curve_per_birth", points, {"units": "1", "long_name": "net migrants per birth, c"})
    study = over_members(model.space, 8 * prod(model.space.cells), figures, {"curve_per_birth": label})
    return study.assign_attrs(title=loaded.title, target_growth_rate=target)


@dataclass(frozen=True)
class _Cohort:
    """A cohort's final rates. Sizes are per birth of the sexes that the run follows."""

    space: Space
    timing: str
    survival: Array
    born: Array
    """Each sex's share of those births."""
    girls: Array
    """The share of girls among all births, on (member,)."""
    fertility: Array
    """Daughters per woman in a step, on (member, age). Their sum is T."""
    migrants: Array
    """The scenario's own net migrants per birth, on (member, group, sex, age)."""
    profile: Array
    """The same at c = 1: NaN if arrivals and departures cancel."""

    @classmethod
    def of(cls, model: Model, members: Index) -> "_Cohort":
        space, final = model.space, np.array([model.settled])

        def full(values: Array) -> Array:
            return np.broadcast_to(values, (len(members), 1, *space.cells))[:, 0, 0]

        survival = full(model.life_tables(members, final))
        fertility = full(model.scaled(model.fertility, members, final))
        for key, rates in (("mortality", survival), ("fertility", fertility)):
            if (rates != rates[:, :1]).any():
                raise InputError(f"groups: the trade-off needs the same {key} in every group.")
        if fertility[..., -1].any():
            raise InputError("fertility: the trade-off needs childbearing to end before the open age group.")
        shares = full(model.take(model.sex_share, members, final))[:, 0, :, 0]
        if model.per_birth:
            migrants = full(model.by_group(model.scaled(model.per_birth, members, final)))
            shape = full(model.by_group(model.take(model.per_birth.table, members, final)))
        else:
            flows = (model.by_group(model.scaled(flow, members, final)) for flow in model.counts)
            shape = full(sum(flows, np.zeros(1)))
            women = full(model.take(model.population, members, final))[:, :, 0].sum(1)
            births = (women * fertility[:, 0, 0]).sum(-1) * shares.sum(-1)
            if (shape.any((1, 2, 3)) & (births == 0)).any():
                raise InputError(
                    "population: it has no births to set the migrants against. Give them per birth."
                )
            migrants = shape / np.where(births > 0, births, 1)[:, None, None, None]
        shape = np.where(shape.any((1, 2, 3), keepdims=True), shape, full(model.by_group(_standard(space))))
        net, gross = (values.sum((1, 2, 3), keepdims=True) for values in (shape, abs(shape)))
        return cls(
            space=space,
            timing="end" if not model.timing.early else "even_wpp" if model.timing.late_mothers else "even",
            survival=survival[:, 0],
            born=shares / shares.sum(-1, keepdims=True),
            girls=shares[:, 0],
            fertility=fertility[:, 0, 0] * space.step * shares[:, :1],
            migrants=migrants,
            profile=quotient(shape, net * (abs(net) > 1e-9 * gross)),
        )

    @property
    def early(self) -> float:
        """The share of a step's migrants who come at its start."""
        return 0.0 if self.timing == "end" else 0.5

    @cached_property
    def alive(self) -> Array:
        """p(x)."""
        return self.born[..., None] * np.cumprod(self.survival, -1)

    def survivors(self, migrants: Array, floor: float = -np.inf) -> Array:
        """H(x) of (2): the migrants of all earlier ages who are still there."""
        stock, stocks = np.zeros(migrants.shape[:-1]), []
        for age in range(migrants.shape[-1]):
            stock = np.maximum(stock * self.survival[..., age] + (1 - self.early) * migrants[..., age], floor)
            stocks.append(stock)
            stock = np.maximum(stock + self.early * migrants[..., age], floor)
        return np.stack(stocks, -1)

    def negative(self, migrants: Array) -> Array:
        """The cells that these migrants would make negative, at either end of a step."""
        return self.alive + self.survivors(migrants) + self.early * np.minimum(migrants, 0) < 0

    def maternity(self, sizes: Array, migrants: Array) -> Array:
        """The integrand of (4) at T = 1 and no growth, by the steps since the cohort's birth, from 1 on."""
        women, moving = sizes[:, 0], migrants[:, 0]
        shape = np.nan_to_num(quotient(self.fertility, self.fertility.sum(-1, keepdims=True)))
        at_end = shape * (women - (self.timing != "even_wpp") * (1 - self.early) * moving)
        at_start = shape * (women + self.early * moving)
        return (at_start[:, :-1] + at_end[:, 1:]) / (2 * self.born[:, :1])

    @cached_property
    def lags(self) -> Array:
        return self.space.step * np.arange(1.0, len(self.space.ages))

    def integral(self, sizes: Array, migrants: Array, rate: float) -> Array:
        """The integral of (4) at a growth rate."""
        return self.maternity(sizes, migrants) @ np.exp(-rate * self.lags)

    def growth_rate(self, grr: Array, sizes: Array, migrants: Array) -> Array:
        """The root of (4). Its logarithm is convex and falling, so Newton's method cannot miss it."""
        terms = grr[:, None] * self.maternity(sizes, migrants)
        rate = np.where(terms.sum(-1) > 0, 0.0, np.nan)
        for _ in range(50):
            discounted = terms * np.exp(-rate[:, None] * self.lags * (terms > 0))
            total = discounted.sum(-1)
            change = np.log(total) * total / (discounted @ self.lags)
            rate = rate + change
            if not (abs(change) > 1e-15).any():
                break
        return rate

    def stable(self, sizes: Array, migrants: Array, rate: Array) -> Array:
        """exp(-rho x) v(x, c). The open group also holds the survivors of all earlier cohorts."""
        rate = rate[:, None]
        staying = self.survival[..., -1] * np.exp(-rate * self.space.step)
        staying = np.where(staying < 1, staying, np.nan)
        oldest = (sizes[..., -1] + staying * self.early * migrants[..., -1]) / (1 - staying)
        whole = np.concatenate([sizes[..., :-1], np.maximum(oldest, sizes[..., -1])[..., None]], -1)
        return whole * np.exp(-rate[..., None] * self.space.ages)


def _standard(space: Space) -> Array:
    """The Rogers-Castro profile on the run's ages."""
    last = int(space.ages[-1])
    widths = np.append(np.ones(last), np.inf)
    counts = regrid_counts(model_migration(last), np.arange(last + 1), widths, step=space.step, open_age=last)
    return counts.reshape(1, 1, 1, 1, 1, -1)


def _ratios(space: Space, people: Array, ages: tuple[float, float]) -> list[Array]:
    young, not_old = (people.sum(1) @ share_below(space, age) for age in ages)
    lower, upper = (quotient(part, not_old - young) for part in (young, people.sum((1, 2)) - not_old))
    return [lower, upper, lower + upper]


def _own(
    cohort: _Cohort,
    members: Index,
    given_grr: float | None,
    per_birth: float | None,
    target: float,
    ages: tuple[float, float],
) -> Figures:
    """The stable population at (T, c), and what either would have to be for the `target`."""
    space, profile, alive = cohort.space, cohort.profile.sum(1), cohort.alive
    if per_birth is not None and np.isnan(profile).any():
        raise InputError("per_birth: arrivals and departures cancel, so there is no net profile to rescale.")
    by_group = cohort.migrants if per_birth is None else per_birth * cohort.profile
    grr = cohort.fertility.sum(-1) if given_grr is None else np.full(len(members), given_grr)
    migrants, incomers = by_group.sum(1), by_group[:, space.host]
    if (negative := cohort.negative(migrants)).any():
        member, sex, age = np.argwhere(negative)[0]
        where = f" ({space.describe(members[member])})" if space.ensemble else ""
        raise InputError(
            f"per_birth: at {migrants[member].sum():.4g} net migrants per birth, the {space.sexes[sex]} age "
            f"group {space.ages[age]} would be negative{where}. Bring it nearer to zero."
        )
    sizes, survivor = alive + cohort.survivors(migrants), cohort.survivors(profile)
    rate = cohort.growth_rate(grr, sizes, migrants)
    intrinsic = cohort.growth_rate(grr, alive, 0 * migrants)
    people = cohort.stable(sizes, migrants, rate)
    foreign = np.minimum(cohort.stable(cohort.survivors(incomers, 0.0), incomers, rate), people)
    total = people.sum((1, 2), keepdims=True)

    required_grr = quotient(np.ones(1), cohort.integral(sizes, migrants, target))
    shortfall = 1 - grr * cohort.integral(alive, 0 * migrants, target)
    required = quotient(shortfall, grr * cohort.integral(survivor, profile, target))
    required = np.where(cohort.negative(required[:, None, None] * profile).any((1, 2)), np.nan, required)
    cells, reaches = ("sex", "age"), "that gives the target growth rate"
    ratios = zip(_RATIOS.items(), _ratios(space, people, ages), strict=True)
    return {
        "grr": ((), grr, "1", "gross reproduction rate, T"),
        "tfr": ((), grr / cohort.girls, "1", "total fertility rate"),
        "per_birth": ((), migrants.sum((1, 2)), "1", "net migrants per birth, c"),
        "growth_rate": ((), rate, "year-1", "stable growth rate"),
        "intrinsic_growth_rate": ((), intrinsic, "year-1", "stable growth rate without migration"),
        **{name: ((), values, "1", text) for (name, text), values in ratios},
        "foreign_born_share": ((), foreign.sum((1, 2)) / total.ravel(), "1", "share born abroad"),
        "age_structure": (cells, people / total, "1", "share of the stable population"),
        "survivor": (cells, alive, "1", "survivors per birth, p(x)"),
        "migration_survivor": (cells, survivor, "1", "survivors per net migrant of the cohort, G(x)"),
        "required_grr": ((), required_grr, "1", f"gross reproduction rate {reaches}"),
        "required_tfr": ((), required_grr / cohort.girls, "1", f"total fertility rate {reaches}"),
        "required_per_birth": ((), required, "1", f"net migration per birth {reaches}"),
    }


def _curve(cohort: _Cohort, points: Array, target: float, ages: tuple[float, float]) -> Figures:
    """T and the dependency ratios along the pairs (T, c) that give the `target`."""
    profile, columns = cohort.profile.sum(1), []
    survivor = cohort.survivors(profile)
    for c in points:
        possible = np.where(cohort.negative(c * profile).any((1, 2), keepdims=True), np.nan, 1.0)
        sizes = (cohort.alive + c * survivor) * possible
        people = cohort.stable(sizes, c * profile, np.array([target]))
        grr = quotient(np.ones(1), cohort.integral(sizes, c * profile, target))
        columns.append([grr, *_ratios(cohort.space, people, ages)])
    texts = {"grr": "gross reproduction rate, T", **_RATIOS}
    return {
        f"curve_{name}": (("curve_per_birth",), values, "1", f"{text}, at the target growth rate")
        for (name, text), values in zip(texts.items(), np.stack(columns, -1), strict=True)
    }
