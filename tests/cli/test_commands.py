"""The commands as a user meets them."""

import io
import json
import shutil
import sys

import netCDF4
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import popstep
from popstep.scenario.examples import example_files

FIVE = ("--set", "run.step=5")


def test_the_main_job(command):
    status, out, _ = command("run", "germany-2000", "--json")
    figures = json.loads(out)
    assert status == 0
    assert [(check["status"], check["error"] <= 1e-8) for check in figures["checks"]] == [
        ("passed", True)
    ] * 4
    assert figures["final_size"] == pytest.approx(34_060_841, rel=0.03)
    with xr.open_dataset("germany-2000.nc") as result:
        total, ratio = result["total_population"], result["dependency_ratio"]
        assert figures["peak_dependency_year"] == ratio.idxmax()
        last_outside = total["year"].where(abs(total / total[-1] - 1) > 0.01).max()
        assert figures["years_to_within_1_percent"] == last_outside + 1 - 2000


def test_the_summary_reads_at_a_glance(command):
    _, out, _ = command("run", "germany-2000", *FIVE, "--set", "title=[bold]mine[/bold]")
    for part in (
        "[bold]mine[/bold]",
        "82,221,000",
        "34,060,841",
        "immigrant",
        "32.5%",
        "at its peak, in 2035",
        "within 1%",
    ):
        assert part in out


@pytest.mark.parametrize("values", ["[1.2, 1.4]", str([1 + n / 100 for n in range(30)])])
def test_an_ensemble_is_summarised(command, values):
    status, out, _ = command(
        "run", "germany-2000", *FIVE, "--set", f"sweep.fertility.tfr={values}", "--workers", 2
    )
    assert status == 0
    assert "fertility_tfr" in out or "30 members" in out


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
def test_a_section_can_be_removed_and_a_population_can_die_out(command):
    status, out, _ = command("run", "germany-2000", *FIVE, "--set", "immigration=")
    assert status == 0
    assert "dies out" in out
    assert "total fertility rate        1.40" in out


def test_limit_and_examples(command):
    assert "34,060,841" in command("limit", "germany-2000", *FIVE)[1]
    figures = json.loads(command("limit", "germany-2000", *FIVE, "--set", "fertility.nrr=1.2", "--json")[1])
    assert (figures["regime"], figures["total_population"]) == ("stable", None)
    assert "germany-2000" in command("examples")[1]


def test_verify_exits_1_and_says_where(command):
    command("run", "germany-2000", *FIVE, "-o", "out.nc")
    assert command("verify", "out.nc")[0] == 0
    with netCDF4.Dataset("out.nc", "a") as file:
        file["population"][20, 1, 0, 6] *= 1.001
    status, out, _ = command("verify", "out.nc")
    assert status == 1
    assert "year 2100, group immigrant, sex female, age 30" in out


@pytest.mark.filterwarnings("default")
def test_a_run_that_does_not_converge_exits_1_with_its_result(command, tmp_path):
    status, _, err = command("run", "germany-2000", *FIVE, "--set", "run.max_years=300", "-o", "out.nc")
    assert status == 1
    assert "did not converge by 2300" in err
    assert popstep.verify(tmp_path / "out.nc").passed


@pytest.mark.parametrize(
    ("file", "old", "new", "parts"),
    [
        ("population.csv", "2183000", "-2183000", ["population.csv", "line 6", "negative"]),
        ("population.csv", "2183000", "", ["population.csv", "line 6", "empty"]),
        ("population.csv", "20-24,2183000,2327000\n", "", ["population.csv", "20", "missing"]),
        ("scenario.toml", '"Lx"', '"qx"', ["life_table.csv", "line 2", "above 1"]),
        (
            "scenario.toml",
            "sex_ratio_at_birth",
            "sex_ratio_at_brith",
            ["scenario.toml", "fertility.sex_ratio_at_brith", "Did you mean"],
        ),
        ("scenario.toml", "fertility.csv", "births.csv", ["births.csv", "fertility", "does not exist"]),
        ("scenario.toml", "start = 2000", "start = ", ["scenario.toml", "line 6", "not valid TOML"]),
    ],
)
def test_bad_input_exits_2_with_the_file_the_place_and_the_cause(command, tmp_path, file, old, new, parts):
    folder = shutil.copytree(example_files()["germany-2000"].parent, tmp_path / "mine")
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    (tmp_path / "out.nc").write_text("earlier")
    status, out, err = command("run", "mine/scenario.toml", "-o", "out.nc")
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert all(part in err for part in parts), err
    assert (tmp_path / "out.nc").read_text() == "earlier"


@pytest.mark.parametrize(
    ("args", "part"),
    [
        (["run", "germany-2001"], "Did you mean 'germany-2000'"),
        (["run", "germany-2000", "--set", "tfr"], "KEY=VALUE"),
        (["run", "germany-2000", "--workers", "0"], "workers"),
        (["run", "germany-2000", "-o", "absent/out.nc"], "no folder absent"),
        (["run", "germany-2000", "-o", "table.csv"], "should end in .nc"),
        (["verify", "absent.nc"], "absent.nc: there is no such file"),
        (["verify", __file__], "cannot be read as NetCDF"),
        (["export", "absent.nc", "-o", "table.txt"], ".csv or .xlsx"),
    ],
)
def test_bad_arguments_exit_2(command, args, part):
    status, _, err = command(*args)
    assert status == 2
    assert part in err


def test_export_is_tidy_and_keeps_text_as_text(command, monkeypatch):
    monkeypatch.setattr("popstep.output.export._ROWS_AT_ONCE", 100)
    tfr = xr.DataArray([1.2, 1.6], {"variant": ["=1+1", "high"]})
    changes = {"run.step": 5, "run.until": 2020, "fertility.tfr": tfr, "title": "=HYPERLINK(1)"}
    result = popstep.project(popstep.load("germany-2000", changes), output="out.nc")
    assert (
        command("export", "out.nc", "-o", "people.csv")[0]
        == command("export", "out.nc", "-o", "all.xlsx")[0]
        == 0
    )
    table = pd.read_csv("people.csv", float_precision="round_trip")
    assert list(table.columns) == ["variant", "year", "group", "sex", "age", "population"]
    assert list(table["population"]) == list(result["population"].values.ravel())
    assert table["variant"][0] == "'=1+1"
    book = openpyxl.load_workbook("all.xlsx")
    assert book.sheetnames == [
        "indicators",
        "flows",
        "final_population",
        "population",
        "rates",
        "group_rates",
        "fertility_rates",
        "life_tables",
        "about",
    ]
    for cell, text in ((book["indicators"]["A2"], "=1+1"), (book["about"]["B1"], "=HYPERLINK(1)")):
        assert (cell.value, cell.data_type) == (text, "s")
    assert book["population"].max_row == result["population"].size + 1
    command("export", "out.nc", "-o", "flows.csv", "--table", "flows", "--year", 2005)
    assert pd.read_csv("flows.csv")["births"].sum() == pytest.approx(
        result["births"].sel(year=2005).sum().item()
    )


def test_a_population_too_long_for_a_sheet_gets_its_ages_across_the_top(tmp_path, monkeypatch):
    monkeypatch.setattr("popstep.output.export._SHEET_ROWS", 200)
    result = popstep.project(popstep.load("germany-2000", {"run.step": 5, "run.until": 2020}))
    popstep.export(result, tmp_path / "all.xlsx")
    sheet = pd.read_excel(tmp_path / "all.xlsx", "population", index_col=[0, 1, 2])
    assert sheet.to_numpy() == pytest.approx(result["population"].values.reshape(-1, 21))
    monkeypatch.setattr("popstep.output.export._SHEET_ROWS", 20)
    with pytest.raises(popstep.InputError, match="too many for a sheet"):
        popstep.export(result, tmp_path / "all.xlsx")


def test_a_title_that_the_consoles_code_page_lacks_is_escaped(monkeypatch):
    from popstep.cli import program

    redirected = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", redirected)
    monkeypatch.setattr(sys, "argv", ["popstep", "limit", "germany-2000", *FIVE, "--set", "title=Łódź"])
    for own in (
        "signal.signal",
        "gc.set_threshold",
        "gc.freeze",
        "popstep.cli._hide_dask",
        "popstep.cli._exit_now",
    ):
        monkeypatch.setattr(own, lambda *_: None)
    with pytest.raises(SystemExit) as ended:
        program()
    assert not ended.value.code
    assert redirected.buffer.getvalue().decode("cp1252").startswith(r"\u0141ód\u017a")
