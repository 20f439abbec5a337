"""A likely slip gets a word, and what is meant gets none."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep import InputError, PopstepWarning

pytestmark = pytest.mark.filterwarnings("error::popstep.PopstepWarning")
AGE = xr.DataArray(np.arange(101), {"age": np.arange(101)})


def town(changes=(), **sections):
    keys = {
        "run": {"start": 2025, "until": 2060},
        "population": {"total": 1e6},
        "mortality": {"e0": 80},
        "fertility": {"tfr": 1.5},
    }
    scenario = popstep.Scenario(**keys | sections)
    return scenario.replace(changes) if changes else scenario


def streams(*names):
    return {"streams": {name: {"total": 1000} for name in names}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"immigration.streams.abraod.total": 2000}, "abraod.*Did you mean 'abroad'"),
        ({"sweep.immigration.streams.abraod.total": [1e3, 2e3]}, "abraod.*Did you mean 'abroad'"),
        ({"emigration.streams.Abroad.total": 500}, "Abroad.*Did you mean 'abroad'"),
        ({"immigration.streams.refuges_.total": 500}, "Did you mean 'refugees'"),
        ({"profiles.pupil.ages": [6, 11]}, "profiles.pupil:.*Did you mean 'pupils'"),
        ({"groups.names": ["swiss", "foreign", "foriegn"]}, "Did you mean 'foreign'"),
        ({"groups.names": ["native", "immigrants"]}, "migrants join the first group"),
        ({"immigration.streams.abraod": None}, "nothing was removed. Did you mean 'abroad'"),
        ({"fertility.trf": None}, "nothing was removed. Did you mean 'tfr'"),
    ],
)
def test_a_name_near_another(changes, message):
    scenario = town(immigration=streams("abroad", "refugees"), profiles={"pupils": {"ages": [6, 17]}})
    with pytest.warns(PopstepWarning, match=message):
        scenario.replace(changes)


def test_names_that_are_meant_to_be_alike():
    names = "north", "south", "eu", "uk", "wave_1", "wave_2", "work_f", "work_m", "immigrants", "emigrants"
    town({"moves": None, "fertility.nrr": None}, immigration=streams(*names), emigration=streams("north"))
    with pytest.warns(PopstepWarning, match="Did you mean 'abroad'"):
        town(immigration=streams("abroad", "abraod"))


@pytest.mark.parametrize(
    "text", ["age,earnings,consumption\n0-19,0,\n20+,1,\n", "age,earnings\n0-19,0\n20+,1\n"]
)
def test_a_profile_does_not_take_anothers_column(write, text):
    file = {"file": write(text)}
    with pytest.raises(InputError, match=r"consumption.*'earnings'"):
        town(profiles={"earnings": file, "consumption": file})
    town(profiles={"earnings": file, "consumption": file | {"columns": {"value": "earnings"}}})


def test_a_part_of_anothers_column_only_warns(write):
    file = {"file": write("age,earnings\n0-19,0\n20+,1\n")}
    with pytest.warns(PopstepWarning, match="has no column 'late'"):
        town(profiles={"earnings": file, "late": file | {"ages": "old"}})


def test_a_level_does_not_take_another_column_for_its_empty_one(write):
    with pytest.raises(InputError, match="the column 'tfr' has no numbers"):
        town({"fertility.tfr": {"file": write("year,tfr,lower\n2025,,1.2\n2026,,1.1\n")}})
    both = write("year,tfr,lower\n2025,1.6,1.2\n", "both.csv")
    lower = town({"fertility.tfr": {"file": both, "columns": {"ignore": ["tfr"]}}})
    assert popstep.project(lower)["input_fertility_tfr"].item() == 1.2


def test_a_closed_last_range_names_the_ages_that_count_it_alone(write):
    pupils = {"file": write("age,weight\n6-10,1\n")}
    with pytest.warns(PopstepWarning, match=r"862,876 people above it.*ages = \[6, 11\]"):
        town(profiles={"pupils": pupils})
    for own in (pupils, {}):
        result = popstep.project(town(profiles={"pupils": own | {"ages": [6, 11]}}))
        assert round(result["pupils"][0].item()) == 62_306
        assert_allclose(
            result["pupils"], result["population"].sel(age=slice(6, 10)).sum(["group", "sex", "age"])
        )
        assert popstep.verify(result).passed
        assert_allclose(popstep.project(popstep.load(result))["pupils"], result["pupils"])
    with pytest.warns(PopstepWarning, match="weights are zero at age 11"):
        popstep.load(result, {"profiles.pupils.ages": [6, 17]})


@pytest.mark.parametrize("rows", ["20-64,1\n65+,0.1", "20-64,1\n65-69,0", "20-99,1"])
def test_a_last_range_that_stands_for_few_gets_no_word(write, rows):
    town(profiles={"work": {"file": write(f"age,weight\n{rows}\n")}})
    town(profiles={"work": {"file": write("age,weight\n20-64,1\n", "band.csv"), "ages": "working"}})


def test_ages_cut_a_wide_group_in_proportion_and_can_be_swept():
    sweep = {"profiles.pupils.ages": [[6, 11], [65, 150]]}
    result = popstep.project(town(run={"start": 2025, "until": 2060, "step": 5}, sweep=sweep))
    people = result["population"].sum(["group", "sex"]).isel(profiles_pupils_ages=0)
    assert_allclose(result["pupils"][0], 0.8 * people.sel(age=5) + 0.2 * people.sel(age=10))
    assert_allclose(result["pupils"][1], people.sel(age=slice(65, None)).sum("age"))


@pytest.mark.parametrize("ages", [[11, 6], [6], [6.5, 11], "school", [120, 130]])
def test_ages_that_make_no_range_are_refused(ages):
    with pytest.raises(InputError, match=r"profiles\.pupils.*ages"):
        town(profiles={"pupils": {"ages": ages}})


@pytest.mark.parametrize("dated", [2030, 2020])
def test_a_pair_of_moves_that_ends_while_the_table_goes_on(write, dated):
    def with_moves(rows):
        yearly = "".join(f"{year},native,immigrant,0.01\n" for year in sorted({dated, 2030, 2031, 2032}))
        return town(
            run={"start": 2030, "until": 2033},
            population=xr.DataArray([1e3, 1e3], {"region": ["Hill", "Vale"]}) * (1 + 0 * AGE),
            moves={"file": write(f"year,origin,destination,rate\n{rows}{yearly}")},
        )

    after = 2031 if dated == 2030 else 2030
    with pytest.warns(PopstepWarning, match=f"no row from Hill to Vale in {after}"):
        with_moves(f"{dated},Hill,Vale,0.05\n")
    with_moves(f"{dated},Hill,Vale,0.05\n{after},Hill,Vale,0\n")


def test_a_level_that_steps_across_many_years(write):
    level = {"file": write("year,tfr\n2025,1.3\n2050,1.8\n")}
    with pytest.warns(PopstepWarning, match=r"2025 holds until 2050.*fertility\.tfr\.interpolate = true"):
        town({"fertility.tfr": level})
    for interpolate in (True, False):
        popstep.load(
            popstep.project(town({"fertility.tfr": level | {"interpolate": interpolate}})), {"title": "A"}
        )
    town({"fertility.tfr": {"file": write("year,tfr\n2025,1.3\n2030,1.8\n2050,1.8\n", "near.csv")}})


def test_the_guards_hold_after_group_factors():
    with pytest.raises(InputError, match=r"immigrant\.fertility_factor.*TFR of 180"):
        town({"groups.immigrant.fertility_factor": 120})
    by_stay = {"data": xr.DataArray([120, 1], {"years_since_arrival": [0, 1]})}
    with pytest.raises(InputError, match="TFR of 180"):
        town({"groups.immigrant.fertility_factor": by_stay})
    for key, factor, message in [
        ("fertility_factor", 12, "TFR of 18,"),
        ("fertility_factor", 0.012, "TFR of 0.018"),
        ("mortality_factor", 90, "life expectancy of 2"),
        ("mortality_factor", 0.009, "life expectancy of"),
    ]:
        with pytest.warns(PopstepWarning, match=message):
            town({f"sweep.groups.descendant_1.{key}": [factor, 0.9 * factor]})
    town({"groups.immigrant.fertility_factor": 2, "groups.immigrant.mortality_factor": 0.7})


def test_a_groups_own_rows_are_guarded_too():
    rates = xr.DataArray([1, 1000], {"group": ["native", "immigrant"]}) * (
        0.05 + 0 * AGE.sel(age=slice(20, 49))
    )
    with pytest.raises(InputError, match="the group immigrant gets a TFR of 1,500"):
        town(fertility=rates)


RATES = 3e-5 * np.exp(0.095 * AGE)
FRAME = pd.DataFrame({"age": ["20-29", "30-39"], "rate": [0.08, 0.07]})
UNUSED = [
    ({"run.substeps": 8}, "run.substeps"),
    ({"run.dimensions": ["country"]}, "run.dimensions"),
    ({"population.unit": 1000}, "population.unit"),
    ({"fertility.select": {"geo": "NO"}}, "fertility.select"),
    ({"fertility.interpolate": True}, "fertility.interpolate"),
    ({"fertility.data": FRAME, "fertility.interpolate": True}, "fertility.interpolate"),
    ({"fertility.data": FRAME, "fertility.sheet": "Rates"}, "fertility.sheet"),
    ({"mortality.measure": "qx"}, "mortality.measure"),
    ({"mortality": {"data": RATES, "measure": "mx", "decimal": ","}}, "mortality.decimal"),
    ({"mortality": {"data": RATES, "measure": "mx", "columns": {"age": "x"}}}, "mortality.columns"),
    ({"mortality.improvement_until": 2040}, "mortality.improvement_until"),
    ({"mortality.improvement": 0.01, "mortality.improvement_until": 2040}, "mortality.improvement_until"),
    (
        {"mortality": {"data": RATES, "measure": "mx", "improvement": 0.01, "improvement_until": 30}},
        "mortality.improvement",
    ),
    ({"mortality.b": 0.01}, "mortality.b"),
    ({"immigration": {"total": 1e3, "age_definition": "reached"}}, "immigration.age_definition"),
    ({"immigration": {"total": 1e3, "graduation": "flat"}}, "immigration.graduation"),
    ({"immigration": {"total": 1e3, "leavers": "everyone"}}, "immigration.leavers"),
    ({"net_migration": {"data": 10 + 0 * AGE, "adjust": "add"}}, "net_migration.adjust"),
    ({"profiles.cost": {"data": 1 + AGE, "age_definition": "reached"}}, "profiles.cost.age_definition"),
    ({"groups": {"names": ["swiss", "foreign"], "generations": 3}}, "groups.generations"),
    ({"groups": {"by_origin": False, "names": ["swiss", "foreign"]}}, "groups.names"),
    ({"groups": {"by_origin": False, "parents": "both"}}, "groups.parents"),
]


@pytest.mark.parametrize(("changes", "key"), UNUSED, ids=[key for _, key in UNUSED])
def test_a_key_without_an_effect_is_named(changes, key):
    with pytest.warns(PopstepWarning, match=rf"^{key}: This key has no effect, as"):
        town(changes)


def test_an_encoding_beside_a_workbook_is_named(write):
    book = write([["age", "rate"], ["20-39", 0.08]], "rates.xlsx")
    with pytest.warns(PopstepWarning, match=r"fertility\.encoding: This key has no effect"):
        town({"fertility.file": book, "fertility.encoding": "latin-1"})


@pytest.mark.parametrize("key", ["population.foreign_born", "fertility.mean_age", "sweep.fertility.tfr"])
def test_a_result_cannot_give_up_what_is_in_its_tables(key):
    changes = {"population.foreign_born": 0.1, "fertility.mean_age": 31, "sweep.fertility.tfr": [1.2, 1.6]}
    result = popstep.project(town(changes))
    with pytest.warns(PopstepWarning, match="this removes nothing"):
        popstep.load(result, {key: None})


def test_a_results_tables_are_not_graduated_again():
    result = popstep.project(town(immigration={"total": 1e3}))
    with pytest.warns(PopstepWarning, match=r"immigration\.graduation: This key has no effect"):
        popstep.load(result, {"immigration.graduation": "flat"})
