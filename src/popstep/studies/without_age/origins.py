"""Natives and immigrants with rates that do not depend on age: exact paths and limits."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from popstep._errors import InputError, require_known
from popstep.studies.without_age.arguments import described

ByGroup = float | Mapping[str, float]

_MOST_YEARS = 100_000

# For each model, the group that each group's children join. Children never join an earlier group.
_CHILDREN = {
    "separate": {"immigrant": "immigrant", "native": "native"},
    "native_children": {"immigrant": "native", "native": "native"},
    "descendants": {"immigrant": "descendant_1", "descendant_1": "native", "native": "native"},
}


def project_without_age(
    years: ArrayLike,
    *,
    birth_rate: ByGroup,
    exit_rate: ByGroup,
    immigration: float,
    population: ByGroup = 0.0,
    model: str = "native_children",
) -> xr.Dataset:
    """The exact path and the limit of a one-sex population without age, under constant immigration.

    These are the three models of Manfredi and Valentini, section 2:

    - "separate", their (1): immigrants' children count as immigrants.
    - "native_children", their (3): they count as natives. The limits are (5) and (6).
    - "descendants", their (8): they form `descendant_1`, whose children are natives. The limit is (9).

    `years` is a list of times since the start, or one number for every whole year up to it.
    `birth_rate` and `exit_rate` (deaths and emigration) are per person per year: one number, or one
    for each group by name. `immigration` is persons per year. `population` is the number of natives
    at the start, or a number for any groups by name.

    The path is a matrix exponential, so equal rates and zero growth need no formulas of their own.
    A group that grows without bound has the limit inf.

    >>> path = project_without_age(100, birth_rate=0.01, exit_rate=0.0125, immigration=1000)
    >>> round(path.limit.sum().item())
    400000
    """
    require_known(model, _CHILDREN, f"unknown model '{model}'.")
    children = _CHILDREN[model]
    groups = list(children)
    times = _amounts(years, "years")
    if times.ndim > 1 or not times.size:
        raise InputError("years must be a number or a list of times")
    if times.ndim == 0:
        if times > _MOST_YEARS:
            raise InputError(f"years must be at most {_MOST_YEARS:,}, or a list of the times wanted")
        times = np.arange(int(times) + 1)
    given = population if isinstance(population, Mapping) else {"native": population}
    start = _by_group(dict.fromkeys(groups, 0.0) | dict(given), groups, "population")
    inflow = float(_amounts(immigration, "immigration"))

    count = len(groups)
    # The last state is the constant 1, which feeds the immigrants.
    system = np.zeros((count + 1, count + 1))
    system[0, count] = inflow
    system[range(count), range(count)] = -_by_group(exit_rate, groups, "exit_rate")
    births = _by_group(birth_rate, groups, "birth_rate")
    system[[groups.index(child) for child in children.values()], range(count)] += births
    limit, growth = _limits(system, start)
    path = _path(system, start, limit, times)
    found = described(
        population=((("year", "group"), path), "population", "persons"),
        total_population=(("year", path.sum(axis=1)), "total population", "persons"),
        limit=(("group", limit), "population in the long run", "persons"),
        growth_rate=(growth, "growth rate of the whole in the long run", "year-1"),
    )
    return found.assign_coords(year=times, group=groups).isel(group=[-1, *range(count - 1)])


def _amounts(values: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must be finite and not negative")
    return array


def _by_group(value: ByGroup, groups: list[str], name: str) -> np.ndarray:
    named = value if isinstance(value, Mapping) else dict.fromkeys(groups, value)
    for group in named:
        require_known(group, groups, f"{name}: this model has no group '{group}'.")
    for group in groups:
        if group not in named:
            raise InputError(f"{name}: no value for the group '{group}'")
    return _amounts([named[group] for group in groups], name)


def _path(system: np.ndarray, start: np.ndarray, limit: np.ndarray, times: np.ndarray) -> np.ndarray:
    from scipy.linalg import expm

    # The inflow goes into the state, so that its size does not set the exponential's scaling.
    rates, state = system.copy(), np.append(start, system[0, -1])
    rates[0, -1] = 1
    # A group that would grow but stays empty must not overflow.
    empty = np.flatnonzero((limit == 0) & (np.diag(rates)[:-1] > 0))
    rates[empty, empty] = 0
    with np.errstate(over="ignore", invalid="ignore"):
        path = (expm(times[:, None, None] * rates) @ state)[:, :-1]
    if not np.isfinite(path).all():
        raise InputError(f"the population outgrows the range of numbers before year {times.max():g}")
    return np.maximum(path, 0)


def _limits(system: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """Each group's limit, and the growth rate of the whole, by following the chain of groups.

    A group that exactly replaces itself keeps all who ever enter it, so each group's person-years
    over all time are carried along too.
    """
    count = len(start)
    limit, person_years = np.append(np.zeros(count), 1), np.append(np.zeros(count), math.inf)
    growth = [0.0] if system[0, count] else []
    for group in range(count):
        own = system[group, group]
        feeds = (system[group] > 0) & (np.arange(count + 1) != group)
        entrants = start[group] + system[group, feeds] @ person_years[feeds]
        if entrants == 0:
            continue
        growth.append(own)
        if own < 0:
            limit[group] = system[group, feeds] @ limit[feeds] / -own
            person_years[group] = entrants / -own
        else:
            limit[group] = entrants if own == 0 else math.inf
            person_years[group] = math.inf
    return limit[:count], max(growth, default=0.0)
