"""Trends and draws end where the scenario has them end, whatever year a study runs it to."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep import InputError, PopstepWarning

pytestmark = pytest.mark.filterwarnings("error::popstep.PopstepWarning")
STORED = Path(__file__).parents[1] / "results" / "stored"
IMPROVING = ["germany-2000", "--set", "mortality.improvement=0.01"]
SHORT = ["--set", "run.until=2050", "--target", "80e6"]
DRAWN = """
run = { start = 2025, until = 2100 }
population.total = 10_000_000
mortality.e0 = 82
fertility.tfr = 1.5
immigration.total = 40_000
random = { draws = 5, seed = 1, "fertility.tfr" = { sd = 0.2 } }
"""


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (["--vary", "pension_age"], "old_age_dependency_ratio"),
        ([*SHORT, "--year", "2100"], "total_population"),
        (SHORT, "total_population"),
    ],
)
def test_solve_stores_the_target_that_it_prints(command, options, name):
    status, out, _ = command("solve", *IMPROVING, *options, "--json", "-o", "solved.nc")
    assert status == 0
    assert_allclose(xr.load_dataset("solved.nc")[name][-1], json.loads(out)["target"], 1e-8)


def test_the_printed_options_reach_the_target_too(command):
    out = command("solve", *IMPROVING, *SHORT, "--year", "2100")[1]
    options = shlex.split(out.partition("To project it: ")[2])
    assert command("run", *IMPROVING, *options, "-o", "run.nc")[0] == 0
    assert_allclose(xr.load_dataset("run.nc")["total_population"].sel(year=2100), 80e6, 1e-8)


def test_every_draw_meets_the_target_and_is_the_scenarios_own(command, write):
    path = write(DRAWN, "drawn.toml")
    assert command("solve", path, "--target", "10e6", "--year", "2070", "-o", "solved.nc")[0] == 0
    solved, plain = xr.load_dataset("solved.nc"), popstep.project(popstep.load(path))
    assert_allclose(solved["total_population"].sel(year=2070), 10e6, 1e-8)
    assert solved["input_fertility_tfr"].equals(plain["input_fertility_tfr"])


def test_a_seed_keeps_its_draws(write):
    of_release_1_1 = [
        10848919.29891219,
        10342302.648645543,
        10532103.029519279,
        10275587.976800825,
        10322160.485132102,
    ]
    result = popstep.project(popstep.load(write(DRAWN, "drawn.toml"), {"run.until": 2070}))
    assert_allclose(result["total_population"].sel(year=2070), of_release_1_1, 1e-12)


def test_paths_that_end_before_the_start_are_refused(write):
    with pytest.raises(InputError, match=r"random\.until: 30 is before run\.start"):
        popstep.load(write(DRAWN, "drawn.toml"), {"random.until": 30})


def test_solve_prints_those_who_arrive(command):
    changes = {"immigration.factor": 2, "run.until": 2005}
    options = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    out = command("solve", "germany-2000", *options, "--hold", "total_population", "-o", "held.nc")[1]
    header, first = (
        line.split("  ") for line in out.splitlines() if line.strip().startswith(("Year ", "2000"))
    )
    printed = dict(zip(*([cell.strip() for cell in row if cell] for row in (header, first)), strict=True))
    arrived = xr.load_dataset("held.nc")["immigrants"].sel(year=2000).sum().item()
    assert printed["immigrants a year"] == f"{arrived:,.0f}"
    assert printed["total"] == f"{arrived / 2:,.0f}"


@pytest.fixture(scope="module")
def fitted():
    age, year = np.arange(101), np.arange(1990, 2025)
    k = -0.015 * (year - 2024) + np.random.default_rng(0).normal(0, 0.005, len(year))
    rates = xr.DataArray(np.outer(np.exp(k), 2e-4 + 2e-5 * np.exp(0.1 * age)), {"year": year, "age": age})
    return popstep.Scenario(
        run={"start": 2025, "until": 2125},
        population={"total": 1e6},
        mortality={"fit": popstep.fit_mortality(rates=rates)},
        fertility={"tfr": 1.5},
    )


@pytest.mark.parametrize("how", ["continued", "extended", "extended to a given end"])
def test_a_result_takes_up_a_fits_trend(fitted, how, tmp_path):
    half = popstep.project(fitted.replace({"run.until": 2075}), output=tmp_path / "half.nc")
    changes = {
        "continued": {"run.start": 2075, "population": half["final_population"]},
        "extended": {},
        "extended to a given end": {"mortality.improvement_until": 2125},
    }[how]
    result = popstep.project(popstep.load(tmp_path / "half.nc", {"run.until": 2125} | changes))
    assert_allclose(popstep.rates(result, [2124])["e0"], 94.8, atol=0.05)
    assert_allclose(result["final_population"], popstep.project(fitted)["final_population"], 1e-12)


def test_a_stored_trend_can_be_ended_earlier(fitted):
    ended = {"mortality.improvement_until": 2050}
    result = popstep.project(popstep.load(popstep.project(fitted), ended))
    assert_allclose(
        result["final_population"], popstep.project(fitted.replace(ended))["final_population"], 1e-12
    )


def test_a_file_that_does_not_hold_the_fit_warns():
    path = STORED / "format-2-fit.nc"
    later = int(xr.load_dataset(path)["year"][-1]) + 20
    with pytest.warns(PopstepWarning) as caught:
        popstep.load(path, {"run.until": later})
    assert any("give mortality.fit again" in str(warning.message) for warning in caught)


def test_a_run_that_goes_on_without_the_years_of_stay_warns():
    by_stay = xr.DataArray([0.3, 0.1, 0.01], {"years_since_arrival": [0, 1, 2]})
    changes = {"run.until": 2010, "emigration": {"data": by_stay, "measure": "rate"}}
    result = popstep.project(popstep.load("germany-2000", changes))
    final = result["final_population"].sel(group="immigrant", drop=True)
    assert_allclose(result["final_immigrants_by_stay"].sum("years_since_arrival"), final, 1e-12)
    with pytest.warns(PopstepWarning, match="years of stay are not known for 2005"):
        popstep.load(result, {"run.start": 2005, "population": result["population"].sel(year=2005)})
