"""Promises that hold for any mixture of features, on seeded random scenarios."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_features import START, featured, scenario_of

import popstep
from popstep.studies.solve.study import fed_back

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")


@pytest.mark.parametrize("seed", range(40))
def test_an_answer_that_is_fed_back_meets_its_target(seed):
    keys = featured(seed)
    scenario, until = scenario_of(keys), keys["run"]["until"]
    year = until + [-10, 15][seed // 4 % 2]
    questions = [
        ("total_population", {"target": 1.3e6, "year": year}),
        ("old_age_dependency_ratio", {"target": 0.4, "vary": "pension_age", "year": year}),
        ("total_population", {"target": 4e6}),
        ("total_population", {"hold": "total_population", "year": year}),
    ]
    name, asked = questions[seed % 4]
    if "hold" in asked:  # Nobody is sent away, so only a shrinking population can be held.
        falling = {"net_migration": None, "immigration.streams": None}
        if "population.data" not in keys:
            falling["population.growth_rate"] = -0.02
        scenario = scenario.replace(falling)
    elif seed % 8 == 0 and "random.draws" not in keys:
        asked |= {"vary": "tfr"}
    found = popstep.solve(scenario, **asked)
    assert found["met"].all()
    last = {"run.until": asked.get("year", "converged"), "run.tolerance": 1e-10}
    result = popstep.project(scenario.replace(fed_back(scenario, found) | last))
    attained = result[name] if "year" in found.dims else result[name].isel(year=-1)
    assert abs(attained / found["target"] - 1).max() < 1e-8
    if "immigrants" in found and "net_migration" not in keys:
        arrived = result["immigrants"].sum(set(result["immigrants"].dims) - {*attained.dims, "year"})
        arrived = arrived.isel(year=slice(-1) if "year" in found.dims else -2) / keys["run"]["step"]
        assert abs(arrived - found["immigrants"]).max() < 1e-9 * arrived.max()


@pytest.mark.parametrize("seed", range(100, 140))
def test_a_run_in_parts_equals_the_whole(seed, tmp_path):
    keys = featured(seed, continuous=False)
    scenario, until = scenario_of(keys), keys["run"]["until"]
    whole = popstep.project(scenario)
    # A seed's draws depend on their length, so a shorter run takes them from the longer one.
    source = popstep.load(whole) if "random.draws" in keys else scenario
    part = popstep.project(source.replace({"run.until": START + 5}))
    extended = popstep.project(popstep.load(part, {"run.until": until}))
    assert_allclose(extended["population"], whole["population"], 1e-10, 1e-9)
    for start, end in itertools.pairwise([START + 5, START + 15, until]):
        later = {"run.start": start, "run.until": end, "population": part["final_population"]}
        part = popstep.project(popstep.load(part, later), output=tmp_path / f"{end}.nc")
    assert popstep.verify(part).passed
    for name in ("population", "births", "emigrants", "old_age_dependency_ratio", "growth_rate"):
        assert_allclose(part[name], whole[name].sel(year=part["year"]), 1e-10, 1e-9, err_msg=name)


def alterations(result, random):
    """Each variable a hundredth larger, whole and in its largest cell; two of each set of labels swapped."""
    for name, array in result.data_vars.items():
        sizes = np.nan_to_num(abs(array.values), posinf=0)
        if sizes.any():
            largest = np.arange(sizes.size).reshape(sizes.shape) == sizes.argmax()
            for factor in (1.01, 1 + 0.01 * largest):
                yield name, result.assign({name: array.copy(data=array.values * factor)})
    for name, coord in result.coords.items():
        labels, first = coord.values.copy(), random.integers(coord.size)
        if len(others := np.flatnonzero(labels != labels[first])):
            pair = [first, random.choice(others)]
            labels[pair] = labels[pair[::-1]]
            yield f"the labels of {name}", result.assign_coords({name: (coord.dims, labels, coord.attrs)})


@pytest.mark.parametrize("seed", range(200, 212))
def test_a_change_to_any_variable_or_label_fails_verify(seed):
    keys = featured(seed) | {"output.keep": ["population", "indicators", "final"][seed % 3]}
    if keys["output.keep"] == "final":
        keys["output.flows_by_age"] = False
    if seed % 4 == 0 and "random.draws" not in keys:
        keys |= {"run.until": "converged", "run.tolerance": 1e-4, "mortality.improvement_until": 2050}
    result = popstep.project(scenario_of(keys))
    assert popstep.verify(result).passed
    changed = alterations(result, np.random.default_rng(seed))
    assert [what for what, other in changed if popstep.verify(other).passed] == []
