"""Countries without age that exchange people: Cohen (2008), section 4."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from popstep._errors import InputError, require_known, warn
from popstep.studies.without_age.arguments import amounts, described, member_dimension, sum_over_detail

RULES = ("constant_change", "sender", "receiver")
_MOST_CELLS = 100_000_000


def pool_years(accounts: xr.Dataset, *, dim: str | None = None) -> xr.Dataset:
    """The yearly and time-averaged forms of P <= B e, for countries with migration between them.

    `accounts` is a popstep result, or any Dataset with `population` at the start of each `year` and
    the `births` and `deaths` until the next, along `dim` (by default `country` or `region`).

    As in Cohen (2008), section 4, a country's life expectancy is its person-years over its deaths,
    and the world's is their mean weighted by person-years. `ratio` is B e / P, which is at least 1
    if births equal deaths (his appendix 2, and appendix 3 for `mean_ratio`). `ratio_by_deaths` is
    D e / P, which is at least 1 in any world.
    """
    stock = "group_population" if "group_population" in accounts else "population"
    for name in (stock, "births", "deaths"):
        if name not in accounts or accounts[name].sizes.get("year", 0) < 2:
            raise InputError(f"the accounts need '{name}' for at least two years")
    dim = member_dimension(accounts[stock], dim)
    step = accounts.year.diff("year", label="lower")
    if (step <= 0).any():
        raise InputError("the years of the accounts must rise")
    population = amounts(sum_over_detail(accounts[stock], dim), "population")
    alive = ((population + population.shift(year=-1)) / 2).isel(year=slice(-1))
    births, deaths = (
        amounts(sum_over_detail(accounts[name], dim).isel(year=slice(-1)), name) / step
        for name in ("births", "deaths")
    )
    each = alive / deaths
    world, all_births = alive.sum(dim), births.sum(dim)
    expectancy = (alive * each).sum(dim) / world
    means = (value.weighted(step).mean("year") for value in (world, all_births, expectancy))
    mean_world, mean_births, mean_expectancy = means
    return described(
        member_population=(alive, "mean population of each during the step", "persons"),
        member_life_expectancy=(each, "person-years per death in each", "year"),
        member_birth_rate=(births / alive, "crude birth rate of each", "year-1"),
        member_death_rate=(deaths / alive, "crude death rate of each", "year-1"),
        population=(world, "mean population during the step, P", "persons"),
        births=(all_births, "births, B", "persons year-1"),
        deaths=(deaths.sum(dim), "deaths, D", "persons year-1"),
        life_expectancy=(expectancy, "life expectancy weighted by person-years, e", "year"),
        gap=(all_births * expectancy - world, "B e - P", "persons"),
        ratio=(all_births * expectancy / world, "B e / P", "1"),
        ratio_by_deaths=(deaths.sum(dim) * expectancy / world, "D e / P", "1"),
        mean_population=(mean_world, "P averaged over time", "persons"),
        mean_births=(mean_births, "B averaged over time", "persons year-1"),
        mean_life_expectancy=(mean_expectancy, "e averaged over time", "year"),
        mean_ratio=(mean_births * mean_expectancy / mean_world, "B e / P of the averages over time", "1"),
    )


def project_exchange(
    population: ArrayLike,
    migration: ArrayLike,
    births: ArrayLike = 0.0,
    deaths: ArrayLike = 0.0,
    *,
    years: int,
    countries: Sequence[str] | None = None,
    rules: str | Sequence[str] = RULES,
) -> xr.Dataset:
    """Project countries from one year's accounts, by the three rules of Cohen (2008), section 4.1.

    `migration[i, j]` is the number who move from country i to country j in the first year; `births`
    and `deaths` are that year's numbers too. All are taken in the order of `population`. The rules
    agree on that year and then part:

    - "constant_change", his (2): each country changes by the same number every year.
    - "sender", his (3): migrants are a constant share of the country they leave.
    - "receiver", his (4): migrants are a constant share of the country they enter.

    `transition[origin, destination]` is his matrix a, or the transpose of z. `long_run_share` is
    NaN if the shares do not settle. A population that turns negative is returned as it is, with a
    PopstepWarning that gives the first such year.
    """
    start = amounts(xr.DataArray(population), "population").values
    count = start.size
    if start.ndim != 1 or not count or not start.all():
        raise InputError("population must be a list of positive numbers, one for each country")
    labels = _labels(population, countries, count)
    moves = amounts(xr.DataArray(migration), "migration").values
    if moves.shape != (count, count):
        raise InputError(f"migration must be {count} by {count}, origin by destination, not {moves.shape}")
    if np.diag(moves).any():
        raise InputError("migration must be zero on its diagonal: those who stay are not migrants")
    natural = _each_country(births, "births", count) - _each_country(deaths, "deaths", count)
    chosen = [rules] if isinstance(rules, str) else list(rules)
    for rule in chosen or [""]:
        require_known(rule, RULES, f"unknown rule '{rule}'.")
    if not (1 <= years <= _MOST_CELLS / max(count, 1000) and float(years).is_integer()):
        raise InputError(f"years must be a whole number from 1 to {_MOST_CELLS // max(count, 1000):,}")

    emigrants, immigrants = moves.sum(axis=1), moves.sum(axis=0)
    change = natural + immigrants - emigrants
    matrices = {
        "constant_change": np.eye(count),
        "sender": (np.diag(start + natural - emigrants) + moves) / start[:, None],
        "receiver": (np.diag(start + natural + immigrants) - moves.T) / start[:, None],
    }
    transition = np.stack([matrices[rule] for rule in chosen])
    added = np.stack([change * (rule == "constant_change") for rule in chosen])
    path = np.empty((len(chosen), int(years) + 1, count))
    path[:, 0] = start
    with np.errstate(over="ignore", invalid="ignore"):
        for year in range(int(years)):
            path[:, year + 1] = (path[:, year, None] @ transition)[:, 0] + added
    moduli = -np.sort(-abs(np.linalg.eigvals(transition)))
    shares = [_long_run_shares(*parts, start) for parts in zip(transition, added, strict=True)]
    negative = [_first_negative_year(rule, own, labels) for rule, own in zip(chosen, path, strict=True)]

    return described(
        population=((("rule", "year", "country"), path), "population at the start of the year", "persons"),
        emigrants=(("country", emigrants), "emigrants in the first year", "persons"),
        immigrants=(("country", immigrants), "immigrants in the first year", "persons"),
        net_migration=(("country", immigrants - emigrants), "net migrants in the first year", "persons"),
        transition=((("rule", "origin", "destination"), transition), "yearly transition matrix", "1"),
        eigenvalue_modulus=((("rule", "mode"), moduli), "moduli of its eigenvalues, largest first", "1"),
        spectral_radius=(("rule", moduli[:, 0]), "yearly growth factor in the long run", "1"),
        long_run_share=((("rule", "country"), shares), "share of the whole in the long run", "1"),
        first_negative_year=(("rule", negative), "first year with a negative population", "year"),
    ).assign_coords(
        rule=chosen, year=np.arange(int(years) + 1), country=labels, origin=labels, destination=labels
    )


def _labels(population: ArrayLike, countries: Sequence[str] | None, count: int) -> list:
    if countries is None:
        labelled = xr.DataArray(population)
        index = labelled.indexes.get(labelled.dims[0])
        return list(range(1, count + 1) if index is None else index)
    if len(set(countries)) != count or len(countries) != count:
        raise InputError(f"countries must be {count} different names")
    return list(countries)


def _each_country(values: ArrayLike, name: str, count: int) -> np.ndarray:
    array = amounts(xr.DataArray(values), name).values
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} must be one number or {count}, not {array.size}")
    return np.broadcast_to(array, count)


def _long_run_shares(transition: np.ndarray, added: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The shares after 2**30 years, by squaring: unlike an eigenvector, that also serves a repeated root."""
    power = transition
    with np.errstate(all="ignore"):
        for _ in range(30):
            power = power @ power
            power /= abs(power).max()
        size = added if added.any() else start @ power
        later = size @ transition
        shares = size / size.sum()
        settled = abs(size.sum()) > 1e-9 * abs(size).sum() and np.allclose(later / later.sum(), shares)
    return shares if settled else np.full(len(start), np.nan)


def _first_negative_year(rule: str, path: np.ndarray, labels: list) -> float:
    years, countries = np.nonzero(path < -1e-12 * path[0].sum())
    if not years.size:
        return np.nan
    warn(
        f"By the rule '{rule}', country {labels[countries[0]]} has a negative population in year {years[0]}."
    )
    return float(years[0])
