"""Invented files, one for each habit of offices that is easily misread, each with its right value."""

import tomllib
from pathlib import Path

import pytest

import popstep
from popstep.tables import Request, figures, inspect_file, read_table

FILES = Path(__file__).with_name("awkward")
E0 = {"female": 77.65, "male": 72.88}
SEXES = {"age": "A", "female": "B", "male": "C"}

# The role, the right figure, the keys that a refusal must offer, and those that state the layout.
CASES = {
    "thousands-rates.csv": ("fertility", 1.62, {"decimal"}, {"range": "A1:B", "decimal": "."}),
    "unused-column-flips-decimal.csv": (
        "population", 233_010, {"decimal"},
        {"range": "A1:D19", "columns": {"age": "A", "male": "C", "female": "D"}, "decimal": "."},
    ),
    "title-says-rates-but-qx.csv": (
        "mortality", E0, set(), {"range": "A3:C114", "columns": SEXES, "measure": "qx", "unit": 0.001}
    ),
    "advice-under-age-immigrants.csv": (
        "immigration", 20_920, {"labels"},
        {"range": "B1:E", "columns": {"sex": "B", "age": "C", "year": "D", "value": "E"},
         "labels": {"age": {"Y_UN14": "0-14"}}},
    ),
    # Rates that rise by 9.9% a year to age 79, and went on so, would give 77.90.
    "deaths-population-rate-tail-missing.csv": (
        "mortality", {"female": 78.06}, None,
        {"range": "A1:E", "columns": {"age": "A", "sex": "B", "value": "E"}, "unit": 1e-5},
    ),
    "age-minus-one.csv": (
        "immigration", 15_128, set(),
        {"range": "A1:D", "columns": {"year": "A", "age": "B", "sex": "C", "value": "D"}},
    ),
    "second-sex-header.xlsx": (
        "mortality", E0, set(),
        {"range": "A3:G107", "header_rows": 4, "columns": {"age": "A", "male": "B", "female": "E"}},
    ),
    "code-row-above-header.csv": (
        "population", 21_987, {"range"},
        {"range": "A7:E25", "columns": {"age": "A", "male": "D", "female": "E"}}
    ),
    "year-blocks-repeat-header.xlsx": (
        "population", 20_817, {"range", "header_rows"},
        {"range": "A6:J23", "header_rows": 0, "columns": {"age": "A", "male": "D", "female": "H"}},
    ),
    "side-calculation.ods": ("population", 22_941, {"range"}, {"range": "A1:E", "columns": SEXES}),
    "lx-one-age-absent.csv": ("mortality", E0, set(), {"range": "A1:C", "columns": SEXES}),
    "projection-with-subtotals.csv": (
        "population", 23_997_600, {"select", "labels"}, {"range": ["E1:DB1", "E2:DB2"]}
    ),
    "ods-covered.ods": ("population", 128_100, set(), {"range": "A2:C"}),
    "ods-hidden-sheet.ods": ("population", 128_100, set(), {"range": "A1:C"}),
    "formatted-empty.xlsx": ("population", 39_690, set(), {"range": "A1:C"}),
    "population.dta": ("population", 22_941, set(), None),
    "population.rda": ("population", 22_941, set(), None),
    "px-dotted-keyword.px": ("population", 128_100, set(), None),
    "px-first-keyword.px": ("population", 128_100, set(), None),
    "js-collection.json": ("population", 128_100, set(), None),
    "js-multiplier.json": ("population", 128_100_000, set(), None),
    "js-null-nil.json": ("population", 127_100, set(), None),
}  # fmt: skip


def table(name, role, **keys):
    start = 2031 if name.startswith("year-blocks") else None
    return read_table(Request(role, role, FILES / name, start=start).with_keys(keys))


def advice(name, role, **keys):
    """The lines with which a refusal ends, or none if the file reads."""
    try:
        table(name, role, **keys)
    except popstep.InputError as refusal:
        return tomllib.loads(str(refusal).partition(f"in [{role}]:")[2])
    return {}


def assert_figure(found, role, right):
    data = figures.one_table(found, 0)
    if role == "mortality":
        assert figures.e0(data, found.measure) == pytest.approx(right, abs=0.005)
    else:
        assert (figures.tfr(data) if role == "fertility" else data.sum()) == pytest.approx(right, abs=0.005)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name][2] is not None])
def test_it_reads_with_no_keys_or_with_the_printed_lines(name):
    role, right, offered, _ = CASES[name]
    keys = advice(name, role)
    assert set(keys) == offered
    assert_figure(table(name, role, **keys), role, right)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name][3]])
def test_it_reads_as_stated(name):
    role, right, _, keys = CASES[name]
    assert_figure(table(name, role, **keys), role, right)


@pytest.mark.parametrize("name", CASES)
def test_inspect_gives_lines_that_read_it(name):
    role, right, _, _ = CASES[name]
    found = popstep.inspect(FILES / name)
    assert (found.role, found.problems) == (role, ())
    keys = {key: value for key, value in found.keys.items() if key != "file"}
    assert_figure(table(name, role, **keys), role, right)


def test_an_unknown_age_takes_the_gap_that_it_fills():
    name = "advice-under-age-immigrants.csv"
    children = table(name, "immigration", **advice(name, "immigration")).data.isel(age=0)
    assert (children["age"], children["age_width"], children.sum()) == (0, 15, 6030)
    assert advice("advice-first-year-deaths.csv", "series") == {"labels": {"age": {"During 1st year": "0"}}}
    columns = {"year": "A", "age": "B", "male": "C", "female": "D"}
    keys = {"range": "A2:D", "columns": columns, "labels": {"age": {"During 1st year": "0"}}}
    assert table("advice-first-year-deaths.csv", "series", **keys).data[0, :, 0].values.tolist() == [4, 5]


@pytest.mark.parametrize("keys", [{}, {"measure": "qx"}, {"range": "A2:C103", "measure": "qx", "unit": 1e-5}])
def test_a_row_of_life_expectancy_is_no_age(keys):
    run = {"start": 2030, "until": 2031, "sexes": ["female"]}
    mortality = {"file": FILES / "deces.csv", **keys}
    scenario = popstep.Scenario(
        run=run, population={"total": 1e5}, fertility={"tfr": 1.5}, mortality=mortality
    )
    assert popstep.rates(popstep.project(scenario))["e0"].values.flat[0] == pytest.approx(78.2, abs=0.05)


def test_age_minus_one_is_those_born_in_the_year():
    found = table("age-minus-one.csv", "immigration")
    assert found.age_definition == "at_start"
    assert found.data.sel(year=2031, sex="female", age=[-1, 0]).values.tolist() == [37, 90]


@pytest.mark.parametrize("keys", [{}, {"range": "A1:C", "columns": {"age": "A", "sex": "B", "value": "C"}}])
def test_a_last_header_persons_leaves_the_sexes_their_column(keys):
    found = table("sex-codes.csv", "population", labels={"sex": {"K": "female", "N": "male"}}, **keys)
    assert found.data.sum("age").values.tolist() == [97_814, 95_911]


def test_a_column_that_is_not_named_has_no_say_in_the_decimal_mark():
    columns = {"age": "age", "male": "male", "female": "female"}
    assert advice("unused-column-flips-decimal.csv", "population", columns=columns) == {"decimal": "."}


def test_a_total_population_among_indicators():
    proposed = inspect_file(FILES / "indicators-without-ages.csv").keys
    others = {"run": {"start": 2020, "until": 2020}, "mortality": {"e0": 80}, "fertility": {"tfr": 1.5}}
    stated = {"file": proposed["file"], "range": ["A1:D1", "A6:D7"], "columns": {"value": "D", "sum": ["B"]}}
    for keys in (proposed, stated):
        result = popstep.project(popstep.Scenario(population={"total": keys}, **others))
        assert result["total_population"].sum() == pytest.approx(1_005_000)


def test_blocks_under_their_years_are_stacked():
    name = "year-blocks-repeat-header.xlsx"
    keys = advice(name, "population")
    assert keys["range"] == ["A3:J23", "A26:J46", "A49:J69"]
    totals = table(name, "population", all_years=True, **keys).data.sum(["sex", "age"])
    assert dict(totals.to_series()) == {2031: 20_817, 2032: 20_835, 2033: 20_853}


@pytest.mark.parametrize(
    "name", ["px-refperiod-31.12.px", "px-refperiod-contvariable.px", "js-refperiod.json"]
)
def test_a_count_at_the_end_of_a_year_is_the_next_years(name):
    assert inspect_file(FILES / name).years == (2024,)


@pytest.mark.parametrize(
    ("name", "label"),
    [("px-codepage-1250.px", {"spol": "Ženske"}), ("px-codepage-1251.px", {"пол": "Жени"})],
)
def test_a_code_page_is_obeyed(name, label):
    assert table(name, "population", select=label).data.sum() == 65_100
    assert table("px-codepage-1252.px", "population").data["region"].values.tolist() == ["Šiauliai"]


@pytest.mark.parametrize(
    ("name", "role", "cause"),
    [
        ("js-null-fertility.json", "fertility", r"value 1: '\.\.' marks a missing value .*age 15-19"),
        ("js-null-old.json", "population", r"'\.\.' marks a missing value \(sex female, age 85-89"),
        ("ods-repeats.ods", "population", "more than 249,200 cells"),
    ],
)
def test_what_is_refused(name, role, cause):
    with pytest.raises(popstep.InputError, match=cause):
        table(name, role)


@pytest.mark.parametrize("missing_from", [80, 91])
def test_death_rates_go_on_rising_where_they_are_missing(read, missing_from):
    def e0(known):
        rows = [f"{age},{3e-5 * 1.1**age:.6f}" if age < known else f"{age},n/a" for age in range(111)]
        return figures.e0(read("mortality", "\n".join(["age,mx", *rows])).data, "mx")["both"]

    assert e0(missing_from) == pytest.approx(e0(111), abs=0.25 if missing_from == 80 else 0.05)
