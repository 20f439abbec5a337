import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from popstep._errors import InputError
from popstep.demography.life_table import life_table
from popstep.demography.model_schedules import model_fertility, model_migration, model_mortality

SEXES = np.array([True, False])


@pytest.mark.parametrize("open_age", [60, 100, 130])
def test_mortality_has_the_life_expectancy_asked_for(open_age):
    e0 = np.linspace(15, 105, 181)[:, None]
    rates = model_mortality(e0, SEXES, open_age)
    table = life_table(rates, np.arange(open_age + 1), "mx", step=1, open_age=open_age, female=SEXES)
    assert abs(table.life_expectancy - e0).max() < 1e-8


@given(st.floats(30, 90), st.booleans())
def test_mortality_is_lowest_near_age_ten(e0, female):
    rates = model_mortality(e0, female)
    assert 4 <= rates.argmin() <= 14
    assert rates[0] > 8 * rates[10]
    assert (np.diff(rates[50:]) > 0).all()


def test_fertility_has_the_mean_age_asked_for():
    mean_age = np.linspace(18, 45, 28)
    rates = model_fertility(mean_age)
    assert rates.min() == 0
    assert_allclose(rates.sum(axis=-1), 1, rtol=1e-14)
    assert_allclose(rates @ (np.arange(55) + 0.5), mean_age, rtol=1e-13)


def test_migrants_are_mostly_young_whatever_the_open_age():
    shares = model_migration(100)
    assert shares.sum() == pytest.approx(1)
    assert 21 <= shares.argmax() <= 24
    assert shares[0] > shares[15] > shares[70]
    assert_allclose(model_migration(60)[:60], shares[:60])


def test_figures_outside_the_models_are_refused():
    with pytest.raises(InputError, match="e0 must be from 15 to 105, not 140"):
        model_mortality([80, 140], True)
    with pytest.raises(InputError, match="mean age at childbearing"):
        model_fertility(np.nan)
