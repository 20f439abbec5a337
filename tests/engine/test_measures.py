"""Profiles, ratios, working ages that vary, and the median age, against the stored population."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep.scenario.scenario import model_of

AGE = xr.DataArray(np.arange(101), {"age": np.arange(101)})
REGIONS = xr.DataArray([1.0, 0.4], {"region": ["north", "south"]})


def germany(changes):
    return popstep.load("germany-2000", {"run.until": 2040, **changes})


def between(people, low, high):
    step = int(people["age"][1])
    below = [((bound - people["age"]) / step).clip(0, 1) for bound in (low, high)]
    return (people * (below[1] - below[0])).sum(["group", "sex", "age"])


@pytest.mark.parametrize("run", [{}, {"run.step": 5}, {"run.scheme": "mckendrick"}])
def test_profiles_of_ones_and_zeros_give_the_built_in_ratios(run):
    profiles = {
        "kids": 1.0 * (AGE < 20),
        "adults": 1.0 * (AGE >= 20) * (AGE < 65),
        "elders": 1.0 * (AGE >= 65),
    }
    profiles = {name: {"data": weights} for name, weights in profiles.items()}
    profiles |= {f"all_{band}": {"data": 0 * AGE + 1.0, "ages": band} for band in ("young", "working", "old")}
    ratios = {"a": ["kids", "adults"], "b": ["elders", "adults"], "c": ["all_old", "all_young"]}
    ratios["d"] = ["total_population", "all_working"]
    result = popstep.project(germany({**run, "profiles": profiles, "ratios": ratios}))
    built_in = ["child_dependency_ratio", "old_age_dependency_ratio", "ageing_index", "dependency_ratio"]
    for ratio, name in zip(ratios, built_in, strict=True):
        assert_allclose(result[ratio] - (ratio == "d"), result[name], rtol=1e-12)


@pytest.mark.parametrize("run", [{"run.step": 5}, {"run.scheme": "mckendrick"}])
def test_each_is_its_sum_over_the_stored_population_in_every_keep_mode(run):
    base = popstep.project(germany({"run.until": 2000}))["final_population"]
    pension = xr.DataArray([65, 67.5], {"year": [2000, 2025]}) + 3 * REGIONS
    scale = xr.DataArray([1.0, 2.0], {"year": [2000, 2040]})
    changes = {
        "population": base * REGIONS * (1 + (base["age"] > 50) * REGIONS),
        "immigration": {"total": 1e5},
        "emigration": None,
        "output.working_ages": [18.5, pension],
        "output.indicators": ["median_age", "prospective_old_age_dependency_ratio"],
        "profiles.pay": {"data": AGE // 5 * REGIONS, "scale": scale, "ages": "working"},
    }
    scenario = germany(run | changes)
    result = popstep.project(scenario)
    people, years, ages = result["population"], result["year"], result["age"]
    step, pension = int(ages[1]), pension.interp(year=years.clip(max=2025)).assign_coords(year=years)
    old_age = model_of(scenario).indicators.old_age.values.item()
    working = between(people, 18.5, pension)
    ratios = {
        "old_age_dependency_ratio": (between(people, pension, 200), working),
        "child_dependency_ratio": (between(people, 0, 18.5), working),
        "prospective_old_age_dependency_ratio": (
            between(people, old_age, 200),
            between(people, 18.5, old_age),
        ),
    }

    def same(name, expected):
        assert_allclose(result[name], expected.transpose(*result[name].dims), rtol=1e-12)

    for name, (over, under) in ratios.items():
        same(f"regional_{name}", over / under)
        same(name, over.sum("region") / under.sum("region"))
    pay = between(people * (ages // 5) * REGIONS, 18.5, pension) * scale.interp(year=years)
    same("regional_pay", pay)
    same("pay", pay.sum("region"))
    for name, who in (("median_age", people.sum("region")), ("regional_median_age", people)):
        half = between(who, 0, result[name]) / between(who, 0, 100 + step)
        assert_allclose(half, 0.5, rtol=1e-12)
    for keep in ("indicators", "final"):
        less = popstep.project(scenario.replace({"output.keep": keep}))
        for name in ("pay", "regional_pay", "median_age", *ratios):
            assert less[name].identical(result[name].sel(year=less["year"]))


def test_the_support_ratio_of_germany(reference):
    file = reference / "data/nta/germany-2003.csv"
    names = ["labour_income", "consumption"]
    changes = {"profiles": {name: {"file": file} for name in names}, "ratios.support": names}
    result = popstep.project(germany(changes | {"run.until": 2050}))
    assert result["support"].sel(year=[2000, 2050]).round(4).values.tolist() == [0.8363, 0.7335]
