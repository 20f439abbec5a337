"""Alho, Migration-fertility trade-off and aging in stable populations.

The inputs T and c and the printed values are those of Table 1 and of sections 5.2 and 6.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from popstep.scenario.scenario import Scenario
from popstep.studies.reproduce.downloads import Computed, Missing, UsersData, judged
from popstep.studies.reproduce.rows import Paper, Row
from popstep.studies.trade_off import trade_off

PAPER = Paper("Alho")

# The name, T, c, the intrinsic growth rate and the stable growth rate.
_TABLE_1 = {
    "DNK": ("Denmark", 0.84, 0.12, -0.0062, -0.0034),
    "FIN": ("Finland", 0.84, 0.10, -0.0063, -0.0045),
    "NOR": ("Norway", 0.86, 0.27, -0.0056, 0.0003),
    "SWE": ("Sweden", 0.81, 0.33, -0.0075, -0.0009),
    "AUT": ("Austria", 0.68, 0.45, -0.0136, -0.0035),
    "ITA": ("Italy", 0.62, 0.96, -0.0159, -0.0038),
}
_NORDIC = ("DNK", "FIN", "NOR", "SWE")
_STATIONARY_C = {"DNK": 0.29, "FIN": 0.38}
_STANDARD = "The paper's migration profiles are not printed: this is the Rogers-Castro standard."


def rows(downloads: UsersData) -> list[Row]:
    country = cache(partial(_computed, downloads))

    def nordic_mean() -> Computed:
        found = []
        missing: list[str] = []
        for code in _NORDIC:
            try:
                found.append(country(code))
            except Missing as absent:
                missing += absent.args
        if missing:
            raise Missing(*missing)
        return {name: float(np.mean([one[name] for one in found])) for name in found[0]}

    by_country = (judged(partial(country, code), partial(_growth, code)) for code in _TABLE_1)
    return [row for own in by_country for row in own] + judged(nordic_mean, _ageing)


def _computed(downloads: UsersData, code: str) -> Computed:
    scenario = Scenario(
        run={"start": 2003, "sexes": ["female"]},
        population={"total": 1, "open_age": 110},
        **downloads.tables(code, mortality=2003, fertility=2003),
    )
    _, grr, per_birth, *_ = _TABLE_1[code]
    study = trade_off(scenario, grr=grr, per_birth=per_birth, curve=(0, 0.75))
    figures = {str(name): float(values) for name, values in study.data_vars.items() if not values.ndim}
    for ratio in ("lower", "upper"):
        figures[f"{ratio} 0"], figures[f"{ratio} 0.75"] = study[f"curve_{ratio}_dependency_ratio"].values
    return figures


def _growth(code: str, got: Computed) -> Iterator[Row]:
    name, grr, per_birth, intrinsic, stable = _TABLE_1[code]
    figure = f"Table 1, {name}, intrinsic rate at T = {grr}"
    yield PAPER.within(figure, intrinsic, got["intrinsic_growth_rate"], absolute=0.0004)
    yield PAPER.shown(
        f"Table 1, {name}, stable rate at c = {per_birth}", stable, got["growth_rate"], _STANDARD
    )
    if code in _STATIONARY_C:
        figure = f"Section 5.2, {name}, c for a stationary population"
        yield PAPER.shown(figure, _STATIONARY_C[code], got["required_per_birth"], _STANDARD)


def _ageing(got: Computed) -> Iterator[Row]:
    yield PAPER.printed("Figure 3, Nordic mean of L at c = 0", "0.43", got["lower 0"])
    yield PAPER.printed("Figure 3, Nordic mean of U at c = 0", "0.92", got["upper 0"])
    yield PAPER.shown("Figure 3, Nordic mean of L at c = 0.75", 0.32, got["lower 0.75"], _STANDARD)
    yield PAPER.shown("Figure 3, Nordic mean of U at c = 0.75", 1.06, got["upper 0.75"], _STANDARD)
