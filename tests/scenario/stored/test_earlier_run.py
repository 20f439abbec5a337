"""Changes to a stored result that would mean something else than on its scenario file."""

import pytest

import popstep

pytestmark = pytest.mark.filterwarnings("error::popstep.PopstepWarning")


@pytest.fixture(scope="module")
def result():
    changes = {"run.step": 5, "run.until": 2020, "random": {"draws": 2, "fertility.tfr": {"sd": 0.1}}}
    return popstep.project(popstep.load("germany-2000", changes))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"fertility.tfr": 1.8}, "random paths of this level are gone"),
        ({"run.until": 2050}, "end in 2020, and stay flat"),
        ({"random": None}, "does not change or remove"),
        ({"run.start": 2010}, "that of 2000, and is now taken for 2010"),
        ({"mortality.e0": 8.2}, "8.2 years is beyond"),
        ({"immigration.total": 12.6}, "total is in persons a year"),
    ],
)
def test_a_change_that_does_not_fit_is_warned_of(result, changes, said):
    with pytest.warns(popstep.PopstepWarning, match=said):
        popstep.load(result, changes)


def test_a_rerun_keeps_the_notes_and_the_hashes_of_its_files(result):
    again = popstep.project(popstep.load(result, {"run.until": 2010}))
    assert "mortality" in result.attrs["notes"]
    assert (again.attrs["notes"], again.attrs["input_files"]) == (
        result.attrs["notes"],
        result.attrs["input_files"],
    )
    changed = popstep.project(popstep.load(result, {"mortality": {"e0": 80}}))
    assert "radix" in result.attrs["notes"] and "radix" not in changed.attrs["notes"]
