"""A fit's own life tables, the slips made with its files, and the limit of the model tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import quad

import popstep
from popstep import InputError, PopstepWarning

pytestmark = pytest.mark.filterwarnings("error::popstep.PopstepWarning")


def rate(year, age):
    return 0.0056 * 1.1 ** (age - 55) * np.exp(-0.02 * (year - 2000))


def table(name, values, ages=range(55, 90), lead=""):
    rows = [f"{year},{age},{values(year, age)}\n" for year in range(2000, 2021) for age in ages]
    return f"{'country,' * bool(lead)}year,age,{name}\n" + "".join(lead + row for row in rows)


def deaths(year, age):
    return round(20_000 * rate(year, age))


def test_a_fit_from_age_55_gives_its_life_table(command, write):
    path = write(table("deaths,exposure", lambda *cell: f"{deaths(*cell)},20000"))
    status, out, _ = command("fit", path, "-o", "my fit.nc")
    assert status == 0 and "years lived from age 65 to 90" in out and "20.69" in out

    def alive(age):
        return np.exp(-sum(rate(2040, x) * np.clip(age - x, 0, 1) for x in range(65, 90)))

    lived = sum(quad(alive, age, age + 1)[0] for age in range(65, 90))
    tables = popstep.rates("my fit.nc", [2040])
    assert_allclose(tables["e65"], lived, 1e-3)
    assert_allclose(tables["mx"][0], rate(2040, tables["age"]), 5e-3)
    assert "e0" not in tables and "ends at age 90" in tables.attrs["notes"]
    assert command("export", "my fit.nc", "-o", "tables.csv", "--year", 2040)[0] == 0
    assert_allclose(pd.read_csv("tables.csv", index_col="age")["ex"][65], tables["e65"])
    with pytest.raises(InputError, match="the fit begins in 2000"):
        popstep.rates("my fit.nc", [1990])


@pytest.mark.parametrize("ages", [np.arange(101), np.array([0, 1, *range(5, 101, 5)])])
def test_a_whole_fit_has_the_life_expectancy_of_its_projection(ages):
    cells = xr.Dataset(coords={"year": np.arange(2000, 2021), "age": ages, "sex": ["female", "male"]})
    rates = (rate(cells["year"], cells["age"]) + 0.02 * (cells["age"] == 0)) * (1 + (cells["sex"] == "male"))
    widths = np.append(np.diff(ages), np.inf)
    fit = popstep.fit_mortality(rates=rates.assign_coords(age_width=("age", widths)))
    scenario = popstep.Scenario(
        run={"start": 2021, "until": 2045},
        population={"total": 1e5},
        mortality={"fit": fit},
        fertility={"tfr": 2},
    )
    projected = popstep.rates(popstep.project(scenario), [2040])["e0"]
    assert abs(popstep.rates(fit, [2040])["e0"] - projected).max() < 1e-6


def test_one_file_named_twice_is_refused(write):
    path = write(table("value", deaths))
    with pytest.raises(InputError, match="named twice"):
        popstep.fit_mortality(path, path)
    both = write(table("deaths,exposure", lambda *cell: f"{deaths(*cell)},20000"), "both.csv")
    assert popstep.fit_mortality(both, both)["drift"] == popstep.fit_mortality(both)["drift"]


@pytest.mark.parametrize("told_by", ["title", "column", "name"])
def test_two_countries_files_get_a_warning(write, told_by):
    def file(name, values, country):
        if told_by == "column":
            return write(table(name, values, lead=f"{country},"), f"{name}.csv")
        if told_by == "name":
            return write(table(name, values), f"{name}_{country.lower()}.csv")
        quantity = "Deaths" if name == "deaths" else "Exposure to risk"
        rows = table("Female Male Total", lambda *cell: f"{values(*cell)} " * 3).replace(",", " ")
        title = f"{country}, {quantity} (period 1x1), Last modified: 01 Jan 2020"
        return write(f"{title}\n\n{rows.replace('year age', 'Year Age')}", f"{name}.txt")

    popstep.fit_mortality(file("deaths", deaths, "Sweden"), file("exposures", lambda *_: 20_000, "Sweden"))
    with pytest.warns(PopstepWarning, match="of Sweden, and the second of Norway"):
        popstep.fit_mortality(
            file("deaths", deaths, "Sweden"), file("exposures", lambda *_: 20_000, "Norway")
        )


def test_life_tables_from_the_model_state_their_limit(command):
    keys = {"run": {"start": 2025, "until": 2026}, "population": {"total": 1e6}, "fertility": {"tfr": 1.5}}
    result = popstep.project(popstep.Scenario(**keys, mortality={"e0": 80}), output="model.nc")
    tables = popstep.rates(result, [2025])
    assert_allclose(1000 * tables["qx"].sel(year=2025, age=0), [2.41, 1.83], atol=0.005)
    assert "girls die more than boys" in tables.attrs["notes"]
    assert (
        "girls die more than boys"
        in command("export", "model.nc", "-o", "t.csv", "--table", "life_tables")[2]
    )
    assert "notes" not in popstep.rates(popstep.project(popstep.load("office")), [2030]).attrs


def test_quantiles_of_anything_with_members():
    scenario = popstep.Scenario(
        run={"start": 2030, "until": 2040},
        population={"total": 1e5},
        mortality={"e0": 82},
        fertility={"tfr": 1.5},
        random={"draws": 20, "seed": 1, "mortality.e0": {"kind": "walk", "sd": 0.3}},
    )
    rates, chances = popstep.rates(popstep.project(scenario), [2039]), [0.1, 0.5, 0.9]
    for data, names in ((rates, "mx"), (rates, None), (rates["mx"], None), (rates.drop_attrs(), None)):
        found = popstep.quantiles(data, names, chances)["mx"].sel(sex="male", age=70, year=2039)
        assert_allclose(found, [0.018476, 0.019802, 0.022151], atol=1e-6)
    swept = popstep.load("germany-2000", {"run.step": 5, "sweep.fertility.tfr": [1.2, 1.4, 1.7]})
    for study in (popstep.stationary(swept), popstep.echo(swept), popstep.summary(popstep.project(swept))):
        median = popstep.quantiles(study, probabilities=[0.5])
        assert "fertility_tfr" not in median.dims and {*study.dims} - {*median.dims} == {"fertility_tfr"}
    with pytest.raises(InputError, match="not an ensemble"):
        popstep.quantiles(rates.isel(draw=0))


def test_a_fits_life_tables_can_be_narrowed_to_a_region():
    cells = xr.Dataset(coords={"year": np.arange(2000, 2021), "age": np.arange(55, 90), "region": ["A", "B"]})
    fit = popstep.fit_mortality(rates=rate(cells["year"], cells["age"]) * (1 + (cells["region"] == "B")))
    assert_allclose(popstep.rates(fit, [2030], region="B")["mx"][0], 2 * rate(2030, cells["age"]))
    with pytest.raises(InputError, match="the fit has no region 'C'"):
        popstep.rates(fit, region="C")
