"""What the study by arrival age asks of either scheme."""

from dataclasses import dataclass

import numpy as np

from popstep.model import Array
from popstep.theory.indicators import IndicatorWeights

SIZE, WORKERS, ABOVE, BELOW, FOREIGN, FOREIGN_WORKERS = range(6)
"""The totals of a population. ABOVE and BELOW are the two sides of the ratio that judges it."""


@dataclass(frozen=True)
class Totals:
    """The first four are on (total, member, arrival age), and the last three of those have one age."""

    by_age: Array
    profile: Array
    """Under the scenario's own ages of arrival."""
    native_born: Array
    """For each daughter born a year to immigrants."""
    replacement: Array
    """Of a cohort born in the first group."""
    life_expectancy: Array
    daughters: Array
    immigrants: Array
    entries: Array


def weights_of(indicators: IndicatorWeights, ratio: str | None, abroad: bool) -> list[Array]:
    """Those of each total. Where no group is foreign-born, the people count as such if born `abroad`."""
    space, everyone, working = indicators.model.space, np.ones((1,) * 6), indicators.bands["working"]
    above, below = indicators.terms(ratio) if ratio else (working, everyone)
    assert below is not None
    foreign = indicators.terms("foreign_born_share")[0] if space.foreign else everyone * abroad
    return [everyone, working, above, below, foreign, foreign * working]
