"""Profiles, ratios, the median and moving working ages, in the limit and in each study."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep

AGE = xr.DataArray(np.arange(101), {"age": np.arange(101)})
PROSPECTIVE = "prospective_old_age_dependency_ratio"
KEYS = {
    "run.step": 5,
    "profiles.earnings": {"data": np.exp(-(((AGE - 45) / 25) ** 2)), "ages": "working"},
    "profiles.pensions": {"data": 0.5 + 0 * AGE, "ages": "old", "scale": {2000: 1, 2030: 0.9}},
    "profiles.needs": {"data": 1 + AGE / 100},
    "profiles.workers": {"data": 1.0 * ((AGE >= 20) & (AGE < 65))},
    "ratios.contribution": ["pensions", "earnings"],
    "ratios.support": ["earnings", "needs"],
    "ratios.at_work": ["workers", "total_population"],
    "output.indicators": ["median_age", PROSPECTIVE],
}
RISING = {"output.working_ages": [20, {2000: 65, 2035: 67.5}]}
NAMES = ["needs", "pensions", "contribution", "support", "median_age", PROSPECTIVE, "dependency_ratio"]


@pytest.fixture(scope="module")
def germany():
    return popstep.load("germany-2000", KEYS)


def test_each_indicator_of_a_run_comes_to_that_of_the_limit():
    scenario = popstep.load("three-regions", KEYS | RISING)
    last, limit = popstep.project(scenario).isel(year=-1), popstep.stationary(scenario)
    for name in [*NAMES, *[f"regional_{name}" for name in NAMES]]:
        assert_allclose(limit[name], last[name], 1e-8, err_msg=name)


@pytest.mark.parametrize("name", ["pensions", "contribution", "median_age", PROSPECTIVE])
def test_the_echo_of_each_dies_away_and_is_all_the_starts_without_migrants(germany, name):
    found = popstep.echo(germany.replace(RISING), name)
    assert found["path"][-1] == pytest.approx(found["limit"].item(), rel=1e-8)
    assert abs(found["start_wave"][-1]) < 1e-8 * found["limit"] < 1e-3 * abs(found["start_wave"]).max()
    closed = popstep.echo(germany.replace({"immigration": None, "emigration": None}), name)
    assert abs(closed["migration_wave"]).max() < 1e-12 * closed["path"].max()


@pytest.mark.parametrize(
    ("name", "target"), [("needs", None), ("support", 0.35), ("median_age", None), (PROSPECTIVE, 0.22)]
)
def test_immigration_holds_each(germany, name, target):
    scenario = germany.replace(RISING | {"run.until": 2030})
    with pytest.warns(popstep.PopstepWarning, match="cannot be met"):
        assert not popstep.solve(scenario, target, hold=name, cap=1.0)["met"]
    found = popstep.solve(scenario, target, hold=name)
    held = popstep.project(scenario.replace({found.attrs["key"]: found["answer"]}))[name]
    assert_allclose(held[1:], found["target"].item(), 1e-8)


@pytest.mark.parametrize("name", ["old_age_dependency_ratio", "contribution", "pensions"])
def test_a_solved_pension_age_holds_its_figure_when_fed_back(germany, name):
    scenario = germany.replace({"run.until": 2030, "sweep.fertility.tfr": [1.3, 2.0]})
    found = popstep.solve(scenario, vary="pension_age", hold=name)
    assert_allclose(found["answer"].sel(year=2000), 65)
    assert (found["answer"].sel(year=2030) > 66).all()
    held = popstep.project(scenario.replace({"output.working_ages": [20, found["answer"]]}))[name]
    assert_allclose(held / found["target"], 1, 1e-8)


def test_a_pension_age_that_cannot_do_it_says_so(germany):
    with pytest.warns(popstep.PopstepWarning, match="with pension age at 67"):
        found = popstep.solve(germany, vary="pension_age", cap=67, year=2050)
    assert not found["met"]
    with pytest.raises(popstep.InputError, match=r'does not change at_work. Give a profile in it ages = "'):
        popstep.solve(germany, vary="pension_age", hold="at_work")


def test_the_command_feeds_a_pension_age_back(command):
    given = ["germany-2000", "--set", "run.step=5", "--set", "run.until=2040"]
    _, out, _ = command("solve", *given, "--vary", "pension_age", "--json", "-o", "solved.nc")
    command("run", *given, "--set", json.loads(out)["set"], "-o", "set.nc")
    for file in ("solved.nc", "set.nc"):
        ratio = xr.load_dataset(file)["old_age_dependency_ratio"]
        assert_allclose(ratio, ratio[0].item(), 1e-8)


def test_ones_and_zeros_give_the_built_in_best_arrival_age(germany):
    scenario = germany.replace({"run.step": 1})
    plain, found = popstep.by_arrival_age(scenario), popstep.by_arrival_age(scenario, ratio="at_work")
    assert_allclose(found["at_work"], plain["working_share"], 1e-12)
    for name in ("best_age", "oldest_better_age"):
        assert found[name] == plain[name] == popstep.by_arrival_age(scenario, ratio="dependency_ratio")[name]


def test_a_ratio_by_arrival_age_is_that_of_the_limit_with_immigrants_who_earn_less(germany):
    less = xr.DataArray([1, 0.7, 0.9], {"group": ["native", "immigrant", "descendant_1"]})
    changes = {"run.step": 1, "run.scheme": "mckendrick", "emigration": None, "groups.generations": 1}
    scenario = germany.replace(changes | {"profiles.earnings.data": KEYS["profiles.earnings"]["data"] * less})
    found = popstep.by_arrival_age(scenario, ratio="support")
    assert_allclose(found["profile_support"], popstep.stationary(scenario)["support"], 1e-9)


def test_the_elasticities_of_a_ratio_sum_to_that_of_the_level(germany):
    scenario = germany.replace(RISING | {"fertility.tfr": 1.4})
    found = popstep.sensitivity(scenario, ratio="contribution")
    nudged = popstep.stationary(scenario.replace({"sweep.fertility.tfr": 1.4 * np.exp([-1e-5, 1e-5])}))
    slope = np.diff(np.log(nudged["contribution"])) / 2e-5
    assert_allclose(found["contribution_elasticity_to_fertility"].sum(), slope[0], 1e-6)
    for study in (popstep.sensitivity, popstep.by_arrival_age):
        with pytest.raises(popstep.InputError, match=r"no ratio 'suport'.*support"):
            study(scenario, ratio="suport")
