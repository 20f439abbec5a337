import pytest

from popstep.tables.cells.ages import ages_named, looks_like_date
from popstep.tables.cells.numbers import decimal_mark, parse
from popstep.tables.cells.phrases import sexes_named
from popstep.tables.cells.words import measure_named
from popstep.tables.cells.years import year_named

AGES = {
    "20-24": "20-24|20–24|20 - 24|20 to 24 years|Aged 20-24|20 bis unter 25 Jahre|20 bis 24|de 20 à 24 ans"
    "|20-24 anni|da 20 a 24 anni|De 20 a 24 años|Y20-24|Y20T24|[20,25)|age_20_24|'20-24|20 to under 25",
    "100+": "100+|100 +|100 and over|100 years or older|100 years and over|100 Jahre und mehr|100 und älter"
    "|100 Jahre und älter|100 ans ou plus|100 ans et plus|100 anni e più|100 e oltre|100 y más años|>=100"
    "|≥ 100|Y_GE100|100 plus|ab 100|100+ years|more than 99|100 y más",
    "0": "0|0 Jahre|unter 1 Jahr|Under 1 year|<1|Less than 1 year|Moins de 1 an|Menos de 1 año|Y_LT1|0 anni",
    "7": "7|7.0|07|7-Jährige|7 ans|7 años|Y7|Age 7|X7",
    "0-4": "0-4|under 5|fino a 4 anni|4 and under|unter 5 Jahre|00-04",
    "total": "Total|TOTAL|All ages|Insgesamt|Ensemble|Totale|Todas las edades",
    "None": "twenty|2020|24-20|4 weeks|5.5|Source: 2000 census",
}


@pytest.mark.parametrize("meaning", AGES)
def test_ages(meaning):
    assert [label for label in AGES[meaning].split("|") if str(ages_named(label)) != meaning] == []


@pytest.mark.parametrize("label", ["05-Sep", "9-May", "Oct-14", "Okt 14", "2024-05-09", "5/9/2024", "41913"])
def test_ages_that_became_dates(label):
    assert ages_named(label) is None and looks_like_date(label)


@pytest.mark.parametrize(
    "pair",
    [
        "F M",
        "Women Men",
        "w m",
        "weiblich männlich",
        "Femmes Hommes",
        "F H",
        "Femmine Maschi",
        "Mujeres Hombres",
        "M H",
    ],
)
def test_sexes(pair):
    assert sexes_named(pair.split()) == ["female", "male"]


@pytest.mark.parametrize(
    ("label", "year", "moment"),
    [
        ("2020", 2020, None),
        ("2020-2025", 2020, None),
        ("2022/24", 2022, None),
        ("31.12.2019", 2019, "end"),
        ("2019-12-31", 2019, "end"),
        ("31 December 2019", 2019, "end"),
        ("1 de enero de 2020", 2020, "start"),
        ("1er janvier 2020", 2020, "start"),
        ("Mid-2020", 2020, "middle"),
        ("30/06/2020", 2020, "middle"),
    ],
)
def test_years(label, year, moment):
    assert year_named(label)[:2] == (year, moment)


def test_measures():
    headers = [
        "nmx",
        "q(x)",
        "Survivors l(x)",
        "5Lx",
        "nLx",
        "S(x,n)",
        "Sterbewahrscheinlichkeit",
        "sex",
        "max",
    ]
    assert list(map(measure_named, headers)) == ["mx", "qx", "lx", "Lx", "Lx", "Sx", "qx", None, None]


def test_numbers():
    assert [parse(cell, ",") for cell in ("1.234,5", "1 234,5", "1'234,5", "1,2345E+03")] == [1234.5] * 4
    assert [parse(cell, ".") for cell in ("−1,234.5", "50%")] == [-1234.5, 0.5]


def test_a_number_has_one_kind_of_thousands_mark():
    assert decimal_mark(["1 500,125"]) == (",", None)
