"""Files that were once refused or misread, and the figure that each holds."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.tables import inspect_file

FILES = Path(__file__).parent / "files"
INVENTED = {
    "sex-phrase-header.csv": ("mortality", "female 80.18, male 73.58"),
    "both-sexes.csv": ("population", "10,260"),
    "thousands-unstated.csv": ("population", "10,262.5 in 2021"),
    "arrivals.csv": ("immigration", "109 (57 female) in 2015"),
    "commutation-Mx.csv": ("mortality", "female 80.18"),
    "mortality-measure-in-rows.csv": ("mortality", "female 80.09"),
    "per-100.csv": ("fertility", "1.85 in 2014"),
    "cohort-column.csv": ("fertility", "1.85 in 2014; 1.48 in 1994"),
    "birth-year.csv": ("population", "84,968 (43,244 female)"),
    "first-year.csv": ("population", "412 (202 female) in 2022"),
    "minus-12.csv": ("fertility", "1.5111"),
    "age-in-header.csv": ("fertility", "1.5 in 2024"),
    "series-header.csv": ("population", "8,400 (4,247 female) in 2024"),
    "stacked-stub.csv": ("population", "5,250 in 2025"),
    "damaged-encoding.csv": ("population", "8,400 (4,247 female) in 2022"),
} | dict.fromkeys(
    [
        "open-ended.csv",
        "unknown-age.csv",
        "data-not-available.csv",
        "prefixed-age.csv",
        "sex-codes.csv",
        "sex-with-unit.csv",
        "compound-header.csv",
        "danish-codes.csv",
        "pc-axis.px",
    ],
    ("population", "10,260 (5,250 female)"),
)
DOWNLOADED = {
    "nc-est2024-agesex-res.csv": "340,110,988 (171,773,106 female) in 2024",
    "np2017_d5.csv": "279,282,932",
    "np2023_a1.csv": "1.6356 in 2023",
    "1710000501-eng.csv": "41,651,653 in 2025",
    "3101059.xlsx": "27,194,369",
    "demo_pjan_1_Data.csv": "444,802,830",
    "pop-totale-france.xlsx": "66,990,826 (34,534,967 female)",
    "irsocsd2014_G10.xlsx": "1.981 in 2014",
    "TF00-02_D.xls": "82.99",  # the file's 82.49 counts whole years only
    "example.px": "95,258",
}


@pytest.mark.parametrize("name", INVENTED)
def test_invented_files(name):
    path = FILES / name
    found, (role, figure) = popstep.inspect(path), INVENTED[name]
    assert (found.role, found.problems) == (role, ())
    assert found.figure.startswith(figure)


@pytest.mark.parametrize("name", DOWNLOADED)
def test_downloads(reference, name):
    found = inspect_file(reference / "data" / "offices" / name)
    assert DOWNLOADED[name] in found.figure and not found.problems


def test_given_keys_stand_and_choices_are_listed():
    found = inspect_file(
        FILES / "thousands-unstated.csv", role="population", keys={"select": {"1": "Borva"}, "unit": 1}
    )
    assert found.total == pytest.approx(30.7825)
    assert found.choices == {"select.year": ("2020",)}


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Live births\nage of mother,2022\n15-24,9000\n25-34,17000\n35-44,3000\n", "implausible"),
        ("Oed;Dynion;Merched\n0-19;50;48\n20-39;55;54\n40+;60;70\n", "may be the sexes"),
        ("Age,Male,Female\n0,-5,5\n1,-6,7\n2,-4,4\n3,-2,3\n", "pyramid"),
        ("age,population\n0+,50\n", "do not run"),
    ],
)
def test_the_command_exits_with_1_and_says_why(write, text, problem):
    done = CliRunner().invoke(app, ["inspect", str(write(text))])
    assert done.exit_code == 1 and problem in done.output


def test_the_command_draws_a_pyramid():
    done = CliRunner().invoke(app, ["inspect", str(FILES / "pc-axis.px")])
    assert done.exit_code == 0
    assert f"1,480 {'#' * 22}  20-39  {'#' * 22} 1,500" in done.output


@pytest.mark.parametrize(("role", "total"), [("immigration", 30), ("emigration", 12), ("net_migration", 18)])
def test_each_flow_gets_its_own_column(write, role, total):
    text = "Alter;Zuzüge aus dem Ausland;Fortzüge ins Ausland;Wanderungssaldo\n0-19;10;4;6\n20+;20;8;12\n"
    assert inspect_file(write(text), role=role).total == total


@pytest.mark.parametrize("header", ["GROUP", "CD_AGE", "mother_age"])
def test_other_names_for_a_column_of_ages(write, header):
    assert inspect_file(write(f"{header},persons\n0-19,5\n20-59,6\n60+,7\n")).ages == ("0-19", "20-59", "60+")


def test_a_sheet_for_each_sex_beats_one_for_both(write):
    sheets = {
        name: [["age", "count"], [0, n], [1, n]] for name, n in (("Persons", 5), ("Men", 2), ("Women", 3))
    }
    found = inspect_file(write(sheets, "population.xlsx"))
    assert (found.keys["sheet"], found.figure) == ({"female": "Women", "male": "Men"}, "10 (6 female)")
