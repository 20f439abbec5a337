"""Age definitions, years since arrival, profiles, series, and populations in all their years."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("header", "definition"),
    [
        ("age", None),
        ("age_reached", "reached"),
        ("Âge atteint dans l'année", "reached"),
        ("age_at_start", "at_start"),
        ("Âge révolu", "completed"),
    ],
)
def test_a_header_says_how_ages_are_counted(read, header, definition):
    text = f"{header};rate\n20;0.1\n21;0.2\n"
    assert read("fertility", text).age_definition == definition
    assert read("fertility", text, age_definition="completed").age_definition == "completed"


def test_the_key_picks_one_of_two_definitions(read, refusal):
    rows = [f"{kind},Y{age},AT\t{value}" for kind, value in (("COMPLET", 1), ("REACH", 2)) for age in (0, 1)]
    text = "\n".join(["agedef,age,geo\\time\t2020", *rows])
    assert "agedef" in refusal("emigration", text)
    assert read("emigration", text, age_definition="reached").data.sum() == 4
    assert read("emigration", text, select={"agedef": "REACH"}).age_definition == "reached"


def test_a_row_for_births(read, refusal):
    text = "age,qx\nbirth,0.004\n0,0.001\n1,0.0002\n2,1\n"
    table = read("mortality", text)
    assert table.age_definition == "at_start"
    assert table.data["age"].values.tolist() == [-1, 0, 1, 2]
    assert table.data["age_width"].values.tolist() == [1, 1, 1, np.inf]
    assert table.data.values.tolist() == [0.004, 0.001, 0.0002, 1]
    assert "at_start" in refusal("mortality", text, age_definition="reached")


def test_a_group_may_have_any_name(read):
    text = "group,age,persons\n" + "".join(f"{g},{a},1\n" for g in ("both", "F", "M", "7") for a in (0, 1))
    assert read("population", text, groups=("both",)).data["group"].values.tolist() == ["both", "F", "M", "7"]


@pytest.mark.parametrize("role", ["emigration", "level"])
@pytest.mark.parametrize("header", ["years_since_arrival", "Duration of stay (years)", "Verblijfsduur"])
def test_years_since_arrival_are_no_ages(read, role, header):
    data = read(role, f"{header},rate\n10+,0.01\n0,0.3\n1,0.2\n2-4,0.1\n5-9,0.05\n", measure="rate").data
    assert data.dims == ("years_since_arrival",)
    assert data["years_since_arrival"].values.tolist() == [0, 1, 2, 5, 10]
    assert data.values.tolist() == [0.3, 0.2, 0.1, 0.05, 0.01]


def test_years_since_arrival_beside_ages(read, refusal):
    text = "age,years_since_arrival,rate\n0-19,0,0.1\n0-19,1+,0.2\n20+,0,0.3\n20+,1+,0.4\n"
    data = read("emigration", text, measure="rate").data
    assert data.dims == ("years_since_arrival", "age")
    assert data.values.tolist() == [[0.1, 0.3], [0.2, 0.4]]
    assert "0-2 is followed by 5+" in refusal("emigration", "years_since_arrival,rate\n0-2,0.1\n5+,0.2\n")


def test_a_profile_is_taken_as_written(read):
    table = read("profile", "Net transfers (in thousands)\nage,value\n15-64,-2.5\n65+,4\n")
    assert table.data.values.tolist() == [-2.5, 4]
    assert table.data["age"].values.tolist() == [15, 65]


def test_a_series_keeps_its_years_and_its_gaps(read, refusal):
    text = "year,age,deaths,exposure\n2000,60,5,100\n2000,61,.,90\n2001,60,0,110\n"
    deaths = read("series", text, measure="deaths", start=2001)
    np.testing.assert_array_equal(deaths.data, [[5, np.nan], [0, np.nan]])
    np.testing.assert_array_equal(read("series", text, measure="exposures").data, [[100, 90], [110, np.nan]])
    assert "not mx" in refusal("series", text, measure="mx")


def test_published_series(read, reference):
    for name, measure in (("Deaths_1x1", "deaths"), ("Mx_1x1", "mx"), ("fltper_1x1", "mx")):
        table = read("series", reference / f"data/hmd/NOR.{name}.txt")
        assert (table.measure, table.data.dims) == (measure, ("year", "sex", "age"))


def test_a_population_in_all_its_years(read):
    text = "date,age,persons\n31.12.2019,0,1\n31.12.2019,1,2\n31.12.2020,0,3\n31.12.2020,1,4\n"
    data = read("population", text, all_years=True, start=2021).data
    assert data["year"].values.tolist() == [2020, 2021]
    assert data.values.tolist() == [[1, 2], [3, 4]]
    assert read("population", "year,persons\n2020,5\n2030,6\n", all_years=True).data.values.tolist() == [5, 6]
