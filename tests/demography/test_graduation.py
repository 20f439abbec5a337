import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from popstep._errors import InputError
from popstep.demography.graduation import regrid_counts, regrid_rates

AGES = np.arange(0, 101, 5)
WIDTHS = np.append(np.full(20, 5.0), np.inf)


@st.composite
def tables(draw, signed=False):
    widths = np.array(draw(st.lists(st.integers(1, 10), min_size=1, max_size=9)), dtype=float)
    ages = draw(st.integers(0, 20)) + np.cumsum(widths) - widths
    size = st.just(0.0) | st.floats(1e-6, 1e7)
    cell = size | size.map(lambda value: -value) if signed else size
    values = np.array(draw(st.lists(cell, min_size=len(ages), max_size=len(ages))))
    if draw(st.booleans()):
        widths[-1] = np.inf
    return values, ages, widths


def groups(yearly, ages, widths):
    return [yearly[int(age) : int(min(age + width, 200))] for age, width in zip(ages, widths, strict=True)]


@given(tables(signed=True))
def test_every_group_keeps_its_total_and_its_sign(table):
    values, ages, widths = table
    yearly = regrid_counts(*table, step=1, open_age=120)
    for value, part in zip(values, groups(yearly, ages, widths), strict=True):
        assert part.sum() == pytest.approx(value, rel=1e-12, abs=0)
        assert (part * np.sign(value) >= 0).all()
    assert abs(yearly).sum() == pytest.approx(abs(values).sum(), rel=1e-12)


@given(tables(), st.integers(1, 12), st.integers(1, 10))
def test_any_grid_keeps_everyone(table, step, count):
    counts = regrid_counts(*table, step=step, open_age=step * count)
    assert counts.shape == (count + 1,)
    assert counts.min() >= 0
    assert counts.sum() == pytest.approx(table[0].sum(), rel=1e-12)


@given(tables())
def test_every_group_keeps_its_mean_rate(table):
    values, ages, widths = table
    yearly = regrid_rates(*table, step=1, open_age=120)
    assert yearly.min() >= 0
    assert_allclose([part.mean() for part in groups(yearly, ages, widths)], values, rtol=1e-12)


@pytest.mark.parametrize("regrid", [regrid_counts, regrid_rates])
def test_a_table_on_the_grid_is_returned_bit_for_bit(regrid):
    values = np.random.default_rng(1).random((3, 21))
    assert_array_equal(regrid(values, AGES, WIDTHS, step=5, open_age=100), values)


@pytest.mark.parametrize("regrid", [regrid_counts, regrid_rates])
def test_rows_do_not_affect_each_other(regrid):
    values = np.random.default_rng(2).random((2, 3, 21)) ** 4
    together = regrid(values, AGES, WIDTHS, step=1, open_age=110)
    assert_array_equal(together[1, 2], regrid(values[1, 2], AGES, WIDTHS, step=1, open_age=110))


def test_a_smooth_population_is_recovered():
    age = np.arange(131) + 0.5
    truth = (1 + 0.2 * np.sin(age / 7)) * np.exp(-4e-4 * np.exp(0.09 * age))
    grouped = np.add.reduceat(truth, AGES[:18])
    yearly = regrid_counts(grouped, AGES[:18], WIDTHS[3:], step=1, open_age=130)
    assert abs(yearly - truth)[5:].max() < 0.02
    assert (np.diff(yearly[85:130]) < 0).all()


def test_finer_groups_are_summed_and_the_oldest_join_the_open_group():
    counts = regrid_counts(np.arange(13.0), np.arange(13), [1] * 12 + [np.inf], step=5, open_age=10)
    assert counts.tolist() == [10, 35, 33]


def test_fertility_has_one_peak_and_tapers_to_zero():
    yearly = regrid_rates([12, 63, 94, 78, 28, 4, 0.2], np.arange(15, 50, 5), [5] * 7, step=1, open_age=100)
    peak = yearly.argmax()
    assert 25 <= peak < 30
    assert (np.diff(yearly[14 : peak + 1]) > 0).all()
    assert (np.diff(yearly[peak:51]) < 0).all()
    assert yearly[15] < 2
    assert not yearly[:15].any() and not yearly[50:].any()


@pytest.mark.parametrize(("ages", "widths"), [(AGES, WIDTHS), ([0], [np.inf]), ([0, 18], [18, 102])])
@pytest.mark.parametrize("step", [1, 2, 10])
def test_a_flat_schedule_stays_flat(ages, widths, step):
    assert (regrid_rates(np.full(len(ages), 0.013), ages, widths, step=step, open_age=110) == 0.013).all()


def test_an_open_rate_holds_at_all_its_ages():
    assert (regrid_rates([0.05, 0.01], [0, 65], [65, np.inf], step=1, open_age=100)[65:] == 0.01).all()


@pytest.mark.parametrize(
    ("values", "ages", "widths", "message"),
    [
        ([1, np.nan], [0, 5], [5, 5], "at age 5: the value is missing"),
        ([1, -1], [0, 5], [5, 5], "at age 5: a rate cannot be negative"),
        ([1, 1], [0, 5], [6, 5], "at age 5: the age groups overlap"),
        ([1, 1], [0, 2.5], [2, 5], "at age 2.5: ages must be whole"),
        ([1, 1], [5, 0], [5, 5], "ages must rise"),
        ([1, 1], [0], [5], "do not fit"),
    ],
)
def test_bad_tables_are_refused(values, ages, widths, message):
    with pytest.raises(InputError, match=message):
        regrid_rates(values, ages, widths, step=1, open_age=100)
