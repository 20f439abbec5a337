import json
import shutil
from collections import Counter
from pathlib import Path

import pytest
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.studies.reproduce import arrival_ages, page, stationary_equivalent
from popstep.studies.reproduce.downloads import Missing, UsersData

PAGE = Path(__file__).parents[2] / "docs" / "published-figures.md"


@pytest.fixture(scope="module")
def complete(reference):
    return popstep.reproduce(reference)


@pytest.fixture(scope="module")
def without_data():
    outcome = CliRunner().invoke(app, ["reproduce", "--json"])
    assert outcome.exit_code == 0
    return json.loads(outcome.stdout)


def test_without_data_the_rest_is_computed_and_the_files_are_named(without_data):
    statuses = Counter((row["paper"], row["status"]) for row in without_data)
    assert {paper for paper, status in statuses if status == "needs_data"} == {
        "Manfredi and Valentini",
        "Schmertmann",
        "Alho",
    }
    assert not any(status == "differs" for _, status in statuses)
    assert statuses["Edmonston", "erratum"] == 10
    assert len({(row["paper"], row["figure"]) for row in without_data}) == len(without_data)
    for row in without_data:
        assert (
            (row["computed"] is None) == (row["status"] == "needs_data") == ("fltper_1x1.txt" in row["note"])
        )


def test_with_data_every_figure_is_met(complete, without_data):
    assert {row.status for row in complete} == {"agrees", "erratum", "shown"}
    assert [row.figure for row in complete] == [row["figure"] for row in without_data]


def test_the_page_of_published_figures_is_current(complete):
    assert PAGE.read_text(encoding="utf-8") == page.markdown(complete) + "\n", (
        "Run: popstep reproduce --data DIR --markdown > docs/published-figures.md"
    )


def test_the_summary_counts_what_the_full_list_has():
    rows = Counter()
    for section in PAGE.read_text(encoding="utf-8").split("\n## ")[1:]:
        paper, *lines = section.splitlines()
        rows.update((paper, line.split(" | ")[3]) for line in lines if line.startswith("| "))
    summary = PAGE.with_name("validation.md").read_text(encoding="utf-8").splitlines()
    for paper in {paper for paper, _ in rows}:
        counts = " | ".join(str(rows[paper, name]) for name in ("agrees", "erratum", "shown", "differs"))
        assert any(line.startswith(f"| {paper} |") and line.endswith(f"| {counts} |") for line in summary)


def test_a_figure_that_differs_gives_exit_status_1(monkeypatch):
    monkeypatch.setattr(stationary_equivalent, "PRINTED_V", stationary_equivalent.PRINTED_V * 1.01)
    outcome = CliRunner().invoke(app, ["reproduce"])
    assert outcome.exit_code == 1
    assert any("stationary equivalent" in line and "differs" in line for line in outcome.stdout.splitlines())


def test_files_are_found_by_name_at_any_depth(tmp_path):
    names = ("a/b/AUT.fltper_1x1.txt", "asfrRR.txt", "c/ITAasfrRR.txt", "ITA/STATS/fltper_1x1.txt")
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    downloads = UsersData.under(tmp_path)
    found = [
        table
        for code in ("AUT", "ITA")
        for table in downloads.tables(code, mortality=1, fertility=1).values()
    ]
    assert {table["file"] for table in found} == {tmp_path / name for name in names}
    assert [table["select"].get("code") for table in found] == [None, "AUT", None, None]
    with pytest.raises(Missing, match=r"SWE\.fltper_1x1\.txt"):
        downloads.tables("SWE", mortality=1, fertility=1)
    with pytest.raises(popstep.InputError, match="no such folder"):
        popstep.reproduce(tmp_path / "nowhere")


def test_a_flat_folder_with_a_countrys_own_fertility_file(reference, complete, tmp_path):
    shutil.copy(reference / "data/hmd/AUT.fltper_1x1.txt", tmp_path)
    lines = (reference / "data/hfd/asfrRR.txt").read_text().splitlines()
    own = [line.split(maxsplit=1)[1] for line in lines[2:] if line.startswith(("Code", "AUT"))]
    (tmp_path / "AUTasfrRR.txt").write_text("\n".join([*lines[:2], *own]))
    assert arrival_ages.rows(UsersData.under(tmp_path)) == [
        row for row in complete if row.paper == "Schmertmann"
    ]


@pytest.mark.parametrize(("name", "code", "members"), [("austria-2008", "AUT", 1), ("italy-1991", "ITA", 12)])
def test_an_example_runs_once_its_downloads_are_beside_it(reference, tmp_path, name, code, members):
    path = popstep.new(example=name, output=tmp_path / name)
    for file in (f"hmd/{code}.Population.txt", f"hmd/{code}.fltper_1x1.txt", "hfd/asfrRR.txt"):
        assert Path(file).name in path.read_text()
        shutil.copy(reference / "data" / file, path.parent)
    result = popstep.project(popstep.load(path, {"output.keep": "final"}))
    assert result.converged_year.count() == members
    assert popstep.verify(result).passed


@pytest.mark.parametrize("name", ["austria-2008", "italy-1991"])
def test_an_example_without_its_downloads_says_where_to_get_them(tmp_path, name):
    with pytest.raises(popstep.InputError, match=r"Population\.txt does not exist.*mortality\.org"):
        popstep.load(popstep.new(example=name, output=tmp_path / name))
