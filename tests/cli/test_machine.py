"""Faults of the machine get one clear message, or do no harm."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import popstep
from popstep._shell import quoted

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, limits and shells")
SHORT = ["germany-2000", "--set", "run.until=2010"]
DEATHS = "year,age,deaths,exposure\n" + "".join(
    f"{year},{age},{round(100 * 1.1 ** (age - 55) * 0.98 ** (year - 2000))},20000\n"
    for year in range(2000, 2021)
    for age in range(55, 90)
)


def python(code, folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def program(*arguments, before=""):
    return (
        f"import sys\nfrom popstep.cli import program\n{before}\nsys.argv[1:] = {list(arguments)}\nprogram()"
    )


@pytest.mark.parametrize("older", [False, True])
def test_a_file_that_is_open_in_xarray_can_be_opened_again(tmp_path, older):
    if older:
        shutil.copy(Path(__file__).parents[1] / "results/stored/format-2.nc", tmp_path / "held.nc")
    else:
        popstep.project(popstep.load("germany-2000", {"run.until": 2050}), output=tmp_path / "held.nc")
    again = "" if older else "; xr.load_dataset('held.nc')"
    code = "import popstep, xarray as xr\nheld = xr.open_dataset('held.nc')\n"
    done = python(f"{code}for _ in range(6): assert popstep.verify('held.nc').passed{again}", tmp_path)
    assert done.returncode == 0, done.stderr


def test_labels_are_stored_as_characters_and_come_back_as_text(tmp_path):
    import netCDF4

    names = ["Zürich", "東京", "a"]
    scenario = popstep.load("germany-2000", {"run.until": 2002, "groups.names": names, "title": names[1]})
    popstep.project(scenario, output=tmp_path / "out.nc").to_netcdf(tmp_path / "copy.nc")
    for path in (tmp_path / "out.nc", tmp_path / "copy.nc"):
        with netCDF4.Dataset(path) as file:
            assert [name for name, variable in file.variables.items() if variable.dtype is str] == []
        assert xr.load_dataset(path).attrs["title"] == names[1]
        assert xr.load_dataset(path)["group"].values.tolist() == names
    if shutil.which("Rscript") and not subprocess.run(["Rscript", "-e", "library(ncdf4)"]).returncode:
        code = "cat(ncdf4::ncvar_get(ncdf4::nc_open('out.nc'), 'group'))"
        assert (
            subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path).decode().endswith(" ".join(names))
        )


@posix
def test_a_full_disk_under_fit(write, tmp_path):
    write(DEATHS, "deaths.csv")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    done = python(program("fit", "deaths.csv", "-o", "fit.nc", before=limit), tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("error: fit.nc: cannot be written") and done.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["deaths.csv"]


@pytest.mark.parametrize("kept", [0.5, 0.0])
def test_a_damaged_unfinished_file_is_named_as_such(command, tmp_path, kept):
    def interrupt(stage, done, total):
        if done:
            raise KeyboardInterrupt

    sweep = {"run.until": 2010, "sweep.fertility.tfr": [1.2, 1.4, 1.6]}
    with pytest.raises(KeyboardInterrupt):
        popstep.project(
            popstep.load("germany-2000", sweep), 1, output="out.nc", block_size=1, progress=interrupt
        )
    assert "its run is unfinished" in command("report", "out.nc.partial")[2]
    partial, run = tmp_path / "out.nc.partial", ["run", *SHORT, "--set", "sweep.fertility.tfr=[1.2,1.4,1.6]"]
    os.truncate(partial, int(kept * partial.stat().st_size))
    status, _, told = command(*run, "-o", "out.nc")
    assert status == 2 and "is damaged" in told and "Delete it" in told
    partial.unlink()
    assert command(*run, "-o", "out.nc")[0] == 0


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_name_in_latin_1(tmp_path):
    name = os.fsdecode("M\xfcller".encode("latin-1"))
    (tmp_path / name).mkdir()
    (tmp_path / name / f"{name}.csv").write_text(DEATHS)
    commands = [
        ["new", "--from", "office", "-o", f"{name}/{name}"],
        ["run", f"{name}/{name}", "--report"],
        ["verify", f"{name}.nc"],
        ["export", f"{name}.nc", "-o", f"{name}/out.xlsx", "--year", "2030"],
        ["report", f"{name}.nc", "-o", f"{name}/out.html", "--compare", f"{name}/{name}/published.csv"],
        ["fit", f"{name}/{name}.csv", "-o", f"{name}/fit.nc"],
        ["export", f"{name}/fit.nc", "-o", f"{name}/fit.xlsx"],
    ]
    code = f"""
import sys
from popstep.cli import program
for sys.argv[1:] in {commands!a}:
    try:
        program()
    except SystemExit as ended:
        assert not ended.code, sys.argv
"""
    done = python(code, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("files", [0, 2])
def test_new_goes_on_after_it_was_killed(command, tmp_path, files):
    kill = f"""
import os
opened = []
def hook(event, arguments):
    if event == "open" and arguments[1] == "x" and opened.append(1) is None and len(opened) > {files} + 1:
        os._exit(9)
sys.addaudithook(hook)"""
    assert python(program("new", "--from", "office", "-o", "mine", before=kill), tmp_path).returncode == 9
    assert "did not finish this folder" in command("run", "mine")[2]
    (tmp_path / "mine/notes.txt").write_text("my own")
    assert "half-made" in command("new", "--from", "office", "-o", "mine")[2]
    (tmp_path / "mine/notes.txt").unlink()
    assert command("new", "--from", "office", "-o", "mine")[0] == 0
    assert popstep.load("mine").title == popstep.load("office").title


def test_without_the_compiler_theory_works_and_a_run_says_why_not(tmp_path):
    assert "34,376,255" in python(program("limit", "germany-2000"), tmp_path, NUMBA_DISABLE_JIT="1").stdout
    done = python(program("run", *SHORT), tmp_path, NUMBA_DISABLE_JIT="1")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "NUMBA_DISABLE_JIT" in done.stderr
    assert not list(tmp_path.iterdir())


def test_echo_refuses_before_it_projects(monkeypatch):
    regions, age = [f"r{n}" for n in range(60)], xr.DataArray(np.arange(101), {"age": np.arange(101)})
    ring = xr.DataArray(0.01 * np.roll(np.eye(60), 1, 1), {"origin": regions, "destination": regions})
    people = xr.DataArray(np.ones(60), {"region": regions}) * (101.0 - age)
    keys = {"mortality": {"e0": 80}, "fertility": {"tfr": 1.5}, "groups": {"by_origin": False}}
    scenario = popstep.Scenario(run={"start": 2025}, population=people, moves=ring, **keys)
    monkeypatch.setattr("popstep.engine.plan.Plan.run", lambda *_: pytest.fail("it projected"))
    with pytest.raises(popstep.InputError, match="roots of Lotka's equation"):
        popstep.echo(scenario)


@posix
def test_advice_is_quoted_for_the_shell(command):
    name = "it's $HOME; *.nc"
    advice = command("run", *SHORT, "--no-verify", "-o", name)[1].split("`")[1]
    assert subprocess.check_output(f"printf '%s\\n' {advice}", shell=True, text=True).splitlines()[-1] == name
    assert command(*shlex.split(advice)[1:])[0] == 0


@pytest.mark.parametrize(
    ("argument", "written"),
    [
        (r"C:\data\a.nc", r"C:\data\a.nc"),
        ("my a.nc", '"my a.nc"'),
        ("a={1,2}", '"a={1,2}"'),
        ("it's $5", "'it''s $5'"),
    ],
)
def test_advice_is_quoted_for_windows(monkeypatch, argument, written):
    with monkeypatch.context() as patch:
        patch.setattr("popstep._shell.sys.platform", "win32")
        found = quoted(argument)
    assert found == written
