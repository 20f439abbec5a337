"""The main job from an installed package, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Root ignores permissions, so the child gives up the capabilities that let it.
AS_A_USER = (
    ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if getattr(os, "geteuid", int)() == 0 else []
)


@pytest.mark.skipif(sys.platform != "linux", reason="makes folders read-only the Linux way")
def test_a_wheel_runs_with_the_package_and_the_home_folder_read_only(tmp_path):
    site, home, work = (tmp_path / name for name in ("site", "home", "work"))
    home.mkdir(mode=0o555)
    work.mkdir()
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    subprocess.run([sys.executable, "-m", "zipfile", "-e", next(tmp_path.glob("*.whl")), site], check=True)
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    env = {"PATH": os.environ["PATH"], "HOME": str(home), "PYTHONPATH": str(site)}
    try:
        run = subprocess.run(
            [*AS_A_USER, sys.executable, "-m", "popstep", "run", "germany-2000"],
            cwd=work,
            env=env,
            capture_output=True,
            text=True,
        )
    finally:
        subprocess.run(["chmod", "-R", "u+w", site], check=True)
    assert run.returncode == 0, run.stderr
    assert run.stderr.startswith("Compiling the kernel")
    assert "NUMBA_CACHE_DIR" in run.stderr
    assert run.stdout.count("passed") == 4
    assert [path.name for path in work.iterdir()] == ["germany-2000.nc"]
