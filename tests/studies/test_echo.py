import json

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.results.variables import INDICATORS
from popstep.studies.shared.waves import measured_period, turning_points

CLOSED = {"immigration": None, "emigration": None}


def germany(**changes):
    return popstep.load("germany-2000", {"run.step": 5, **changes})


@pytest.fixture(scope="module")
def found():
    return popstep.echo(germany())


def test_germany_rings_with_a_period_of_thirty_years(found):
    assert round(found["period_years"].item(), 2) == 30.04
    assert round(found["damping_ratio"].item(), 5) == 1.02836
    assert round(found["root_growth_rate"][0].item(), 6) == -0.013667
    assert found["damping_ratio"].item() ** found["half_life_years"].item() == pytest.approx(2)
    assert all({"units", "long_name"} <= set(values.attrs) for values in found.variables.values())


def test_the_roots_are_eigenvalues_of_the_whole_reducible_leslie_matrix():
    women = germany(**CLOSED, **{"run.sexes": ["female"], "groups.by_origin": False})
    ages = np.arange(0, 101, 5)
    basis = xr.DataArray(np.eye(len(ages)), {"column": ages, "age": ages})
    run = popstep.project(women.replace({"population": basis, "run.until": 2005}))
    leslie = run["final_population"].squeeze().values.T
    assert not leslie[0, 10:].any()
    roots = popstep.echo(women)
    for root in np.exp(5 * (roots["root_growth_rate"].values + 1j * roots["root_frequency"].values)):
        assert abs(np.linalg.eigvals(leslie) - root).min() < 1e-10


def test_births_in_the_open_age_group_add_no_false_roots():
    ages = np.arange(0, 51, 5)
    rates = xr.DataArray([0, 0, 0, 0.01, 0.06, 0.09, 0.07, 0.03, 0.01, 0.001, 0.001], {"age": ages})
    women = germany(**CLOSED, **{"run.sexes": ["female"], "population.open_age": 50, "fertility.data": rates})
    basis = xr.DataArray(np.eye(len(ages)), {"column": ages, "age": ages})
    run = popstep.project(women.replace({"population": {"data": basis, "open_age": 50}, "run.until": 2005}))
    eigenvalues = np.linalg.eigvals(run["final_population"].sum("group").squeeze().values)
    roots = popstep.echo(women).dropna("root")
    assert roots.sizes["root"]
    for root in np.exp(5 * (roots["root_growth_rate"].values + 1j * roots["root_frequency"].values)):
        assert abs(eigenvalues - root).min() < 1e-8


CASES = {
    "even": {},
    "end": {"run.migration_timing": "end"},
    "even_wpp": {"run.migration_timing": "even_wpp"},
    "women": {"run.sexes": ["female"]},
    "single years": {"run.step": 1},
    "mckendrick": {"run.step": 1, "run.scheme": "mckendrick", "groups.generations": 0},
    "emigration rates": {"emigration.measure": "rate", "emigration.total": None, "emigration.scale": 0.1},
    "separate": {"groups.later_generations": "separate"},
    "closed": CLOSED,
    "growing": {"fertility.tfr": 3.0},
    "per birth": {**CLOSED, "net_migration": {"measure": "per_birth", "total": 0.2}},
}


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_the_period_on_the_path_is_that_of_theory(changes):
    echo = popstep.echo(germany(**changes))
    assert echo["measured_period_years"].item() == pytest.approx(echo["period_years"].item(), rel=0.03)
    assert abs(echo["path"][-1] - echo["limit"]) < 1e-4
    assert echo["keyfitz_delta"][-1] < 1e-4 < echo["keyfitz_delta"][0]


@pytest.mark.parametrize("name", ["baby-boom", "migration-pulse", "fertility-recovery", "three-regions"])
def test_examples_ring_as_theory_says(name):
    echo = popstep.echo(name)
    assert echo["measured_period_years"].item() == pytest.approx(echo["period_years"].item(), rel=0.03)
    assert echo["overshoot"] > 0.05


def test_the_measured_period_follows_the_path_alone():
    years = np.arange(600)
    trend = 5e5 + 2e5 * np.exp(-0.01 * years)
    wave = 1e4 * np.exp(-0.03 * years) * np.sin(2 * np.pi * years / 23)
    assert measured_period(trend + wave, 1, np.array([-0.01])) == pytest.approx(23, rel=1e-3)
    assert np.isnan(measured_period(trend, 1, np.array([-0.01])))


def test_turning_points_leave_out_ripples_and_ends():
    path = np.array([[1, 2, 3, 2.99, 3.5, 2, 1, 1.5, 9]])
    turns = turning_points(path, np.arange(2000, 2009), 0.05, "1", "level")[0]
    assert [turns[name][1].tolist() for name in ("peak_year", "peak_value", "trough_year")] == [
        [[2004]],
        [[3.5]],
        [[2006]],
    ]


def test_figures_from_the_path_are_those_of_the_result(found):
    run, limit = popstep.project(germany()), popstep.stationary(germany())
    ratio, end = run["dependency_ratio"], limit["dependency_ratio"]
    xr.testing.assert_identical(popstep.echo(run), found)
    np.testing.assert_array_equal(found["path"], ratio)
    assert found["peak_year"][found["peak_value"].argmax("turn")] == ratio.idxmax()
    assert found["overshoot"].item() == pytest.approx((ratio.max() - end).item())
    for share in (0.05, 0.01, 0.001):
        for name, figure in (("years", "dependency_ratio"), ("size_years", "total_population")):
            outside = run["year"][abs(run[figure] / limit[figure] - 1) > share]
            assert found[f"{name}_to_within"].sel(within=share) == outside[-1] + 5 - 2000
    shares = run["population"].sel(year=2000).sum(["group", "sex"]) / run["total_population"][0]
    delta = abs(shares - limit["age_structure"].sum(["group", "sex"])).sum() / 2
    assert found["keyfitz_delta"][0].item() == pytest.approx(delta.item())


def test_momentum_is_the_growth_at_replacement_without_migration(found):
    total = popstep.project(germany(**CLOSED, **{"fertility.nrr": 1}))["total_population"]
    assert found["momentum"].item() == pytest.approx((total[-1] / total[0]).item(), rel=1e-8)
    assert found["momentum"] < 0.9


def test_the_two_waves_are_those_of_two_separate_runs(found):
    """Without emigrant counts the model is linear, so the migrants' part can be projected by itself."""
    scenario = germany(emigration=None)
    echo = popstep.echo(scenario)
    until = {"run.until": int(echo["year"][-1])}
    parts = {
        "start_wave": popstep.project(scenario.replace({**until, "immigration": None})),
        "migration_wave": popstep.project(scenario.replace({**until, "population.total": 0})),
    }
    by_age = {name: run["population"].sum(["group", "sex"]) for name, run in parts.items()}
    workers = {name: people.sel(age=slice(20, 64)).sum("age") for name, people in by_age.items()}
    for name, people in by_age.items():
        excess = people.sum("age") - workers[name] * (1 + echo["limit"])
        np.testing.assert_allclose(echo[name], excess / sum(workers.values()), atol=1e-12)
    size = popstep.echo(scenario, "total_population")
    np.testing.assert_allclose(size["start_wave"], parts["start_wave"]["total_population"])


@pytest.mark.parametrize("indicator", INDICATORS)
def test_a_pulse_into_a_stationary_population_is_all_migration(indicator):
    echo = popstep.echo(popstep.load("migration-pulse", {"run.step": 5}), indicator)
    size = abs(echo["migration_wave"]).max()
    assert abs(echo["start_wave"].values).max() < 1e-9 * size
    assert abs(echo["migration_wave"][-1]) < 1e-6 * size


def test_a_closed_population_has_no_migration_wave():
    echo = popstep.echo("baby-boom")
    assert abs(echo["migration_wave"].values).max() < 1e-12 < 0.1 < echo["start_wave"].max()


def test_members_are_as_when_run_alone():
    together = popstep.echo(germany(**{"sweep.fertility.tfr": [1.2, 1.7], "sweep.mortality.e0": [75, 85]}))
    member = together.sel(fertility_tfr=1.2, mortality_e0=85, drop=True)
    alone = popstep.echo(germany(**{"fertility.tfr": 1.2, "mortality.e0": 85}))
    xr.testing.assert_allclose(*xr.align(member, alone), rtol=1e-3)


def test_without_births_nothing_rings():
    echo = popstep.echo(germany(emigration=None, **{"fertility.tfr": 0}))
    assert echo[["period_years", "damping_ratio", "momentum"]].to_dataarray().isnull().all()
    assert echo["years_to_within"].notnull().all()


def command(*words):
    return CliRunner().invoke(app, ["echo", "germany-2000", "--set", "run.step=5", *words])


def test_command():
    figures = json.loads(command("--json").stdout)
    assert (round(figures["period_years"], 2), round(figures["damping_ratio"], 5)) == (30.04, 1.02836)
    with pytest.warns(popstep.PopstepWarning, match="did not converge"):
        cut_short = command("--set", "run.max_years=100")
    assert (cut_short.exit_code, "1.02836" in cut_short.stdout) == (1, True)
    assert "fertility_tfr" in command("--set", "sweep.fertility.tfr=[1.2, 1.4]").stdout


def test_an_unknown_indicator_is_refused():
    with pytest.raises(popstep.InputError, match="Did you mean 'mean_age'"):
        popstep.echo(germany(), "mean_ag")


def test_moves_round_a_ring_of_like_regions_leave_the_period_of_the_echo(pytestconfig):
    ring = popstep.load(pytestconfig.rootpath / "tests/faults/ring-of-regions/scenario.toml")
    apart, linked = (
        popstep.echo(one)["period_years"].item() for one in (ring.replace({"moves": None}), ring)
    )
    assert 25 < apart < 35
    assert linked == pytest.approx(apart, rel=1e-6)
