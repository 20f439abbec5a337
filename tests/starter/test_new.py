"""`new` and `inspect`. Downloads come from a server on loopback, which can cut off or corrupt a file."""

import hashlib
import json
import socket
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.starter import download as template_download
from popstep.starter import new as template
from popstep.starter import wpp as template_wpp
from popstep.starter.countries import find_country
from popstep.tables import Request, read_table

PLACES = {900: "World", 380: "Italy", 384: "Côte d'Ivoire", 344: "China, Hong Kong SAR"}


def made_up_files():
    def table(years, ages, value):
        header = ["country_code", "country", *(["age"] if ages else []), *years]
        rows = [
            [code, name, *([age] if ages else []), *(value(age, year) for year in years)]
            for code, name in PLACES.items()
            for age in ages or [None]
        ]
        return "".join("\t".join(map(str, row)) + "\n" for row in [header, *rows]).encode()

    years, ages = [2023, 2024, 2025], range(101)
    files = {
        "tfr.txt": table([2022, 2023], None, lambda age, year: 1.25),
        "tfrprojMed.txt": table(years[1:], None, lambda age, year: year - 2022.5),
        "sexRatio.txt": table(years, None, lambda age, year: 1.06),
        "percentASFR.txt": table(years, range(20, 40), lambda age, year: 5),
    }
    for sex in "FM":
        files[f"pop{sex}.txt"] = table([2022, 2023], ages, lambda age, year: year - 2020.5)
        files[f"mx{sex}.txt"] = table(years, ages, lambda age, year: round(1e-4 * 1.09**age, 8))
        files[f"migration{sex}proj.txt"] = table(years, ages, lambda age, year: 0.012)
    return files


FILES = made_up_files()


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """A cache of its own, and a loopback port that refuses every connection."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("POPSTEP_WPP_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("POPSTEP_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.chdir(tmp_path)
        yield


@pytest.fixture
def server(monkeypatch, offline):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.lstrip("/")
            host.asked.append(name)
            fault, content = host.faults.get(name), FILES[name]
            self.send_response(404 if fault == "refused" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(
                {"cut off": content[:100], "corrupt": content.replace(b"1", b"2")}.get(fault, content)
            )

        def log_message(self, *_):
            pass

    host = HTTPServer(("127.0.0.1", 0), Handler)
    host.asked, host.faults = [], {}
    hashes = {
        name: hashlib.sha1(b"blob %d\0%s" % (len(data), data)).hexdigest() for name, data in FILES.items()
    }
    assert set(hashes) == set(template_download.BLOB_HASHES)
    monkeypatch.setattr(template_download, "BLOB_HASHES", hashes)
    monkeypatch.setenv("POPSTEP_WPP_URL", f"http://127.0.0.1:{host.server_port}/")
    threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
    yield host
    host.shutdown()
    host.server_close()


@pytest.fixture
def wpp(tmp_path):
    (tmp_path / "wpp").mkdir()
    for name, content in FILES.items():
        (tmp_path / "wpp" / name).write_bytes(content)
    return tmp_path / "wpp"


def test_the_hash_is_gits(write):
    assert template_download.blob_hash(write(b"")) == "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"


def test_a_country_is_downloaded_once(server, tmp_path):
    told = []
    path = popstep.new("Italy", progress=told.append)
    assert path.as_posix() == "italy/scenario.toml" and sorted(server.asked) == sorted(FILES)
    assert "net one, and starts empty" in told[-1] and "net one, and starts empty" in path.read_text()
    assert (path.parent / "population.csv").read_text().startswith("year,age,female,male\n2024,0,2500,2500\n")
    assert "2025,20,0.125\n" in (path.parent / "fertility.csv").read_text()
    assert popstep.new("CIV").parent.name == "cote-d-ivoire" and len(server.asked) == len(FILES)
    (tmp_path / "cache/wpp2024/mxF.txt").write_text("spoilt")
    popstep.new(380, "again")
    assert server.asked[len(FILES) :] == ["mxF.txt"]


@pytest.mark.parametrize("fault", ["cut off", "corrupt", "refused"])
def test_a_failed_download_leaves_nothing_behind(server, tmp_path, fault):
    server.faults["mxM.txt"] = fault
    with pytest.raises(popstep.InputError, match=f"mxM.txt could not be downloaded .*{fault}"):
        popstep.new("Italy")
    kept = {path.name for path in (tmp_path / "cache/wpp2024").iterdir()}
    assert kept < set(FILES) - {"mxM.txt"} and not (tmp_path / "italy").exists()
    server.faults.clear()
    assert popstep.new("Italy").is_file() and server.asked.count("mxF.txt") == 1


def test_offline_says_which_files_to_put_where(tmp_path):
    with pytest.raises(popstep.InputError, match="could not be reached") as caught:
        popstep.new("Italy")
    assert [part for part in (*FILES, str(tmp_path / "cache/wpp2024")) if part not in str(caught.value)] == []


def test_a_near_miss_costs_one_small_download(server):
    with pytest.raises(popstep.InputError, match="Did you mean 'Italy'"):
        popstep.new("Itally")
    assert server.asked == ["tfr.txt"]


def test_names_and_codes():
    places = {4: "Afghanistan", 364: "Iran (Islamic Republic of)", 410: "Republic of Korea", 792: "Türkiye"}
    asked = ["004", "af", "AFG", "iran", "South Korea", "turkiye", "Turkey"]
    assert [find_country(name, places) for name in asked] == [4, 4, 4, 364, 410, 792, 792]
    with pytest.raises(popstep.InputError, match="Did you mean 'Republic of Korea'"):
        find_country("Korea", places)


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
    monkeypatch.setattr(template_wpp, "_SPREADSHEET_ROWS", 100)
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
    monkeypatch.setattr(template, "example_files", lambda: {"a": tmp_path / "a/scenario.toml"})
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
