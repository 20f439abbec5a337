"""The limit is the one that the path reaches, where the step has several fixed points."""

import os

import pytest
from numpy.testing import assert_allclose
from random_features import lasting, scenario_of

import popstep
from popstep.results.variables import REGIMES

pytestmark = pytest.mark.filterwarnings("ignore:(?!.*(theory found|has not shown)):popstep.PopstepWarning")
SEEDS = range(int(os.environ.get("POPSTEP_RANDOM_SCENARIOS", "24")))


def mixing(tfr, factor, **groups):
    """A native woman's child is native only if its father is."""
    own = {f"descendant_{n}": {"fertility_factor": factor} for n in (1, 2, "later")[: 2 + bool(groups)]}
    return popstep.Scenario(
        run={"start": 2025, "step": 5},
        population={"total": 1e6},
        mortality={"e0": 80},
        fertility={"tfr": tfr},
        immigration={"total": 6000},
        groups={"parents": "either", **groups, **own},
    )


def assert_agrees(scenario, tolerance=1e-6, may_be_slow=False):
    limit, run = popstep.stationary(scenario), popstep.project(scenario)
    people = run["final_population"]
    if may_be_slow and REGIMES[run["regime"].item()] == "not converged":
        pytest.skip("So near to replacement, or to a tie of lineages, that the run takes over 100,000 years.")
    assert REGIMES[limit["regime"].item()] == REGIMES[run["regime"].item()]
    if limit["total_population"].isnull():
        assert abs(people / people.sum() - limit["age_structure"]).sum() < tolerance
        assert abs(run["growth_rate"][-1] - limit["intrinsic_growth_rate"]) < tolerance
    else:
        assert abs(people - limit["population"]).sum() < tolerance * (people.sum() + 1000)


def test_natives_who_could_grow_alone_lose_their_children_to_mixed_couples():
    scenario = mixing(2.1, 0.9, later_generations="separate")
    limit = popstep.stationary(scenario)
    assert limit["total_population"].item() == pytest.approx(3_880_859, abs=0.5)
    assert limit["population"].sel(group="native").sum() < 1e-3
    assert_agrees(scenario)
    assert popstep.echo(scenario)["limit"].item() == pytest.approx(limit["dependency_ratio"].item())


def test_solve_goes_beyond_the_replacement_that_a_low_fertility_suggests():
    found = popstep.solve(mixing(1.5, 1.3), vary="tfr", target=10e6)
    assert found["met"]
    assert found["answer"].item() == pytest.approx(1.94415, abs=5e-6)
    assert_allclose(popstep.project(mixing(found["answer"].item(), 1.3))["total_population"][-1], 10e6, 1e-7)


@pytest.mark.parametrize(("people", "regime"), [(1e5, "stationary"), (1e7, "stable")])
def test_emigrants_drain_a_small_population_and_not_a_large_one(people, regime):
    scenario = popstep.Scenario(
        run={"start": 2025, "step": 5},
        population={"total": people},
        mortality={"e0": 80},
        fertility={"tfr": 2.4},
        immigration={"total": 500, "ages": [50, 60]},
        emigration={"total": 3000, "ages": [15, 30]},
    )
    assert REGIMES[popstep.stationary(scenario)["regime"].item()] == regime
    assert_agrees(scenario)
    assert popstep.verify(popstep.project(scenario)).checks[0].status == "passed"


def test_regions_that_grow_alike_have_the_shares_that_their_emigrants_leave_them():
    keys = lasting(297) | {"run.scheme": "leslie"}
    assert "moves" not in keys
    assert_agrees(scenario_of(keys))


def test_emigrants_drain_growing_natives_whom_no_immigrants_child_ever_joins():
    scenario = scenario_of(lasting(326) | {"run.scheme": "leslie"})
    limit = popstep.stationary(scenario)
    assert limit["net_reproduction_rate"] > 1
    assert limit["population"].sel(group="native").sum() < 1e-3
    assert_agrees(scenario)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_limit_of_a_random_scenario_is_where_its_run_ends(seed):
    keys = lasting(seed)
    if "run.scheme" in keys:  # The scheme's own error has to be small beside the tolerance.
        keys["run.substeps"] = 8
    assert_agrees(scenario_of(keys), 2e-3 if "run.scheme" in keys else 1e-6, may_be_slow=True)
