"""Edmonston, Population dynamics in Germany.

The inputs are the paper's Tables 1 and 2, which are the example germany-2000. The printed values are those of
its Tables 3 to 11.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from popstep.engine.project import project
from popstep.model import Array
from popstep.scenario.scenario import Scenario, load, resolved_of
from popstep.studies.equivalent.study import equivalent
from popstep.studies.reproduce.rows import Paper, Row

PAPER = Paper("Edmonston")

PRINTED_V = np.array(
    [0.92676, 0.92762, 0.92805, 0.90879, 0.78494, 0.52437, 0.23838, 0.06131, 0.00739, 0.00038] + [0.0] * 11
)
"""Table 3's reproductive values, by five-year age group."""

_CLOSE = 1e-3
_WITHOUT_V = {
    "net_reproduction_rate": ("Table 3, NRR", 0.674),
    "generation_length": ("Table 3, K", 28.6),
    "persons_per_birth": ("Table 3, N", 5.58069),
    "female_births": ("Table 5, female births", 374_056),
    "replacement_births": ("Female births at replacement", 555_000),
    "birth_effect": ("Table 5, yearly effect of the birth deficit", -1_007_796),
}
# As printed, and by a separate calculation from the paper's equations with its mortality refinement.
_BUILT_ON_V = {
    "size": ("Table 3, stationary equivalent", 65_962_825, 71_528_509),
    "immigrant_equivalent": ("Table 5, equivalent of immigrants", 818_916, 887_972),
    "emigrant_equivalent": ("Table 5, equivalent of emigrants", 460_856, 499_774),
    "overall_effect": ("Table 5, overall yearly effect", -649_736, -619_355),
    "replacement_immigration": ("Table 5, replacement immigrants", 1_255_387, 1_188_246),
    "fill_the_gap_births": ("Table 9, fill-the-gap births", 490_482, 485_080),
}
_EMIGRANTS = 500_000
_TABLE_9 = {0: 532_408, 100_000: 511_445, 200_000: 490_482, 300_000: 469_519, 755_387: 374_056}
_TABLE_10 = {1.0: 873_000, 1.2: 851_000, 1.4: 755_000, 1.6: 587_000, 1.8: 346_000, 2.0: 32_000}


def rows() -> list[Row]:
    germany = load("germany-2000", {"run.step": 5})
    study = equivalent(germany)
    return [*_from_the_equations(germany, study), *_from_the_printed_column(germany), *_adjusted(study)]


def _refined(germany: Scenario, study: xr.Dataset) -> Array:
    """(20) with the paper's refinement: the births of a woman's own age group times (L_x+5 / L_x) ** 1/4."""
    inputs = resolved_of(germany).inputs
    daughters = inputs["fertility"].values / (1 + inputs["fertility.sex_ratio_at_birth"].item())
    own = 2.5 * daughters / study["net_reproduction_rate"].item()
    onward = np.append(inputs["mortality"].sel(sex="female").values[1:], 1)
    return study["reproductive_value"].sel(group="native").values - own * (1 - onward**0.25)


def _from_the_equations(germany: Scenario, study: xr.Dataset) -> Iterator[Row]:
    for name, (figure, published) in _WITHOUT_V.items():
        yield PAPER.within(figure, published, study[name], relative=_CLOSE)
    value = study["reproductive_value"].sel(group="native", age=0)
    yield PAPER.within("Table 3, V at ages 0-4", PRINTED_V[0], value, absolute=5e-6, corrected=1.005)
    figure, published, _ = _BUILT_ON_V["size"]
    replacing = germany.replace({"fertility.nrr": 1, "immigration": None, "emigration": None})
    stepped = project(replacing.replace({"output.keep": "final"}))["total_population"][-1]
    for how, size in (("by (20)", study["size"]), ("by stepping at replacement fertility", stepped)):
        yield PAPER.within(f"{figure}, {how}", published, size, absolute=1, corrected=71_533_826)
    refined = equivalent(germany, reproductive_value=_refined(germany, study))
    for name, (figure, published, corrected) in _BUILT_ON_V.items():
        note = "With the paper's mortality refinement of (20)."
        yield PAPER.within(figure, published, refined[name], relative=1e-4, corrected=corrected, note=note)


def _from_the_printed_column(germany: Scenario) -> Iterator[Row]:
    study = equivalent(germany, reproductive_value=PRINTED_V)
    for name, (figure, published, _) in _BUILT_ON_V.items():
        yield PAPER.within(f"{figure}, from the printed V", published, study[name], relative=_CLOSE)
    yield PAPER.printed("Table 4, ratio to the current size, from the printed V", "0.802", study["momentum"])
    levels = germany.replace({"sweep.immigration.total": [net + _EMIGRANTS for net in _TABLE_9]})
    needed = equivalent(levels, reproductive_value=PRINTED_V)["fill_the_gap_births"].values
    for (net, published), births in zip(_TABLE_9.items(), needed, strict=True):
        figure = f"Table 9, births needed at {net:,} net immigrants, from the printed V"
        yield PAPER.within(figure, published, births, relative=_CLOSE)
    for tfr, published in _TABLE_10.items():
        scaled = equivalent(germany.replace({"fertility.tfr": tfr}), reproductive_value=PRINTED_V * 1.4 / tfr)
        figure = f"Table 10, net immigrants at a TFR of {tfr}, from the printed V times 1.4 / TFR"
        entries = float(scaled["replacement_immigration"]) - _EMIGRANTS
        yield PAPER.within(figure, published, entries, absolute=500, note="Equation (20) has no such factor.")
    other = equivalent(germany.replace({"immigration": {"total": 700_000}}), reproductive_value=PRINTED_V)
    note = "The profile is not printed: this is the Rogers-Castro standard, half women, with the printed V."
    for country, published in (("Canada", 1_089_540), ("the United States", 914_926)):
        figure = f"Table 11, replacement immigrants with the profile of {country}"
        yield PAPER.shown(figure, published, other["replacement_immigration"], note)


def _adjusted(study: xr.Dataset) -> Iterator[Row]:
    for sex, published in (("male", 85.2), ("female", 93.4)):
        expectancy = study["adjusted_life_expectancy"].sel(sex=sex)
        yield PAPER.within(f"Table 6, {sex} e0 adjusted for migration", published, expectancy, relative=0.005)
    reproduction = study["adjusted_net_reproduction_rate"]
    yield PAPER.within("Table 6, NRR adjusted for migration", 0.779, reproduction, relative=0.005)
    people = study["adjusted_population"]
    women, note = people.sel(sex="female").sum(), "From (20): this table does not rest on the printed V."
    yield PAPER.within("Table 7, women", 39_610_526, women, relative=_CLOSE, note=note)
    girls, boys = (people / study["adjusted_survival_ratio"]).sel(age=0).values
    figure, note = "Table 7, boys per girl that it implies", "So its men, and its 81.3 million, are too many."
    yield PAPER.within(figure, 1.15, boys / girls, relative=1e-9, corrected=1.053, note=note)
