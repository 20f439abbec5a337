"""`rates`, against figures worked out from the tables by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad

import popstep

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")

AGE = xr.DataArray(np.arange(101), {"age": np.arange(101)})
SHAPE = ((AGE >= 20) & (AGE < 40)) * (1 + (AGE >= 30)) / 20
"""A TFR of 1.5, with a mean age of 25/3 + 70/3."""


def hazard(age):
    return 3e-4 + 2e-5 * np.exp(0.1 * age)


def alive(age):
    return np.exp(-3e-4 * age - 2e-4 * np.expm1(0.1 * age))


def run(**changes):
    scenario = popstep.Scenario(
        run={"start": 2000, "until": 2010},
        population=(1000 + 0 * AGE).expand_dims(sex=["female", "male"]),
        mortality={"data": (1 - alive(AGE + 1) / alive(AGE)), "measure": "qx"},
        fertility=SHAPE,
    )
    return popstep.project(scenario.replace(changes))


@pytest.mark.parametrize(
    ("changes", "years"),
    [
        ({}, 2e-3),
        ({"run.step": 5}, 2e-2),
        ({"run.migration_timing": "cohort"}, 2e-3),
        ({"run.migration_timing": "cohort", "run.step": 5}, 2e-2),
        ({"run.scheme": "mckendrick", "mortality": hazard}, 2e-3),
    ],
)
def test_a_gompertz_table_and_a_step_schedule_come_back_on_every_grid(changes, years):
    rates = popstep.rates(run(**changes))
    np.testing.assert_allclose(rates["tfr"], 1.5)
    np.testing.assert_allclose(rates["mean_age_at_childbearing"], 95 / 3)
    for name, age in (("e0", 0), ("e65", 65)):
        np.testing.assert_allclose(rates[name], quad(alive, age, 130)[0] / alive(age), atol=years + 4e-3)
    table = rates.sel(year=2005, sex="male")
    ages = table["age"].values[:-3]
    np.testing.assert_allclose(table["lx"][:-3], 1e5 * alive(ages), rtol=years)
    np.testing.assert_allclose(table["mx"] * table["Lx"], table["qx"] * table["lx"], rtol=1e-9)
    assert table["qx"][-1] == 1
    assert table["ex"].sel(age=65) == table["e65"]


def test_tables_by_age_reached_are_half_a_year_younger():
    dying = xr.where(AGE == 0, 0.01, xr.where(AGE < 60, 0, 0.2))
    rates = popstep.rates(
        run(
            **{"run.migration_timing": "cohort", "fertility.age_definition": "reached"},
            mortality={"data": dying, "measure": "qx", "age_definition": "reached"},
        )
    )
    np.testing.assert_allclose(rates["mean_age_at_childbearing"], 95 / 3 - 0.5)
    np.testing.assert_allclose(rates["e0"], 0.99 * (60 + 4))
    np.testing.assert_allclose(rates["e65"], -1 / np.log(0.8), rtol=1e-2)


MIXED = {
    "population": xr.DataArray([3000.0, 1000], {"region": ["east", "west"]}) * (1 + 0 * AGE),
    "run.sexes": ["female", "male"],
    "fertility.tfr": xr.DataArray([1.2, 2.0], {"region": ["east", "west"]}),
    "immigration": {"total": 2000},
    "groups.immigrant": {"fertility_factor": 1.5, "mortality_factor": 0.5},
    "sweep": {"mortality.e0": [75, 80, 85]},
}


def test_the_whole_is_its_births_and_deaths_over_its_people():
    result = run(**MIXED, **{"output.flows_by_age": True})
    rates, units = popstep.rates(result), ["region", "group"]
    people = result["population"]
    women = ((people + people.shift(year=-1)) / 2).sel(sex="female")
    for prefix, pooled in (("", units), ("group_", ["region"]), ("regional_", ["group"])):
        observed = (result["births_by_mother_age"].sum(pooled) / women.sum(pooled)).sum("age")
        found, observed = (each.sel(year=slice(2009)) for each in (rates[f"{prefix}tfr"], observed))
        if prefix == "group_":  # The descendants are still children.
            found, observed = found[..., :2], observed[..., :2]
        np.testing.assert_allclose(found, observed, rtol=1e-9)
    assert rates["tfr"][0, -1] > rates["tfr"][0, 0] + 0.03
    natives = rates["group_e0"].sel(group="native")
    np.testing.assert_allclose(
        (natives * xr.DataArray([1, 1.05], dims="sex")).sum("sex")[:, 3], [153.75, 164, 174.25]
    )
    assert ((natives < rates["e0"]) & (rates["e0"] < rates["group_e0"].sel(group="immigrant")))[:, 1:].all()
    part = popstep.rates(result, [2005], region="west", group="immigrant")
    np.testing.assert_allclose(part["tfr"], 3.0)
    np.testing.assert_allclose(part["e0"], rates["group_e0"].sel(group="immigrant", year=[2005]))


def test_pooled_survival_is_that_of_all_cohorts_together():
    both = xr.DataArray([1.0, 3], {"group": ["native", "immigrant"]}) * (1000 + 0 * AGE)
    result = run(population=both, **{"run.sexes": ["female"], "groups.immigrant.mortality_factor": 2})
    lived, people = (
        popstep.rates(result)["Lx"][4, 0].values,
        result["population"].sum(["group", "sex"]).values,
    )
    np.testing.assert_allclose(lived[1:-1] / lived[:-2], people[5, 1:-1] / people[4, :-2])


@pytest.mark.parametrize("keep", ["indicators", "final"])
def test_what_was_not_kept_gives_the_same_rates(keep, monkeypatch):
    whole = popstep.rates(run(**MIXED))
    monkeypatch.setattr("popstep.studies.shared.detail._AT_ONCE", 40_000)
    monkeypatch.setattr("popstep.studies.rates._AT_ONCE", 10_000)
    xr.testing.assert_allclose(popstep.rates(run(**MIXED, **{"output.keep": keep})), whole, rtol=1e-11)


def test_immigrants_have_the_fertility_of_their_years_of_stay():
    factor = pd.DataFrame({"years_since_arrival": ["0-29", "30+"], "value": [2.0, 1.0]})
    rates = popstep.rates(
        run(immigration={"total": 500}, **{"groups.immigrant.fertility_factor": {"data": factor}})
    )
    np.testing.assert_allclose(rates["group_tfr"].sel(group=["native", "immigrant"]), [[1.5, 3]] * 11)


def test_bad_arguments_are_named():
    result = run()
    for arguments, message in (
        ({"years": [2011]}, "no step of the run begins in 2011"),
        ({"group": "imigrant"}, "Did you mean 'immigrant'"),
        ({"region": "north"}, "It has no regions"),
    ):
        with pytest.raises(popstep.InputError, match=message):
            popstep.rates(result, **arguments)
