"""What a scenario that was taken from a result knows of that run: its notes, and what no longer fits it."""

import xarray as xr

from popstep.scenario.inputs.random_paths import DRAW
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import Keys

_INSTEAD = "To draw them anew, change the scenario file."


def earlier_run(result: xr.Dataset, keys: Keys, inputs: dict[str, xr.DataArray]) -> Keys:
    """The keys of `schema.EarlierRun`."""
    drawn = {key: array for key, array in inputs.items() if "." in key and {DRAW, "year"} <= set(array.dims)}
    run = keys.get("run")
    return {
        "start": run.get("start") if isinstance(run, dict) else None,
        "notes": str(result.attrs.get("notes", "")).splitlines(),
        "files": str(result.attrs.get("input_files", "")),
        "drawn": list(drawn),
        "drawn_until": max((int(array["year"].max()) for array in drawn.values()), default=None),
        "until": int(result["year"].max()) if "year" in result.coords else None,
    }


def misfits(settings: schema.Settings, inputs: dict[str, xr.DataArray]) -> list[str]:
    """Where a change means something else on a result than on the scenario file that made it."""
    earlier, run, found = settings.earlier, settings.run, []
    people = settings.population.data
    is_stored = isinstance(people, xr.DataArray) and people.attrs.get("scenario_key") == "population"
    if is_stored and earlier.start not in (None, run.start):
        found.append(
            f"run.start: the stored base population is that of {earlier.start}, and is now taken for "
            f"{run.start}. To go on from a later year, give that year's population."
        )
    kept = [key for key in earlier.drawn if key in inputs and DRAW in inputs[key].dims]
    if lost := [key for key in earlier.drawn if key not in kept]:
        found.append(f"{lost[0]}: the result's random paths of this level are gone. {_INSTEAD}")
    last = earlier.drawn_until
    if kept and last == earlier.until and last is not None and (run.until == "converged" or run.until > last):
        found.append(
            f"run.until: the result's random paths end in {last}, and stay flat after it. {_INSTEAD}"
        )
    return found
