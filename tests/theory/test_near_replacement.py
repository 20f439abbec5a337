import pytest

import popstep


@pytest.mark.filterwarnings("ignore:.*emigrants were asked for")
@pytest.mark.parametrize("nrr", [0.9, 1 - 1e-4, 1 - 1e-8])
def test_emigrants_who_empty_a_cohort_keep_the_limit_small(nrr):
    """The linear part of the renewal equation would multiply the immigrants' births by 1 / (1 - NRR)."""
    changes = {
        "run.step": 5,
        "fertility.nrr": nrr,
        "immigration": {"ages": [25, 30], "total": 100_000},
        "emigration": {"ages": [15, 20], "total": 500_000},
    }
    scenario = popstep.load("germany-2000", changes)
    stepped = popstep.project(scenario)["total_population"][-1].item()
    assert popstep.stationary(scenario)["total_population"].item() == pytest.approx(stepped, rel=1e-8)
