"""What each key does to the model."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep

CLOSED = {"immigration": None, "emigration": None}


def germany(**changes):
    return popstep.load("germany-2000", {"run.step": 5, "run.until": 2100, **changes})


def run(**changes):
    return popstep.project(germany(**changes))


def life_expectancy(scenario):
    """Years per birth in the stationary population, by sex."""
    limit = popstep.stationary(scenario.replace({**CLOSED, "fertility.nrr": 1}))
    step = int(limit["age"][1])
    return step * limit["population"].sum(["group", "age"]) / limit["births"].sum("group"), limit[
        "births"
    ].sum("group")


def test_a_path_is_linear_between_its_years_and_flat_outside():
    arrivals = run(**{"immigration.total": {2010: 6e5, 2030: 1e6}, "run.step": 1})["immigrants"]
    assert_allclose(arrivals.sum(["group", "sex"])[:45:5], [6e5, 6e5, 6e5, 7e5, 8e5, 9e5, 1e6, 1e6, 1e6])


def test_a_row_holds_from_its_year_until_the_next():
    totals = xr.DataArray([6e5, 7e5, 8e5, 9e5], {"year": [1980, 1995, 2010, 2012]})
    arrivals = run(immigration=totals)["immigrants"].sum(["group", "sex"]) / 5
    assert_allclose(arrivals[:5], [7e5, 7e5, (2 * 8e5 + 3 * 9e5) / 5, 9e5, 9e5])


def test_a_level_may_come_from_a_file(tmp_path):
    (tmp_path / "tfr.csv").write_text("year,value\n2000,1.2\n2010,1.8\n")
    stepwise = run(**{"fertility.tfr": {2009: 1.2, 2010: 1.8}})
    assert run(**{"fertility.tfr": {"file": tmp_path / "tfr.csv"}})["births"].equals(stepwise["births"])


@pytest.mark.parametrize("scheme", [{}, {"run.step": 1}, {"run.step": 1, "run.scheme": "mckendrick"}])
def test_levels_are_met(scheme):
    limit = popstep.stationary(germany(**scheme, **{"fertility.nrr": 0.8, "mortality.e0": 60}))
    assert limit["net_reproduction_rate"] == pytest.approx(0.8, rel=1e-10)
    if "run.scheme" in scheme:
        by_sex = limit["life_expectancy"].sel(group="native", age=0)
        assert by_sex.weighted(limit["births"].sum("group")).mean() == pytest.approx(60, rel=1e-10)
        return
    by_sex, births = life_expectancy(germany(**scheme, **{"mortality.e0": 88}))
    assert by_sex.weighted(births).mean() == pytest.approx(88, rel=1e-10)
    assert by_sex[0] > by_sex[1] + 3
    assert_allclose(
        life_expectancy(germany(**scheme, **{"mortality.e0": {"male": 45, "female": 95}}))[0], [95, 45]
    )


def test_group_factors_scale_rates_and_hazards():
    plain, ratios = run(), run()["input_mortality"]
    fertile = run(**{"groups.immigrant.fertility_factor": 2})
    assert_allclose(
        *[k * one["births"].sel(group="descendant_1") for k, one in ((1, fertile), (2, plain))], rtol=1e-3
    )
    own = xr.concat([ratios, ratios**1.5], "group").assign_coords(group=["native", "immigrant"])
    by_table = run(mortality={"data": own, "measure": "Sx"})
    assert_allclose(
        run(**{"groups.immigrant.mortality_factor": 1.5})["population"], by_table["population"], rtol=1e-11
    )


def test_arrival_ages_are_spread_evenly_and_totals_count_the_sexes_kept():
    result = run(**{"run.step": 1, "run.sexes": ["female"], "immigration.ages": [30, 34], "emigration": None})
    assert list(result["age"][result["input_immigration"].squeeze() > 0]) == [30, 31, 32, 33]
    assert result["immigrants"][0].sum() == pytest.approx(700_000)


def test_graduation_keeps_totals_the_tfr_and_life_expectancy():
    single, five = run(**{"run.step": 1}), run()
    gathered = single["input_population"].groupby(single["age"] // 5).sum()
    assert_allclose(gathered, five["input_population"], rtol=1e-12)
    assert single["input_fertility"].sum() == pytest.approx(
        5 * five["input_fertility"].sum().item(), rel=1e-12
    )
    assert_allclose(life_expectancy(germany(**{"run.step": 1}))[0], life_expectancy(germany())[0], rtol=1e-8)


def test_finer_tables_are_aggregated():
    result = run(**{"run.step": 10})
    assert list(result["age"][:3]) == [0, 10, 20]
    assert result["total_population"][0] == pytest.approx(82_221_000)
    assert result["total_population"][-1] == pytest.approx(run()["total_population"][-1].item(), rel=0.03)


def test_summary_figures_alone_make_a_scenario():
    scenario = popstep.Scenario(
        run={"start": 2020, "until": 2100},
        population={"total": 1e6},
        mortality={"e0": 80},
        fertility={"nrr": 1, "mean_age": 28},
    )
    assert_allclose(popstep.project(scenario)["total_population"], 1e6, rtol=1e-10)
    assert any("model life table" in note for note in scenario.notes)


def test_working_ages_may_cut_an_age_group():
    result = run(**{"output.working_ages": [18, 67]})
    people = result["population"].sum(["group", "sex"])
    old = people.sel(age=slice(70, None)).sum("age") + 0.6 * people.sel(age=65)
    young = people.sel(age=slice(0, 10)).sum("age") + 0.6 * people.sel(age=15)
    assert_allclose(result["ageing_index"], old / young)
    assert_allclose(result["old_age_dependency_ratio"], old / (people.sum("age") - old - young))


def test_a_workbook_may_have_a_sheet_for_each_sex(tmp_path):
    plain = run()
    with pd.ExcelWriter(tmp_path / "table.xlsx") as book:
        for sex, sheet in (("male", "Männer"), ("female", "Frauen")):
            plain["input_mortality"].sel(sex=sex).to_series().rename("Sx").to_excel(book, sheet_name=sheet)
    table = {"file": tmp_path / "table.xlsx", "sheet": {"female": "Frauen", "male": "Männer"}}
    assert_allclose(run(mortality=table)["population"], plain["population"], rtol=1e-12)


def test_a_scenario_is_immutable():
    people = run()["final_population"].copy()
    scenario = germany(population=people)
    before = popstep.project(scenario)
    people[...] = 0
    scenario.replace({"fertility.tfr": 2, "run.until": 2050})
    with pytest.raises(AttributeError, match="immutable"):
        scenario.title = "other"
    assert popstep.project(scenario.replace({})).identical(before)


def test_a_change_displaces_its_rivals_and_its_sweep():
    scenario = germany(**{"fertility.nrr": 0.9, "sweep.immigration.total": [6e5, 7e5]})
    changed = scenario.replace({"fertility.tfr": 1.5, "immigration.total": 8e5})
    assert popstep.project(changed)["births"].equals(
        run(**{"fertility.tfr": 1.5, "immigration.total": 8e5})["births"]
    )


def test_the_examples_that_need_no_downloads_run_and_verify():
    names = set(popstep.examples()) - {"austria-2008", "italy-1991"}
    assert {"germany-2000", "three-regions"} <= names
    for name in sorted(names):
        assert popstep.verify(popstep.project(popstep.load(name))).passed, name


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fertility.trf": 1.5}, r"fertility\.trf: unknown key\. Did you mean 'tfr'"),
        ({"imigration.total": 1}, "Did you mean 'immigration'"),
        ({"groups.generation": 3}, "Did you mean 'generations'"),
        ({"groups.imigrant.fertility_factor": 2}, "Did you mean 'immigrant'"),
        ({"groups.immigrant.fertility": 2}, "Did you mean 'fertility_factor'"),
        ({"sweep.fertility.trf": [1]}, "Did you mean 'tfr'"),
        ({"sweep.run.step": [1, 5]}, "cannot be swept"),
        ({"sweep.fertility.tfr": [1, 1]}, "a value twice"),
        ({"run.start": None}, r"run\.start: this is required"),
        ({"run.until": 2003}, "not a whole number of 5-year steps"),
        ({"run.until": 1990}, r"before run\.start"),
        ({"run.until": "soon"}, "a year or"),
        ({"run.sexes": ["male"]}, "births need women"),
        ({"fertility.tfr": -1}, "should not be negative"),
        ({"fertility.tfr": float("nan")}, "not a finite number"),
        ({"fertility.tfr": {20: 1.3, 50: 1.8}}, "years in full"),
        ({"fertility.tfr": True}, "should be a number"),
        ({"fertility.tfr": {"later": 2}}, "YEAR = NUMBER"),
        ({"fertility": {"tfr": 1.5, "nrr": 0.7}}, "only one of tfr and nrr"),
        ({"fertility.sex_ratio_at_birth": 105}, "boys per girl"),
        ({"fertility.unit": 1000}, r"per 1,000, set fertility\.unit"),
        ({"emigration.measure": "rate"}, "rates have no total"),
        ({"fertility": lambda age: 0.1}, "mckendrick"),
        ({"run.scheme": "mckendrick"}, r"run\.step"),
        ({"immigration": xr.DataArray([1, np.nan], {"age": [20, 25]})}, "at age 25 is missing"),
        ({"immigration": xr.DataArray([1, 1, 1], {"age": [20, 25, 35]})}, "age 30 is missing"),
        ({"immigration": xr.DataArray([1, 2], {"year": [2010, 2020]})}, "begins in 2010"),
        ({"net_migration": {"measure": "per_birth", "total": -1.5}}, "would be negative"),
        ({"random": {"draws": 5, "fertility.tfr": {"sd": 0.1}}, "run.until": "converged"}, r"random\.until"),
        ({"random": {"draws": 5, "fertility.trf": {"sd": 0.1}}}, r"random\.fertility\.trf"),
        ({"groups.generations": 10**9}, r"groups\.generations: is above the limit"),
        ({"run.until": 10**15}, r"run\.until: .* above the limit"),
        ({"run.max_years": 10**9}, r"run\.max_years: is above the limit"),
        ({"immigration.ages": [20, 10**9]}, r"immigration\.ages: is above the limit"),
        ({"fertility.tfr": {2000: 1, 9_000_000: 2}}, r"fertility\.tfr: .* above the limit"),
        (
            {
                f"sweep.{key}": range(1, 1001)
                for key in ("fertility.tfr", "mortality.e0", "immigration.total")
            },
            "sweep: .* limit",
        ),
    ],
)
def test_bad_keys_are_refused_by_name(changes, message):
    with pytest.raises(popstep.InputError, match=message):
        germany(**changes)


def test_a_result_that_is_too_large_is_refused_before_it_is_allocated():
    sweep = {
        "sweep.fertility.tfr": np.linspace(1, 2, 1000),
        "sweep.immigration.total": np.linspace(6e5, 9e5, 1000),
    }
    with pytest.raises(popstep.InputError, match=r"output\.keep.* above the limit"):
        popstep.project(germany(**sweep, **{"run.until": 12_000}))


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"population.unit": 0.001}, r"set population\.unit"),
        ({"immigration.total": 700}, r"immigration\.unit"),
        ({"fertility.unit": 0.001}, "TFR of only"),
        ({"fertility.sex_ratio_at_birth": 0.512}, "0.512 boys per girl"),
        ({"fertility": xr.DataArray([0.02] * 21, {"age": range(0, 101, 5)})}, "births to infants"),
        (
            {"mortality": xr.DataArray([1e-3] * 21, {"age": range(0, 101, 5)}, name="mx")},
            "life expectancy is 1,000",
        ),
    ],
)
def test_a_likely_slip_of_units_never_passes_in_silence(changes, doubt):
    with pytest.warns(popstep.PopstepWarning) as warned:
        scenario = germany(**changes)
    assert any(re.search(doubt, note) for note in scenario.notes)
    assert {str(warning.message) for warning in warned} <= set(scenario.notes)
