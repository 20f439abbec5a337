"""Edmonston's stationary population equivalent: what people would come to at replacement fertility.

    SPE = N * sum of P_x V_x          N = (e_f + e_m * boys per girl) / K                    (10), (21)

V is the reproductive value at replacement fertility, his (20), and K the mean length of a generation, (19).
Where groups have their own rates, a daughter is worth what a newborn girl of her group is worth. Arrays are
on (member, time, group, sex, age), and an axis that does not vary may have length 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from popstep.model import AGE, GROUP, SEX, Array, Index, Model
from popstep.studies.shared.premises import quotient
from popstep.theory import generations
from popstep.theory.figures import Figures
from popstep.theory.rates import Rates, rates_of

_CELLS = (GROUP, SEX, AGE)


@dataclass(frozen=True)
class Valuation:
    """What the rates of each step would make of a woman and of a birth, were they at replacement for ever."""

    value: Array
    """V: a woman's worth, in newborn native girls."""
    daughter: Array
    """The same of a newborn daughter, by the mother's group."""
    fertility: Array
    """Daughters per woman and year."""
    shortfall: Array
    """The net reproduction rate by which each group's fertility is divided."""
    generation_length: Array
    person_years: Array
    """Of natives, per girl born, on (member, time, 1, sex, age). They sum to N times K."""

    @property
    def persons_per_birth(self) -> Array:
        """N."""
        return self.person_years.sum(_CELLS, keepdims=True) / self.generation_length

    def of_people(self, people: Array) -> Array:
        """(11) to (13), with the axes of the cells kept."""
        return self.persons_per_birth * (people[..., :1, :] * self.value).sum(_CELLS, keepdims=True)


@dataclass(frozen=True)
class Setting:
    """The rates of some steps, which take the place of the regions on the axes of `Rates`."""

    rates: Rates
    leaving: Array
    """The yearly hazard of emigration."""
    links: Array
    """The share of births, by the mother's group, that joins each group."""

    @classmethod
    def of(cls, model: Model, members: Index, steps: Index) -> "Setting":
        rates = rates_of(model, members, 1, steps)
        names = ("survival", "maternity", "sex_share", "arrivals", "departures", "from_everyone")
        moved = {
            name: values.swapaxes(1, 2) for name in names if (values := getattr(rates, name)) is not None
        }
        staying = np.ones((1,) * 6) if rates.retention is None else rates.retention
        leaving = -2 * np.log(np.maximum(staying[:, :, 0], 1e-300)) / rates.duration
        return cls(replace(rates, retention=None, **moved), leaving, model.child_group)

    def migrants(self, people: Array) -> tuple[Array, Array]:
        """Immigrants and emigrants a year."""
        coming, going = (
            flow[:, 0] / self.rates.duration for flow in (self.rates.arrivals, self.rates.departures)
        )
        if (from_everyone := self.rates.from_everyone) is not None:
            pooled, host = people.sum(GROUP, keepdims=True), np.arange(people.shape[GROUP]) == self.rates.host
            shares = np.where(pooled > 0, quotient(people, pooled), host[:, None, None])
            going = going + from_everyone[:, 0] / self.rates.duration * shares
        return coming + 0 * people, going + self.leaving * people

    def valuation(self) -> Valuation:
        rates = self.rates
        share, survival, links = rates.sex_share[:, 0], rates.survival[:, 0], self.links
        girls = share[..., :1, :]
        daughters = generations.reproductive_value(rates)[:, 0] * girls * np.ones((len(links), 1, 1))
        years = rates.duration * np.cumprod(survival[..., :-1], AGE)
        years[..., -1] = quotient(years[..., -1], np.maximum(1 - survival[..., -1], 0))
        reproduction = survival[..., :1, :1] * daughters[..., :1]
        # Groups that keep their own children must each replace themselves. The others follow the natives.
        keeps = (np.diag(links) == 1)[:, None, None]
        shortfall = np.where(keeps, reproduction, reproduction[..., :1, :, :])
        future = quotient(daughters, shortfall)
        length = (years[..., :1, :] * future).sum(AGE, keepdims=True)
        years = quotient(years * share, girls)
        persons = quotient(years.sum((SEX, AGE), keepdims=True), length)
        worth, child = quotient(persons, persons[..., :1, :, :]), links.argmax(1)
        for _ in links:
            worth = np.where(keeps, worth, quotient(reproduction, shortfall) * worth[..., child, :, :])
        return Valuation(
            value=future * worth[..., child, :, :],
            daughter=worth[..., child, :, :],
            fertility=2 * rates.maternity[:, 0, ..., :1, :] * girls / rates.duration,
            shortfall=shortfall,
            generation_length=length[..., :1, :, :],
            person_years=years[..., :1, :, :],
        )

    def adjusted(self, people: Array, net: Array) -> "Setting":
        """One group at the natives' rates, for whom a net migrant is a death avoided: Table 6."""
        rates, net, people = self.rates, net.sum(GROUP, keepdims=True), people.sum(GROUP, keepdims=True)
        passing = net + np.concatenate([0 * net[..., :1], net[..., :-1]], AGE)
        gain = np.where(passing == 0, 0, quotient(rates.duration / 2 * passing, people))
        gain = np.concatenate([gain, gain[..., -1:]], AGE)[:, None]
        survival = np.maximum(rates.survival[..., :1, :, :] + gain, 0)
        pooled = replace(rates, survival=survival, maternity=rates.maternity[..., :1, :, :])
        return replace(self, rates=pooled, links=np.eye(1))


def balance(valuation: Valuation, people: Array, coming: Array, going: Array) -> Figures:
    """The equivalent, and what a year's births and migrants do to it: (11) to (16).

    Replacement immigration and fill-the-gap births set (15) to zero.
    """
    persons = valuation.persons_per_birth
    by_group = (people[..., :1, :] * valuation.fertility).sum(AGE, keepdims=True)
    replacing = quotient(by_group, valuation.shortfall)
    births, needed = (values.sum(GROUP, keepdims=True) for values in (by_group, replacing))
    born, owed = (persons * (b * valuation.daughter).sum(GROUP, keepdims=True) for b in (by_group, replacing))
    size, gained, lost = (valuation.of_people(cells) for cells in (people, coming, going))
    immigrants, emigrants = (flow.sum(_CELLS, keepdims=True) for flow in (coming, going))
    yearly, effect = "persons year-1", "yearly change of the equivalent"
    figures = {
        "size": (size, "persons", "stationary population equivalent"),
        "momentum": (quotient(size, people.sum(_CELLS, keepdims=True)), "1", "equivalent per person present"),
        "net_reproduction_rate": (valuation.shortfall[..., :1, :, :], "1", "natives' net reproduction rate"),
        "generation_length": (valuation.generation_length, "year", "mean length of a generation, K"),
        "persons_per_birth": (persons, "1", "persons that a girl's birth adds to the equivalent, N"),
        "female_births": (births, yearly, "female births"),
        "replacement_births": (needed, yearly, "female births at replacement fertility"),
        "immigrants": (immigrants, yearly, "immigrants"),
        "emigrants": (emigrants, yearly, "emigrants"),
        "birth_effect": (born - owed, yearly, f"{effect} through births above replacement"),
        "immigrant_equivalent": (gained, yearly, "equivalent of a year's immigrants"),
        "emigrant_equivalent": (lost, yearly, "equivalent of a year's emigrants"),
        "overall_effect": (born - owed + gained - lost, yearly, effect),
        "replacement_immigration": (
            immigrants * quotient(owed - born + lost, gained),
            yearly,
            "immigrants who would hold the equivalent, at these births and emigrants",
        ),
        "fill_the_gap_births": (
            births * quotient(owed - gained + lost, born),
            yearly,
            "female births that would hold the equivalent, at this migration",
        ),
    }
    return {
        name: ((), np.broadcast_to(values, size.shape), *rest) for name, (values, *rest) in figures.items()
    }


def by_age(setting: Setting, valuation: Valuation, people: Array, replacement_immigration: Array) -> Figures:
    """The age distributions of Tables 3, 4, 7 and 8, and the life table of Table 6."""
    coming, going = setting.migrants(people)
    enough = np.nan_to_num(quotient(coming, coming.sum(_CELLS, keepdims=True))) * replacement_immigration
    adjusted, pooled = setting.adjusted(people, coming - going), people.sum(GROUP, keepdims=True)
    current, replacing = adjusted.valuation(), setting.adjusted(people, enough - going).valuation()
    shares = setting.rates.sex_share[:, 0]

    def structure(rates: Valuation) -> Array:
        return rates.person_years / rates.person_years.sum(_CELLS, keepdims=True)

    stationary, size = valuation.of_people(people) * structure(valuation), current.of_people(pooled)
    contribution = valuation.persons_per_birth * (people[..., :1, :] * valuation.value).sum(GROUP)[:, :, None]
    expectancy = quotient(current.person_years.sum(AGE, keepdims=True) * shares[..., :1, :], shares)
    cells, with_migrants = ("sex", "age"), "adjusted for migration"
    return {
        "reproductive_value": (
            ("group", "age"),
            valuation.value,
            "1",
            "reproductive value at replacement, V",
        ),
        "contribution": (("age",), contribution, "persons", "what the women of an age add to the equivalent"),
        "population": (
            cells,
            stationary,
            "persons",
            "stationary population at replacement fertility, closed",
        ),
        "ratio_to_current": (cells, quotient(stationary, pooled), "1", "stationary per current population"),
        "adjusted_survival_ratio": (
            cells,
            adjusted.rates.survival[..., :-1],
            "1",
            f"survival ratio into the age group, {with_migrants}",
        ),
        "adjusted_life_expectancy": (
            ("sex",),
            expectancy,
            "year",
            f"life expectancy at birth, {with_migrants}",
        ),
        "adjusted_net_reproduction_rate": (
            (),
            current.shortfall,
            "1",
            f"net reproduction rate, {with_migrants}",
        ),
        "adjusted_size": ((), size, "persons", f"equivalent under the life table {with_migrants}"),
        "adjusted_population": (
            cells,
            size * structure(current),
            "persons",
            f"stationary population under the life table {with_migrants}",
        ),
        "replacement_age_structure": (
            cells,
            structure(replacing),
            "1",
            "share of the stationary population under the life table adjusted for replacement immigration",
        ),
    }
