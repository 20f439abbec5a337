"""Tables and levels on the run's grid, put together as the numerical model."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.scenario import limits, schema
from popstep.scenario.factors import Measures, ratio
from popstep.scenario.field import AGE, GROUP, REGION, SEX, Field, Space, combine, stack
from popstep.scenario.model import Model, Moves, Schedule
from popstep.scenario.random_paths import random_path


@dataclass
class Assembly:
    """`inputs` gains what is made on the way: random paths, and the population as it is stepped."""

    settings: schema.Settings
    space: Space
    inputs: dict[str, xr.DataArray]

    def __post_init__(self) -> None:
        self.measures = Measures(self.space, self.settings.run.scheme == "mckendrick")
        self.one = self.space.constant(1)
        self.undrawn = set(self.settings.random.paths) if self.settings.random else set()

    def table(self, key: str) -> Field:
        return self.space.field(self.inputs[key])

    def wants(self, key: str) -> bool:
        return key in self.inputs or key in self.undrawn

    def level(self, key: str, default: Field) -> Field:
        """The level as given, else `default`; with its random path if it has one."""
        level = self.table(key) if key in self.inputs else default
        if key in self.undrawn:
            self.undrawn.remove(key)
            level = random_path(key, level, self.settings, self.space)
            self.inputs[key] = self.space.array(level)
        return level

    def rescaled(self, key: str, own: Field) -> Field:
        return ratio(key, self.level(key, own), own)

    def with_group_factors(self, name: str, level: Field) -> Field:
        keys = [f"groups.{group}.{name}" for group in self.space.groups]
        if not any(map(self.wants, keys)):
            return level
        return combine(np.multiply, level, stack([self.level(key, self.one) for key in keys], GROUP))

    def model(self) -> Model:
        settings, space = self.settings, self.space
        boys = self.level("fertility.sex_ratio_at_birth", self.one)
        sex_share = boys.map(lambda b: np.concatenate([1 / (1 + b), b / (1 + b)][: len(space.sexes)], SEX))
        mortality, fertility, hazards = self.table("mortality"), self.table("fertility"), self.one
        if self.wants("mortality.e0"):
            e0 = self.level("mortality.e0", self.measures.life_expectancy(mortality, self.one, sex_share))
            hazards = self.measures.hazard_factor(mortality, e0, sex_share)
        if self.wants("fertility.nrr"):
            own = self.measures.net_reproduction(fertility, mortality, hazards, sex_share)
            births = self.rescaled("fertility.nrr", own)
        elif self.wants("fertility.tfr"):
            births = self.rescaled("fertility.tfr", self.measures.total_fertility(fertility))
        else:
            births = self.level("fertility.scale", self.one)
        flows = {key: self.migration(key) for key in schema.MIGRATIONS if key in self.inputs}
        kinds = {key: getattr(getattr(settings, key), "measure", "count") for key in flows}
        model = Model(
            space=space,
            continuous=self.measures.continuous,
            substeps=settings.run.substeps if self.measures.continuous else 1,
            timing=settings.run.migration_timing,
            population=self.population(mortality, hazards, sex_share),
            mortality=Schedule(mortality, self.with_group_factors("mortality_factor", hazards)),
            fertility=Schedule(fertility, self.with_group_factors("fertility_factor", births)),
            sex_share=sex_share,
            child_group=self.child_group(),
            counts=tuple(flow for key, flow in flows.items() if kinds[key] == "count"),
            emigration_rate=flows["emigration"] if kinds.get("emigration") == "rate" else None,
            per_birth=flows["net_migration"] if kinds.get("net_migration") == "per_birth" else None,
            moves=self.moves(),
            working_ages=(settings.output.working_ages[0], settings.output.working_ages[1]),
        )
        if self.undrawn:
            raise InputError(f"random.{min(self.undrawn)}: this is not a level that the scenario uses.")
        return model

    def population(self, mortality: Field, hazards: Field, sex_share: Field) -> Field:
        space, total = self.space, self.inputs.pop("population.total", None)
        if "population" in self.inputs:
            people = self.table("population")
        else:
            table, factor, share = (f.values[..., :1, :, :, :, :] for f in (mortality, hazards, sex_share))
            years = self.measures.person_years(table, factor)
            years = years.reshape(*years.shape[:-1], len(space.ages), -1).sum(-1)
            stable = share * years * np.exp(-(self.settings.population.growth_rate or 0) * space.ages)
            natives = (np.arange(len(space.groups)) == 0)[:, None, None]
            people = Field(stable * natives, np.zeros(1, np.int64))
        if total is not None:
            axes = (GROUP, SEX, AGE) if "region" in total.dims else (REGION, GROUP, SEX, AGE)
            own = people.map(lambda values: values.sum(axes, keepdims=True))
            people = combine(np.multiply, people, ratio("population.total", space.field(total), own))
            array, labels = space.array(people), space.labels()
            lone = [dim for dim in ("region", "group", "sex") if dim in labels and dim not in array.dims]
            self.inputs["population"] = array.expand_dims({dim: labels[dim] for dim in lone}).copy()
        return people

    def migration(self, key: str) -> Schedule:
        table, total = self.table(key), self.inputs.get(f"{key}.total")
        measure = getattr(getattr(self.settings, key), "measure", "count")
        by_region = measure != "count" or (total is not None and "region" in total.dims)
        if self.space.regions and not by_region and "region" not in self.inputs[key].dims:
            raise InputError(f"{key}: the population has regions, so these persons need a region column.")
        if not self.wants(f"{key}.total"):
            level = self.level(f"{key}.scale", self.one)
        elif measure == "rate":
            raise InputError(f"{key}.total: rates have no total. Use {key}.scale.")
        else:
            level = self.rescaled(f"{key}.total", self.measures.total(table, by_region))
        return Schedule(
            table, level.map(np.negative) if key == "emigration" and measure == "count" else level
        )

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
        if "moves" in self.inputs:
            ends = [map(str, self.inputs["moves"][end].values) for end in ("origin", "destination")]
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
