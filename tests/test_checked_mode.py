"""That POPSTEP_CHECKED=1 finds an access outside its array. `.ci/run` runs the random cases under it too."""

import numpy as np
import pytest

import popstep
from popstep._addresses import CHECKED
from popstep.checks.expected import Follower
from popstep.checks.tables import Tables
from popstep.engine import plan, shape, team
from popstep.scenario.scenario import model_of

pytestmark = pytest.mark.skipif(not CHECKED, reason="POPSTEP_CHECKED is not set")
SHORT = {"run.until": 2010}


@pytest.mark.parametrize("members", [1, 5])
def test_an_input_that_is_one_value_short_stops_the_kernel(monkeypatch, members):
    scenario = popstep.load("germany-2000", SHORT | {"sweep.fertility.tfr": list(np.linspace(1, 2, members))})
    assert popstep.verify(popstep.project(scenario)).passed
    values_of = plan.Plan._values

    def short(self, members):
        values, by_member = values_of(self, members)
        return values | {plan.at.SURVIVAL: values[plan.at.SURVIVAL].ravel()[:-1]}, by_member

    monkeypatch.setattr(plan.Plan, "_values", short)
    with pytest.raises(IndexError, match="outside its array"):
        popstep.project(scenario)


def test_a_part_of_the_tile_cannot_spill_into_the_next(monkeypatch):
    scenario = popstep.load("germany-2000", SHORT | {"run.scheme": "mckendrick", "run.step": 1})
    monkeypatch.setattr(shape, "spare_cells", lambda _: 3)
    monkeypatch.setattr(team, "tile_cells", lambda shape: 100_000)
    with pytest.raises(IndexError, match="outside its array"):
        popstep.project(scenario)


def test_a_population_that_is_one_value_short_stops_the_checks():
    model = model_of(popstep.load("germany-2000", SHORT))
    follower = Follower(model, Tables(model), np.arange(1), 2)
    follower.through(None)
    follower.state = follower.state.ravel()[:-1]
    with pytest.raises(IndexError, match="outside its array"):
        follower.through(None)
