import errno
import gzip
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from popstep.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference(pytestconfig):
    """The folder of published cases and downloaded files, which the repository may not hold."""
    folder = os.environ.get("POPSTEP_REFERENCE_DATA")
    if not folder:
        pytest.skip("POPSTEP_REFERENCE_DATA is not set, so the reference cases and data are not available")
    return (pytestconfig.invocation_params.dir / folder).resolve()


_watchers = []


def _is_open(path, folder):
    """By the process's descriptors, so that files held by the NetCDF library count too."""
    with suppress(OSError):
        status = os.lstat(path, dir_fd=None if folder in (None, -1) else folder)
        for descriptor in Path("/dev/fd").iterdir():
            with suppress(OSError):
                if os.path.samestat(os.fstat(int(descriptor.name)), status):
                    return True
    return False


def _as_on_windows(event, args):
    if _watchers and event in ("os.remove", "os.rename"):
        paths = args[: len(args) // 2]
        for path, folder in zip(paths, args[len(paths) :], strict=True):
            if _is_open(path, folder):
                _watchers[-1].append(os.fspath(path))
                raise PermissionError(errno.EACCES, "The file is in use", paths[0], None, *paths[1:])


@cache
def _install_the_hook():
    if sys.platform != "win32":
        sys.addaudithook(_as_on_windows)


@pytest.fixture
def windows_rules():
    """An open file cannot be removed, renamed or replaced. A try fails the test, even if its error is caught.

    Yields the files that were refused: a test that means to meet the rule empties the list.
    """
    _install_the_hook()
    _watchers.append(refused := [])
    yield refused
    _watchers.pop()
    assert not refused, "Windows would not have removed or replaced these open files"


@pytest.fixture(autouse=True)
def _commands_follow_windows_rules(request):
    if request.path.parent.name == "cli" or "command" in request.fixturenames:
        request.getfixturevalue("windows_rules")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*args):
        monkeypatch.setattr(sys, "argv", ["popstep", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture
def write(tmp_path):
    """Saves text, bytes, or rows for a workbook, and gives the path."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        if name.endswith(".xlsx"):
            import openpyxl

            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in (content if isinstance(content, dict) else {"Sheet1": content}).items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
            return path
        data = content if isinstance(content, bytes) else content.encode(encoding)
        path.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        return path

    return write
