import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from popstep._errors import InputError, PopstepWarning
from popstep.studies.without_age.exchange import pool_years, project_exchange

WORLD = {
    "population": [20, 30, 50],
    "migration": [[0, 2, 3], [4, 0, 5], [6, 7, 0]],
    "births": [1, 6, 5],
    "deaths": [2, 3, 7],
}


def accounts(population, births, deaths, step=1):
    arrays = {"population": population, "births": births, "deaths": deaths}
    named = {name: (("year", "region"), values) for name, values in arrays.items()}
    return xr.Dataset(named, {"year": step * np.arange(len(population))})


def test_a_negative_population_is_returned_with_its_first_year():
    with pytest.warns(PopstepWarning) as caught:
        world = project_exchange(**WORLD, years=10, countries=["A", "B", "C"])
    assert [str(warning.message) for warning in caught] == [
        "By the rule 'constant_change', country C has a negative population in year 8.",
        "By the rule 'receiver', country C has a negative population in year 5.",
    ]
    assert_allclose(world.first_negative_year, [8, np.nan, 5])
    assert world.population.sel(rule="constant_change", year=10, country="C") == -20
    assert all(variable.attrs.keys() == {"units", "long_name"} for variable in world.values())


@pytest.mark.filterwarnings("ignore::popstep._errors.PopstepWarning")
def test_the_long_run_is_where_the_path_goes():
    world = project_exchange(**WORLD, years=600)
    last = world.population.isel(year=-1)
    assert_allclose(world.long_run_share[1:], (last / last.sum("country"))[1:], rtol=1e-7)
    assert_allclose(world.spectral_radius[1:], (last / world.population.isel(year=-2))[1:, 0], rtol=1e-7)
    assert world.long_run_share.sel(rule="constant_change").isnull().all()


def test_shares_without_a_single_dominant_root():
    apart = project_exchange([10, 30], np.zeros((2, 2)), births=[1, 3], years=1)
    assert_allclose(apart.long_run_share, [[0.25, 0.75]] * 3)
    swapping = project_exchange([10, 30], [[0, 10], [30, 0]], years=1, rules="sender")
    assert swapping.long_run_share.isnull().all()


@given(st.integers(0, 1000), st.integers(2, 6))
def test_the_inequality_holds_in_each_year_and_on_average(seed, count):
    random = np.random.default_rng(seed)
    population = 100 * random.dirichlet(np.ones(count), 6)
    births, deaths = random.uniform(1, 9, (6, 1)) * random.dirichlet(np.ones(count), (2, 6))
    world = pool_years(accounts(population, births, deaths))
    assert (world.gap > 0).all()
    assert world.mean_ratio > 1
    assert_allclose(world.ratio, world.ratio_by_deaths)


def test_equal_life_expectancies_give_equality_at_any_step():
    population = np.array([[20.0, 80], [40, 60]])
    flows = np.array([[3, 7], [np.nan, np.nan]])
    world = pool_years(accounts(population, flows, flows, step=5))
    assert_allclose([world.life_expectancy[0], world.births[0], world.mean_ratio], [50, 2, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population": [20, 0, 50]}, "positive numbers"),
        ({"migration": np.ones((3, 3))}, "zero on its diagonal"),
        ({"migration": np.zeros((2, 2))}, "must be 3 by 3"),
        ({"deaths": [1, -2, 3]}, "deaths must be finite and not negative"),
        ({"births": [1, 2]}, "births must be one number or 3"),
        ({"rules": "reciever"}, "Did you mean 'receiver'"),
        ({"years": 10**9}, "years must be a whole number"),
        ({"countries": ["A", "A", "B"]}, "3 different names"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        project_exchange(**{**WORLD, "years": 3, **change})
