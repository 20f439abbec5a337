"""`popstep solve`: the level that meets a target, and the `--set` that projects it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import popstep
from popstep._shell import quoted
from popstep.cli import console
from popstep.cli.console import say, say_gaps, say_json, say_members, say_table, tell
from popstep.cli.echo import turns_of
from popstep.cli.options import Changes, Json, ScenarioName, option, output_to, scenario_of

if TYPE_CHECKING:
    import xarray as xr

_YEARS_LISTED = 20
_GAPS = {
    "attained": "the population grows without bound, or has nobody of working age.",
    "cycle_years": "the answer has fewer than two peaks.",
}


def solve(
    scenario: ScenarioName,
    target: Annotated[
        float | None, option("NUMBER", "The size, or the figure to hold. By default, that at the start.")
    ] = None,
    vary: Annotated[str, option("LEVEL", "immigration, tfr or pension_age.")] = "immigration",
    year: Annotated[
        int | None, option("YEAR", "When to have the size, if not in the limit; or hold until.", "--year")
    ] = None,
    hold: Annotated[
        str | None,
        option(
            "FIGURE",
            "Vary year by year to hold this: working_age_population, or an indicator, profile or ratio.",
        ),
    ] = None,
    cap: Annotated[float | None, option("NUMBER", "The highest level allowed.")] = None,
    output: Annotated[
        Path | None, output_to("OUT.nc", "Project the scenario with the answer, to here.")
    ] = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """The immigration, fertility or pension age that gives a size, or holds a figure year by year."""
    from popstep.studies.solve.study import fed_back

    loaded = scenario_of(scenario, changes)
    with console.compile_notice(), console.progress_bar() as progress:
        found = popstep.solve(loaded, target, vary=vary, year=year, hold=hold, cap=cap)
        changed, by_year = fed_back(loaded, found), "year" in found.dims
        last = int(found["year"][-1]) if by_year else "converged" if year is None else year
        if output:
            solved = loaded.replace({**changed, "run.until": last})
            popstep.project(solved, output=output, progress=progress)
    change, further = _as_change(found, changed[found.attrs["key"]]), _to_reach(loaded, last)
    if as_json:
        say_json({**console.json_of(found), "set": change, "also_set": further})
    else:
        say(f"{loaded.title}: {found.attrs['key']} for the {found.attrs['goal']}\n")
        if found["met"].ndim:
            _say_ensemble(found)
        elif by_year:
            _say_path(found)
        else:
            _say_level(found, [change, *further] if change else [])
        say_gaps((found[name], reason) for name, reason in _GAPS.items() if name in found)
    if output:
        tell(f"Wrote {output}")
    if not found["met"].all():
        raise typer.Exit(1)


def _to_reach(scenario: "popstep.Scenario", last: int | str) -> list[str]:
    """The further `--set`s, if the run ends before the target. Trends and draws still end where they did."""
    from popstep.scenario.scenario import resolved_of, settings_of

    until = settings_of(scenario).run.until
    if until == "converged" or (last != "converged" and until >= last):
        return []
    return [f"{key}={year}" for key, year in {"run.until": last, **resolved_of(scenario).ends}.items()]


def _as_change(found: "xr.Dataset", value: object) -> str | None:
    """A single run's answer as the argument of `--set`, with every digit."""
    answer = found["answer"]
    if found["met"].ndim or "regional_answer" in found:
        return None
    if not answer.ndim:
        return f"{found.attrs['key']}={answer.item()!r}"
    # A path is linear between its years, so each level is given for the first and the last year of its step.
    levels, years = answer.values.tolist(), answer["year"].values.tolist()
    knots = {
        year + later: level
        for year, level in zip(years, levels, strict=True)
        for later in (0, years[1] - years[0] - 1)
    }
    path = ",".join(f"{year}={level!r}" for year, level in knots.items())
    if isinstance(value, list):  # The pension age, after the first working age.
        plain = isinstance(value[0], int | float)
        return f"{found.attrs['key']}=[{value[0]},{{{path}}}]" if plain else None
    return f"{found.attrs['key']}={{{path}}}"


def _arrivals_differ(found: "xr.Dataset") -> bool:
    """Whether the answer is not itself the immigrants of a year, as a factor stands between them."""
    if "immigrants" not in found:
        return False
    return bool((abs(found["immigrants"] - found["answer"]) > 1e-9 * found["answer"]).any())


def _say_level(found: "xr.Dataset", changes: list[str]) -> None:
    attained = "Attained" if found["met"] else "Nearest attainable"
    names = {"target": "Target", "attained": attained, "answer": found.attrs["key"]}
    if _arrivals_differ(found):
        names["immigrants"] = "Immigrants a year"
    say_table([text, found[name].item()] for name, text in names.items())
    if "regional_answer" in found:
        say_table([f"  {region}", level] for region, level in found["regional_answer"].to_series().items())
    options = " ".join(f"--set {quoted(change)}" for change in changes)
    say(f"\nTo project it: {options}" if options else "\nTo project it, add -o OUT.nc")


def _say_path(found: "xr.Dataset") -> None:
    rows = [["Target", found["target"].item()], ["Years in which it is missed", found["years_missed"].item()]]
    say_table([*rows, ["Years between peaks", found["cycle_years"].item()]])
    years = found["year"].values.tolist()
    kinds = {year: kind for year, kind, _ in turns_of(found)}
    listed = sorted({*years[:: max(1, len(years) // _YEARS_LISTED)], *kinds})
    if "immigrants" not in found:
        columns = {"pension age": "answer"}
    elif _arrivals_differ(found):
        level = found.attrs["key"].removeprefix("immigration.")
        columns = {level: "answer", "immigrants a year": "immigrants"}
    else:
        columns = {"immigrants a year": "immigrants"}
    columns |= {"attained": "attained", "population": "total_population"}
    table = [
        [year, kinds.get(year, ""), *[found[name].sel(year=year).item() for name in columns.values()]]
        for year in listed
    ]
    say()
    say_table([["Year", "", *columns], *table], 2)


def _say_ensemble(found: "xr.Dataset") -> None:
    columns = {"target": found["target"]}
    if "year" in found.dims:
        columns |= {
            "mean level": found["answer"].mean("year"),
            "highest": found["answer"].max("year"),
            "cycle": found["cycle_years"],
            "years missed": found["years_missed"],
        }
    else:
        columns |= {"attained": found["attained"], "answer": found["answer"]}
    say_members(columns | {"met": found["met"]})
