import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import popstep
from popstep._errors import InputError
from popstep.demography.model_schedules import model_fertility, model_mortality
from popstep.studies.without_age.heterogeneity import pool_continuum, pool_stationary


def by_country(values):
    return xr.DataArray(np.array(values, dtype=float), {"country": list("ABCDEFGH")[: len(values)]})


def tables(rates):
    return xr.DataArray(rates, {"country": list("ABC")[: len(rates)], "age": np.arange(rates.shape[1])})


@given(st.lists(st.tuples(st.sampled_from([30, 60, 60.5, 85]), st.floats(1, 1e4)), min_size=1, max_size=8))
def test_the_inequality_is_strict_unless_life_expectancies_are_equal(countries):
    expectancies, births = zip(*countries, strict=True)
    world = pool_stationary(by_country(expectancies), by_country(births))
    assert world.births * world.newborn_life_expectancy == pytest.approx(world.population.item())
    if len(set(expectancies)) == 1:
        assert abs(world.ratio - 1) < 1e-14
    else:
        assert world.ratio > 1 + 1e-10


def test_constant_hazards_give_the_exponential_closed_forms():
    mu, births, r = np.array([0.01, 0.025]), np.array([1.0, 4.0]), 0.03
    world = pool_stationary(tables(np.tile(mu[:, None], 101)), by_country(births), interest=r)
    share = births / mu / (births / mu).sum()
    retired = np.exp(-(mu + r) * 65) / (mu + r)
    working = np.exp(-(mu + r) * 20) / (mu + r) - retired
    expected = {
        "life_expectancy": share @ (1 / mu),
        "averaged_mean_age": share @ (1 / mu),
        "pooled_mean_age": share @ mu**-2 / (share @ (1 / mu)),
        "lifespan_variance": share @ (2 * mu**-2) - (share @ (1 / mu)) ** 2,
        "averaged_contribution": share @ (retired / working),
        "pooled_contribution": share @ retired / (share @ working),
    }
    assert {name: world[name].item() for name in expected} == pytest.approx(expected, rel=3e-4)
    assert_allclose(world.survivors, share @ np.exp(-np.outer(mu, np.arange(131))), rtol=3e-4)
    assert all(variable.attrs.keys() == {"units", "long_name"} for variable in world.values())


def test_pooled_and_averaged_agree_for_equal_tables():
    world = pool_stationary(tables(model_mortality([70, 70], True)), by_country([1, 9]))
    assert world.pooled_contribution == pytest.approx(world.averaged_contribution.item())
    assert world.pooled_mean_age == pytest.approx(world.averaged_mean_age.item())
    assert world.person_years.sum() == pytest.approx(70)


def test_sexes_are_mixed_by_births_and_other_dimensions_kept():
    sexes = {"sex": ["female", "male"]}
    rates = model_mortality([[80, 70], [60, 50]], [True, False], 100)
    table = xr.DataArray(rates, {"country": ["A", "B"], **sexes, "age": np.arange(101)})
    births = by_country([1, 2]) * xr.DataArray([3, 1], sexes) * xr.DataArray([1, 10], {"variant": [1, 2]})
    world = pool_stationary(table.transpose("age", ...), births.isel(country=[1, 0]))
    assert_allclose(world.member_life_expectancy.sel(variant=2), [77.5, 57.5])
    assert_allclose(world.population, [770, 7700])


def test_a_country_without_births_has_no_weight():
    world = pool_stationary(tables(model_mortality([50, 80], True)), by_country([0, 2]))
    assert_allclose([world.population, world.life_expectancy], [160, 80])
    assert world.averaged_mean_age == pytest.approx(world.pooled_mean_age.item())


@pytest.mark.parametrize("shape", [1.5, 3, 400])
def test_quadrature_meets_the_gamma_form(shape):
    closed = pool_continuum(gamma=(shape, 0.1), count=7)
    xr.testing.assert_allclose(pool_continuum(stats.gamma(shape, scale=10), count=7), closed, rtol=1e-8)
    assert closed.ratio == pytest.approx(shape / (shape - 1))


def test_equal_births_give_one_plus_the_squared_coefficient_of_variation():
    world = pool_continuum(stats.uniform(50, 30), births=lambda e: 1000)
    assert world.ratio == pytest.approx(1 + 75 / 65**2)


def test_exponential_life_expectancies_need_infinite_births():
    assert pool_continuum(gamma=(1, 0.02)).births == np.inf
    with pytest.raises(InputError, match="does not converge"):
        pool_continuum(stats.expon(scale=50))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"births": None}, "need births"),
        ({"births": by_country([1, -1])}, "found -1, country B"),
        ({"births": by_country([1])}, "found nan, country B"),
        ({"births": 0}, "nobody is born"),
        ({"dim": "county"}, "Did you mean 'country'"),
        ({"pension_ages": (65, 20)}, "two rising whole ages"),
        ({"interest": 3}, "interest must be"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        pool_stationary(tables(model_mortality([50, 80], True)), **{"births": 1} | options)


@pytest.mark.parametrize(
    ("dim", "scheme", "step"),
    [("country", "leslie", 5), ("region", "leslie", 1), ("country", "mckendrick", 1)],
)
def test_a_result_gives_its_own_births_and_life_tables(dim, scheme, step):
    labels = {dim: ["A", "B"], "age": np.arange(101)}
    rates = xr.DataArray(model_mortality([[50, 80], [60, 85]], True, 100), {"year": [2000, 2010], **labels})
    result = popstep.project(
        popstep.Scenario(
            run={"start": 2000, "until": 2020, "step": step, "scheme": scheme, "sexes": ["female"]},
            population=xr.DataArray(np.full((2, 101), 1000.0), labels),
            mortality={"data": rates, "measure": "mx"},
            fertility={"data": xr.DataArray(model_fertility(29), {"age": np.arange(55)}), "tfr": 2.0},
        )
    )
    first, last = popstep.pool_stationary(result, year=2000), popstep.pool_stationary(result)
    tolerance = 1e-9 if scheme == "leslie" else 1e-3
    assert_allclose(first.member_life_expectancy, [50, 80], rtol=tolerance)
    assert_allclose(last.member_life_expectancy, [60, 85], rtol=tolerance)
    assert first.births == pytest.approx(result.births.sel(year=2000).sum().item() / step)
    yearly = popstep.pool_years(result)
    assert yearly.births[0] == pytest.approx(first.births.item())
    assert (yearly.ratio_by_deaths > 1).all()
    with pytest.raises(InputError, match="no step that starts in 2020"):
        popstep.pool_stationary(result, year=2020)


def test_the_inequality_on_the_countries_of_the_world(reference):
    def read(name, keys):
        frame = pd.read_csv(reference / "cases/world-2024" / name, keep_default_na=False)
        frame["age"] = frame.age.astype(str).str.extract(r"(\d+)")[0].astype(int)
        return frame.set_index(keys).to_xarray()

    rates = read("mortality.csv", ["country", "year", "age"]).to_dataarray("sex")
    children = read("population.csv", ["country", "sex", "age"]).value.sel(age=0, drop=True)
    world = pool_stationary(rates.sel(year=[2020, 2095]), children / 5)
    assert world.sizes["country"] == 236
    assert (world.gap > 0).all()
    # The gap is the variance of life expectancy among newborns over its squared mean.
    spread = world.member_life_expectancy.weighted(world.member_births).var("country")
    assert_allclose(world.ratio - 1, spread / world.newborn_life_expectancy**2)
