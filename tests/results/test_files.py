"""Results on disk: streaming, resuming, and failing cleanly."""

import pickle
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import xarray as xr

import popstep
from popstep.results.netcdf import KEPT_OPEN

CHANGES = {"run.step": 5, "run.until": 2100, "sweep.fertility.tfr": [1.2, 1.5, 1.8]}
CHANGES["sweep.immigration.total"] = [6e5, 7e5, 8e5, 9e5]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def scenario():
    return popstep.load("germany-2000", CHANGES)


def in_a_process(path, preamble="", progress="None"):
    code = f"""
import os, resource, signal, popstep
scenario = popstep.load("germany-2000", {CHANGES})
popstep.project(scenario)
{preamble}
popstep.project(scenario, 1, output={str(path)!r}, block_size=5, progress={progress})
"""
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("block_size", [None, 1, 5])
def test_a_streamed_result_is_the_one_in_memory(scenario, tmp_path, block_size):
    streamed = popstep.project(scenario, output=tmp_path / "out.nc", block_size=block_size)
    xr.testing.assert_identical(streamed, popstep.project(scenario))
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


@pytest.mark.parametrize("example", ["germany-2000", "three-regions"])
def test_a_file_describes_itself_and_runs_again_with_nothing_else(example, tmp_path):
    path = tmp_path / "out.nc"
    popstep.project(popstep.load(example, {"run.until": 2300}), output=path)
    with xr.open_dataset(path) as result:
        assert result.sel(year=2050, sex="female", group="immigrant")["population"].sum() > 0
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in result.variables.values())
        assert result.attrs["popstep_format"] == 3
        assert "Conventions" not in result.attrs
        assert popstep.project(popstep.load(path))["population"].equals(result["population"])
        result.to_netcdf(tmp_path / "copy.nc")
    assert popstep.verify(tmp_path / "copy.nc").passed


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_a_result(scenario, tmp_path):
    popstep.project(scenario, output=tmp_path / "out.nc")
    dump = subprocess.check_output(["ncdump", tmp_path / "out.nc"], text=True)
    assert "double population(fertility_tfr, immigration_total, year, group, sex, age)" in dump


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("stored/*.nc")), ids=lambda path: path.name
)
def test_files_of_released_formats_verify_and_run_again(path):
    assert popstep.verify(path).passed
    again = popstep.project(popstep.load(path))
    assert popstep.verify(again).passed
    for name in ("final_population", "births", "dependency_ratio"):
        xr.testing.assert_allclose(again[name], xr.load_dataset(path)[name], rtol=1e-12)


def test_a_later_format_is_refused(scenario):
    with pytest.raises(popstep.InputError, match="format 4"):
        popstep.verify(popstep.project(scenario).assign_attrs(popstep_format=4))


@posix
def test_a_killed_run_resumes_and_a_changed_scenario_does_not(scenario, tmp_path):
    path = tmp_path / "out.nc"
    path.write_text("earlier")
    killed = in_a_process(
        path, progress="lambda stage, done, total: done and os.kill(os.getpid(), signal.SIGKILL)"
    )
    assert killed.returncode == -signal.SIGKILL
    assert path.read_text() == "earlier"
    with pytest.raises(popstep.InputError, match="not a whole popstep result"):
        popstep.verify(tmp_path / "out.nc.partial")
    with pytest.raises(popstep.InputError, match="another scenario"):
        popstep.project(scenario.replace({"emigration.total": 499_999}), output=path)
    seen = []
    resumed = popstep.project(
        scenario, output=path, block_size=3, progress=lambda _, done, total: seen.append(done)
    )
    assert (seen[0], seen[-1]) in ((5, 12), (2, 12))
    xr.testing.assert_identical(resumed, popstep.project(scenario))
    assert [file.name for file in tmp_path.iterdir()] == ["out.nc"]


def test_an_interrupted_run_leaves_the_earlier_file(scenario, tmp_path):
    def interrupt(stage, done, total):
        raise KeyboardInterrupt

    (tmp_path / "out.nc").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        popstep.project(scenario, output=tmp_path / "out.nc", progress=interrupt)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"out.nc": "earlier"}


@posix
def test_a_write_that_fails_gives_a_clear_error_and_no_file(tmp_path):
    failed = in_a_process(
        tmp_path / "out.nc", "resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))"
    )
    assert "out.nc: cannot be written" in failed.stderr.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_noticed_before_the_run(scenario, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    with pytest.raises(popstep.InputError, match="the disk is too full"):
        popstep.project(scenario, output=tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())


def test_two_runs_cannot_write_one_file(scenario, tmp_path):
    def second_run(stage, done, total):
        with pytest.raises(popstep.InputError, match="another run"):
            popstep.project(scenario, output=tmp_path / "out.nc")

    assert popstep.verify(popstep.project(scenario, output=tmp_path / "out.nc", progress=second_run)).passed


@posix
def test_a_file_that_is_open_can_be_replaced(scenario, tmp_path):
    popstep.project(scenario, output=tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc"):
        later = popstep.project(scenario.replace({"run.until": 2200}), output=tmp_path / "out.nc")
        assert later["year"][-1] == popstep.summary(tmp_path / "out.nc").attrs["end"] == 2200


def test_a_result_can_be_pickled_and_its_file_changed(scenario, tmp_path):
    result = popstep.project(scenario, output=tmp_path / "out.nc")
    assert pickle.loads(pickle.dumps(result)).identical(result)
    result.to_netcdf(tmp_path / "out.nc")


def test_a_large_result_comes_back_unloaded(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("popstep.engine.project._LOADED_BYTES", 0)
    with popstep.project(scenario, output=tmp_path / "out.nc") as result:
        assert not result["population"].variable._in_memory
        assert popstep.verify(result).passed


def test_a_large_result_outlives_close_and_pickling_but_never_reads_another_file(
    scenario, tmp_path, monkeypatch, windows_rules
):
    monkeypatch.setattr("popstep.engine.project._LOADED_BYTES", 0)
    monkeypatch.chdir(tmp_path)
    expected, result = popstep.project(scenario), popstep.project(scenario, output="out.nc")
    pickled = pickle.dumps(result)
    assert len(pickled) < expected.nbytes / 4
    monkeypatch.chdir(tmp_path.parent)
    result.close()
    some = {"year": [2050, 2010], "sex": "male", "age": slice(20, 60)}
    xr.testing.assert_identical(result.sel(some).compute(), expected.sel(some))
    xr.testing.assert_identical(pickle.loads(pickled).compute(), expected)
    other = scenario.replace({"emigration.total": 400_000})
    with popstep.project(other, output=tmp_path / "out.nc") as later:
        xr.testing.assert_identical(later.compute(), popstep.project(other))
    windows_rules.clear()  # The first try met the earlier result's open file.
    for earlier in (result, pickle.loads(pickled)):
        with pytest.raises(popstep.InputError, match="replaced"):
            earlier["population"].compute()


@pytest.mark.parametrize(
    ("keep", "advised"), [("population", ["indicators", "final"]), ("indicators", ["final"]), ("final", [])]
)
def test_only_what_keeps_less_is_advised(scenario, tmp_path, monkeypatch, keep, advised):
    scenario, messages = scenario.replace({"output.keep": keep}), []
    usage = shutil.disk_usage(tmp_path)._replace(free=10)

    def no_memory(*_):
        raise MemoryError

    monkeypatch.setattr("popstep.engine.project._LOADED_BYTES", 0)
    for name, value, output in (
        ("shutil.disk_usage", lambda _: usage, tmp_path / "out.nc"),
        ("popstep.engine.plan.Plan.run", no_memory, None),
        ("os.sysconf", lambda _: 1, None),
    ):
        monkeypatch.setattr(name, value, raising=False)
        with pytest.raises((popstep.InputError, MemoryError)) as raised:
            popstep.project(scenario, output=output)
        messages.append(str(raised.value) or raised.value.__notes__[0])
    assert len(set(messages)) == 3
    for message in messages:
        assert [word for word in ("indicators", "final") if f'"{word}"' in message] == advised
        assert ("output.keep" in message) == bool(advised)


def test_an_interrupt_does_not_wait_for_the_compiler(scenario, monkeypatch):
    began, release, ended = threading.Event(), threading.Event(), threading.Event()

    def compiling(*_):
        began.set()
        release.wait(20)
        ended.set()

    def interrupt(*_):
        began.wait(20)
        raise KeyboardInterrupt

    monkeypatch.setattr("popstep.engine.workers.run_block", compiling)
    monkeypatch.setattr("popstep.engine.workers.wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        popstep.project(scenario, block_size=5)
    assert not ended.is_set()
    release.set()


def test_a_large_result_never_has_its_file_open_beside_another_reader(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["popstep.engine.project"], "_LOADED_BYTES", 0)
    path = tmp_path / "out.nc"
    result = popstep.project(scenario, output=path)
    handle = KEPT_OPEN[path.resolve()]
    assert popstep.verify(path).passed
    assert not handle.isopen()
    assert result["population"].equals(popstep.project(scenario)["population"])
    result.close()


@pytest.mark.parametrize("example", ["origins", "three-regions"])
def test_a_brief_run_is_written_in_one_go_as_its_blocks_would_be(tmp_path, example):
    scenario = popstep.load(example, {"run.until": 2040, "sweep.fertility.tfr": [1.2, 1.5, 1.8]})
    returned = popstep.project(scenario, output=tmp_path / "whole.nc")
    by_block = popstep.project(scenario, output=tmp_path / "blocks.nc", block_size=2)
    xr.testing.assert_identical(returned, by_block)
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "whole.nc"), xr.load_dataset(tmp_path / "blocks.nc")
    )
    assert returned.encoding["source"] == str(tmp_path / "whole.nc")
    assert all(array.values.flags.writeable for array in returned.data_vars.values())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["blocks.nc", "whole.nc"]
