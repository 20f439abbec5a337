"""When a step's migrants come and go. The kernel, the checks and theory read these values, and no name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    words: str
    early: float
    """The share of a step's migrants who come at its start, before anyone ages."""
    late_mothers: bool = False
    """Whether the others come before the step's births are counted."""
    by_cohort: bool = False
    """Whether they come amid their cohort's deaths. Fertility and counts are then by the age reached."""


TIMINGS = {
    "even": Timing("Half at the start of a step, half at its end", early=0.5),
    "end": Timing("At the end of a step", early=0.0),
    "even_wpp": Timing("Half at the start of a step, half before its births", early=0.5, late_mothers=True),
    "cohort": Timing(
        "By cohort: migrants face half of the step's deaths, and rates are by the age reached",
        early=0.0,
        late_mothers=True,
        by_cohort=True,
    ),
}
