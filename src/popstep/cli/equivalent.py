"""`popstep equivalent`: the stationary equivalent of a scenario, or of each year of a result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import popstep
from popstep.cli.console import say, say_columns, say_figures, say_gaps, say_json
from popstep.cli.options import Changes, Json, ScenarioName, scenario_of

if TYPE_CHECKING:
    import xarray as xr


def equivalent(scenario: ScenarioName, changes: Changes = None, as_json: Json = False) -> None:
    """The size that replacement fertility would lead to, and the births or immigrants that would hold it.

    A stored result gives these for each of its years. With --set, it stands for its scenario.
    """
    study = popstep.equivalent(scenario_of(scenario, changes) if changes else scenario)
    if as_json:
        say_json(study)
        return
    figures = {
        "size": "Stationary equivalent",
        "momentum": "  per person present",
        "overall_effect": "Its yearly change",
        "birth_effect": "  through births",
        "immigrant_equivalent": "  gained with immigrants",
        "emigrant_equivalent": "  lost with emigrants",
        "immigrants": "Immigrants a year",
        "replacement_immigration": "  that would hold the equivalent",
        "female_births": "Female births a year",
        "replacement_births": "  at replacement fertility",
        "fill_the_gap_births": "  that would hold the equivalent",
        "net_reproduction_rate": "Net reproduction rate",
        "adjusted_net_reproduction_rate": "  adjusted for migration",
        "generation_length": "Mean length of a generation",
        "persons_per_birth": "Persons per female birth",
    }
    heading = "the stationary population equivalent"
    brief = ("size", "momentum", "overall_effect", "replacement_immigration", "fill_the_gap_births")
    if "year" in study.dims:
        _say_years(study, heading, figures, brief)
    else:
        say_figures(study, heading, figures, brief)
    gaps = {
        "size": "without births there is no stationary equivalent.",
        "momentum": "momentum needs people, and births.",
        "replacement_immigration": "no number of immigrants would do, as they include no future mothers.",
    }
    say_gaps((study[name], reason) for name, reason in gaps.items())


def _say_years(study: "xr.Dataset", heading: str, figures: dict[str, str], brief: Sequence[str]) -> None:
    # The first years in full, and later ones ever further apart.
    rows = sorted({round(1.5**power) - 1 for power in range(32)} | {study.sizes["year"] - 1})
    shown = study.isel(year=[row for row in rows if row < study.sizes["year"]])
    if shown["size"].ndim == 1:
        say(f"{study.attrs['title']}: {heading}")
        say_columns(shown, "year", "year", {name: name for name in brief})
    else:
        say_figures(shown.isel(year=-1, drop=True), f"{heading} in {int(shown['year'][-1])}", figures, brief)
