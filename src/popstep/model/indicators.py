"""What a run measures beyond heads: working ages that move, weighted sums of the population, and ratios."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from popstep.model.field import Field, Schedule, fields_of

PROSPECTIVE = "prospective_old_age_dependency_ratio"
YEARS_LEFT = 15
"""Old age begins, for the prospective ratio, where this many years are still to be lived."""


@dataclass(frozen=True)
class Indicators:
    """All are measured on the population at the start of a year, with the values in force in that year."""

    working_ages: tuple[Field, Field]
    profiles: Mapping[str, Schedule] = field(default_factory=dict)
    bands: Mapping[str, str] = field(default_factory=dict)
    """The profiles that count only the "young", the "working" or the "old"."""
    ratios: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    median_age: bool = False
    old_age: Field | None = None
    """The age at which `YEARS_LEFT` remain."""

    @property
    def fields(self) -> list[Field]:
        return [*self.working_ages, *fields_of(self.profiles.values()), *filter(None, [self.old_age])]

    @property
    def fixed_ages(self) -> tuple[float, float] | None:
        """The working ages, if they are the same for every member, region and year."""
        first, end = (bound.values for bound in self.working_ages)
        if first.min() != first.max() or end.min() != end.max():
            return None
        low, high = (int(age) if age.is_integer() else age for age in (first.item(0), end.item(0)))
        return low, high

    @property
    def described(self) -> dict[str, tuple[str, str]]:
        """The units and long name of each variable that these add to a result."""
        found = {name: ("1", f"population weighted by the profile {name}") for name in self.profiles}
        found |= {name: ("1", f"{above} over {below}") for name, (above, below) in self.ratios.items()}
        if self.median_age:
            found["median_age"] = "year", "median age"
        if self.old_age:
            found[PROSPECTIVE] = "1", f"persons with under {YEARS_LEFT} years to live per younger adult"
        return found

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.described)
