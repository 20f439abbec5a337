"""`popstep limit`: the closed-form limit, also by the age at which immigrants arrive."""

from math import isnan
from typing import Annotated

import typer

import popstep
from popstep.cli import console
from popstep.cli.console import say, say_gaps, say_json, say_members, say_table
from popstep.cli.options import Changes, Json, ScenarioName, option, scenario_of

ByArrivalAge = Annotated[
    bool, typer.Option("--by-arrival-age", help="The limit if all immigrants came at one age, for each age.")
]
Children = Annotated[
    float,
    option("FACTOR", "With --by-arrival-age: women bring the children of this multiple of native fertility."),
]
Ratio = Annotated[
    str | None, option("NAME", "With --by-arrival-age: judge by this ratio, not the working share.")
]


def arrival_ages(scenario: "popstep.Scenario", children: float, ratio: str | None, as_json: bool) -> None:
    """What `limit --by-arrival-age` prints."""
    study = popstep.by_arrival_age(scenario, children=children, ratio=ratio)
    if as_json:
        say_json(study)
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
    if ratio:
        figures = {
            "best_age": "Best arrival age",
            f"best_{ratio}": f"  {ratio}",
            "best_size": "  population",
            f"replacement_{ratio}": f"At replacement fertility, {ratio}",
            "oldest_better_age": "  oldest arrival age that beats it",
            "worst_age": "Worst arrival age",
            "immigrants": "Immigrants a year",
            "profile_size": "Population under the scenario's entry profile",
            f"profile_{ratio}": f"  {ratio}",
        }
    if console.say_figures(study, "the limit by age at arrival", figures, list(figures)[:5]):
        columns = {
            "size": "population",
            "foreign_born_share": "foreign-born",
            "working_share": "working age",
            **({ratio: ratio} if ratio else {"foreign_born_working_share": "of foreign-born"}),
            "beats_replacement": "beats replacement",
        }
        beats = study["beats_replacement"]
        study["beats_replacement"] = beats.copy(data=["yes" if better else "" for better in beats.values])
        shown = (study["foreign_born_working_share"] > 0).values
        console.say_columns(study.isel(arrival_age=shown), "arrival_age", "age", columns)
    no_limit = "there is no stationary limit with people in it, as at a net reproduction rate of 1 or more."
    gaps = {"best_size": no_limit, "replacement_working_share": "nobody is born."}
    gaps["oldest_better_age"] = "no arrival age does better than replacement fertility."
    gaps["profile_size"] = "the entry profile needs immigrants in the scenario, and a stationary limit."
    say_gaps((study[name], reason) for name, reason in gaps.items())


def limit(
    scenario: ScenarioName,
    changes: Changes = None,
    by_arrival_age: ByArrivalAge = False,
    children: Children = 0.0,
    as_json: Json = False,
    ratio: Ratio = None,
) -> None:
    """The limit of a scenario in closed form, without stepping."""
    from popstep.scenario.scenario import model_of

    if (children or ratio) and not by_arrival_age:
        raise popstep.InputError(f"{'--children' if children else '--ratio'}: this needs --by-arrival-age.")
    loaded = scenario_of(scenario, changes)
    if by_arrival_age:
        arrival_ages(loaded, children, ratio, as_json)
        return
    found = popstep.stationary(loaded)
    within = [dim for dim in ("region", "sex", "age") if dim in found.dims]
    figures = found.drop_dims(["sex", "age"]).assign_attrs(title=loaded.title)
    figures["group_population"] = found["population"].sum(within, skipna=False)
    figures["group_share"] = found["age_structure"].sum(within, skipna=False)
    if as_json:
        say_json(figures)
        return
    say(f"{loaded.title}: the limit in closed form\n")
    columns = {
        "Limit": console.flag_names(figures["regime"]),
        "Population": figures["total_population"],
        "Yearly increase": figures["yearly_increase"],
        "NRR": figures["net_reproduction_rate"],
        "Lotka's r": figures["intrinsic_growth_rate"],
        "Mean age": figures["mean_age"],
        "Dependency ratio": figures["dependency_ratio"],
        **{name: figures[name] for name in model_of(loaded).indicators.names},
    }
    columns = {name: values for name, values in columns.items() if values.notnull().any()}
    if figures["regime"].ndim:
        say_members(columns)
    else:
        say_table([[name, values.item()] for name, values in columns.items()])
    if (figures["total_population"] == 0).any():
        say("\n  A population of 0 dies out.")
    reasons = {
        "Population": "a population that grows for ever has no limiting size.",
        "Yearly increase": "only linear growth has a fixed yearly increase.",
        "Lotka's r": "where no lineage goes on, there is no intrinsic growth rate.",
    }
    nobody = "nobody is left in the limit, or nobody of working age."
    say_gaps((values, reasons.get(name, nobody)) for name, values in columns.items() if name != "Limit")
    if figures["regime"].ndim:
        return
    for dim, size, share in (
        ("group", "group_population", "group_share"),
        ("region", "regional_total_population", "regional_share"),
    ):
        if figures.sizes.get(dim, 1) > 1 and figures[share].notnull().all():
            say()
            parts = zip(figures[dim].values, figures[size].values, figures[share].values, strict=True)
            say_table(
                [name, "" if isnan(persons) else persons, f"{part:.1%}"] for name, persons, part in parts
            )
