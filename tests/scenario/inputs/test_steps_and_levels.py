"""What levels and long steps mean, against values worked out by hand."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep

FAULTS = Path(__file__).parents[2] / "faults"
YEARLY = FAULTS / "step5-yearly-level.toml"
MIXED = FAULTS / "net-total-flips-signs.toml"
OPEN = FAULTS / "working-age-in-open-group.toml"


def run(source, changes=None):
    result = popstep.project(popstep.load(source, changes))
    assert popstep.verify(result).passed
    return result


def at_both_steps(name, variable="total_population"):
    return (popstep.project(popstep.load(FAULTS / name, {"run.step": step}))[variable] for step in (1, 5))


@pytest.mark.parametrize("changes", [{}, {"immigration.total": {"file": FAULTS / "immigration-by-year.csv"}}])
def test_a_long_step_takes_the_mean_of_a_level(changes):
    assert run(YEARLY, changes)["immigrants"].sum() == pytest.approx(1_080_000)


def test_a_long_step_takes_the_mean_of_table_times_level():
    table = xr.DataArray([[1000.0], [9000.0]], {"year": [2025, 2028], "age": [20]})
    changes = {"immigration": {"data": table, "factor": {"2025": 1, "2029": 5}}, "run.until": 2030}
    assert run(YEARLY, changes)["immigrants"].sum() == pytest.approx(1000 * (1 + 2 + 3) + 9000 * (4 + 5))


def test_a_long_step_takes_the_mean_of_hazards():
    rates = xr.DataArray(np.outer([0.01, 0.06], np.ones(101)), {"year": [2025, 2029], "age": np.arange(101)})
    result = run(YEARLY, {"mortality": {"data": rates, "measure": "mx"}, "immigration": None})
    cohort = result["population"].sum(["group", "sex"])
    left = cohort.sel(year=2030, age=35) / cohort.sel(year=2025, age=30)
    assert left.item() == pytest.approx(np.exp(-4 * 0.01 - 0.06), rel=2e-4)


def test_a_falling_path_does_not_lag():
    yearly, coarse = at_both_steps("step5-path-lags.toml")
    assert coarse[-1].item() == pytest.approx(yearly[-1].item(), rel=0.005)
    # With the first year's life table kept as the shape, steps of one year give 30.58 million.
    first = run(FAULTS / "step5-path-lags.toml")
    kept = popstep.project(popstep.load(first, {"mortality.data": first["input_mortality"]}))
    assert kept["total_population"][-1].item() == pytest.approx(30.58e6, rel=0.005)


def test_random_bands_do_not_widen_with_the_step():
    yearly, coarse = at_both_steps("step5-random-bands.toml")
    assert yearly.std().item() == pytest.approx(285_071, rel=1e-3)
    assert coarse.std().item() == pytest.approx(285_071, rel=0.1)


def test_working_ages_do_not_end_inside_the_open_group():
    found, wide = run(OPEN), run(OPEN, {"population.open_age": 100})
    assert found["population"].equals(wide["population"])
    assert found["old_age_dependency_ratio"][0].item() == pytest.approx(0.278, abs=5e-4)
    assert "67 lies inside the open age group, 65+" in found.attrs["notes"]


def test_an_open_age_that_was_asked_for_stays_with_a_warning():
    with pytest.warns(popstep.PopstepWarning, match="Raise population.open_age"):
        assert run(OPEN, {"population.open_age": 65})["age"][-1] == 65


@pytest.mark.parametrize(("total", "said"), [(500, "by -1, so that those who left"), (-5000, "by 10[.]")])
def test_a_total_that_flips_or_inflates_mixed_signs_is_warned_of(total, said):
    with pytest.warns(popstep.PopstepWarning, match=said + '.*net_migration.adjust = "add"'):
        popstep.load(MIXED, {"net_migration.total": total})


@pytest.mark.filterwarnings("error::popstep.PopstepWarning")
@pytest.mark.parametrize("step", [1, 5])
def test_adjust_adds_the_difference_and_keeps_the_table(step):
    changes = {"net_migration.adjust": "add", "net_migration.graduation": "flat", "run.step": step}
    first = run(MIXED, changes).isel(year=0)
    assert_allclose([first["immigrants"].sum(), first["emigrants"].sum()], [6500 * step, 6000 * step])


def test_scale_says_what_it_displaced_and_factor_multiplies():
    with pytest.warns(popstep.PopstepWarning) as caught:
        popstep.load("germany-2000", {"immigration.scale": 2})
    assert "place of immigration.total = 700,000" in str(caught[0].message)
    assert "immigration.factor" in str(caught[0].message)
    doubled = run("germany-2000", {"sweep.immigration.factor": [1, 2], "run.until": 2001})
    assert_allclose(doubled["immigrants"].sum(["year", "group", "sex"]), [700_000, 1_400_000])


def test_a_displaced_sweep_or_level_is_noted():
    swept = popstep.load("germany-2000", {"fertility.nrr": 0.8, "sweep.fertility.tfr": [1, 2]})
    assert "fertility.tfr: This takes the place of fertility.nrr = 0.8." in swept.notes
    assert "place of the sweep over fertility.tfr" in " ".join(swept.replace({"fertility.nrr": 1}).notes)


def test_a_bare_total_is_shared_between_regions_by_their_size():
    first = run("three-regions", {"immigration": {"total": 9000}, "run.until": 2030}).isel(year=0)
    shares = first["regional_total_population"] / first["total_population"]
    step = first["age"][1].item()
    assert_allclose(first["immigrants"].sum(["group", "sex"]), 9000 * step * shares)
