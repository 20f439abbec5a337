import numpy as np
import pytest
import xarray as xr

import popstep

pytestmark = pytest.mark.filterwarnings("ignore:.*no stationary limit")
CLOSED = {"immigration": None, "emigration": None}
STATIONARY, LINEAR, STABLE = 1, 2, 3


def germany(**changes):
    return popstep.load("germany-2000", {"run.step": 5, **changes})


@pytest.mark.parametrize("timing", ["even", "end", "even_wpp"])
@pytest.mark.parametrize(
    ("changes", "regime"),
    [
        ({}, STATIONARY),
        ({"fertility.nrr": 1}, LINEAR),
        ({"fertility.nrr": 1.3}, STABLE),
        (CLOSED, STABLE),
        (CLOSED | {"fertility.nrr": 1}, STABLE),
        (CLOSED | {"fertility.nrr": 1.3}, STABLE),
        ({"fertility.nrr": 1.3, "groups.later_generations": "separate"}, STABLE),
        ({"groups.later_generations": "separate", "groups.descendant_later.fertility_factor": 2}, STABLE),
        ({"groups.immigrant.fertility_factor": 3}, STATIONARY),
    ],
)
def test_each_regime_is_found_from_the_path_and_agrees_with_theory(changes, regime, timing):
    scenario = germany(**changes, **{"run.migration_timing": timing})
    result = popstep.project(scenario)
    assert result["regime"] == popstep.stationary(scenario)["regime"] == regime
    assert result["converged_year"] == result["year"][-1]
    assert [check.status for check in popstep.verify(result).checks] == ["passed"] * 4


@pytest.mark.parametrize("step", [1, 5])
def test_near_replacement_the_run_stops_near_the_closed_form(step):
    changes = {"run.step": step, "fertility.nrr": 0.99, "run.tolerance": 1e-6, "run.max_years": 60_000}
    scenario = germany(**changes, **{"output.keep": "final"})
    reached, limit = popstep.project(scenario)["final_population"], popstep.stationary(scenario)["population"]
    assert 3e-7 < abs(reached - limit).sum() / limit.sum() < 3e-6
    assert abs(reached / limit - 1).max() < 3e-6


def test_a_closed_population_at_replacement_reaches_its_momentum():
    scenario = germany(**CLOSED, **{"fertility.nrr": 1})
    size = popstep.project(scenario)["total_population"][-1]
    assert size == pytest.approx(popstep.stationary(scenario)["total_population"].item(), rel=1e-8)


def test_cerones_limit_of_births_and_the_size_from_life_expectancy():
    scenario = germany(**{"groups.by_origin": False, "run.migration_timing": "end", "emigration": None})
    result, limit = popstep.project(scenario), popstep.stationary(scenario).squeeze("group")
    arrivals = 5 * 700_000 * result["input_immigration"] / result["input_immigration"].sum()
    daughters = (arrivals.sel(sex="female") * limit["reproductive_value"]).sum()
    births = result["births"].sel(group="all").isel(year=-2)
    assert births.sel(sex="female") == pytest.approx(
        (daughters / (1 - limit["net_reproduction_rate"])).item(), rel=1e-8
    )
    entrants = arrivals + births * result["input_mortality"] * (arrivals["age"] == 0)
    lived = result["input_mortality"].cumprod("age")  # L(x) / 5, and T(x) / 5 below.
    lived = lived.where(lived["age"] < lived["age"][-1], lived / (1 - result["input_mortality"]))
    ahead = lived.sum("age") - lived.cumsum("age") + lived
    size = (entrants * ahead / result["input_mortality"].cumprod("age")).sum()
    np.testing.assert_allclose(*xr.broadcast(limit["life_expectancy"].sel(age=0), 5 * ahead.sel(age=0)))
    assert result["total_population"][-1] == pytest.approx(size.item(), rel=1e-8)


def test_the_renewal_equation_gives_the_whole_birth_path():
    scenario = germany(**{"run.until": 2500, "fertility.tfr": {2000: 1.4, 2100: 2.4}})
    np.testing.assert_allclose(
        popstep.renewal(scenario)["births"], popstep.project(scenario)["births"][:-1], rtol=1e-10
    )


def test_convergence_waits_for_the_inputs_to_stop_changing():
    assert (
        popstep.project(germany(**{"fertility.tfr": {2000: 1.4, 5000: 1.4, 5005: 1.5}}))["converged_year"]
        > 5005
    )


def test_a_run_to_a_year_notes_when_it_converged():
    converged = popstep.project(germany())["converged_year"].item()
    assert popstep.project(germany(**{"run.until": 6000}))["converged_year"] == converged
    assert popstep.project(germany(**{"run.until": 2100}))["converged_year"].isnull()


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"run.max_years": 400}, r"by 2400.*still about 0\.01\d from its limit"),
        ({"run.max_years": 50}, "not yet begun to die away"),
        ({"run.max_years": 50, "fertility.tfr": {2000: 1, 2200: 2}}, "keep changing until 2200"),
        ({"run.max_years": 2000, "sweep.fertility.tfr": [1.0, 2.0]}, "1 of 2 members.*fertility_tfr=2.0"),
    ],
)
def test_a_run_that_does_not_converge_says_how_far_it_got_and_why(changes, why):
    with pytest.warns(popstep.PopstepWarning, match=why):
        result = popstep.project(germany(**changes))
    assert result["converged_year"].isnull().any()
    assert "had not converged" in popstep.verify(result).checks[0].detail


def test_emigration_alone_empties_the_population():
    with pytest.warns(popstep.PopstepWarning, match="nobody was left"):
        result = popstep.project(germany(immigration=None))
    assert result["total_population"][-1] < 1e-3
    assert popstep.verify(result).passed


def test_a_group_that_dies_out_never_turns_denormal():
    changes = {
        "groups.later_generations": "separate",
        "groups.native.fertility_factor": 0.2,
        "run.until": 22_000,
    }
    people = popstep.project(germany(**changes))["population"].sel(group="native").values
    assert people[-1].max() == 0
    assert people[people > 0].min() > np.finfo(float).tiny


def test_overflow_is_refused():
    with pytest.raises(popstep.InputError, match="grows past"):
        popstep.project(germany(**{"fertility.tfr": 9, "run.until": 30_000, "output.keep": "final"}))
