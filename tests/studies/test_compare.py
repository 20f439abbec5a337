"""`compare`: tables made from a result with known errors give those errors back."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import popstep

pytestmark = pytest.mark.filterwarnings("error::popstep.PopstepWarning")

OFFICE = Path(__file__).parents[2] / "configs" / "office"


@pytest.fixture(scope="module")
def office():
    return popstep.project(popstep.load("office"))


@pytest.fixture(scope="module")
def regions():
    changes = {"run.until": 2045, "run.step": 5, "sweep": {"mortality.e0": [78, 84]}}
    return popstep.project(popstep.load("three-regions", changes))


def frame(array):
    return array.to_series().rename("persons").reset_index()


def test_the_example_gives_its_published_figures_to_their_rounding(office):
    found = popstep.compare(office, OFFICE / "published.csv")
    assert found["error"].sizes == {"year": 6, "group": 2, "sex": 2, "age": 10}
    assert 0.4 < found["largest_cell_error"].max() <= 0.5
    other = popstep.project(popstep.load("office", {"run.migration_timing": "even"}))
    assert popstep.compare(other, OFFICE / "published.csv")["largest_cell_error"].max() > 10 * 0.5


def test_totals_in_thousands_among_other_places(office, write):
    total = office["total_population"].sel(year=[2030, 2040]).values
    table = write(f"geo;2030;2040;2060\nA;{total[0] / 1e3 + 2};{total[1] / 1e3 - 1};400\nB;1;2;3\n")
    found = popstep.compare(office, table, select={"geo": "A"}, unit=1000)
    np.testing.assert_allclose(found["total_error"], [-2000, 1000])
    np.testing.assert_allclose(
        found["total_relative_error"], [-2000, 1000] / (total + np.array([2000, -1000]))
    )
    assert found["largest_total_error"] == pytest.approx(2000)
    assert "left out: 2060" in found.attrs["notes"]
    with pytest.warns(popstep.PopstepWarning, match="set `unit` to 1000"):
        popstep.compare(office, table, select={"geo": "A"})


def test_uneven_ages_one_sex_and_a_gap(office, write):
    women = office["population"].sel(year=2040, sex="female").sum("group").values
    rows = {"0-14": women[:15].sum() - 30, "15-64": "..", "65+": women[65:].sum() + 10}
    table = write("age,sex,persons\n" + "".join(f"{age},F,{count}\n" for age, count in rows.items()))
    found = popstep.compare(office, table, year=2040)
    np.testing.assert_allclose(found["error_by_age"], [[30, np.nan, -10]])
    assert found["total_error"].item() == pytest.approx(20)
    assert found["absolute_error_share"].item() == pytest.approx(40 / (rows["0-14"] + rows["65+"]))
    with pytest.raises(popstep.InputError, match="names no year"):
        popstep.compare(office, table)


@pytest.mark.parametrize("keep", ["population", "indicators", "final"])
def test_finer_ages_and_some_regions_against_an_ensemble(regions, keep):
    people = regions["population"].sel(mortality_e0=78, year=[2030, 2045], drop=True).sum(["group", "sex"])
    people = people.sel(region=["Countryside", "Capital"])
    ages = np.arange(people["age"].values[-1] + 5)
    single = people.reindex(age=ages, method="ffill") / 5
    result = popstep.project(popstep.load(regions, {"output.keep": keep}))
    found = popstep.compare(result, frame(single))
    assert found["age"].values.tolist() == people["age"].values.tolist()
    assert found["largest_cell_error"].sel(mortality_e0=78).max() < 1e-6
    gain = regions["regional_total_population"].sel(region="Capital", year=2045).diff("mortality_e0").item()
    assert found["error_by_region"].sel(mortality_e0=84, region="Capital", year=2045) == pytest.approx(gain)
    assert ("run again" in found.attrs["notes"]) == (keep != "population")


def test_yearly_flows_are_summed_over_a_step_and_mid_years_interpolated(regions):
    one = regions.isel(mortality_e0=0)
    births = one["births"].sel(year=2030).sum().item()
    table = pd.DataFrame({"year": range(2030, 2037), "births": births / 5 + 1})
    np.testing.assert_allclose(popstep.compare(one, table, "births")["total_error"], [-5])
    total = one["total_population"]
    found = popstep.compare(one, total.sel(year=[2030]), mid_year=True)
    np.testing.assert_allclose(found["total_error"], 0.1 * total.diff("year").sel(year=2035))


def test_a_flow_is_read_from_the_column_of_its_name(office, write):
    table = write("year,deaths,births\n2030,2400,3400\n2031,2500,3300\n")
    for name, given in (("births", [3400, 3300]), ("deaths", [2400, 2500])):
        own = office[name].sel(year=[2030, 2031]).sum(["group", "sex"])
        np.testing.assert_allclose(popstep.compare(office, table, name)["total_error"], own - given)
    with pytest.raises(popstep.InputError, match="several columns"):
        popstep.compare(office, table, "emigrants")


def test_deaths_are_matched_by_their_definition_of_age(office):
    deaths = frame(office["deaths_by_age"].sel(year=[2030]).sum("group"))
    by_start = deaths.assign(age=deaths["age"].map(lambda age: str(age - 1) if age else "birth"))
    found = popstep.compare(office, by_start, "deaths")
    assert found.sizes["age"] == 101
    assert found["largest_cell_error"].item() < 1e-9
    completed = popstep.compare(office, deaths, "deaths")
    assert "age" not in completed.dims
    assert "Only totals" in completed.attrs["notes"]
    assert abs(completed["total_error"].item()) < 1e-9


def test_what_cannot_be_matched_is_refused(office, write):
    groups = write("year,group,persons\n2030,Swiss,280000\n2030,Other,70000\n")
    for table, arguments, message in (
        (groups, {}, "no group 'Swiss'"),
        (groups, {"variable": "birth"}, "Did you mean 'births'"),
        (groups, {"units": 1}, "Did you mean 'unit'"),
        (write("year,persons\n1990,5\n1991,6\n", "early.csv"), {}, "no year can be compared"),
    ):
        with pytest.raises(popstep.InputError, match=message):
            popstep.compare(office, table, **arguments)
    found = popstep.compare(office, groups, labels={"group": {"Swiss": "citizen", "Other": "foreigner"}})
    foreigners = office["group_population"].sel(year=2030, group="foreigner").sum().item()
    assert found["error_by_group"].sel(group="foreigner").item() == pytest.approx(foreigners - 70000)


def test_the_command(office, regions, command, write):
    office.to_netcdf("office.nc")
    table = write("geo,year,a,b\nX,2030,350,1\nX,2040,370,1\nY,2030,1,1\nY,2040,1,1\n")
    options = "--select", "geo=X", "--unit", 1000, "--set", "columns.value=a"
    status, out, _ = command("compare", "office.nc", table, *options)
    assert status == 0
    assert "2030 351,841 350,000 +1,841 +0.53%" in " ".join(out.split())
    printed = json.loads(command("compare", "office.nc", table, *options, "--json")[1])
    assert printed["total_published"] == [350_000, 370_000]
    assert command("compare", "office.nc", table)[0] == 2
    regions.to_netcdf("regions.nc")
    frame(regions["total_population"][0]).to_csv("totals.csv", index=False)
    assert "mortality_e0" in command("compare", "regions.nc", "totals.csv")[1]


@pytest.mark.parametrize(
    ("case", "total", "cell"),
    [("aargau-2025", 0.84, 0.52), ("france-2021", 167, 31.4), ("england-wales-2016", 97.7, 12.9)],
)
def test_the_errors_that_the_manual_gives_for_three_offices(reference, case, total, cell):
    folder = reference / "cases" / case
    found = popstep.compare(popstep.project(popstep.load(folder)), folder / "expected.csv")
    assert found["largest_total_error"].item() == pytest.approx(total, rel=0.01)
    assert found["largest_cell_error"].max().item() == pytest.approx(cell, rel=0.01)


@pytest.fixture(scope="module")
def by_age():
    return popstep.project(popstep.load("germany-2000", {"run.until": 2002, "output.flows_by_age": True}))


@pytest.mark.parametrize("ages", [slice(65, None), slice(20, 64), slice(0, 49)])
def test_flows_at_some_ages_are_set_against_those_ages(by_age, ages):
    deaths = by_age["deaths_by_age"].sum(["group", "sex"]).sel(year=[2000])
    # A cohort is at each of two completed ages for half of the year.
    completed = (deaths + deaths.shift(age=-1, fill_value=0)) / 2 + deaths / 2 * (deaths["age"] == 0)
    for table, keys in ((deaths, {"age_definition": "reached"}), (completed, {})):
        found = popstep.compare(by_age, frame(table.sel(age=ages)), "deaths", **keys)
        assert abs(found["total_relative_error"].item()) < 1e-12
        assert f"only the ages {ages.start} " in found.attrs["notes"]


@pytest.mark.parametrize("ages", [slice(18, 64), slice(0, 17), slice(65, None)])
@pytest.mark.parametrize("form", [frame, lambda array: array])
def test_a_population_of_some_ages_is_compared_at_those(by_age, ages, form):
    people = by_age["population"].sum("group").sel(year=[2001], age=ages)
    found = popstep.compare(by_age, form(people))
    assert found["largest_cell_error"].item() < 1e-6
    assert found["total_published"].item() == pytest.approx(people.sum().item())


@pytest.mark.parametrize(
    ("rows", "ages"),
    [(["18-64"], (18, 65)), (["80-84", "85-89"], (80, 90)), (["0-14", "15-64", "65"], (0, 101))],
)
def test_ranges_are_closed_and_a_bare_last_age_may_be_open(by_age, rows, ages):
    people = by_age["population"].sum(["group", "sex"]).sel(year=2001)
    starts = [int(row.partition("-")[0]) for row in rows]
    counts = np.add.reduceat(people.values[: ages[1]], starts)
    found = popstep.compare(by_age, pd.DataFrame({"year": 2001, "age": rows, "persons": counts}))
    assert found["largest_cell_error"].item() < 1e-6


def test_ages_that_cut_a_group_of_the_result_are_left_out(regions):
    people = regions["population"].isel(mortality_e0=0).sum(["region", "group", "sex"]).sel(year=2030)
    single = people.reindex(age=np.arange(18, 63), method="ffill") / 5
    found = popstep.compare(regions, frame(single), year=2030).isel(mortality_e0=0)
    assert found["age"].values.tolist() == list(range(20, 60, 5))
    assert found["largest_cell_error"].item() < 1e-6
