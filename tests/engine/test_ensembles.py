import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import popstep

SWEEP = {"sweep.fertility.tfr": np.linspace(1, 1.8, 7), "sweep.mortality.e0": [70, 75, 80, 85, 90]}
RANDOM = {"draws": 400, "seed": 7, "fertility.tfr": {"sd": 0.15, "autocorrelation": 0.95}}


def germany(**changes):
    return popstep.load("germany-2000", {"run.step": 5, "run.until": 2200, **changes})


@pytest.fixture(scope="module")
def swept():
    scenario = germany(**SWEEP)
    return scenario, popstep.project(scenario, 1)


def test_a_sweep_adds_leading_dimensions(swept):
    result = swept[1]
    assert result["population"].dims == ("fertility_tfr", "mortality_e0", "year", "group", "sex", "age")
    alone = popstep.project(germany(**{"fertility.tfr": 1.8, "mortality.e0": 75}))
    assert_allclose(
        result["population"].sel(fertility_tfr=1.8, mortality_e0=75), alone["population"], rtol=1e-11
    )
    assert popstep.verify(result).passed
    assert popstep.verify(result.sel(mortality_e0=80).isel(fertility_tfr=[1, 4])).passed


@pytest.mark.filterwarnings("ignore:.*nobody was left")
def test_paths_and_table_keys_can_be_swept():
    paths, ages = [1.4, {2000: 1.4, 2050: 1.9}], [[20, 25], [40, 50]]
    result = popstep.project(germany(**{"sweep.fertility.tfr": paths, "sweep.immigration.ages": ages}))
    alone = popstep.project(germany(**{"fertility.tfr": paths[1], "immigration.ages": ages[1]}))
    assert_allclose(
        result["population"].isel(fertility_tfr=1).sel(immigration_ages="40-50"), alone["population"]
    )


@pytest.mark.parametrize(("workers", "block_size"), [(2, None), (3, 1), (2, 7), (1, 16), (5, 1000)])
def test_results_are_identical_for_any_workers_and_blocks(swept, workers, block_size):
    assert popstep.project(swept[0], workers, block_size=block_size).identical(swept[1])


def test_converging_members_share_one_horizon_whatever_the_blocks():
    scenario = germany(**SWEEP, **{"run.until": "converged", "output.keep": "indicators"})
    result = popstep.project(scenario, 2, block_size=3)
    assert result.identical(popstep.project(scenario, 1))
    assert result["converged_year"].min() < result["converged_year"].max() == result["year"][-1]


def test_keep_decides_what_is_stored_and_nothing_else(swept):
    indicators, final = (
        popstep.project(swept[0].replace({"output.keep": keep})) for keep in ("indicators", "final")
    )
    assert "population" not in indicators
    assert list(final["year"]) == [2200]
    for name in ("final_population", "dependency_ratio", "growth_rate", "births"):
        assert indicators[name].equals(swept[1][name])
        assert final[name].equals(swept[1].sel(year=[2200])[name])


def test_a_level_per_member_does_not_become_a_table_per_member():
    years = {year: 1.2 + (year % 7) / 10 for year in range(2000, 2100)}
    sweep = {
        "sweep.mortality.e0": np.linspace(70, 90, 60),
        "sweep.immigration.total": np.linspace(6e5, 9e5, 60),
    }
    changes = {"run.step": 1, "run.until": 2100, "output.keep": "final", "fertility.tfr": years}
    popstep.project(germany(**SWEEP))
    tracemalloc.start()
    result = popstep.project(germany(**changes, **sweep))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * result.nbytes


def test_large_tables_per_member_are_built_block_by_block():
    random = {"draws": 220, "mortality.e0": {"sd": 2}}
    scenario = germany(**{"run.step": 1, "run.until": 2100, "output.keep": "final", "random": random})
    result = popstep.project(scenario, 2, block_size=50)
    alone = popstep.project(popstep.load(result.isel(draw=219)))
    assert_allclose(result["final_population"].isel(draw=219), alone["final_population"], rtol=1e-11)


def test_random_paths_are_seeded_and_have_the_stated_spread():
    result = popstep.project(germany(random=RANDOM))
    tfr = result["input_fertility_tfr"].rename(input_fertility_tfr_year="year")
    assert_allclose(tfr.sel(year=2000), 5 * result["input_fertility"].sum())
    assert tfr.sel(year=slice(2100, None)).std() == pytest.approx(0.15, rel=0.05)
    assert xr.corr(tfr.sel(year=2150), tfr.sel(year=2155)) == pytest.approx(0.95**5, abs=0.06)
    fewer = popstep.project(germany(random=RANDOM | {"draws": 10}))
    assert_array_equal(fewer["population"], result["population"][:10])
    assert not fewer["births"].equals(
        popstep.project(germany(random=RANDOM | {"draws": 10, "seed": 8}))["births"]
    )
    assert popstep.project(popstep.load(fewer))["population"].equals(fewer["population"])


def test_an_ensemble_of_one_keeps_its_dimensions():
    result = popstep.project(germany(random=RANDOM | {"draws": 1}, **{"sweep.population.total": [8e7]}))
    assert result["mean_age"].dims == ("draw", "population_total", "year")
    assert popstep.verify(result).passed


def test_quantiles_of_a_users_own_trajectories():
    own = xr.DataArray(np.linspace(1, 2, 101)[:, None] * [1, 1.1], {"year": [2000, 2050]}, ("draw", "year"))
    result = popstep.project(germany(**{"fertility.tfr": own}))
    summary = popstep.quantiles(result, "total_population", [0.1, 0.5])["total_population"]
    assert_allclose(summary, result["total_population"].isel(draw=[10, 50]))
    assert set(popstep.quantiles(result).dims) == {"quantile", "year"}


def test_project_can_be_called_from_several_threads(swept, tmp_path):
    with ThreadPoolExecutor(6) as pool:
        outputs = [None, None, *[tmp_path / f"{n}.nc" for n in range(6)]]
        results = list(
            pool.map(lambda path: popstep.project(swept[0], 2, output=path, block_size=8), outputs)
        )
    assert all(result["population"].equals(swept[1]["population"]) for result in results)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_project_can_be_called_from_other_processes(swept, method):
    popstep.project(swept[0], 2, block_size=4)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        result = pool.submit(popstep.project, swept[0], 2, block_size=4).result(timeout=120)
    assert result["population"].equals(swept[1]["population"])


def test_results_do_not_share_what_can_be_changed(swept):
    result = popstep.project(swept[0])
    result["population"][...] = 0
    result["population"].attrs["units"] = result.attrs["title"] = "changed"
    with pytest.raises(ValueError, match=r"read-only|view"):
        result["input_population"][...] = 0
    assert popstep.project(swept[0]).identical(swept[1])
