"""The manual's examples run as written.

A page's `python` and `sh` blocks run in order in one empty folder. A `toml` or `csv` block whose opening line
names a file is written to it first. A block marked `text` needs downloads or set-up, and is not run.
In the tutorial it is what the last command printed.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import popstep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    # Nothing that a page does may reach another host.
    monkeypatch.setenv("POPSTEP_WPP_URL", "http://127.0.0.1:9/")
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for language, file, code in BLOCK.findall(text):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            if not shutil.which("bash"):
                pytest.skip("the page's commands need bash")
            run = subprocess.run([shutil.which("bash"), "-e", "-c", code], capture_output=True, text=True)
            assert run.returncode == 0, f"{code}\n{run.stdout}\n{run.stderr}"
        elif page.name == "tutorial.md":
            printed = [line.split() for line in run.stdout.splitlines()]
            assert all(line.split() in printed for line in code.splitlines()), run.stdout
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), (
        "Run: python docs/make_reference.py"
    )


def test_every_public_name_is_in_the_manual():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in PAGES if page.name != "reference.md")
    for name in popstep.__all__:
        assert getattr(popstep, name).__doc__
        assert re.search(rf"popstep\.{name}\b", manual), name
