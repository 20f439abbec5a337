from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from twin import cases

import popstep
from popstep.theory import transfer

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
TABLES = ("survival", "fertility", "immigration", "net_migration", "emigration")


@settings(max_examples=15)
@given(cases(regions=st.just(3)))
def test_regions_without_moves_equal_separate_runs(case):
    together = popstep.project(replace(case, moves=None).scenario())
    for n in (0, 2):
        own = {name: getattr(case, name)[:, n : n + 1] for name in TABLES}
        alone = popstep.project(
            replace(case, moves=None, population=case.population[n : n + 1], **own).scenario()
        )
        assert_allclose(together["population"].isel(region=n), alone["population"], rtol=1e-14)
        for name in ("mean_age", "growth_rate", "dependency_ratio"):
            assert_allclose(together[f"regional_{name}"].isel(region=n), alone[name], rtol=1e-13)


@settings(max_examples=20)
@given(cases(regions=st.just(3)), st.sampled_from([0.01, 1, 100]))
def test_regions_with_equal_rates_sum_to_the_single_run_whatever_the_moves(case, scale):
    rates = {name: getattr(case, name)[:, :1] for name in ("survival", "fertility", "emigration")}
    case = replace(case, emigration_is_rate=True, net_migration=abs(case.net_migration))
    rates["emigration"] = rates["emigration"] / (1 + 10 * rates["emigration"].max())
    counts = {name: getattr(case, name).sum(1, keepdims=True) for name in ("immigration", "net_migration")}
    single = replace(case, moves=None, population=case.population.sum(0, keepdims=True), **rates, **counts)
    several = replace(case, **{name: values.repeat(3, 1) for name, values in rates.items()})
    result = popstep.project(several.scenario(**{"moves.scale": scale}))
    assert_allclose(
        result["population"].sum("region"), popstep.project(single.scenario())["population"], rtol=1e-10
    )
    assert result["population"].min() >= 0


def two_regions(there, back, **changes):
    base = popstep.project(popstep.load("germany-2000", {"run.step": 5, "run.until": 2000}))[
        "input_population"
    ]
    ends = {"origin": ("move", ["east", "west"]), "destination": ("move", ["west", "east"])}
    keys = {
        "run.step": 5,
        "population": base * xr.DataArray([0.9, 0.1], {"region": ["east", "west"]}),
        "moves": xr.DataArray([there, back], ends, "move"),
        "immigration": None,
        "emigration": None,
    }
    return popstep.load("germany-2000", keys | changes)


@pytest.mark.parametrize("factor", [1, 30_000])
def test_hazards_settle_at_the_shares_they_imply(factor):
    scenario = two_regions(0.03 * factor, 0.01 * factor)
    result = popstep.project(scenario)
    shares = result["regional_total_population"][-1] / result["total_population"][-1]
    assert_allclose(shares, [0.25, 0.75], rtol=1e-9)
    assert_allclose(popstep.stationary(scenario)["regional_share"], [0.25, 0.75], rtol=1e-9)
    assert result["population"].min() >= 0
    assert popstep.verify(result).passed


def test_moves_out_are_the_hazard_times_the_years_lived():
    result = popstep.project(two_regions(0.03, 0.01, **{"run.step": 1, "run.until": 2010}))
    lived = result["regional_total_population"].rolling(year=2).mean()[1:]
    assert_allclose(result["moves_out"].sum(["group", "sex"])[:-1], lived * [0.03, 0.01], rtol=5e-3)
    assert_allclose(result["moves_in"].sel(region="west"), result["moves_out"].sel(region="east"), rtol=1e-12)


@pytest.mark.parametrize("dense_units", [100, 0])
def test_three_unlike_regions_meet_their_closed_form_limit(dense_units, monkeypatch):
    monkeypatch.setattr(transfer, "_DENSE_UNITS", dense_units)
    scenario = popstep.load("three-regions", {"moves.scale": {2025: 1, 2040: 1.5}})
    result, limit = popstep.project(scenario), popstep.stationary(scenario)["population"]
    assert_allclose(result["final_population"], limit, rtol=1e-8)
    assert [check.status for check in popstep.verify(result).checks] == ["passed"] * 4


def test_the_growing_region_sets_the_stable_rate():
    tfr = xr.DataArray([1.3, 3.0], {"region": ["east", "west"]})
    scenario = two_regions(0.01, 0.002, **{"fertility.tfr": tfr})
    result, limit = popstep.project(scenario), popstep.stationary(scenario)
    assert limit["intrinsic_growth_rate"] > 0
    assert_allclose(result["regional_growth_rate"][-1], limit["intrinsic_growth_rate"], rtol=1e-6)


def test_naturalisation_and_births_to_another_group_move_people_and_lose_none():
    plain = popstep.load("germany-2000", {"run.step": 5, "emigration": None})
    mixed = plain.replace(
        {"groups.immigrant.moves_to.native": 0.05, "groups.immigrant.births_to.native": 0.4}
    )
    before, after = (popstep.project(one.replace({"run.until": 2300})) for one in (plain, mixed))
    assert_allclose(after["population"].sum("group"), before["population"].sum("group"), rtol=1e-12)
    assert after["foreign_born_share"][-1] < 0.5 * before["foreign_born_share"][-1]
    only_births = popstep.project(
        plain.replace({"groups.immigrant.births_to.native": 0.4, "run.until": 2300})
    )
    first = {"group": "descendant_1"}
    assert_allclose(only_births["births"].sel(first), 0.6 * before["births"].sel(first), rtol=1e-12)
    assert popstep.verify(popstep.project(mixed)).checks[0].status == "passed"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run.scheme": "mckendrick", "run.step": 1}, "supports neither moves"),
        ({"immigration": xr.DataArray([1e5], {"age": [20]})}, "need a region column"),
        ({"moves.scale": 1e9}, "above the limit"),
        ({"groups.immigrant.moves_to.nativ": 0.1}, "Did you mean 'native'"),
        ({"fertility.tfr": xr.DataArray([1.5], {"region": ["east"]})}, "no values for region 'west'"),
        (
            {"moves": xr.DataArray([[np.float64(1)]], {"origin": ["east"], "destination": ["wset"]})},
            "'wset' is no region",
        ),
    ],
)
def test_what_regions_do_not_allow_is_refused(changes, message):
    with pytest.raises(popstep.InputError, match=message):
        two_regions(0.03, 0.01, **changes)
