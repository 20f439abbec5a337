"""The base population by origin."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep

ESTIMATE = {"population.descendants": "estimate"}


def start(changes, example="germany-2000"):
    scenario = popstep.load(example, {"run.max_years": 5, **changes})
    return popstep.project(scenario.replace({"run.until": 2030}))["input_population"]


def shares(people):
    return people.sum("sex") / people.sum(["group", "sex"])


def constant(share, years=(1700, 2000)):
    table = xr.DataArray(np.full((2, 1), share), {"year": list(years), "age": [0]})
    return {"population.foreign_born": {"data": table, "measure": "share"}}


@pytest.mark.parametrize("example", ["germany-2000", "three-regions"])
@pytest.mark.parametrize("more", [{}, ESTIMATE, {**ESTIMATE, "groups.parents": "either", "run.step": 5}])
def test_an_overall_share_is_met_and_every_cell_keeps_its_total(example, more):
    plain = start({"run.step": more.get("run.step")}, example)
    split = start({"population.foreign_born": 0.2, "run.step": None, **more}, example)
    assert_allclose(split.sum("group"), plain.sum("group").transpose(*split.sum("group").dims), rtol=1e-13)
    assert split.sel(group="immigrant").sum() / split.sum() == pytest.approx(0.2, rel=1e-12)
    assert bool(split.sel(group="descendant_1").sum()) == bool(more)
    by_age = shares(split).sel(group="immigrant")
    assert (by_age.sel(age=35) > 2 * by_age.sel(age=0)).all()


@pytest.mark.parametrize("step", [1, 5])
def test_persons_in_coarse_groups_keep_their_totals(write, step):
    path = write(
        "year,age,female,male\n1990,0-19,1,1\n1990,20-64,1,1\n1990,65+,1,1\n1998,0-19,300000,350000\n1998,20-64,3000000,3100000\n1998,65+,400000,200000\n"
    )
    people = start({"population.foreign_born.file": path, "run.step": step, **ESTIMATE}).sel(
        group="immigrant"
    )
    assert people.sel(sex="male", age=slice(20, 64)).sum() == pytest.approx(3_100_000)
    assert people.sel(sex="female", age=slice(65, None)).sum() == pytest.approx(400_000)


def test_a_share_that_never_changed_gives_the_generations_by_hand():
    p, found = 0.2, shares(start({**constant(0.2), **ESTIMATE})).sel(age=[0, 47])
    # A mother is an immigrant, or else native-born and, with the chance p, an immigrant's child.
    expected = {"descendant_1": p, "descendant_2": (1 - p) * p, "native": (1 - p) ** 2}
    for group, share in expected.items():
        assert_allclose(found.sel(group=group), (1 - p) * share)


@pytest.mark.parametrize(
    ("rule", "share"), [("either", 0.2 + 0.8 * 0.4 * 0.2), ("both", 0.2 * (0.6 + 0.4 * 0.2))]
)
def test_the_estimate_follows_the_rule_for_parents(rule, share):
    found = shares(start({**constant(0.2), **ESTIMATE, "groups.parents": rule}))
    assert found.sel(group="descendant_1", age=3).item() == pytest.approx(0.8 * share)


def test_earlier_years_decide_the_older_descendants():
    table = xr.DataArray([[0.0], [0.3]], {"year": [1980, 2000], "age": [0]})
    found = shares(start({"population.foreign_born": {"data": table, "measure": "share"}, **ESTIMATE}))
    children = found.sel(group="descendant_1") / 0.7
    assert_allclose(children.sel(age=[0, 9, 19, 40]), [0.285, 0.15, 0, 0], atol=1e-12)


def test_a_sweep_and_a_stored_result_keep_the_split():
    scenario = popstep.load(
        "germany-2000", {"sweep.population.foreign_born": [0, 0.1], "run.until": 2005, **ESTIMATE}
    )
    result = popstep.project(scenario)
    assert_allclose(result["foreign_born_share"].isel(year=0), [0, 0.1])
    assert not result["population"].isel(year=0, population_foreign_born=0, group=slice(1, None)).any()
    assert "an estimate" in result.attrs["notes"]
    assert popstep.project(popstep.load(result))["population"].equals(result["population"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population.foreign_born": 12}, "a share is above 1"),
        (
            {"population.foreign_born": xr.DataArray([1e3, 9e9], {"age": [0, 50]})},
            "more foreign-born .* age 50",
        ),
        (ESTIMATE, "this needs population.foreign_born"),
    ],
)
def test_what_cannot_be_split_is_refused(changes, message):
    with pytest.raises(popstep.InputError, match=message):
        start(changes)
