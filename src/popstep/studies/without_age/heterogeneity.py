"""Many stationary populations taken as one: Cohen (2008), section 3."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.demography._ages import OLDEST_AGE
from popstep.demography.life_table import life_table
from popstep.demography.piecewise import cell_means
from popstep.scenario.scenario import load, model_of
from popstep.studies.without_age import arguments
from popstep.studies.without_age.arguments import Described

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

Amount = xr.DataArray | float


def pool_stationary(
    source: xr.Dataset | xr.DataArray,
    births: xr.DataArray | float | None = None,
    *,
    dim: str | None = None,
    year: int | None = None,
    measure: str = "mx",
    pension_ages: tuple[int, int] = (20, 65),
    interest: float = 0.02,
) -> xr.Dataset:
    """The world in which each population is stationary at its own births and life table.

    `source` is one of:

    - a popstep result. The births and mortality are those of the step that starts in `year`, by
      default the last.
    - life tables: a DataArray of `measure` (mx, qx, lx, Lx or Sx) by `age`, with `births` per year.
    - life expectancies: a DataArray without `age`, with `births`. Whatever needs ages is left out.

    The populations lie along `dim`, by default `country` or `region`. Within each, the sexes and
    groups are mixed by their births. Other dimensions are kept.

    Following Cohen (2008), section 3.1, P(j) = B(j) e(j), and the world's life table is the mean of
    the members' weighted by P(j). Then P <= B e, with equality only if all e(j) are equal. The
    pension contribution is A / D: discounted years lived from `pension_ages[1]` on, over those between
    the two `pension_ages`, at the continuous rate `interest`. The mean age is (e + σ² / e) / 2. Each is
    given from the pooled table, and as the members' own values averaged by population.
    """
    if isinstance(source, xr.Dataset):
        if births is not None:
            raise InputError("a result has its own births, so births must be left out")
        source, measure, births = _from_result(source, year)
    elif not isinstance(source, xr.DataArray):
        raise InputError(f"the source must be a result or a DataArray, not {type(source).__name__}")
    elif births is None or year is not None:
        raise InputError("life tables and life expectancies need births, and take no year")
    weights = arguments.amounts(xr.DataArray(births), "births")
    if "sex" in source.dims and "sex" not in weights.dims and dim != "sex":
        raise InputError("the life tables are by sex, so the births must be too")
    try:
        source, weights = xr.align(source, weights.reindex_like(source), join="exact")
    except ValueError as error:
        raise InputError(f"the births do not fit the life tables: {error}") from None
    weights = arguments.amounts(weights, "births").broadcast_like(
        source.isel(age=0, drop=True, missing_dims="ignore")
    )
    dim = arguments.member_dimension(weights, dim)

    if "age" in source.dims:
        cells = _integrals(source, measure, pension_ages, interest)
    else:
        cells = {"expectancy": arguments.amounts(source, "life expectancy")}
    born = arguments.sum_over_detail(weights, dim)
    detail = [name for name in weights.dims if name not in born.dims]
    own = {name: (cell * weights).sum(detail) / born for name, cell in cells.items()}
    sizes = born * own["expectancy"].fillna(0)
    size = sizes.sum(dim)
    if not (size > 0).all():
        raise InputError("nobody is born and lives in any of the populations")

    def mean(values: xr.DataArray) -> xr.DataArray:
        return (sizes * values).sum(dim) / size

    pooled = {name: mean(values) for name, values in own.items()}
    world = _inequality(size, born.sum(dim), pooled["expectancy"]) | {
        "member_population": (sizes, "stationary size of each", "persons"),
        "member_births": (born, "births in each", "persons year-1"),
        "member_life_expectancy": (own["expectancy"], "life expectancy at birth in each", "year"),
    }
    if "age" in source.dims:
        variance = 2 * pooled["age_years"] - pooled["expectancy"] ** 2
        world |= {
            "survivors": (pooled["survivors"], "pooled life table, lx", "1"),
            "person_years": (pooled["person_years"], "pooled life table, Lx", "year"),
            "lifespan_variance": (variance, "variance of the length of life in the pooled table", "year2"),
        }
        for name, top, bottom, text, units in (
            ("contribution", "retired", "working", "balancing contribution per unit of pension", "1"),
            ("mean_age", "age_years", "expectancy", "mean age", "year"),
        ):
            each = own[top] / own[bottom]
            world[f"member_{name}"] = (each, f"{text} in each", units)
            world[f"pooled_{name}"] = (pooled[top] / pooled[bottom], f"{text}, from the pooled table", units)
            world[f"averaged_{name}"] = (mean(each), f"{text}, averaged by population", units)
    return arguments.described(**world)


def pool_continuum(
    distribution: "rv_frozen | None" = None,
    births: Callable[[float], float] | None = None,
    *,
    gamma: tuple[float, float] | None = None,
    count: float = 1.0,
) -> xr.Dataset:
    """P, B and e of `count` stationary populations whose life expectancies follow a distribution.

    `distribution` is a continuous distribution of scipy.stats, and `births(e)` the yearly births in a
    population with life expectancy e. The default, 1 / e, makes all populations of size 1. The
    integrals of Cohen (2008), section 3.2, are taken by quadrature.

    `gamma=(shape, rate)` in place of both gives the closed form of his section 3.3:
    B e / P = shape / (shape - 1), and B = inf for a shape up to 1.
    """
    if not 0 < count < math.inf:
        raise InputError(f"count must be positive, not {count}")
    if (gamma is None) == (distribution is None) or (gamma is not None and births is not None):
        raise InputError("give either a distribution, with or without births, or gamma=(shape, rate)")
    if gamma is not None:
        shape, rate = gamma
        if not (0 < shape < math.inf and 0 < rate < math.inf):
            raise InputError(f"the gamma shape and rate must be positive, not {shape} and {rate}")
        born, size, lived = (rate / (shape - 1) if shape > 1 else math.inf), 1.0, shape / rate
    elif distribution is not None:
        if not distribution.support()[0] >= 0:
            raise InputError("the distribution must not reach negative life expectancies")
        born, size, lived = (_moment(distribution, births or np.reciprocal, power) for power in range(3))
    return arguments.described(**_inequality(count * size, count * born, lived / size))


def _moment(distribution: "rv_frozen", births: Callable[[float], float], power: int) -> float:
    """The mean of B(e) e**power. Integrating over quantiles finds the mass however narrow it is."""
    from scipy.integrate import quad

    def integrand(quantile: float) -> float:
        return sum(births(e) * e**power for e in (distribution.ppf(quantile), distribution.isf(quantile)))

    value, _, _, *trouble = quad(integrand, 0, 0.5, epsabs=0, epsrel=1e-10, limit=100, full_output=True)
    if trouble or not 0 < value < math.inf:
        raise InputError(f"the mean of births times e**{power} does not converge to a positive number")
    return value


def _inequality(size: Amount, births: Amount, expectancy: Amount) -> dict[str, Described]:
    return {
        "population": (size, "stationary size of the whole, P", "persons"),
        "births": (births, "births in the whole, B", "persons year-1"),
        "life_expectancy": (expectancy, "life expectancy at birth weighted by population, e", "year"),
        "newborn_life_expectancy": (size / births, "life expectancy at birth weighted by births", "year"),
        "gap": (births * expectancy - size, "B e - P", "persons"),
        "ratio": (births * expectancy / size, "B e / P", "1"),
    }


def _integrals(
    tables: xr.DataArray, measure: str, pension_ages: tuple[int, int], interest: float
) -> dict[str, xr.DataArray]:
    """What is linear in l(x), and so can be averaged over tables."""
    first, retirement = pension_ages
    if not (0 <= first < retirement <= OLDEST_AGE and first % 1 == retirement % 1 == 0):
        raise InputError(f"pension_ages must be two rising whole ages up to {OLDEST_AGE}, not {pension_ages}")
    if not 0 <= interest <= 1:
        raise InputError(f"interest must be a yearly rate from 0 to 1, not {interest}")
    if "age" not in tables.coords:
        raise InputError("the life tables need their ages as a coordinate")
    tables = tables.transpose(..., "age")
    rows = tables.isel(age=0, drop=True)
    female = (rows.sex != "male").broadcast_like(rows).values if "sex" in rows.coords else True
    table = life_table(tables.values, tables.age, measure, step=1, open_age=OLDEST_AGE, female=female)
    ages = np.arange(OLDEST_AGE + 1)
    lived = np.cumprod(table.survival_ratio, axis=-1)
    lived[..., -1] /= 1 - table.survival_ratio[..., -1]
    deaths, tail = lived * table.hazard, np.maximum(table.hazard[..., -1], 1e-300)

    # Within a year l(x) falls by its deaths, which moves the person-years a twelfth of them earlier.
    age_years = lived * (ages + 0.5) - deaths / 12
    age_years[..., -1] = lived[..., -1] * (OLDEST_AGE + 1 / tail)
    discounted = (lived * (1 + interest**2 / 24) + interest * deaths / 12) * np.exp(-interest * (ages + 0.5))
    discounted[..., -1] = lived[..., -1] * tail / (tail + interest) * np.exp(-interest * OLDEST_AGE)

    def labelled(values: np.ndarray) -> xr.DataArray:
        array = xr.DataArray(values, rows.coords, (*rows.dims, "age")[: values.ndim])
        return array.assign_coords(age=ages) if "age" in array.dims else array

    return {
        "expectancy": labelled(table.life_expectancy),
        "survivors": labelled(np.cumsum(deaths[..., ::-1], axis=-1)[..., ::-1]),
        "person_years": labelled(lived),
        "age_years": labelled(age_years.sum(axis=-1)),
        "working": labelled(discounted[..., int(first) : int(retirement)].sum(axis=-1)),
        "retired": labelled(discounted[..., int(retirement) :].sum(axis=-1)),
    }


def _from_result(result: xr.Dataset, year: int | None) -> tuple[xr.DataArray, str, xr.DataArray]:
    """The life tables, their measure and the yearly births of one step of a result."""
    model = model_of(load(result))
    space = model.space
    if "births" not in result or "year" not in result.births.dims:
        raise InputError("the result has no births by year; run it with output.keep = 'indicators' or more")
    years = result.births.dropna("year", how="any").year.values.tolist()
    if not years:
        raise InputError("the result has no year with births in every member")
    if year is None:
        year = years[-1]
    elif year not in years:
        raise InputError(f"the result has no step that starts in {year}. {suggest('', years)}")
    values = model.life_tables(np.arange(space.members), (year - space.start) // space.step)
    values = cell_means(values, len(space.ages), 1) if model.continuous else values
    labels = space.labels()
    values = np.broadcast_to(values[:, 0], (space.members, *space.cells))
    tables = xr.DataArray(values.reshape([len(each) for each in labels.values()]), labels, list(labels))
    births = result.births.sel(year=year, drop=True) / space.step
    return tables, "mx" if model.continuous else "Sx", births
