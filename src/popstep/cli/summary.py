"""The summary that `run` prints."""

from typing import Any

from popstep.cli.console import flag_names, say, say_members, say_table


def say_summary(figures: Any) -> None:
    start, end = figures.attrs["start"], figures.attrs["end"]
    say(f"{figures.attrs['title']}: {start} to {end}\n")
    regime = flag_names(figures["regime"])
    if regime.ndim:
        columns = {
            f"size in {end}": figures["final_size"],
            "dependency": figures["final_dependency_ratio"],
            "its peak": figures["peak_dependency_ratio"],
            "in": figures["peak_dependency_year"],
            "years to 1%": figures["years_to_within_1_percent"],
        }
        columns = {name: values for name, values in columns.items() if values.notnull().any()}
        say_members(columns | ({"limit": regime} if figures["regime"].any() else {}))
        return
    one = {name: values.item() for name, values in figures.data_vars.items() if not values.ndim}
    last = "at the limit" if regime == "stationary" else f"in {end}"
    rows = [
        [f"Population in {start}", one["initial_size"]],
        ["  total fertility rate", f"{one['initial_tfr']:.2f}"],
        ["  life expectancy", f"{one['initial_life_expectancy']:.1f}"],
    ]
    if one["final_size"] <= 1e-12 * one["initial_size"] and regime == "stationary":
        say_table(rows)
        say("\n  The population dies out: emigration takes all who are left.")
        return
    rows.append([f"Population {last}", one["final_size"]])
    if figures.sizes["group"] > 1 and one["final_size"]:
        rows += [
            [f"  {group}", f"{share:.1%}"] for group, share in figures["final_share"].to_series().items()
        ]
    rows.append([f"Dependency ratio {last}", f"{one['final_dependency_ratio']:.3f}"])
    if figures["peak_dependency_year"].notnull():
        year = one["peak_dependency_year"]
        top = "peak" if start < year < end else "highest"
        rows.append([f"  at its {top}, in {year:.0f}", f"{one['peak_dependency_ratio']:.3f}"])
    if figures["years_to_within_1_percent"].notnull():
        rows.append(["Years to come within 1% of the limit", one["years_to_within_1_percent"]])
    if regime != "stationary":
        rows.append([f"Yearly growth in {end}", f"{one['final_growth_rate']:.3%}"])
    if one["regime"]:
        rows.append([f"Converged ({regime.item()}) in", one["converged_year"]])
    say_table(rows)
