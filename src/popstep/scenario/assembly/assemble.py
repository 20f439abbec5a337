"""Tables and levels on the run's grid, put together as the numerical model."""

import re
from dataclasses import dataclass, replace

import numpy as np

from popstep._errors import InputError
from popstep.model import AGE, GROUP, REGION, SEX, Field, Model, Mortality, Parents, Schedule, combine
from popstep.model.field import stack
from popstep.scenario.assembly.fertility import at_mean_age
from popstep.scenario.assembly.groups import births_of
from popstep.scenario.assembly.indicators import indicators_of
from popstep.scenario.assembly.migration import Flow
from popstep.scenario.assembly.mortality import first_year, mortality_of
from popstep.scenario.assembly.moves import moves_of, refuse_shares_above_one
from popstep.scenario.assembly.origins import with_origins
from popstep.scenario.assembly.stay import with_stay
from popstep.scenario.inputs.age_definitions import completed_to_reached
from popstep.scenario.inputs.fields import InputFields, ratio
from popstep.scenario.keys import schema
from popstep.scenario.stored.carried import taken_over
from popstep.tables import STAY

_MORTALITY, _SEX_RATIO = r"(random\.)?mortality(\..*)?", r"fertility\.sex_ratio_at_birth"


@dataclass
class Assembly(InputFields):
    def with_group_factors(self, name: str, level: Field) -> Field:
        keys = [f"groups.{group}.{name}" for group in self.space.groups]
        if not any(map(self.wants, keys)):
            return level
        factors = [self.one if self.by_stay(key) else self.level(key, self.one) for key in keys]
        return combine(np.multiply, level, stack(factors, GROUP))

    def by_stay(self, key: str) -> bool:
        return key in self.arrays and STAY in self.arrays[key].dims and STAY not in self.space.ensemble

    def model(self) -> Model:
        """Each part names the keys that it reads."""
        settings, space, part = self.settings, self.space, self.part
        sex_share = part("sex share", _SEX_RATIO, Assembly.births_by_sex)
        part("mean age", r"fertility(\.mean_age)?", at_mean_age)
        mortality = part("mortality", _MORTALITY, mortality_of, sex_share)
        births = part("births", r"fertility(\.(tfr|nrr|scale))?", Assembly.births_level, mortality, sex_share)
        table, factors, by_group = part(
            "fertility", r"fertility|groups\..*\.fertility_factor", Assembly.fertility
        )
        level = births if factors is None else combine(np.multiply, births, factors)
        births_to, parents = part("children", r"groups\.(endogamy|.*\.births_to\..*)", births_of)
        stable = "" if "population" in self.arrays else f"|{_MORTALITY}|{_SEX_RATIO}"
        population = part(
            "population", rf"population(\..*)?{stable}", Assembly.population, by_group, births_to, parents
        )
        flows: dict[str, list[Schedule]] = {"count": [], "rate": [], "probability": [], "per_birth": []}
        for key in settings.sections:
            if key.startswith(schema.MIGRATIONS) and key in self.arrays:
                own = rf"{re.escape(key)}(\.\w+)?|{key.partition('.')[0]}\.factor"
                measure, schedules = part(key, own, Assembly.flow, key, population)
                flows[measure] += schedules
        if len(flows["per_birth"]) > 1:
            raise InputError("net_migration: only one stream can be per birth.")
        births_before = taken_over(self, "cohort_births") if flows["per_birth"] else None
        moves, move_shares = part("moves", r"moves(\.scale)?|groups\..*\.moves_to\..*", moves_of)
        model = Model(
            space=space,
            continuous=self.measures.continuous,
            substeps=settings.run.substeps if self.measures.continuous else 1,
            timing=settings.run.timing,
            population=population,
            mortality=part(
                "deaths", r"groups\..*\.mortality_factor", Assembly.with_mortality_factors, mortality
            ),
            fertility=Schedule(table, level),
            sex_share=sex_share,
            births_to=births_to,
            parents=parents,
            counts=tuple(flows["count"]),
            emigration_rates=tuple(flows["rate"]),
            emigration_shares=tuple(flows["probability"]),
            per_birth=next(iter(flows["per_birth"]), None),
            moves=moves,
            move_shares=move_shares,
            indicators=part("indicators", r"(profiles|output)\..*", indicators_of, mortality, sex_share),
            flows_by_age=settings.output.flows_by_age,
            births_before=None if births_before is None else space.field(births_before),
        )
        if self.undrawn:
            raise InputError(f"random.{min(self.undrawn)}: this is not a level that the scenario uses.")
        model = with_stay(model, self, self.fertility_after)
        refuse_shares_above_one(model.stepped)
        return model

    def births_by_sex(self) -> Field:
        return self.sex_share(self.level("fertility.sex_ratio_at_birth", self.one))

    def births_level(self, mortality: Mortality, sex_share: Field) -> Field:
        settings, table = self.settings, self.table("fertility")
        if self.wants("fertility.nrr"):
            by_age_reached = settings.run.timing.by_cohort and not settings.fertility.nrr_of_age_groups
            own = self.measures.net_reproduction(table, mortality, sex_share, by_age_reached)
            return self.rescaled("fertility.nrr", own)
        if self.wants("fertility.tfr"):
            return self.rescaled("fertility.tfr", self.measures.total_fertility(table))
        return self.level("fertility.scale", self.one)

    def fertility(self) -> tuple[Field, Field | None, Field]:
        """The table, the groups' factors if there are any, and the first year's table with them."""
        factors, table = self.with_group_factors("fertility_factor", self.one), self.fertility_after(np.inf)
        by_group = combine(np.multiply, table.first(), factors.first())
        return table, None if factors is self.one else factors, by_group

    def with_mortality_factors(self, mortality: Mortality) -> Mortality:
        return replace(mortality, level=self.with_group_factors("mortality_factor", mortality.level))

    def flow(self, key: str, population: Field) -> tuple[str, list[Schedule]]:
        flow = Flow(key, self, population)
        return flow.measure, flow.schedules()

    def fertility_after(self, stay: float) -> Field:
        """The table of fertility, with the factor of immigrants who came `stay` years ago."""
        space, table = self.space, self.table("fertility")
        if not self.by_stay(key := f"groups.{space.groups[space.host]}.fertility_factor"):
            return table
        factor = self.yearly(key, stay)
        if self.settings.run.timing.by_cohort and factor.values.shape[AGE] > 1:
            factor = factor.map(lambda values: completed_to_reached(values, counts=False))
        factors = [factor if group == space.host else self.one for group in range(len(space.groups))]
        return combine(np.multiply, table, stack(factors, GROUP))

    def sex_share(self, boys_per_girl: Field) -> Field:
        sexes = len(self.space.sexes)
        return boys_per_girl.map(lambda b: np.concatenate([1 / (1 + b), b / (1 + b)][:sexes], SEX))

    def stable_population(self) -> Field:
        """Of the first year's life table, all in the first group."""
        space, share = self.space, self.sex_share(self.yearly("fertility.sex_ratio_at_birth").first())
        mortality = first_year(self, share)
        years = self.measures.person_years(*mortality.picked(*[field.values for field in mortality.fields]))
        years = years.reshape(*years.shape[:-1], len(space.ages), -1).sum(-1)
        stable = share.values * years * np.exp(-(self.settings.population.growth_rate or 0) * space.ages)
        return Field(stable * (np.arange(len(space.groups)) == 0)[:, None, None], self.one.starts)

    def population(self, fertility: Field, births_to: Field, parents: Parents | None) -> Field:
        """The base population. The other arguments serve the estimate of descendants."""
        space, total = self.space, self.arrays.pop("population.total", None)
        given = people = self.table("population") if "population" in self.arrays else self.stable_population()
        if total is not None:
            axes = (GROUP, SEX, AGE) if "region" in total.dims else (REGION, GROUP, SEX, AGE)
            own = people.map(lambda values: values.sum(axes, keepdims=True))
            people = combine(np.multiply, people, ratio("population.total", space.field(total), own))
        people = with_origins(self, people, fertility, births_to, parents)
        if people is not given:
            array, labels = space.array(people), space.labels()
            lone = [dim for dim in ("region", "group", "sex") if dim in labels and dim not in array.dims]
            self.arrays["population"] = array.expand_dims({dim: labels[dim] for dim in lone}).copy()
        return people
