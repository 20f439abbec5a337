"""The renewal equation and the limit against the twin, on random mixtures of all parts of the model."""

from dataclasses import replace

import numpy as np
import pytest
import twin
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import popstep

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")


@settings(max_examples=6)
@given(twin.wider_cases(regions=st.sampled_from([1, 3])))
def test_the_twin_solves_the_renewal_equation_and_comes_to_the_limit(case):
    scenario, (people, flows) = case.scenario(), twin.project(replace(case, steps=80))
    births = popstep.renewal(scenario, 2000 + 20 * case.step)["births"].values
    assert_allclose(births.ravel(), flows["births"][:20].ravel(), 1e-9, 1e-10 * people[:20].max())
    if abs(people[-1] - people[-11]).sum() < 1e-10 * people[-1].sum():
        limit = popstep.stationary(scenario)["population"].values
        assert np.abs(limit.ravel() - people[-1].ravel()).sum() < 1e-8 * limit.sum()
