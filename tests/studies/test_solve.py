import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.cli.options import scenario_of

HELD = ("total_population", "working_age_population", "old_age_dependency_ratio")
CASES = {
    "even": {},
    "end": {"run.migration_timing": "end"},
    "even_wpp": {"run.migration_timing": "even_wpp"},
    "women": {"run.sexes": ["female"], "emigration.total": 250_000},
    "single years": {"run.step": 1},
    "mckendrick": {"run.step": 1, "run.scheme": "mckendrick", "run.substeps": 2, "groups.generations": 0},
    "emigration rates": {"emigration.measure": "rate", "emigration.total": None, "emigration.scale": 0.2},
    "changing rates": {"mortality.e0": {2000: 78, 2030: 82}, "emigration.total": {2000: 5e5, 2030: 6e5}},
    "net migration too": {"net_migration": {"ages": [30, 70], "total": -400_000}},
    "ensemble": {"sweep.mortality.e0": [75, 80], "sweep.emigration.total": [4e5, 5e5, 6e5]},
    "draws": {"random.draws": 3, "random.until": 2030, "random.mortality.e0.sd": 0.01},
}
every_case = pytest.mark.parametrize("changes", CASES.values(), ids=CASES)


def germany(**changes):
    return popstep.load("germany-2000", {"run.step": 5, **changes})


def projected(scenario, found, until="converged"):
    return popstep.project(scenario.replace({found.attrs["key"]: found["answer"], "run.until": until}))


def figure(run, name):
    if name != "working_age_population":
        return run[name]
    return run["total_population"] / (1 + run["dependency_ratio"])


@every_case
@pytest.mark.filterwarnings("ignore:.*emigrants were asked for")
@pytest.mark.parametrize("vary", ["immigration", "tfr"])
@pytest.mark.parametrize("year", [None, 2060])
def test_a_constant_level_meets_its_target(changes, vary, year):
    scenario = germany(**changes)
    if vary == "tfr" and "net_migration" in changes:
        scenario = scenario.replace({"immigration.total": 1e6})
    found = popstep.solve(scenario, 70e6, vary=vary, year=year)
    assert found["met"].all()
    size = projected(scenario, found, year or "converged")["total_population"].isel(year=-1)
    np.testing.assert_allclose(size, 70e6, rtol=1e-8)


@every_case
@pytest.mark.parametrize("hold", HELD)
def test_yearly_immigration_holds_its_figure(changes, hold):
    scenario = germany(**changes)
    found = popstep.solve(scenario, hold=hold, year=2030)
    assert found["met"].all()
    run = projected(scenario, found, 2030)
    np.testing.assert_allclose(figure(run, hold) / figure(run, hold).sel(year=2000), 1, rtol=1e-8)
    np.testing.assert_allclose(found["total_population"], run["total_population"], rtol=1e-8)


def test_a_slightly_different_answer_misses():
    found = popstep.solve(germany())
    size = projected(germany(), found.assign(answer=found["answer"] * (1 + 1e-7)))["total_population"]
    assert 1e-8 < size[-1] / size[0] - 1 < 1e-6


def test_regions():
    scenario = popstep.load("three-regions")
    for keywords in ({"vary": "tfr"}, {"year": 2100}, {"hold": "working_age_population", "year": 2100}):
        run = projected(scenario, popstep.solve(scenario, **keywords), keywords.get("year", "converged"))
        values = figure(run, keywords.get("hold", "total_population"))
        assert (values[-1] / values[0]).item() == pytest.approx(1, rel=1e-8)


def test_the_entries_that_restore_italy(reference):
    """Manfredi and Valentini's Table 3, column A2. It scales their Table 2, which is met to 8%."""
    sweep = {"sweep.groups.immigrant.fertility_factor": [1, 2, 3]}
    found = popstep.solve(popstep.load(reference / "cases" / "italy-1991", sweep))
    np.testing.assert_allclose(found["answer"], [175_000, 106_000, 76_000], rtol=0.08)


def test_holding_the_workforce_sets_off_cycles():
    found = popstep.solve(germany(), hold="working_age_population")
    assert found["year"][-1] == 2200
    # Immigrants replace those who retire, and retire together some forty years later.
    assert 30 <= found["cycle_years"] <= 45
    np.testing.assert_array_equal(found["peak_value"], found["answer"].sel(year=found["peak_year"]))
    assert all({"units", "long_name"} <= set(values.attrs) for values in found.variables.values())


def test_a_cap_binds_and_the_figure_is_regained_later():
    with pytest.warns(popstep.PopstepWarning, match="cannot be met in . of 20 steps"):
        found = popstep.solve(germany(), hold="working_age_population", cap=1.2e6, year=2100)
    held = figure(projected(germany(), found, 2100), "working_age_population")
    np.testing.assert_allclose(found["attained"], held, rtol=1e-8)
    short = held.values[1:] < found["target"].item() * (1 - 1e-8)
    np.testing.assert_array_equal(short, found["answer"].values[:-1] == 1.2e6)
    assert (found["met"].item(), short[-1], found["years_missed"].item()) == (False, False, 5 * short.sum())


@pytest.mark.parametrize(
    ("keywords", "level"),
    [
        ({"target": 10e6, "year": 2020}, 0),
        ({"target": 10e6, "year": 2020, "vary": "tfr"}, 0),
        ({"target": 1e6, "vary": "tfr"}, 0),
        ({"target": 1e9, "year": 2020, "vary": "tfr"}, 12),
        ({"cap": 800_000}, 800_000),
    ],
)
@pytest.mark.filterwarnings("ignore:.*emigrants were asked for", "ignore:fertility")
def test_an_impossible_target_gives_the_nearest(keywords, level):
    with pytest.warns(popstep.PopstepWarning, match="cannot be met: the nearest attainable"):
        found = popstep.solve(germany(), **keywords)
    assert (found["met"].item(), found["answer"].item()) == (False, level)
    size = projected(germany(), found, keywords.get("year", "converged"))["total_population"][-1]
    assert found["attained"].item() == pytest.approx(size.item(), rel=1e-8)


def test_a_closed_population_settles_only_at_replacement():
    closed = germany(immigration=None, emigration=None)
    with pytest.warns(popstep.PopstepWarning, match="cannot be met"):
        found = popstep.solve(closed, vary="tfr")
    at_replacement = popstep.stationary(closed.replace({"fertility.nrr": 1}))["total_population"]
    assert found["attained"].item() == pytest.approx(at_replacement.item(), rel=1e-8)


def test_a_population_that_emigrants_drain_or_that_grows_meets_no_target():
    growing = germany(**{"fertility.tfr": 2.5})
    with pytest.warns(popstep.PopstepWarning, match="nearest attainable total population is 0"):
        assert not popstep.solve(growing)["met"]
    with pytest.warns(popstep.PopstepWarning, match="emigrants"):
        drained = popstep.project(growing.replace({"immigration.total": 0, "run.until": 4000}))
    assert drained["total_population"][-1] < 1


def test_a_total_is_held_beside_migrants_per_birth():
    scenario = germany(net_migration={"measure": "per_birth", "total": 0.1})
    found = popstep.solve(scenario, hold="total_population", year=2050)
    run = projected(scenario, found, 2050)
    np.testing.assert_allclose(run["total_population"], found["target"].item(), 1e-9)


def test_each_member_is_met_or_not_by_itself():
    with pytest.warns(popstep.PopstepWarning, match="fertility_tfr=2.5: the population grows without bound"):
        found = popstep.solve(germany(**{"sweep.fertility.tfr": [1.3, 2.5], "emigration": None}))
    assert found["met"].values.tolist() == [True, False]
    alone = popstep.solve(germany(**{"fertility.tfr": 1.3, "emigration": None}))
    xr.testing.assert_allclose(found.sel(fertility_tfr=1.3, drop=True), alone, rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({}, {"vary": "imigration"}, "Did you mean 'immigration'"),
        ({}, {"hold": "total"}, "cannot be held"),
        ({}, {"hold": "total_population", "vary": "tfr"}, "only immigration"),
        ({}, {"target": -1}, "target: should be"),
        ({}, {"target": float("nan")}, "target: should be"),
        ({}, {"cap": float("nan")}, "cap: should be"),
        ({}, {"year": 2000}, "steps after 2000"),
        ({}, {"year": 2052}, "5-year steps"),
        ({}, {"year": 10**30}, "above the limit"),
        ({"population.total": 0}, {}, "a target has to be given"),
        ({"random.draws": 2, "random.until": 2020, "random.immigration.total.sd": 0.1}, {}, "also be random"),
    ],
)
def test_bad_questions_are_refused(changes, keywords, message):
    with pytest.raises(popstep.InputError, match=message):
        popstep.solve(germany(**changes), **keywords)


def command(*words):
    return CliRunner().invoke(app, ["solve", "germany-2000", "--set", "run.step=5", *words])


def test_the_commands_answer_feeds_back(tmp_path):
    done = command("--hold", HELD[0], "--year", "2050", "--json", "-o", str(tmp_path / "held.nc"))
    assert done.exit_code == 0
    changes = ["run.step=5", "run.until=2050", json.loads(done.stdout)["set"]]
    for scenario in (scenario_of("germany-2000", changes), popstep.load(tmp_path / "held.nc")):
        total = popstep.project(scenario)["total_population"]
        np.testing.assert_allclose(total, [82_221_000] * 11, rtol=1e-8)


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ([], "Nearest attainable"),
        (["--hold", HELD[1]], "immigrants a year"),
        (["--year", "2020", "--set", "sweep.fertility.tfr=[1.2, 1.4]"], "False"),
    ],
)
def test_an_impossible_target_exits_with_one(words, shown):
    with pytest.warns(popstep.PopstepWarning, match="cannot be met"):
        done = command("--cap", "600000", *words)
    assert (done.exit_code, shown in done.stdout) == (1, True)


def test_bad_flags_exit_with_two():
    words = [sys.executable, "-m", "popstep", "solve", "germany-2000", "--hold", HELD[0], "--vary", "tfr"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
