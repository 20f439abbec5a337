"""Every study with every feature, each against a run. The manual's table is held to the same list."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.scenario.scenario import model_of

AGE = xr.DataArray(np.arange(0, 101, 5), {"age": np.arange(0, 101, 5)})
YOUNG = np.exp(-(((AGE - 25) / 15) ** 2))
STAY = {"years_since_arrival": [0, 1, 3]}
REGIONS = {"region": ["a", "b"]}
MOVES = xr.DataArray([[0, 0.01], [0.03, 0]], {"origin": ["a", "b"], "destination": ["a", "b"]})
PER_BIRTH = {"measure": "per_birth", "total": 0.15, "ages": [20, 35]}
FEATURES = {
    'The timing `"cohort"`': {"run.migration_timing": "cohort"},
    "Rates of emigrating": {"emigration": {"data": 0.004 * YOUNG, "measure": "rate"}},
    "Probabilities": {"emigration": {"data": 0.02 * YOUNG, "measure": "probability"}},
    "Two parents": {"groups.parents": "either", "groups.endogamy": 0.4},
    "Years of stay": {
        "run.step": 1,
        "emigration": {"data": xr.DataArray([0.2, 0.1, 0.002], STAY), "measure": "rate"},
        "groups.immigrant.fertility_factor": xr.DataArray([2.0, 1.5, 1.1], STAY),
    },
    "Groups' own rates": {
        "groups.immigrant": {"fertility_factor": 1.4, "mortality_factor": 0.8},
        "groups.descendant_1.fertility_factor": 1.15,
    },
    "`births_to`": {"groups.immigrant": {"fertility_factor": 1.4, "births_to": {"native": 0.3}}},
    "Moves between groups": {"groups.immigrant": {"fertility_factor": 1.4, "moves_to": {"native": 0.02}}},
    "Regions and moves": {
        "population": xr.DataArray([1e4, 2e4], REGIONS) * np.exp(-((AGE / 75) ** 6)),
        "immigration": xr.DataArray([300.0, 100.0], REGIONS) * YOUNG,
        "moves": {"data": MOVES * YOUNG, "measure": "rate"},
    },
    "Migration per birth": {"net_migration": PER_BIRTH},
}
REFUSED = {("Migration per birth", "by_arrival_age"): "no yearly number"}


def scenario_with(feature):
    return popstep.Scenario(
        run={"start": 2000, "step": 5, "until": "converged", "tolerance": 1e-11, "max_years": 50_000},
        population=3e4 * np.exp(-((AGE / 75) ** 6)),
        mortality={"e0": 80},
        fertility={"tfr": 1.4},
        immigration=400 * YOUNG,
        output={"keep": "final"},
    ).replace(FEATURES[feature])


def end_of(scenario, changes=None):
    return popstep.project(scenario.replace(changes or {})).isel(year=-1)


def stationary(scenario):
    assert_allclose(
        popstep.stationary(scenario)["population"], end_of(scenario)["final_population"], 1e-7, 1e-3
    )


def echo(scenario):
    assert_allclose(popstep.echo(scenario)["limit"], end_of(scenario)["dependency_ratio"], 1e-8)


def solve(scenario):
    found = popstep.solve(scenario, 4e5, vary="tfr")
    assert_allclose(end_of(scenario, {"fertility.tfr": found["answer"]})["total_population"], 4e5, 1e-7)


def sensitivity(scenario):
    found, nudges = popstep.sensitivity(scenario), np.exp([-1e-4, 1e-4])
    for name, key, level in (("fertility", "fertility.tfr", 1.4), ("arrivals", "immigration.scale", 1)):
        ends = end_of(scenario, {f"sweep.{key}": level * nudges})
        for outcome, figure in (("size", "total_population"), ("dependency", "dependency_ratio")):
            slope = np.diff(np.log(ends[figure]))[0] / 2e-4
            assert_allclose(found[f"{outcome}_elasticity_to_{name}"].sum(), slope, atol=2e-5)


def equivalent(scenario):
    closed = {"immigration": None, "emigration": None, "net_migration": None, "fertility.nrr": 1}
    assert_allclose(popstep.equivalent(scenario)["size"], end_of(scenario, closed)["total_population"], 1e-8)


def trade_off(scenario):
    model = model_of(scenario)
    if not model.per_birth and not model.space.regions:
        # In a stationary limit, counts of migrants are so many per birth, and these hold growth at zero.
        run = popstep.project(scenario.replace({"output.keep": "population"})).isel(year=-2)
        per_birth = (run["immigrants"].sum() / run["births"].sum()).item()
        found = popstep.trade_off(scenario, per_birth=per_birth)
        assert_allclose(found["required_per_birth"], per_birth, 1e-8)
        assert_allclose(found["growth_rate"], 0, atol=1e-9)
        assert_allclose(found["foreign_born_share"], run["foreign_born_share"], 1e-8)
    if model.timing.by_cohort or model.stay:  # A run cannot have migrants per birth beside these.
        return
    scenario = scenario.replace({"immigration": None, "net_migration": PER_BIRTH})
    found, run = popstep.trade_off(scenario), end_of(scenario)
    assert_allclose(found["growth_rate"], run["growth_rate"], atol=1e-9)
    assert_allclose(found["foreign_born_share"], run["foreign_born_share"], atol=1e-8)
    for key, name in (("fertility.tfr", "required_tfr"), ("net_migration.total", "required_per_birth")):
        assert abs(end_of(scenario, {key: found[name]})["growth_rate"]) < 1e-8


def by_arrival_age(scenario):
    """The study may use the continuous closed forms, from which single years differ by a few in 10,000."""
    yearly = scenario.replace({"run.step": 1})
    found, run = popstep.by_arrival_age(yearly), end_of(yearly)
    assert_allclose(found["profile_size"], run["total_population"], 1e-3)
    assert_allclose(found["profile_foreign_born_share"], run["foreign_born_share"], 1e-3)
    # Those who come round their 30th birthday: by age reached, or by completed age.
    ages = [30, 30] if model_of(yearly).timing.by_cohort else [29, 30]
    at_30 = xr.DataArray(np.eye(101)[ages].mean(0), {"age": np.arange(101)})
    everyone = run["input_immigration"].sum("age") * xr.ones_like(run["sex"], float)
    arrivals = at_30 * everyone / everyone.sum() * found["immigrants"]
    size = end_of(yearly, {"immigration": arrivals})["total_population"]
    assert_allclose(found["size"].sel(arrival_age=30), size, 1e-3)


STUDIES = [stationary, echo, solve, sensitivity, equivalent, trade_off, by_arrival_age]


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("feature", FEATURES)
def test_a_study_agrees_with_a_run(feature, study):
    if reason := REFUSED.get((feature, study.__name__)):
        with pytest.raises(popstep.InputError, match=reason):
            study(scenario_with(feature))
    else:
        study(scenario_with(feature))


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
@pytest.mark.parametrize("example", ["office", "origins", "three-regions"])
@pytest.mark.parametrize("command", ["sensitivity", "equivalent", "trade-off", "limit --by-arrival-age"])
def test_the_examples_go_through_every_command(command, example):
    printed = CliRunner().invoke(app, [*command.split(), example], catch_exceptions=False)
    assert printed.exit_code == 0
    assert printed.stdout.startswith(popstep.load(example).title)
    assert "nan" not in printed.stdout.split()


def test_the_manual_shows_this_table():
    text = (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")
    header, _, *rows = re.search(r"^\| feature .*?\n\n", text, re.M | re.S)[0].strip().splitlines()
    names = [study.__name__ for study in STUDIES]
    assert header == "| feature | " + " | ".join(f"`{name}`" for name in names) + " |"
    answers = {one: ["no" if (one, name) in REFUSED else "yes" for name in names] for one in FEATURES}
    assert rows == [f"| {feature} | {' | '.join(cells)} |" for feature, cells in answers.items()]
