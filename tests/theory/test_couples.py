"""The quick way to a stationary limit with two parents, against the search that takes any limit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import popstep
from popstep.scenario.scenario import model_of
from popstep.theory import settling
from popstep.theory.couples import stationary_couples
from popstep.theory.rates import final_rates


def found(scenario):
    rates = final_rates(model_of(scenario), np.arange(model_of(scenario).space.members))
    return stationary_couples(rates, np.tile(np.eye(rates.units[1])[:2, None], (rates.members, 1, 1, 1)))


@pytest.mark.parametrize("changes", [{}, {"groups.parents": "both", "sweep.groups.endogamy": [0.1, 0.9]}])
def test_it_gives_the_limit_that_the_search_does(changes, monkeypatch):
    scenario = popstep.load("origins", changes)
    assert found(scenario) is not None
    quick = popstep.stationary(scenario)
    monkeypatch.setattr(settling, "stationary_couples", lambda *_: None)
    searched = popstep.stationary(scenario)
    for name in ("population", "births", "net_reproduction_rate", "intrinsic_growth_rate"):
        assert_allclose(quick[name], searched[name], 1e-9, 1e-12)


def test_it_leaves_a_population_that_grows_to_the_search():
    assert found(popstep.load("origins", {"sweep.fertility.tfr": [1.5, 2.5]})) is None
