"""`popstep trade-off`: fertility against migration per birth."""

from typing import Annotated

import popstep
from popstep.cli.console import say, say_columns, say_figures, say_gaps, say_json
from popstep.cli.options import Changes, Json, ScenarioName, option, scenario_of

Ages = Annotated[tuple[float, float], option("FROM TO", "The ages that divide the dependency ratios.")]


def trade_off(
    scenario: ScenarioName,
    growth_rate: Annotated[float, option("RATE", "The yearly growth to aim at.")] = 0.0,
    grr: Annotated[
        float | None, option("T", "The gross reproduction rate, in place of the scenario's.")
    ] = None,
    per_birth: Annotated[
        float | None, option("C", "Net migrants per birth, in place of the scenario's.")
    ] = None,
    ages: Ages = (15, 50),
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """Fertility against migration per birth: the stable population, and what a growth rate would take."""
    loaded = scenario_of(scenario, changes)
    study = popstep.trade_off(loaded, growth_rate=growth_rate, grr=grr, per_birth=per_birth, ages=ages)
    if as_json:
        say_json(study)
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
    if say_figures(study, "fertility against migration", figures, list(figures)[:5]):
        say(f"\nPairs that give a growth rate of {growth_rate:g}, and their dependency ratios")
        ratios = {f"curve_{name}_dependency_ratio": name for name in ("lower", "upper", "overall")}
        say_columns(study.thin(curve_per_birth=2), "curve_per_birth", "c", {"curve_grr": "T", **ratios})
    impossible = "no such stable population exists: an age group would be negative, or nobody be born."
    say_gaps((study[name], impossible) for name in [*figures, *["curve_grr"] * (not study["grr"].ndim)])
