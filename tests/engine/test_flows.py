"""Flows by age and by stream where the twin does not go: other schemes, and files."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep

AGE = xr.DataArray(np.arange(101), {"age": np.arange(101)})
BOTH = xr.DataArray([1.0, 1.0], {"sex": ["female", "male"]})
LEAVING = {
    "students": {"data": 0.02 * (AGE < 30), "measure": "rate"},
    "retired": {"data": 0.01 * (AGE > 25), "measure": "rate"},
    "workers": {"data": 900.0 * BOTH * (AGE > 20) * (AGE < 60), "leavers": "everyone"},
}
PER_BIRTH = {"data": 0.002 * BOTH * ((AGE < 30) - 0.5 * (AGE > 40) * (AGE < 60)), "measure": "per_birth"}


def germany(changes):
    keys = {"run.until": 2020, "output.flows_by_age": True, "emigration": {"streams": LEAVING}}
    return popstep.load("germany-2000", keys | changes)


@pytest.mark.filterwarnings("ignore:.*births to infants")
@pytest.mark.parametrize(
    "changes",
    [
        {"run.scheme": "mckendrick", "fertility": 0.03 * (AGE < 50)},
        {"emigration.streams.workers.leavers": "immigrants_first", "net_migration": PER_BIRTH},
    ],
)
def test_they_sum_to_the_flows(changes):
    result = popstep.project(germany(changes))
    for flow in ("immigrants", "emigrants"):
        by_stream = result[f"{flow}_by_stream"].sum("stream", skipna=False)
        assert_allclose(by_stream, result[flow], rtol=1e-11, atol=1e-8)
    for flow in ("deaths", "immigrants", "emigrants"):
        assert_allclose(
            result[f"{flow}_by_age"].sum("age", skipna=False), result[flow], rtol=1e-11, atol=1e-8
        )
    births = result["births_by_mother_age"].sum(["group", "age"])
    assert_allclose(births, result["births"].sum(["group", "sex"]), rtol=1e-12)
    workers = result["emigrants_by_stream"].sel(stream="workers").sum(["group", "sex"])
    assert_allclose(workers[:-1], 900 * 2 * 39, rtol=1e-9)


def test_a_file_written_in_blocks_holds_them_with_their_definitions(tmp_path):
    changes = {"sweep.fertility.tfr": [1, 1.2, 1.4, 1.6, 1.8], "output.indicators": ["median_age"]}
    scenario = germany(changes | {"output.keep": "indicators"})
    stored = popstep.project(scenario, output=tmp_path / "flows.nc", block_size=2)
    xr.testing.assert_equal(stored, popstep.project(scenario))
    assert stored["deaths_by_age"].attrs["age_definition"] == "reached"
    assert stored["emigrants_by_age"].attrs["age_definition"] == "completed"
    assert stored["median_age"].attrs["units"] == "year"
    assert popstep.verify(stored).passed
