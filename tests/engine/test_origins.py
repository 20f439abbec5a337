"""Who leaves, two parents, and years of stay, against figures worked out by hand."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep

AGES, SEXES = np.arange(61), ["female", "male"]
GROUPS = ["native", "immigrant", "descendant_1", "descendant_2"]
ONES = xr.DataArray(np.ones((2, 61)), {"sex": SEXES, "age": AGES})
AGE = ONES["age"]


def scenario(immigrants=0.0, survival=0.99, **changes):
    shares = xr.DataArray([1 - immigrants, immigrants, 0, 0], {"group": GROUPS})
    return popstep.Scenario(
        run={"start": 2000, "until": 2040},
        population=1000 * shares * ONES,
        mortality={"data": ONES * xr.where(AGE < 60, survival, 0.7), "measure": "Sx"},
        fertility=0.06 * ((AGE >= 20) & (AGE < 40)),
    ).replace(changes)


def by_stay(values):
    return xr.DataArray(values, {"years_since_arrival": np.arange(len(values))})


@pytest.mark.parametrize(("p", "e"), [(0.2, 0.6), (0.7, 0.1), (0.3, 1.0), (0.0, 0.5)])
def test_the_first_births_are_descendants_as_the_rule_for_parents_says(p, e):
    expected = {"mother": p, "either": p + (1 - p) * (1 - e) * p, "both": p * (e + (1 - e) * p)}
    totals = []
    for rule, share in expected.items():
        result = popstep.project(scenario(p, **{"groups.parents": rule, "groups.endogamy": e}))
        births = result["births"].sel(year=2000).sum("sex")
        assert (births.sel(group="descendant_1") / births.sum()).item() == pytest.approx(share, abs=1e-14)
        assert p or not result["population"].sel(group=GROUPS[1:]).any()
        totals.append(result["population"].sum("group"))
    assert_allclose(totals[1:], [totals[0]] * 2, rtol=1e-12)


@pytest.mark.parametrize("scheme", ["leslie", "mckendrick"])
def test_leavers_from_everyone_keep_the_shares_and_the_totals(scheme):
    changes = {"run.scheme": scheme, "run.until": 2010, "emigration": 5 * ONES * (AGE >= 25) * (AGE < 45)}
    first, everyone = (
        popstep.project(scenario(0.1, **changes).replace({"emigration.leavers": leavers}))["population"]
        for leavers in ("immigrants_first", "everyone")
    )
    assert_allclose(everyone.sum("group"), first.sum("group"), rtol=1e-12)
    share, emptied = ((one / one.sum("group")).sel(group="immigrant", year=2010) for one in (everyone, first))
    assert_allclose(share.sel(age=slice(11, None)), 0.1, rtol=1e-12)
    assert (emptied.sel(age=40) < 0.06).all()


def arrivals_left(leaving, **changes):
    """What remains, at the start of each later year, of those who came in 2000, where nobody young dies."""
    came = xr.DataArray([1000.0, 0.0], {"year": [2000, 2001]}) * ONES * (AGE == 5)
    keys = {"immigration": came, "emigration": leaving, "run.until": 2008, **changes}
    result = popstep.project(scenario(survival=1, **keys))
    assert list(result["group"]) == GROUPS
    return result["group_population"].sel(group="immigrant").sum("sex").values[1:] / 2000


def test_arrivals_keep_the_exponential_of_their_hazards():
    hazards = [0.3, 0.2, 0.1, 0.05]
    left = arrivals_left({"data": by_stay(hazards), "measure": "rate"}, **{"run.migration_timing": "end"})
    assert_allclose(left, np.exp(-np.cumsum([0, *hazards, 0.05, 0.05, 0.05])), rtol=1e-13)


@pytest.mark.parametrize("timing", ["end", "cohort"])
def test_the_dutch_figures_for_arrivals_from_the_eu(timing):
    """42% have gone in two years, and 61% in five."""
    early, later = -np.log(0.58) / 2, -np.log(0.39 / 0.58) / 3
    hazards = np.array([early, early, later, later, later, 0.02])
    tables = {"probability": -np.expm1(-hazards), **({"rate": hazards} if timing == "end" else {})}
    for measure, values in tables.items():
        left = arrivals_left(
            {"data": by_stay(values), "measure": measure}, **{"run.migration_timing": timing}
        )
        assert_allclose(1 - left[[2, 5]], [0.42, 0.61], rtol=1e-12)


@pytest.mark.parametrize("timing", ["even", "end", "even_wpp", "cohort"])
@pytest.mark.parametrize("measure", ["rate", "probability"])
def test_hazards_that_do_not_vary_with_stay_equal_the_plain_rate(timing, measure):
    changes = {"run.migration_timing": timing, "net_migration": ONES * xr.where(AGE < 40, 20, -30)}
    plain = 0.04 * xr.ones_like(AGE).expand_dims(group=["immigrant"])
    split, whole = (
        popstep.project(scenario(0.1, emigration={"data": data, "measure": measure}, **changes))
        for data in (by_stay([0.04] * 3) * xr.ones_like(AGE), plain)
    )
    for name in ("population", "births", "deaths", "emigrants", "foreign_born_share"):
        assert_allclose(split[name], whole[name], rtol=1e-11, atol=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"groups.parents": "either"},
        {"groups.parents": "both", "run.migration_timing": "cohort"},
        {"emigration": {"data": 3 * ONES * (AGE > 30), "leavers": "everyone"}},
        {"emigration": {"data": by_stay([0.3, 0.1, 0.01]), "measure": "rate"}},
    ],
)
def test_each_converges_to_its_limit(changes):
    case = scenario(0.1, immigration=20 * ONES * (AGE < 40), **{"run.until": "converged"}).replace(changes)
    result, limit = popstep.project(case), popstep.stationary(case)["population"]
    assert result["regime"] == 1
    assert abs(result["final_population"] - limit).sum() < 1e-8 * limit.sum()
