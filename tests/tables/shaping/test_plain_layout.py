import numpy as np
import pytest

PAIR = "age,female,male\n0-4,10,11\n5-9,20,21\n10+,30,31\n"


def test_a_pair_of_columns_and_a_sex_column_give_one_table(read):
    long = "sex,age,value\nmale,10,31\nmale,5,21\nmale,0,11\nfemale,0,10\nfemale,5,20\nfemale,10,30\n"
    data = read("population", PAIR).data
    assert data.identical(read("population", long).data)
    assert data.dims == ("sex", "age")
    assert data.sex.values.tolist() == ["female", "male"]
    assert data.values.tolist() == [[10, 20, 30], [11, 21, 31]]
    assert data.age_width.values.tolist() == [5, 5, np.inf]


@pytest.mark.parametrize(
    ("ages", "widths"),
    [
        ("0 1 5 10", [1, 4, 5, 5]),
        ("20 25 30", [5, 5, 5]),
        ("0 1 2 3+", [1, 1, 1, np.inf]),
        ("0 1-4 5-9", [1, 4, 5]),
        ("0-14 15-64 65+", [15, 50, np.inf]),
        ("0-5 5-10 10-15", [5, 5, 5]),
        ("34", [1]),
    ],
)
def test_widths(read, ages, widths):
    text = "age,value\n" + "".join(f"{age},7.5\n" for age in ages.split())
    assert read("immigration", text).data.age_width.values.tolist() == widths


@pytest.mark.parametrize(
    ("role", "text", "keys", "parts"),
    [
        ("population", PAIR.replace("21", "-21"), {}, ["line 3", "'male'", "negative"]),
        ("population", PAIR.replace("21", ""), {}, ["line 3", "'male'", "empty"]),
        ("population", PAIR.replace("10,11", ","), {}, ["line 2", "'female'", "empty"]),
        ("population", PAIR.replace("30,31", ","), {}, ["line 4", "'female'", "empty"]),
        ("population", PAIR.replace("30,31", "many,few"), {}, ["line 4", "'many'"]),
        ("population", PAIR.replace("21", "n/a"), {}, ["line 3", "missing"]),
        ("population", PAIR.replace("21", "inf"), {}, ["line 3", "finite"]),
        ("population", PAIR.replace("21", "21\0"), {}, ["line 3", "not a finite number"]),
        ("population", PAIR.replace("21", "2_1"), {}, ["line 3", "'2_1'"]),
        ("population", PAIR.replace("21", "2,100"), {}, ["line 3", "column 4", "no header"]),
        ("population", PAIR.replace("5-9,20,21\n", ""), {}, ["age 5-9 is missing"]),
        ("population", PAIR.replace("0-4,10,11\n", ""), {}, ["age 0-4 is missing"]),
        ("population", PAIR.replace("5-9", "3-9"), {}, ["overlap"]),
        ("population", PAIR.replace("10+", "the rest"), {}, ["line 4", "'the rest'"]),
        ("population", "age,value\n0,1\n5,1\n15,1\n20,1\n25,1\n", {}, ["age 10-14 is missing"]),
        ("population", PAIR + "5-9,1,1\n", {}, ["lines 3 and 5", "never summed"]),
        ("population", "sex,age,value\nF,0,1\nF,1,1\nM,0,1\n", {}, ["sex male, age 1 is missing"]),
        ("population", "sex,age,value\n1,0,1\n2,0,1\n", {}, ["'1' is not a sex"]),
        ("population", "age,a,b\n0,1,2\n1,1,2\n", {}, ["several columns", "population.columns.value"]),
        ("population", PAIR, {"select": {"sexx": "F"}}, ["population.select", "Did you mean 'sex'"]),
        ("population", PAIR, {"columns": {"value": "femal"}}, ["Did you mean 'female'"]),
        ("population", PAIR, {"sheet": "A"}, ["population.sheet"]),
        ("population", "age,female\n0,1\n1,1\n", {"sexes": ("female", "male")}, ["no male", "run.sexes"]),
        ("population", "", {}, ["empty"]),
        ("population", "age,female,male\n", {}, ["no table"]),
        ("level", "year,value\n1950,\n1951,1.05\n1952,1.06\n", {}, ["line 2", "empty"]),
        ("mortality", "age,qx\n0,0.1\n1,1.2\n", {}, ["line 3", "above 1"]),
        ("mortality", "age,Sx\n0,1.1\n1,0.2\n", {}, ["line 2", "above 1"]),
        ("mortality", "age,lx\n0,1000\n1,900\n2,950\n", {}, ["line 4", "rises"]),
        ("mortality", "age,lx\n0,4.97\n5,4.9\n", {}, ["lx", "Lx", "mortality.measure"]),
        ("mortality", "age,Lx\n0,100000\n5,99000\n", {}, ["lx", "Lx", "mortality.measure"]),
        ("mortality", "AGE,LX\n0,100000\n5,99000\n", {}, ["lx", "Lx", "mortality.measure"]),
        ("mortality", PAIR, {}, ["mortality.measure"]),
        ("mortality", "age,mx\n0,0.1\n1,0.2\n", {"measure": "qx"}, ["mortality.measure", "mx"]),
        (
            "fertility",
            "age,asfr\n1-4,1\n05-Sep,2\nOct-14,3\n",
            {},
            ["line 3", "date", "fertility.columns.age"],
        ),
        ("moves", "origin,rate\nA,0.1\n", {}, ["destination"]),
    ],
)
def test_refusals_name_the_file_the_place_and_the_cause(refusal, role, text, keys, parts):
    message = refusal(role, text, **keys)
    assert [part for part in ["table.csv", *parts] if part not in message] == []


def test_a_missing_file_names_its_key(refusal, tmp_path):
    message = refusal("fertility", tmp_path / "absent.csv")
    assert "fertility.file" in message and "absent.csv does not exist" in message


COUNTRIES = "country,year,age,asfr\n" + "".join(
    f"{country},{year},{age},0.{n}\n"
    for n, (country, year, age) in enumerate(
        [(c, y, a) for c in ("Peru", "Chad") for y in (2000, 2010) for a in (20, 25)], 1
    )
)


def test_a_left_over_column_is_named_selected_or_made_a_dimension(read, refusal):
    assert "'country' is left over" in refusal("fertility", COUNTRIES)
    assert "Did you mean 'Chad'" in refusal("fertility", COUNTRIES, select={"country": "Chadd"})
    one = read("fertility", COUNTRIES, select={"Country": "chad", "year": 2010}, dimensions=("country",))
    assert one.data.values.tolist() == [[0.7, 0.8]]
    both = read("fertility", COUNTRIES, dimensions=("country", "draw")).data
    assert both.dims == ("country", "year", "age")
    assert both.country.values.tolist() == ["Peru", "Chad"]


def test_a_left_over_column_is_named_even_if_the_start_year_would_hide_it(refusal):
    text = COUNTRIES + "Peru,2020,20,0.1\nPeru,2020,25,0.1\n"
    assert "'country' is left over" in refusal("fertility", text, start=2020)


def test_whole_number_labels_become_numbers(read):
    data = read("level", "draw,year,value\n2,2000,1.5\n1,2000,-1.6\n", dimensions=("draw",)).data
    assert data.draw.values.tolist() == [2, 1]
    assert data.sel(draw=1).item() == -1.6


def test_years_before_the_start_cannot_matter(read):
    data = read("level", "year,value\n1990,oops\n2000,1.5\n2005,1.6\n2010,1.7\n", start=2007).data
    assert data.year.values.tolist() == [2005, 2010]


def test_the_base_population(read, refusal):
    text = "year,age,value\n2000,0,1\n2000,1,2\n2001,0,3\n2001,1,4\n"
    assert read("population", text, start=2001).data.values.tolist() == [3, 4]
    picked = read("population", text, start=2001, select={"year": 2000})
    assert picked.data.values.tolist() == [1, 2]
    assert "2000 is taken as that of 2001" in picked.notes[0]
    assert "2000, 2001" in refusal("population", text, start=2005)


def test_fertility_and_migration_are_zero_at_the_ends_only(read, refusal):
    text = "year,age,value\n2000,20,1\n2000,21,2\n2001,21,3\n2001,22,4\n"
    assert read("net_migration", text).data.values.tolist() == [[1, 2, 0], [0, 3, 4]]
    assert "year 2000, age 22 is missing" in refusal("fertility", text + "2000,23,1\n")


def test_totals_are_set_aside_and_compared(read):
    table = read("population", "age,female,male,total\n0,100,110,210\n1,200,210,410\nTotal,300,400,700\n")
    assert table.data.values.tolist() == [[100, 200], [110, 210]]
    assert [note for note in table.notes if "disagrees" in note and "400 against 320" in note]


def test_a_file_for_each_sex(read, refusal, write):
    files = {
        "male": write("age,mx\n0,0.3\n1,0.4\n", "m.csv"),
        "female": write("age,mx\n0,0.1\n1,0.2\n", "f.csv"),
    }
    table = read("mortality", files)
    assert (table.measure, table.data.values.tolist()) == ("mx", [[0.1, 0.2], [0.3, 0.4]])
    assert read("mortality", files, sexes=("female",)).data.sex.values.tolist() == ["female"]
    write("age,mx\n0,0.3\n1,0.4\n2,0.5\n", "m.csv")
    assert "the files differ in age" in refusal("mortality", files)


def test_columns_and_unit(read):
    text = "band,a,b,c\n0,1.5,2.5,9\n1,3.5,4.5,9\n"
    data = read("population", text, columns={"age": "band", "female": "b", "male": "a"}, unit=1000).data
    assert data.values.tolist() == [[2500, 4500], [1500, 3500]]


def test_regions_and_groups(read):
    rows = [f"{r},{g},{a},1" for r in ("South", "North") for g in ("native", "immigrant") for a in (0, 1)]
    data = read("population", "\n".join(["region,group,age,value", *rows])).data
    assert dict(data.sizes) == {"region": 2, "group": 2, "age": 2}
    assert data.region.values.tolist() == ["South", "North"]


def test_moves_hold_only_the_pairs_present(read):
    data = read("moves", "origin,destination,age,rate\nA,B,0,0.1\nA,B,1,0.2\nC,A,1,0.3\n").data
    assert list(zip(data.origin.values, data.destination.values, strict=True)) == [("A", "B"), ("C", "A")]
    assert data.values.tolist() == [[0.1, 0.2], [0, 0.3]]
    numbered = read("moves", "origin,destination,rate\n1,2,0.03\n2,1,0.01\n").data
    assert (numbered.origin.values.tolist(), numbered.values.tolist()) == (["1", "2"], [0.03, 0.01])


def test_migration_totals_have_no_ages(read):
    data = read("net_migration", "year,value\n2000,2000\n2001,-2010\n2002,2020\n").data
    assert (data.dims, data.values.tolist()) == (("year",), [2000, -2010, 2020])


def test_line_numbers_count_blank_lines_and_cells_that_span_lines(refusal):
    rows = [f"{year},1.5," for year in range(1800, 2100)]
    rows[3] += '"a remark\nin two lines"\n'
    assert "line 304," in refusal("level", "\n".join(["year,value,remark", *rows, "2100,?,"]))
