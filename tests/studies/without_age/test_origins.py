import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from popstep._errors import InputError
from popstep.studies.without_age.origins import project_without_age

GROUPS = ["native", "immigrant", "descendant_1"]
# Few distinct values, so that equal rates and zero growth are common.
RATES = st.tuples(*[st.sampled_from([0.0, 0.01, 0.01 + 1e-13, 0.0125, 0.03])] * 3)


def equations(model, b, mu, inflow):
    def change(_, sizes):
        host, migrants, children = sizes
        own = (b[0] - mu[0]) * host
        if model == "separate":
            return own, inflow + (b[1] - mu[1]) * migrants, 0
        if model == "native_children":
            return own + b[1] * migrants, inflow - mu[1] * migrants, 0
        return own + b[2] * children, inflow - mu[1] * migrants, b[1] * migrants - mu[2] * children

    return change


@pytest.mark.parametrize("model", ["separate", "native_children", "descendants"])
@given(RATES, RATES, st.sampled_from([0.0, 5e4]))
def test_the_path_solves_the_differential_equations(model, b, mu, inflow):
    count, start, times = 2 + (model == "descendants"), (5e7, 1e6, 2e5), [0, 0.5, 30, 200]
    named = [dict(zip(GROUPS[:count], values, strict=False)) for values in (b, mu, start)]
    exact = project_without_age(
        times, birth_rate=named[0], exit_rate=named[1], population=named[2], immigration=inflow, model=model
    )
    stepped = solve_ivp(equations(model, b, mu, inflow), (0, 200), start, "DOP853", times, rtol=1e-12)
    assert exact.group.values.tolist() == GROUPS[:count]
    assert_allclose(exact.population, stepped.y[:count].T, rtol=1e-8)


def test_the_limits_are_the_papers():
    b, mu = (dict(zip(GROUPS, rates, strict=True)) for rates in [(0.008, 0.03, 0.015), (0.0125, 0.02, 0.014)])
    e, r0 = [1 / mu[group] for group in GROUPS], [b[group] / mu[group] for group in GROUPS]
    three = project_without_age([1e4], birth_rate=b, exit_rate=mu, immigration=100, model="descendants")
    assert three.limit.sum() == pytest.approx(
        100 * (e[1] + r0[1] * e[2] + r0[1] * r0[2] * e[0] / (1 - r0[0]))
    )
    assert_allclose(three.population[0], three.limit, rtol=1e-12)
    del b["descendant_1"], mu["descendant_1"]
    two = project_without_age(1, birth_rate=b, exit_rate=mu, immigration=100)
    assert two.limit.sum() == pytest.approx(100 * (e[1] + r0[1] * e[0] / (1 - r0[0])))
    apart = project_without_age(
        1, birth_rate=b, exit_rate=mu, immigration=100, population=9, model="separate"
    )
    assert apart.limit.values.tolist() == [0, np.inf]
    assert apart.growth_rate == pytest.approx(0.01)


def test_at_replacement_growth_is_linear_or_ends():
    rates = {"birth_rate": 0.02, "exit_rate": 0.02, "population": {"native": 50, "immigrant": 10}}
    fed, closed = (project_without_age([0, 5000], immigration=inflow, **rates) for inflow in (3, 0))
    assert_allclose(fed.total_population, [60, 15060])
    assert fed.limit.values.tolist() == [np.inf, 150]
    assert_allclose(closed.limit, [60, 0])


def test_an_empty_group_stays_empty_however_fertile():
    rates = {"birth_rate": {"native": 1.0, "immigrant": 0.0}, "exit_rate": 0.02}
    assert_allclose(project_without_age([1e4], immigration=2, **rates).population[0], [0, 100])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "seperate"}, "Did you mean 'separate'"),
        ({"birth_rate": {"native": 0.01}}, "no value for the group 'immigrant'"),
        ({"population": {"descendant_1": 1}}, "no group 'descendant_1'"),
        ({"exit_rate": -1}, "exit_rate must be finite and not negative"),
        ({"birth_rate": 50}, "outgrows"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        project_without_age(100, **{"birth_rate": 0.01, "exit_rate": 0.02, "immigration": 1} | change)
