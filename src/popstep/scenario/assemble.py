"""Tables and levels on the run's grid, put together as the numerical model."""

from dataclasses import dataclass, replace

import numpy as np

from popstep._errors import InputError, suggest
from popstep.model import AGE, GROUP, REGION, SEX, Field, Model, Mortality, Moves, Schedule, combine, limits
from popstep.model.field import stack
from popstep.scenario import schema
from popstep.scenario.expectancy import model_tables, proportional_hazards
from popstep.scenario.inputs import Inputs, ratio
from popstep.scenario.migration import Flow


@dataclass
class Assembly(Inputs):
    def with_group_factors(self, name: str, level: Field) -> Field:
        keys = [f"groups.{group}.{name}" for group in self.space.groups]
        if not any(map(self.wants, keys)):
            return level
        return combine(np.multiply, level, stack([self.level(key, self.one) for key in keys], GROUP))

    def model(self) -> Model:
        settings, space = self.settings, self.space
        sex_share = self.sex_share(self.level("fertility.sex_ratio_at_birth", self.one))
        mortality, fertility = self.mortality(sex_share), self.table("fertility")
        if self.wants("fertility.nrr"):
            births = self.rescaled(
                "fertility.nrr", self.measures.net_reproduction(fertility, mortality, sex_share)
            )
        elif self.wants("fertility.tfr"):
            births = self.rescaled("fertility.tfr", self.measures.total_fertility(fertility))
        else:
            births = self.level("fertility.scale", self.one)
        population = self.population()
        flows: dict[str, list[Schedule]] = {"count": [], "rate": [], "per_birth": []}
        for flow in (Flow(key, self, population) for key in schema.MIGRATIONS if key in self.arrays):
            flows[flow.measure] += flow.schedules()
        model = Model(
            space=space,
            continuous=self.measures.continuous,
            substeps=settings.run.substeps if self.measures.continuous else 1,
            timing=settings.run.migration_timing,
            population=population,
            mortality=replace(mortality, level=self.with_group_factors("mortality_factor", mortality.level)),
            fertility=Schedule(fertility, self.with_group_factors("fertility_factor", births)),
            sex_share=sex_share,
            child_group=self.child_group(),
            counts=tuple(flows["count"]),
            emigration_rate=next(iter(flows["rate"]), None),
            per_birth=next(iter(flows["per_birth"]), None),
            moves=self.moves(),
            working_ages=(settings.output.working_ages[0], settings.output.working_ages[1]),
        )
        if self.undrawn:
            raise InputError(f"random.{min(self.undrawn)}: this is not a level that the scenario uses.")
        return model

    def sex_share(self, boys_per_girl: Field) -> Field:
        sexes = len(self.space.sexes)
        return boys_per_girl.map(lambda b: np.concatenate([1 / (1 + b), b / (1 + b)][:sexes], SEX))

    def mortality(self, sex_share: Field) -> Mortality:
        table = self.yearly("mortality").step_means(self.space.step, geometric=True)
        plain = Mortality(table, self.one, self.measures.continuous)
        if not self.wants("mortality.e0"):
            return plain
        own = self.one if "mortality.e0" in self.arrays else self.measures.life_expectancy(plain, sex_share)
        return self.meeting(table, self.level("mortality.e0", own), sex_share)

    def meeting(self, table: Field, e0: Field, sex_share: Field) -> Mortality:
        """The member of the scenario's family of tables that has the life expectancy `e0`."""
        if self.settings.mortality.from_model:
            return model_tables(self.measures, e0, sex_share, self.settings.mortality.infant_rule)
        return proportional_hazards(self.measures, table, e0, sex_share)

    def stable_population(self) -> Field:
        """Of the first year's life table, all in the first group."""

        def first(key: str) -> Field:
            return self.yearly(key).first()

        space, share = self.space, self.sex_share(first("fertility.sex_ratio_at_birth"))
        mortality = Mortality(first("mortality"), self.one, self.measures.continuous)
        if "mortality.e0" in self.arrays:
            mortality = self.meeting(mortality.table, first("mortality.e0"), share)
        years = self.measures.person_years(*mortality.picked(*[field.values for field in mortality.fields]))
        years = years.reshape(*years.shape[:-1], len(space.ages), -1).sum(-1)
        stable = share.values * years * np.exp(-(self.settings.population.growth_rate or 0) * space.ages)
        return Field(stable * (np.arange(len(space.groups)) == 0)[:, None, None], self.one.starts)

    def population(self) -> Field:
        space, total = self.space, self.arrays.pop("population.total", None)
        people = self.table("population") if "population" in self.arrays else self.stable_population()
        if total is not None:
            axes = (GROUP, SEX, AGE) if "region" in total.dims else (REGION, GROUP, SEX, AGE)
            own = people.map(lambda values: values.sum(axes, keepdims=True))
            people = combine(np.multiply, people, ratio("population.total", space.field(total), own))
            array, labels = space.array(people), space.labels()
            lone = [dim for dim in ("region", "group", "sex") if dim in labels and dim not in array.dims]
            self.arrays["population"] = array.expand_dims({dim: labels[dim] for dim in lone}).copy()
        return people

    def child_group(self) -> np.ndarray:
        groups = self.space.groups
        last = len(groups) - 1 if groups[-1] == "descendant_later" else 0
        children = [0, *range(2, len(groups)), last][: len(groups)]
        matrix = np.eye(len(groups))[children]
        for name, group in self.settings.groups.own.items():
            if sum(group.births_to.values()) > 1 + 1e-12:
                raise InputError(f"groups.{name}.births_to: the shares add up to more than 1.")
            row = matrix[groups.index(name)]
            row *= max(0, 1 - sum(group.births_to.values()))
            for target, share in group.births_to.items():
                row[self.group_index(f"groups.{name}.births_to", target)] += share
        return matrix

    def group_index(self, key: str, name: str) -> int:
        if name not in self.space.groups:
            raise InputError(f"{key}: the run has no group '{name}'. {suggest(name, self.space.groups)}")
        return self.space.groups.index(name)

    def moves(self) -> Moves | None:
        pairs, tables, levels = [], [], []
        if "moves" in self.arrays:
            ends = [map(str, self.arrays["moves"][end].values) for end in ("origin", "destination")]
            pairs = list(zip(*ends, strict=True))
            scale = self.level("moves.scale", self.one)
            if scale.values.shape[REGION] > 1:
                raise InputError("moves.scale: this level cannot vary by region.")
            tables, levels = [self.table("moves")], [scale]
        between_groups = [
            (name, to) for name, group in self.settings.groups.own.items() for to in group.moves_to
        ]
        if between_groups and levels:
            levels = [levels[0].map(lambda values: values.repeat(len(pairs), REGION))]
        for name, target in between_groups:
            self.group_index(f"groups.{name}.moves_to", target)
            pairs.append((name, target))
            tables.append(self.one)
            levels.append(self.level(f"groups.{name}.moves_to.{target}", self.one))
            if levels[-1].values.shape[REGION] > 1:
                raise InputError(f"groups.{name}.moves_to.{target}: this level cannot vary by region.")
        if not pairs:
            return None
        hazard = Schedule(stack(tables, REGION), stack(levels, REGION))
        peaks = hazard.table.map(lambda values: values.max((GROUP, SEX, AGE), keepdims=True))
        highest = combine(np.multiply, peaks, hazard.level).values.max()
        limits.refuse_above(highest, limits.MAX_MOVE_HAZARD, "moves", "as a yearly hazard")
        origin, destination, pair = np.concatenate([self.edges(i, *ends) for i, ends in enumerate(pairs)], 1)
        return Moves(origin, destination, pair, hazard)

    def edges(self, pair: int, origin: str, destination: str) -> np.ndarray:
        """A move between regions holds for every group; a move between groups, in every region."""
        regions, groups = self.space.regions, self.space.groups
        if origin == destination:
            raise InputError(f"moves: '{origin}' is both the origin and the destination of a row.")
        units = np.arange(self.space.cells[0] * len(groups)).reshape(-1, len(groups))
        for names, by_name in ((regions, units), (groups, units.T)):
            if origin in names and destination in names:
                ends = by_name[[names.index(origin), names.index(destination)]]
                return np.vstack([ends, np.full(ends.shape[1], pair)])
        for name in (origin, destination):
            if name not in regions + groups:
                raise InputError(
                    f"moves: '{name}' is no region or group of the run. {suggest(name, regions + groups)}"
                )
        raise InputError(f"moves: {origin} to {destination} mixes a region with a group.")
