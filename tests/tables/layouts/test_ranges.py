"""`range`, `header_rows` and letters; and the advice and the view of the sheet that follow a refusal."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import popstep
from popstep.tables import Request, read_table
from popstep.tables.spans import column_of, letters_of

PEOPLE = [[1, 2, 3], [4, 5, 6]]
ROWS = "0-19,1,4\n20-59,2,5\n60+,3,6\n"
TABLE = "age,female,male\n" + ROWS
LETTERS = {"age": "A", "female": "B", "male": "C"}
OTHERS = {"run": {"start": 2020, "until": 2023}, "mortality": {"e0": 80}, "fertility": {"tfr": 1.5}}


def lines_of(message):
    return tomllib.loads(message.rpartition("]:")[2]) if "]:" in message else {}


def test_letters():
    assert [letters_of(n) for n in (0, 25, 26, 701, 702)] == ["A", "Z", "AA", "ZZ", "AAA"]
    assert all(column_of(letters_of(n)) == n for n in range(800))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("In thousands on 31 December 2019\n\n" + TABLE + "9,9,9\n", {"range": "A3:C6"}),
        ("a;b;c\n" * 200 + TABLE + "Source: a census, of course", {"range": "$a$201:$c"}),
        (TABLE, {"range": "A:ZZZ"}),
        (TABLE, {"range": "A2:C", "header_rows": 0, "columns": LETTERS}),
        (TABLE, {"columns": LETTERS}),
        ('"age\nin years",female,male\n' + ROWS, {"range": "A1:C5"}),
        ("age,female,male\n1,2,3\n" + ROWS, {"range": ["A1:C1", "A3:C"]}),
        ("age,f,m,,age,f,m\n0-19,1,4,,60+,3,6\n20-59,2,5", {"range": ["A1:C3", "E1:G2"]}),
        ("age,f,m,,,,\n0-19,1,4,,60+,3,6\n20-59,2,5", {"range": ["A1:C3", "E2:G2"]}),
        ("age,Women,age,Men\n0-19,1,0-19,4\n20-59,2,20-59,5\n60+,3,60+,6", {"range": ["A1:B", "C1:D"]}),
        (TABLE, {"range": {"female": "A1:B", "male": "A1:C"}}),
        ("age,n\n0-19,1\n20-59,2\n60+,3\n0-19,4\n20-59,5\n60+,6",
         {"range": {"female": "A1:B4", "male": ["A1:B1", "A5:B"]}}),
        ("k,0-19,20-59,60+\nfemale,1,2,3\nmale,4,5,6", {"range": "A1:D3", "columns": {"sex": "A"}}),
        ("age,C,B\n" + ROWS, {"columns": {"age": "age", "female": "C", "male": "B"}}),
        ("age,C,B\n" + ROWS, {"columns": LETTERS}),
        ("age,f,m,x\n0-19,1,4,7\n20-59,2,5,8\n60+,3,6,9", {"range": "A1:D", "columns": {"ignore": ["D"]}}),
    ],
    ids=[
        "titles", "far down", "whole columns", "no header", "letters alone", "a header of two lines",
        "a row left out", "beside itself", "beside itself without a header", "a range for each header",
        "by sex", "stacked by sex", "ages across", "headers that look like letters",
        "letters that look like headers", "ignore",
    ],
)  # fmt: skip
def test_the_table_is_where_it_is_said_to_be(write, text, keys):
    table = read_table(Request("population", "population", write(text)).with_keys(keys))
    assert table.data.values.tolist() == PEOPLE


@pytest.mark.parametrize("place", [{}, {"range": "A1:F"}])
def test_columns_that_are_not_named_have_no_say(read, refusal, place):
    text = "age;female;male;share;unit;Year\n0-19;1;4;0,5;thousands;\n20-59;2;5;x;;2001\n60+;3;6;;;\n;;;7;;\n"
    assert read("population", text, columns=LETTERS, **place).data.values.tolist() == PEOPLE
    assert "ambiguous" in refusal("population", text.replace(";1;", ";1,234;"), columns=LETTERS, **place)


def test_a_part_that_is_not_named_keeps_its_say(read, refusal):
    text = "region,age,n\nNorth,20,1\nSouth,21,2\n"
    columns = {"age": "B", "value": "C"}
    assert read("immigration", text, columns=columns).data["region"].values.tolist() == ["North", "South"]
    assert "'kind' is left over" in refusal("immigration", "kind,age,n\na,20,1\nb,20,2\n", columns=columns)


def test_a_constant_column_counts_as_a_title(read):
    text = "age,female,male,unit\n" + ROWS.replace("\n", ",thousands\n")
    assert read("population", text, columns=LETTERS).unit == 1000
    assert read("population", text, columns=LETTERS, range="A1:D").unit == 1


def test_named_columns_keep_the_unit_in_their_headers(read):
    text = "age,naisia (in thousands),miehiä (in thousands)\n" + ROWS
    assert read("population", text, columns=LETTERS).data.sum() == 21_000


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (TABLE, {"range": "C1:A4"}, "from the top left cell"),
        (TABLE, {"range": "A1-C4"}, "from the top left cell"),
        (TABLE, {"range": ["A1:C2", "A3:B4"]}, "equally wide"),
        (TABLE, {"range": "F1:H4"}, "the range F1:H4 (`population.range`) is empty"),
        (TABLE, {"range": "A9:C"}, "empty"),
        (TABLE, {"range": "A1:C1"}, "no rows below"),
        (TABLE, {"header_rows": 2}, "Give `population.range` too"),
        (TABLE, {"range": "___"}, "fill in the blank"),
        (TABLE, {"range": "A1:B4", "columns": LETTERS}, "no column of numbers is called 'C'"),
        (
            TABLE,
            {"range": "A1:C", "header_rows": 0, "columns": LETTERS},
            "line 1, column 'A': 'age' is not an age",
        ),
        ("age,f,m,age,m,f\n0-19,1,4,20+,5,2", {"range": ["A1:C", "D1:F"]}, "headers of the ranges differ"),
        (TABLE.replace("2,5", "2,1,005"), {"columns": LETTERS}, "'005' has no header"),
    ],
)
def test_what_is_wrong_with_a_range_is_said(refusal, text, keys, cause):
    assert cause in refusal("population", text, **keys)


def test_a_refusal_shows_the_sheet_and_lines_that_keep_what_the_title_says(read, refusal):
    text = "Population on 31 December (in thousands)\n\n;year;age;female;male\n"
    text += ";2019;0-19;1;4;;0,5\n;2019;20-59;2;5\n;2019;60+;3;6\n"
    message = refusal("population", text)
    assert "      | A            | B    | C     | D      | E    | F | G\n" in message
    assert "    5 |              | 2019 | 20-59 | 2      | 5\n" in message
    assert 'columns = { age = "C", year = "B", female = "D", male = "E" }' in message
    assert lines_of(message) == {"range": "B3:E6", "unit": 1000, "dated": "end"}
    data = read("population", text, all_years=True, **lines_of(message)).data
    assert (data["year"].item(), data.sum()) == (2020, 21_000)


def test_inspect_shows_every_table_on_a_sheet(write):
    rows = [["age", "women", "men", None, None, "age", "rate"]]
    rows += [[age, 10 + age, 20 + age, None, None, 20 + age, 0.1] for age in range(5)]
    with pytest.raises(popstep.InputError) as caught:
        popstep.Scenario(population={"file": write(rows, "two.xlsx")}, **OTHERS)
    for shown in (str(caught.value), str(popstep.inspect(write(rows, "two.xlsx")))):
        assert 'range = "A1:C6"' in shown and 'range = "F1:G6"' in shown


@pytest.mark.parametrize(
    "text",
    [
        TABLE + "#5,1999,2001\n",
        TABLE.replace("2,5", "2,1,005"),
        TABLE.replace("60+,3,6", "60-79,3,6\n90+,1,1"),
        "sex,age,n\n1,0,5\n1,1,6\n2,0,-7\n2,1,8\n",
    ],
    ids=["a row would be lost", "a number is split", "ages are missing", "another fault follows"],
)
def test_no_lines_are_said_to_settle_what_they_do_not(refusal, text):
    assert "would settle" not in refusal("population", text)


@pytest.mark.parametrize(
    ("role", "ages", "proposed"),
    [
        ("population", ["babies", "1-4", "5+"], {"babies": "0"}),
        ("population", ["0", "04-Jan", "09-May", "Oct-14", "15-19", "20+"],
         {"04-Jan": "1-4", "09-May": "5-9", "Oct-14": "10-14"}),
        ("population", ["0", "5", "10", "fifteen", "20", "25"], {"fifteen": "15"}),
        ("population", ["0-4", "5-9", "Y_TOP10"], {"Y_TOP10": "10+"}),
        ("immigration", ["15-34", "35+", "Y_UN14"], {"Y_UN14": "0-14"}),
        ("population", ["0-4", "5-9", "others"], {"others": "___"}),
        ("population", ["0-4", "5+", "drafted at 18"], {"drafted at 18": "___"}),
        ("immigration", ["grand", "20-24", "25-29"], {"grand": "___"}),
    ],
)  # fmt: skip
def test_an_unknown_age_takes_its_gap_or_is_left_blank(refusal, role, ages, proposed):
    text = "age,persons\n" + "".join(f"{age},{7 * 3**i}\n" for i, age in enumerate(ages))
    assert lines_of(refusal(role, text)) == {"labels": {"age": proposed}}


@pytest.mark.parametrize("role", ["population", "immigration", "fertility", "level"])
def test_a_doubt_about_a_decimal_mark_is_one_in_every_role(read, refusal, role):
    text = f"{'year' if role == 'level' else 'age'};value\n0;905\n1;1,180\n"
    assert lines_of(refusal(role, text)) == {"decimal": "."}
    assert read(role, text, decimal=".").data.max() == 1180
    assert read(role, text.replace("905", "0,905")).data.max() == 1.18


def test_a_rate_that_cannot_be_over_a_thousand_is_in_no_doubt(read, refusal):
    assert read("level", "year;tfr\n2020;1,180\n2021;1,250").data.values.tolist() == [1.18, 1.25]
    assert "ambiguous" in refusal("emigration", "age;per 100 000\n0;1,180\n1;1,250", measure="rate")


def test_the_numbers_outvote_a_title(read):
    def column(title, values, first=0):
        return f"{title}\nage,value\n" + "".join(f"{first + 5 * i},{x}\n" for i, x in enumerate(values))

    rates = [0.01, 0.05, 0.1, 0.09, 0.04, 0.01, 0.001]
    assert read("fertility", column("Births per 1,000 women", rates, 15)).unit == 1
    assert read("fertility", column("Births per 1,000 women", np.multiply(rates, 1000), 15)).unit == 0.001
    assert read("population", column("People in thousands", [4e7] * 9)).unit == 1
    assert read("population", column("People in thousands", [4e4] * 9)).unit == 1000
    survivors = np.linspace(100_000, 10_000, 19)
    assert read("mortality", column("Mortality rates", survivors)).measure == "lx"
    assert read("mortality", column("Mortality rates", np.geomspace(0.001, 1, 19))).measure == "qx"
    assert read("mortality", column("Mortality rates", np.geomspace(0.001, 0.9, 19))).measure == "mx"


def test_minus_one_may_be_the_code_of_a_total(read):
    table = read("immigration", "age,n\n-1,60\n0,10\n1,20\n2,30")
    assert (table.age_definition, table.data.sum()) == (None, 60)


def test_flows_dated_by_their_end(write, tmp_path):
    flows = pd.DataFrame({"year": [2021, 2022, 2023], "persons": [1000, 2000, 3000]})
    file = write(flows.to_csv(index=False))
    array = xr.DataArray(flows["persons"], {"year": flows["year"].values}, "year")
    for section in ({"file": file}, {"data": flows}, {"data": array}):
        for keys in (section | {"dated": "end"}, {"total": section | {"dated": "end"}}):
            scenario = popstep.Scenario(population={"total": 1e6}, immigration=keys, **OTHERS)
            result = popstep.project(scenario, output=tmp_path / "dated.nc")
            for one in (result, popstep.project(popstep.load(tmp_path / "dated.nc"))):
                arrivals = one["immigrants"].sel(year=[2020, 2021, 2022])
                np.testing.assert_allclose(arrivals.sum(set(arrivals.dims) - {"year"}), [1000, 2000, 3000])


def test_a_period_or_a_full_date_needs_no_moving(read):
    assert read("immigration", "year,n\n2020-2021,5\n2021/22,6", dated="end").data["year"][0] == 2020
    text = "Population on 31 December\nyear,age,n\n{0},0,5\n{0},1+,6"
    for year, dated, start in [("2019", None, 2020), ("2019", "start", 2019), ("31.12.2019", "end", 2020)]:
        assert read("population", text.format(year), dated=dated, all_years=True).data["year"] == start


def test_a_range_in_a_scenario_is_stored_and_replaced(write, tmp_path):
    file = write("age,a,b\n0,10,40\n1,20,50\n2+,30,60\n")
    keys = {"file": file, "range": "A1:B"}
    scenario = popstep.Scenario(population=keys, **OTHERS)
    wider = scenario.replace({"population.range": "A1:C", "population.columns": LETTERS})
    popstep.project(wider, output=tmp_path / "wider.nc")
    assert popstep.project(scenario)["total_population"][0] == pytest.approx(60)
    again = popstep.project(popstep.load(tmp_path / "wider.nc"))
    assert again["total_population"][0] == pytest.approx(210)
    with pytest.raises(popstep.InputError, match=r"population\.range"):
        scenario.replace({"population.range": [1, 2]})


def blocks(*pieces):
    return (
        "\n".join(pieces).replace("ROWS", "0-19,1\n20-59,2\n60+,3").replace("MORE", "0-19,4\n20-59,5\n60+,6")
    )


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (blocks("Table 1: Women", "age,n", "ROWS", "", "Table 2: Men", "age,n", "MORE"),
         {"female": "A2:B5", "male": "A8:B11"}),
        (blocks("age,n", ",FEMALES", "ROWS", ",MALES", "MORE"), "A1:B9"),
    ],
)  # fmt: skip
def test_blocks_of_each_sex_get_lines_that_read_both(write, refusal, text, place):
    text = text.replace("20-59,2", "20-59,2,,7")
    assert lines_of(refusal("population", text)) == {"range": place}
    found = popstep.inspect(write(text))
    assert (found.keys["range"], found.total, found.sexes) == (place, 21, ("female", "male"))


def test_a_table_that_goes_on_beside_itself_is_shown_as_one(write):
    rows = [f"{age},{90 - age},{age + 4},{86 - age}" for age in range(4)]
    assert 'range = ["A1:B5", "C1:D5"]' in popstep.inspect(write("\n".join(["age,n,age,n", *rows]))).tables


def test_counts_that_look_like_years_do_not_part_a_table(write):
    rows = [f"{age},men,{3000 - age},3100\n,women,{2062 + age},2292" for age in range(9)]
    assert 'range = "A1:D19"' in popstep.inspect(write("\n".join(["age,sex,2022,2023", *rows]))).tables


def test_the_numbers_outvote_a_title_in_advice_too(refusal):
    rows = [f"{5 * i},{q:.1f}" for i, q in enumerate(np.geomspace(4, 1000, 20))]
    text = "\n".join(["Death rates per 1,000", "age,value", rows[0] + ",,7", *rows[1:]])
    assert lines_of(refusal("mortality", text)) == {"range": "A2:B22", "measure": "qx", "unit": 0.001}


@pytest.mark.parametrize("columns", [{"value": "ASFR"}, {"age": "A", "value": "D"}])
def test_a_column_of_women_gives_the_rates_no_sex(read, columns):
    text = "Age,Women,Births,ASFR\n20-29,1000,80,0.08\n30-39,1000,70,0.07"
    assert read("fertility", text, columns=columns).data.values.tolist() == [0.08, 0.07]


def test_columns_of_counts_are_added_up_by_sex(read, refusal):
    text = ",Citizens,,Others,\nage,f,m,f,m\n" + "".join(f"{age},{age},{10 + age},1,2\n" for age in range(7))
    assert read("population", text, summed=("column",)).data[:, 3].values.tolist() == [4, 15]
    assert "holds counts" in refusal("population", text, summed=("B",), columns={"value": "C"})


@pytest.mark.parametrize(
    ("role", "text", "keys", "cause"),
    [
        ("fertility", "age,f\n15-19,0.01\n20-24,0.1\n25-29,0.1", {"range": "A2:B"}, "header_rows = 0"),
        (
            "population",
            ",,2022,,2023\nage,m,f,m,f\n0,1,2,3,4\n1+,1,2,3,4",
            {"start": 2022},
            "over the middle",
        ),
        (
            "population",
            ",2022,2023\nage,m,f\n0,1,2\n1+,1,2",
            {"columns": LETTERS, "start": 2023},
            "no female",
        ),
        ("mortality", "age,S(x)\n0,100000\n1,99000\n2,98000", {"unit": 1e-5}, 'measure = "lx"'),
    ],
    ids=["no header", "years over the middle", "a named sex is lost", "survivors called S"],
)
def test_a_slip_that_would_lose_values_is_refused(refusal, role, text, keys, cause):
    assert cause in refusal(role, text, **keys)


def test_sections_that_name_the_sexes_are_proposed_as_those(refusal):
    text = blocks("age,n", "Residents: women", "ROWS", "Residents: men", "MORE")
    assert lines_of(refusal("population", text)) == {"columns": {"sex": "section"}}


def test_a_sign_may_stand_apart_and_a_year_be_provisional(read):
    data = read("net_migration", "year;n\n2021;– 248\n2022 (p);+ 12").data
    assert dict(data.to_series()) == {2021: -248, 2022: 12}
