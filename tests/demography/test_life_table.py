import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from popstep._errors import InputError
from popstep.demography.life_table import life_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

COMPLETE, ABRIDGED, FIVES = np.arange(101), np.array([0, 1, *range(5, 101, 5)]), np.arange(0, 101, 5)
LAYOUTS = st.sampled_from([COMPLETE, ABRIDGED, FIVES, ABRIDGED[:19], np.arange(0, 91, 10)])
GRIDS = st.sampled_from([(1, 100), (1, 130), (5, 100), (5, 60), (2, 110), (7, 98), (25, 75)])


def exact(ages, level=1.0):
    """Every column of a table with a known hazard that is logistic at old ages, by fine integration."""
    x = np.linspace(0, 150, 30001)
    childhood = 0.004 * -np.expm1(-10 * x) + 0.001 * -np.expm1(-0.5 * x)
    ageing = 10 * np.log1p(level * 1.5e-5 * np.expm1(0.1 * x))
    alive = np.exp(-level * (childhood + 1e-4 * x) - ageing)
    lived = np.append(0, np.cumsum(alive[1:] + alive[:-1]) / 400)
    lx, years = alive[ages * 200], np.diff(lived[ages * 200], append=lived[-1])
    deaths = -np.diff(lx, append=0)
    ratio = np.concatenate([[years[0] / ages[1]], years[1:-1] / years[:-2], [years[-1] / years[-2:].sum()]])
    return {"mx": deaths / years, "qx": deaths / lx, "lx": lx * 1e5, "Lx": years * 1e5, "Sx": ratio}


def build(values, ages, measure, step=1, open_age=100, female=True, **options):
    return life_table(values, ages, measure, step=step, open_age=open_age, female=female, **options)


def assert_valid(table):
    assert ((table.survival_ratio >= 0) & (table.survival_ratio <= 1)).all()
    assert (table.survival_ratio[..., -1] < 1).all()
    assert (np.isfinite(table.hazard) & (table.hazard >= 0)).all()
    assert np.isfinite(table.life_expectancy).all()


@pytest.mark.parametrize(
    ("measure", "ages"),
    [(measure, ages) for measure in ("mx", "qx", "lx", "Lx") for ages in (COMPLETE, ABRIDGED, FIVES)]
    + [("Sx", COMPLETE), ("Sx", FIVES)],
)
def test_every_measure_and_layout_recovers_a_known_table(measure, ages):
    table, truth = build(exact(ages)[measure], ages, measure), exact(COMPLETE)
    assert table.life_expectancy == pytest.approx(truth["Lx"].sum() / 1e5, abs=0.01)
    assert_allclose(table.hazard[20:95], truth["mx"][20:95], rtol=0.03)
    assert_allclose(table.hazard[:20], truth["mx"][:20], rtol=0.25)
    assert_allclose(1 - table.survival_ratio[20:95], 1 - truth["Sx"][20:95], rtol=0.03)
    assert (np.diff(table.hazard[15:]) > 0).all()


@settings(max_examples=200)
@given(st.data(), LAYOUTS, GRIDS, st.sampled_from(["mx", "qx", "lx", "Lx", "Sx"]))
def test_any_mortality_gives_a_valid_table_with_one_life_expectancy(data, ages, grid, measure):
    if measure == "Sx":
        ages = np.arange(len(ages)) * ages[1]
    cell = st.sampled_from([0.0, 2.0, 50.0]) | st.floats(1e-6, 0.02) | st.floats(1e-6, 5)
    rates = np.array(data.draw(st.lists(cell, min_size=len(ages), max_size=len(ages))))
    rates[[0, -1]] = np.clip(rates[[0, -1]], 0.001, 0.2)
    width = np.diff(ages, append=ages[-1] + 5)
    survive = np.exp(-rates * width)
    alive = np.cumprod(survive)
    columns = {"mx": rates, "qx": 1 - survive, "lx": np.append(1, alive[:-1]), "Lx": alive * width}
    values = columns.get(measure, survive)
    table = build(values, ages, measure, *grid)
    assert_valid(table)
    assert table.life_expectancy == pytest.approx(
        build(values, ages, measure, 5, 85).life_expectancy, rel=1e-7
    )


@given(st.floats(0.4, 4), LAYOUTS, GRIDS)
def test_rates_probabilities_and_survivors_agree(level, ages, grid):
    columns = exact(ages, level)
    by_rate, by_probability, by_survivors = (build(columns[m], ages, m, *grid) for m in ("mx", "qx", "lx"))
    assert_allclose(by_survivors.survival_ratio, by_probability.survival_ratio, atol=1e-7)
    # Only mx says anything of the open group.
    assert by_probability.life_expectancy == pytest.approx(by_rate.life_expectancy, rel=3e-3)


def test_probabilities_give_back_the_rates_they_were_made_from():
    rates = exact(COMPLETE)["mx"]
    lived = np.append(0.14903 - 2.05527 * rates[0], np.full(100, 0.5))
    table = build(rates / (1 + (1 - lived) * rates), COMPLETE, "qx")
    assert_allclose(table.hazard[:-1], rates[:-1], rtol=1e-6)
    assert_allclose(table.survival_ratio[:-1], build(rates, COMPLETE, "mx").survival_ratio[:-1], rtol=1e-6)


@given(st.floats(0.4, 8))
def test_graduation_keeps_each_groups_person_years(level):
    years = exact(FIVES, level)["Lx"]
    single = np.cumprod(build(years, FIVES, "Lx").survival_ratio)
    assert_allclose(np.add.reduceat(single, FIVES)[:-1] * 1e5, years[:-1], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("ages", [COMPLETE, FIVES])
def test_a_table_on_the_grid_comes_back_unchanged(ages):
    columns, step = exact(ages), ages[1]
    assert_array_equal(build(columns["Sx"], ages, "Sx", step).survival_ratio, columns["Sx"])
    assert_array_equal(build(columns["mx"], ages, "mx", step).hazard, columns["mx"])
    assert_allclose(build(columns["Lx"], ages, "Lx", step).survival_ratio, columns["Sx"], rtol=1e-15)


@pytest.mark.parametrize(
    ("rule", "female", "m0", "a0"),
    [
        ("andreev_kingkade", True, 0.004, 0.14081),
        ("andreev_kingkade", False, 0.03, 0.1261263),
        ("andreev_kingkade", False, 0.1, 0.29915),
        ("coale_demeny", True, 0.01, 0.081),
        ("coale_demeny", False, 0.2, 0.33),
    ],
)
def test_infant_rules(rule, female, m0, a0):
    table = build([m0, 0.01, 0.1], [0, 1, 2], "mx", 1, 2, female, infant_rule=rule)
    assert table.survival_ratio[0] == pytest.approx(1 / (1 + (1 - a0) * m0), abs=1e-7)


def test_an_extension_follows_kannisto_and_keeps_the_open_rate():
    rates = 1 / (1 + np.exp(-0.11 * (np.arange(131) + 0.5 - 102)))
    short = build(rates, np.arange(131), "mx", open_age=85)
    long = build(short.hazard, np.arange(86), "mx", open_age=130)
    assert_allclose(long.hazard[:110], rates[:110], rtol=0.01)
    assert long.life_expectancy == pytest.approx(short.life_expectancy, rel=1e-12)
    assert any("extended from 85+ to 130+" in note for note in long.notes)
    assert any("collapsed from 130+ to 85+" in note for note in short.notes)


@pytest.mark.parametrize(("measure", "empty"), [("mx", np.nan), ("mx", 0), ("qx", 1), ("lx", 0), ("Lx", 0)])
def test_rows_may_run_out_at_different_ages(measure, empty):
    ages = np.arange(111)
    rows = np.tile(exact(ages, 4)[measure], (3, 1))
    rows[1, 104:] = rows[2, 107:] = empty
    table = build(rows, ages, measure, open_age=110)
    assert_valid(table)
    assert_allclose(table.life_expectancy, table.life_expectancy[0], atol=0.001)
    assert_allclose(table.hazard[1], build(rows[1], ages, measure, open_age=110).hazard, rtol=1e-10)
    assert table.survival_ratio[1, 105] > 0.1


def test_a_table_in_which_everyone_dies_is_not_extended():
    table = build([1000, 900, 500, 0, 0], [0, 20, 40, 60, 80], "lx", 20, 80)
    assert table.survival_ratio[3] < 1e-12


def test_an_open_group_that_nobody_reaches_can_be_extended():
    table = build([0.98, 0], [0, 25], "Sx", 2, 120)
    assert_valid(table)
    assert table.life_expectancy == pytest.approx(24.5)


def test_a_closed_last_age_is_used():
    columns = exact(np.arange(102))
    table = build(columns["qx"][:101], COMPLETE, "qx", open_age=101, last_width=1)
    assert table.hazard[100] == pytest.approx(columns["mx"][100], rel=0.01)


@pytest.mark.parametrize(("radix", "tolerance"), [(1, 1e-12), (1000, 1e-12), (48_780, 2e-3)])
def test_the_radix_is_inferred(radix, tolerance):
    years = exact(FIVES)["Lx"] / 1e5
    table = build(years * radix, FIVES, "Lx", 5)
    assert table.life_expectancy == pytest.approx(years.sum(), rel=tolerance)
    assert any("radix" in note for note in table.notes)


def test_sex_broadcasts_over_many_rows():
    rates = np.broadcast_to(exact(ABRIDGED, 10)["mx"], (300, 2, 22))
    table = build(rates, ABRIDGED, "mx", 5, female=np.array([True, False]))
    for sex, female in enumerate([True, False]):
        alone = build(rates[0, 0], ABRIDGED, "mx", 5, female=female)
        assert_allclose(table.survival_ratio[-1, sex], alone.survival_ratio, rtol=1e-13)
    assert table.life_expectancy[0, 0] != table.life_expectancy[0, 1]


@pytest.mark.parametrize(
    ("values", "ages", "measure", "message"),
    [
        ([0.1, 1.2, 1], [0, 5, 10], "qx", "at age 5: qx cannot exceed 1"),
        ([0.1, -0.2, 1], [0, 5, 10], "mx", "at age 5: mx cannot be negative"),
        ([0.1, np.nan, 1], [0, 5, 10], "mx", "at age 5: mx is missing"),
        ([1, 0.8, 0.9], [0, 5, 10], "lx", "at age 10: lx cannot rise"),
        ([4.8, 4.9, 9], [0, 5, 10], "Lx", "at age 5: Lx per year of age cannot rise"),
        ([0.9, 0.9, 1], [0, 5, 10], "Sx", "at age 10: Sx of the open age group"),
        ([0.9, 0.9, 0.5], [0, 1, 5], "Sx", "equal width"),
        ([0, 0, 0], [0, 5, 10], "mx", "nobody dies"),
        ([0.1, 0.1], [5, 10], "mx", "start at age 0"),
        ([0.1, 0.1], [0, 5], "dx", "unknown life-table measure"),
    ],
)
def test_bad_tables_are_refused(values, ages, measure, message):
    with pytest.raises(InputError, match=message):
        build(values, ages, measure)


@pytest.mark.parametrize("measure", ["mx", "qx", "lx", "Lx"])
@pytest.mark.parametrize("name", ["AUT.fltper_1x1.txt", "AUT.fltper_5x1.txt"])
def test_the_life_expectancies_of_the_human_mortality_database(reference, name, measure):
    frame = pd.read_csv(reference / "data/hmd" / name, sep=r"\s+", skiprows=2)
    ages = frame.Age.str.extract(r"(\d+)")[0].astype(int).unique()
    table = build(frame[measure].to_numpy().reshape(-1, len(ages)), ages, measure, open_age=110)
    assert_valid(table)
    assert_allclose(
        table.life_expectancy, frame.ex[frame.Age == "0"], atol=0.01 if len(ages) == 111 else 0.04
    )


def test_the_survival_ratios_of_the_united_nations(reference):
    frame = pd.read_csv(reference / "data/un_wpp/wpp2024-female-extract.csv").iloc[:101]
    table = build(frame.mx, frame.AgeGrpStart, "mx")
    assert table.life_expectancy == pytest.approx(81.99, abs=0.005)
    assert_allclose(table.survival_ratio[:-1], frame.Sx[:-1], atol=1e-5)
