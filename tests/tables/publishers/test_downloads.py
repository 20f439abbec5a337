"""Files as they were downloaded give the values that their publishers print."""

import numpy as np
import pytest


@pytest.fixture
def data(reference):
    return reference / "data"


@pytest.mark.parametrize(
    ("role", "file", "keys", "total"),
    [
        ("population", "eurostat/spain-1975-2024.csv", {"start": 2024, "sexes": ("female",)}, 24_792_824),
        ("population", "destatis/12411-0006.csv", {"start": 2020}, 83_166_711),
        ("population", "destatis/12411-0006.csv", {"select": {"year": "31.12.2019"}}, 83_166_711),
        ("population", "populationpyramid/Germany-2019.csv", {}, 83_517_045),
        (
            "emigration",
            "eurostat/migr_emi2.tsv",
            {"select": {"geo": "AT", "year": 2010, "agedef": "COMPLET", "sex": "F"}},
            22_170,
        ),
    ],
)
def test_totals(read, data, role, file, keys, total):
    table = read(role, data / file, **keys)
    assert table.data.sum() == total
    assert not [note for note in table.notes if "disagrees" in note]


@pytest.mark.parametrize(
    ("file", "select", "tfr", "digits"),
    [
        ("hfd/asfrRR.txt", {"code": "AUT"}, 1.41697, 5),
        ("eurostat/estat_demo_frate.tsv", {"geo": "AT"}, 1.416, 3),
    ],
)
def test_total_fertility(read, data, file, select, tfr, digits):
    rates = read("fertility", data / file, select=select | {"year": 2008}).data
    assert round(float((rates * rates.age_width).sum()), digits) == tfr


@pytest.mark.parametrize(
    ("file", "keys", "e0"),
    [
        ("hmd/AUT.fltper_1x1.txt", {"select": {"year": 2008}}, 82.95),
        ("hmd/AUT.Mx_1x1.txt", {"select": {"year": 2008}}, 82.95),
        ("destatis/Sterbetafel2022-2024.csv", {}, 83.19),
        ("ons/nationallifetables3yearuk.xlsx", {"sheet": "2017-2019"}, 83.06),
        ("un_wpp/wpp2024-female-extract.csv", {}, 81.99),
    ],
)
def test_female_life_expectancy(read, data, file, keys, e0):
    table = read("mortality", data / file, sexes=("female",), **keys)
    values = table.data.dropna("age").values.ravel()
    rates = values if table.measure == "mx" else values / (1 - values / 2)
    alive = np.cumprod(np.r_[1, (1 - rates[:-1] / 2) / (1 + rates[:-1] / 2)])
    # Deaths at mid-year, and a constant rate in the last age: close enough for two decimals.
    assert ((alive[:-1] + alive[1:]) / 2).sum() + alive[-1] / rates[-1] == pytest.approx(e0, abs=0.012)
    assert np.isfinite(table.data.age_width[-1]) == file.startswith(("ons", "destatis"))


def test_the_agedef_column_is_named(refusal, data):
    assert "'agedef' is left over" in refusal(
        "emigration", data / "eurostat/migr_emi2.tsv", select={"geo": "AT"}
    )


def test_all_countries_of_wpp2019_add_up_to_the_world(read, data):
    files = {"female": data / "wpp2019/popF.txt", "male": data / "wpp2019/popM.txt"}
    countries = read("population", files, dimensions=("country",), start=2020).data
    world = read("population", files, select={"name": "World"}, start=2020).data
    assert countries.sizes["country"] == 201
    assert countries.sum() / world.sum() == pytest.approx(1, abs=2e-4)  # the smallest have no ages
