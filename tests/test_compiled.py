"""A cached kernel is used again, until anything that it was made from changes."""

import gc
import importlib
import sys
from pathlib import Path

import pytest

LOOP = """
from popstep._compiled import kernel
from .part import part

@kernel
def run():
    return part()
"""
PART = """
from popstep._compiled import compiled

@compiled
def part():
    return {}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import one of two tiny packages afresh. Gives its kernel's answer, and whether it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    for package in ("tiny_one", "tiny_other"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "loop.py").write_text(LOOP)
        (tmp_path / package / "part.py").write_text(PART.format(1))

    def run(package):
        function = importlib.import_module(f"{package}.loop").run
        answer = function()
        for name in (package, f"{package}.loop", f"{package}.part"):
            del sys.modules[name]
        return answer, bool(function.stats.cache_hits)

    return run


def test_an_edit_to_a_called_file_compiles_its_own_package_again_and_no_other(run, tmp_path):
    assert [run("tiny_one"), run("tiny_other"), run("tiny_one")] == [(1, False), (1, False), (1, True)]
    files = len(list(Path(tmp_path, "cache").rglob("*.nb?")))
    (tmp_path / "tiny_one" / "part.py").write_text(PART.format(2))
    assert [run("tiny_one"), run("tiny_other"), run("tiny_one")] == [(2, False), (1, True), (2, True)]
    assert len(list(Path(tmp_path, "cache").rglob("*.nb?"))) == files == 4


def test_a_new_version_compiles_again(run, monkeypatch):
    run("tiny_one")
    assert gc.isenabled()
    monkeypatch.setattr("popstep._compiled.__version__", "99")
    assert run("tiny_one") == (1, False)


def test_without_numbas_private_methods_it_compiles_plainly(run, monkeypatch):
    monkeypatch.setattr("popstep._compiled._OVERRIDDEN", ("_renamed_since",))
    monkeypatch.setattr("popstep._compiled._Part", None)
    assert run("tiny_one") == (1, False)
