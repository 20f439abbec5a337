"""What holds for every scenario."""

from dataclasses import replace

import numpy as np
import pytest
import twin
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from twin import cases, wider_cases

import popstep

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
anywhere = cases(regions=st.sampled_from([1, 1, 3]))
wider = wider_cases(regions=st.sampled_from([1, 1, 3]))


def close(actual, expected, scale):
    assert_allclose(
        np.reshape(np.asarray(actual), np.shape(expected)), expected, rtol=1e-10, atol=1e-11 * scale
    )


@given(anywhere)
def test_the_kernel_equals_its_twin(case):
    equals_its_twin(case)


@settings(max_examples=70)
@given(wider)
def test_the_kernel_equals_its_twin_with_cohorts_probabilities_streams_and_origins(case):
    result = equals_its_twin(case)
    balances(result)
    scale = float(result["population"].max() + result["unmet_emigration"].max())
    for flow in ("immigrants", "emigrants") if "stream" in result.dims else ():
        close(result[f"{flow}_by_stream"].sum("stream", skipna=False), result[flow].values, scale)
    for flow in ("deaths", "immigrants", "emigrants") if case.by_age else ():
        close(result[f"{flow}_by_age"].sum("age", skipna=False), result[flow].values, scale)


def equals_its_twin(case):
    result, (population, flows) = popstep.project(case.scenario()), twin.project(case)
    scale = population.max() + flows["unmet_emigration"].max()
    close(result["population"], population, scale)
    for name, expected in flows.items():
        if isinstance(name, str):
            found = result[name]
        elif "stream" in result.dims:
            found = result[f"{name[0]}_by_stream"].sel(stream=name[1])
        else:
            continue
        close(found[:-1], expected, scale)
        assert found[-1].isnull().all()
    return result


@given(anywhere)
def test_accounts_balance_and_no_cell_is_negative(case):
    balances(popstep.project(case.scenario()))


def balances(result):
    stock = result["population"].sum("age")
    change = result["births"] - result["deaths"] + result["immigrants"] - result["emigrants"]
    change = change + result.get("moves_in", 0) - result.get("moves_out", 0)
    close(stock[1:], (stock + change)[:-1].values, float(stock.max() + result["unmet_emigration"].max()))
    for name in ("population", *twin.FLOWS):
        assert result[name].min() >= 0


@given(anywhere | wider, st.sampled_from(["population", "indicators", "final"]))
def test_theory_agrees_with_every_run(case, keep):
    changes = {"output.keep": keep} | ({"output.flows_by_age": False} if keep == "final" else {})
    verification = popstep.verify(popstep.project(case.scenario(**changes)))
    assert verification.passed, str(verification)
    assert verification.checks[-1].status == "passed"


@settings(max_examples=25)
@given(wider, st.sampled_from(["population", "indicators"]))
def test_theory_agrees_with_every_mixture_of_features(case, keep):
    verification = popstep.verify(popstep.project(case.scenario(**{"output.keep": keep})))
    assert verification.passed, str(verification)


@given(cases(regions=st.sampled_from([1, 1, 2])), st.sampled_from([0.3, 0.8, 2.5]), st.booleans())
def test_every_run_reaches_the_limit_of_theory(case, level, closed):
    changes = {"run.until": "converged", "run.max_years": 1500 * case.step, "fertility.scale": level}
    changes |= {"immigration": None, "net_migration": None, "emigration": None} if closed else {}
    verification = popstep.verify(popstep.project(case.scenario(**changes)))
    assert verification.passed, str(verification)


@settings(max_examples=20)
@given(wider)
def test_streams_equal_their_sum_and_booking_by_age_changes_nobody(case):
    apart, together = (
        popstep.project(replace(case, streams=split, by_age=split).scenario()) for split in (True, False)
    )
    for name in ("population", *twin.FLOWS):
        close(apart[name], together[name].values, float(together["population"].max() + 1e4))


@given(anywhere)
def test_groups_with_equal_rates_sum_to_the_pooled_run(case):
    case = case.alike()
    first = {name: getattr(case, name)[:, :, :1] for name in ("survival", "fertility", "emigration")}
    pooled = replace(case, groups=["all"], population=case.population.sum(1, keepdims=True), **first)
    apart, together = (popstep.project(one.scenario())["population"].sum("group") for one in (case, pooled))
    close(apart, together.values, float(together.max() + abs(case.net_migration).max()))


@given(cases(), st.floats(0, 50))
def test_the_limit_does_not_depend_on_the_start(case, factor):
    changes = {"run.until": "converged", "fertility.scale": 0.3}
    other = replace(case, population=factor * case.population[..., ::-1])
    one, two = (popstep.project(each.scenario(**changes))["final_population"] for each in (case, other))
    assert abs(one - two).sum() <= 1e-8 * (one.sum() + abs(case.net_migration).sum())


@given(cases(years=st.just(1)))
def test_a_life_table_population_at_replacement_stays_put(case):
    case = case.alike()
    survival, sexes = case.survival[0], case.population.shape[2]
    people = np.cumprod(survival, -1) * np.array([1, case.sex_ratio])[:sexes, None]
    people[..., -1] /= 1 - survival[..., -1]
    people[:, 1:] = 0
    closed = {"immigration": None, "net_migration": None, "emigration": None, "fertility.nrr": 1}
    result = popstep.project(replace(case, population=people).scenario(**closed))
    close(result["population"], np.broadcast_to(people, (case.steps + 1, *people.shape)), 1)


@given(anywhere, st.data())
def test_a_continued_run_equals_the_unbroken_one(case, data):
    whole = popstep.project(case.scenario())
    year = int(data.draw(st.sampled_from(whole["year"].values)))
    first = popstep.project(case.scenario(**{"run.until": year}))
    changes = {
        "run.start": year,
        "run.until": int(whole["year"][-1]),
        "population": first["final_population"],
    }
    second = popstep.project(popstep.load(first, changes))
    close(second["population"], whole["population"].sel(year=slice(year, None)).values, 1)


@given(cases() | wider_cases(), st.integers(2, 20))
def test_a_member_of_an_ensemble_is_exactly_its_own_run(case, members):
    levels = {"fertility.scale": 0.5, "net_migration.scale": -1.0, "groups.all.mortality_factor": 0.7}
    levels = {key.replace(".all.", f".{case.groups[-1]}."): low for key, low in levels.items()}
    ramp = xr.DataArray(np.linspace(0, 2, members), dims="member")
    ensemble = popstep.project(case.scenario(**{key: low + ramp for key, low in levels.items()}))
    for member in (0, members - 1):
        alone = popstep.project(case.scenario(**{key: low + ramp[member] for key, low in levels.items()}))
        further = [name for name in alone.data_vars if name.endswith(("_by_stream", "_age"))]
        for name in ("population", "growth_rate", *twin.FLOWS, *further):
            assert_array_equal(ensemble[name].sel(member=member), alone[name])
