"""The limit without matrices, against the same with them, and against a run."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep.theory import long_run, rates, subspace, transfer

pytestmark = pytest.mark.filterwarnings("ignore:.*(no stationary limit|emigrants were asked for)")

AGE = xr.DataArray(np.arange(0, 81, 10), {"age": np.arange(0, 81, 10)})
YOUNG = np.exp(-(((AGE - 25) / 15) ** 2))


def chain(count, changes, broken=None):
    """Regions in a row, each linked with its neighbours, but for the link after the region `broken`."""
    names, random = np.array([f"r{n:04}" for n in range(count)]), np.random.default_rng(1)
    left = np.array([n for n in range(count - 1) if n != broken])
    ends = {"origin": np.append(left, left + 1), "destination": np.append(left + 1, left)}
    hazard = xr.DataArray(
        random.uniform(0.005, 0.03, 2 * len(left)), {k: ("move", names[v]) for k, v in ends.items()}, "move"
    )
    size = xr.DataArray(random.uniform(0.5, 2, count), {"region": names})
    sexes = xr.DataArray([1, 1.0], {"sex": ["female", "male"]})
    scenario = popstep.Scenario(
        run={"start": 2000, "step": 10, "until": "converged"},
        population=1e4 * size * sexes * np.exp(-((AGE / 75) ** 6)),
        mortality={"e0": {2000: 75, 2020: 80}},
        fertility={"tfr": 1.3 + size / 5},
        immigration=200 * size[::-1].assign_coords(region=names) * sexes * YOUNG,
        emigration=60 * size * sexes * YOUNG.roll(age=1),
        moves=hazard * YOUNG.clip(0.2),
        output={"keep": "final"},
    )
    return scenario.replace(changes)


CLOSED = {"immigration": None, "emigration": None}
CASES = {
    "stationary": ({}, None),
    "growing and not": ({"sweep.fertility.tfr": [0, 1.5, 3]}, None),
    "linear growth": ({"fertility.nrr": 1, "emigration": None}, None),
    "closed at replacement": (CLOSED | {"fertility.nrr": 1}, None),
    "two islands that grow alike": (CLOSED | {"fertility.tfr": 2.6}, 4),
    "probabilities and parents": (
        {"moves.measure": "probability", "run.migration_timing": "cohort", "groups.parents": "either"},
        None,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_subspace_gives_what_the_matrices_do(name, monkeypatch):
    scenario = chain(12, *CASES[name])
    dense = popstep.stationary(scenario)
    for module, limit in ((rates, "DENSE_UNITS"), (long_run, "DENSE_UNITS"), (transfer, "_DENSE_UNITS")):
        monkeypatch.setattr(module, limit, 0)
    monkeypatch.setattr(subspace, "_VALUES", 0)  # So that it fills up, and starts again.
    for variable, values in popstep.stationary(scenario).items():
        assert_allclose(values, dense[variable], 1e-8, 1e-12, err_msg=variable)


def test_more_units_than_a_matrix_could_take_meet_their_limit():
    tfr = xr.DataArray(1.0 + 0.5 * (np.arange(520) == 7), {"region": [f"r{n:04}" for n in range(520)]})
    result = popstep.project(chain(520, {"run.tolerance": 1e-9, "fertility.tfr": tfr}))
    assert popstep.verify(result).checks[0].status == "passed"
