"""A scenario from a user's own files."""

import tomllib
from datetime import date

import numpy as np
import pytest
import xarray as xr

import popstep

AGES = range(0, 90, 5)


def people(years):
    rows = [f"{year},{age},{1000 * year - age},{900 * year - age}\n" for year in years for age in AGES]
    return "year,age,female,male\n" + "".join(rows)


def deaths(years, level=1e-4):
    return "year,age,mx\n" + "".join(f"{y},{age},{level * 1.09**age:.6f}\n" for y in years for age in AGES)


def births(years, rate=0.06):
    return "year,age,asfr\n" + "".join(f"{y},{age},{rate}\n" for y in years for age in range(15, 45, 5))


@pytest.fixture
def files(write):
    return {
        "population": write(people([2010, 2015, 2020]), "people.csv"),
        "mortality": write(deaths([2010, 2015, 2020]), "deaths.csv"),
        "fertility": write(births([2005, 2016]), "births.csv"),
    }


def written(**keys):
    told = []
    path = popstep.new(progress=told.append, **keys)
    return tomllib.loads(path.read_text(encoding="utf-8")), popstep.load(path), "\n".join(told)


def test_the_start_is_the_last_year_that_the_files_share(files, tmp_path, monkeypatch):
    keys, _, told = written(**files)
    assert keys["run"]["start"] == 2015 and keys["fertility"] == {"file": "../births.csv"}
    assert "goes on to 2020" in told and "TFR 1.8 " in told and "closed" in told and "both sexes" in told
    monkeypatch.chdir(tmp_path.parent)
    result = popstep.project(popstep.load(tmp_path / "my-scenario", {"run.until": 2020}))
    assert result.total_population[0] == 1900 * 2015 * len(AGES) - 2 * sum(AGES)


def test_a_projection_starts_in_the_past(files, write):
    files["population"] = write(people([2020, date.today().year + 30]))
    files["mortality"], files["fertility"] = (
        write(deaths([2020, 2200]), "m"),
        write(births([2020, 2200]), "f"),
    )
    assert written(**files)[0]["run"]["start"] == 2020


def test_files_that_share_no_year_say_which_stands_in(files, write):
    keys, _, told = written(**files | {"mortality": write(deaths([2022, 2023]))})
    assert keys["run"]["start"] == 2020 and keys["mortality"]["select"] == {"year": 2022}
    assert "mortality: the table of 2022 serves for 2020" in told and "2016 serves for 2020" in told


def test_an_incomplete_year_is_passed_over(files, write):
    keys, _, told = written(
        **files | {"population": write(people([2010, 2015]).replace("2015,40,", "2014,40,"))}
    )
    assert keys["run"]["start"] == 2010 and "do not serve a start in 2015" in told


def test_a_population_without_a_year(write):
    table = "age,female,male\n" + "".join(f"{age},{9000 - age},{8000 - age}\n" for age in AGES)
    levels = {"mortality.e0": 80, "fertility.tfr": 1.5}
    with pytest.raises(popstep.InputError, match=r"--set run\.start=YEAR"):
        popstep.new(population=write(table), changes=levels)
    keys, _, told = written(population=write(table, "Ruritania-2019.csv"), changes=levels)
    assert keys["run"]["start"] == 2019 and "its file's name" in told


def test_a_file_for_each_sex(files, write, command):
    women, men = write(deaths([2015]), "women.csv"), write(deaths([2015], 2e-4), "men.csv")
    keys, _, _ = written(**files | {"mortality": [men, women]})
    assert keys["mortality"]["file"] == {"female": "../women.csv", "male": "../men.csv"}
    for wrong, cause in (
        (women, "Add the male file"),
        ([women, women], "not known to be one for each sex"),
        ({"female": men, "male": women}, "given for the sex 'female', but it holds 'male'"),
        ([women, men, men], "one for each"),
    ):
        with pytest.raises(popstep.InputError, match=cause):
            popstep.new(output="no", **files | {"mortality": wrong})
    assert written(output="w", **files | {"mortality": women}, changes={"run.sexes": ["female"]})

    women.rename("a.csv"), men.rename("b.csv")
    common = ["new", "-o", "cli", "--population", "people.csv", "--set", "fertility.tfr=2", "--mortality"]
    assert "female=FILE" in command(*common, "a.csv", "--mortality", "b.csv")[2]
    assert "female=FILE" in command(*common, "male=a.csv", "--mortality", "b.csv")[2]
    status, said, _ = command(*common, "male=b.csv", "--mortality", "female=a.csv")
    assert status == 0 and "popstep run cli/scenario.toml" in said
    first = popstep.project(popstep.load("cli", {"run.until": 2030})).population.sum("group").isel(year=-1)
    assert first.sel(sex="male", age=80) < 0.5 * first.sel(sex="female", age=80)


def test_a_place_is_never_guessed(files, write):
    rates = {"AUT": 0.05, "NOR": 0.07}
    rows = [f"{code},{line}\n" for code in rates for line in births([2015], rates[code]).split()[1:]]
    files["fertility"] = write("land,year,age,asfr\n" + "".join(rows))
    with pytest.raises(popstep.InputError, match=r'"AUT", "NOR".*--set fertility\.select\.land='):
        popstep.new(**files)
    with pytest.raises(popstep.InputError, match="does not seem to hold Italy"):
        popstep.new("Italy", **files)
    keys, scenario, told = written(country="Norway", **files)
    assert (
        keys["fertility"]["select"] == {"land": "NOR"} and scenario.title == "Norway" and "TFR 2.1 " in told
    )
    assert "TFR 1.5 " in written(**files, changes={"fertility.select.land": "AUT"})[2]


def test_a_place_that_ends_before_its_file(files, write):
    rows = [f"ITA,{line}\n" for line in births([2009, 2010]).split()[1:]]
    rows += [f"NOR,{line}\n" for line in births(range(2009, 2021)).split()[1:]]
    files["fertility"] = write("land,year,age,asfr\n" + "".join(rows))
    keys, _, told = written(country="Italy", **files)
    assert keys["run"]["start"] == 2010 and "do not serve" not in told
    assert (
        "2010 serves for 2020" in written(country="IT", output="b", **files, changes={"run.start": 2020})[2]
    )


def test_a_guess_is_marked_and_an_implausible_table_refused(files, write, tmp_path):
    keys, _, told = written(**files | {"fertility": write(births([2015], 60))})
    assert keys["fertility"]["unit"] == 0.001 and "fertility: CHECK: unit is a guess" in told
    assert "0.001  # unit is a guess" in (tmp_path / "my-scenario/scenario.toml").read_text()
    files["fertility"] = write(births([2015], 1e-4))
    with pytest.raises(popstep.InputError, match=r"table\.csv: A TFR of 0\.003 is implausible"):
        popstep.new(output="no", **files)
    assert not (tmp_path / "no").exists()
    assert written(output="unit", **files, changes={"fertility.unit": 500})[0]["fertility"]["unit"] == 500
    assert written(output="level", **files, changes={"fertility.tfr": 2})[0]["fertility"]["tfr"] == 2


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fertility": None}, "also needs `--fertility FILE`"),
        ({"fertility": "nowhere.csv"}, "nowhere.csv"),
        ({"changes": {"fertility.tfrr": 2}}, "Did you mean 'tfr'"),
        ({"changes": {"run.start": 1999}}, "1999"),
        ({"changes": {"run.start": "soon"}}, "run.start"),
        ({"changes": {"fertility": 2}}, "table of keys"),
        ({"changes": {"fertility.tfr": xr.DataArray([1.0, 2.0], {"case": ["a", "b"]})}}, "cannot hold"),
        ({"country": "men.csv"}, "repeat it for the other sex"),
        ({"all_countries": True}, "exactly one"),
        ({"wpp": "."}, "no use"),
    ],
)
def test_nothing_is_written_unless_it_loads(files, tmp_path, keys, cause):
    with pytest.raises(popstep.InputError, match=cause):
        popstep.new(output="no", **files | keys)
    assert not (tmp_path / "no").exists()


def test_other_keys_and_odd_names_survive(files, write):
    level = write("year,tfr\n2015,1.1\n", "tfr #1 é.csv")
    changes = {
        "title": 'A "b"\n[c]',
        "fertility.tfr.file": level.name,
        "sweep.net_migration.total": np.array([1e5, 2e5]),
    }
    keys, scenario, _ = written(output="far/away", **files, changes=changes | {"net_migration.total": 1e5})
    assert scenario.title == changes["title"] and keys["fertility"]["tfr"] == {"file": f"../../{level.name}"}


def test_real_downloads(reference):
    data = reference / "data"
    _, scenario, told = written(
        population=data / "destatis/12411-0006.csv",
        mortality=data / "destatis/Sterbetafel2022-2024.csv",
        fertility=data / "hfd/DEUTNPasfrRR.txt",
    )
    assert popstep.project(scenario).total_population.sel(year=2020) == 83_166_711 and "female 83.19" in told
    census = {"population": "nc-est2024-agesex-res.csv", "fertility": "np2023_a1.csv"}
    files = {name: data / "offices" / file for name, file in census.items()}
    _, scenario, _ = written(output="us", **files, changes={"mortality.e0": 79})
    assert popstep.project(scenario).total_population.sel(year=2024) == 340_110_988
