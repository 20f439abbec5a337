"""Windows' rules for files, as far as another system can play them."""

import errno
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import pytest

import popstep
from popstep.results import netcdf
from popstep.results import writing as store

played = pytest.mark.skipif(sys.platform != "linux", reason="plays Windows on Linux")


@pytest.fixture(scope="module")
def scenario():
    changes = {"run.step": 5, "run.until": 2020, "sweep.fertility.tfr": [1.2, 1.5, 1.8]}
    return popstep.load("germany-2000", changes)


@pytest.mark.parametrize("hold", [lambda path: path.open("a"), lambda path: netCDF4.Dataset(path, "w")])
def test_the_rule_is_enforced(tmp_path, windows_rules, hold):
    held, other = tmp_path / "held", tmp_path / "other"
    other.touch()
    with hold(held):
        for forbidden in (held.unlink, lambda: held.replace(other), lambda: other.replace(held)):
            with pytest.raises(PermissionError):
                forbidden()
    windows_rules.clear()
    other.replace(held)


def test_a_run_resumes_twice_from_a_log_without_translated_newlines(scenario, tmp_path, windows_rules):
    def stop_after(members):
        def progress(stage, done, total):
            if done >= members:
                raise KeyboardInterrupt

        return progress

    for members in (1, 2):
        with pytest.raises(KeyboardInterrupt):
            popstep.project(scenario, 1, output=tmp_path / "a.nc", block_size=1, progress=stop_after(members))
    lines = (tmp_path / "a.nc.partial.log").read_bytes().split(b"\n")[1:]
    assert [line.replace(b" ", b"").isdigit() for line in lines] == [True, True, False]
    assert popstep.project(scenario, output=tmp_path / "a.nc").identical(popstep.project(scenario))
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


@played
def test_the_lock_keeps_a_second_run_out_and_is_given_back(scenario, tmp_path, monkeypatch):
    locked = {}

    def locking(descriptor, mode, size):
        byte = os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR)
        if mode == "unlock":
            assert locked.pop(byte) == descriptor
        elif locked.setdefault(byte, descriptor) != descriptor:
            raise OSError(errno.EACCES, "Permission denied")

    def second_run(stage, done, total):
        with pytest.raises(popstep.InputError, match="another run"):
            popstep.project(scenario, output=tmp_path / "out.nc")

    popstep.project(scenario)
    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK="unlock")
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(store, "sys", SimpleNamespace(platform="win32"))
    assert popstep.verify(popstep.project(scenario, output=tmp_path / "out.nc", progress=second_run)).passed
    assert not locked


@played
def test_the_library_is_given_a_name_that_its_code_page_holds(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_WINDOWS", True)
    monkeypatch.setattr(netcdf.locale, "getencoding", lambda: "cp1252")
    for name in ("Müller", "Łódź"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "Łódź")
    popstep.project(scenario, output=tmp_path / "Łódź" / "out.nc")
    with netcdf.open_netcdf(tmp_path / "Łódź" / "out.nc") as file:
        assert file.filepath() == "out.nc"
    monkeypatch.chdir(tmp_path)
    Path(os.fsdecode("Müller".encode("cp1252"))).symlink_to("Łódź")  # Found by the code page's bytes alone.
    with netcdf.open_file("Müller/out.nc") as result:
        assert popstep.verify(result).passed
    with pytest.raises(popstep.InputError, match="Work in the file's own folder"):
        popstep.project(scenario, output="Łódź/next.nc")
    assert [path.name for path in Path("Łódź").iterdir()] == ["out.nc"]
