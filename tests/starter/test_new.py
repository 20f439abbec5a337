"""`new`, for a country and from an example."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.tables import Request, read_table


def test_the_tables_are_plain(wpp):
    path = popstep.new("Italy", wpp=wpp)
    assert path.as_posix() == "italy/scenario.toml"
    assert (path.parent / "population.csv").read_text().startswith("year,age,female,male\n2024,0,2500,2500\n")
    assert "2025,20,0.125\n" in (path.parent / "fertility.csv").read_text()


def test_a_folder_that_holds_anything_is_left_alone(wpp, tmp_path):
    (tmp_path / "italy").mkdir()
    (tmp_path / "italy/notes.txt").write_text("mine")
    with pytest.raises(popstep.InputError, match="already exists"):
        popstep.new("Italy", wpp=wpp)
    assert [path.name for path in (tmp_path / "italy").iterdir()] == ["notes.txt"]


def test_a_folder_without_the_files(wpp):
    (wpp / "mxM.txt").unlink()
    with pytest.raises(popstep.InputError, match=r"lacks mxM\.txt"):
        popstep.new("Italy", wpp=wpp)


@pytest.mark.parametrize("keys", [{}, {"country": "Italy", "all_countries": True}])
def test_one_source_is_needed(keys):
    with pytest.raises(popstep.InputError, match="exactly one"):
        popstep.new(**keys)


def test_all_countries_equal_each_alone(wpp, monkeypatch):
    alone = popstep.project(popstep.load(popstep.new("Italy", wpp=wpp)))
    monkeypatch.setattr("popstep.starter.csv_text._SPREADSHEET_ROWS", 100)
    path = popstep.new(wpp=wpp, all_countries=True)
    assert (path.parent / "mortality.csv").read_text().startswith("country,sex,age,2024,2025\n")
    together = popstep.project(popstep.load(path))
    assert together.country.values.tolist() == ["China, Hong Kong SAR", "Côte d'Ivoire", "Italy"]
    np.testing.assert_allclose(
        together.total_population.sel(country="Italy"), alone.total_population, rtol=1e-12
    )


def test_a_copied_example_runs_like_the_original():
    path = popstep.new(example="germany-2000")
    copy, original = (
        popstep.project(popstep.load(name, {"run.until": 2010})) for name in (path, "germany-2000")
    )
    assert path.as_posix() == "germany-2000/scenario.toml" and copy.population.equals(original.population)
    with pytest.raises(popstep.InputError, match="Did you mean 'germany-2000'"):
        popstep.new(example="germany")


def test_a_copy_takes_the_tables_that_its_example_borrows(tmp_path, monkeypatch):
    files = {
        "a/t.csv": "own",
        "b/t.csv": "borrowed",
        "a/scenario.toml": 'one = "t.csv"\ntwo = "../b/t.csv"\n',
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("popstep.starter.new.example_files", lambda: {"a": tmp_path / "a/scenario.toml"})
    path = popstep.new(example="a", output="far/away")
    named = tomllib.loads(path.read_text()).values()
    assert [(path.parent / name).read_text() for name in named] == ["own", "borrowed"]


def test_the_commands(wpp):
    made = CliRunner().invoke(app, ["new", "it", "--wpp", str(wpp), "-o", "my folder"])
    assert made.exit_code == 0 and "popstep run 'my folder/scenario.toml'" in made.stdout
    shown = CliRunner().invoke(app, ["inspect", "my folder/population.csv"])
    assert "505,000" in shown.stdout and '[population]\nfile = "my folder/population.csv"' in shown.stdout
    figures = json.loads(CliRunner().invoke(app, ["inspect", str(wpp / "popF.txt"), "--json"]).stdout)
    assert (figures["layout"], figures["unit"], figures["years"]) == ("wpp2024", 1000, [2023, 2024])


def test_the_gambia_meets_the_uns_figure(reference):
    result = popstep.project(popstep.load(popstep.new("Gambia", wpp=reference / "data/wpp2024-gambia")))
    assert result.total_population.sel(year=2101) == pytest.approx(5_703_372, rel=5e-4)


def test_italy_from_wpp2019(reference):
    folder = reference / "data/wpp2019"
    scenario = popstep.load(popstep.new("Italy", wpp=folder))
    assert [note for note in scenario.notes if "Rogers-Castro" in note]
    files = {"female": folder / "popFprojMed.txt", "male": folder / "popMprojMed.txt"}
    published = read_table(Request("population", "population", files, {"name": "Italy", "year": 2050})).data
    # The UN's own ages of migrants are not in these files.
    assert popstep.project(scenario).total_population.sel(year=2050) == pytest.approx(
        published.sum().item(), rel=0.01
    )
