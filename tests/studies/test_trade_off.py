import json

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app

AGES = np.arange(0, 101, 5)
# The young come and the old leave, up to and within the open age group.
MIXED = xr.DataArray(np.select([AGES < 40, AGES < 100], [1.0, -0.2], -0.001), {"age": AGES})
BY_BIRTHPLACE = xr.DataArray(
    [-0.01 * (AGES > 15) * (AGES < 50), 0.02 * (AGES < 45)], {"group": ["native", "immigrant"], "age": AGES}
)


def per_birth(c, changes=None, **table):
    keys = {"run.step": 5, "run.tolerance": 1e-11, "output.keep": "final", "immigration": None}
    migration = {"net_migration": {"measure": "per_birth", "total": c, **table}}
    return popstep.load("low-fertility", keys | migration | (changes or {}))


def assert_stepping_converges(scenario):
    result, study = popstep.project(scenario), popstep.trade_off(scenario, ages=(20, 65))
    last = result.isel(year=-1)
    structure = last.final_population.sum("group") / last.total_population
    assert abs(last.growth_rate - study.growth_rate) < 1e-8
    assert abs(structure - study.age_structure).sum() < 1e-8
    assert abs(last.foreign_born_share - study.foreign_born_share) < 1e-8
    assert abs(last.child_dependency_ratio - study.lower_dependency_ratio) < 1e-8
    assert abs(last.old_age_dependency_ratio - study.upper_dependency_ratio) < 1e-8
    return study


@pytest.mark.parametrize("timing", ["even", "end", "even_wpp"])
@pytest.mark.parametrize("c", [0.9, -0.1])
def test_stepping_converges_to_the_equations(c, timing):
    study = assert_stepping_converges(per_birth(c, {"run.migration_timing": timing}, ages=[10, 45]))
    # A cohort that only loses migrants has none who were born abroad.
    assert study.foreign_born_share > 0.3 if c > 0 else study.foreign_born_share == 0
    assert np.sign(study.growth_rate - study.intrinsic_growth_rate) == np.sign(c)


@pytest.mark.parametrize(
    ("c", "changes", "table"),
    [
        (0.4, {"run.step": 1}, {}),
        (-0.6, {"run.sexes": ["female"], "fertility.tfr": 4}, {"ages": [15, 40]}),
        (0.5, {"fertility.tfr": {"2025": 1.2, "2060": 1.7}}, {"data": MIXED}),
        (0.11, {"groups.generations": 0}, {"data": BY_BIRTHPLACE}),
    ],
)
def test_stepping_converges_on_other_grids_and_profiles(c, changes, table):
    assert assert_stepping_converges(per_birth(c, changes, **table)).per_birth == pytest.approx(c)


def test_net_emigration_with_some_arrivals_leaves_some_foreign_born():
    shape = xr.DataArray(np.select([AGES < 10, AGES < 50], [-1.0, 0.5], 0.0), {"age": AGES})
    assert assert_stepping_converges(per_birth(-0.1, data=shape)).foreign_born_share > 0.01


@pytest.mark.parametrize("target", [0.0, -0.004])
def test_the_required_levels_reach_the_target(target):
    scenario = per_birth(0.2)
    study = popstep.trade_off(scenario, growth_rate=target, curve=[0.2, 0.6])
    for changes in (
        {"fertility.tfr": study.required_tfr.item()},
        {"net_migration.total": study.required_per_birth.item()},
    ):
        assert abs(popstep.project(scenario.replace(changes)).growth_rate[-1] - target) < 1e-8
    point = study.sel(curve_per_birth=0.6)
    there = popstep.trade_off(scenario, grr=point.curve_grr.item(), per_birth=0.6)
    assert there.growth_rate == pytest.approx(target, abs=1e-14)
    assert there.overall_dependency_ratio == pytest.approx(point.curve_overall_dependency_ratio.item())


def test_the_migration_survivor_function_of_one_age_group():
    study = popstep.trade_off(per_birth(0.3, {"run.migration_timing": "end"}, ages=[25, 30]))
    expected = (study.survivor / study.survivor.sel(age=25)).where(study.age >= 25, 0) / 2
    np.testing.assert_allclose(study.migration_survivor, expected, rtol=1e-13)
    assert all({"units", "long_name"} <= set(values.attrs) for values in study.variables.values())


def test_counts_are_set_against_the_births():
    germany = popstep.load("germany-2000", {"run.step": 5})
    study = popstep.trade_off(germany)
    assert study.per_birth == pytest.approx(200_000 / (374_091 * 2.053), rel=1e-5)
    assert study.intrinsic_growth_rate == pytest.approx(
        popstep.stationary(germany).intrinsic_growth_rate.item()
    )
    continuous = popstep.trade_off(germany.replace({"run.step": 1, "run.scheme": "mckendrick"}))
    assert continuous.growth_rate == pytest.approx(study.growth_rate.item(), abs=2e-4)


def test_members_equal_single_runs():
    swept = popstep.trade_off(
        per_birth(0, {"sweep": {"net_migration.total": [0, 0.3], "fertility.tfr": [1, 2]}})
    )
    single = popstep.trade_off(per_birth(0.3, {"fertility.tfr": 2}))
    xr.testing.assert_allclose(swept.sel(net_migration_total=0.3, fertility_tfr=2, drop=True), single)
    xr.testing.assert_allclose(
        *(swept.migration_survivor.sel(net_migration_total=c, drop=True) for c in (0, 0.3))
    )


def test_what_would_make_an_age_group_negative_is_nan_on_the_curve_and_refused_elsewhere():
    study = popstep.trade_off(per_birth(0), grr=10, curve=[-2, 0])
    assert study.curve_grr.isnull().values.tolist() == [True, False]
    assert study.required_per_birth.isnull()
    with pytest.raises(popstep.InputError, match="would be negative"):
        popstep.trade_off(per_birth(0), per_birth=-2)


@pytest.mark.parametrize(
    ("name", "changes", "arguments", "message"),
    [
        ("low-fertility", {"emigration": {"total": 40_000, "ages": [30, 40]}}, {"per_birth": 1}, "cancel"),
        ("low-fertility", {}, {"growth_rate": float("nan")}, "growth_rate"),
        ("low-fertility", {}, {"ages": (15, 120)}, "inside the open age group"),
        ("low-fertility", {}, {"ages": (50, 15)}, "rising"),
    ],
)
def test_what_it_cannot_do_is_refused(name, changes, arguments, message):
    with pytest.raises(popstep.InputError, match=message):
        popstep.trade_off(popstep.load(name, changes), **arguments)


def test_the_command():
    command = [
        "trade-off",
        "low-fertility",
        "--growth-rate",
        "-0.002",
        "--per-birth",
        "0.3",
        "--ages",
        "20",
        "65",
    ]
    study = popstep.trade_off("low-fertility", growth_rate=-0.002, per_birth=0.3, ages=(20, 65))
    figures = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert (figures["required_grr"], figures["upper_dependency_ratio"]) == (
        study.required_grr,
        study.upper_dependency_ratio,
    )
    assert f"{study.required_grr.item():.5g}" in CliRunner().invoke(app, command).stdout


def test_the_share_is_that_of_the_groups_which_the_scenario_calls_foreign_born():
    changes = {"immigration": None, "net_migration": {"measure": "per_birth", "total": 0.3}}
    scenario = popstep.load("low-fertility", changes | {"groups.foreign_born": ["immigrant", "descendant_1"]})
    share = popstep.trade_off(scenario)["foreign_born_share"].item()
    assert share == pytest.approx(0.315, abs=5e-4)
    assert share == pytest.approx(popstep.project(scenario)["foreign_born_share"][-1].item(), abs=1e-8)


def test_the_general_route_gives_alhos_equation():
    """(4), for women, with a cohort of p(x) + c G(x) and the migrants at the end of a step."""
    scenario = per_birth(0.3, {"run.sexes": ["female"], "run.migration_timing": "end"}, ages=[20, 30])
    run, study = popstep.project(scenario.replace({"run.until": 2030})), popstep.trade_off(scenario)
    ratios, rates = (run[f"input_{name}"].values.ravel() for name in ("mortality", "fertility"))
    alive, migrants = np.cumprod(ratios), np.isin(run["age"], [20, 25]) * 0.3 / 2
    cohort = alive * (1 + np.cumsum(migrants / alive))
    shape = rates / rates.sum()
    # Women count at a step's start, and again at its end, before its migrants come.
    later = np.exp(-5 * study["growth_rate"].item() * np.arange(len(alive)))
    women = cohort * later * later[1] + (cohort - migrants) * later
    assert study["grr"].item() * shape @ women / 2 == pytest.approx(1, abs=1e-10)
