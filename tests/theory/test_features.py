"""Each part of the model, run to convergence, against its closed form and the renewal equation."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep.model.timings import TIMINGS

pytestmark = pytest.mark.filterwarnings("ignore:.*emigrants were asked for")

AGE = xr.DataArray(np.arange(0, 101, 5), {"age": np.arange(0, 101, 5)})
YOUNG = np.exp(-(((AGE - 25) / 15) ** 2))
STAY = {"years_since_arrival": [0, 1, 3]}
COHORT = {"run.migration_timing": "cohort"}
HAZARDS = {"emigration": {"data": 0.004 * YOUNG, "measure": "rate"}}
SHARES = {
    "emigration": None,
    "emigration.streams.abroad": {"data": 0.02 * YOUNG + 0.3 * (AGE > 90), "measure": "probability"},
    "emigration.streams.home": {"data": 40 * YOUNG},
}
MOVES = {
    "moves": {
        "data": xr.DataArray([[0, 0.1], [0.2, 0]], {"origin": ["a", "b"], "destination": ["a", "b"]}) * YOUNG,
        "measure": "probability",
    }
}
EVERYONE = {"emigration": {"data": 150 * YOUNG.roll(age=2), "leavers": "everyone"}}
EITHER, BOTH = ({"groups.parents": rule, "groups.endogamy": 0.4} for rule in ("either", "both"))
YEARS = {
    "run.step": 1,
    "run.tolerance": 1e-9,
    "sweep": {"fertility.tfr": [1.0, 1.1]},
    "groups.immigrant.fertility_factor": xr.DataArray([2.0, 1.5, 1.1], STAY),
}
LEAVING = xr.DataArray([0.3, 0.15, 0.01], STAY)
FEATURES = {
    "cohort with hazards": COHORT | HAZARDS | {"moves.measure": "rate", "moves.scale": 0.2},
    "cohort with probabilities": COHORT | SHARES,
    "probabilities": SHARES,
    "probabilities at the end": SHARES | {"run.migration_timing": "end"},
    "births to": {"groups.immigrant.births_to.native": xr.DataArray([0.2, 0.7], {"region": ["a", "b"]})},
    "everyone": EVERYONE,
    "everyone by cohort": EVERYONE | COHORT,
    "everyone, continuous": EVERYONE
    | {"run.scheme": "mckendrick", "run.step": 1, "run.substeps": 2, "moves": None, "sweep": None}
    | {"run.tolerance": 1e-6},
    "either": EITHER,
    "both": BOTH | EVERYONE,
    "either, apart": EITHER | {"groups.later_generations": "separate", "moves": None},
    "both, closed": BOTH | {"immigration.scale": {2000: 1, 2050: 0}},
    "stay": YEARS | {"emigration": {"data": LEAVING, "measure": "rate"}, "moves": None} | EITHER,
    "stay by cohort": YEARS
    | COHORT
    | {"emigration": {"data": LEAVING, "measure": "probability"}, "net_migration": -70 * YOUNG.roll(age=3)},
}


def two_regions(changes):
    size = xr.DataArray([1.0, 2.0], {"region": ["a", "b"]})
    sexes = xr.DataArray([1, 1.1], {"sex": ["female", "male"]})
    scenario = popstep.Scenario(
        run={"start": 2000, "step": 5, "until": "converged"},
        population=1e4 * size * sexes * np.exp(-((AGE / 75) ** 6)),
        mortality={"e0": {2000: 75, 2020: 80}},
        fertility={"tfr": 1.4},
        immigration=200 * size * sexes * YOUNG,
        groups={"immigrant": {"fertility_factor": 1.4}, "descendant_1": {"fertility_factor": 1.15}},
        output={"keep": "indicators"},
        sweep={"fertility.tfr": [1.3, 3.2]},
        **MOVES,
    )

    def by_region(value):
        if isinstance(value, dict) and "data" in value and "measure" not in value:
            return value | {"data": value["data"] * size * sexes}
        return value

    changes = {key: by_region(value) for key, value in changes.items()}
    if "net_migration" in changes:
        changes["net_migration"] = changes["net_migration"] * size * sexes
    return scenario.replace(changes)


def assert_at_the_limit(result, limit, tolerance=1e-8):
    cells = ("region", "group", "sex", "age") if "region" in limit.dims else ("group", "sex", "age")
    people = result["final_population"]
    assert (
        abs(people / people.sum(cells) - limit["age_structure"]).sum(cells, skipna=False).max(skipna=False)
        < tolerance
    )
    stationary = limit["regime"] == 1
    assert_allclose(
        people.sum(cells).where(stationary), limit["total_population"].where(stationary), tolerance
    )
    assert_allclose(result["regime"], limit["regime"])


@pytest.mark.filterwarnings("ignore:.*no stationary limit")
@pytest.mark.parametrize("name", FEATURES)
def test_a_run_meets_its_limit_and_the_renewal_equation(name):
    scenario = two_regions(FEATURES[name])
    result, exact = popstep.project(scenario), "continuous" not in name
    assert_at_the_limit(result, popstep.stationary(scenario), 1e-8 if exact else 1e-3)
    solved = popstep.renewal(scenario, 2080)["births"]
    births = result["births"].sel(year=solved["year"])
    assert_allclose(solved, births, 1e-8, 0 if exact else 1e-3 * births.max().item())
    assert popstep.verify(result).checks[0].status == "passed"


@pytest.mark.parametrize("name", ["cohort with probabilities", "either", "stay"])
def test_echo_and_solve_work(name):
    scenario = two_regions(FEATURES[name] | {"sweep": None, "fertility.tfr": 1.2})
    echo = popstep.echo(scenario)
    assert echo["path"][-1] == pytest.approx(echo["limit"].item(), rel=1e-7)
    assert echo["measured_period_years"] == pytest.approx(echo["period_years"].item(), rel=0.05)
    found = popstep.solve(scenario, 5e5)
    solved = popstep.project(scenario.replace({found.attrs["key"]: found["answer"]}))
    assert solved["total_population"][-1] == pytest.approx(5e5, rel=1e-8)
    found = popstep.solve(scenario, hold="total_population", year=2030)
    solved = popstep.project(scenario.replace({found.attrs["key"]: found["answer"], "run.until": 2030}))
    assert_allclose(solved["total_population"], found["target"].item(), 1e-8)


def test_sensitivities_follow_leavers_from_all_groups():
    scenario = two_regions(EVERYONE | {"moves.measure": "rate", "sweep": None, "immigration.scale": 1})
    found = popstep.sensitivity(scenario)
    for name, key, level in (("fertility", "fertility.tfr", 1.4), ("arrivals", "immigration.scale", 1)):
        nudged = popstep.stationary(scenario.replace({f"sweep.{key}": level * np.exp([-1e-5, 1e-5])}))
        slope = np.diff(np.log(nudged["total_population"])) / 2e-5
        assert_allclose(found[f"size_elasticity_to_{name}"].sum(), slope[0], 1e-6)


def test_linear_growth_with_leavers_from_unlike_groups():
    changes = {
        "sweep": None,
        "moves": None,
        "fertility.nrr": 1,
        "run.tolerance": 1e-5,
        "run.max_years": 200_000,
    }
    scenario = two_regions(EVERYONE | changes)
    with pytest.warns(popstep.PopstepWarning, match="no stationary limit"):
        increase = popstep.stationary(scenario)["yearly_increase"].item()
    total = popstep.project(scenario.replace({"run.until": 102_000}))["total_population"]
    assert (total[-1] - total[-2]) / 5 == pytest.approx(increase, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*the migrants of one year")
def test_a_lineage_that_emigrants_end_on_the_way_is_not_in_the_limit():
    """Natives would outgrow everyone, had the path not taken them all."""
    keys = {"run.step": 5, "groups.later_generations": "separate", "groups.native.fertility_factor": 3}
    scenario = popstep.load("germany-2000", keys | {"emigration.total": {2000: 1e9, 2200: 1e9, 2205: 0}})
    assert_at_the_limit(popstep.project(scenario), popstep.stationary(scenario))


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_natives_whom_no_migrant_feeds_count_in_the_reproduction_rate(factor):
    keys = {"run.step": 5, "groups.later_generations": "separate", "mortality.e0": {2000: 78, 2020: 82}}
    alike = popstep.load("germany-2000", keys)
    limit = popstep.stationary(alike.replace({"groups.native.fertility_factor": factor}))
    expected = max(1, factor) * popstep.stationary(alike)["net_reproduction_rate"]
    assert_allclose(limit["net_reproduction_rate"], expected, 1e-12)


def test_aargau_run_on_meets_its_limit_and_can_be_solved(reference):
    scenario = popstep.load(reference / "cases/aargau-2025/scenario.toml", {"run.until": "converged"})
    result = popstep.project(scenario.replace({"output.keep": "indicators"}))
    assert_at_the_limit(result, popstep.stationary(scenario))
    assert_allclose(popstep.renewal(result)["births"], result["births"][:-1], 1e-8)
    assert popstep.echo(scenario)["path"][-1] == pytest.approx(result["dependency_ratio"][-1].item())
    found = popstep.solve(scenario, 1e6)
    assert found.attrs["key"] == "immigration.factor"
    solved = scenario.replace({"immigration.factor": found["answer"]})
    assert popstep.project(solved)["total_population"][-1] == pytest.approx(1e6, rel=1e-8)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("oldest_mothers", [0, 1])
@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
def test_a_net_reproduction_rate_of_one_is_the_steps_own(timing, oldest_mothers):
    rates = 0.1 * YOUNG * (AGE > 10) * (AGE < 50) + 0.1 * oldest_mothers * (AGE == 100)
    scenario = popstep.Scenario(
        run={"start": 2000, "step": 5, "migration_timing": timing},
        population={"total": 1e6},
        mortality={"e0": 80},
        fertility={"data": rates, "nrr": 1, "age_definition": "reached" if timing == "cohort" else None},
    )
    assert abs(popstep.project(scenario)["growth_rate"][-1]) < 1e-9
