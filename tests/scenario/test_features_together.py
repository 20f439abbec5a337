"""Features from files, in sweeps and once stored, against values by hand or the same run made alone."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep.scenario.scenario import model_of

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
COHORT = {"run.migration_timing": "cohort"}
SURVIVAL = np.array([0.9, 0.8, 0.7, 0.6])


def by_age(values):
    return xr.DataArray(np.array(values, float), {"age": np.arange(len(values))})


def tiny(changes):
    """Women of the ages 0, 1, 2 and 3+."""
    return popstep.Scenario(
        run={"start": 2000, "until": 2004, "sexes": ["female"]},
        population=by_age([100, 200, 300, 400]),
        mortality={"data": by_age(SURVIVAL), "measure": "Sx"},
        fertility=by_age([0, 0.4, 0.8, 0]),
    ).replace(changes)


def people(scenario):
    return popstep.project(scenario)["population"]


def test_improvement_by_age_is_read_from_a_file(write):
    file = write("age,sex,rate\n0-1,female,0.2\n2+,female,0.1\n0-1,male,0\n2+,male,0\n")
    table = model_of(tiny({"mortality.improvement": {"file": file}})).mortality.table
    # The ratio into age 2 spans both age groups.
    assert_allclose(table.values[2].ravel(), SURVIVAL ** np.array([0.64, 0.64, 0.72, 0.81]))


def test_a_factor_by_stay_and_age_is_read_from_a_file(write):
    file = write("years_since_arrival,age,value\n0,0-1,2\n0,2+,3\n1+,0-1,1\n1+,2+,1\n")
    inner = model_of(tiny({"groups.immigrant.fertility_factor": {"file": file}})).stay.model
    assert_allclose(inner.fertility.table.values[0, 0, -2:, 0], [[0, 0.8, 2.4, 0], [0, 0.4, 0.8, 0]])


def test_a_long_step_has_the_mean_of_its_improved_hazards():
    level = model_of(
        tiny({"mortality.improvement": 0.2, "run.step": 2, "mortality.measure": "mx"})
    ).mortality.level
    assert_allclose(level.values.ravel()[:2], [(1 + 0.8) / 2, (0.64 + 0.512) / 2])


@pytest.mark.parametrize(
    "changes",
    [
        {"mortality.improvement": {2000: 0.3, 2001: 0.1}},
        {"mortality.improvement": {2000: 0.3, 2004: 0.0}},
        {
            "mortality.e0": {2000: 2.5, 2004: 3},
            "mortality.improvement": by_age([0.1, 0.2, 0.3, 0.4])
            ** xr.DataArray([1, 3], {"year": [2000, 2002]}),
        },
    ],
)
def test_a_continued_run_takes_up_the_improvement(changes):
    whole = popstep.project(tiny(changes))
    later = {"run.start": 2002, "population": whole["population"].sel(year=2002)}
    assert_allclose(people(popstep.load(whole, later)), whole["population"].sel(year=slice(2002, None)))


def test_a_sweep_over_a_key_inside_a_level_gives_each_member_its_own(write):
    file = write("variant,year,value\nlow,2000,1\nhigh,2000,2\n")
    swept = people(tiny({"fertility.tfr.file": file, "sweep.fertility.tfr.select.variant": ["low", "high"]}))
    for variant, tfr in (("low", 1), ("high", 2)):
        assert_allclose(swept.sel(fertility_tfr_select_variant=variant), people(tiny({"fertility.tfr": tfr})))


def test_a_mean_age_shifts_every_table_that_takes_the_place_of_its_own(write):
    files = [write(f"age,rate\n{age},1\n", f"{age}.csv") for age in (20, 25)]
    keys = {"run": {"start": 2000, "until": 2001}, "population": {"total": 1}, "mortality": {"e0": 80}}
    scenario = popstep.Scenario(**keys, fertility={"file": files[0], "mean_age": 30.5})
    for change in ({"fertility.file": files[1]}, {"sweep.fertility.file": files}):
        assert_allclose(model_of(scenario.replace(change)).fertility.table.values[..., 30], 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sweep.population.open_age": [2, 3]}, "cannot be swept"),
        ({"sweep.profiles.some.ages": ["young", "old"]}, "cannot be swept"),
        ({"mortality.e0": 3, "sweep.mortality.improvement": ["model", 0.1]}, "a run of its own"),
        ({"sweep.fertility.tfr": [1, 2], "sweep.fertility.tfr.2002": [1, 2]}, "cannot both be swept"),
        ({"sweep.population.foreign_born": [0.1, by_age([1, 2, 3, 4])]}, "the same measure"),
        (
            {"sweep.immigration.data": [by_age([1, 2]), by_age([1, 2]).expand_dims(group=["native"])]},
            "only some",
        ),
        ({"fertility": {"data": by_age([0.1, 0.4]), "age_definition": "reached"}}, "births to the newborns"),
    ],
)
def test_what_would_be_misread_is_refused(changes, words):
    with pytest.raises(popstep.InputError, match=words):
        tiny(changes)


def test_births_in_the_first_age_group_are_not_lost_by_cohort():
    table = model_of(tiny(COHORT | {"fertility": by_age([0.2, 0.4, 0, 0])})).fertility.table
    assert_allclose(table.values.ravel(), [0, 0.4, 0.2, 0])


def test_yearly_probabilities_in_a_long_step_are_doubted():
    leaving = {"data": by_age([0.1] * 4), "measure": "probability"}
    with pytest.warns(popstep.PopstepWarning, match="If they are yearly"):
        tiny({"run.step": 2, "mortality.measure": "mx", "emigration": leaving})


@pytest.mark.parametrize("key", ["fertility.scale", "groups.native.mortality_factor"])
def test_a_result_is_not_run_on_into_a_year_that_was_blank(write, tmp_path, key):
    file = write("year,value\n2000,1\n2003,1.1\n2006,\n2009,1.3\n")
    popstep.project(tiny({key: {"file": file}})).to_netcdf(tmp_path / "run.nc")
    again = popstep.project(popstep.load(tmp_path / "run.nc", {"run.until": 2005}))
    for until in (2007, "converged"):
        with pytest.raises(popstep.InputError, match="blank cells in 2006"):
            popstep.load(again, {"run.until": until})
    assert popstep.load(again, {"run.until": 2007, key: 1.2})


def test_inputs_whose_names_meet_are_all_stored(write):
    profiles = {"a": {"data": by_age([1]), "scale": 2}, "a_scale": {"data": by_age([3]), "ages": "young"}}
    stored = popstep.project(tiny({"profiles": profiles}))
    again = popstep.project(popstep.load(stored, {"profiles.a_scale.file": write("age,value\n0+,5\n")}))
    assert [again[name][0] for name in profiles] == [2000, 5000]


@pytest.mark.parametrize(
    "name", ["stream", "deaths_by_age", "age_at_start", "working_age_bound", "years_since_arrival"]
)
def test_names_that_release_1_0_left_free_still_make_ensembles(name):
    result = popstep.project(
        tiny({"run.dimensions": [name], "fertility.tfr": xr.DataArray([1, 2], {name: [3, 4]})})
    )
    assert_allclose(result["population"].sel({name: 4}), people(tiny({"fertility.tfr": 2})))
    assert_allclose(people(popstep.load(result)), result["population"])


def test_a_column_named_fit_is_no_file(write):
    file = write("fit,age,rate\na,1,0.5\nb,1,0.7\n")
    table = model_of(tiny({"fertility": {"file": file, "select": {"fit": "b"}}})).fertility.table
    assert_allclose(table.values.ravel(), [0, 0.7, 0, 0])


def test_a_scenario_pickled_by_release_1_0_needs_its_files_no_more():
    """Its state is the keys, a name, and the tables that it had read, under their requests."""
    file = Path("gone.csv").absolute()
    table = pickle.loads(b"cpopstep.tables.model\nTable\n.")(
        by_age([0, 1, 2, 0]).assign_coords(age_width=("age", np.ones(4))), "gone.csv"
    )
    request = (
        f"Request(role='fertility', key='fertility', file={file!r}, select={{}}, unit=None, sheet=None, "
        "sheets={}, columns={}, measure=None, decimal=None, encoding=None, dimensions=(), "
        "sexes=('female',), start=2000)"
    )
    old = popstep.Scenario.__new__(popstep.Scenario)
    old.__setstate__(
        (tiny({}).__getstate__()[0] | {"fertility": {"file": str(file)}}, "", {request: table}, None)
    )
    assert_allclose(model_of(old).fertility.table.values.ravel(), [0, 1, 2, 0])


def test_one_foreign_born_share_may_be_by_sex_or_by_year():
    for share in ({"female": 0.2, "male": 0.1}, {1990: 0.1, 2000: 0.2}):
        start = model_of(tiny({"population.foreign_born": share})).population.values
        assert_allclose(start[..., 1, :, :].sum(), 200)


def test_foreign_born_shares_given_as_persons_are_doubted():
    with pytest.warns(popstep.PopstepWarning, match='set measure = "share"'):
        tiny({"population.foreign_born": by_age([0.1, 0.2, 0.2, 0.1])})
