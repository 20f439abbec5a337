"""A damaged scenario file is read, or refused with a clear error: never a traceback."""

import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popstep
from popstep.scenario.examples import example_files

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
SECTIONS = {
    "run": "start until step sexes dimensions substeps tolerance",
    "population": "total open_age columns sheet encoding",
    "mortality": "e0 file select",
    "fertility": "tfr nrr unit mean_age sex_ratio_at_birth",
    "immigration": "ages data scale",
    "net_migration": "total",
    "groups": "generations native native.moves_to native.births_to immigrant.mortality_factor",
    "output": "working_ages",
    "sweep": "fertility.tfr immigration.ages population.total mortality.file",
    "random": "draws",
    "moves": "file",
}
KEYS = ["title", *SECTIONS, *[f"{name}.{key}" for name, keys in SECTIONS.items() for key in keys.split()]]
NUMBERS = st.sampled_from(
    [0, 1, -1, 2, 5, 7, 65, 2000, 10**6, 10**30, 0.5, 1e-300, 1e300, float("inf"), float("nan")]
)
WORDS = st.sampled_from(
    ["", ".", "file", "female", "age", "native", "2000", "population.csv", "\0", "x" * 300, "é"]
)
VALUES = st.recursive(
    NUMBERS | WORDS | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(
        example_files()["germany-2000"].parent, tmp_path_factory.mktemp("mine") / "germany"
    )


def runs_or_is_refused(path, changes):
    try:
        result = popstep.project(popstep.load(path, {"run.until": 2010, "run.max_years": 50, **changes}), 1)
    except popstep.InputError as error:
        return len(str(error).splitlines()) == 1
    return popstep.verify(result).passed


@settings(max_examples=200)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_under_any_key(folder, key, value):
    assert runs_or_is_refused(folder / "scenario.toml", {"run.step": 5, key: value})


@settings(max_examples=100)
@given(
    st.integers(170, 520),
    st.integers(0, 12),
    st.binary(max_size=3) | st.sampled_from([b"[", b'"', b"=", b"\n"]),
)
def test_any_damage_to_the_bytes(folder, place, length, put):
    text = (folder / "scenario.toml").read_bytes()
    (folder / "damaged.toml").write_bytes(text[:place] + put + text[place + length :])
    assert runs_or_is_refused(folder / "damaged.toml", {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(folder, encoding):
    text = (folder / "scenario.toml").read_text().replace("Germany 2000", "Bevölkerung")
    (folder / "windows.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert popstep.load(folder / "windows.toml").title == "Bevölkerung"


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "large.toml").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(popstep.InputError, match=r"large\.toml: .* above the limit"):
        popstep.load(tmp_path / "large.toml")
