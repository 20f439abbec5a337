"""`popstep sensitivity`: the limit's elasticities, summed over bands of ages."""

from itertools import pairwise
from typing import Annotated

import popstep
from popstep.cli.console import number, progress_bar, say, say_gaps, say_json, say_members, say_table
from popstep.cli.options import Changes, Json, ScenarioName, option, scenario_of

_AGE_BAND = 10
_INPUTS = ("fertility", "mortality", "arrivals")


def sensitivity(
    scenario: ScenarioName,
    changes: Changes = None,
    as_json: Json = False,
    ratio: Annotated[str | None, option("NAME", "A ratio to show in place of the dependency ratio.")] = None,
) -> None:
    """How the limit's size and dependency ratio respond to fertility, mortality and arrivals at each age."""
    loaded = scenario_of(scenario, changes)
    with progress_bar():
        found = popstep.sensitivity(loaded, ratio=ratio)
    if as_json:
        say_json(found)
        return
    say(f"{loaded.title}: the change in the limit, in %, for each 1% more of a rate or of arrivals\n")
    held = found[ratio or "dependency_ratio"]
    within = [dim for dim in ("region", "group", "sex") if dim in found.dims]
    by_age = found.sum(within, skipna=False)
    columns = {
        (outcome, name): by_age[f"{outcome}_elasticity_to_{name}"]
        for outcome in ("size", ratio or "dependency")
        for name in _INPUTS
    }
    if found["total_population"].ndim:
        say_members({": ".join(key): values.sum("age", skipna=False) for key, values in columns.items()})
        say_gaps([(held, "the member has no stationary limit with people of working age.")])
        return
    ages = found["age"].values
    firsts = ages[:: max(1, _AGE_BAND // int(ages[1]))].tolist()
    bands = {f"{a}-{b - 1}": slice(a, b - 1) for a, b in pairwise(firsts)}
    bands |= {f"{firsts[-1]}+": slice(firsts[-1], None), "all": slice(None)}
    size, value = (number(values.item()) for values in (found["total_population"], held))
    say(f"  The limit has {size} persons and a {ratio or 'dependency ratio'} of {value}.\n")
    rows = []
    for label, band in bands.items():
        sums = (values.sel(age=band).sum(skipna=False).item() for values in columns.values())
        rows.append([label, *(f"{total:z.4f}".replace("nan", "-") for total in sums)])
    say_table([["", "Size", "", "", ratio or "Dependency"], ["Ages", *_INPUTS, *_INPUTS], *rows])
    say_gaps([(held, "the limit has nobody of working age.")])
