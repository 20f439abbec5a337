"""Tables of migrants and their levels, as schedules."""

from dataclasses import dataclass
from math import prod

import numpy as np

from popstep._errors import InputError
from popstep.demography.model_schedules import model_migration
from popstep.model import AGE, GROUP, REGION, SEX, TIME, Array, Field, Schedule, combine, limits
from popstep.scenario.inputs.age_definitions import completed_to_reached
from popstep.scenario.inputs.fields import InputFields, ratio
from popstep.scenario.keys import schema
from popstep.scenario.stored.carried import taken_over

_MIXED = 0.02
"""A table has mixed signs if this share of its migrants go against the rest."""


@dataclass(frozen=True)
class Flow:
    """One table of migrants. It is worked out year by year, so that every step brings the same people."""

    key: str
    inputs: InputFields
    population: Field

    @property
    def section(self) -> schema.TableSource:
        return self.inputs.settings.sections[self.key]

    @property
    def direction(self) -> str:
        """The section that the table is in, whether as a stream or not."""
        return self.key.partition(".")[0]

    @property
    def measure(self) -> str:
        return getattr(self.section, "measure", "count")

    @property
    def everyone(self) -> bool:
        """Whether departures come from all groups. Streams of persons follow their section in this."""
        own, whole = (
            getattr(self.inputs.settings.sections[key], "leavers", None) for key in (self.key, self.direction)
        )
        fits = self.measure == "count" and "group" not in self.inputs.arrays[self.key].dims
        if own == "everyone" and not fits:
            raise InputError(
                f'{self.key}.leavers: "everyone" is for a table of persons that names no groups.'
            )
        return (own or whole) == "everyone" and fits and len(self.inputs.space.groups) > 1

    def schedules(self) -> list[Schedule]:
        """The table with its levels; then, where `total` is met by adding, the difference."""
        key, inputs = self.key, self.inputs
        table, total = inputs.yearly(key), f"{key}.total"
        by_region = self.measure != "count" or inputs.varies_by(total, "region")
        sized = self.measure != "count" or (by_region and total in inputs.arrays)
        if len(inputs.space.regions) > 1 and not sized and "region" not in inputs.arrays[key].dims:
            if self.section.file is not None or self.section.data is not None:
                raise InputError(f"{key}: the population has regions, so these persons need a region column.")
            inputs.sources.note(key, "The total is shared between the regions as the base population is.")
            table = combine(np.multiply, table, self.regional_shares(self.population))
            inputs.arrays[key] = inputs.years.array(table)
        if not inputs.wants(total):
            if f"{key}.scaled_to" in inputs.arrays:
                raise InputError(f"{key}.scaled_to: this goes with {total}. Set that, or remove this.")
            parts = [(table, inputs.yearly_level(f"{key}.scale", inputs.one))]
        elif self.measure in ("rate", "probability"):
            raise InputError(f"{key}.total: rates have no total. Use {key}.scale.")
        else:
            parts = self.meeting_total(table, by_region)
        for name in filter(inputs.wants, dict.fromkeys([f"{key}.factor", f"{self.direction}.factor"])):
            factor = inputs.yearly_level(name, inputs.one)
            parts = [(table, combine(np.multiply, level, factor)) for table, level in parts]
        if self.direction == "emigration" and self.measure == "count":
            parts = [(table, level.map(np.negative)) for table, level in parts]
        return [self.by_step(*part) for part in parts]

    def meeting_total(self, table: Field, by_region: bool) -> list[tuple[Field, Field]]:
        key, inputs = self.key, self.inputs
        total, scaled_to = f"{key}.total", f"{key}.scaled_to"
        own, adds = inputs.measures.total(table, by_region), getattr(self.section, "adjust", None) == "add"
        if self.measure != "count" and (adds or scaled_to in inputs.arrays):
            named = 'adjust: "add"' if adds else "scaled_to: this"
            raise InputError(f"{key}.{named} is for persons, not for migrants per birth.")
        if not adds and scaled_to not in inputs.arrays and self.adds_deviations(table):
            # The result keeps the median, so that it parts the drawn total in the same way again.
            inputs.arrays[scaled_to] = inputs.arrays.get(total, inputs.years.array(own))
            inputs.sources.note(key, "Random deviations are added on the Rogers-Castro standard profile.")
        wanted = inputs.yearly_level(total, own)
        if not adds and scaled_to not in inputs.arrays:
            return [(table, self.factor(table, own, wanted, by_region))]
        kept = own if adds else inputs.yearly(scaled_to)
        level = inputs.one if adds else self.factor(table, own, kept, by_region)
        return [(table, level), (self.profile(by_region), combine(np.subtract, wanted, kept))]

    def adds_deviations(self, table: Field) -> bool:
        """Whether a random total needs a migrant age profile, as the table cannot stand for one."""
        path = self.inputs.undrawn.get(f"{self.key}.total")
        if path is None or self.direction != "net_migration" or self.measure != "count":
            return False
        if self.section.file is None and self.section.data is None:
            return False
        by_year = table.values.reshape(*table.values.shape[:REGION], -1)
        of_one_sign = (by_year > 0).any(-1) != (by_year < 0).any(-1)
        return bool(path.bounds) or path.keys.kind == "walk" or not of_one_sign.all()

    def factor(self, table: Field, own: Field, wanted: Field, by_region: bool) -> Field:
        """What takes the table from its `own` total to the one `wanted`."""
        key, inputs = self.key, self.inputs
        remedy = f'{key}.adjust = "add" keeps the table, and adds the difference on a migrant age profile.'
        is_net = self.direction == "net_migration" and self.measure == "count"
        level = ratio(f"{key}.total", wanted, own, remedy if is_net else "")
        if is_net:
            gross = inputs.measures.total(table.map(np.abs), by_region)
            mixed = combine(lambda net, both: abs(net) < (1 - 2 * _MIXED) * both, own, gross)
            factors = combine(lambda factor, applies: np.where(applies, factor, 1), level, mixed).values
            worst = factors.min() if factors.min() < 0 else factors.flat[np.argmax(abs(factors - 1))]
            if abs(worst - 1) > 0.01:
                flipped = ", so that those who left now arrive, and the reverse" if worst < 0 else ""
                inputs.sources.doubt(
                    f"{key}.total",
                    f"the table has both arrivals and departures, and the total multiplies both "
                    f"by {worst:.4g}{flipped}. {remedy}",
                )
        return level

    def profile(self, by_region: bool) -> Field:
        """One migrant: at model ages, of each sex alike, and in each region as the base population is."""
        space = self.inputs.space
        by_age = np.add.reduceat(model_migration(int(space.ages[-1])), space.ages)
        if self.inputs.settings.run.timing.by_cohort:
            by_age = completed_to_reached(by_age, counts=True)
        one = np.tile(by_age / len(space.sexes), (len(space.sexes), 1))
        if by_region:
            return self.inputs.one.map(lambda share: share * one)
        first = taken_over(self.inputs, "regional_shares")
        shares = self.regional_shares(self.population if first is None else space.field(first))
        return shares.map(lambda share: share * one)

    def regional_shares(self, population: Field) -> Field:
        def shares(people: Array) -> Array:
            nobody = np.full((self.inputs.space.cells[0], 1, 1, 1), 1e-300)
            sizes = people.sum((GROUP, SEX, AGE), keepdims=True) + nobody
            return sizes / sizes.sum(REGION, keepdims=True)

        return population.map(shares)

    def by_step(self, table: Field, level: Field) -> Schedule:
        """The mean of level times table. They stay apart unless both change within steps."""
        step = self.inputs.space.step
        if all((field.starts % step).any() for field in (table, level)):
            members = prod(np.broadcast_shapes(table.values.shape[:TIME], level.values.shape[:TIME]))
            size = members * prod(table.values.shape[REGION:]) * len(np.union1d(table.starts, level.starts))
            limits.refuse_many(size, self.key, "values, by member and year,")
            table, level = combine(np.multiply, table, level), self.inputs.one
        return Schedule(table.step_means(step), level.step_means(step), self.key, self.everyone)
