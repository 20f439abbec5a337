"""Improvement, a mean age that moves, and tables with only a few years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep.scenario.scenario import model_of

AGES = np.arange(101)
PATTERN = xr.DataArray([0.03, 0.02, 0.005], {"age": [0, 40, 80]})


def germany(changes):
    return popstep.load("germany-2000", {"run.until": 2030, **changes})


def hazards(scenario, year=0):
    ratios = model_of(scenario).life_tables(np.zeros(1, int), np.array([year]))[0, 0, 0, 0]
    return ratios if model_of(scenario).continuous else -np.log(ratios)


def expectancy(hazard):
    years = np.exp(-np.cumsum(hazard, -1))
    return years[..., :-1].sum(-1) + years[..., -1] / -np.expm1(-hazard[..., -1])


def runs_again(scenario):
    result = popstep.project(scenario)
    assert popstep.verify(result).passed
    assert_allclose(popstep.project(popstep.load(result))["population"], result["population"], rtol=1e-12)
    return result


@pytest.mark.parametrize("scheme", ["leslie", "mckendrick"])
@pytest.mark.parametrize(("given", "rates"), [(0.01, [0.01] * 3), (PATTERN, PATTERN.values)])
def test_hazards_fall_by_the_yearly_rate(given, rates, scheme):
    scenario = germany({"mortality.improvement": given, "run.scheme": scheme})
    fall = hazards(scenario, 20) / hazards(scenario)
    assert_allclose(fall[0, [20, 60, 90]], (1 - np.array(rates)) ** 20)
    runs_again(scenario)


def test_improvement_ends_so_that_a_limit_exists():
    scenario = germany({"mortality.improvement": 0.01, "run.until": "converged"})
    assert_allclose(hazards(scenario, 500), hazards(scenario) * 0.99**100)
    assert "It ends in 2100" in " ".join(scenario.notes)
    sooner = scenario.replace({"mortality.improvement_until": 2010})
    assert_allclose(hazards(sooner, 500), hazards(scenario) * 0.99**10)


def test_a_continued_run_goes_on_improving():
    scenario = germany({"mortality.improvement": PATTERN})
    half = popstep.project(scenario.replace({"run.until": 2015}))
    later = popstep.load(half, {"run.start": 2015, "run.until": 2030, "population": half["final_population"]})
    assert_allclose(*[popstep.project(one)["final_population"] for one in (later, scenario)], rtol=1e-11)


@pytest.mark.parametrize("scheme", ["leslie", "mckendrick"])
def test_e0_is_met_along_the_pattern(scheme):
    changes = {"mortality.improvement": PATTERN, "mortality.e0": {"female": 86, "male": 81}}
    scenario = germany({**changes, "run.scheme": scheme})
    moved = np.log(hazards(scenario) / hazards(germany({"run.scheme": scheme})))[0, [20, 60, 90]]
    assert_allclose(moved / moved[0], np.log1p(-PATTERN) / np.log1p(-0.03), rtol=1e-5)
    assert_allclose(expectancy(hazards(germany(changes))), [86, 81], atol=1e-5)
    runs_again(scenario)


@pytest.mark.parametrize("e0", [84, {"female": 86, "male": 80}])
def test_along_the_model_a_model_table_becomes_the_model_table(e0):
    start = {"female": 62, "male": 57} if isinstance(e0, dict) else 60
    first = popstep.project(germany({"mortality": {"e0": start}}))["input_mortality"]
    along = germany({"mortality": {"data": first, "measure": "Sx", "e0": e0, "improvement": "model"}})
    assert_allclose(hazards(along), hazards(germany({"mortality": {"e0": e0}})), rtol=0.01)
    runs_again(along)


def test_the_model_pattern_is_nearer_the_oldest_of_france(reference):
    folder = reference / "cases" / "france-2021"
    official = popstep.load(folder / "scenario.toml")
    yearly = xr.DataArray(
        [expectancy(hazards(official, n)) for n in range(2, 49)],
        {"year": np.arange(2023, 2070), "sex": ["female", "male"]},
    )
    published = pd.read_csv(folder / "expected.csv").query("year == 2070")
    oldest = published["persons"][published["age"].astype(str).str.rstrip("+").astype(int) >= 85].sum()

    def excess(improvement):
        table = {
            "mortality.select": {"year": 2023},
            "mortality.e0": yearly,
            "mortality.improvement": improvement,
        }
        return (
            popstep.project(official.replace(table))["final_population"].sel(age=slice(85, None)).sum()
            / oldest
            - 1
        )

    proportional, model = excess(None).item(), excess("model").item()
    assert proportional == pytest.approx(0.075, abs=5e-4)
    assert abs(model) < proportional


@pytest.mark.parametrize("step", [1, 5])
def test_a_mean_age_shifts_a_table_and_keeps_its_tfr(step):
    plain = popstep.project(germany({"run.step": step}))["input_fertility"]
    moving = runs_again(germany({"fertility.mean_age": {"2000": 28, "2020": 33.3}, "run.step": step}))
    rates = moving["input_fertility"]
    assert_allclose(rates.sum("age"), plain.sum())
    assert_allclose((rates * (rates["age"] + step / 2)).sum("age") / plain.sum(), np.linspace(28, 33.3, 21))


def test_each_mean_age_has_its_model_schedule():
    swept = germany({"fertility": {"tfr": 1.5}, "sweep.fertility.mean_age": [26, 33]})
    alone = popstep.project(swept.replace({"fertility.mean_age": 33}))
    assert_allclose(popstep.project(swept)["births"].sel(fertility_mean_age=33), alone["births"])


def test_years_between_are_interpolated_on_request(write):
    path = write("year,age,persons\n1990,20,0\n2010,20,2e5\n2020,20,1e5\n")
    arrivals = runs_again(germany({"immigration": {"file": path, "interpolate": True}}))["immigrants"]
    assert_allclose(
        arrivals.sum(["group", "sex"]).sel(year=[2000, 2005, 2015, 2025]), [1e5, 1.5e5, 1.5e5, 1e5]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mortality.improvement": "model"}, "Give mortality.e0 too"),
        ({"mortality.improvement": 1.2}, "yearly rate of decline"),
        ({"mortality.improvement": "modle"}, "should be a number"),
        ({"fertility.mean_age": 70}, "from 15 to 50"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, message):
    with pytest.raises(popstep.InputError, match=message):
        germany(changes)
