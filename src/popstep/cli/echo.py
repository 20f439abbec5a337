"""`popstep echo`: the waves on the way to the limit, and the table of their turns."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

import popstep
from popstep.cli.console import compile_notice, progress_bar, say, say_gaps, say_json, say_members, say_table
from popstep.cli.options import Changes, Json, ScenarioName, option, scenario_of

if TYPE_CHECKING:
    import xarray as xr

_TURNS_LISTED = 12
_GAPS = {
    "period_years": "Lotka's equation has no wave where nobody is born.",
    "half_life_years": "a wave that is absent, or never fades, has no half-life.",
    "measured_period_years": "under three cycles of births stand out.",
    "momentum": "momentum needs people at the start, and births.",
    "limit": "the indicator has no limit, as the population dies out or grows for ever.",
    "path": "in some years nobody is there to take the ratio to.",
    "years_to_within": "the indicator has no limit but zero, or is not yet that near it when the run ends.",
    "size_years_to_within": "the size has no limit but zero, or is not yet that near it when the run ends.",
}
_OF_ONE_RUN = ("half_life_years", "measured_period_years", "size_years_to_within")


def echo(
    scenario: ScenarioName,
    indicator: Annotated[
        str, option("NAME", "An indicator of a result, such as total_population.")
    ] = "dependency_ratio",
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """The waves on the way to the limit: peaks, period, damping, and what sets them off."""
    loaded = scenario_of(scenario, changes)
    with compile_notice(), progress_bar():
        found = popstep.echo(loaded, indicator)
    if as_json:
        say_json(found)
    else:
        say(f"{loaded.title}: the echo in {indicator}\n")
        (_say_ensemble if found["limit"].ndim else _say_one)(found)
        unshown = _OF_ONE_RUN if found["limit"].ndim else ()
        say_gaps((found[name], reason) for name, reason in _GAPS.items() if name not in unshown)
    if found["converged_year"].isnull().any():
        raise typer.Exit(1)


def turns_of(found: "xr.Dataset") -> list[tuple[int, str, float]]:
    """The first peaks and troughs of a single run, in time order."""
    turns = [
        (int(year), kind, float(value))
        for kind in ("peak", "trough")
        for year, value in zip(found[f"{kind}_year"].values, found[f"{kind}_value"].values, strict=True)
        if not math.isnan(year)
    ]
    return sorted(turns)[:_TURNS_LISTED]


def _say_ensemble(found: "xr.Dataset") -> None:
    say_members(
        {
            "period": found["period_years"],
            "damping": found["damping_ratio"],
            "momentum": found["momentum"],
            "limit": found["limit"],
            "highest": found["path"].max("year"),
            "overshoot": found["overshoot"],
            "years to 1%": found["years_to_within"].sel(within=0.01, drop=True),
        }
    )


def _say_one(found: "xr.Dataset") -> None:
    start = int(found["year"][0])
    rows: dict[str, xr.DataArray | str] = {
        "Period from Lotka's equation, in years": found["period_years"],
        "  measured on the births": found["measured_period_years"],
        "Damping ratio, a year": f"{found['damping_ratio'].item():.5f}".replace("nan", "-"),
        "Half-life, in years": found["half_life_years"],
        "Momentum": found["momentum"],
        f"Keyfitz's delta in {start}": found["keyfitz_delta"][0],
        "Limit": found["limit"],
        "Overshoot": found["overshoot"],
    }
    say_table([name, value if isinstance(value, str) else value.item()] for name, value in rows.items())
    say()
    waits = {"  of its limit": "years_to_within", "  of the limit's size": "size_years_to_within"}
    header = ["Years to stay within", *[f"{100 * share:g}%" for share in found["within"].values]]
    say_table([header, *([text, *found[name].values.tolist()] for text, name in waits.items())])
    say()
    table: list[list[object]] = [["Year", "", "value", "from the start", "from migration"]]
    for year, kind, value in [(start, "start", found["path"][0].item()), *turns_of(found)]:
        parts = [found[name].sel(year=year).item() for name in ("start_wave", "migration_wave")]
        # What is only rounding reads better as zero.
        table.append([year, kind, value, *[0.0 if abs(part) < 1e-9 * abs(value) else part for part in parts]])
    say_table(table, 2)
