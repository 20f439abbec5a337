import json

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app

HAZARD, DAUGHTERS = 0.02, 0.012
LEAVING = xr.DataArray(np.full(101, 0.003), {"age": np.arange(101)})
CONTINUOUS = {"run.scheme": "mckendrick"}
OWN_RATES = {"groups.immigrant.fertility_factor": 1.7, "groups.descendant_1.mortality_factor": 1.5}


def ageless():
    ages = {"age": np.arange(101)}
    return popstep.Scenario(
        run={"start": 2000, "sexes": ["female"], "scheme": "mckendrick"},
        population={"total": 100_000},
        mortality={"data": xr.DataArray(np.full(101, HAZARD), ages), "measure": "mx"},
        fertility={"data": xr.DataArray(np.full(101, 2 * DAUGHTERS), ages), "sex_ratio_at_birth": 1},
        immigration={"ages": [30, 31], "total": 1000},
    )


def working_years(z):
    return (
        np.exp(-HAZARD * (np.clip(20, z, 200) - z)) - np.exp(-HAZARD * (np.clip(65, z, 200) - z))
    ) / HAZARD


@pytest.mark.filterwarnings("ignore:.*births to infants")
def test_constant_rates_give_the_analytic_curves():
    study, reproduction = popstep.by_arrival_age(ageless()), DAUGHTERS / HAZARD
    births = reproduction / (1 - reproduction)
    workers = working_years(study.arrival_age.values) + births * working_years(0)
    np.testing.assert_allclose(study["size"], 1000 * (1 + births) / HAZARD, rtol=1e-11)
    np.testing.assert_allclose(study.foreign_born_share, 1 - reproduction, rtol=1e-11)
    np.testing.assert_allclose(study.working_share, workers * HAZARD / (1 + births), rtol=1e-11)
    assert study.replacement_working_share == pytest.approx(working_years(0) * HAZARD, rel=1e-11)
    assert study.best_age == 20
    better = working_years(study.arrival_age.values) > working_years(0) + 1e-9
    assert (study.beats_replacement == better).all()
    assert study.oldest_better_age == np.flatnonzero(better)[-1]


@pytest.mark.filterwarnings("ignore:.*births to infants")
def test_children_count_among_the_immigrants():
    from scipy.integrate import quad

    study, z = popstep.by_arrival_age(ageless(), children=2).sel(arrival_age=40), 40
    children = 2 * DAUGHTERS * (1 - np.exp(-HAZARD * z)) / HAZARD
    theirs = quad(lambda x: 2 * DAUGHTERS * np.exp(-HAZARD * x) * working_years(x), 0, z, points=[20])[0]
    expected = (working_years(z) + theirs) * HAZARD / (1 + children)
    assert study.foreign_born_working_share == pytest.approx(expected, rel=1e-9)
    assert study["size"] == pytest.approx(1000 / (HAZARD - DAUGHTERS), rel=1e-11)
    assert study.entry_profile.sum() == pytest.approx(1000)
    adults = 1 / (1 + 2 * DAUGHTERS * (1 - np.exp(-HAZARD * 30.5)) / HAZARD)
    assert study.entry_profile.sel(age=30).item() == pytest.approx(1000 * adults, rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "children", "tolerance"),
    [
        (OWN_RATES, 0, 1e-10),
        ({"groups.by_origin": False, "emigration": {"measure": "rate", "data": LEAVING}}, 0, 1e-10),
        ({"groups.later_generations": "separate", "groups.native.fertility_factor": 3}, 0, 1e-10),
        (OWN_RATES | {"immigration.ages": [30, 41]}, 2, 1e-4),
    ],
)
def test_the_entry_profile_has_the_limit_that_stationary_finds(changes, children, tolerance):
    scenario = popstep.load("low-fertility", changes)
    study = popstep.by_arrival_age(scenario, children=children)
    # Without natives at the start, a group that no immigrant leads to stays empty.
    again = scenario.replace(CONTINUOUS | {"immigration": study.entry_profile, "population.total": 0})
    limit = popstep.stationary(again)
    assert study.profile_size == pytest.approx(limit.total_population.item(), rel=tolerance)
    assert study.profile_working_share == pytest.approx(
        1 / (1 + limit.dependency_ratio.item()), rel=tolerance
    )


def test_a_year_of_arrival_ages_lies_between_its_birthdays():
    scenario = popstep.load("low-fertility", OWN_RATES | {"immigration.ages": [33, 34]})
    study = popstep.by_arrival_age(scenario, children=1.5)
    assert study.profile_size == pytest.approx(
        study["size"].sel(arrival_age=[33, 34]).mean().item(), rel=1e-3
    )


def test_five_year_tables_give_exact_ages():
    coarse, fine = (
        popstep.by_arrival_age(popstep.load("germany-2000", {"run.step": step})) for step in (5, 1)
    )
    xr.testing.assert_identical(coarse, fine)
    assert coarse.immigrants == pytest.approx(700_000)
    assert all({"units", "long_name"} <= set(values.attrs) for values in coarse.variables.values())


def test_members_equal_single_runs_and_those_above_replacement_have_no_limit():
    with pytest.warns(popstep.PopstepWarning, match="1 of the members"):
        swept = popstep.by_arrival_age(popstep.load("low-fertility", {"sweep.fertility.tfr": [1.2, 2.5]}))
    single = popstep.by_arrival_age(popstep.load("low-fertility", {"fertility.tfr": 1.2}))
    xr.testing.assert_allclose(swept.isel(fertility_tfr=0, drop=True), single)
    assert (
        swept[["size", "best_age", "oldest_better_age"]].isel(fertility_tfr=1).to_dataarray().isnull().all()
    )


def test_random_members_keep_their_draws():
    random = {"draws": 3, "until": 2050, "fertility.tfr": {"sd": 0.03}}
    scenario = popstep.load("low-fertility", {"run.step": 5, "random": random})
    found = popstep.by_arrival_age(scenario).reproductive_value.sel(arrival_age=0)
    np.testing.assert_allclose(found, popstep.stationary(scenario).net_reproduction_rate, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "changes", "children", "message"),
    [
        ("low-fertility", {"net_migration": {"measure": "per_birth", "total": 0.1}}, 0, "no yearly number"),
        ("low-fertility", {"population.open_age": 60}, 0, "inside the open age group"),
        ("low-fertility", {}, -1, "children"),
    ],
)
def test_what_it_cannot_do_is_refused(name, changes, children, message):
    with pytest.raises(popstep.InputError, match=message):
        popstep.by_arrival_age(popstep.load(name, changes), children=children)


def test_the_command():
    command = ["limit", "low-fertility", "--by-arrival-age", "--children", "2"]
    study = popstep.by_arrival_age("low-fertility", children=2)
    figures = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert figures["size"] == study["size"].values.tolist()
    assert f"{study.best_size.item():,.0f}" in CliRunner().invoke(app, command).stdout
    assert "best_age" in CliRunner().invoke(app, [*command, "--set", "sweep.fertility.tfr=[1.2,1.4]"]).stdout
    assert "--by-arrival-age" in str(CliRunner().invoke(app, [*command[:2], *command[3:]]).exception)


def test_natives_who_arrive_stay_natives_with_the_natives_fertility():
    cells = {"group": ["native", "immigrant"], "sex": ["female", "male"], "age": np.arange(41)}
    scenario = popstep.Scenario(
        run={"start": 2025},
        population={"total": 1e6},
        mortality={"e0": 80},
        fertility={"tfr": 1.4},
        immigration=xr.DataArray(np.ones((2, 2, 1)) * 100 * (cells["age"] // 20 == 1), cells),
        groups={"immigrant": {"fertility_factor": 1.5}},
    )
    study, run = popstep.by_arrival_age(scenario), popstep.project(scenario).isel(year=-1)
    assert study["profile_size"] == pytest.approx(1_268_295, abs=0.5)
    assert study["profile_size"] == pytest.approx(run["total_population"].item(), rel=1e-7)
    assert study["profile_foreign_born_share"] == pytest.approx(run["foreign_born_share"].item(), rel=1e-7)
