"""Members with their own life expectancy, whose survival ratios are made in the tile."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal, assert_array_max_ulp

import popstep
from popstep.engine.kernel.mortality import exponentials
from popstep.engine.plan import Plan
from popstep.engine.workers import BlockTask, run_block
from popstep.scenario.scenario import model_of


def test_the_exponential_is_right_to_the_last_bit_but_one():
    values = -np.append(0, np.geomspace(1e-20, 700, 7999))
    expected = np.exp(values)
    exponentials(values)
    assert_array_max_ulp(values, expected, 2)
    nobody = np.array([-np.inf, -1e300, -709, -800] * 2)
    exponentials(nobody)
    assert not nobody.any()


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
@pytest.mark.parametrize("table", ["given", "model"])
def test_tables_made_in_the_tile_equal_those_made_beforehand(table, monkeypatch):
    members = xr.DataArray(np.linspace(0, 1, 19), dims="member")
    e0 = 70 + 15 * members + xr.DataArray([0, 5], {"year": [2005, 2020]})
    changes = {"mortality.e0": e0} if table == "given" else {"mortality": {"e0": e0}}
    changes["groups.immigrant.mortality_factor"] = 1 - members / 4
    model = model_of(popstep.load("germany-2000", changes))
    assert (model.mortality.family is None) == (table == "given")
    beforehand = Plan(model, 1e-9)
    monkeypatch.setattr("popstep.engine.inputs._EXPANDED_AT_ONCE", 0)
    in_tile = Plan(model, 1e-9)
    assert in_tile.extras.mortality
    assert not beforehand.extras.mortality
    one, other = (run_block(plan, BlockTask(30, 31, True), range(19)) for plan in (beforehand, in_tile))
    assert_array_equal(one.population, other.population)
    assert_array_equal(one.series, other.series)
    # Nobody migrates at the oldest ages, so the ratios can be read off the natives there.
    natives = other.population.reshape(19, 31, *model.space.cells)[:, :, 0, 0]
    expected = model.life_tables(np.arange(19), np.arange(30))[:, :, 0, 0]
    assert_allclose(natives[:, 1:, :, 91:99] / natives[:, :-1, :, 90:98], expected[..., 91:99], rtol=1e-14)
