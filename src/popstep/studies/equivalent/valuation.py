"""Edmonston's stationary population equivalent: what people would come to at replacement fertility.

    SPE = N * sum of P_x V_x          N = (e_f + e_m * boys per girl) / K                    (10), (21)

V is the reproductive value at replacement fertility, his (20), and K the mean length of a generation, (19).
Theory gives N V, the final population that a woman leads to, for any model. N is that of a daughter of the
first group. Arrays are on (member, time, region, group, sex, age), and an axis may have length 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from popstep.model import AGE, GROUP, REGION, SEX, Array
from popstep.studies.shared.premises import quotient
from popstep.theory import generations
from popstep.theory.cohorts import children
from popstep.theory.figures import Figures
from popstep.theory.rates import Rates
from popstep.theory.replacement import Replacement

_UNITS = (REGION, GROUP)
_CELLS = (*_UNITS, SEX, AGE)


@dataclass(frozen=True)
class Valuation:
    """What some rates would make of a woman and of a birth, were they at replacement for ever."""

    theory: Replacement
    value: Array
    """V: a woman's worth, in daughters of the first group."""
    daughter: Array
    """The same of a newborn daughter, by the mother's unit."""
    girls: Array
    """Their share of the births, by the mother's unit."""
    reference: Array
    """The births to the first group that make one daughter, shared between the regions as in the end."""
    persons_per_birth: Array
    """N."""

    @classmethod
    def of(cls, theory: Replacement, people: Array) -> "Valuation":
        rates = theory.rates
        girls = (rates.child_group * rates.sex_share[..., 0, 0][..., None, None, :]).sum(-1, keepdims=True)
        first = (np.arange(rates.units[1]) == 0)[:, None, None]
        final = np.nan_to_num(theory.final_births(people)).sum(GROUP, keepdims=True)
        reference = np.where(final.any(REGION, keepdims=True), final, 1) * first
        reference = reference / (reference * girls).sum(_UNITS, keepdims=True)
        woman, birth = theory.worth()
        persons = (reference * birth).sum(_UNITS, keepdims=True)
        value, daughter = quotient(woman, persons), quotient(birth / girls, persons)
        return cls(theory, value, daughter, girls, reference, persons)

    def of_people(self, people: Array) -> Array:
        """(11) to (13), with the axes of the cells kept."""
        return self.persons_per_birth * (people[..., :1, :] * self.value).sum(_CELLS, keepdims=True)

    def of_first_group(self, values: Array) -> Array:
        """Its mean over the regions."""
        return (values * self.reference * self.girls).sum(_UNITS, keepdims=True)

    @property
    def generation_length(self) -> Array:
        lived = self.theory.lived(np.ones((1,) * 6)) * self.theory.rates.duration
        return quotient((self.reference * lived).sum(_UNITS, keepdims=True), self.persons_per_birth)

    def person_years(self) -> Array:
        """Those of the `reference` births. They sum to N times K."""
        rates = self.theory.rates
        people = generations.steady_population(rates, children(rates, self.reference[..., 0, 0]))
        return people.sum(_UNITS, keepdims=True) * rates.duration


def adjusted(valuation: Valuation, rates: Rates, people: Array, net: Array) -> Valuation:
    """One population at the first group's rates, for whom a net migrant is a death avoided: Table 6."""
    net, people = net.sum(_UNITS, keepdims=True), people.sum(_UNITS, keepdims=True)
    passing = net + np.concatenate([0 * net[..., :1], net[..., :-1]], AGE)
    gain = np.where(passing == 0, 0, quotient(rates.duration / 2 * passing, people))
    gain = np.concatenate([gain, gain[..., -1:]], AGE)
    pooled = replace(
        rates,
        population=people,
        survival=np.maximum(valuation.of_first_group(rates.survival) + gain, 0),
        maternity=valuation.of_first_group(rates.maternity),
        sex_share=valuation.of_first_group(rates.sex_share),
        child_group=np.ones((1,) * 6),
        transfer=None,
        moving=None,
        classes=None,
    )
    return Valuation.of(Replacement(pooled), people)


def balance(valuation: Valuation, people: Array, coming: Array, going: Array) -> Figures:
    """The equivalent, and what a year's births and migrants do to it: (11) to (16).

    Replacement immigration and fill-the-gap births set (15) to zero.
    """
    theory = valuation.theory
    persons = valuation.persons_per_birth
    replacing = (people[..., :1, :] * theory.rates.fertility * valuation.girls).sum(AGE, keepdims=True)
    by_unit = replacing * theory.shortfall
    births, needed = (values.sum(_UNITS, keepdims=True) for values in (by_unit, replacing))
    born, owed = (persons * (b * valuation.daughter).sum(_UNITS, keepdims=True) for b in (by_unit, replacing))
    size, gained, lost = (valuation.of_people(cells) for cells in (people, coming, going))
    immigrants, emigrants = (flow.sum(_CELLS, keepdims=True) for flow in (coming, going))
    reproduction = valuation.of_first_group(theory.shortfall)
    enough = immigrants * quotient(owed - born + lost, gained)
    filling = births * quotient(owed - gained + lost, born)
    yearly, effect, hold = "persons year-1", "yearly change of the equivalent", "would hold the equivalent"
    figures = {
        "size": (size, "persons", "stationary population equivalent"),
        "momentum": (quotient(size, people.sum(_CELLS, keepdims=True)), "1", "equivalent per person present"),
        "net_reproduction_rate": (reproduction, "1", "natives' net reproduction rate"),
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
        "replacement_immigration": (enough, yearly, f"immigrants who {hold}, at these births and emigrants"),
        "fill_the_gap_births": (filling, yearly, f"female births that {hold}, at this migration"),
    }
    return {
        name: ((), np.broadcast_to(values, size.shape), *rest) for name, (values, *rest) in figures.items()
    }


def by_age(
    valuation: Valuation, rates: Rates, people: Array, coming: Array, going: Array, enough: Array
) -> Figures:
    """The ages of Tables 3, 4, 7 and 8, and the life table of Table 6. `enough` immigrants replace."""
    enough = np.nan_to_num(quotient(coming, coming.sum(_CELLS, keepdims=True))) * enough
    current = adjusted(valuation, rates, people, coming - going)
    replacing = adjusted(valuation, rates, people, enough - going)
    pooled, shares = people.sum(_UNITS, keepdims=True), current.theory.rates.sex_share

    def structure(of: Valuation) -> Array:
        years = of.person_years()
        return years / years.sum(_CELLS, keepdims=True)

    closed = valuation.of_people(people) * structure(valuation)
    size = current.of_people(pooled)
    women = (people[..., :1, :] * valuation.value).sum(_UNITS, keepdims=True)
    contribution = valuation.persons_per_birth * women
    expectancy = quotient(current.person_years().sum(AGE, keepdims=True) * shares[..., :1, :], shares)
    survival, reproduction = current.theory.rates.survival[..., :-1], current.theory.shortfall
    cells, migrating = ("sex", "age"), "adjusted for migration"
    under = "stationary population under the life table adjusted for"
    at_replacement = f"share of the {under} replacement immigration"
    return {
        "contribution": (("age",), contribution, "persons", "what the women of an age add to the equivalent"),
        "population": (cells, closed, "persons", "stationary population at replacement fertility, closed"),
        "ratio_to_current": (cells, quotient(closed, pooled), "1", "stationary per current population"),
        "adjusted_survival_ratio": (cells, survival, "1", f"survival ratio into the age group, {migrating}"),
        "adjusted_life_expectancy": (("sex",), expectancy, "year", f"life expectancy at birth, {migrating}"),
        "adjusted_net_reproduction_rate": ((), reproduction, "1", f"net reproduction rate, {migrating}"),
        "adjusted_size": ((), size, "persons", f"equivalent under the life table {migrating}"),
        "adjusted_population": (cells, size * structure(current), "persons", f"{under} migration"),
        "replacement_age_structure": (cells, structure(replacing), "1", at_replacement),
    }
