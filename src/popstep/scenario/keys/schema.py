"""The keys of a scenario, their types and their defaults."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from popstep.model import limits
from popstep.model.timings import TIMINGS, Timing

Level = Any
"""A number, a path of years, a file or a DataArray: `levels.py` validates it."""

Year = Annotated[int, Field(ge=-10_000, le=1_000_000)]
Age = Annotated[int, Field(ge=0, le=limits.MAX_AGE)]
InfantRule = Literal["andreev_kingkade", "coale_demeny"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Run(Section):
    start: Year
    until: Any = "converged"
    step: Annotated[int, Field(ge=1, le=limits.MAX_STEP)] | None = None
    scheme: Literal["leslie", "mckendrick"] = "leslie"
    substeps: Annotated[int, Field(ge=1, le=limits.MAX_SUBSTEPS)] = 4
    migration_timing: Literal[*TIMINGS] = "even"  # type: ignore[valid-type]
    tolerance: Annotated[float, Field(ge=1e-13, lt=1)] = 1e-9
    max_years: Annotated[int, Field(ge=1, le=limits.MAX_YEARS)] = 20_000
    sexes: list[Literal["female", "male"]] | None = None
    dimensions: list[str] = []

    @property
    def timing(self) -> Timing:
        return TIMINGS[self.migration_timing]

    @field_validator("until")
    @classmethod
    def _year_or_converged(cls, value: object) -> object:
        if value != "converged" and type(value) is not int:
            raise ValueError('should be a year or "converged"')
        return value

    @field_validator("sexes")
    @classmethod
    def _has_women(cls, value: list[str] | None) -> list[str] | None:
        if value is not None and "female" not in value:
            raise ValueError('should be ["female"] or ["female", "male"]: births need women')
        return value and sorted(set(value))


class TableSource(Section):
    file: Any = None
    data: Any = None
    select: dict[str, Any] = {}
    unit: Annotated[float, Field(gt=0)] | None = None
    sheet: Any = None
    range: Any = None
    header_rows: Annotated[int, Field(ge=0, le=100)] | None = None
    columns: dict[str, str | list[str]] = {}
    labels: dict[str, dict[str, str]] = {}
    unknown_age: Literal["omit", "spread"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    interpolate: bool = False
    age_definition: Literal["completed", "reached", "at_start"] | None = None
    dated: Literal["start", "end"] | None = None

    @property
    def reading(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in READING_KEYS}

    @field_validator("range")
    @classmethod
    def _cells(cls, value: object) -> object:
        by_sex = value if isinstance(value, dict) and set(value) <= {"female", "male"} else {}
        for one in by_sex.values() or [value]:
            if not one or not all(
                isinstance(text, str) for text in (one if isinstance(one, list) else [one])
            ):
                raise ValueError(
                    'should be cells, as "B7:E110", a list of such, or { female = ..., male = ... }'
                )
        return value

    @field_validator("columns")
    @classmethod
    def _one_column_a_part(cls, value: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
        if any(isinstance(names, list) for part, names in value.items() if part not in ("ignore", "sum")):
            raise ValueError("should name one column for each part; only ignore and sum take a list")
        return value

    @field_validator("file", "sheet")
    @classmethod
    def _one_or_one_per_sex(cls, value: object) -> object:
        by_sex = value if isinstance(value, dict) and set(value) <= {"female", "male"} else {}
        if not all(isinstance(path, str) for path in by_sex.values() or [value]):
            raise ValueError('should be a name in quotes, or { female = "...", male = "..." }')
        return value


READING_KEYS = tuple(name for name in TableSource.model_fields if name not in ("file", "data", "interpolate"))
"""Those that say how to read a table."""


class ForeignBorn(TableSource):
    measure: Literal["count", "share"] = "count"


class Population(TableSource):
    total: Level = None
    foreign_born: Level = None
    descendants: Literal["estimate"] | None = None
    growth_rate: Annotated[float, Field(ge=-0.1, le=0.1)] | None = None
    open_age: Annotated[int, Field(ge=1, le=limits.MAX_AGE)] | None = None


class Trend(Section):
    """The fit whose forecast a stored table is."""

    name: str
    until: Year
    infant_rule: InfantRule | None = None


class Mortality(TableSource):
    measure: Literal["mx", "qx", "lx", "Lx", "Sx"] | None = None
    infant_rule: InfantRule | None = None
    e0: Level = None
    improvement: Level = None
    fit: Any = None
    k_shift: Level = None
    b: Level = None
    improvement_until: Year | None = None
    improved_from: Year | None = Field(None, alias="_improved_from")
    """In a stored result: the year of the table, which a continued run must not take for its own start."""
    stored_model: bool = Field(False, alias="_model_tables")
    """In a stored result: the table is only the first of the model tables that `e0` picks from."""
    trend: Trend | None = Field(None, alias="_trend")

    @property
    def along_model(self) -> bool:
        return isinstance(self.improvement, str) and self.improvement == "model"

    @property
    def from_model(self) -> bool:
        return self.stored_model or (self.file is None and self.data is None and self.fit is None)


class Fertility(TableSource):
    sex_ratio_at_birth: Level = 1.05
    tfr: Level = None
    nrr: Level = None
    scale: Level = None
    mean_age: Level = None
    nrr_of_age_groups: bool | None = Field(None, alias="_nrr_of_age_groups")
    """In a result of format 2: `nrr` weighs the rates by age groups, even where they are those of cohorts."""


class Stream(TableSource):
    total: Level = None
    scale: Level = None
    factor: Level = None
    ages: Annotated[list[Age], Field(min_length=2, max_length=2)] | None = None
    graduation: Literal["smooth", "flat"] = "smooth"
    leavers: Literal["immigrants_first", "everyone"] | None = None


class ImmigrationStream(Stream):
    measure: Literal["count"] = "count"


class EmigrationStream(Stream):
    measure: Literal["count", "rate", "probability"] = "count"


class NetStream(Stream):
    measure: Literal["count", "per_birth"] = "count"
    adjust: Literal["scale", "add"] = "scale"
    scaled_to: Level = None


class Immigration(ImmigrationStream):
    streams: dict[str, ImmigrationStream] = {}


class Emigration(EmigrationStream):
    streams: dict[str, EmigrationStream] = {}


class NetMigration(NetStream):
    streams: dict[str, NetStream] = {}


class Moves(TableSource):
    measure: Literal["rate", "probability"] = "rate"
    scale: Level = None


class Profile(TableSource):
    scale: Level = None
    ages: Any = None

    @field_validator("ages")
    @classmethod
    def _band_or_two_ages(cls, value: object) -> object:
        if isinstance(value, list) and len(value) == 2 and all(type(age) is int for age in value):
            if not 0 <= value[0] < value[1]:
                raise ValueError("the first age should be from 0 up, and below the second")
        elif value not in (None, "young", "working", "old"):
            raise ValueError('should be "young", "working", "old", or two whole ages such as [6, 11]')
        return value

    @property
    def band(self) -> str | None:
        """The part of `output.working_ages` that counts. Two ages are instead cut out of the table."""
        return self.ages if isinstance(self.ages, str) else None


class Group(Section):
    fertility_factor: Level = None
    mortality_factor: Level = None
    moves_to: dict[str, Level] = {}
    births_to: dict[str, Level] = {}


class Groups(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Group]

    generations: Annotated[int, Field(ge=0, le=limits.MAX_GENERATIONS)] = 2
    later_generations: Literal["native", "separate"] = "native"
    by_origin: bool = True
    names: Annotated[list[str], Field(min_length=1, max_length=limits.MAX_GROUPS)] | None = None
    foreign_born: list[str] | None = None
    parents: Literal["mother", "either", "both"] = "mother"
    endogamy: Level = None

    @property
    def labels(self) -> tuple[str, ...]:
        if not self.by_origin:
            return ("all",)
        descendants = [f"descendant_{n}" for n in range(1, self.generations + 1)]
        later = ["descendant_later"] if self.later_generations == "separate" else []
        return tuple(self.names or ("native", "immigrant", *descendants, *later))

    @property
    def own(self) -> dict[str, Group]:
        """The groups that have settings of their own."""
        return self.__pydantic_extra__


class Output(Section):
    keep: Literal["population", "indicators", "final"] = "population"
    working_ages: Level = [20, 65]
    indicators: list[Literal["median_age", "prospective_old_age_dependency_ratio"]] = []
    flows_by_age: bool = False

    @field_validator("working_ages")
    @classmethod
    def _rising(cls, value: object) -> object:
        if isinstance(value, list) and len(value) == 2 and all(type(age) is int for age in value):
            if value[0] >= value[1]:
                raise ValueError("the first age should be below the second")
            if value[0] < 0 or value[1] > limits.MAX_AGE:
                raise ValueError(f"should be from 0 to the limit of {limits.MAX_AGE}")
        return value

    @property
    def plain_ages(self) -> bool:
        """Whether the working ages are two whole numbers, and no levels."""
        ages = self.working_ages
        return isinstance(ages, list) and len(ages) == 2 and all(type(age) is int for age in ages)


class RandomPath(Section):
    kind: Literal["autoregressive", "walk"] | None = None
    sd: Annotated[float, Field(ge=0)] | None = None
    autocorrelation: float | Literal["implied"] | None = None
    drift: float | None = None
    drift_sd: Annotated[float, Field(ge=0)] | None = None
    lower: Level = None
    upper: Level = None
    coverage: Annotated[float, Field(ge=0.01, lt=1)] | None = None
    correlation: dict[str, Annotated[float, Field(ge=-1, le=1)]] = {}

    @field_validator("autocorrelation", mode="before")
    @classmethod
    def _number_or_implied(cls, value: object) -> object:
        if value != "implied" and not (
            isinstance(value, int | float) and value is not True and -1 < value <= 1
        ):
            raise ValueError('should be above -1 and at most 1; or, with bounds, "implied"')
        return value

    @model_validator(mode="before")
    @classmethod
    def _a_drift_makes_a_walk(cls, keys: object) -> object:
        return (
            {"kind": "walk", **keys} if isinstance(keys, dict) and {"drift", "drift_sd"} & set(keys) else keys
        )

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        given = self.model_fields_set
        if given & {"lower", "upper", "coverage"}:
            if not given >= {"lower", "upper"}:
                raise ValueError("bounds need both lower and upper")
            if stray := given & {"sd", "drift", "drift_sd"} or given & {"kind"}:
                raise ValueError(f"give either bounds or {min(stray)}")
        elif self.autocorrelation == "implied":
            raise ValueError('the autocorrelation "implied" needs lower and upper')
        elif self.kind != "walk" and (self.autocorrelation == 1 or given & {"drift", "drift_sd"}):
            raise ValueError('a drift, or an autocorrelation of 1 without bounds, needs kind = "walk"')
        return self


class Random(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, RandomPath]

    draws: Annotated[int, Field(ge=1, le=limits.MAX_MEMBERS)]
    seed: Annotated[int, Field(ge=0)] = 0
    until: Year | None = None

    @property
    def paths(self) -> dict[str, RandomPath]:
        return self.__pydantic_extra__


class EarlierRun(Section):
    """The run that a scenario was taken from, if any."""

    start: int | None = None
    until: int | None = None
    notes: list[str] = []
    files: str = ""
    drawn: list[str] = []
    drawn_until: int | None = None
    at_the_end: dict[str, Any] = {}
    """What a run that goes on from it takes over: see `carried.py`."""


class Settings(Section):
    title: str = "Scenario"
    run: Run
    population: Population
    mortality: Mortality
    fertility: Fertility
    immigration: Immigration | None = None
    emigration: Emigration | None = None
    net_migration: NetMigration | None = None
    moves: Moves | None = None
    groups: Groups = Field(default_factory=lambda: Groups.model_validate({}))
    profiles: dict[str, Profile] = {}
    ratios: dict[str, Annotated[list[str], Field(min_length=2, max_length=2)]] = {}
    output: Output = Field(default_factory=Output)
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    random: Random | None = None
    past: dict[str, Level] = {}
    earlier: EarlierRun = Field(default_factory=EarlierRun, alias="_earlier")
    carried: dict[str, dict[str, Any]] = Field({}, alias="_carried")
    """Inputs that no key gives, and that a result hands on: see `carried.py` and `trend.py`."""
    ends: dict[str, Year] = Field({}, alias="_ends")
    """See `ends.py`."""
    added: list[str] = Field([], alias="_added")
    """The streams, profiles, ratios and groups that changes have added: see `names.py`."""
    displaced: list[list[str]] = Field([], alias="_displaced")
    """Keys that changes have put in the place of others: the new, the old, and the old one's value."""

    @cached_property
    def sections(self) -> dict[str, TableSource]:
        """Every section that holds a table or its levels, by its dotted key."""
        found: dict[str, TableSource] = {}
        for key in TABLES:
            if section := getattr(self, key):
                streams = vars(section).get("streams", {})
                found |= {key: section} | {f"{key}.streams.{name}": one for name, one in streams.items()}
        return found | {f"profiles.{name}": profile for name, profile in self.profiles.items()}


MIGRATIONS = ("immigration", "emigration", "net_migration")
TABLES = ("population", "mortality", "fertility", *MIGRATIONS, "moves")
LEVELS = (
    "total", "scaled_to", "scale", "factor", "e0", "tfr", "nrr", "mean_age", "improvement", "k_shift", "b",
    "foreign_born", "sex_ratio_at_birth", "fertility_factor", "mortality_factor",
)  # fmt: skip
