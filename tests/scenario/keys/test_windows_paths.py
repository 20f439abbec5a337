"""Paths in a scenario as a Windows user writes them."""

import pytest

import popstep
from popstep.scenario.scenario import resolved_of


def scenario_with(folder, file):
    path = popstep.new(example="germany-2000", output=folder / "mine")
    (path.parent / "data").mkdir()
    (path.parent / "fertility.csv").rename(path.parent / "data" / "new.csv")
    path.write_text(path.read_text("utf-8").replace('"fertility.csv"', file), "utf-8", newline="\r\n")
    return path


@pytest.mark.parametrize(
    "file", [r'"C:\Users\Müller\new.csv"', r'"data\old.csv"', r'"data\new.csv"', r'"data\tfr.csv"']
)
def test_a_backslash_between_double_quotes_is_explained(tmp_path, file):
    with pytest.raises(popstep.InputError, match=r"scenario\.toml: .*backslash.*forward slashes"):
        popstep.load(scenario_with(tmp_path, file))


@pytest.mark.parametrize("file", [r"'data\new.csv'", r'"data\\new.csv"', '"data/new.csv"'])
def test_a_path_that_is_well_written_works_on_every_system(tmp_path, file):
    assert resolved_of(popstep.load(scenario_with(tmp_path, file))).origins["fertility"] == "new.csv"


def test_other_faults_are_not_blamed_on_a_backslash(tmp_path):
    with pytest.raises(popstep.InputError, match=r"not valid TOML: [^.]*\.$"):
        popstep.load(scenario_with(tmp_path, '"data\\\\new.csv"\nunit = '))
