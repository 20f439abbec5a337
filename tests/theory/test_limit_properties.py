"""The claims of section 4 and the appendix of Manfredi and Valentini, on random one-sex scenarios."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import popstep

AGES = np.arange(0, 101, 5)
FEW = settings(max_examples=8)

weights = st.lists(st.integers(0, 9), min_size=16, max_size=16).filter(lambda values: any(values[:6]))
rates = st.fixed_dictionaries(
    {
        "mortality.e0": st.floats(55, 90),
        "fertility.nrr": st.floats(0.3, 0.9),
        "fertility.mean_age": st.floats(24, 33),
        "groups.immigrant.fertility_factor": st.floats(0.5, 3),
        "immigration.total": st.floats(5_000, 100_000),
    }
)
schemes = st.sampled_from([{"run.step": 5}, {"run.scheme": "mckendrick"}])


def scenario(levels, profile, scheme=None):
    table = xr.DataArray(np.append(profile, np.zeros(len(AGES) - len(profile))), {"age": AGES})
    keys = {
        "run.sexes": ["female"],
        "groups.generations": 0,
        "immigration": {"data": table, "graduation": "flat"},
    }
    return popstep.load("low-fertility", keys | (scheme or {"run.step": 5}) | levels)


def shape(people):
    return (people / people.sum("age")).squeeze("sex")


@FEW
@given(rates, weights)
def test_a_run_ends_with_as_many_deaths_as_entries_in_each_group(levels, profile):
    flows = popstep.project(scenario(levels, profile)).isel(year=-2).squeeze("sex")
    assert flows.deaths.sel(group="immigrant") == pytest.approx(5 * levels["immigration.total"], rel=1e-7)
    assert flows.deaths.sel(group="native") == pytest.approx(flows.births.sum().item(), rel=1e-7)


@FEW
@given(rates, weights)
def test_natives_have_the_shape_of_the_life_table(levels, profile):
    # The base population of a scenario without a table is the life table's.
    run = popstep.project(scenario(levels, profile))
    natives = shape(run.population.sel(group="native"))
    np.testing.assert_allclose(natives[-1], natives[0], atol=1e-8)


@FEW
@given(rates, weights, schemes)
def test_immigrants_are_older_than_natives_and_the_whole_lies_between(levels, profile, scheme):
    people = popstep.stationary(scenario(levels, profile, scheme)).population
    natives, immigrants = shape(people).cumsum("age")
    everyone = shape(people.sum("group")).cumsum("age")
    assert (immigrants <= everyone + 1e-12).all()
    assert (everyone <= natives + 1e-12).all()
    assert immigrants[0] < natives[0]
    assert (np.diff(people.sel(group="immigrant") / people.sel(group="native")) > -1e-9).all()


@FEW
@given(rates, weights, schemes, st.floats(1.1, 5))
def test_the_volume_scales_the_limit_and_immigrants_fertility_scales_only_the_natives(
    levels, profile, scheme, factor
):
    sweep = {key: [levels[key], factor * levels[key]] for key in levels if "immigra" in key}
    limit = popstep.stationary(scenario(levels | {"sweep": sweep}, profile, scheme))
    limit = limit.rename(immigration_total="volume", groups_immigrant_fertility_factor="s")
    base = limit.population.isel(volume=0, s=0)
    np.testing.assert_allclose(limit.population.isel(volume=1, s=0), factor * base, rtol=1e-9)
    np.testing.assert_allclose(limit.population.isel(volume=0, s=1), base * [[[factor]], [[1]]], rtol=1e-9)
    assert limit.mean_age.isel(volume=0, s=1) < limit.mean_age.isel(volume=0, s=0)


@FEW
@given(rates, weights, schemes, st.integers(12, 14), st.integers(1, 9))
def test_younger_entries_past_the_fertile_ages_make_the_population_older(
    levels, profile, scheme, group, moved
):
    older, younger = (np.add(profile, moved * (np.arange(16) == place)) for place in (group + 1, group))
    before, after = (popstep.stationary(scenario(levels, entries, scheme)) for entries in (older, younger))
    np.testing.assert_allclose(after.population[0], before.population[0], rtol=1e-9)
    assert after.total_population > before.total_population
    assert after.mean_age > before.mean_age


@FEW
@given(rates, weights, st.floats(0.3, 3).filter(lambda factor: abs(factor - 1) > 0.01))
def test_persistence_raises_the_limit_whenever_descendants_outbreed_natives(levels, profile, factor):
    changes = {"groups.generations": 1, "sweep.groups.descendant_1.fertility_factor": [1, factor]}
    plain, persistent = popstep.stationary(scenario(levels | changes, profile)).total_population.values
    assert (persistent > plain) == (factor > 1)
