"""Results that others published or computed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import popstep


def run(reference, name, **changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", popstep.PopstepWarning)
        result = popstep.project(popstep.load(reference / "cases" / name / "scenario.toml", changes))
    assert popstep.verify(result).passed
    return result


def compare(result, path, **tolerance):
    expected = pd.read_csv(path, index_col=["year", "age"]).rename_axis(columns="sex").stack().to_xarray()
    actual = result["population"].sum("group").sel(year=expected["year"]).transpose(*expected.dims)
    assert_allclose(actual, expected, **tolerance)


def test_germany_in_five_year_steps():
    scenario = popstep.load("germany-2000", {"run.step": 5})
    result, limit = popstep.project(scenario), popstep.stationary(scenario)
    for population in (result["final_population"], limit["population"]):
        sizes = [10_455_033, 11_077_974, 7_481_685, 5_046_149]
        assert_allclose(population.sum(["sex", "age"]), sizes, rtol=0, atol=1)
        assert population.sum() == pytest.approx(34_060_841, abs=1)
    assert (
        round(result["dependency_ratio"][-1].item(), 6)
        == round(limit["dependency_ratio"].item(), 6)
        == 0.662526
    )
    assert round(limit["intrinsic_growth_rate"].item(), 6) == -0.013667


def test_the_germany_case_is_the_bundled_example(reference):
    bundled = popstep.project(popstep.load("germany-2000", {"run.step": 5}))
    assert run(reference, "germany-2000")["population"].equals(bundled["population"])


def test_sweden(reference):
    expected = pd.read_csv(reference / "cases/sweden-1993/expected_1998.csv")["female"]
    assert_allclose(
        run(reference, "sweden-1993")["final_population"].sum(["group", "sex"]), expected, rtol=0, atol=1
    )


@pytest.mark.parametrize("timing", ["end", "even_wpp"])
def test_canada(reference, timing):
    result = run(reference, "canada-1950", **{"run.migration_timing": timing})
    compare(result, reference / f"cases/canada-1950/expected_{timing}.csv", rtol=1e-9)
    flows = pd.read_csv(reference / f"cases/canada-1950/expected_flows_{timing}.csv")
    for name in ("births", "deaths"):
        assert_allclose(result[name].sum(["group", "sex"])[:-1], flows[name], rtol=1e-9)


def test_kuwait_reports_the_emigrants_that_nobody_can_supply(reference):
    with pytest.warns(popstep.PopstepWarning, match="5,173 emigrants"):
        popstep.project(popstep.load(reference / "cases/kuwait-1950"))
    result = run(reference, "kuwait-1950")
    compare(result, reference / "cases/kuwait-1950/expected_end.csv", rtol=0, atol=0.01)
    assert result["unmet_emigration"].sum() == pytest.approx(5173, abs=1)


def test_the_world(reference):
    totals = run(reference, "world-2024")["total_population"].sel(year=2100).to_series()
    expected = pd.read_csv(reference / "cases/world-2024/expected_totals.csv").query("year == 2100")
    expected = expected.set_index("country")["population"]
    errors = abs(totals / expected - 1)
    assert len(errors.dropna()) == 236
    assert totals.sum() == pytest.approx(expected.sum(), rel=0.0015)
    assert np.median(errors) < 0.003
    assert errors[expected.index[expected > 1e6]].max() < 0.025


def errors(found, path):
    """Against each published cell of a single age. Deaths by the age at the start are put by age reached."""
    table = pd.read_csv(path, dtype={"age": str, "age_reached": str, "age_at_start": str})
    ages = table.pop(next(name for name in table if name.startswith("age")))
    ages = pd.to_numeric(ages.replace("birth", "-1"), errors="coerce") + (ages.name == "age_at_start")
    table = table.assign(age=ages).dropna().astype({"age": int})
    value = table.columns[-2]
    expected = table.set_index([name for name in table if name != value])[value]
    found = found.sum([dim for dim in found.dims if dim not in expected.index.names])
    found = found.transpose(*expected.index.names).to_series()
    return abs(found.loc[expected.index] - expected)


def test_aargau(reference):
    result = run(reference, "aargau-2025")
    missed = errors(result["population"], reference / "cases/aargau-2025/expected.csv")
    assert len(missed) == 31 * 2 * 2 * 101
    assert missed.max() < 2
    last = result.sel(year=2056)
    assert (last["total_population"] * last["foreign_born_share"]).item() == pytest.approx(310_995, abs=10)


def test_france(reference):
    result, case = (
        run(reference, "france-2021", **{"output.flows_by_age": True}),
        reference / "cases/france-2021",
    )
    assert result["total_population"].sel(year=2070).item() == pytest.approx(68_103_696, abs=500)
    for name, file in (("population", "expected.csv"), ("deaths_by_age", "expected_deaths.csv")):
        assert errors(result[name], case / file).to_frame().query("age < 100").max().item() < 60
    births = pd.read_csv(case / "expected_births.csv").groupby("year")["births"].sum()
    assert_allclose(result["births"].sum(["group", "sex"])[:-1], births, rtol=2e-4)


def test_england_and_wales(reference):
    result = run(reference, "england-wales-2016", **{"output.flows_by_age": True})
    case = reference / "cases/england-wales-2016"
    assert result["total_population"].sel(year=2116).item() == pytest.approx(78_078_214, abs=500)
    missed = errors(result["population"], case / "expected.csv").to_frame()
    assert missed.query("age < 100 and year == 2116").max().item() < 25


@pytest.mark.parametrize("name", ["austria-2008", "italy-1991"])
def test_cases_on_downloaded_files_converge(reference, name):
    assert run(reference, name)["regime"] == 1
