"""Cohen (2008), Constant global population with demographic heterogeneity. Demographic Research 18, 14.

The inputs and the printed values are those of the paper's Tables 1 to 5 and sections 3.1, 3.3 and 4.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from popstep._errors import PopstepWarning
from popstep.studies.reproduce.rows import Paper, Row
from popstep.studies.without_age.exchange import pool_years, project_exchange
from popstep.studies.without_age.heterogeneity import pool_continuum, pool_stationary

PAPER = Paper("Cohen")

_POPULATION = np.array([20, 30, 50])
_MIGRATION = np.array([[0, 2, 3], [4, 0, 5], [6, 7, 0]])
_BIRTHS = np.array([1, 6, 5])
_DEATHS = np.array([2, 3, 7])

_COUNTRIES = ("country 1", "country 2", "country 3")
_WITH_TOTAL = (*_COUNTRIES, "total")

# Years 0 to 10; countries 1 to 3 by constant change, then by the matrix a, then by the matrix z.
_TABLE_5 = """
    20 30  50   20    30    50       20     30      50
    24 33  43   24    33    43       24     33      43
    28 36  36   26.36 34.82 39.20    30.02  37.10   33.26
    32 39  29   27.80 35.98 37.20    39.06  42.61   19.59
    36 42  22   28.72 36.77 36.21    52.62  49.88    0.28
    40 45  15   29.35 37.36 35.78    72.96  59.28  -27.11
    44 48   8   29.82 37.83 35.68   103.46  71.12  -66.09
    48 51   1   30.20 38.24 35.75   149.25  85.48 -121.65
    52 54  -6   30.53 38.62 35.93   218.01 101.99 -200.97
    56 57 -13   30.83 38.98 36.17   321.37 119.28 -314.29
    60 60 -20   31.12 39.33 36.44   476.89 134.15 -476.24
"""

# Two cells are printed 0.01 too high, as if rounded to three decimals first. These are their exact values.
_MISPRINTS = {
    "Table 5, year 4, matrix a, country 3": 36.2046,
    "Table 5, year 6, matrix a, country 3": 35.6748988,
}


def rows() -> list[Row]:
    """Every figure that the paper derives from its inputs."""
    with warnings.catch_warnings(action="ignore", category=PopstepWarning):  # They are the paper's point.
        world = project_exchange(_POPULATION, _MIGRATION, _BIRTHS, _DEATHS, years=100)
    return [*_stationary(), *_accounts(world), *_matrices(world), *_projections(world)]


def _cell(figure: str, text: str, value: float) -> Row:
    if figure in _MISPRINTS:
        return PAPER.within(figure, float(text), value, absolute=1e-9, corrected=_MISPRINTS[figure])
    return PAPER.printed(figure, text, value)


def _cells(figure: str, printed: str, computed: ArrayLike, labels: Sequence[str] = _WITH_TOTAL) -> list[Row]:
    return [
        _cell(f"{figure}, {label}", text, value)
        for label, text, value in zip(labels, printed.split(), np.ravel(computed), strict=True)
    ]


def _with_total(values: ArrayLike) -> np.ndarray:
    return np.append(values, np.sum(values))


def _stationary() -> Iterator[Row]:
    from scipy.stats import gamma

    pair = pool_stationary(xr.DataArray([100.0, 10.0], dims="country"), births=1.0)
    yield PAPER.printed("Section 3.1, life expectancy of a newborn", "55", pair.newborn_life_expectancy)
    yield PAPER.printed("Section 3.1, life expectancy of a person", "91.8", pair.life_expectancy)
    for shape in (2, 5, 50):
        ratio = pool_continuum(gamma(shape, scale=70 / shape)).ratio
        figure = f"Section 3.3, B e / P = r / (r - 1) at r = {shape}"
        yield PAPER.within(figure, shape / (shape - 1), ratio, relative=1e-8, note="By quadrature.")


def _accounts(world: xr.Dataset) -> Iterator[Row]:
    stocks = world.population.sel(rule="constant_change", year=[0, 1])
    flows = {"births": (("year", "country"), [_BIRTHS] * 2), "deaths": (("year", "country"), [_DEATHS] * 2)}
    year = pool_years(xr.Dataset({"population": stocks, **flows})).isel(year=0)
    yield from _cells("Table 1, E(i,0)", "5 9 13 27", _with_total(world.emigrants))
    yield from _cells("Table 1, I(i,0)", "10 9 8", world.immigrants, _COUNTRIES)
    yield from _cells("Table 1, N(i,0)", "5 0 -5 0", _with_total(world.net_migration))
    yield from _cells("Table 1, P(i,1)", "24 33 43 100", _with_total(stocks[1]))
    totals = [stocks[0].sum(), year.births, year.deaths]
    yield from _cells("Table 1, total", "100 12 12", totals, ("P(0)", "B(0)", "D(0)"))

    yield from _cells("Table 2, P(i,1/2)", "22 31.5 46.5 100", _with_total(year.member_population))
    expectancies = np.append(year.member_life_expectancy, year.population / year.deaths)
    yield from _cells("Table 2, e(i,0)", "11 10.5 6.64... 8.33...", expectancies)
    birth_rates = np.append(year.member_birth_rate, year.births / year.population)
    yield from _cells("Table 2, b(i,1/2)", "1/22 6/31.5 5/46.5 12/100", birth_rates)
    death_rates = np.append(year.member_death_rate, year.deaths / year.population)
    yield from _cells("Table 2, d(i,1/2)", "2/22 3/31.5 7/46.5 12/100", death_rates)
    yield PAPER.printed("Section 4, global life expectancy", "8.816", year.life_expectancy)
    yield PAPER.printed("Section 4, P / B", "8.333", year.population / year.births)


def _matrices(world: xr.Dataset) -> Iterator[Row]:
    pairs = [f"i = {i}, j = {j}" for i in (1, 2, 3) for j in (1, 2, 3)]
    shares = world.population / world.population.sum("country")
    a, z = world.transition.sel(rule="sender").values, world.transition.sel(rule="receiver").values.T
    yield from _cells("Tables 3 and 4, p(i,0)", "0.2 0.3 0.5 1.0", _with_total(shares[0, 0]))
    yield from _cells("Tables 3 and 4, b(i,0)", "1/20 6/30 5/50", _BIRTHS / _POPULATION, _COUNTRIES)
    yield from _cells("Tables 3 and 4, d(i,0)", "2/20 3/30 7/50", _DEATHS / _POPULATION, _COUNTRIES)
    yield from _cells("Table 3, a(i,j)", "14/20 2/20 3/20 4/30 24/30 5/30 6/50 7/50 35/50", a, pairs)
    yield from _cells("Table 3, column sum", "0.9533... 1.04 1.0166...", a.sum(axis=0), _COUNTRIES)
    yield from _cells("Table 3, p(i,1)", "0.24 0.33 0.43 1", _with_total(shares.sel(rule="sender", year=1)))
    yield from _cells("Table 4, z(i,j)", "29/20 -2/30 -3/50 -4/20 42/30 -5/50 -6/20 -7/30 56/50", z, pairs)
    yield from _cells("Table 4, row sum", "1.3233 1.1000 0.5867 3.0100", _with_total(z.sum(axis=1)))
    yield from _cells("Table 4, p(i,1)", "0.24 0.33 0.43 1", _with_total(shares.sel(rule="receiver", year=1)))
    eigenvalues = world.eigenvalue_modulus.sel(rule="sender")
    yield from _cells("Section 4.1, eigenvalue of a", "1.0086 0.6298 0.5616", eigenvalues, "123")


def _projections(world: xr.Dataset) -> Iterator[Row]:
    columns = [f"{rule}, {name}" for rule in ("linear change", "matrix a", "matrix z") for name in _COUNTRIES]
    for year, printed in enumerate(_TABLE_5.strip().splitlines()):
        yield from _cells(f"Table 5, year {year}", printed, world.population.sel(year=year), columns)
    sizes = world.population.sel(rule="sender").values
    for year, printed in ((9, "0.93 0.90 0.75"), (99, "0.86 0.86 0.86")):
        growth = 100 * (sizes[year + 1] / sizes[year] - 1)
        yield from _cells(f"Section 4.1, growth in year {year} by matrix a (%)", printed, growth, _COUNTRIES)
    negative = world.first_negative_year.sel(rule=["constant_change", "receiver"])
    yield from _cells("Section 4.1, first negative year", "8 5", negative, ("linear change", "matrix z"))
