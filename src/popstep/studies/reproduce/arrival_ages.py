"""Schmertmann (2012), Stationary populations with below-replacement fertility. Demographic Research 26, 14.

The printed values are those of sections 4 and 5 and of Figures 1 and 2.
"""

from collections.abc import Iterator

from popstep.scenario.scenario import load
from popstep.studies.arrival_age.study import by_arrival_age
from popstep.studies.reproduce.downloads import Computed, UsersData, as_changes, judged
from popstep.studies.reproduce.rows import Paper, Row
from popstep.studies.trade_off import trade_off

PAPER = Paper("Schmertmann")


def rows(downloads: UsersData) -> list[Row]:
    return judged(lambda: _computed(downloads), _judge)


def _computed(downloads: UsersData) -> Computed:
    # The limit does not depend on the base population, so it needs no file.
    changes = as_changes(downloads.tables("AUT", mortality=2008, fertility=2008))
    austria = load("austria-2008", changes | {"population": {"total": 4_000_000, "open_age": 110}})
    study = by_arrival_age(austria)
    figures = {str(name): float(values) for name, values in study.data_vars.items() if not values.ndim}
    figures["TFR"] = float(trade_off(austria)["tfr"])
    figures["NRR"] = study["reproductive_value"].item(0)
    figures["life expectancy"] = study["life_expectancy"].item(0)
    fertile = by_arrival_age(austria.replace({"groups.immigrant.fertility_factor": 1.5}))
    figures["fertile_best_age"] = float(fertile["best_age"])
    for panel, mode in (("B", 20), ("C", 30)):
        hump = (10 - abs(study["arrival_age"] - mode)).clip(0)
        figures[panel] = float(study["size"].weighted(hump).mean())
        figures[f"{panel} exact"] = float(study["size"].sel(arrival_age=mode))
        figures[f"{panel} workers"] = float(study["working_share"].weighted(hump * study["size"]).mean())
    for panel, ages, children in (("A", None, 0), ("D", [30, 41], 2)):
        own = by_arrival_age(austria.replace({"immigration.ages": ages}), children=children)
        figures[panel] = float(own["profile_size"])
        figures[f"{panel} workers"] = float(own["profile_working_share"])
    return figures


def _judge(got: Computed) -> Iterator[Row]:
    for figure, published in (("TFR", 1.41), ("NRR", 0.68), ("life expectancy", 83)):
        yield PAPER.within(f"Austria 2008, {figure}", published, got[figure], relative=0.01)
    workers = "share aged 20-64"
    yield PAPER.within(f"At replacement, {workers}", 0.530, got["replacement_working_share"], absolute=0.001)
    yield PAPER.within("e(0) / (1 - R)", 260, got["persons_per_daughter"], relative=0.02)
    yield PAPER.within("Figure 2, best arrival age", 34, got["best_age"])
    yield PAPER.within("Figure 2, the same with 1.5 times the fertility", 35, got["fertile_best_age"])
    yield PAPER.within(f"At the best age, {workers}", 0.576, got["best_working_share"], absolute=0.001)
    for how, name in (("at exact age 34", "best_size"), ("aged 34 to 35", "profile_size")):
        yield PAPER.within(f"Size with 46,155 entries a year {how}", 4_000_000, got[name], relative=0.05)
    yield PAPER.between(
        "Oldest arrival age that beats replacement", "below 43", got["oldest_better_age"], 42, 42
    )

    hump = "The profile is not printed: this is a symmetric triangle over its 19 exact ages."
    standard = "The arrivals of 2010 by age are not printed: this is the Rogers-Castro standard profile."
    families = "Women aged 30 to 40 with the children of twice Austrian fertility."
    yield PAPER.shown("Figure 1 A, size", 6_900_000, got["A"], standard)
    yield PAPER.shown(f"Figure 1 A, {workers}", 0.555, got["A workers"], standard)
    for panel, mode, size in (("B", 20, 10_600_000), ("C", 30, 6_400_000)):
        figure = f"Figure 1 {panel}, size"
        yield PAPER.within(figure, size, got[panel], relative=0.06, note=hump)
        yield PAPER.within(f"{figure} at exact age {mode}", size, got[f"{panel} exact"], relative=0.06)
    yield PAPER.shown(f"Figure 1 B, {workers}", 0.566, got["B workers"], hump)
    yield PAPER.shown("Figure 1 D, size", "6.4 to 10.6 million", got["D"], families)
    yield PAPER.shown(f"Figure 1 D, {workers}", "above 0.53", got["D workers"], families)
