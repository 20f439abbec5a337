"""The commands of the papers' studies: the arrival age, trade-off, equivalent and reproduce."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import popstep
from popstep.cli.console import json_of, progress_bar, say, say_gaps, say_json, say_members, say_table
from popstep.cli.options import Changes, Json, ScenarioName, scenario_of

ByArrivalAge = Annotated[
    bool, typer.Option("--by-arrival-age", help="The limit if all immigrants came at one age, for each age.")
]
Children = Annotated[
    float,
    typer.Option(
        metavar="FACTOR",
        help="With --by-arrival-age: women bring the children of this multiple of native fertility.",
    ),
]


def _say_figures(study: Any, heading: str, names: dict[str, str], brief: Sequence[str]) -> bool:
    """Print the named figures, or the `brief` ones for an ensemble. Return whether it is a single run."""
    say(f"{study.attrs['title']}: {heading}\n")
    if study[next(iter(names))].ndim:
        say_members({name: study[name] for name in brief})
        return False
    say_table([[text, float(study[name])] for name, text in names.items()])
    return True


def _say_columns(study: Any, dim: str, label: str, names: dict[str, str]) -> None:
    columns = [study[name].values.tolist() for name in (dim, *names)]
    say()
    say_table([[label, *names.values()], *zip(*columns, strict=True)], 0)


def arrival_ages(scenario: Any, children: float, as_json: bool) -> None:
    """What `limit --by-arrival-age` prints."""
    study = popstep.by_arrival_age(scenario, children=children)
    if as_json:
        say_json(json_of(study))
        return
    figures = {
        "best_age": "Best arrival age",
        "best_working_share": "  share of working age",
        "best_size": "  population",
        "replacement_working_share": "Share of working age at replacement fertility",
        "oldest_better_age": "  oldest arrival age that beats it",
        "native_born_working_share": "Share of working age among the native-born",
        "immigrants": "Immigrants a year",
        "profile_size": "Population under the scenario's entry profile",
        "profile_working_share": "  share of working age",
    }
    if _say_figures(study, "the limit by age at arrival", figures, list(figures)[:5]):
        columns = {
            "size": "population",
            "foreign_born_share": "foreign-born",
            "working_share": "working age",
            "foreign_born_working_share": "of foreign-born",
            "beats_replacement": "beats replacement",
        }
        beats = study["beats_replacement"]
        study["beats_replacement"] = beats.copy(data=["yes" if better else "" for better in beats.values])
        shown = (study["foreign_born_working_share"] > 0).values
        _say_columns(study.isel(arrival_age=shown), "arrival_age", "age", columns)
    no_limit = "there is no stationary limit with people in it, as at a net reproduction rate of 1 or more."
    gaps = {"best_size": no_limit, "replacement_working_share": "nobody is born."}
    gaps["oldest_better_age"] = "no arrival age gives more workers than replacement fertility does."
    gaps["profile_size"] = "the entry profile needs immigrants in the scenario, and a stationary limit."
    say_gaps((study[name], reason) for name, reason in gaps.items())


def trade_off(
    scenario: ScenarioName,
    growth_rate: Annotated[float, typer.Option(metavar="RATE", help="The yearly growth to aim at.")] = 0.0,
    grr: Annotated[
        float | None,
        typer.Option(metavar="T", help="The gross reproduction rate, in place of the scenario's."),
    ] = None,
    per_birth: Annotated[
        float | None, typer.Option(metavar="C", help="Net migrants per birth, in place of the scenario's.")
    ] = None,
    ages: Annotated[
        tuple[float, float],
        typer.Option(metavar="FROM TO", help="The ages that divide the dependency ratios."),
    ] = (15, 50),
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """Fertility against migration per birth: the stable population, and what a growth rate would take."""
    loaded = scenario_of(scenario, changes)
    study = popstep.trade_off(loaded, growth_rate=growth_rate, grr=grr, per_birth=per_birth, ages=ages)
    if as_json:
        say_json(json_of(study))
        return
    figures = {
        "grr": "Gross reproduction rate, T",
        "per_birth": "Net migrants per birth, c",
        "growth_rate": "Stable growth rate",
        "required_grr": f"T for a growth rate of {growth_rate:g}",
        "required_per_birth": f"c for a growth rate of {growth_rate:g}",
        "intrinsic_growth_rate": "Growth rate without migration",
        "lower_dependency_ratio": f"Lower dependency ratio (under {ages[0]:g})",
        "upper_dependency_ratio": f"Upper dependency ratio (from {ages[1]:g})",
        "overall_dependency_ratio": "Overall dependency ratio",
        "foreign_born_share": "Share foreign-born",
    }
    if _say_figures(study, "fertility against migration", figures, list(figures)[:5]):
        say(f"\nPairs that give a growth rate of {growth_rate:g}, and their dependency ratios")
        ratios = {f"curve_{name}_dependency_ratio": name for name in ("lower", "upper", "overall")}
        _say_columns(study.thin(curve_per_birth=2), "curve_per_birth", "c", {"curve_grr": "T", **ratios})
    impossible = "no such stable population exists: an age group would be negative, or nobody be born."
    say_gaps((study[name], impossible) for name in [*figures, *["curve_grr"] * (not study["grr"].ndim)])


def equivalent(scenario: ScenarioName, changes: Changes = None, as_json: Json = False) -> None:
    """The size that replacement fertility would lead to, and the births or immigrants that would hold it.

    A stored result gives these for each of its years. With --set, it stands for its scenario.
    """
    study = popstep.equivalent(scenario_of(scenario, changes) if changes else scenario)
    if as_json:
        say_json(json_of(study))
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
        _say_figures(study, heading, figures, brief)
    gaps = {
        "size": "without births there is no stationary equivalent.",
        "momentum": "momentum needs people, and births.",
        "replacement_immigration": "no number of immigrants would do, as they include no future mothers.",
    }
    say_gaps((study[name], reason) for name, reason in gaps.items())


def _say_years(study: Any, heading: str, figures: dict[str, str], brief: Sequence[str]) -> None:
    # The first years in full, and later ones ever further apart.
    rows = sorted({round(1.5**power) - 1 for power in range(32)} | {study.sizes["year"] - 1})
    shown = study.isel(year=[row for row in rows if row < study.sizes["year"]])
    if shown["size"].ndim == 1:
        say(f"{study.attrs['title']}: {heading}")
        _say_columns(shown, "year", "year", {name: name for name in brief})
    else:
        _say_figures(shown.isel(year=-1, drop=True), f"{heading} in {int(shown['year'][-1])}", figures, brief)


def reproduce(
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder with HMD and HFD files, at any depth.")
    ] = None,
    as_json: Json = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the page docs/validation.md.")] = False,
) -> None:
    """Compute the figures of the five papers afresh, and set each beside the published one."""
    from popstep.studies.reproduce import page

    if as_json and markdown:
        raise popstep.InputError("--json and --markdown: give only one of them.")
    with progress_bar():
        rows = popstep.reproduce(data)
    if as_json:
        say_json([asdict(row) for row in rows])
    elif markdown:
        say(page.markdown(rows))
    else:
        for paper, own in page.by_paper(rows).items():
            say(paper)
            say_table([page.COLUMNS[:4], *(page.cells(row)[:4] for row in own)])
            say()
        say(page.tally(rows))
        for note in dict.fromkeys(row.note for row in rows if row.status == "needs_data"):
            say(note)
    if any(row.status == "differs" for row in rows):
        raise typer.Exit(1)
