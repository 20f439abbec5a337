"""What commands do about a file that is already there."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import popstep

SHORT = ("--set", "run.step=5", "--set", "run.until=2020")


@pytest.fixture
def command(command):
    """In a folder with the scenario mine/scenario.toml and its result out.nc."""
    path = popstep.new(example="germany-2000", output="mine")
    popstep.project(popstep.load(path, {"run.step": 5, "run.until": 2020}), output="out.nc")

    def call(*args):
        status, _, err = command(*args)
        return status, err

    return call


def spared(command, *args):
    before = Path(args[-1]).read_bytes()
    status, err = command(*args)
    assert (status, Path(args[-1]).read_bytes()) == (2, before)
    assert not list(Path().rglob("*.partial*"))
    return err


def test_a_table_is_known_by_its_scenario_its_contents_or_its_name(command):
    export = "export", "out.nc", "-o"
    assert "input table of the scenario" in spared(command, *export, "mine/population.csv")
    Path("mine/scenario.toml").unlink()
    Path("mine/fertility.csv").rename("renamed.csv")
    assert "or a copy of one" in spared(command, *export, "renamed.csv")
    Path("mine/population.csv").write_text("age,female,male\n0,1,1\n")
    assert "has the name of" in spared(command, *export, "mine/population.csv")
    earlier = xr.load_dataset("out.nc")
    assert "mine" not in str(earlier.attrs)
    del earlier.attrs["input_files"]
    earlier.to_netcdf("earlier.nc")
    assert "has the name of" in spared(command, "export", "earlier.nc", "-o", "mine/population.csv")


def test_another_scenarios_table_is_spared_in_a_folder_below_it(command):
    Path("other/data").mkdir(parents=True)
    Path("other/data/level.csv").write_text("year,tfr\n2000,1.5\n")
    Path("other/plan.toml").write_text("[fertility]\ntfr = { file = 'data/level.csv' }\n")
    assert "plan.toml" in spared(command, "export", "out.nc", "-o", "other/data/level.csv")


@pytest.mark.parametrize("name", ["rates.nc", "rates.html"])
def test_run_and_report_spare_a_table_too(command, name):
    Path(name).write_text(Path("mine/fertility.csv").read_text() + "\n")
    run = "run", "mine", *SHORT, "--set", f"fertility.file={name}", "-o"
    if name.endswith(".html"):
        assert command(*run, "out.nc")[0] == 0
        run = "report", "out.nc", "-o"
    assert "input table" in spared(command, *run, name)


@pytest.mark.parametrize(
    "args",
    [
        ("export", "out.nc", "-o", "population.csv"),
        ("export", "out.nc", "--table", "flows", "-o", "emigration.csv"),
        ("export", "out.nc", "--table", "indicators", "-o", "mine/all.xlsx"),
        ("run", "mine", *SHORT, "-o", "again.nc"),
    ],
)
def test_any_other_file_is_replaced_with_a_word(command, args):
    status, err = command(*args)
    assert (status, "Replaced" in err) == (0, False)
    status, err = command(*args)
    assert (status, err.count(f"Replaced the earlier {Path(args[-1])}")) == (0, 1)


def test_export_refuses_an_unfinished_or_foreign_file(command):
    unfinished = xr.load_dataset("out.nc")
    del unfinished.attrs["popstep_format"]
    unfinished.to_netcdf("unfinished.nc")
    xr.Dataset({"population": ("age", [1.0, 2.0])}).to_netcdf("foreign.nc")
    for name in ("unfinished.nc", "foreign.nc"):
        status, err = command("export", name, "-o", "table.csv")
        assert (status, err) == (2, command("verify", name)[1])
    assert not list(Path().glob("table*"))


def test_a_file_that_another_program_holds_is_named_and_the_run_is_kept(command, windows_rules, monkeypatch):
    monkeypatch.setattr("popstep.results.replacing._PAUSES", (0,))
    shutil.copy("out.nc", "held.nc")
    with xr.open_dataset("held.nc"):
        status, err = command("run", "mine", *SHORT, "-o", "held.nc")
    assert (status, "held.nc: cannot be written" in err, "close it" in err) == (2, True, True)
    windows_rules.clear()
    status, err = command("run", "mine", *SHORT, "-o", "held.nc")
    assert (status, "Resuming: 1 of 1" in err) == (0, True)
