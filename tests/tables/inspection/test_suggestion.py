import re
import tomllib
from pathlib import Path

import pytest

from popstep.tables import Request, inspect_file, read_table


def read_as_told(found):
    """The table that the TOML lines of an inspection describe."""
    ((section, keys),) = tomllib.loads(found.toml).items()
    if "file" not in keys:
        (keys,) = keys.values()
    file = keys.pop("file")
    file = {sex: Path(path) for sex, path in file.items()} if isinstance(file, dict) else Path(file)
    return read_table(Request(found.role, section, file, **keys))


def test_choices_are_made_and_marked(write):
    rows = [
        f'"Côte d\'Or";{year};{age};{kind};1,500' for year in (2019, 2020) for age in (0, 1) for kind in "ab"
    ]
    found = inspect_file(write("\n".join(["place;year;age;kind of stay;value", *rows]), "population.csv"))
    assert (found.role, found.years, found.ages) == ("population", (2019, 2020), ("0", "1+"))
    assert found.columns == {"kind of stay": ("a", "b")}
    assert 'select = { "kind of stay" = "a", year = 2020 }  # one choice of several' in found.toml
    assert 'decimal = "."  # a guess' in found.toml
    assert found.total == read_as_told(found).data.sum() == 3000
    assert "general table" in str(found) and str(found).endswith(found.toml)


@pytest.mark.parametrize(
    ("text", "role", "measure"),
    [
        ("age,value\n15-19,0.01\n20-44,0.05\n45-49,0.001\n", "fertility", "births per woman and year"),
        ("age,value\n0,0.004\n1,0.0002\n2,0.3\n", "mortality", "mx"),
        ("age,lx\n0,497000\n5,496000\n", "mortality", "Lx"),
        ("age,value\n0,-40\n1,25\n", "net_migration", "persons a year"),
        ("year,value\n2000,1.05\n2001,1.06\n", "level", "fertility.sex_ratio_at_birth"),
        ("origin,destination,rate\nA,B,0.1\n", "moves", "yearly hazards"),
    ],
)
def test_what_a_table_holds(write, text, role, measure):
    found = inspect_file(write(text))
    assert (found.role, found.measure) == (role, measure)
    assert read_as_told(found).data.size == text.count("\n") - 1


def test_every_download_gets_lines_that_work(reference):
    lists = ("OFFICIAL_URLS.txt", "UNlocations.txt")
    files = [path for path in sorted((reference / "data").glob("*/*")) if path.name not in lists]
    # One file of each layout in a folder: the others differ in their numbers.
    layouts = {
        (path.parent.name, re.sub(r"^[A-Z]+\.|proj.*|M(?=\.)|F(?=\.)", "", path.name)): path for path in files
    }
    files = [path for path in layouts.values() if path.parent.name not in ("offices", "series")]
    files = [path for path in files if "Deaths" not in path.name and path.stat().st_size < 1e6]
    assert len(files) > 25
    for path in files:
        found = inspect_file(path)
        table = read_as_told(found)
        assert table.unit == found.unit and table.data.notnull().any(), path
        assert (found.layout == "general table") == (
            path.parent.name in ("destatis", "ons", "populationpyramid", "nta", "un_migrant_stock")
        )
