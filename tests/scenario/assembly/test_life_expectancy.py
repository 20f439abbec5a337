"""A level of e0 picks a table from a family: the model tables, or proportional hazards on a given one."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import popstep
from popstep.demography.life_table import life_table
from popstep.demography.model_schedules import model_mortality
from popstep.scenario.scenario import model_of

FAULTS = Path(__file__).parents[2] / "faults"
RATIO = "old_age_dependency_ratio"


def survival(scenario, step=0):
    model = model_of(scenario)
    return model.life_tables(np.arange(model.space.members), np.array([step]))[:, 0, 0, 0]


def expectancy(ratios):
    years = np.cumprod(ratios, -1)
    return years[..., :-1].sum(-1) + years[..., -1] / (1 - ratios[..., -1])


@pytest.mark.parametrize("scheme", ["leslie", "mckendrick"])
def test_each_member_has_the_model_table_of_its_own_e0(scheme):
    swept = popstep.load(FAULTS / "e0-sweep-order.toml", {"run.scheme": scheme})
    together, alone = popstep.project(swept), popstep.project(swept.replace({"mortality.e0": 85}))
    assert_array_equal(together["population"].sel(mortality_e0=85), alone["population"])
    assert alone[RATIO][-1].item() == pytest.approx(0.641, abs=5e-4 if scheme == "leslie" else 5e-3)
    assert popstep.verify(together).passed


@pytest.mark.parametrize("table", ["e0-by-region.csv", "e0-by-region-swapped.csv"])
def test_each_region_has_its_own_in_either_order(table):
    scenario = popstep.load(FAULTS / "e0-region-order.toml", {"mortality.e0": {"file": FAULTS / table}})
    lowest = popstep.project(scenario)[f"regional_{RATIO}"].sel(region="A")
    assert lowest[-1].item() == pytest.approx(0.294, abs=5e-4)


def test_each_year_has_its_own():
    scenario = popstep.load(FAULTS / "e0-path-keeps-first-shape.toml")
    limit, girls = popstep.stationary(scenario), np.cumprod(survival(scenario, 60)[0, 0])
    assert 1000 * (1 - girls[4:6].mean()) == pytest.approx(3.1, abs=0.05)
    assert limit["net_reproduction_rate"].item() == pytest.approx(1.016, abs=5e-4)
    assert limit[RATIO].item() == pytest.approx(0.377, abs=5e-4)


@pytest.mark.parametrize("e0", [31.234, 66.6, 83.456])
def test_a_table_between_the_knots_is_the_model_table(e0):
    changes = {"mortality.e0": {"female": e0, "male": e0 - 3}}
    found = survival(popstep.load(FAULTS / "e0-sweep-order.toml", changes))[0]
    female = np.array([True, False])
    rates = model_mortality([e0, e0 - 3], female)
    direct = life_table(rates, np.arange(111), "mx", step=1, open_age=100, female=female).survival_ratio
    assert_allclose(1 - found, 1 - direct, rtol=2e-4)
    assert_allclose(expectancy(found), [e0, e0 - 3], rtol=1e-12)


@pytest.mark.parametrize("source", [FAULTS / "e0-sweep-order.toml", "germany-2000"])
@pytest.mark.parametrize("by_sex", [False, True])
def test_many_members_meet_their_e0_as_one_does(source, by_sex):
    levels = xr.DataArray(np.random.default_rng(0).uniform(78, 81, 1500), dims="member")

    def tables(e0):
        e0 = {"female": e0 + 3, "male": e0} if by_sex else e0
        return survival(popstep.load(source, {"mortality.e0": e0, "fertility.sex_ratio_at_birth": 1.05}))

    many = tables(levels)
    met = expectancy(many)[:, 1] if by_sex else expectancy(many) @ [1, 1.05] / 2.05
    assert_allclose(met, levels, rtol=1e-12)
    assert_allclose(many[7], tables(levels[7].item())[0], rtol=1e-12)


def test_a_stored_result_keeps_its_family_until_it_is_given_a_table():
    result = popstep.project(popstep.load(FAULTS / "e0-sweep-order.toml", {"run.until": 2030}))
    assert popstep.project(popstep.load(result))["population"].equals(result["population"])
    given = popstep.load(result, {"mortality.data": result["input_mortality"]})
    first, second = -np.log(survival(given))
    assert_allclose(second / first, second[0, 0] / first[0, 0])
