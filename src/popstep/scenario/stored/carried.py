"""What a continued run needs of the earlier one, beside its population.

- `stay`: the immigrants by years since arrival.
- `cohort_births`: under migration per birth, the births behind each age group.
- `regional_shares`: the regions' shares of the first base population, which added migrants follow.

A result keeps what its own start took over among its inputs, under `_carried`. Its end is in its variables.
"""

import xarray as xr

from popstep._errors import InputError
from popstep.results.inputs import CARRIED
from popstep.results.variables import COHORT_BIRTHS, FINAL_BY_STAY, OMITS
from popstep.scenario.inputs.ensemble import aligned
from popstep.scenario.inputs.fields import InputFields
from popstep.tables import STAY

_LOST = {
    "stay": "the immigrants' years of stay are not known for {year}, so all of them start in the last class",
    "cohort_births": "the births behind each age group are not known for {year}, and are estimated",
}


def at_the_end(result: xr.Dataset, inputs: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """What a run that starts in the result's last year can take over. `inputs` are the result's."""
    found = {
        name: result[variable].reset_coords(drop=True).compute().copy()
        for name, variable in (("stay", FINAL_BY_STAY), ("cohort_births", COHORT_BIRTHS))
        if variable in result
    }
    people = inputs.get(f"{CARRIED}.regional_shares", inputs.get("population"))
    if people is not None and "region" in people.dims:
        found["regional_shares"] = people.sum([dim for dim in ("group", "sex", "age") if dim in people.dims])
    return found


def taken_over(inputs: InputFields, name: str) -> xr.DataArray | None:
    """One of those parts as it is at `run.start`. If it should be known and is not, there is a warning."""
    settings, start = inputs.settings, inputs.space.start
    goes_on = settings.earlier.start not in (None, start)
    if not goes_on:
        known = settings.carried.get(name, {}).get("data")
    elif start == settings.earlier.until or name == "regional_shares":
        known = settings.earlier.at_the_end.get(name)
    else:
        known = None
    if known is not None and (fitting := _on_labels(known, inputs)) is not None:
        inputs.arrays[f"{CARRIED}.{name}"] = fitting
        return fitting
    people = settings.population.data
    is_projected = isinstance(people, xr.DataArray) and OMITS in people.attrs
    if name in _LOST and (goes_on or is_projected or known is not None):
        inputs.sources.doubt(
            "population",
            f"{_LOST[name].format(year=start)}. A result of this version holds them for its last "
            "year: run the scenario to that year, and go on with popstep.load(result, changes).",
        )
    return None


def _on_labels(array: xr.DataArray, inputs: InputFields) -> xr.DataArray | None:
    """`array` on the run's labels, unless a change has given it other members, regions, sexes or ages."""
    labels = inputs.space.labels()
    for dim in map(str, array.dims):
        if dim in ("sex", "age") and array[dim].values.tolist() != labels[dim].tolist():
            return None
        if dim not in (*labels, STAY):
            return None
    try:
        return aligned("population", array, inputs.space, inputs.sources)
    except InputError:
        return None
