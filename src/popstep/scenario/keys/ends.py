"""The years at which a trend of mortality and the random paths end.

Unless the scenario gives them, they follow `run.until`. A study that runs a scenario to another year must not
move them, so it fixes them under the private key `_ends`. An answer of `solve` carries them in an attribute,
and fixes them in the scenario that it is fed back to.
"""

import json
from collections.abc import Iterable, Mapping

import xarray as xr

from popstep.scenario.keys.dotted import Keys

IMPROVEMENT_UNTIL, RANDOM_UNTIL = "mortality.improvement_until", "random.until"
_ATTRIBUTE = "ends"


def carrying(answer: xr.DataArray, ends: Mapping[str, int]) -> xr.DataArray:
    return answer.assign_attrs({_ATTRIBUTE: json.dumps(ends)}) if ends else answer


def with_ends_of(values: Iterable[object], keys: Keys) -> Keys:
    """`keys`, with the ends that any of the `values` carry."""
    for value in values:
        if isinstance(value, dict | list | tuple):
            keys = with_ends_of(value.values() if isinstance(value, dict) else value, keys)
        elif isinstance(value, xr.DataArray) and _ATTRIBUTE in value.attrs:
            keys = keys | {"_ends": keys.get("_ends", {}) | json.loads(value.attrs[_ATTRIBUTE])}
    return keys


def fixed_ends(keys: Keys) -> dict[str, int]:
    """Those of `_ends` that the scenario has a use for, and does not give itself."""
    mortality, random = keys["mortality"], keys.get("random")
    has_trend = {"improvement", "fit", "_trend"} & set(mortality)
    is_open = {
        IMPROVEMENT_UNTIL: has_trend and "improvement_until" not in mortality,
        RANDOM_UNTIL: random is not None and "until" not in random,
    }
    return {key: year for key, year in keys.get("_ends", {}).items() if is_open.get(key)}
